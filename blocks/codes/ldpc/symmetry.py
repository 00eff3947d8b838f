"""The permutations of a code's bits that leave its checks the same, such as a quasi-cyclic code's shift.

They are found from the matrix alone, whatever the order of its columns, by individualization and refinement (McKay
and Piperno, J. Symbolic Computation 60, 2014). The search is bounded, so some may be missed.
"""

from collections.abc import Iterator
from functools import lru_cache

import numpy as np

from tailwave.blocks.codes.ldpc.matrix import ParityChecks
from tailwave.engine.common.kernel import Array, inlined, kernel

#: Bounds on the refinements: their number, and their number times the matrix's ones.
_MOST_TRIES, _MOST_WORK = 1000, 2**24
_DEEPEST = 32


@lru_cache(maxsize=8)
def symmetries(matrix: ParityChecks) -> tuple[Array, ...]:
    """Generators of a group of them. Each gives the image of every bit."""
    tries = min(_MOST_TRIES, max(2 * _DEEPEST, _MOST_WORK // len(matrix.bits)))

    def single_out(colours: Array, bit: int) -> Array:
        nonlocal tries
        tries -= 1
        marked = colours.copy()
        marked[bit] = ~marked[bit]
        return _refine(matrix, marked)

    def matches(colours: Array, depth: int) -> Iterator[Array]:
        """The permutations that take the path's colouring at that depth to this one."""
        if not np.array_equal(np.sort(colours), np.sort(path[depth])):
            return
        if depth == len(singled):
            image = np.empty(matrix.n, np.int64)
            image[np.argsort(path[depth], kind="stable")] = np.argsort(colours, kind="stable")
            if _rows(matrix, image) == rows:
                yield image
            return
        for bit in np.flatnonzero(colours == path[depth][singled[depth]]).tolist():
            if tries > 0:
                yield from matches(single_out(colours, bit), depth + 1)

    rows = _rows(matrix, np.arange(matrix.n))
    path, singled = [_refine(matrix, np.isin(np.arange(matrix.n), matrix.sent).astype(np.uint64))], list[int]()
    while len(singled) < _DEEPEST and len(alike := _largest_class(path[-1])) > 1:
        singled.append(int(alike[0]))
        path.append(single_out(path[-1], singled[-1]))
    found: list[Array] = []
    for depth, own in enumerate(singled):
        # Those that were found higher up move the earlier bits of the path, so they rule out nothing here.
        level: list[Array] = []
        tried, leaders = [own], np.arange(matrix.n)
        for bit in np.flatnonzero(path[depth] == path[depth][own]).tolist():
            if tries > 0 and leaders[bit] not in leaders[tried]:
                tried.append(bit)
                if (image := next(matches(single_out(path[depth], bit), depth + 1), None)) is not None:
                    level.append(image)
                    leaders = orbit_leaders(matrix.n, tuple(level))
        found += level
    return tuple(found)


def orbit_leaders(n: int, generators: tuple[Array, ...]) -> Array:
    """For each bit, the first one that the group maps it to."""
    leaders, before = np.arange(n), np.arange(0)
    while not np.array_equal(leaders, before):
        before = leaders
        for image in generators:
            leaders = np.minimum(leaders, leaders[image])
        leaders = leaders[leaders]
    return leaders


def orbit(bits: tuple[int, ...], generators: tuple[Array, ...], most: int) -> list[tuple[int, ...]]:
    """The images of a sorted set of bits, itself first: all, or about the `most`."""
    images, fresh = {bits: None}, [bits]
    while fresh and generators and len(images) < most:
        newest = np.array(fresh)
        moved = np.sort(np.concatenate([image[newest] for image in generators]), axis=1)
        fresh = [one for one in dict.fromkeys(map(tuple, moved.tolist())) if one not in images]
        images |= dict.fromkeys(fresh)
    return list(images)


def _largest_class(colours: Array) -> Array:
    values, counts = np.unique(colours, return_counts=True)
    return np.flatnonzero(colours == values[counts.argmax()])


def _rows(matrix: ParityChecks, image: Array) -> list[bytes]:
    """The checks on the renamed bits, in an order that does not depend on the names."""
    renamed = image[matrix.bits]
    renamed = renamed[np.lexsort((renamed, matrix.checks))]
    return sorted(row.tobytes() for row in np.split(renamed, matrix.starts[1:-1]))


def _refine(matrix: ParityChecks, colours: Array) -> Array:
    """Recolour each bit by the colours around it, until that tells no more bits apart."""
    before = 0
    while (count := int(np.count_nonzero(np.diff(np.sort(colours)))) + 1) > before:
        before, colours = count, _recolour(matrix.starts, matrix.bits, colours)
    return colours


@inlined
def _scramble(x: np.uint64) -> np.uint64:
    x = (x ^ (x >> np.uint64(31)) ^ np.uint64(1)) * np.uint64(0x9E3779B97F4A7C15)
    return x ^ (x >> np.uint64(29))


@kernel
def _recolour(starts: Array, bits: Array, colours: Array) -> Array:
    own = np.empty_like(colours)
    for bit in range(len(colours)):
        own[bit] = _scramble(_scramble(colours[bit]))
    new = own.copy()
    for check in range(len(starts) - 1):
        total = np.uint64(0)
        for edge in range(starts[check], starts[check + 1]):
            total += own[bits[edge]]
        total = _scramble(_scramble(total))
        for edge in range(starts[check], starts[check + 1]):
            new[bits[edge]] += total
    return new
