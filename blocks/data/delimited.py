"""Read CSV and other text files."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from itertools import islice
from pathlib import Path

import numpy as np

from tailwave.blocks.data import names
from tailwave.blocks.data.layout import SPREADSHEET_ERROR, Layout, detect_layout
from tailwave.blocks.data.notation import Decimal, Line, Notation, detect_notation
from tailwave.blocks.data.recording import Samples, check_shape, refusing_damage
from tailwave.blocks.data.scope import read_timebase, without_settings
from tailwave.blocks.data.table import Table, number_columns
from tailwave.engine.common.errors import TailwaveError
from tailwave.engine.common.text import read_text

MAX_TEXT_BYTES = 2**26
MAX_LINES = 2**22
MAX_LINE_LENGTH = 2**22
HEAD_LINES = 1000
HEAD_LENGTH = 2**17

TYPOGRAPHY = {"−": "-", "–": "-", "\xa0": " ", "\u202f": " ", "\u200b": "", "“": '"', "”": '"'}
COMMENT_MARK = re.compile(rf'\s*+"?(?!{SPREADSHEET_ERROR})(?:[#%!]+|//)')
TRAILING_COMMENT = re.compile(rf"(?<=[\dij.,)])\s++(?!{SPREADSHEET_ERROR})#.*")
FILLED = re.compile(r'[^\s,;|"\[\]]')
ASSIGNMENT = re.compile(r"(\s*+)(?:\w++ *+= *+)?\[([^\[\]]*+)\];?\s*+")
LOOSE_IMAGINARY = re.compile(r"[\d.] ++([+-][\d.,]++(?:e[+-]?\d++)?[ij])(?! *+\))", re.IGNORECASE)


def read_delimited(source: str, text: str, column: str | int | None, decimal: Decimal | None, limit: int) -> Table:
    if text.startswith("# Created by Octave") and "\n# type:" in text:
        raise TailwaveError(f"{source} is in Octave's own text format. Save it with save('-v7', ...).")
    if pasted := ASSIGNMENT.fullmatch(text):  # h = [0.1 0.8 0.1];
        text = pasted[1] + pasted[2]
    with refusing_damage(source, "CSV"):
        rows, titles = without_settings(text)
        head = _head(source, rows)
        notation = detect_notation(source, head, decimal)
        body = Body(source, rows, notation, detect_layout(source, head, notation, column))
        header = [line for line in head if line.number < body.layout.first_line]
        interval, time_unit = read_timebase(source, _head(source, text) if titles else header, notation)
    columns = {number: name or titles.get(number, "") for number, name in body.layout.names.items()}
    first, *others = islice(body.lines(), 2)
    if others or _is_one_sample(columns, column):
        number_columns(source, len(columns))
        if rows.count("\n") >= limit:
            check_shape(source, [sum(1 for _ in body.lines())], limit)
        return Table(source, columns, cache(body.column), body.place, interval, time_unit)
    row = body.row(first)
    check_shape(source, row.shape, limit)
    return Table(source, {1: ""}, lambda _: row, lambda _: f"line {first.number}", interval)


@dataclass(frozen=True)
class Body:
    """The rows of a file. They are split again for each column, as keeping cells costs far more memory."""

    source: str
    text: str
    notation: Notation
    layout: Layout

    def lines(self) -> Iterator[Line]:
        lines = _lines(self.text)
        return (line for line in lines if line.number >= self.layout.first_line and not line.is_comment)

    def place(self, row: int) -> str:
        return f"line {next(islice(self.lines(), row, None)).number}"

    def column(self, number: int) -> Samples:
        least = max(self.layout.names)
        return self._collect(self._value(line, self._cells(line, least)[number - 1]) for line in self.lines())

    def row(self, line: Line) -> Samples:
        cells = self._cells(line, 0)[min(self.layout.names) - 1 : max(self.layout.names)]
        return self._collect(self._value(line, cell) for cell in cells)

    def _collect(self, numbers: Iterator[complex]) -> Samples:
        with refusing_damage(self.source, "CSV"):
            return np.array(list(numbers))

    def _cells(self, line: Line, least: int) -> list[str]:
        cells = self.notation.split(line.text)
        if len(cells) < least or any(cells[self.layout.width :]):
            table = f"the columns that start at line {self.layout.first_line}"
            raise line.refusal(self.source, f"does not fit {table}. Correct it, or start it with # to skip it.")
        if len(cells) > 1 and not self.notation.delimiter and (loose := LOOSE_IMAGINARY.search(line.text)):
            raise line.refusal(self.source, "may end a number or be one. Separate numbers by commas.", loose[1])
        return cells

    def _value(self, line: Line, cell: str) -> complex:
        if (value := self.notation.number(cell)) is not None:
            return value
        if not cell:
            raise line.refusal(self.source, "has an empty cell. Fill it in.")
        if re.fullmatch(r"[-+\d.,' ]+", cell):
            remedy = f'Write it with one decimal "{self.notation.decimal}" and no thousands separators.'
        else:
            remedy = "Correct it, or start the line with # to skip it."
        raise line.refusal(self.source, f"is not a number. {remedy}", cell)


def _is_one_sample(columns: dict[int, str], column: str | int | None) -> bool:
    """Whether a lone row is one sample, as under "time, h", rather than all of them."""
    if not any(columns.values()):
        return False
    first = next(iter(columns.values()))
    is_axis = len(columns) == 2 and names.is_index(first) and not re.search(r"\d", first)
    return column is not None or is_axis or names.is_time(first) or bool(names.complex_pairs(columns))


def plain_text(path: Path) -> str:
    """A file's text, with plain signs, spaces and quotes in place of typeset ones."""
    text = read_text(path, MAX_TEXT_BYTES)
    if (count := text.count("\n")) > MAX_LINES:
        raise TailwaveError(f"{path} has {count:,} lines; the limit is {MAX_LINES:,}. Save it as NPY.")
    if long := re.search(f"(?m)^.{{{MAX_LINE_LENGTH + 1}}}", text):
        line = text.count("\n", 0, long.start()) + 1
        raise TailwaveError(
            f"{path}, line {line} is too long; the limit is {MAX_LINE_LENGTH:,} characters. "
            "Put one sample on each line."
        )
    for typeset, plain in TYPOGRAPHY.items():
        text = text.replace(typeset, plain)
    return text


def _head(source: str, text: str) -> list[Line]:
    """The lines that decide notation and layout: few enough to be parsed in several ways."""
    lines, head, length = _lines(text), [], 0
    for line in islice(lines, HEAD_LINES):
        head.append(line)
        length += 0 if line.is_comment else len(line.text)
        if length > HEAD_LENGTH:
            break
    if all(line.is_comment for line in head):
        raise TailwaveError(f"{source} has no numbers in its first {HEAD_LINES} lines. Check its content.")
    # Detection is slow on long lines, so a table that is far too wide is refused on a rough count.
    if length > HEAD_LENGTH and any(not line.is_comment for line in lines):
        number_columns(source, len(re.findall(r"[^\s;|,]+", head[-1].text)))
    return head


def _lines(text: str) -> Iterator[Line]:
    """The lines that are not blank, without their comment marks."""
    for number, match in enumerate(re.finditer("(?m)^.*", text), 1):
        line = match[0]
        if mark := COMMENT_MARK.match(line):
            yield Line(number, line[mark.end() :], is_comment=True)
        elif FILLED.search(line):
            yield Line(number, TRAILING_COMMENT.sub("", line) if "#" in line else line, is_comment=False)
