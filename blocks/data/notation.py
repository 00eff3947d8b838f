"""How a text file spells its numbers and separates its cells."""

import csv
import re
from dataclasses import dataclass
from typing import Literal, NamedTuple

from tailwave.engine.common.errors import TailwaveError, brief

Decimal = Literal[".", ","]

UNSIGNED = r"(?:\d++\.?+\d*+|\.\d++)(?:e[+-]?\d++)?"
COMPLEX = re.compile(
    rf"(?P<real>[+-]?{UNSIGNED}(?= *+[+-]))? *+(?P<sign>\+ *+-|[+-])? *+"
    rf"(?:(?P<before>{UNSIGNED}) *+\*?+ *+[ij]|[ij] *+\*?+ *+(?P<after>{UNSIGNED})|[ij])"
)
# Spaces separate cells, except inside quotes, inside brackets and on both sides of the sign in "1 + 2i".
SPACED_CELL = re.compile(r""""[^"]*+"|(?:\([^()]*+\)|\S)++(?: ++[+-] ++\S++| [(\[][^\d()\[\]]++[)\]])?""")
NUMERIC_LINE = re.compile(r"""(?=.*\d)[-+\d\s.,;|edij*()\[\]{}"']++""", re.IGNORECASE)
# No program writes a decimal number as 03e1 or 1d02.
HEXADECIMAL_ONLY = re.compile(r"0\d++e\d++|\d++d\d++")
GROUPED_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}")


class Line(NamedTuple):
    """A line of a file, or one word of it."""

    number: int
    text: str
    is_comment: bool = False

    def refusal(self, source: object, message: str, part: str | None = None) -> TailwaveError:
        return TailwaveError(f"{source}, line {self.number}: {brief(part or self.text)} {message}")


@dataclass(frozen=True)
class Notation:
    delimiter: str | None  # None stands for spaces
    decimal: Decimal

    def split(self, line: str) -> list[str]:
        if self.delimiter is None:
            cells = SPACED_CELL.findall(line) if re.search(r'["(\[]|[+-] ', line) else line.split()
            return [cell.strip('"') for cell in cells if cell not in ("[", "]")]
        if '"' in line:
            cells = next(csv.reader([line], delimiter=self.delimiter, skipinitialspace=True))
        else:
            cells = line.split(self.delimiter)
        return [cell.strip() for cell in cells]

    def number(self, cell: str) -> float | complex | None:
        if self.decimal == ",":
            if "." in cell:
                return None
            cell = cell.replace(",", ".")
        cell = cell.strip("[]{}' ").lower()
        if "_" in cell or (cell.isalnum() and HEXADECIMAL_ONLY.fullmatch(cell)):
            return None
        cell = cell.replace("d", "e")  # Fortran writes 1.5D-3.
        try:
            return float(cell)
        except ValueError:
            return _complex(cell)

    def is_numeric(self, line: str) -> bool:
        cells = [cell for cell in self.split(line) if cell]
        return bool(cells) and all(self.number(cell) is not None for cell in cells)


def _complex(cell: str) -> complex | None:
    # Only complex numbers may have round brackets: to a spreadsheet, (0.5) is negative.
    if cell.startswith("(") and cell.endswith(")"):
        cell = cell[1:-1].strip()
    if not (match := COMPLEX.fullmatch(cell)) or not (match["real"] or match["before"] or match["sign"]):
        return None  # A bare "i" or "I1" is a name.
    imaginary = float(match["before"] or match["after"] or 1)
    return complex(float(match["real"] or 0), -imaginary if "-" in (match["sign"] or "") else imaginary)


def detect_notation(source: str, head: list[Line], decimal: Decimal | None) -> Notation:
    """The notation of the file that begins with these lines. Titles have no say in it."""
    lines = [line for line in head if not line.is_comment]
    sample = [line for line in lines if NUMERIC_LINE.fullmatch(line.text)] or lines[-1:]
    unquoted = "\n".join(re.sub(r'"[^"]*"', "0", line.text).strip() for line in sample)
    delimiter = next((mark for mark in ";|\t" if mark in re.sub(r",\s+", ",", unquoted)), None)
    if delimiter is None and "," in unquoted and decimal != ",":
        delimiter = "," if decimal or _commas_separate(source, head, sample) else None
    if delimiter is None and '","' in sample[-1].text:
        delimiter = ","
    if decimal:
        return Notation(delimiter, decimal)

    commas = Notation(delimiter, ",")
    cells = ((line, cell) for line in sample for cell in commas.split(line.text))
    with_comma = [(line, cell) for line, cell in cells if "," in cell and commas.number(cell) is not None]
    if with_comma and delimiter != ";" and all(GROUPED_THOUSANDS.fullmatch(cell) for _, cell in with_comma):
        line, cell = with_comma[0]
        remedy = 'Set decimal to ",", or save the file without thousands separators.'
        raise line.refusal(source, f"has a comma that may mark decimals or thousands. {remedy}", cell)
    return commas if with_comma else Notation(delimiter, ".")


def _commas_separate(source: str, head: list[Line], sample: list[Line]) -> bool:
    """Whether "0,5" is two numbers rather than one."""
    as_two = sum(Notation(",", ".").is_numeric(line.text) for line in sample)
    as_one = sum(Notation(None, ",").is_numeric(line.text) for line in sample)
    text = "\n".join(line.text.strip() for line in sample)
    if not re.search(r",\d", text):
        return True
    is_list_of_fractions = "." not in text and re.search(r"\d,\d+, +-?\d", text)  # 0,5, 0,25
    if not is_list_of_fractions:
        if as_two != as_one or not as_one:
            return as_two >= as_one
        above = head[: head.index(sample[0])][-1:]
        has_two_names = any(re.fullmatch(r"[^,]*,[^,]+", line.text) for line in above)
        # No one writes an integer as 05 or -0, or saves a column of nothing but zeros.
        has_fractions = bool(re.search(r"-0,|,0\d", text)) or (
            text.count(",") > 1 and not re.search(r"[1-9]0*+,", text)
        )
        if has_two_names != has_fractions:
            return has_two_names
    raise next(line for line in sample if "," in line.text).refusal(
        source, 'has a comma that may mark decimals or part numbers. Set decimal to "," or "." to say which.'
    )
