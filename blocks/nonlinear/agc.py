"""Automatic gain control."""

import math

import numpy as np
from pydantic import Field

from tailwave.engine.common.kernel import Array, kernel, wide_vectors
from tailwave.engine.contract.block import Block, Run, State
from tailwave.engine.contract.signals import Port, Ports
from tailwave.engine.contract.units import Decibels


class AutomaticGainControl(Block):
    """An AGC: y = g · x, with g = amplitude / √p, where p is a running mean of the input's power, noise included.

    p[t] = Σ λᵏ |x[t − k]|² / Σ λᵏ, over the samples from the reset up to t, with λ = exp(−1 / time_constant).
    The control is fed forward, so it settles alike at any input level, and needs no first guess of it.
    The `gain` output is g. Meyr and Ascheid, Synchronization in Digital Communications, vol. 1, 1990.
    """

    amplitude: float = Field(default=1.0, gt=0, le=1e30, description="the root mean square of the output")
    time_constant: float = Field(default=100.0, gt=0, le=1e9, description="in samples")
    max_gain_db: Decibels = Field(default=300.0, ge=-300, le=600, description="the limit of 20 log₁₀ g")

    def ports(self) -> Ports:
        return Ports(outputs={"y": Port(unit=""), "gain": Port("real", unit="")})

    def start(self, run: Run) -> State:
        return {"energy": np.zeros(run.lanes), "weight": np.zeros(run.lanes)}

    def step(self, run: Run, x: Array) -> tuple[Array, Array]:
        y, gain = run.out["y"], run.out["gain"]
        rule = math.exp(-1 / self.time_constant), self.amplitude, 10 ** (self.max_gain_db / 20)
        _level(x, rule, run.state["energy"], run.state["weight"], y, gain)
        return y, gain


@kernel
def _level(x: Array, rule: tuple[float, float, float], energy: Array, weight: Array, y: Array, gain: Array) -> None:
    wide_vectors()
    keep, amplitude, most = rule
    for row in range(len(x)):
        for lane in range(len(energy)):
            sample = x[row, lane]
            energy[lane] = keep * energy[lane] + (1 - keep) * (sample.real**2 + sample.imag**2)
            weight[lane] = keep * weight[lane] + (1 - keep)
            gain[row, lane] = min(amplitude * math.sqrt(weight[lane] / energy[lane]), most)
            y[row, lane] = gain[row, lane] * sample
