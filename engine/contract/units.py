"""Parameters with units. Values are held in SI and may be typed as people write them."""

import re
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import Annotated, Any

from pydantic import GetCoreSchemaHandler, GetJsonSchemaHandler
from pydantic_core import core_schema

_NUMBER = re.compile(r"([+-]?(?:\d+(?:\.\d*)?|\.\d+)(?:[eE][+-]?\d+)?)\s*([^\s\d,.]\S*)?")
_SPELLINGS = {"bit/s": ("b/s", "bps"), "A/√Hz": ("A/sqrt(Hz)", "A/rtHz"), "dB": ("db", "DB")}
_DECIBEL_WATTS = {"dbm": -30, "dbw": 0}


class _SignalUnit(str):
    """Stands for the unit of a block's input, which is not known until it is wired. It shows as no unit."""


class StatedLevel(float):
    """A level in SI that was written with its unit. Planning checks that it is the unit of the block's input."""

    unit: str


def in_unit_of(number: float, *levels: float) -> float:
    """The number, stated in the unit that the levels were written with, if any was."""
    units = sorted({level.unit for level in levels if isinstance(level, StatedLevel)})
    if len(units) > 1:
        raise ValueError(f"it mixes {' and '.join(units)}. Use one unit")
    return _parse_level(f"{number!r} {units[0]}") if units else number


def parse_quantity(text: str, unit: str) -> float:
    """`13pW`, `13 pW`, `1.3e-11` or `-78.86dBm` as a number of `unit`."""
    if isinstance(unit, _SignalUnit):
        return _parse_level(text)
    # The form is checked here because quantiphy would read "1,5" as 15, and "k" as Boltzmann's constant.
    form = _NUMBER.fullmatch(text.strip().replace("−", "-"))
    if not form:
        raise ValueError(f"write a number like 1.5 or 2e-3{f', and if you like the unit {unit}' * bool(unit)}")
    number, suffix = form.groups()
    spellings = (unit, *_SPELLINGS.get(unit, ()))
    if suffix is None or suffix in spellings:
        return float(number)
    if unit == "W" and suffix.lower() in _DECIBEL_WATTS:
        return float(10 ** min((float(number) + _DECIBEL_WATTS[suffix.lower()]) / 10, 308))
    if not unit:
        raise ValueError("it is a plain number, with no unit")
    if suffix[1:] in spellings and not unit.startswith("dB"):
        from quantiphy import Quantity

        prefix = Quantity(f"1{suffix[0]}V")
        if prefix.units == "V":
            mantissa, _, exponent = number.lower().partition("e")
            return float(f"{mantissa}e{int(exponent or 0) + int(f'{prefix.real:e}'.partition('e')[2])}")
    raise ValueError(f"the unit must be {unit}{' or dBm' * (unit == 'W')}, not {suffix}")


def _parse_level(text: str) -> float:
    for unit in ("", "A", "V", "W"):
        with suppress(ValueError):
            level = StatedLevel(parse_quantity(text, unit))
            level.unit = unit
            return level if unit else float(level)
    raise ValueError("write a number like 0.5 or 2e-6, and if you like its unit in A, V or W, like 2uA")


def _write_level(level: float) -> float | str:
    return f"{level!r} {level.unit}" if isinstance(level, StatedLevel) else level


def format_quantity(value: float, unit: str) -> str:
    """1.3e-11 W as `13 pW`."""
    if unit in ("", "dB", "dB/Hz", "rad", "UI"):
        return f"{value:.6g} {unit}".strip()
    from quantiphy import Quantity

    return str(Quantity(value, unit).render(prec=5))


@dataclass(frozen=True)
class Unit:
    """Marks a float as a quantity: `Annotated[float, Unit("W")]`."""

    symbol: str

    def __get_pydantic_core_schema__(self, source: Any, handler: GetCoreSchemaHandler) -> Any:
        write = core_schema.plain_serializer_function_ser_schema(_write_level, when_used="json")
        return core_schema.no_info_wrap_validator_function(
            self._read, handler(source), serialization=write if isinstance(self.symbol, _SignalUnit) else None
        )

    def __get_pydantic_json_schema__(self, schema: Any, handler: GetJsonSchemaHandler) -> Any:
        return {"anyOf": [handler(schema), {"type": "string"}], "unit": self.symbol}

    def _read(self, value: Any, validate: Callable[[Any], Any]) -> Any:
        number = parse_quantity(value, self.symbol) if isinstance(value, str) else value
        valid = validate(number)
        return number if isinstance(number, StatedLevel) and isinstance(self.symbol, _SignalUnit) else valid


Watts = Annotated[float, Unit("W")]
Seconds = Annotated[float, Unit("s")]
Hertz = Annotated[float, Unit("Hz")]
BitsPerSecond = Annotated[float, Unit("bit/s")]
Metres = Annotated[float, Unit("m")]
Amperes = Annotated[float, Unit("A")]
AmperesPerRootHertz = Annotated[float, Unit("A/√Hz")]
Decibels = Annotated[float, Unit("dB")]
DecibelsPerHertz = Annotated[float, Unit("dB/Hz")]
Radians = Annotated[float, Unit("rad")]
#: In the unit of the block's first input.
Level = Annotated[float, Unit(_SignalUnit())]
