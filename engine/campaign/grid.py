"""The values that a sweep visits."""

import math
from collections.abc import Iterable
from itertools import islice
from typing import Any

import numpy as np

from tailwave.engine.common import limits
from tailwave.engine.common.errors import TailwaveError, brief, suggest
from tailwave.engine.contract.parameters import Parameter
from tailwave.engine.contract.units import in_unit_of, parse_quantity


def read_values(parameter: Parameter, values: str | Iterable[Any]) -> list[Any]:
    """From a list, or from text: `V1,V2,…` or `START:STOP:STEP`, which includes STOP if it lies on a step."""
    if isinstance(values, str):
        values = _range(parameter, values) if ":" in values else values.split(",")
    if not isinstance(values, Iterable):
        raise TailwaveError(f"{parameter.name}={brief(values)}: give a list of values, or START:STOP:STEP.")
    listed = list(islice(values, limits.SWEEP_POINTS + 1))
    require_points(len(listed))
    if not listed:
        raise TailwaveError(f"{parameter.name} is given no values. Give at least one.")
    return [read_value(parameter, value) for value in listed]


def read_value(parameter: Parameter, value: Any) -> Any:
    """A plain number or word. Whether it is in range is for its block to say."""
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, str):
        value = value.strip()
        if parameter.choices:
            choice = next((choice for choice in parameter.choices if choice.lower() == value.lower()), None)
            if choice is None:
                raise TailwaveError(
                    f"{parameter.name}={brief(value)} is not a choice. {suggest(value, parameter.choices)}"
                )
            return choice
        try:
            value = parse_quantity(value, parameter.unit)
        except ValueError as error:
            if not value or (isinstance(parameter.default, int | float) and not isinstance(parameter.default, bool)):
                raise TailwaveError(f"{parameter.name}={brief(value)}: {error}.") from None
    if isinstance(value, float) and not math.isfinite(value):
        raise TailwaveError(f"{parameter.name}={value}: it should be a finite number.")
    whole = isinstance(value, float) and value.is_integer() and (parameter.whole or type(parameter.default) is int)
    return int(value) if whole else value


def require_points(count: float) -> None:
    limits.require(count, limits.SWEEP_POINTS, "points in the sweep", "Take larger steps.")


def _range(parameter: Parameter, text: str) -> list[Any]:
    parts = [part.strip() for part in text.split(":")]
    level = next((unit for unit in ("dBm", "dBW") if all(end.lower().endswith(unit.lower()) for end in parts[:2])), "")
    try:
        if len(parts) != 3:
            raise ValueError("a range is START:STOP:STEP")
        if level:
            parts = [part[:-1] if part.lower().endswith(level.lower()) else part for part in parts]
        start, stop, step = (parse_quantity(part, "dB" if level else parameter.unit) for part in parts)
        if not 0 < abs(step) < math.inf or not (stop - start) / step >= 0:
            raise ValueError("STEP must lead from START towards STOP")
        start = in_unit_of(start, start, stop, step)
    except ValueError as error:
        raise TailwaveError(f"{parameter.name}={brief(text)}: {error}.") from None
    steps = (stop - start) / step
    require_points(steps + 1)
    # Rounded, so that a point of a range is the very number that one would type for it.
    places = 11 - math.floor(math.log10(max(abs(start), abs(stop), abs(step))))
    values = [round(start + index * step, places) + 0.0 for index in range(int(steps + 1e-9) + 1)]
    return [f"{value}{level}" for value in values] if level else [in_unit_of(value, start) for value in values]
