"""Where a receiver looks at the eye: the sampler's time, and the slicer's level."""

import math
from dataclasses import replace
from typing import Annotated, NamedTuple

import numpy as np
from pydantic import Field

from tailwave.blocks import pulses
from tailwave.blocks.wireline.interpolation import REACH, WEIGHTS, peak_time, sample, symbol_spaced
from tailwave.engine.common.kernel import Array, kernel
from tailwave.engine.contract.block import Block, Run, State
from tailwave.engine.contract.signals import Draw, Port, Ports, Pulse, Timing, Wire, Wires
from tailwave.engine.contract.units import Hertz, Level, Unit

UnitIntervals = Annotated[float, Unit("UI")]

#: Deviations at which random jitter is cut off. The chance of more is 1e-107.
_DEVIATIONS = 22
_TURN = 2**64


class _Aperture(NamedTuple):
    """`centre` is the nominal instant, in samples from the start of a firing's history."""

    delay: int
    history: int
    centre: float


class Sampler(Block):
    """One sample a symbol, at any time between the input's samples, by a clock with jitter.

    The time is the peak of the link's pulse response, plus `phase`, plus the three jitters. Random and dual-Dirac
    jitter are independent from symbol to symbol. The sinusoid starts at a random phase. The interpolation is
    good to 0.3% for what lies below a quarter of the sample rate.
    """

    samples_per_symbol: int = Field(default=4, ge=2, le=1024, description="of the input")
    phase: UnitIntervals = Field(default=0.0, ge=-4, le=4, description="later than the pulse's peak")
    random_jitter: UnitIntervals = Field(default=0.0, ge=0, le=0.5, description="Gaussian, root mean square")
    dual_dirac_jitter: UnitIntervals = Field(default=0.0, ge=0, le=2, description="between its two values")
    sinusoidal_jitter: UnitIntervals = Field(default=0.0, ge=0, le=64, description="peak to peak")
    jitter_frequency: Hertz = Field(default=100e6, gt=0, le=1e18, description="of the sinusoid")

    def ports(self) -> Ports:
        return Ports({"x": Port("real", self.samples_per_symbol, aligned=False)}, {"y": Port("real")})

    def draws(self, inputs: Wires) -> dict[str, Draw]:
        draws = {"z": Draw()} if self.random_jitter else {}
        draws |= {"late": Draw("bit")} if self.dual_dirac_jitter else {}
        return draws | ({"u": Draw("uniform", once=True)} if self.sinusoidal_jitter else {})

    def timing(self, inputs: Wires) -> Timing:
        x = inputs["x"]
        if x.pulse and x.pulse.samples != self.samples_per_symbol * x.pulse.slots:
            raise ValueError(
                f"samples_per_symbol={self.samples_per_symbol}, but its input has {x.pulse.samples}. Make them the same"
            )
        aperture = self._aperture(x)
        return Timing(delay=aperture.delay - x.delay // self.samples_per_symbol, history={"x": aperture.history})

    def describe(self, output: Wire, inputs: Wires) -> Wire:
        if (pulse := inputs["x"].pulse) is None:
            return output
        shape, origin = symbol_spaced(pulse.shape, self.instant(pulse), self.samples_per_symbol)
        return replace(output, pulse=replace(pulse, shape=shape, samples=pulse.slots, origin=origin))

    def start(self, run: Run, u: Array | None = None) -> State:
        if u is None:
            return {}
        self._word(run)
        return {"turn": ((u[0] - 0.5) * (_TURN - 2**12)).astype(np.int64)}

    def step(self, run: Run, x: Array, **draws: Array) -> Array | tuple[Array, ...]:
        sample(x, self.samples_per_symbol, self._instants(run, **draws), WEIGHTS, run.out["y"])
        return run.out["y"]

    def instant(self, pulse: Pulse) -> float:
        """The time in the pulse at which it samples, jitter apart."""
        return self._lock(pulse) + self.phase * self.samples_per_symbol

    def _lock(self, pulse: Pulse) -> float:
        """The time in the pulse from which `phase` counts."""
        return peak_time(pulse.shape, pulses.strongest(pulse.shape))

    @property
    def _swing(self) -> float:
        """Symbols by which the block may look to either side."""
        return _DEVIATIONS * self.random_jitter + (self.dual_dirac_jitter + self.sinusoidal_jitter) / 2

    def _aperture(self, x: Wire) -> _Aperture:
        stride = self.samples_per_symbol
        instant = x.delay + (self.instant(x.pulse) - x.pulse.origin if x.pulse else self.phase * stride)
        first = math.floor(instant - self._swing * stride - 1e-6) + 1 - REACH
        delay = max(0, (math.floor(instant + self._swing * stride + 1e-6) + REACH) // stride)
        history = max(0, delay * stride - first)
        return _Aperture(delay, history, history + instant - delay * stride)

    def _instants(self, run: Run, z: Array | None = None, late: Array | None = None) -> Array:
        """With their jitter, in samples from the start of each firing's history."""
        if "centre" not in run.cache:
            run.cache["centre"] = self._aperture(run.inputs["x"]).centre
        stride, instants = self.samples_per_symbol, np.full(run.out["y"].shape, run.cache["centre"])
        if z is not None:
            _add_bounded(z, stride * self.random_jitter, instants)
        if late is not None:
            instants += stride * self.dual_dirac_jitter * (late - 0.5)
        if self.sinusoidal_jitter:
            turns = run.state["turn"] + self._word(run) * np.arange(len(instants) + 1)[:, None]
            run.state["turn"] = turns[-1]
            instants += stride * self.sinusoidal_jitter / 2 * np.sin(turns[:-1] * (2 * math.pi / _TURN))
        return instants

    def _word(self, run: Run) -> int:
        """The sinusoid's phase is a 64-bit integer that overflows once a turn, so it is exact at any time."""
        cycles = self.jitter_frequency * run.dt * self.samples_per_symbol
        if cycles >= 0.5:
            limit = 0.5 * self.jitter_frequency / cycles
            raise ValueError(f"jitter_frequency={self.jitter_frequency:g} Hz would alias. Keep it under {limit:g} Hz")
        return round(cycles * _TURN)


@kernel
def _add_bounded(z: Array, scale: float, instants: Array) -> None:
    """No draw, not even one that is not a number, takes an instant out of the aperture."""
    for symbol in range(len(z)):
        for lane in range(z.shape[1]):
            draw = z[symbol, lane]
            instants[symbol, lane] += scale * (min(draw, _DEVIATIONS) if draw > -_DEVIATIONS else -_DEVIATIONS)


class SlicerOffset(Block):
    """y = x − level. Before a slicer, it raises all its thresholds by `level`."""

    level: Level = Field(default=0.0, ge=-1e30, le=1e30, description="in the input's unit")

    def ports(self) -> Ports:
        return Ports({"x": Port("real")}, {"y": Port("real")})

    def describe(self, output: Wire, inputs: Wires) -> Wire:
        return replace(output, pulse=inputs["x"].pulse)

    def step(self, run: Run, x: Array) -> Array:
        return np.subtract(x, self.level, out=run.out["y"])
