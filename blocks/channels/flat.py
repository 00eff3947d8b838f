"""Flat fading: the signal times a random gain."""

import math
from dataclasses import replace
from typing import Any, ClassVar, Literal

from pydantic import Field

from tailwave.blocks.modulation import Oversampling
from tailwave.engine.common.kernel import Array, kernel, wide_vectors
from tailwave.engine.contract.block import Block, Run
from tailwave.engine.contract.signals import Draw, Port, Ports, Wire, Wires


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
