"""What an imperfect oscillator does to the carrier."""

import math
from dataclasses import replace
from fractions import Fraction

import numpy as np
from pydantic import Field

from tailwave.blocks.nonlinear.loop import accumulate
from tailwave.blocks.nonlinear.phasor import rotate
from tailwave.engine.common.kernel import Array
from tailwave.engine.contract.block import Block, Run, State
from tailwave.engine.contract.signals import Draw, Port, Ports, Timing, Wire, Wires
from tailwave.engine.contract.units import Decibels, Hertz, Radians

_TURN = 2**64
_LONGEST_PERIOD = 2**34


class _Oscillator(Block):
    def ports(self) -> Ports:
        return Ports(outputs={"y": Port("complex"), "phase": Port("real", unit="rad")})

    def describe(self, output: Wire, inputs: Wires) -> Wire:
        self._increment(inputs["x"].dt)
        return replace(output, pulse=inputs["x"].pulse)

    def _increment(self, dt: float) -> float:
        """Radians a sample."""
        raise NotImplementedError


class PhaseNoise(_Oscillator):
    """y = x · exp(jθ), where θ is a Wiener process: its steps are normal, of variance 2π · linewidth · dt.

    The carrier's line is then Lorentzian. The output `phase` is θ, not wrapped.
    """

    linewidth: Hertz = Field(
        default=0.0, ge=0, le=1e18, description="full width at half power; of both ends' oscillators, summed"
    )
    initial: Radians | None = Field(
        default=None, ge=-1e3, le=1e3, description="θ at reset; by default uniform. 0 starts a carrier loop in lock"
    )

    def draws(self, inputs: Wires) -> dict[str, Draw]:
        return {"z": Draw()} | ({"u": Draw("uniform", once=True)} if self.initial is None else {})

    def start(self, run: Run, u: Array | None = None) -> State:
        return {"phase": np.full(run.lanes, self.initial) if u is None else 2 * math.pi * (u[0] - 0.5)}

    def step(self, run: Run, x: Array, z: Array) -> tuple[Array, Array]:
        y, phase = run.out["y"], run.out["phase"]
        accumulate(z, self._increment(run.dt), run.state["phase"], phase)
        rotate(x, phase, 1.0, y)
        return y, phase

    def _increment(self, dt: float) -> float:
        return math.sqrt(2 * math.pi * self.linewidth * dt)


class FrequencyOffset(_Oscillator):
    """y = x · exp(jθ), with θ = 2π · offset · t. The output `phase` is θ, wrapped to ±π.

    Error rates are averaged over t, so a carrier loop must acquire it from any phase.
    """

    offset: Hertz = Field(default=0.0, ge=-1e18, le=1e18, description="within half the sample rate")

    def timing(self, inputs: Wires) -> Timing:
        turns = Fraction(self.offset * inputs["x"].dt).limit_denominator(_LONGEST_PERIOD)
        return Timing(periodic=True, period=turns.denominator)

    def start(self, run: Run) -> State:
        return {"phase": run.epoch * run.inputs["x"].rate * self._word(run.dt)}

    def step(self, run: Run, x: Array) -> tuple[Array, Array]:
        y, phase = run.out["y"], run.out["phase"]
        words = run.state["phase"] + self._word(run.dt) * np.arange(len(x) + 1)[:, None]
        run.state["phase"] = words[-1]
        np.multiply(words[:-1], 2 * math.pi / _TURN, out=phase)
        rotate(x, phase, 1.0, y)
        return y, phase

    def _increment(self, dt: float) -> float:
        if abs(self.offset * dt) >= 0.5:
            raise ValueError(f"offset={self.offset:g} Hz would alias. Keep it within ±{0.5 / dt:g} Hz, or oversample")
        return 2 * math.pi * self.offset * dt

    def _word(self, dt: float) -> int:
        """The phase is a 64-bit integer that overflows once a turn, so it is exact at any time."""
        return round(self.offset * dt * _TURN)


class IqImbalance(Block):
    """y = Re x + j g (Im x · cos φ − Re x · sin φ): a mixer whose Q arm has the gain g and is φ out of square.

    That is μ x + ν x*, with μ = (1 + g exp(−jφ)) / 2 and ν = (1 − g exp(jφ)) / 2; the image rejection is |μ / ν|².
    An Eb/N0 or SNR set after this block refers to the signal before it.
    Valkama, Renfors and Koivunen, IEEE Trans. Signal Process. 49(10), 2001.
    """

    gain_db: Decibels = Field(default=0.0, ge=-100, le=100, description="20 log₁₀ g")
    phase: Radians = Field(default=0.0, ge=-math.pi / 2, le=math.pi / 2, description="φ")

    def ports(self) -> Ports:
        return Ports(outputs={"y": Port("complex")})

    def describe(self, output: Wire, inputs: Wires) -> Wire:
        return replace(output, pulse=inputs["x"].pulse)

    def step(self, run: Run, x: Array) -> Array:
        y, gain = run.out["y"], 10 ** (self.gain_db / 20)
        y.real = x.real
        y.imag = gain * math.cos(self.phase) * x.imag - gain * math.sin(self.phase) * x.real
        return y
