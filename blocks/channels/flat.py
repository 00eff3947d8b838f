"""Flat fading: the signal times a random gain."""

import math
from dataclasses import replace
from typing import Any, ClassVar, Literal

import numpy as np
from pydantic import Field

from tailwave.blocks.modulation import Oversampling
from tailwave.engine.common.kernel import Array, kernel, wide_vectors
from tailwave.engine.contract.block import Block, Run, State
from tailwave.engine.contract.signals import Draw, Port, Ports, Wire, Wires
from tailwave.engine.contract.units import Seconds


class _Fading(Block):
    """Draws one gain a firing. Its `gain` output keeps step with `y`, for a receiver that knows it."""

    _kind: ClassVar[Literal["real", "complex"]] = "real"

    hold: Oversampling = Field(default=1, description="samples for which a gain lasts, from a symbol's start")

    def ports(self) -> Ports:
        y = Port("complex" if self._kind == "complex" else "number", self.hold)
        return Ports({"x": Port(rate=self.hold)}, {"y": y, "gain": Port(self._kind, self.hold, unit="")})

    def describe(self, output: Wire, inputs: Wires) -> Wire:
        pulse = inputs["x"].pulse
        faded = pulse and replace(pulse, shape=pulse.shape * math.sqrt(self._power), fading=pulse.fading * self._power)
        return replace(output, pulse=faded, noise=0.0 if inputs["x"].noise == 0 else None)

    def step(self, run: Run, x: Array, **draws: Array) -> tuple[Array, ...]:
        gains = self._gains(run, **draws)
        _scale(x, gains, run.out["y"])
        if "gain" in run.wanted:
            run.out["gain"].reshape(len(gains), self.hold, run.lanes)[:] = gains[:, None]
        return tuple(run.out.values())

    def _gains(self, run: Run, *args: Any, **draws: Any) -> Array:
        raise NotImplementedError

    @property
    def _power(self) -> float:
        """E|gain|²."""
        return 1.0


class _SlowFading(_Fading):
    """A gain that is a function of some normals. Each is a Gauss-Markov process, stationary from the start."""

    _normals: ClassVar[tuple[str, ...]]

    correlation_time: Seconds = Field(
        default=0.0, ge=0, le=1e9, description="0 makes the gain independent from one hold to the next"
    )

    def draws(self, inputs: Wires) -> dict[str, Draw]:
        draws = dict.fromkeys(self._normals, Draw())
        if self.correlation_time and inputs["x"].dt:
            draws["initial"] = Draw(count=len(self._normals), once=True)
        return draws

    def start(self, run: Run, initial: Array | None = None) -> State:
        return {} if initial is None else dict(zip(self._normals, initial, strict=True))

    def _gains(self, run: Run, **draws: Array) -> Array:
        if self.correlation_time:
            decay = self.hold * run.dt / self.correlation_time
            keep, fresh = math.exp(-decay), math.sqrt(-math.expm1(-2 * decay))
            draws = {name: _correlate(z, keep, fresh, run.state[name]) for name, z in draws.items()}
        return self._law(**draws)

    def _law(self, *args: Any, **normals: Any) -> Array:
        raise NotImplementedError


class UniformFading(_Fading):
    """y = gain · x, with independent gains that are uniform in 1 ± spread / 2.

    The time-varying channel of Al-Qaq, Devetsikiotis and Townsend (NCSU TR-93/8, 1993).
    """

    spread: float = Field(default=0.6, ge=0, le=2, description="from the least gain to the greatest")

    def draws(self, inputs: Wires) -> dict[str, Draw]:
        return {"u": Draw("uniform")}

    def _gains(self, run: Run, u: Array) -> Array:
        return 1 + self.spread * (u - 0.5)

    @property
    def _power(self) -> float:
        return 1 + self.spread**2 / 12


@kernel
def _scale(x: Array, gains: Array, out: Array) -> None:
    wide_vectors()
    hold = len(x) // len(gains)
    for row in range(len(x)):
        signal, gain, faded = x[row], gains[row // hold], out[row]
        for lane in range(len(faded)):
            faded[lane] = gain[lane] * signal[lane]


@kernel
def _correlate(z: Array, keep: float, fresh: float, last: Array) -> Array:
    wide_vectors()
    path = np.empty(z.shape)
    for row in range(len(z)):
        for lane in range(len(last)):
            path[row, lane] = last[lane] = keep * last[lane] + fresh * z[row, lane]
    return path
