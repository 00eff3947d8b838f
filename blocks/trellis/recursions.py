"""The recursions on the trellis of a shift register, in float32 and vectorized across lanes.

A state is the last m bits, with the newest lowest. A branch is the m + 1 bits of the register, so the states
j and j + 2^(m−1) lead to 2j and 2j + 1: a butterfly. A path's metric is the sum of its branches' costs, which are
never negative, and the least wins. Arrays have the lanes last. `search` takes them in whole vectors, and
hands the other kernels one vector at a time.
"""

from typing import Any, NamedTuple

import numpy as np

from tailwave.blocks.trellis import vectors as v
from tailwave.engine.common.kernel import Array, inlined, kernel, wide_vectors

#: The low bits of a float32 metric that give way to a state's number, so that one minimum finds both.
STATE_BITS = 8
_STATE_MASK = 2**STATE_BITS - 1
#: Inputs are cut off here, so that no sum of costs overflows a float32.
_LARGEST = 1e15


class Branches(NamedTuple):
    """What each branch sends.

    labels:  (branches,), the row of `points` for each.
    points:  (labels, outputs), the values that are sent.
    sources: (steps a firing, outputs), the place of each output among a firing's inputs, or −1 if it is not sent.
    inputs:  a firing.
    squared: an input costs its squared distance from the point. Else it costs its size if its sign is not the point's.
    """

    labels: Array
    points: Array
    sources: Array
    inputs: int
    squared: bool


class Survivors(NamedTuple):
    """The best path to each state, over the last `depth` steps.

    metrics: (states, lanes), from which `floors`, (1, lanes), is yet to be taken to keep them small.
    choices: (depth × words, lanes). A bit for each state, in words of 32: the one that its path shifted out.
    path:    (depth, lanes), the states on the path that was last traced back.
    """

    metrics: Array
    floors: Array
    choices: Array
    path: Array


@kernel
def search(
    x: Array, branches: Branches, survivors: Survivors, ranked: Array, place: int, bits: Array, ratios: Array
) -> None:
    """Take the survivors through some steps. If their depth is 0, those are a word that ends in state 0.

    ranked: (steps,), true where the best state is found and traced back from.
    bits:   (depth + steps, lanes) gets the bit at `place` in each state of the path.
    ratios: (steps, lanes), unless it is empty, gets the least metric with a 1 there, less the least with a 0.
    """
    wide_vectors()
    states, depth, steps = len(survivors.metrics), len(survivors.path), len(ranked)
    words, kept = (states + 31) // 32, steps + 1 if len(ratios) else 2
    metrics, leaders = np.empty((kept, states, v.WIDTH), np.float32), np.empty((steps, v.WIDTH), np.int32)
    choices = np.empty(((depth + steps) * words, v.WIDTH), np.int32)
    path = np.empty((depth + steps, v.WIDTH), np.int32)
    for lane in range(0, x.shape[1], v.WIDTH):
        _copy(survivors.metrics, lane, metrics[0], 0)
        _copy(survivors.choices, lane, choices, 0)
        _copy(survivors.path, lane, path, 0)
        _forward(x, lane, branches, metrics, survivors.floors, ranked, choices[depth * words :], leaders)
        for step in range(steps):
            v.store(path, (depth + step, 0), v.spread(-1))
            if ranked[step] if depth else step == steps - 1:
                v.store(path, (depth + step, 0), v.load(leaders, (step, 0)) if depth else v.spread(0))
                _trace_back(choices, states, depth + step, depth or step, path)
        for step in range(len(bits)):
            v.store_bytes(bits, (step, lane), v.bit_at(v.load(path, (step, 0)), v.spread(place)))
        if len(ratios):
            _backward(x, lane, branches, metrics, depth == 0, place, ratios)
        _copy(metrics[steps % kept], 0, survivors.metrics, lane)
        _copy(choices[steps * words :], 0, survivors.choices, lane)
        _copy(path[steps:], 0, survivors.path, lane)


@inlined
def _copy(source: Array, source_lane: int, target: Array, target_lane: int) -> None:
    for row in range(min(len(source), len(target))):
        v.store(target, (row, target_lane), v.load(source, (row, source_lane)))


@inlined
def _price(x: Array, lane: int, branches: Branches, first: int, phase: int, floor: Any, costs: Array) -> None:
    """Each label's cost, less the floor, at one step of the firing whose inputs begin at `first`."""
    zero = v.spread(0.0)
    for label in range(len(costs)):
        cost = v.minus(zero, floor)
        for output in range(branches.sources.shape[1]):
            source = branches.sources[phase, output]
            if source >= 0:
                value, point = v.load(x, (first + source, lane)), v.spread(branches.points[label, output])
                if branches.squared:
                    cost = v.plus(cost, v.times(v.minus(value, point), v.minus(value, point)))
                else:
                    cost = v.minus(cost, v.least(v.times(value, point), zero))
        v.store(costs, (label, 0), cost)


@kernel
def _forward(
    x: Array,
    lane: int,
    branches: Branches,
    metrics: Array,
    floors: Array,
    ranked: Array,
    choices: Array,
    leaders: Array,
) -> None:
    """Add, compare and select. The steps use the rows of `metrics` in turn."""
    wide_vectors()
    (kept, states, _), labels, inputs = metrics.shape, branches.labels, branches.inputs
    costs, half, words = np.empty((len(branches.points), v.WIDTH), np.float32), states // 2, (states + 31) // 32
    floor, upper_bits = v.load(floors, (0, lane)), v.spread(~_STATE_MASK)
    first = phase = new = 0
    for step in range(len(ranked)):
        _price(x, lane, branches, first, phase, floor, costs)
        first, phase = (first, phase + 1) if phase + 1 < len(branches.sources) else (first + inputs, 0)
        old, new = new, new + 1 if new + 1 < kept else 0
        for word in range(words):
            chosen = v.spread(0)
            for low in range(min(half, 16 * word + 16) - 1, 16 * word - 1, -1):
                from_low, from_high = v.load(metrics, (old, low, 0)), v.load(metrics, (old, low + half, 0))
                for state in (2 * low + 1, 2 * low):
                    by_low = v.plus(from_low, v.load(costs, (labels[np.uint64(state)], 0)))
                    by_high = v.plus(from_high, v.load(costs, (labels[np.uint64(state + states)], 0)))
                    v.store(metrics, (new, state, 0), v.least(by_high, by_low))
                    chosen = v.shift_in(chosen, v.below(by_high, by_low))
            v.store(choices, (step * words + word, 0), chosen)
        floor = v.spread(0.0)
        if ranked[step]:
            best = v.spread(np.inf)
            for state in range(states):  # floats that are not negative are in the order of their bits
                keyed = v.bit_or(v.bit_and(v.load(metrics, (new, state, 0)), upper_bits), v.spread(state))
                best = v.least_integer(best, keyed)
            v.store(leaders, (step, 0), v.bit_and(best, v.spread(_STATE_MASK)))
            floor = v.bit_and(best, upper_bits)
    v.store(floors, (0, lane), floor)


@inlined
def _trace_back(choices: Array, states: int, step: int, depth: int, path: Array) -> None:
    """Make `path` the survivor of its state at a step. That soon joins the old path, so depth costs nothing."""
    words, state = (states + 31) // 32, v.load(path, (step, 0))
    for later in range(step, step - depth, -1):
        chosen = v.load(choices, (later * words, 0))
        for word in range(1, words):
            reached = v.below_integer(v.spread(32 * word - 1), state)
            chosen = v.where(reached, v.load(choices, (later * words + word, 0)), chosen)
        oldest = v.bit_and(v.below_integer(v.spread(0), v.bit_at(chosen, state)), v.spread(states))
        state = v.shift_right(v.bit_or(state, oldest), v.spread(1))
        if v.same(state, v.load(path, (later - 1, 0))):
            break
        v.store(path, (later - 1, 0), state)


@kernel
def _backward(x: Array, lane: int, branches: Branches, before: Array, closed: bool, place: int, ratios: Array) -> None:
    """Joins the metrics up to each step with those after it. If `closed`, paths must end in state 0."""
    wide_vectors()
    steps, states, half = len(ratios), before.shape[1], before.shape[1] // 2
    labels, period, inputs = branches.labels, len(branches.sources), branches.inputs
    after, costs = np.empty((2, states, v.WIDTH), np.float32), np.empty((len(branches.points), v.WIDTH), np.float32)
    for state in range(states):
        v.store(after, (steps % 2, state, 0), v.spread(np.inf if closed and state else 0.0))
    for step in range(steps - 1, -1, -1):
        new, old = step % 2, (step + 1) % 2
        with_0 = with_1 = v.spread(np.inf)
        for pair in range(half):
            zero = pair + (pair >> place << place)
            one = zero + (1 << place)
            with_0 = v.least(with_0, v.plus(v.load(before, (step + 1, zero, 0)), v.load(after, (old, zero, 0))))
            with_1 = v.least(with_1, v.plus(v.load(before, (step + 1, one, 0)), v.load(after, (old, one, 0))))
        v.store(ratios, (step, lane), v.minus(with_1, with_0))
        _price(x, lane, branches, step // period * inputs, step % period, v.least(with_0, with_1), costs)
        for low in range(half):
            to_even, to_odd = v.load(after, (old, 2 * low, 0)), v.load(after, (old, 2 * low + 1, 0))
            for state in (low, low + half):
                by_even = v.plus(to_even, v.load(costs, (labels[np.uint64(2 * state)], 0)))
                by_odd = v.plus(to_odd, v.load(costs, (labels[np.uint64(2 * state + 1)], 0)))
                v.store(after, (new, state, 0), v.least(by_even, by_odd))


@kernel
def as_vectors(x: Array) -> Array:
    """As float32, with lanes of zeros up to a whole number of vectors."""
    rows, lanes = x.shape
    vectors = np.zeros((rows, lanes + -lanes % v.WIDTH), np.float32)
    for row in range(rows):
        for lane in range(lanes):
            vectors[row, lane] = min(max(x[row, lane], -_LARGEST), _LARGEST)
    return vectors
