"""Clock recovery."""

import math
from dataclasses import replace
from typing import Literal

import numpy as np
from pydantic import Field

from tailwave.blocks.wireline.interpolation import WEIGHTS, interpolate, value_at
from tailwave.blocks.wireline.sampler import Sampler, UnitIntervals
from tailwave.engine.common.kernel import Array, kernel
from tailwave.engine.contract.block import Run, State
from tailwave.engine.contract.signals import Port, Ports, Pulse, Timing, Wires

#: The loop is steady after as many symbols as would move it so many unit intervals at its full speed.
_SETTLING = 8


class ClockRecovery(Sampler):
    """A Sampler whose clock follows the signal, by a first-order loop that moves it by gain · e each symbol.

    With s the sign of a sample x, a bang-bang detector gives e = ±1 at each change of s, by the sign of one more
    sample half a symbol earlier. It locks where the pulse response is equal half a symbol to either side.
    A Mueller-Müller detector gives e = (x[t] s[t − 1] − x[t − 1] s[t]) / A, with A the main cursor's root mean
    square. It locks near where the first precursor and postcursor are equal. Both need only signs, and so serve
    any PAM. Mueller and Müller, IEEE Trans. Commun. 24(5), 1976.

    The loop starts in lock, and cannot slip: it stays within half a symbol, plus the sinusoid's peak. The output
    `clock` is how far it has moved. `phase` moves the sample that is given out, and not those that the loop sees.
    """

    phase: UnitIntervals = Field(default=0.0, ge=-4, le=4, description="later than the recovered clock")
    detector: Literal["bang-bang", "mueller-muller"] = "bang-bang"
    gain: UnitIntervals = Field(default=1 / 256, ge=1e-6, le=0.25, description="the clock's move for e = 1")

    def ports(self) -> Ports:
        ports = super().ports()
        return Ports(ports.inputs, {**ports.outputs, "clock": Port("real", unit="UI")})

    def timing(self, inputs: Wires) -> Timing:
        return replace(super().timing(inputs), settling=math.ceil(_SETTLING / self.gain))

    def start(self, run: Run, u: Array | None = None) -> State:
        return super().start(run, u) | {"clock": np.zeros(run.lanes), "last": np.zeros(run.lanes)}

    def step(self, run: Run, x: Array, **draws: Array) -> tuple[Array, ...]:
        if "scale" not in run.cache:
            pulse = run.inputs["x"].linear_pulse
            main = float(np.abs(pulse.shape).max()) if pulse else 1.0
            run.cache["scale"] = 0.0 if self.detector == "bang-bang" else 1 / (main or 1)
        loop = (self.phase, self.gain, self._range, run.cache["scale"])
        instants, y, clock = self._instants(run, **draws), run.out["y"], run.out["clock"]
        _track(x, self.samples_per_symbol, instants, WEIGHTS, loop, run.state["clock"], run.state["last"], y, clock)
        return y, clock

    def _lock(self, pulse: Pulse) -> float:
        stride = self.samples_per_symbol
        times = super()._lock(pulse) + stride * np.linspace(-0.5, 0.5, 257)
        apart = stride / 2 if self.detector == "bang-bang" else stride
        imbalance = np.abs(interpolate(pulse.shape, times + apart) - interpolate(pulse.shape, times - apart))
        return float(times[(imbalance + 1e-6 * imbalance.max() * np.abs(times - times[128])).argmin()])

    @property
    def _range(self) -> float:
        return 0.5 + self.sinusoidal_jitter / 2

    @property
    def _swing(self) -> float:
        return super()._swing + self._range + abs(self.phase) + 0.5


@kernel
def _track(
    x: Array,
    stride: int,
    instants: Array,
    weights: Array,
    loop: tuple[float, float, float, float],
    clock: Array,
    last: Array,
    y: Array,
    trace: Array,
) -> None:
    """`scale` is 1 / A, or 0 for a bang-bang detector."""
    phase, gain, limit, scale = loop
    for symbol in range(len(y)):
        row = symbol * stride
        for lane in range(len(clock)):
            trace[symbol, lane] = clock[lane]
            instant = instants[symbol, lane] + stride * clock[lane]
            y[symbol, lane] = now = value_at(x, row, instant, lane, weights)
            if phase:
                instant -= stride * phase
                now = value_at(x, row, instant, lane, weights)
            sign, last_sign = np.sign(now), np.sign(last[lane])
            if scale:
                error = scale * (now * last_sign - last[lane] * sign)
            else:
                error = np.sign(value_at(x, row, instant - stride / 2, lane, weights)) * (last_sign - sign) / 2
            moved = clock[lane] + gain * error
            clock[lane] = min(moved, limit) if moved > -limit else -limit  # in range even if it is not a number
            last[lane] = now
