"""A systematic encoder for any parity-check matrix."""

from dataclasses import dataclass
from functools import cache, lru_cache

import numpy as np

from tailwave.blocks.codes.ldpc.matrix import ParityChecks
from tailwave.engine.common.kernel import Array, kernel

#: Bits that elimination may add, which is a few seconds' work, and the ones that it may leave.
_MOST_ADDED, _MOST_TERMS = 2**37, 2**26
#: The cost of adding two rows, however short they are, in bits.
_OVERHEAD = 4000
_TOO_DENSE = "the matrix fills in too far to be encoded. Reorder its columns to end in a nearly triangular part"
_LOW_BITS = np.uint64(0x0101010101010101)


@dataclass(frozen=True, eq=False)
class Encoding:
    """Steps that fill in a word's parity: each sets the last of bits[starts[s] : starts[s + 1]] to the others' sum.

    message: the other columns. They are the first k if any encoder can have it so.
    """

    n: int
    starts: Array
    bits: Array
    message: Array

    @property
    def k(self) -> int:
        return len(self.message)

    def encode(self, messages: Array, columns: Array) -> Array:
        """Some columns of the codewords of `messages`. Both are bits of (time, lanes)."""
        lanes = messages.shape[1]
        padded = np.array(np.pad(messages, ((0, 0), (0, -lanes % 8))) if lanes % 8 else messages, np.uint8, order="C")
        words = np.empty((len(messages) // self.k * len(columns), padded.shape[1]), np.uint8)
        _substitute(self.n, self.starts, self.bits, self.message, columns, padded.view("u8"), words.view("u8"))
        return words[:, :lanes]


@lru_cache(maxsize=8)
def encoding(matrix: ParityChecks) -> Encoding:
    """Gaussian elimination from the last column. Rows that already end in a column of their own stay sparse.

    The message's columns would fill in too. So each row sums its own message bits and repeats its additions on that
    sum, which it keeps in its parity bit. Only the parity's columns are then substituted back.
    """

    @cache
    def as_number(check: int) -> int:
        return sum(1 << bit for bit in matrix.row(check).tolist())

    #: By parity bit: its check, and if that had to be reduced, the result and the bits whose rows were added.
    checks: dict[int, int] = {}
    reduced: dict[int, int] = {}
    additions: dict[int, Array] = {}
    added = terms = 0
    for check in np.flatnonzero(np.diff(matrix.starts)).tolist():
        last, row, others = int(matrix.row(check)[-1]), None, []
        while last in checks:
            row = (row or as_number(check)) ^ (reduced.get(last) or as_number(checks[last]))
            others.append(last)
            added += last + _OVERHEAD
            last = row.bit_length() - 1
        if last >= 0:
            checks[last], additions[last] = check, np.array(others, np.uint32)
        if row:
            reduced[last] = row
            terms += row.bit_count()
        if added > _MOST_ADDED or terms > _MOST_TERMS:
            raise ValueError(_TOO_DENSE)
    is_message = np.ones(matrix.n, bool)
    is_message[list(checks)] = False
    steps = []
    for last, check in checks.items():
        own = matrix.row(check)
        steps.append(np.concatenate([own[is_message[own]], additions[last], [np.uint32(last)]]))
    for last in sorted(checks):
        ones = _ones(reduced[last]) if last in reduced else matrix.row(checks[last])
        steps.append(np.append(ones[~is_message[ones]], ones[-1]))
    starts, message = np.cumsum([0, *map(len, steps)]), np.flatnonzero(is_message)
    return Encoding(matrix.n, starts.astype(np.uint32), np.concatenate(steps), message.astype(np.uint32))


def _ones(number: int) -> Array:
    octets = np.frombuffer(number.to_bytes(number.bit_length() // 8 + 1, "little"), np.uint8)
    return np.flatnonzero(np.unpackbits(octets, bitorder="little")).astype(np.uint32)


@kernel
def _substitute(n: int, starts: Array, bits: Array, message: Array, columns: Array, given: Array, out: Array) -> None:
    """A number of `given` or `out` is 8 lanes, a byte each. Eight are merged, so that 64 lanes share each sum."""
    word = np.empty(n, np.uint64)
    for firing in range(len(given) // len(message)):
        for first in range(0, given.shape[1], 8):
            count = min(8, given.shape[1] - first)
            for place in range(len(message)):
                total = np.uint64(0)
                for shift in range(count):
                    total |= given[firing * len(message) + place, first + shift] << np.uint64(shift)
                word[message[place]] = total
            for step in range(len(starts) - 1):
                last, total = np.int64(starts[step + 1]) - 1, np.uint64(0)
                for term in range(np.int64(starts[step]), last):
                    total ^= word[bits[np.uint64(term)]]
                word[bits[last]] = total
            for place in range(len(columns)):
                total = word[columns[place]]
                for shift in range(count):
                    out[firing * len(columns) + place, first + shift] = (total >> np.uint64(shift)) & _LOW_BITS
