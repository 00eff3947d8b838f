"""Where to strike a decoder: sets of a few bits that leave few checks unsatisfied."""

from collections.abc import Iterator

import numpy as np

from tailwave.blocks.codes.ldpc.matrix import ParityChecks
from tailwave.engine.common.deadline import check_time
from tailwave.engine.common.kernel import Array, kernel
from tailwave.engine.running.generator import numpy_generator

_LARGEST = 16
#: Bounds on the sets that are grown: their number, and their number times the bits that a bit shares checks with.
_MOST_SETS, _MOST_WORK = 2**17, 2**25
_MOST_A_ROOT = _BATCH = 2**12


class Impulses:
    """Sets of every small size, grown bit by bit from some roots."""

    def __init__(self, matrix: ParityChecks, roots: Array) -> None:
        columns, rng = matrix.by_columns, numpy_generator(("impulses",))
        affordable = int(_MOST_WORK * matrix.n / np.sum(np.diff(matrix.starts).astype(float) ** 2)) + 1
        # Every root has a turn, if there is time for that at all.
        count = max(min(affordable, _MOST_SETS, _MOST_A_ROOT * len(roots)), min(len(roots), 2 * affordable))
        self.sizes = range(1, min(_LARGEST, matrix.n) + 1)
        self._grown, self._unsatisfied = np.empty((2, count, len(self.sizes)), np.int64)
        self._grown[:, 0] = np.resize(rng.permutation(roots), count)
        for batch in (slice(first, first + _BATCH) for first in range(0, count, _BATCH)):
            check_time()
            graph, whims = (matrix.starts, matrix.bits, columns.starts, columns.bits), rng.random(matrix.n + _BATCH)
            _grow(*graph, whims, self._grown[batch], self._unsatisfied[batch])
        # A sum of random labels tells sets apart, in whatever order they grew.
        self._labels = np.cumsum(rng.integers(2**58, size=matrix.n)[self._grown], axis=1)

    def best_first(self, size: int) -> Iterator[tuple[int, ...]]:
        """Those with the fewest unsatisfied checks first."""
        return self._distinct(np.argsort(self._unsatisfied[:, size - 1], kind="stable"), size)

    def of_class(self, size: int, unsatisfied: int) -> Iterator[tuple[int, ...]]:
        if size in self.sizes:
            yield from self._distinct(np.flatnonzero(self._unsatisfied[:, size - 1] == unsatisfied), size)

    def _distinct(self, indices: Array, size: int) -> Iterator[tuple[int, ...]]:
        for index in indices[np.sort(np.unique(self._labels[indices, size - 1], return_index=True)[1])]:
            yield tuple(sorted(self._grown[index, :size].tolist()))


@kernel
def _grow(
    starts: Array, bits: Array, column_starts: Array, checks: Array, whims: Array, grown: Array, unsatisfied: Array
) -> None:
    """To each root add, again and again, the bit on an unsatisfied check that leaves about the fewest of them.

    A random whim breaks ties. In some sets it is large enough to make a worse bit win.
    """
    n = len(column_starts) - 1
    # By how many the unsatisfied checks would grow if a bit were added.
    costs = np.empty(n)
    for bit in range(n):
        costs[bit] = column_starts[bit + 1] - column_starts[bit]
    is_odd, is_in = np.zeros(len(starts) - 1, np.bool_), np.zeros(n, np.bool_)

    def flip(bit: int) -> None:
        is_in[bit] = not is_in[bit]
        for check in checks[column_starts[bit] : column_starts[bit + 1]]:
            is_odd[check] = not is_odd[check]
            change = -2.0 if is_odd[check] else 2.0
            for edge in range(starts[check], starts[check + 1]):
                costs[bits[edge]] += change

    for index in range(len(grown)):
        members, own, total = grown[index], whims[index:], 0.0
        boldness = 1 + 4 * own[n] ** 2
        for size in range(len(members)):
            if size:
                best, least = -1, np.inf
                for member in members[:size]:
                    for check in checks[column_starts[member] : column_starts[member + 1]]:
                        if is_odd[check]:
                            for edge in range(starts[check], starts[check + 1]):
                                bit = bits[edge]
                                cost = costs[bit] + boldness * own[bit]
                                if cost < least and not is_in[bit]:
                                    best, least = bit, cost
                # A codeword is complete. What is added to it only ranks low.
                members[size] = best if best >= 0 else np.argmin(is_in)
            total += costs[members[size]]
            unsatisfied[index, size] = total
            flip(members[size])
        for member in members:
            flip(member)
