"""Tell a text file's numbers from the titles, instrument settings and names above them."""

import re
from collections import Counter
from dataclasses import dataclass

from tailwave.blocks.data import names
from tailwave.blocks.data.notation import Line, Notation

SPREADSHEET_ERROR = r"#(?:N/?[AV]\b|[A-Z/0]++[!?])"
#: A number that is not part of a word, or what stands in for a missing one.
SAMPLE = re.compile(rf"(?<!\w)\d[\w.]*+|^(?:{SPREADSHEET_ERROR}|n/?a$|null$|none$|[-?]$)", re.IGNORECASE)
HEXADECIMAL = re.compile(r"(?!(?:db|adc|dac)$)[\da-f]++", re.IGNORECASE)
#: Among so many hexadecimal digits, the chance that none is a letter is under 1e-3.
SURELY_DECIMAL_DIGITS = 15


@dataclass(frozen=True)
class Layout:
    first_line: int
    names: dict[int, str]  # of the columns that hold numbers, counted from 1
    width: int  # the most cells that a row may fill


def detect_layout(source: str, head: list[Line], notation: Notation, column: str | int | None) -> Layout:
    """The layout of the file that begins with these lines."""
    lines = [line for line in head if not line.is_comment]
    start = next((n for n, line in enumerate(lines) if _is_row(line, notation)), None)
    needs_header = start is None and not _ends_in_note(lines[-1], notation)
    if start is None:
        start = len(lines) - 1
    columns = _numeric_columns(lines[start], notation)
    # Rows may have labels or notes beside their numbers.
    while start and notation.delimiter and columns <= _numeric_columns(lines[start - 1], notation):
        if not columns or _is_numbered_header(lines[start - 1], notation):
            break
        start -= 1
    first, body = lines[start], lines[start:]
    header = [line for line in head if line.number < first.number]

    counts = Counter(number for line in body for number in _numeric_columns(line, notation))
    columns |= {number for number, count in counts.items() if 2 * count > len(body)}
    titles = _column_names(header, notation, columns or {1}, column)
    # Samples lie together, so a title that holds none also parts them from all that is above it.
    above = [one for one in lines[:start][-1:] if not _has_name([one.text.strip(), *notation.split(one.text)], column)]
    _refuse_machine_words(source, above, body, notation)
    # Nothing in "main, 0.8" tells a row from a setting, so only the user can say where the table starts.
    if not columns or (needs_header and not (titles and isinstance(column, str))):
        culprit = next((line for line in lines if _numeric_columns(line, notation)), first)
        raise culprit.refusal(source, "is not a row of numbers. Keep only numbers, or set column to a header's name.")
    if above and _may_hold_a_sample(above[0], notation, columns, len(body)):
        raise above[0].refusal(source, "looks like data, but is not all numbers. Correct it, or start a title with #.")
    # A named column with gaps must be refused for them, not overlooked.
    columns |= {number for number in counts if any(titles[number - 1 : number])}
    for pair in names.complex_pairs(dict(enumerate(titles, 1))).values():
        columns |= set(pair)
    named = {number: titles[number - 1] if titles else "" for number in sorted(columns)}
    return Layout(first.number, named, width=max(*columns, len(titles)))


def _numeric_columns(line: Line, notation: Notation) -> set[int]:
    return {n for n, cell in enumerate(notation.split(line.text), 1) if notation.number(cell) is not None}


def _is_row(line: Line, notation: Notation) -> bool:
    return notation.is_numeric(line.text) and not _is_numbered_header(line, notation)


def _ends_in_note(line: Line, notation: Notation) -> bool:
    """Whether the line is like "0, 0.5, checked"."""
    cells, count = notation.split(line.text), len(_numeric_columns(line, notation))
    return bool(notation.delimiter) and count > 1 and not re.search(r"\d", "".join(cells[count:]))


def _is_numbered_header(line: Line, notation: Notation) -> bool:
    """Whether the line is like "time,1,2", or like ",0,1", with which pandas heads unnamed columns."""
    first, *rest = notation.split(line.text) or [""]
    if rest and (names.is_time(first) or names.is_index(first)) and not re.search(r"[\d=:]", first):
        return all(cell.isdigit() or notation.number(cell) is None or cell.startswith("'") for cell in rest)
    return line.number == 1 and not first and rest == [str(n) for n in range(len(rest))]


def _may_hold_a_sample(line: Line, notation: Notation, columns: set[int], rows: int) -> bool:
    """Whether the line has a number where a sample would stand, with no word that says what else it is."""
    if len(columns) > 1 and _is_numbered_header(line, notation):
        return False
    cells = notation.split(names.without_descriptions(line.text))
    if notation.delimiter and len(cells) >= max(columns) and rows > 1:
        return any(SAMPLE.search(cells[number - 1]) for number in columns)
    needed = len(columns) if rows > 1 and len(cells) != len(columns) else 1
    return sum(len(SAMPLE.findall(cell)) for cell in cells) >= needed


def _refuse_machine_words(source: str, above: list[Line], body: list[Line], notation: Notation) -> None:
    """Hexadecimal ffe2 would pass for a title, 03e1 for 30, and binary 0101 for 101."""
    words = [cell for line in body for cell in notation.split(line.text) if cell]
    if not all(map(HEXADECIMAL.fullmatch, words)):
        return
    titles = [line for line in above if len(line.text) > 1 and HEXADECIMAL.fullmatch(line.text.strip(' \t",;'))]
    digits = "".join(word.lstrip("0") for word in set(words))
    is_decimal = len(digits) >= SURELY_DECIMAL_DIGITS and digits.strip("01")
    is_padded = not is_decimal and any(re.match(r"0.", word) for word in words)
    is_mixed = len({word.isdigit() for word in words}) == 2
    if titles or (len(set(map(len, words))) == 1 and (is_padded or is_mixed)):
        remedy = "Write decimal numbers with no leading zeros, or a .coe file. Start a title with #."
        raise (titles or body)[0].refusal(source, f"may begin a list of hexadecimal or binary words. {remedy}")


def _column_names(header: list[Line], notation: Notation, columns: set[int], column: str | int | None) -> list[str]:
    """The nearest line with a cell for each column, or the one that has the name that the user chose."""
    width = max(columns)
    rows = [
        [line.text.strip().strip('"')] if width == 1 and not notation.delimiter else _cells(line, notation)
        for line in header
    ]
    # A title splits at spaces into any number of words, so there the count must match.
    rows = [row for row in rows if len(row) == width or (notation.delimiter and len(row) > width)]
    if len(rows) > 1 and names.is_axis_unit(rows[-1][min(columns) - 1]):
        pairs = zip(*rows[-2:], strict=False)
        rows[-2:] = [[f"{name} ({unit.strip('()[]')})" if unit else name for name, unit in pairs]]
    chosen = [row for row in rows if _has_name(row, column)]
    return (chosen or rows or [[]])[-1]


def _has_name(cells: list[str], column: str | int | None) -> bool:
    if not isinstance(column, str) or column.isdigit():
        return False
    return column in cells or column.casefold() in map(names.bare, cells)


def _cells(line: Line, notation: Notation) -> list[str]:
    """Names are often typed by hand, with another separator than that of the numbers."""
    if notation.delimiter and notation.delimiter in line.text:
        return notation.split(line.text)
    delimiter = next((mark for mark in "\t," if mark in line.text), None) if line.is_comment else None
    if notation.delimiter and not line.is_comment:
        return [line.text]
    return Notation(delimiter, notation.decimal).split(line.text)
