"""Decodes many words, each in a slot of a vector. A word that ends hands its slot to the next."""

import math
from typing import NamedTuple

import numpy as np

from tailwave.blocks.codes.ldpc.matrix import ParityChecks
from tailwave.blocks.codes.ldpc.rules import LARGEST, SCRATCH_ROWS, Settings, min_sum, sum_product
from tailwave.blocks.codes.ldpc.transfer import blend, copy_in, copy_out, tiled
from tailwave.blocks.codes.ldpc.vectors import (
    WIDTH,
    if_negative,
    lesser,
    load,
    sign_bits,
    spread,
    store,
)
from tailwave.engine.common.kernel import Array, kernel
from tailwave.engine.running.scheduler import aligned_zeros

_TINY = 1e-30


class _Slots(NamedTuple):
    """The words under way: float32 arrays with a column for each."""

    channel: Array
    posteriors: Array
    updated: Array
    messages: Array
    scratch: Array
    begun: Array
    #: For a slot that is being filled, the lane of the input's vector that it takes; else −1.
    sources: Array
    #: The watched bits as they were sent.
    truth: Array
    #: The posteriors at the last iteration that had the `fewest` unsatisfied checks.
    nearest: Array
    fewest: Array
    #: The least of the watched posteriors, each signed by its truth; and below it, a sign bit if any is wrong.
    least: Array


class Propagator:
    """A decoder with its working memory, which reports on the `watched` columns. Signals are (time, lanes)."""

    def __init__(self, matrix: ParityChecks, settings: Settings, watched: Array) -> None:
        self._matrix, self._settings, self._watched = matrix, settings, watched
        n, scratch = matrix.n, SCRATCH_ROWS * matrix.longest_check
        rows = (n, n, n, len(matrix.bits), scratch, 1, 1, len(watched), n, 1, 2)
        self._slots = _Slots(*(aligned_zeros(count, WIDTH, np.float32) for count in rows))
        self._inputs = np.full(n, -1)
        self._inputs[matrix.sent] = np.arange(len(matrix.sent))

    def decisions(self, soft: Array, nearest: bool = False) -> Array:
        """At the end, or at the `nearest` that the decoder came to satisfying its checks."""
        firings, lanes = len(soft) // len(self._matrix.sent), soft.shape[1]
        octets = np.zeros((firings, -(-lanes // 8), len(self._watched)), np.uint64)
        self._run(soft, np.empty((0, lanes), np.uint8), np.empty(0), octets, nearest)
        return np.ascontiguousarray(octets.transpose(0, 2, 1)).reshape(-1, octets.shape[1]).view(np.uint8)[:, :lanes]

    def margins(self, soft: Array, truth: Array) -> Array:
        """As `LdpcDecoder.margin` describes them, given the watched bits that were sent."""
        margins = np.empty((len(soft) // len(self._matrix.sent), soft.shape[1]))
        self._run(soft, truth, margins.reshape(-1), np.empty((0, 0, 0), np.uint64), False)
        return margins

    def _run(self, soft: Array, truth: Array, margins: Array, octets: Array, nearest: bool) -> None:
        matrix = self._matrix
        signals = tiled(soft, len(matrix.sent), float), tiled(truth, len(self._watched), np.uint8)
        if len(margins) and signals[1].shape[:2] != signals[0].shape[:2]:
            raise ValueError(f"the message's shape {truth.shape} does not go with the soft values' {soft.shape}")
        graph = matrix.starts, matrix.bits, self._inputs, self._watched
        _decode(*graph, self._settings, self._slots, *signals, soft.shape[1], margins, octets, nearest)


@kernel
def _decode(
    starts: Array,
    bits: Array,
    inputs: Array,
    watched: Array,
    settings: Settings,
    slots: _Slots,
    soft: Array,
    truth: Array,
    lanes: int,
    margins: Array,
    octets: Array,
    nearest: bool,
) -> None:
    """Fills `margins`, or else `octets` with decisions, a byte for each of 8 lanes. Words count along the lanes."""
    count, measuring = len(soft) * lanes, len(margins) > 0
    words, rounds, before = np.full(WIDTH, -1), np.zeros(WIDTH, np.int64), np.zeros(WIDTH)
    posteriors, begun = slots.posteriors, slots.begun
    updated = posteriors if settings.layered else slots.updated
    places, moving = np.arange(len(watched)), np.empty(WIDTH, np.int64)
    signs = np.empty(len(posteriors), np.uint16)
    admitted = ended = 0
    while ended < count:
        arrivals = busy = 0
        for slot in range(WIDTH):
            begun[0, slot] = words[slot] >= 0
            if words[slot] < 0 and admitted < count:
                words[slot], rounds[slot], slots.fewest[0, slot], moving[arrivals] = admitted, 0, LARGEST, slot
                admitted, arrivals = admitted + 1, arrivals + 1
            busy |= (words[slot] >= 0) << slot
        copy_in(soft, inputs, lanes, words, moving[:arrivals], slots.sources, posteriors)
        if not settings.layered:
            copy_in(soft, inputs, lanes, words, moving[:arrivals], slots.sources, slots.channel)
            for bit in range(len(updated)):
                store(updated, bit, load(slots.channel, bit))
        if measuring and arrivals:
            copy_in(truth, places, lanes, words, moving[:arrivals], slots.sources, slots.truth)
            _find_least(posteriors, watched, slots.truth, slots.least)
            for slot in moving[:arrivals]:
                before[slot] = slots.least[0, slot]
                margins[words[slot]] = settings.iterations + math.asinh(before[slot])

        if settings.min_sum:
            min_sum(starts, bits, settings, posteriors, updated, slots.messages, begun, slots.scratch)
        else:
            sum_product(starts, bits, settings, posteriors, updated, slots.messages, begun, slots.scratch)
        posteriors, updated = updated, posteriors
        _decide(posteriors, signs)
        failing = _failing(starts, bits, signs, busy)
        if nearest:
            _keep_nearest(starts, bits, posteriors, slots.fewest, slots.nearest)
            _decide(slots.nearest, signs)
        if measuring:
            _find_least(posteriors, watched, slots.truth, slots.least)

        departures = 0
        for slot in range(WIDTH):
            if words[slot] < 0:
                continue
            rounds[slot] += 1
            spare = settings.iterations - rounds[slot]
            if measuring:
                least = slots.least[0, slot]
                if np.signbit(slots.least[1, slot]):
                    margins[words[slot]] = min(math.asinh(least), -_TINY)
                elif before[slot] <= 0:
                    margins[words[slot]] = spare + abs(least) / (least - before[slot] + _TINY)
                before[slot] = least
            if not spare or (settings.early_stop and not failing >> slot & 1):
                moving[departures] = slot
                departures += 1
        if departures and not measuring:
            copy_out(signs, watched, words, moving[:departures], lanes, octets)
        for slot in moving[:departures]:
            words[slot] = -1
        ended += departures


@kernel
def _decide(posteriors: Array, signs: Array) -> None:
    for bit in range(len(signs)):
        signs[bit] = sign_bits(load(posteriors, bit))


@kernel
def _failing(starts: Array, bits: Array, signs: Array, busy: int) -> int:
    """A bit for each of the `busy` slots, which is set if any of its checks fails."""
    failing = 0
    for check in range(len(starts) - 1):
        parity = 0
        for edge in range(starts[check], starts[check + 1]):
            parity ^= signs[bits[edge]]
        failing |= parity & busy
        if failing == busy:
            break
    return failing


@kernel
def _keep_nearest(starts: Array, bits: Array, posteriors: Array, fewest: Array, nearest: Array) -> None:
    count = spread(0)
    for check in range(len(starts) - 1):
        signs = spread(0)
        for edge in range(starts[check], starts[check + 1]):
            signs ^= load(posteriors, bits[edge])
        count += if_negative(signs, 1, 0)
    kept = if_negative(load(fewest, 0) - count, 1, 0)
    store(fewest, 0, lesser(load(fewest, 0), count))
    for bit in range(len(posteriors)):
        store(nearest, bit, blend(kept, load(nearest, bit), load(posteriors, bit)))


@kernel
def _find_least(posteriors: Array, watched: Array, truth: Array, found: Array) -> None:
    least, signs = spread(math.inf), spread(0)
    for place in range(len(watched)):
        signed = load(posteriors, watched[place]) * (1 - 2 * load(truth, place))
        least, signs = lesser(least, signed), signs | signed
    store(found, 0, least)
    store(found, 1, signs)
