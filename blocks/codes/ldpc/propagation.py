"""Decodes many words, each in a slot of a vector. A word that ends hands its slot to the next."""

import math
from typing import NamedTuple

import numpy as np

from tailwave.blocks.codes.ldpc.matrix import ParityChecks
from tailwave.blocks.codes.ldpc.rules import LARGEST, SCRATCH_ROWS, Settings, min_sum, sum_product
from tailwave.blocks.codes.ldpc.vectors import WIDTH, greater, if_negative, lesser, load, spread, store
from tailwave.engine.common.kernel import Array, inlined, kernel
from tailwave.engine.running.scheduler import aligned_zeros

_TINY = 1e-30
_STRETCH = 32


class _Slots(NamedTuple):
    """The words under way: float32 arrays with a column for each."""

    channel: Array
    posteriors: Array
    updated: Array
    messages: Array
    scratch: Array
    begun: Array
    #: The watched bits as they were sent.
    truth: Array
    #: Their posteriors, at the last iteration that had the `fewest` unsatisfied checks.
    nearest: Array
    fewest: Array
    unsatisfied: Array
    #: The least of the watched posteriors, each signed by its truth; and below it, a sign bit if any is wrong.
    least: Array


class Propagator:
    """A decoder with its working memory, which reports on the `watched` columns. Signals are (time, lanes)."""

    def __init__(self, matrix: ParityChecks, settings: Settings, watched: Array) -> None:
        self._matrix, self._settings, self._watched = matrix, settings, watched
        n, scratch = matrix.n, SCRATCH_ROWS * matrix.longest_check
        rows = (n, n, n, len(matrix.bits), scratch, 1, len(watched), len(watched), 1, 1, 2)
        self._slots = _Slots(*(aligned_zeros(count, WIDTH, np.float32) for count in rows))

    def decisions(self, soft: Array, nearest: bool = False) -> Array:
        """At the end, or at the `nearest` that the decoder came to satisfying its checks."""
        decisions = np.empty((len(soft) // len(self._matrix.sent), len(self._watched), soft.shape[1]), np.uint8)
        self._run(soft, decisions, np.empty(0), nearest)
        return decisions.reshape(-1, soft.shape[1])

    def margins(self, soft: Array, truth: Array) -> Array:
        """As `LdpcDecoder.margin` describes them, given the watched bits that were sent."""
        margins = np.empty((len(soft) // len(self._matrix.sent), soft.shape[1]))
        bits = np.array(truth, np.uint8, order="C").reshape(len(margins), len(self._watched), soft.shape[1])
        self._run(soft, bits, margins.reshape(-1), False)
        return margins

    def _run(self, soft: Array, watched_bits: Array, margins: Array, nearest: bool) -> None:
        matrix = self._matrix
        words = np.ascontiguousarray(soft, float).reshape(len(watched_bits), len(matrix.sent), soft.shape[1])
        words.flags.writeable = False  # as on a wire, so that one compilation serves all callers
        graph = matrix.starts, matrix.bits, matrix.sent, self._watched
        _decode(*graph, self._settings, self._slots, words, watched_bits, margins, nearest)


@kernel
def _decode(
    starts: Array,
    bits: Array,
    sent: Array,
    watched: Array,
    settings: Settings,
    slots: _Slots,
    soft: Array,
    watched_bits: Array,
    margins: Array,
    nearest: bool,
) -> None:
    """Writes `watched_bits`; or, if there is room for `margins`, reads them as the truth. Words count along lanes."""
    count, measuring = soft.shape[0] * soft.shape[2], len(margins) > 0
    words, rounds, before = np.full(WIDTH, -1), np.zeros(WIDTH, np.int64), np.zeros(WIDTH)
    posteriors, begun = slots.posteriors, slots.begun
    updated = posteriors if settings.layered else slots.updated
    places, moving = np.arange(len(watched)).astype(np.uint32), np.empty(WIDTH, np.int64)
    admitted = ended = 0
    while ended < count:
        arrivals = 0
        for slot in range(WIDTH):
            begun[0, slot] = words[slot] >= 0
            if words[slot] < 0 and admitted < count:
                words[slot], rounds[slot], slots.fewest[0, slot], moving[arrivals] = admitted, 0, LARGEST, slot
                admitted, arrivals = admitted + 1, arrivals + 1
        _copy_in(soft, words, moving[:arrivals], slots.channel, sent)
        if arrivals or not settings.layered:
            _restart(begun, slots.channel, posteriors, updated, settings.layered)
        if measuring and arrivals:
            _copy_in(watched_bits, words, moving[:arrivals], slots.truth, places)
            _find_least(posteriors, watched, slots.truth, slots.least)
            for slot in moving[:arrivals]:
                before[slot] = slots.least[0, slot]
                margins[words[slot]] = settings.iterations + math.asinh(before[slot])

        if settings.min_sum:
            min_sum(starts, bits, settings, posteriors, updated, slots.messages, begun, slots.scratch)
        else:
            sum_product(starts, bits, settings, posteriors, updated, slots.messages, begun, slots.scratch)
        posteriors, updated = updated, posteriors
        _count_unsatisfied(starts, bits, posteriors, slots.unsatisfied)
        if nearest:
            _keep_nearest(posteriors, watched, slots.unsatisfied, slots.fewest, slots.nearest)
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
            if not spare or (settings.early_stop and not slots.unsatisfied[0, slot]):
                moving[departures] = slot
                departures += 1
        if not measuring:
            decided, rows = (slots.nearest, places) if nearest else (posteriors, watched)
            _copy_out(decided, rows, words, moving[:departures], watched_bits)
        for slot in moving[:departures]:
            words[slot] = -1
        ended += departures


@inlined
def _origin(signal: Array, word: int) -> np.uint64:
    """Where a word begins in a flattened signal of (firings, bits, lanes)."""
    return np.uint64(word // signal.shape[2] * signal.shape[1] * signal.shape[2] + word % signal.shape[2])


@kernel
def _copy_in(signal: Array, words: Array, slots: Array, vectors: Array, rows: Array) -> None:
    """In short stretches, so that words of neighbouring lanes find each other's cache lines."""
    flat, lanes = signal.ravel(), np.uint64(signal.shape[2])
    for first in range(0, len(rows), _STRETCH):
        for slot in slots:
            source, column = _origin(signal, words[slot]) + np.uint64(first) * lanes, np.uint64(slot)
            for row in rows[first : first + _STRETCH]:
                vectors[row, column] = flat[source]
                source += lanes


@kernel
def _copy_out(posteriors: Array, rows: Array, words: Array, slots: Array, decisions: Array) -> None:
    flat, lanes = decisions.ravel(), np.uint64(decisions.shape[2])
    for first in range(0, len(rows), _STRETCH):
        for slot in slots:
            target, column = _origin(decisions, words[slot]) + np.uint64(first) * lanes, np.uint64(slot)
            for row in rows[first : first + _STRETCH]:
                flat[target] = posteriors[row, column] < 0
                target += lanes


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
        signed = load(posteriors, watched[place]) * (1 - 2 * load(truth, place))
        least, signs = lesser(least, signed), signs | signed
    store(found, 0, least)
    store(found, 1, signs)
