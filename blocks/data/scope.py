"""What an oscilloscope's export says of its time axis and its channels."""

import csv
import re
from contextlib import suppress
from itertools import pairwise

from tailwave.blocks.data import names
from tailwave.blocks.data.notation import Line, Notation
from tailwave.engine.common.errors import TailwaveError
from tailwave.engine.contract.units import parse_quantity

#: Tektronix and Siglent put a setting's name, value and unit to the left of the first samples.
SETTINGS_BESIDE = re.compile(r'(?im)^ *"?record length"? *([,;\t])(?:"[^"\n]*"|[^\n;\t"]*?)\1[a-z" ]*\1')
STARTS_AS_NUMBER = re.compile(r'[ "]*+[-+.\d]')
SETTING_CELLS = 3
SETTING_LINES = 100

INTERVAL = r"sampl(?:e|ing) ?(?:interval|period)|t ?inc|x ?inc(?:r|rement)?|time ?(?:step|interval)"
RATE = r"sampl(?:e|ing) ?(?:rate|frequency)"


def without_settings(text: str) -> tuple[str, dict[int, str]]:
    """The text with no settings beside its samples, and the names that they gave to columns."""
    if not (found := SETTINGS_BESIDE.search(text, 0, 2**12)):
        return text, {}
    lines = text[found.start() :].split("\n", SETTING_LINES)
    delimiter, rest = found[1], lines[SETTING_LINES:]
    rows = [next(csv.reader([line], delimiter=delimiter), []) for line in lines[:SETTING_LINES]]
    # Other models repeat their settings for each channel, side by side, above rows that start with a time.
    is_above = any(map(STARTS_AS_NUMBER.match, lines[:SETTING_LINES]))
    if is_above or not any(cell.strip() for cell in rows[0][SETTING_CELLS:]):
        return text, {}
    titles = {}
    for start in [n for n, cell in enumerate(rows[0]) if names.words(cell) == ["record", "length"]]:
        time = start + SETTING_CELLS + 1
        titles[time] = "time"
        for row in rows:
            setting = row[start : start + SETTING_CELLS]
            if len(setting) > 1 and names.words(setting[0]) == ["source"]:
                titles[time + 1] = setting[1].strip()
            row[start : start + SETTING_CELLS] = [""] * len(setting)
    kept = [delimiter.join(f'"{cell}"' if delimiter in cell else cell for cell in row) for row in rows]
    return text[: found.start()] + "\n".join(kept + rest), titles


def read_timebase(source: str, head: list[Line], notation: Notation) -> tuple[float | None, float | None]:
    """In seconds: the interval that the settings state, and the unit of a time column whose name has none."""
    text = "\n".join(line.text.replace('"', "") for line in head)
    horizontal = _setting(text, "horizontal units?", r"[^\W\d]+")
    unit = horizontal["value"].casefold() if horizontal else "s" if re.match(r"(?i)\s*lecroy", text) else ""
    if names.is_frequency(unit):
        raise TailwaveError(f"{source} is a spectrum: its horizontal unit is {unit}. Save the trace against time.")
    rate = _quantity(text, RATE, "Hz", notation)
    interval = _increment(head, notation) or _quantity(text, INTERVAL, "s", notation) or (rate and 1 / rate)
    return interval if interval and 1e-300 < interval < 1e300 else None, names.SECONDS.get(unit)


def _setting(text: str, name: str, value: str) -> re.Match[str] | None:
    """As in "Sample Interval,CH1:8e-5", "tInc = 1e-9" or "Sample rate (MHz): 100"."""
    bracketed = r"(?:[(\[](?P<bracketed>[\w/]+)[)\]])?"
    return re.search(rf"(?im)(?:^|[,;|\t]) *+(?:{name}) *+{bracketed}[,;|\t:= ]*+(?:\w++:)?(?P<value>{value})", text)


def _quantity(text: str, name: str, unit: str, notation: Notation) -> float | None:
    number = rf"\+?\d*+[.{notation.decimal}]?\d*+(?<=[\d.])(?:e[-+]?\d++)? ?(?P<unit>[^\W\d]*+(?:/s)?)"
    if not (found := _setting(text, name, number)):
        return None
    suffix = found["unit"] or found["bracketed"] or unit
    digits = found["value"].removesuffix(found["unit"]).replace(",", ".")
    with suppress(ValueError):
        if unit == "s":
            return float(digits) * names.SECONDS.get(suffix.casefold(), 0)
        return parse_quantity(digits + re.sub(r"(?i)(sa?/s|sps|hz)$", "Hz", suffix), unit)
    return None


def _increment(head: list[Line], notation: Notation) -> float | None:
    """Rigol heads two more columns "Start" and "Increment", and fills them in the row of units."""
    for above, below in pairwise(head):
        if "increment" in above.text.casefold():
            for name, cell in zip(notation.split(above.text), notation.split(below.text), strict=False):
                if name.casefold() == "increment" and (value := notation.number(cell)):
                    return value.real
    return None
