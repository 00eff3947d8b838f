"""Read the files of filter design tools: Xilinx COE, MATLAB FCF and GNU Radio's keyed taps."""

import csv
import re
from pathlib import Path

import numpy as np

from tailwave.blocks.data.arrays import choose_variable
from tailwave.blocks.data.notation import Line, Notation
from tailwave.blocks.data.recording import check_shape
from tailwave.blocks.data.table import Table
from tailwave.engine.common.errors import TailwaveError

COE_DATA = r"(?:coefdata|memory_initialization_vector|memdata)"
COE_HEADER = re.compile(r"(?im)^[ \t]*+(?:memory_initialization_)?radix[ \t]*+=")
FCF_HEADER = re.compile(r"(?im)^%[ \t]*+coefficient format[ \t]*+:[ \t]*+(\w++)")
KEYED_HEADER = re.compile(r'(?im)^ *+"?(?:restype|taps(?=(?:[,;\t] *+\(?[-+]?[\d.][^,;\t\n]*+){2}))"? *+([,;\t])')
FCF_RADIXES = {"decimal": 10, "hexadecimal": 16, "binary": 2}
MAX_WORD_BITS = 256


def read_coe(path: Path, text: str, limit: int) -> Table:
    """Statements "keyword = value;", of which the last holds the data (Xilinx UG896, "COE File Syntax")."""
    text = re.sub(r"(?m)^[ \t]*+;[ \t]*+\S.*", "", text)
    text = re.sub(rf"(?i);(?![ \t]*+(?:{COE_DATA}|coefficient_width)[ \t]*+=).*", ";", text)
    data = re.search(rf"(?i)\b{COE_DATA}\s*+=([^;]*+)[;\s]*+(\w++\s*+=|\Z)?", text)
    radix, width = (
        int(found[1]) if (found := re.search(rf"(?i){keyword}\s*+=\s*+(\d{{1,3}})\s*+;", text)) else 0
        for keyword in ("radix", "coefficient_width")
    )
    if not data or not 2 <= radix <= 36:
        raise TailwaveError(f'{path} is not a whole COE file. It needs lines like "Radix = 16;" and "CoefData = …;".')
    if data[2] is None or re.search(r",\s*+,|^\s*+,", data[1]) or text.rstrip().endswith(","):
        raise TailwaveError(f"{path}: its data have a gap or a stray end. Part them by commas, and end them by one ;.")
    words = _words(data[1], text.count("\n", 0, data.start(1)) + 1)
    check_shape(str(path), [len(words)], limit)
    if radix == 10:
        return _table(path, words, _decimals(path, words, Notation(None, ".")))
    values = _integers(path, words, radix)
    if min(values) < 0:  # written with signs
        return _table(path, words, values)
    return _table(path, words, _signed(path, words, radix, width or _evident_width(path, words, radix)))


def read_fcf(path: Path, text: str, variable: str | None, limit: int) -> Table:
    """Comments that describe the filter, then lists under titles such as "Numerator:"."""
    form = found[1].lower() if (found := FCF_HEADER.search(text)) else "decimal"
    bare = re.sub(r"%.*", "", text)
    before, *parts = re.split(r"(?m)^[ \t]*+([^\W\d][\w #]*+):", bare)
    titles = [title.strip().lower() for title in parts[::2]]
    if re.search(r"\w", before) or sorted(titles) not in (["numerator"], ["denominator", "numerator"]):
        raise TailwaveError(f"{path} is not one filter in direct form. Export a single section's numerator as FCF.")
    name = choose_variable(path, dict.fromkeys(titles, 2), variable and variable.lower())
    place = 2 * titles.index(name) + 1
    words = _words(parts[place], "".join([before, *parts[:place]]).count("\n") + 1)
    check_shape(str(path), [len(words)], limit)
    if form == "decimal":
        return _table(path, words, _decimals(path, words, Notation(None, ".")))
    fixed = re.search(rf"(?im)^%[ \t]*+{name}[ \t]*+:[ \t]*+([su])(\d{{1,3}}),(-?\d{{1,3}})\b", text)
    if not fixed or form not in FCF_RADIXES:
        raise TailwaveError(f"{path} is {form:.20}, with no fixed-point format such as s16,15. Export it as decimal.")
    radix, is_signed = FCF_RADIXES[form], fixed[1].lower() == "s"
    values = _signed(path, words, radix, int(fixed[2])) if is_signed else _integers(path, words, radix)
    return _table(path, words, [value / 2 ** int(fixed[3]) for value in values])


def read_keyed(path: Path, text: str, delimiter: str, variable: str | None, limit: int) -> Table:
    """Rows of a key and its values, as gr_filter_design saves them: "taps", or "b" and "a", and the rate "fs"."""
    rows: dict[str, list[Line]] = {}
    notation = Notation(delimiter, "," if delimiter != "," and re.search(r"\d,\d", text) else ".")
    for number, line in enumerate(re.sub(r"(?i)np\.\w++\(([^()\n]*+)\)", r"\1", text).split("\n"), 1):
        key, *cells = next(csv.reader([line.rstrip(delimiter + " ")], delimiter=delimiter), None) or [""]
        key = key.strip().lower()
        if (key in rows and cells) or notation.number(key) is not None or (cells and not key):
            raise Line(number, line).refusal(path, "has no key of its own. Save the filter again.")
        rows.setdefault(key, [Line(number, cell.strip()) for cell in cells])
    lists = dict.fromkeys((key for key in rows if key in ("taps", "b", "a")), 2)
    words = rows[choose_variable(path, lists, variable and variable.lower())]
    check_shape(str(path), [len(words)], limit)
    rate = sum(_decimals(path, rows.get("fs", [])[:1], notation)).real
    return _table(path, words, _decimals(path, words, notation), 1 / rate if 1e-300 < rate < 1e300 else None)


def _words(text: str, first_line: int) -> list[Line]:
    lines = enumerate(text.split("\n"), first_line)
    # MATLAB writes a complex number as "1 + 2i".
    return [Line(number, word) for number, line in lines for word in re.findall(r"[^\s,]++(?: [-+] [^\s,]++)?", line)]


def _table(path: Path, words: list[Line], values: list[int] | list[complex], interval: float | None = None) -> Table:
    samples = np.array([1.0 * value for value in values])
    return Table(str(path), {1: ""}, lambda _: samples, lambda row: f"line {words[row].number}", interval)


def _decimals(path: Path, words: list[Line], notation: Notation) -> list[complex]:
    values: list[complex] = []
    for word in words:
        if (value := notation.number(word.text)) is None:
            raise word.refusal(path, "is not a decimal number. Correct it, or the file's radix.")
        values.append(value)
    return values


def _integers(path: Path, words: list[Line], radix: int) -> list[int]:
    values = []
    for word in words:
        try:
            values.append(int(word.text, radix))
        except ValueError:
            raise word.refusal(path, f"is not a number in radix {radix}. Correct it, or the radix.") from None
        if values[-1].bit_length() > MAX_WORD_BITS:
            raise word.refusal(path, f"has over {MAX_WORD_BITS} bits. Put a comma between the samples.")
    return values


def _signed(path: Path, words: list[Line], radix: int, width: int) -> list[int]:
    """Two's complement. A negative word may repeat its sign up to the end of its first digit."""
    values, half = [], 1 << max(width - 1, 0)
    for word, raw in zip(words, _integers(path, words, radix), strict=True):
        value = raw if raw < half else raw - (2 * half if raw < 2 * half else radix ** len(_digits(word)))
        if not -half <= value < half:
            raise word.refusal(path, f"does not fit in {width} bits. Correct it, or the file's width.")
        values.append(value)
    return values


def _evident_width(path: Path, words: list[Line], radix: int) -> int:
    """Padded words show their width, unless the sign could be any of the first digit's bits, as in 3ffe2."""
    digits, *others = {len(_digits(word)) for word in words}
    width, largest = int(radix**digits - 1).bit_length(), max(_integers(path, words, radix))
    if others or (radix ** (digits - 1) <= largest and largest.bit_length() < width):
        raise TailwaveError(f'{path} does not show which bit is the sign. Add a line like "Coefficient_Width = 16;".')
    return width


def _digits(word: Line) -> str:
    return word.text.lower().removeprefix("0x")
