"""Moves words between signals of (time, lanes) and the slots of the decoder's vectors."""

import numpy as np

from tailwave.blocks.codes.ldpc.rules import LARGEST
from tailwave.blocks.codes.ldpc.vectors import (
    WIDTH,
    Vector,
    greater,
    if_negative,
    lesser,
    load,
    permute,
    spread,
    store,
)
from tailwave.engine.common.kernel import Array, inlined, kernel


def tiled(signal: Array, bits: int, dtype: type) -> Array:
    """As float32 of (firings, groups of lanes, bits, WIDTH). Reading down a few lanes of a wire would be slow."""
    if lacking := -signal.shape[1] % WIDTH:
        signal = np.pad(signal, ((0, 0), (0, lacking)))
    signal = np.ascontiguousarray(signal, dtype).view()
    signal.flags.writeable = False  # as on a wire, so that one compilation serves all callers
    tiles = np.empty((len(signal) // bits, signal.shape[1] // WIDTH, bits, WIDTH), np.float32)
    if tiles.size:
        _tile(signal, tiles)
    return tiles


@kernel
def _tile(signal: Array, tiles: Array) -> None:
    firings, groups, bits, _ = tiles.shape
    for firing in range(firings):
        # Short stretches, or the groups would evict each other's cache lines.
        for first in range(0, bits, 8):
            for group in range(groups):
                for bit in range(first, min(first + 8, bits)):
                    value = load(signal, (firing * bits + bit) * groups + group)
                    store(tiles, (firing * groups + group) * bits + bit, lesser(greater(value, -LARGEST), LARGEST))


@kernel
def copy_in(tiles: Array, rows: Array, lanes: int, words: Array, slots: Array, sources: Array, out: Array) -> None:
    """Fill some slots with those `rows` of their words, where −1 gives 0. Words in one vector share a pass."""
    index = 0
    while index < len(slots):
        firing, lane = divmod(words[slots[index]], lanes)
        group = lane // WIDTH
        tile = tiles[firing, group]
        store(sources, 0, spread(-1))
        while index < len(slots) and lane < lanes and lane // WIDTH == group:  # the words come in order
            sources[0, slots[index]] = lane % WIDTH
            index, lane = index + 1, lane + 1
        kept, order = if_negative(load(sources, 0), 1, 0), greater(load(sources, 0), 0)
        for place in range(len(rows)):
            value = permute(load(tile, rows[place]), order) if rows[place] >= 0 else spread(0)
            store(out, place, blend(kept, load(out, place), value))


@kernel
def copy_out(signs: Array, rows: Array, words: Array, slots: Array, lanes: int, octets: Array) -> None:
    decided = np.empty(len(rows), np.uint64)
    for place in range(len(rows)):
        decided[place] = signs[rows[place]]
    for slot in slots:
        firing, lane = divmod(words[slot], lanes)
        octet, shift = octets[firing, lane // 8], np.uint64(lane % 8 * 8)
        for place in range(len(rows)):
            octet[place] |= (decided[place] >> np.uint64(slot) & np.uint64(1)) << shift


@inlined
def blend(kept: Vector, old: Vector, new: Vector) -> Vector:
    """By products with 0 and 1. A choice would be compiled to a masked store, which is slow on AMD's processors.

    Adding 0 turns −0 into 0. No later sum gives −0, so a posterior's sign bit is its decision.
    """
    return kept * old + (1 - kept) * new + 0
