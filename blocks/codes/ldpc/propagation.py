"""Decodes many words, each in a lane of a vector. A word that ends hands its lane to the next."""

import math
from typing import NamedTuple

import numpy as np

from tailwave.blocks.codes.ldpc.matrix import ParityChecks
from tailwave.blocks.codes.ldpc.rules import LARGEST, SCRATCH_ROWS, Settings, min_sum, sum_product
from tailwave.blocks.codes.ldpc.vectors import WIDTH, greater, if_negative, lesser, load, spread, store
from tailwave.engine.common.kernel import Array, kernel
from tailwave.engine.running.scheduler import aligned_zeros

_TINY = 1e-30


class Decoded(NamedTuple):
    """bits: the decisions, as (words, watched). margins: one a word, if the truth was given."""

    bits: Array
    margins: Array


class _Lanes(NamedTuple):
    """The words under way: float32 arrays with a column for each."""

    channel: Array
    posteriors: Array
    updated: Array
    messages: Array
    scratch: Array
    begun: Array
    #: ±1, for the watched bits as they were sent.
    truth: Array
    #: The posteriors of the watched bits, at the iteration that had the `fewest` unsatisfied checks.
    nearest: Array
    fewest: Array
    unsatisfied: Array
    #: The least of the watched posteriors times their truth; and below it, a sign bit if any is wrong.
    least: Array


def decode(
    matrix: ParityChecks,
    settings: Settings,
    soft: Array,
    watched: Array,
    truth: Array | None = None,
    nearest: bool = False,
) -> Decoded:
    """Decode `soft`, float32 of (words, bits sent), and report on the `watched` columns of the matrix.

    truth:   the watched bits as they were sent, as (words, watched).
    nearest: decide at the last iteration with the fewest unsatisfied checks, and not at the end.
    """
    n, scratch = matrix.n, SCRATCH_ROWS * matrix.longest_check
    rows = (n, n, n, len(matrix.bits), scratch, 1, len(watched), len(watched), 1, 1, 2)
    lanes = _Lanes(*(aligned_zeros(count, WIDTH, np.float32) for count in rows))
    decoded = Decoded(np.empty((len(soft), len(watched)), np.uint8), np.empty(len(soft)))
    truth = np.empty((0, 0), np.uint8) if truth is None else truth
    _decode(matrix.starts, matrix.bits, matrix.sent, watched, settings, soft, truth, nearest, lanes, *decoded)
    return decoded


@kernel
def _decode(
    starts: Array,
    bits: Array,
    sent: Array,
    watched: Array,
    settings: Settings,
    soft: Array,
    truth: Array,
    nearest: bool,
    lanes: _Lanes,
    decisions: Array,
    margins: Array,
) -> None:
    words, rounds, before = np.full(WIDTH, -1), np.zeros(WIDTH, np.int64), np.zeros(WIDTH)
    posteriors = lanes.posteriors
    updated = posteriors if settings.layered else lanes.updated
    waiting = finished = 0
    while finished < len(soft):
        for lane in range(WIDTH):
            if words[lane] < 0 and waiting < len(soft):
                words[lane], rounds[lane] = waiting, 0
                lanes.begun[0, lane], lanes.fewest[0, lane] = 0, LARGEST
                _admit(soft[waiting], sent, lanes.channel, lane)
                if len(truth):
                    for place in range(len(watched)):
                        lanes.truth[place, lane] = 1 - 2 * np.float32(truth[waiting, place])
                waiting += 1
        _restart(lanes.begun, lanes.channel, posteriors, updated, settings.layered)
        if len(truth):
            _find_least(posteriors, watched, lanes.truth, lanes.least)
            for lane in range(WIDTH):
                before[lane] = lanes.least[0, lane]
                if words[lane] >= 0 and not rounds[lane]:
                    margins[words[lane]] = settings.iterations + math.asinh(before[lane])
        if settings.min_sum:
            min_sum(starts, bits, settings, posteriors, updated, lanes.messages, lanes.begun, lanes.scratch)
        else:
            sum_product(starts, bits, settings, posteriors, updated, lanes.messages, lanes.begun, lanes.scratch)
        posteriors, updated = updated, posteriors
        _count_unsatisfied(starts, bits, posteriors, lanes.unsatisfied)
        if nearest:
            _keep_nearest(posteriors, watched, lanes.unsatisfied, lanes.fewest, lanes.nearest)
        if len(truth):
            _find_least(posteriors, watched, lanes.truth, lanes.least)
        for lane in range(WIDTH):
            word = words[lane]
            if word < 0:
                continue
            rounds[lane] += 1
            lanes.begun[0, lane] = 1
            if len(truth):
                least, spare = lanes.least[0, lane], settings.iterations - rounds[lane]
                if np.signbit(lanes.least[1, lane]):
                    margins[word] = min(math.asinh(least), -_TINY)
                elif before[lane] <= 0:
                    margins[word] = spare + least / (least - before[lane] + _TINY)
            if rounds[lane] == settings.iterations or (settings.early_stop and not lanes.unsatisfied[0, lane]):
                if nearest:
                    for place in range(len(watched)):
                        decisions[word, place] = lanes.nearest[place, lane] < 0
                else:
                    for place in range(len(watched)):
                        decisions[word, place] = posteriors[watched[place], lane] < 0
                words[lane], lanes.begun[0, lane] = -1, 0
                finished += 1


@kernel
def _admit(soft: Array, sent: Array, channel: Array, lane: int) -> None:
    column = channel[:, lane]
    for place in range(len(sent)):
        column[sent[place]] = soft[place]


@kernel
def _restart(begun: Array, channel: Array, posteriors: Array, updated: Array, layered: bool) -> None:
    """Begin new words from the channel's values, and flooding's sums too."""
    is_new = load(begun, 0) - 0.5
    for bit in range(len(channel)):
        # Adding 0 turns −0 into 0. No later sum gives −0, so the sign bit is the decision.
        value = lesser(greater(load(channel, bit), -LARGEST), LARGEST) + 0
        store(posteriors, bit, if_negative(is_new, value, load(posteriors, bit)))
        if not layered:
            store(updated, bit, value)


@kernel
def _count_unsatisfied(starts: Array, bits: Array, posteriors: Array, unsatisfied: Array) -> None:
    count = spread(0)
    for check in range(len(starts) - 1):
        signs = spread(0)
        for edge in range(starts[check], starts[check + 1]):
            signs ^= load(posteriors, bits[edge])
        count += if_negative(signs, 1, 0)
    store(unsatisfied, 0, count)


@kernel
def _keep_nearest(posteriors: Array, watched: Array, unsatisfied: Array, fewest: Array, nearest: Array) -> None:
    gain = load(fewest, 0) - load(unsatisfied, 0)
    store(fewest, 0, lesser(load(fewest, 0), load(unsatisfied, 0)))
    for place in range(len(watched)):
        store(nearest, place, if_negative(gain, load(nearest, place), load(posteriors, watched[place])))


@kernel
def _find_least(posteriors: Array, watched: Array, truth: Array, found: Array) -> None:
    least, signs = spread(math.inf), spread(0)
    for place in range(len(watched)):
        signed = load(posteriors, watched[place]) * load(truth, place)
        least, signs = lesser(least, signed), signs | signed
    store(found, 0, least)
    store(found, 1, signs)
