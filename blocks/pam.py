"""Pulse amplitude modulation: its levels, its slicer, and a DFE with fixed taps."""

import math
from dataclasses import replace
from typing import Annotated

import numpy as np
from pydantic import AfterValidator, Field

from tailwave.blocks.data.samples import Samples, as_array
from tailwave.blocks.data.spacing import check_spacing
from tailwave.blocks.gray import read_gray, write_gray
from tailwave.blocks.levels import Expected, is_time_to_measure
from tailwave.engine.common import limits
from tailwave.engine.common.kernel import Array, inlined, kernel, wide_vectors
from tailwave.engine.contract.block import Block, Decision, Run, State
from tailwave.engine.contract.signals import Port, Ports, Pulse, Timing, Wire, Wires

_MOST_TAPS = 1024


def _whole_bits(levels: int) -> int:
    if levels & (levels - 1):
        raise ValueError(f"a symbol must hold whole bits. The nearest that does is {2 ** round(math.log2(levels))}")
    return levels


Levels = Annotated[int, Field(ge=2, le=16), AfterValidator(_whole_bits)]


class _Pam(Block):
    levels: Levels = Field(default=4, description="M: 2, 4, 8 or 16")
    spacing: float = Field(default=2.0, ge=1e-30, le=1e30, description="from one level to the next")

    @property
    def _width(self) -> int:
        return self.levels.bit_length() - 1


class PamModulator(_Pam):
    """Gray-coded PAM, with one sample a symbol, on the levels ±1, ±3 … ±(M − 1) times spacing / 2.

    From the lowest up, PAM4's levels stand for 00, 01, 11 and 10.
    """

    def ports(self) -> Ports:
        return Ports({"bits": Port("bit", self._width)}, {"y": Port("real")})

    def describe(self, output: Wire, inputs: Wires) -> Wire:
        rms = self.spacing * math.sqrt((self.levels**2 - 1) / 12)
        return replace(output, pulse=Pulse(np.full(1, rms), 1, self._width))

    def step(self, run: Run, bits: Array) -> Array:
        _modulate(bits, self._width, self.spacing, run.out["y"])
        return run.out["y"]


class PamSlicer(_Pam, Decision):
    """The bits of the nearest of a PamModulator's levels. Its `spacing` is that of the levels as they arrive."""

    def ports(self) -> Ports:
        return Ports({"x": Port("real")}, {"bits": Port("bit", self._width)})

    def scores(self, run: Run, x: Array) -> Array:
        points = self._expected.points[:, None]
        scores: Array = points * x[:, None] - points**2 / 2
        return scores

    def start(self, run: Run) -> State:
        if self.levels > 2:
            self._expected.compare_with_pulse(run)
        return {}

    def step(self, run: Run, x: Array) -> Array:
        _slice(x, self._width, self.spacing, run.out["bits"])
        if self.levels > 2 and is_time_to_measure(run, x):
            self._expected.compare_with_samples(run, x)
        return run.out["bits"]

    @property
    def _expected(self) -> Expected:
        """In the order of their labels."""
        numbers = np.arange(self.levels)
        points = self.spacing * (np.argsort(numbers ^ numbers >> 1) - (self.levels - 1) / 2)
        return Expected(points, "spacing", self.spacing)


class FixedDfe(_Pam):
    """A decision-feedback equalizer with fixed taps: y[t] = x[t] − Σ taps[k] · d[t − 1 − k].

    d[t] is the PAM level nearest to y[t], and 0 at first, so a wrong decision can cause more. Follow it with a
    PamSlicer of the same levels and spacing, which makes the same decisions.
    """

    taps: Samples = Field(default=(0.5,), description="the postcursors over the main cursor: a list, or a data file")
    memory: int | None = Field(
        default=None,
        ge=1,
        le=limits.MEMORY_SAMPLES,
        description="symbols that a burst of errors can last; by default 10 for each level and each further tap",
    )

    def ports(self) -> Ports:
        return Ports({"x": Port("real")}, {"y": Port("real")})

    def timing(self, inputs: Wires) -> Timing:
        check_spacing("taps", self.taps, inputs["x"].interval, "Give postcursors that are a symbol apart")
        if np.iscomplexobj(self._taps):
            raise ValueError("`taps` is complex, but PAM is real. Give real taps")
        if (count := len(self._taps)) > _MOST_TAPS:
            raise ValueError(f"{count:,} taps are past the limit of {_MOST_TAPS:,}. Drop the last ones")
        # At worst a burst goes on until it meets an outer level from the wrong side: one symbol in M ends it.
        return Timing(memory=count and max(count, self.memory or 10 * (self.levels + count - 1)))

    def start(self, run: Run) -> State:
        return {"decided": np.zeros((len(self._taps), run.lanes))} if len(self._taps) else {}

    def step(self, run: Run, x: Array) -> Array:
        if not run.state:
            return x
        if "taps" not in run.cache:
            run.cache["taps"] = self._taps
        _feed_back(x, run.cache["taps"], self.levels, self.spacing, run.state["decided"], run.out["y"])
        return run.out["y"]

    @property
    def _taps(self) -> Array:
        """Without the zeros at the end, which would only lengthen the link's memory."""
        return np.trim_zeros(as_array(self.taps), "b").copy()


@inlined
def _nearest(x: float, levels: int, density: float) -> float:
    """The number of the nearest level, from 0. `density` is 1 / spacing."""
    number = np.floor(x * density) + levels // 2
    return float(min(number, levels - 1.0) if number > 0 else 0.0)


@kernel
def _modulate(bits: Array, width: int, spacing: float, out: Array) -> None:
    wide_vectors()
    numbers, middle = np.empty(out.shape[1], np.uint8), ((1 << width) - 1) / 2
    for symbol in range(len(out)):
        read_gray(bits, symbol, width, numbers)
        row = out[symbol]
        for lane in range(len(numbers)):
            row[lane] = spacing * (numbers[lane] - middle)


@kernel
def _slice(x: Array, width: int, spacing: float, bits: Array) -> None:
    wide_vectors()
    numbers, density = np.empty(x.shape[1], np.uint8), 1 / spacing
    for symbol in range(len(x)):
        row = x[symbol]
        for lane in range(len(numbers)):
            numbers[lane] = np.int32(_nearest(row[lane], 1 << width, density))
        write_gray(numbers, symbol, width, bits)


@kernel
def _feed_back(x: Array, taps: Array, levels: int, spacing: float, decided: Array, out: Array) -> None:
    """`decided` holds the past levels, the newest first."""
    wide_vectors()
    lanes, density, middle = x.shape[1], 1 / spacing, (levels - 1) / 2
    newest, first = decided[0], taps[0]
    for symbol in range(len(x)):
        sample, y = x[symbol], out[symbol]
        for lane in range(lanes):
            y[lane] = sample[lane] - first * newest[lane]
        for age in range(len(taps) - 1, 0, -1):
            tap, older, newer = taps[age], decided[age], decided[age - 1]
            for lane in range(lanes):
                y[lane] -= tap * older[lane]
                older[lane] = newer[lane]
        for lane in range(lanes):
            newest[lane] = spacing * (_nearest(y[lane], levels, density) - middle)
