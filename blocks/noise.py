"""Additive white Gaussian noise."""

import math
from dataclasses import replace
from typing import Literal, Self

from pydantic import Field, model_validator

from tailwave.engine.common.kernel import Array, kernel, wide_vectors
from tailwave.engine.contract.block import Block, Run
from tailwave.engine.contract.signals import Draw, Port, Ports, Wire, Wires
from tailwave.engine.contract.units import AmperesPerRootHertz, Decibels

_LEVELS = ("variance", "snr_db", "esn0_db", "ebn0_db")


class GaussianNoise(Block):
    """y = x + n, with n white and Gaussian (AWGN). Give exactly one of its four levels.

    N0 is the variance of complex noise, and twice that of real noise. Es and Eb are sums over a symbol's
    samples, which the engine follows from the modulator through linear blocks, so they hold at any
    oversampling. SNR is the signal's mean power a sample over the variance.
    """

    variance: float | None = Field(default=None, ge=0, le=1e60, description="E|n|², both parts together")
    snr_db: Decibels | None = Field(
        default=None, ge=-300, le=300, description="the signal's mean power over the variance"
    )
    esn0_db: Decibels | None = Field(default=None, ge=-300, le=300, description="Es/N0, with the energy of a symbol")
    ebn0_db: Decibels | None = Field(
        default=None, ge=-300, le=300, description="Eb/N0, with the energy of a message bit"
    )
    kind: Literal["real", "complex"] = Field(default="real", description="of the noise, and so of the output")

    @model_validator(mode="after")
    def _one_level(self) -> Self:
        given = [name for name in _LEVELS if getattr(self, name) is not None]
        if len(given) != 1:
            surplus = f", not {' and '.join(given)}. Set the rest to none" if given else ""
            raise ValueError(f"give one of {', '.join(_LEVELS)}{surplus}")
        return self

    def ports(self) -> Ports:
        return Ports(outputs={"y": Port(self.kind)})

    def draws(self, inputs: Wires) -> dict[str, Draw]:
        """Complex noise takes two rows a sample: its real part, then its imaginary part."""
        return {"z": Draw(count=2 if self.kind == "complex" else 1)}

    def describe(self, output: Wire, inputs: Wires) -> Wire:
        if inputs["x"].kind == "complex" and self.kind == "real":
            raise ValueError('its input is complex, but kind="real". Set kind="complex"')
        x = inputs["x"]
        added = self.deviation(x) ** 2
        return replace(output, pulse=x.pulse, noise=None if x.noise is None else x.noise + added)

    def deviation(self, x: Wire) -> float:
        """The standard deviation of the noise's real part, and of its imaginary part if it has one."""
        parts = 2 if self.kind == "complex" else 1
        if self.variance is not None:
            return math.sqrt(self.variance / parts)
        if x.pulse is None or x.pulse.distorted_by:
            cause = f"after block {x.pulse.distorted_by!r}" if x.pulse else "here"
            raise ValueError(f"the signal's energy is not known {cause}. Give `variance`")
        if self.snr_db is not None:
            return math.sqrt(x.pulse.energy / x.pulse.samples / 10 ** (self.snr_db / 10) / parts)
        if self.esn0_db is not None:
            return math.sqrt(x.pulse.energy / 10 ** (self.esn0_db / 10) / 2)
        assert self.ebn0_db is not None
        return math.sqrt(x.pulse.energy / (x.pulse.bits * x.code_rate) / 10 ** (self.ebn0_db / 10) / 2)

    def step(self, run: Run, x: Array, z: Array) -> Array:
        if "deviation" not in run.cache:
            run.cache["deviation"] = self.deviation(run.inputs["x"])
        add = _add_complex if self.kind == "complex" else _add_real
        add(x, z, run.cache["deviation"], run.out["y"])
        return run.out["y"]


class ThermalNoise(Block):
    """White noise current of one-sided density i: each sample has the variance i² / (2 dt)."""

    density: AmperesPerRootHertz = Field(default=0.0, ge=0, le=1e3, description="i; √(4kT/R) for a resistor")

    def ports(self) -> Ports:
        return Ports({"x": Port("real", unit="A")}, {"y": Port("real")})

    def draws(self, inputs: Wires) -> dict[str, Draw]:
        return {"z": Draw()} if self.density and inputs["x"].dt else {}

    def describe(self, output: Wire, inputs: Wires) -> Wire:
        return replace(output, pulse=inputs["x"].pulse)

    def step(self, run: Run, x: Array, z: Array | None = None) -> Array:
        if z is None:
            return x
        _add_real(x, z, self.density / math.sqrt(2 * run.dt), run.out["y"])
        return run.out["y"]


@kernel
def _add_real(x: Array, z: Array, deviation: float, out: Array) -> None:
    wide_vectors()
    signal, noise, total = x.ravel(), z.ravel(), out.ravel()
    for index in range(len(total)):
        total[index] = signal[index] + deviation * noise[index]


@kernel
def _add_complex(x: Array, z: Array, deviation: float, out: Array) -> None:
    wide_vectors()
    for row in range(len(out)):
        signal, real, imaginary, total = x[row], z[2 * row], z[2 * row + 1], out[row]
        for lane in range(len(total)):
            total[lane] = complex(
                signal[lane].real + deviation * real[lane], signal[lane].imag + deviation * imaginary[lane]
            )
