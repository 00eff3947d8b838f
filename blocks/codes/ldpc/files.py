"""Read parity-check matrices from alist, QC, NPY and SciPy's NPZ files."""

import re
import zipfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from tailwave.blocks.codes.ldpc.matrix import MOST_ONES, ParityChecks, check_size
from tailwave.blocks.data.recording import MAX_FILE_BYTES, refusing_damage
from tailwave.engine.common.errors import TailwaveError, brief
from tailwave.engine.common.kernel import Array
from tailwave.engine.common.text import read_bytes, read_text

_MOST_TEXT_BYTES = 2**25
_LONGEST_LINE = 2**21


class _Lines:
    """A file's whole numbers, line by line, without its comments and blank lines."""

    def __init__(self, text: str) -> None:
        self.number = 1
        self._lines = self._filled(text)
        self._next = next(self._lines, None)

    @staticmethod
    def _filled(text: str) -> Iterator[tuple[int, str]]:
        number, seen = 1, 0
        for line in re.finditer(r"(?m)^[ \t]*+[^#%\s][^#%\n]*+", text):
            number, seen = number + text.count("\n", seen, line.start()), line.start()
            yield number, line[0]

    def __bool__(self) -> bool:
        return self._next is not None

    def skip_zeros(self) -> None:
        """Pass over an empty list, which is a line of zeros if it is padded, and else a blank one."""
        if self._next and not self._next[1].strip("0, \t"):
            self.take("its end")

    def take(self, what: str, count: int | None = None) -> list[int]:
        if self._next is None:
            raise ValueError(f"the file ends before {what}. Copy all of it")
        (self.number, line), self._next = self._next, next(self._lines, None)
        if len(line) > _LONGEST_LINE:
            raise ValueError(f"it has over {_LONGEST_LINE:,} characters. Give each list a line of its own")
        words = line.replace(",", " ").split()
        for word in words:
            if not (word.removeprefix("-").isdecimal() and len(word) < 16):
                raise ValueError(f"{brief(word)} is not a whole number of ordinary size. Correct it")
        if count is not None and len(words) != count:
            raise ValueError(f"it should hold {what}: {count} numbers, not {len(words)}. Correct it")
        return list(map(int, words))


def read_matrix(path: Path) -> ParityChecks:
    """Tells the format by the content, as alist files go by many endings."""
    mark, lines = read_bytes(path, MAX_FILE_BYTES, count=6), None
    try:
        if mark == b"\x93NUMPY":
            return ParityChecks.from_array(_load_npy(path))
        if mark.startswith(b"PK\x03\x04"):
            return ParityChecks.from_array(_load_sparse(path))
        lines = _Lines(read_text(path, _MOST_TEXT_BYTES))
        header = lines.take("the matrix's size")
        if len(header) not in (2, 3):
            raise ValueError('an alist file begins "columns rows", and a QC file "columns rows size". Add that line')
        matrix = _read_alist(lines, *header) if len(header) == 2 else _read_qc(lines, *header)
        if lines:
            lines.take("its end")
            raise ValueError("the matrix is complete before this line. Drop it, or correct the size")
        return matrix
    except ValueError as error:
        raise TailwaveError(f"{path}{'' if lines is None else f', line {lines.number}'}: {error}.") from None


def _read_alist(lines: _Lines, n: int, m: int) -> ParityChecks:
    """MacKay's format: the size, the largest weights, all weights, each column's rows, each row's columns."""
    check_size(m, n)
    lines.take("the largest weights of a column and of a row", 2)
    column_weights, row_weights = _weights(lines, "column", n, m), _weights(lines, "row", m, n)
    if sum(row_weights) != sum(column_weights):
        raise ValueError(f"the rows have {sum(row_weights)} ones, and the columns {sum(column_weights)}. Correct them")
    rows = [row for _, listed in _lists(lines, "column", column_weights, m) for row in listed]
    matrix = ParityChecks.from_ones((m, n), np.array(rows), np.repeat(np.arange(n), column_weights))
    for row, listed in _lists(lines, "row", row_weights, n):
        if odd := set(listed) ^ set(matrix.row(row).tolist()):
            raise ValueError(f"row {row + 1} and column {min(odd) + 1} disagree on whether they meet. Correct one")
    return matrix


def _weights(lines: _Lines, kind: str, count: int, most: int) -> list[int]:
    weights = lines.take(f"the weights of the {kind}s", count)
    if wrong := [weight for weight in weights if not 0 <= weight <= most]:
        raise ValueError(f"a {kind} cannot have {wrong[0]} ones in {most} places. Correct it, or the size")
    check_size(count, most, sum(weights))
    return weights


def _lists(lines: _Lines, kind: str, weights: list[int], most: int) -> Iterator[tuple[int, list[int]]]:
    """Each list that is not empty, with all counted from 0. Zeros in the file are padding."""
    for index, weight in enumerate(weights):
        if not weight:
            lines.skip_zeros()
            continue
        listed = [place - 1 for place in lines.take(f"{kind} {index + 1}") if place]
        if wrong := [place + 1 for place in listed if not 0 <= place < most]:
            raise ValueError(f"{kind} {index + 1} lists {wrong[0]}, which is not from 1 to {most}. Correct it")
        if len(set(listed)) < len(listed):
            raise ValueError(f"{kind} {index + 1} lists a place twice. Correct it")
        if len(listed) != weight:
            raise ValueError(f"{kind} {index + 1} lists {len(listed)} ones, but its weight is {weight}. Count from 1")
        yield index, listed


def _read_qc(lines: _Lines, columns: int, rows: int, size: int) -> ParityChecks:
    """AFF3CT's format: the size in blocks, a shift or −1 for each block, then perhaps 0 for each punctured column."""
    check_size(rows * max(size, 0), columns * max(size, 0))
    table, ones = list[list[tuple[int, ...]]](), 0
    while len(table) < rows:
        shifts = lines.take(f"row {len(table) + 1} of the shifts", columns)
        if min(shifts) < -1:
            raise ValueError(f"{min(shifts)} is no shift. Write -1 for a block of zeros")
        if (ones := ones + size * (columns - shifts.count(-1))) > MOST_ONES:
            check_size(rows, columns, ones)
        table.append([(shift,) if shift >= 0 else () for shift in shifts])
    pattern = lines.take("the puncturing pattern", columns) if lines else [1] * columns
    if not {1} <= set(pattern) <= {0, 1}:
        raise ValueError(f"after {rows} rows, only a pattern of 1 (sent) and 0 (punctured) may follow. Correct it")
    return ParityChecks.from_circulants(size, table, np.flatnonzero(np.repeat(pattern, size)))


def _load_npy(path: Path) -> Array:
    with refusing_damage(str(path), "NPY"):
        array: Array = np.load(path, mmap_mode="r", allow_pickle=False)
        return array


def _load_sparse(path: Path) -> object:
    from scipy import sparse

    with refusing_damage(str(path), "SciPy sparse"):
        with zipfile.ZipFile(path) as archive:
            if sum(member.file_size for member in archive.infolist()) > 32 * MOST_ONES:
                raise TailwaveError(f"{path} is too large for a matrix of {MOST_ONES:,} ones. Use a shorter code.")
        array = sparse.load_npz(path)
        if hasattr(array, "check_format"):  # SciPy's conversions trust the indices
            array.check_format(full_check=True)
        return array
