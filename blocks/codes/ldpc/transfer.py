"""Moves words between signals of (time, lanes) and the slots of the decoder's vectors.

Reading down a few lanes of a wire would be slow, so signals are cut into tiles of WIDTH lanes, firing by firing.
Word w is lane w % WIDTH of tile w // WIDTH. A tile has a vector for each soft value, or a mask for each bit.
"""

import numpy as np

from tailwave.blocks.codes.ldpc.matrix import ParityChecks
from tailwave.blocks.codes.ldpc.rules import LARGEST
from tailwave.blocks.codes.ldpc.vectors import WIDTH, Vector, greater, lesser, load, permute, spread, store, where
from tailwave.engine.common.kernel import Array, inlined, kernel
from tailwave.engine.running.scheduler import aligned_zeros

MASK = np.dtype(f"<u{WIDTH // 8}")


def tile_soft(soft: Array, matrix: ParityChecks) -> Array:
    """As float32 of (tiles, columns, WIDTH), with 0 in the punctured columns."""
    soft = _whole_vectors(soft, float).view()
    soft.flags.writeable = False  # as on a wire, so that one compilation serves all callers
    count = len(soft) // len(matrix.sent) * (soft.shape[1] // WIDTH)
    tiles = aligned_zeros(count * matrix.n, WIDTH, np.float32).reshape(count, matrix.n, WIDTH)
    _tile(soft, matrix.sent, tiles)
    return tiles


def tile_bits(bits: Array, length: int) -> Array:
    """As masks of (tiles, length)."""
    bits = _whole_vectors(bits, np.uint8)
    masks = np.packbits(bits, bitorder="little").view(MASK).reshape(-1, length, bits.shape[1] // WIDTH)
    return masks.swapaxes(1, 2).copy().reshape(-1, length)


def untile_bits(masks: Array, lanes: int) -> Array:
    groups = -(-lanes // WIDTH)
    rows = masks.reshape(-1, groups, masks.shape[1]).swapaxes(1, 2).copy()
    return np.unpackbits(rows.view(np.uint8), bitorder="little").reshape(-1, groups * WIDTH)[:, :lanes]


def _whole_vectors(signal: Array, dtype: type) -> Array:
    lacking = -signal.shape[1] % WIDTH
    return np.ascontiguousarray(np.pad(signal, ((0, 0), (0, lacking))) if lacking else signal, dtype)


@kernel
def _tile(soft: Array, columns: Array, tiles: Array) -> None:
    """Adding 0 turns −0 into 0. No later sum gives −0, so a posterior's sign bit is its decision."""
    groups, length, n = soft.shape[1] // WIDTH, len(columns), tiles.shape[1]
    for firing in range(len(soft) // length):
        # Short stretches, or the groups would evict each other's cache lines.
        for first in range(0, length, 8):
            for group in range(groups):
                for bit in range(first, first + 8 if first + 8 < length else length):
                    value = lesser(greater(load(soft, (firing * length + bit) * groups + group), -LARGEST), LARGEST)
                    store(tiles, (firing * groups + group) * n + columns[bit], value + 0)


@kernel
def copy_soft(tile: Array, lanes: Array, slots: int, out: Array) -> None:
    """Each slot of a mask takes the word in its one of the tile's `lanes`."""
    taken = where(slots, spread(1), spread(0))
    for bit in range(len(out)):
        # Only with the lanes read inside the loop does the compiler see one permutation.
        store(out, bit, blend(taken, permute(load(tile, bit), load(lanes, 0)), load(out, bit)))


@kernel
def copy_bits(source: Array, source_lane: int, target: Array, target_lane: int) -> None:
    read, written = np.uint16(1 << source_lane), np.uint16(1 << target_lane)
    for bit in range(len(target)):
        target[bit] = target[bit] | written if source[bit] & read else target[bit] & ~written


@inlined
def blend(taken: Vector, new: Vector, old: Vector) -> Vector:
    """By products with 1 and 0. A choice would be compiled to a masked store, which is slow on AMD's processors."""
    return taken * new + (1 - taken) * old
