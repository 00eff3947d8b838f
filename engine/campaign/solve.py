"""The value of a parameter at which a link meets a target error rate."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import asdict, dataclass
from functools import partial
from itertools import pairwise
from typing import Any

from tailwave.engine.campaign.campaign import Campaign, Interrupted
from tailwave.engine.campaign.crossing import Reading, depth
from tailwave.engine.campaign.curve import Curve, Point
from tailwave.engine.campaign.grid import read_value
from tailwave.engine.campaign.parcel import WorkerError
from tailwave.engine.campaign.rates import Target
from tailwave.engine.campaign.settling import CLEAR, Settling
from tailwave.engine.campaign.store import StoreError
from tailwave.engine.common.errors import TailwaveError, brief
from tailwave.engine.contract.units import StatedLevel, format_quantity, in_unit_of
from tailwave.engine.diagram.family import Family, Settings

_ROUGH = 0.25
#: Rough estimates close in until both sides are this near the target, in the logarithm of the rate.
_NEAR = 3.0
_MOST_ESTIMATES = 40
_MOST_REFUSALS = 45


@dataclass(frozen=True)
class Solution:
    """`value` gives the target. Its 95% `interval` follows from an estimate there, and one on either side.

    ber, fer: the target, under the name of its rate. The other is None.
    curve:    every estimate that the search made.
    """

    parameter: str
    unit: str
    ber: float | None
    value: float
    interval: tuple[float, float]
    trusted: bool
    warnings: tuple[str, ...]
    curve: Curve
    fer: float | None = None

    @property
    def headline(self) -> str:
        value, low, high = (format_quantity(number, self.unit) for number in (self.value, *self.interval))
        target = f"a BER of {self.ber:g}" if self.fer is None else f"a FER of {self.fer:g}"
        verdict = "trusted" if self.trusted else "NOT TRUSTED"
        return f"{self.parameter} = {value} (95%: {low} to {high}) for {target}, {verdict}"

    def to_dict(self) -> dict[str, Any]:
        return asdict(self) | {"curve": [point.to_dict() for point in self.curve]}

    def __str__(self) -> str:
        return "\n".join([self.headline, *(f"warning: {warning}" for warning in self.warnings)])

    def __repr__(self) -> str:
        return f"<Solution {self.headline}>"


def _bracket(misses: dict[float, float]) -> tuple[float, float] | None:
    pairs = pairwise(sorted(misses))
    return next(((low, high) for low, high in pairs if (misses[low] < 0) != (misses[high] < 0)), None)


class Search:
    """Bracket the target with rough estimates, close in on it, then settle it with three or more precise ones."""

    def __init__(
        self, family: Family, settings: Settings, name: str, target: Target, between: tuple[Any, Any] | None
    ) -> None:
        parameter, start = family.parameter(name, settings)
        if between is not None and (isinstance(between, str) or len(between) != 2):
            raise TailwaveError(f"solve: between={brief(between)}: give two values, like (10, 15).")
        starts = [start] if between is None else [read_value(parameter, value) for value in between]
        if (
            parameter.whole
            or not all(type(value) in (int, float, StatedLevel) for value in starts)
            or len(set(starts)) < len(starts)
        ):
            raise TailwaveError(
                f"cannot solve for {name}={brief(start if between is None else between)}. It must take any real "
                "number, and have a value to start from or two to search between; sweep a count or a choice instead."
            )
        self._family, self._settings, self._name, self._unit = family, settings, name, parameter.unit
        self._target, self._bounded = target, between is not None
        self._starts = [in_unit_of(float(value), value) for value in starts]
        self.units = {name: parameter.unit}
        self.base = family({**settings, name: starts[0]})
        self._readings: list[Reading] = []
        self._misses: dict[float, float] = {}  # of the readings that bracket the target, by value

    def run(self, campaign: Campaign, on_point: Callable[[Point], None]) -> Solution:
        self._campaign, self._on_point = campaign, on_point
        try:
            for value in self._starts:
                self._probe(value)
            self._widen()
            return self._settle(*self._close_in())
        except KeyboardInterrupt:
            raise Interrupted(self._curve()) from None

    def _widen(self) -> None:
        """Step outwards, on the side that is nearer the target, until the target lies between two values."""
        start = self._starts[0]
        steps = dict.fromkeys((1, -1), 1.0 if self._unit == "dB" else 0.03 * abs(start) or 0.01)
        refusals = dict.fromkeys(steps, 0)
        while len(self._readings) < _MOST_ESTIMATES and min(refusals.values()) < _MOST_REFUSALS:
            if _bracket(self._misses) or self._bounded:
                break
            ends = {1: max(self._misses), -1: min(self._misses)}
            lead = abs(self._misses[ends[-1]]) - abs(self._misses[ends[1]])
            side = (1 if lead > 0 else -1) if abs(lead) > 0.15 else (1, -1)[len(self._readings) % 2 - 1]
            side = side if refusals[side] < _MOST_REFUSALS else -side
            try:
                self._probe(ends[side] + side * steps[side])
                steps[side] *= 2 if abs(lead) > 0.15 else 3  # on the flat, every other step is wasted
            except (StoreError, WorkerError):
                raise
            except (TailwaveError, ArithmeticError):  # past the parameter's range
                steps[side] /= 2
                refusals[side] += 1
        nearest = min(self._readings, key=lambda reading: abs(reading.miss))
        if not _bracket(self._misses) and nearest.clearance < 2:  # too rough to tell its side
            nearest = self._estimate(nearest.value, self._campaign.options.precision)
            self._misses[nearest.value] = nearest.miss
        if not _bracket(self._misses):
            low, high, best = (
                format_quantity(value, self._unit) for value in (min(self._misses), max(self._misses), nearest.value)
            )
            headline = self._target.read(nearest.result).headline
            raise TailwaveError(
                f"no {self._name} from {low} to {high} gives {self._target}; the nearest is {headline} at "
                f"{best}. The link may have an error floor; sweep it, or search between other values."
            )

    def _close_in(self) -> tuple[float, float]:
        """The rough root, and the slope of the depth there."""
        for _ in range(_MOST_ESTIMATES):
            low, high = _bracket(self._misses) or (0.0, 0.0)
            slope = (self._misses[high] - self._misses[low]) / (high - low)
            root = low - self._misses[low] / slope
            if max(abs(self._misses[low]), abs(self._misses[high])) < _NEAR / (2 * depth(self._target.level)):
                break
            self._probe(min(max(root, low + (high - low) / 5), high - (high - low) / 5))
        return root, slope

    def _settle(self, root: float, slope: float) -> Solution:
        precision = self._campaign.options.precision
        error = precision / (2 * depth(self._target.level))
        estimate = partial(self._estimate, precision=precision)
        settling = Settling(root, slope, error, list(self._readings), estimate, self._allowed)
        if crossing := settling.run():
            value, interval, used, doubts = crossing.value, crossing.interval, crossing.readings, []
        else:
            interval, used, doubts = self._enclosure(), tuple(settling.precise[-3:]), [self._why_unsettled()]
            value = min(max(settling.root, interval[0]), interval[1])
        warnings = dict.fromkeys([*doubts, *(warning for reading in used for warning in reading.result.warnings)])
        trusted = not doubts and all(reading.result.trusted for reading in used)
        ber, fer = (self._target.level if self._target.rate == rate else None for rate in ("BER", "FER"))
        return Solution(self._name, self._unit, ber, value, interval, trusted, tuple(warnings), self._curve(), fer)

    def _why_unsettled(self) -> str:
        rate = self._target.rate
        for sign, way in ((1, "falls"), (-1, "rises")):
            if not any(sign * reading.miss > 0 and reading.clearance >= 2 * CLEAR for reading in self._readings):
                wider = ", search between values further apart" if self._bounded else ""
                return (
                    f"The {rate} hardly {way} past the target, as near an error floor, so the value is uncertain. "
                    f"Ask for a finer precision{wider}, or sweep it."
                )
        return f"The {rate} is too flat, abrupt or noisy here. Ask for a finer precision, or sweep it."

    def _allowed(self, value: float) -> float:
        """The value, or if it is out of bounds, the nearest that was probed."""
        if not self._bounded:
            with suppress(TailwaveError, ArithmeticError):
                self._family({**self._settings, self._name: value})
                return value
        return min(max(value, min(self._misses)), max(self._misses))

    def _enclosure(self) -> tuple[float, float]:
        """The nearest values on either side that are well clear of the target, or else the furthest that were tried."""
        clear = {reading.value: reading.miss for reading in self._readings if reading.clearance > 2}
        if enclosure := _bracket(clear):
            return enclosure
        unclear = [reading.value for reading in self._readings if reading.value not in clear] or list(self._misses)
        low, high = min(unclear), max(unclear)
        return max((one for one in clear if one < low), default=low), min(
            (one for one in clear if one > high), default=high
        )

    def _probe(self, value: float) -> None:
        self._misses[value] = self._estimate(value, max(_ROUGH, self._campaign.options.precision)).miss

    def _estimate(self, value: float, precision: float) -> Reading:
        graph = self._family({**self._settings, self._name: value})
        seed = (self._campaign.options.seed * 1000 + len(self._readings)) % 2**63  # their errors must be independent
        result = self._campaign.estimate(graph, {self._name: value}, precision=precision, seed=seed)
        self._readings.append(reading := Reading.of(value, result, self._target, precision))
        self._on_point(self._point(reading))
        return reading

    def _point(self, reading: Reading) -> Point:
        return Point({self._name: reading.value}, "done", reading.result)

    def _curve(self) -> Curve:
        readings = sorted(self._readings, key=lambda reading: reading.value)
        return Curve(self.base.name, self.units, tuple(map(self._point, readings)))
