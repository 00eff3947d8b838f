"""Parity-check matrices."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from hashlib import sha256
from typing import Any, Self

import numpy as np

from tailwave.engine.common.kernel import Array

#: Twice DVB-S2's long words, and several times its ones.
MOST_BITS, MOST_ONES = 2**17, 2**21


def check_size(rows: int, columns: int, ones: int = 1) -> None:
    """Refuse a matrix by what it declares, before any of it is built."""
    for count, most, what in ((columns, MOST_BITS, "columns"), (rows, MOST_BITS, "rows"), (ones, MOST_ONES, "ones")):
        if count < 1:
            raise ValueError(f"the matrix has no {what}. Give it some")
        if count > most:
            raise ValueError(f"the matrix has {count:,} {what}; the limit is {most:,}. Use a shorter code")


@dataclass(frozen=True, eq=False)
class ParityChecks:
    """A binary matrix H of `n` columns, by rows: check c is on bits[starts[c] : starts[c + 1]], in rising order.

    sent: the columns that are not punctured.
    """

    n: int
    starts: Array
    bits: Array
    sent: Array

    @classmethod
    def from_ones(cls, shape: tuple[int, int], rows: Array, columns: Array, sent: Array | None = None) -> Self:
        check_size(*shape, len(rows))
        ones = np.sort(rows.astype(np.int64) * shape[1] + columns.astype(np.int64))
        if len(twice := ones[1:][ones[1:] == ones[:-1]]):
            row, column = divmod(int(twice[0]), shape[1])
            raise ValueError(f"row {row} has column {column} twice, counting from 0. Drop one")
        starts = np.searchsorted(ones, np.arange(shape[0] + 1) * shape[1])
        sent = np.arange(shape[1]) if sent is None else sent
        return cls(shape[1], *(array.astype(np.uint32) for array in (starts, ones % shape[1], sent)))

    @classmethod
    def from_array(cls, array: Any) -> Self:
        """From a NumPy array or a SciPy sparse one."""
        if array.ndim != 2 or array.dtype.kind not in "biuf":
            raise ValueError(f"it holds {array.dtype.name} in the shape {array.shape}. Give a matrix of 0 and 1")
        check_size(*array.shape)
        if isinstance(array, np.ndarray):
            check_size(len(array), array.shape[1], int(np.count_nonzero(array)))
            rows, columns = array.nonzero()
            values = np.asarray(array)[rows, columns]
        else:
            entries = array.tocoo()
            rows, columns, values = (part[entries.data != 0] for part in (entries.row, entries.col, entries.data))
        if len(wrong := np.flatnonzero(values != 1)):
            place = f"[{rows[wrong[0]]}, {columns[wrong[0]]}]"
            raise ValueError(f"it has {values[wrong[0]]} at {place}. Give only 0 and 1, or else a table of circulants")
        return cls.from_ones(array.shape, rows, columns)

    @classmethod
    def from_circulants(cls, size: int, table: Sequence[Sequence[Sequence[int]]], sent: Array | None = None) -> Self:
        """Each entry lists the shifts of a block. A shift s puts the one of the block's row r at (r + s) mod size."""
        shape = len(table) * size, len(table[0]) * size
        blocks = [(i, j, shift % size) for i, row in enumerate(table) for j, entry in enumerate(row) for shift in entry]
        check_size(*shape, len(blocks) * size)
        (i, j, shifts), r = np.array(blocks).T[:, :, None], np.arange(size)
        return cls.from_ones(shape, (i * size + r).ravel(), (j * size + (r + shifts) % size).ravel(), sent)

    def transposed(self) -> Self:
        return self.from_ones((self.n, self.m), self.bits, self.checks)

    @property
    def m(self) -> int:
        return len(self.starts) - 1

    @cached_property
    def checks(self) -> Array:
        """The row of each one, as `bits` is its column."""
        return np.repeat(np.arange(self.m), np.diff(self.starts))

    @cached_property
    def longest_check(self) -> int:
        return int(np.diff(self.starts).max())

    @cached_property
    def by_columns(self) -> Self:
        return self.transposed()

    def row(self, check: int) -> Array:
        return self.bits[self.starts[check] : self.starts[check + 1]]

    @cached_property
    def digest(self) -> bytes:
        parts = ([self.n, self.m], self.starts, self.bits, self.sent)
        return sha256(np.concatenate(parts).astype("<u4").tobytes()).digest()

    def __eq__(self, other: object) -> bool:
        return isinstance(other, ParityChecks) and other.digest == self.digest

    def __hash__(self) -> int:
        return hash(self.digest)
