"""Decodes many words, each in a slot of a vector. A word that ends hands its slot to the next."""

import math
import threading
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from tailwave.blocks.codes.ldpc.matrix import ParityChecks
from tailwave.blocks.codes.ldpc.rules import LARGEST, SCRATCH_ROWS, Settings, min_sum, sum_product
from tailwave.blocks.codes.ldpc.transfer import MASK, blend, copy_bits, copy_soft, tile_bits, tile_soft, untile_bits
from tailwave.blocks.codes.ldpc.vectors import (
    SIGN_BIT,
    WIDTH,
    less,
    lesser,
    load,
    negative,
    spread,
    store,
    where,
)
from tailwave.engine.common.kernel import Array, kernel
from tailwave.engine.running.scheduler import aligned_zeros

_TINY = 1e-30


class _Slots(NamedTuple):
    """The words under way."""

    #: For each slot: its word, that word's lane in its tile, and the iterations that it has left.
    words: Array
    lanes: Array
    spare: Array
    #: The fewest checks that it has left unsatisfied, and its least watched posterior, each signed by its truth.
    fewest: Array
    least: Array
    #: Masks: the decisions on all columns and on the watched ones, and the watched bits as they were sent.
    signs: Array
    decided: Array
    truth: Array
    #: The rest are vectors.
    channel: Array
    posteriors: Array
    updated: Array
    messages: Array
    scratch: Array
    begun: Array
    #: The posteriors at the last iteration that had the `fewest`.
    nearest: Array


class _Words(NamedTuple):
    """All that are to be decoded. If there are `margins`, `masks` is what was sent; else it gets the decisions.

    queue: their numbers, which pass over the lanes that only fill a tile.
    least: (tiles, WIDTH), as in `_Slots`, at the last look.
    """

    queue: Array
    soft: Array
    masks: Array
    margins: Array
    least: Array


def decisions(matrix: ParityChecks, settings: Settings, watched: Array, soft: Array, nearest: bool = False) -> Array:
    """On the `watched` columns: at the end, or at the `nearest` that the decoder came to satisfying its checks."""
    tiles = tile_soft(soft, matrix)
    masks = np.zeros((len(tiles), len(watched)), MASK)
    words = _Words(_queue(tiles, soft.shape[1]), tiles, masks, np.empty(0), np.empty((0, WIDTH), np.float32))
    _decode(matrix.starts, matrix.bits, watched, settings, _slots(matrix, watched), words, nearest)
    return untile_bits(masks, soft.shape[1])


def margins(matrix: ParityChecks, settings: Settings, watched: Array, soft: Array, truth: Array) -> Array:
    """As `LdpcDecoder.margin` describes them, given the watched bits that were sent."""
    firings, lanes = len(soft) // len(matrix.sent), soft.shape[1]
    if truth.shape != (firings * len(watched), lanes):
        raise ValueError(f"the message's shape {truth.shape} does not go with the soft values' {soft.shape}")
    tiles = tile_soft(soft, matrix)
    found, least = np.empty(len(tiles) * WIDTH), np.empty((len(tiles), WIDTH), np.float32)
    words = _Words(_queue(tiles, lanes), tiles, tile_bits(truth, len(watched)), found, least)
    _decode(matrix.starts, matrix.bits, watched, settings, _slots(matrix, watched), words, False)
    return found[words.queue].reshape(firings, lanes)


def _queue(tiles: Array, lanes: int) -> Array:
    return np.arange(len(tiles) * WIDTH).reshape(-1, lanes + -lanes % WIDTH)[:, :lanes].flatten()


def _slots(matrix: ParityChecks, watched: Array) -> _Slots:
    slots = _allocate(matrix.n, len(matrix.bits), matrix.longest_check, len(watched), threading.get_ident())
    slots.posteriors.fill(0)  # an idle slot's keep growing, and infinity cannot be blended away
    return slots


@lru_cache(maxsize=4)
def _allocate(n: int, edges: int, longest_check: int, watched: int, thread: int) -> _Slots:
    """Kept for the thread's next call, since fresh memory costs as much as several iterations."""
    figures = (np.zeros(WIDTH, dtype) for dtype in (np.int64, np.int32, np.int64, np.float32, np.float32))
    masks = (np.zeros(count, MASK) for count in (n, watched, watched))
    rows = n, n, n, edges, SCRATCH_ROWS * longest_check, 1, n
    return _Slots(*figures, *masks, *(aligned_zeros(count, WIDTH, np.float32) for count in rows))


@kernel
def _decode(
    starts: Array, bits: Array, watched: Array, settings: Settings, slots: _Slots, words: _Words, nearest: bool
) -> None:
    """`busy`, `arriving`, `failing` and `wrong` are masks of slots."""
    queue, margins, posteriors = words.queue, words.margins, slots.posteriors
    updated = posteriors if settings.layered else slots.updated
    for tile in range(len(words.least)):
        _find_least(words.soft[tile], watched, words.masks[tile], words.least[tile])
    admitted = busy = 0
    while busy or admitted < len(queue):
        store(slots.begun, 0, where(busy, spread(1), spread(0)))
        arriving = 0
        for slot in range(WIDTH):
            if busy >> slot & 1 or admitted == len(queue):
                continue
            word, admitted = queue[admitted], admitted + 1
            tile, lane = word // WIDTH, word % WIDTH
            slots.words[slot], slots.lanes[slot], slots.spare[slot] = word, lane, settings.iterations
            slots.fewest[slot], busy, arriving = LARGEST, busy | 1 << slot, arriving | 1 << slot
            if len(margins):
                copy_bits(words.masks[tile], lane, slots.truth, slot)
                margins[word] = settings.iterations + math.asinh(np.float64(words.least[tile, lane]))
            # The words of one tile share a pass.
            if busy + 1 == 1 << WIDTH or admitted == len(queue) or queue[admitted] // WIDTH != tile:
                copy_soft(words.soft[tile], slots.lanes, arriving, posteriors if settings.layered else slots.channel)
                arriving = 0
        if not settings.layered:
            _begin_flood(slots.channel, slots.begun, posteriors, updated)

        if settings.min_sum:
            min_sum(starts, bits, settings, posteriors, updated, slots.messages, slots.begun, slots.scratch)
        else:
            sum_product(starts, bits, settings, posteriors, updated, slots.messages, slots.begun, slots.scratch)
        posteriors, updated = updated, posteriors
        _decide(posteriors, slots.signs)
        failing = _failing(starts, bits, slots.signs, busy) if settings.early_stop else busy
        if nearest:
            _keep_nearest(starts, bits, posteriors, slots.fewest, slots.nearest)
            _decide(slots.nearest, slots.signs)
        wrong = _find_least(posteriors, watched, slots.truth, slots.least) if len(margins) else 0

        gathered = False
        for slot in range(WIDTH):
            if not busy >> slot & 1:
                continue
            word, slots.spare[slot] = slots.words[slot], slots.spare[slot] - 1
            tile, lane = word // WIDTH, word % WIDTH
            if len(margins):
                before, least = np.float64(words.least[tile, lane]), np.float64(slots.least[slot])
                words.least[tile, lane] = least
                if wrong >> slot & 1:
                    margins[word] = -_TINY if least > -_TINY else math.asinh(least)
                elif before <= 0:
                    margins[word] = slots.spare[slot] + abs(least) / (least - before + _TINY)
            if slots.spare[slot] and failing >> slot & 1:
                continue
            busy ^= 1 << slot
            if not len(margins):
                for place in range(0 if gathered else len(watched)):
                    slots.decided[place] = slots.signs[watched[place]]
                gathered = True
                copy_bits(slots.decided, slot, words.masks[tile], lane)


@kernel
def _begin_flood(channel: Array, begun: Array, posteriors: Array, updated: Array) -> None:
    kept = load(begun, 0)
    for bit in range(len(channel)):
        value = load(channel, bit)
        store(updated, bit, value)
        store(posteriors, bit, blend(kept, load(posteriors, bit), value))


@kernel
def _decide(posteriors: Array, signs: Array) -> None:
    for bit in range(len(signs)):
        signs[bit] = negative(load(posteriors, bit))


@kernel
def _failing(starts: Array, bits: Array, signs: Array, busy: int) -> int:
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
        count += where(negative(signs), spread(1), spread(0))
    kept = where(less(load(fewest, 0), count), spread(1), spread(0))
    store(fewest, 0, lesser(load(fewest, 0), count))
    for bit in range(len(posteriors)):
        store(nearest, bit, blend(kept, load(nearest, bit), load(posteriors, bit)))


@kernel
def _find_least(posteriors: Array, watched: Array, truth: Array, found: Array) -> int:
    """Returns the mask of the words that have a watched bit wrong."""
    least, signs = spread(math.inf), spread(0)
    for place in range(len(watched)):
        value = load(posteriors, watched[place])
        signed = where(truth[place], value ^ SIGN_BIT, value)
        least, signs = lesser(least, signed), signs | signed
    store(found, 0, least)
    return int(negative(signs))
