"""Interleavers, which part the errors of a burst, and their inverses. They move samples of any kind."""

from dataclasses import replace
from typing import ClassVar, Self

from pydantic import Field, model_validator

from tailwave.engine.common import limits
from tailwave.engine.common.kernel import Array
from tailwave.engine.contract.block import Block, Run
from tailwave.engine.contract.signals import Port, Ports, Timing, Wire, Wires


class _Interleaver(Block):
    _inverse: ClassVar[bool] = False

    symbol_size: int = Field(
        default=1, ge=1, le=limits.FRAME_SAMPLES, description="bits or samples that stay together as a symbol"
    )

    @property
    def _symbols(self) -> int:
        """A firing."""
        raise NotImplementedError

    def ports(self) -> Ports:
        port = Port("any", self._symbols * self.symbol_size)
        return Ports({"x": port}, {"y": port})

    def describe(self, output: Wire, inputs: Wires) -> Wire:
        pulse, output = inputs["x"].pulse, replace(output, noise=inputs["x"].noise)
        if pulse and not pulse.origin and len(pulse.shape) <= pulse.samples and self.symbol_size % pulse.samples == 0:
            return replace(output, pulse=pulse)  # pulses that do not overlap are moved whole
        return output

    def _require(self, samples: int, what: str, field: str, limit: int) -> None:
        """Refuse so many samples, which are proportional to a field."""
        if samples > limit:
            value = getattr(self, field)
            most = limit * value // samples
            remedy = f"The nearest that fits is {field}={most}" if most else "Make the interleaver smaller"
            raise ValueError(f"{field}={value} makes {what} of {samples:,} samples, past {limit:,}. {remedy}")


class _Matrix(_Interleaver):
    depth: int = Field(default=4, ge=1, le=limits.FRAME_SAMPLES, description="rows: the words that are interleaved")
    length: int = Field(default=255, ge=1, le=limits.FRAME_SAMPLES, description="columns: symbols a word")

    @model_validator(mode="after")
    def _fits(self) -> Self:
        self._require(self._symbols * self.symbol_size, "a frame", "depth", limits.FRAME_SAMPLES)
        return self

    @property
    def _symbols(self) -> int:
        return self.depth * self.length

    def step(self, run: Run, x: Array) -> Array:
        rows, columns = (self.length, self.depth) if self._inverse else (self.depth, self.length)
        symbol = self.symbol_size * run.lanes
        run.out["y"].reshape(-1, columns, rows, symbol)[:] = x.reshape(-1, rows, columns, symbol).swapaxes(1, 2)
        return run.out["y"]


class BlockInterleaver(_Matrix):
    """Takes `depth` words of `length` symbols, and sends the first symbol of each, then the second, and so on."""


class BlockDeinterleaver(_Matrix):
    """Undoes a BlockInterleaver with the same parameters."""

    _inverse = True


class _Commutator(_Interleaver):
    branches: int = Field(default=12, ge=1, le=1024, description="B")
    increment: int = Field(
        default=17, ge=1, le=limits.MEMORY_SAMPLES, description="M, symbols that a branch holds more than the last"
    )

    @model_validator(mode="after")
    def _fits(self) -> Self:
        self._require(self._latency, "a delay", "increment", limits.MEMORY_SAMPLES)
        return self

    @property
    def _symbols(self) -> int:
        return self.branches

    @property
    def _latency(self) -> int:
        """Samples by which the longest branch delays, and so does the pair."""
        return (self.branches - 1) * self.increment * self.branches * self.symbol_size

    def timing(self, inputs: Wires) -> Timing:
        return Timing(delay=self._latency if self._inverse else 0, history={"x": self._latency})

    def step(self, run: Run, x: Array) -> Array:
        source, turns = (part.reshape(-1, self.branches, self.symbol_size * run.lanes) for part in (x, run.out["y"]))
        for branch in range(self.branches):
            start = self.increment * (branch if self._inverse else self.branches - 1 - branch)
            turns[:, branch] = source[start : start + len(turns), branch]
        return run.out["y"]


class ConvolutionalInterleaver(_Commutator):
    """Deals the symbols in turn to B branches, of which number i, from 0, delays by i · M turns. All begin with zeros.

    With symbol_size=8 on bits, the defaults are DVB's.
    """


class ConvolutionalDeinterleaver(_Commutator):
    """Undoes a ConvolutionalInterleaver. The pair delays by (B − 1) · M · B symbols, which later blocks allow for."""

    _inverse = True
