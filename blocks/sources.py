"""Where bits and waveforms come from."""

import math
from functools import cache
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import BeforeValidator, Field

from tailwave.blocks.data.samples import Number, Samples, as_array
from tailwave.blocks.data.spacing import file_interval, other_spacing
from tailwave.engine.common import limits
from tailwave.engine.common.kernel import Array, inlined, kernel
from tailwave.engine.contract.block import Block, Run, State
from tailwave.engine.contract.signals import Draw, Port, Ports, Timing, Wires
from tailwave.engine.contract.units import BitsPerSecond, Hertz

#: The middle term of each order's polynomial xⁿ + xᵏ + 1.
_PRBS_TAPS = {7: 6, 9: 5, 11: 9, 15: 14, 23: 18, 31: 28}


class _Bits(Block):
    rate: BitsPerSecond | None = Field(
        default=None, ge=1e-9, le=1e18, description="sets the time axis of the whole link"
    )

    def ports(self) -> Ports:
        return Ports({}, {"bits": Port("bit")})

    def clock(self) -> float | None:
        return self.rate and 1 / self.rate


class BitSource(_Bits):
    """Independent bits, 0 and 1 equally likely."""

    def draws(self, inputs: Wires) -> dict[str, Draw]:
        return {"bits": Draw("bit")}

    def step(self, run: Run, bits: Array) -> Array:
        return bits


class PrbsSource(_Bits):
    """A maximal-length sequence, b[t] = b[t − n] xor b[t − k], from a register of ones.

    (n, k) is (7, 6), (9, 5), (11, 9), (15, 14), (23, 18) or (31, 28). Error rates are averaged over the
    whole period.
    """

    order: Annotated[Literal[7, 9, 11, 15, 23, 31], BeforeValidator(lambda order: int(str(order)))] = Field(
        default=15, description="n: the period is 2ⁿ − 1"
    )

    def timing(self, inputs: Wires) -> Timing:
        return Timing(periodic=True, period=2**self.order - 1)

    def start(self, run: Run) -> State:
        period = 2**self.order - 1
        steps = run.epoch % period * run.outputs["bits"].rate % period
        return {"register": _jump(steps, _jump_tables(self.order))}

    def step(self, run: Run) -> Array:
        _shift(run.state["register"], self.order, _PRBS_TAPS[self.order], run.out["bits"])
        return run.out["bits"]


def _read_pattern(pattern: Any) -> Any:
    if isinstance(pattern, list | tuple | np.ndarray):
        pattern = "".join(str(bit) for bit in pattern)
    if not isinstance(pattern, str) or set(pattern.replace(" ", "")) - {"0", "1"} or not pattern.strip():
        raise ValueError('write the bits as text, like "0110"')
    return pattern.replace(" ", "")


class PatternSource(_Bits):
    """The given bits, over and over. Error rates are averaged over the whole pattern."""

    pattern: Annotated[str, BeforeValidator(_read_pattern)] = Field(
        default="01", max_length=limits.MEMORY_SAMPLES, description="zeros and ones"
    )

    def timing(self, inputs: Wires) -> Timing:
        return Timing(periodic=True, period=len(self.pattern))

    def start(self, run: Run) -> State:
        return _take_up(run, "bits", len(self.pattern))

    def step(self, run: Run) -> Array:
        return _play(np.frombuffer(self.pattern.encode(), np.uint8) & 1, run.state["position"], run.out["bits"])


class WaveformSource(Block):
    """The given real or complex samples, over and over."""

    samples: Samples = Field(default=(1.0,), description="a list, or a data file")
    rate: Hertz | None = Field(
        default=None, ge=1e-9, le=1e18, description="samples a second; by default the file's, or the link's"
    )
    unit: str = Field(default="", max_length=20, description="of the samples")

    def ports(self) -> Ports:
        kind: Literal["complex", "real"] = "complex" if np.iscomplexobj(as_array(self.samples)) else "real"
        return Ports({}, {"y": Port(kind, unit=self.unit)})

    def clock(self) -> float | None:
        return 1 / self.rate if self.rate else file_interval(self.samples)

    def timing(self, inputs: Wires) -> Timing:
        return Timing(periodic=True, period=len(as_array(self.samples)))

    def start(self, run: Run) -> State:
        # A rate is given in order to outrank the file's, so this is no refusal.
        if doubt := other_spacing("samples", self.samples, run.outputs["y"].interval, "Leave rate out"):
            run.warnings.add(doubt)
        return _take_up(run, "y", len(as_array(self.samples)))

    def step(self, run: Run) -> Array:
        return _play(as_array(self.samples), run.state["position"], run.out["y"])


class _Endless(Block):
    rate: Hertz | None = Field(default=None, ge=1e-9, le=1e18, description="samples a second; by default the link's")
    unit: str = Field(default="", max_length=20, description="of the samples")

    def clock(self) -> float | None:
        return self.rate and 1 / self.rate


class Constant(_Endless):
    """y = value, at whatever rate it is read: an offset, a threshold or an unmodulated carrier."""

    value: Number = Field(default=1.0, description="real or complex")

    def ports(self) -> Ports:
        return Ports({}, {"y": Port("complex" if self.value.imag else "real", unit=self.unit)})

    def step(self, run: Run) -> Array:
        run.out["y"].fill(self.value)
        return run.out["y"]


class NoiseSource(_Endless):
    """White Gaussian noise of mean 0, at whatever rate it is read.

    Filter it for coloured noise, or use it as a phase or timing error. To add white noise to a signal, use
    GaussianNoise.
    """

    variance: float = Field(default=1.0, ge=0, le=1e60, description="E|y|², both parts together")
    kind: Literal["real", "complex"] = Field(
        default="real", description="complex noise has half the variance in each part"
    )

    def ports(self) -> Ports:
        return Ports({}, {"y": Port(self.kind, unit=self.unit)})

    def draws(self, inputs: Wires) -> dict[str, Draw]:
        return {"z": Draw(count=2 if self.kind == "complex" else 1)}

    def step(self, run: Run, z: Array) -> Array:
        y = run.out["y"]
        if self.kind == "real":
            return np.multiply(z, math.sqrt(self.variance), out=y)
        np.multiply(z[0::2], math.sqrt(self.variance / 2), out=y.real)
        np.multiply(z[1::2], math.sqrt(self.variance / 2), out=y.imag)
        return y


def _take_up(run: Run, port: str, period: int) -> State:
    return {"position": run.epoch % period * run.outputs[port].rate % period}


@kernel
def _play(samples: Array, position: Array, out: Array) -> Array:
    for row in range(len(out)):
        for lane in range(len(position)):
            out[row, lane] = samples[position[lane]]
            position[lane] = position[lane] + 1 if position[lane] + 1 < len(samples) else 0
    return out


@cache
def _jump_tables(order: int) -> Array:
    """Row i holds what 2ⁱ steps make of each bit of the register. The recursion is linear over GF(2)."""
    tables = np.empty((order, order), np.int64)
    tables[0] = 1 << np.arange(order)
    _shift(tables[0], order, _PRBS_TAPS[order], np.empty((1, order), np.uint8))
    for level in range(1, order):
        bits = tables[level - 1, :, None] >> np.arange(order) & 1
        tables[level] = np.bitwise_xor.reduce(bits * tables[level - 1], axis=1)
    return tables


@inlined
def _apply(table: Array, register: int) -> int:
    result = 0
    for bit in range(len(table)):
        result ^= table[bit] * (register >> bit & 1)
    return result


@kernel
def _jump(steps: Array, tables: Array) -> Array:
    registers = np.full(len(steps), (1 << len(tables)) - 1)
    for lane in range(len(steps)):
        for level in range(len(tables)):
            if steps[lane] >> level & 1:
                registers[lane] = _apply(tables[level], registers[lane])
    return registers


@kernel
def _shift(registers: Array, order: int, tap: int, out: Array) -> None:
    for row in range(len(out)):
        for lane in range(len(registers)):
            bit = (registers[lane] >> (order - 1) ^ registers[lane] >> (tap - 1)) & 1
            registers[lane] = (registers[lane] << 1 | bit) & ((1 << order) - 1)
            out[row, lane] = bit
