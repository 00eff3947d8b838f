"""Where to strike a decoder: sets of a few bits that leave few checks unsatisfied."""

from collections.abc import Iterator

import numpy as np

from tailwave.blocks.codes.ldpc.matrix import ParityChecks
from tailwave.engine.common.deadline import check_time
from tailwave.engine.common.kernel import Array, kernel
from tailwave.engine.running.generator import numpy_generator

_LARGEST = 16
#: Bounds on the sets that are grown: their number, and their number times the bits that a bit shares checks with.
_MOST_SETS, _MOST_WORK = 2**17, 2**24
_BATCH = 2**12


def impulses(matrix: ParityChecks, roots: Array) -> list[Iterator[tuple[int, ...]]]:
    """For each size, sets that were grown from the roots, those with the fewest unsatisfied checks first."""
    columns, rng = matrix.by_columns, numpy_generator(("impulses",))
    neighbours = np.sum(np.diff(matrix.starts).astype(float) ** 2) / matrix.n
    # Every root has a turn, if there is time for that at all.
    count = int(min(max(_MOST_WORK / neighbours, min(len(roots), 4 * _MOST_WORK / neighbours), 1), _MOST_SETS))
    size = min(_LARGEST, matrix.n)
    grown, unsatisfied = np.empty((count, size), np.int64), np.empty((count, size), np.int64)
    grown[:, 0] = np.resize(rng.permutation(roots), count)
    for first in range(0, count, _BATCH):
        check_time()
        batch, whims = slice(first, first + _BATCH), rng.random(2 * matrix.n + _BATCH)
        _grow(matrix.starts, matrix.bits, columns.starts, columns.bits, whims, grown[batch], unsatisfied[batch])

    def best_first(size: int) -> Iterator[tuple[int, ...]]:
        order = np.argsort(unsatisfied[:, size - 1], kind="stable")
        sets = np.sort(grown[order, :size], axis=1)
        labels = rng.integers(2**62, size=matrix.n)[sets].sum(axis=1)
        for index in np.sort(np.unique(labels, return_index=True)[1]):
            yield tuple(sets[index].tolist())

    return [best_first(one) for one in range(1, size + 1)]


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
