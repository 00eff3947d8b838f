"""Any constellation, from a list of its points."""

import math
from dataclasses import replace
from typing import Annotated, Any

import numpy as np
from pydantic import AfterValidator, Field

from tailwave.blocks.data.samples import AtMost, as_array
from tailwave.blocks.levels import MARGIN_LOST
from tailwave.blocks.modulation import _look_up
from tailwave.engine.common.kernel import Array, kernel, wide_vectors
from tailwave.engine.contract.block import Block, Decision, Run, State
from tailwave.engine.contract.signals import Port, Ports, Pulse, Wire, Wires

_MOST_POINTS = 4096


def _check_points(given: Any) -> Any:
    points = as_array(given)
    if not 2 <= len(points) <= _MOST_POINTS or len(points) & (len(points) - 1):
        raise ValueError(f"give 2, 4, 8 … or {_MOST_POINTS} points, not {len(points)}")
    distinct, counts = np.unique(points, return_counts=True)
    if counts.max() > 1:
        raise ValueError(f"the point {distinct[counts.argmax()]:g} is there twice. Give each label its own")
    return given


def _rms(points: Array) -> float:
    return math.hypot(*np.abs(points)) / math.sqrt(len(points))


class _Constellation(Block):
    points: Annotated[Any, AtMost(_MOST_POINTS), AfterValidator(_check_points)] = Field(
        default=(-1.0, 1.0), description="real or complex, in the order of their labels: a list, or a data file"
    )
    amplitude: float | None = Field(
        default=None, gt=0, le=1e30, description="scales the points to this root mean square; by default as given"
    )

    @property
    def _width(self) -> int:
        return len(as_array(self.points)).bit_length() - 1

    @property
    def _is_complex(self) -> bool:
        return np.iscomplexobj(as_array(self.points))

    def _scaled(self) -> Array:
        points = as_array(self.points)
        return points * (self.amplitude / _rms(points) if self.amplitude else 1.0)

    def _table(self, run: Run) -> Array:
        if "points" not in run.cache:
            run.cache["points"] = self._scaled()
        points: Array = run.cache["points"]
        return points


class ConstellationMapper(_Constellation):
    """y = points[k], where k is the symbol's bits in natural binary, most significant first.

    So the order of the list is the labelling: −3, −1, 3, 1 is Gray-coded PAM4. The output is real if all
    points are. Es is their mean energy, which an Eb/N0 after this block allows for.
    """

    def ports(self) -> Ports:
        return Ports({"bits": Port("bit", self._width)}, {"y": Port("complex" if self._is_complex else "real")})

    def describe(self, output: Wire, inputs: Wires) -> Wire:
        return replace(output, pulse=Pulse(np.full(1, _rms(self._scaled())), 1, self._width))

    def step(self, run: Run, bits: Array) -> Array:
        _look_up(bits, self._table(run), run.out["y"])
        return run.out["y"]


class ConstellationSlicer(_Constellation, Decision):
    """The bits of the k with the least |x − points[k]|; of the first, if several tie.

    Give it the points of the ConstellationMapper. In white Gaussian noise this is the most likely symbol.
    """

    def ports(self) -> Ports:
        return Ports({"x": Port("complex" if self._is_complex else "number")}, {"bits": Port("bit", self._width)})

    def start(self, run: Run) -> State:
        pulse, points = run.inputs["x"].linear_pulse, self._table(run)
        if pulse and 0 <= pulse.origin < len(pulse.shape):
            arriving, expected = abs(pulse.shape[pulse.origin]), _rms(points)
            if _loses_margin(points, arriving / expected):
                run.warnings.add(
                    f"the points have an amplitude of {expected:.4g}, but the symbols arrive with {arriving:.4g}, so "
                    "the boundaries lie off centre. Set amplitude to that, or put a Gain before it"
                )
        return {}

    def scores(self, run: Run, x: Array) -> Array:
        points = self._table(run)[:, None]
        scores: Array = points.real * x.real[:, None] - np.abs(points) ** 2 / 2
        return scores + points.imag * x.imag[:, None] if self._is_complex else scores

    def step(self, run: Run, x: Array) -> Array:
        _nearest(x, self._table(run), run.out["bits"])
        return run.out["bits"]


def _loses_margin(points: Array, scale: float) -> bool:
    """Whether points that arrive scaled lie much nearer to some boundary than that scale alone would put them."""
    if math.isclose(scale, 1):
        return False
    energies = np.abs(points) ** 2
    for point, energy in zip(points, energies, strict=True):
        lead = (point.conjugate() * (point - points)).real
        margins = lead - (energy - energies) / 2
        if (scale * lead - (energy - energies) / 2 < (1 - MARGIN_LOST) * scale * margins).any():
            return True
    return False


@kernel
def _nearest(x: Array, points: Array, bits: Array) -> None:
    wide_vectors()
    width, lanes = len(bits) // len(x), x.shape[1]
    best, winner = np.empty(lanes), np.empty(lanes, np.int64)
    for row in range(len(x)):
        best[:], winner[:] = -np.inf, 0
        for label in range(len(points)):
            real, imaginary = points[label].real, points[label].imag
            offset = (real * real + imaginary * imaginary) / 2
            for lane in range(lanes):
                score = real * x[row, lane].real + imaginary * x[row, lane].imag - offset
                wins = score > best[lane]
                winner[lane] = label if wins else winner[lane]
                best[lane] = score if wins else best[lane]
        for place in range(width):
            for lane in range(lanes):
                bits[row * width + place, lane] = winner[lane] >> (width - 1 - place) & 1
