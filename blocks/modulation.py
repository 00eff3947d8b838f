"""From bits to waveforms."""

from dataclasses import replace
from functools import cache
from typing import Annotated, Literal

import numpy as np
from pydantic import AfterValidator, Field

from tailwave.engine.common import limits
from tailwave.engine.common.kernel import Array, kernel, wide_vectors
from tailwave.engine.contract.block import Block, Run
from tailwave.engine.contract.signals import Port, Ports, Pulse, Wire, Wires


def _power_of_two(order: int) -> int:
    if order & (order - 1):
        raise ValueError(f"it should be a power of two, like {1 << order.bit_length()}")
    return order


Order = Annotated[int, Field(ge=2, le=4096), AfterValidator(_power_of_two)]
Oversampling = Annotated[int, Field(ge=1, le=limits.FRAME_SAMPLES)]
Modulation = Literal["bpsk", "qpsk", "8psk", "16qam", "64qam", "256qam", "1024qam"]

BITS_PER_SYMBOL = {"bpsk": 1, "qpsk": 2, "8psk": 3, "16qam": 4, "64qam": 6, "256qam": 8, "1024qam": 10}


class PpmEncoder(Block):
    """M-ary pulse position modulation: 1 in one slot of M and 0 in the rest.

    The slot's number, from 0, is the word's bits in natural binary, most significant first.
    """

    order: Order = Field(default=2, description="M, slots a word: a power of two")
    samples_per_slot: Oversampling = 1

    def ports(self) -> Ports:
        bits = self.order.bit_length() - 1
        return Ports({"bits": Port("bit", bits)}, {"y": Port("real", self.order * self.samples_per_slot)})

    def describe(self, output: Wire, inputs: Wires) -> Wire:
        samples, bits = self.order * self.samples_per_slot, self.order.bit_length() - 1
        return replace(output, pulse=Pulse(np.ones(self.samples_per_slot), samples, bits, slots=self.order))

    def step(self, run: Run, bits: Array) -> Array:
        _place_pulses(bits, self.order.bit_length() - 1, self.samples_per_slot, run.out["y"])
        return run.out["y"]


class _Levels(Block):
    samples_per_bit: Oversampling = 1

    def levels(self) -> tuple[float, float]:
        raise NotImplementedError

    def ports(self) -> Ports:
        return Ports({"bits": Port("bit")}, {"y": Port("real", self.samples_per_bit)})

    def describe(self, output: Wire, inputs: Wires) -> Wire:
        rms = np.sqrt(np.mean(np.square(self.levels())))
        return replace(output, pulse=Pulse(np.full(self.samples_per_bit, rms), self.samples_per_bit, 1))

    def step(self, run: Run, bits: Array) -> Array:
        _hold_levels(bits, *self.levels(), self.samples_per_bit, run.out["y"])
        return run.out["y"]


class OokEncoder(_Levels):
    """On-off keying: each bit, as 0 or 1, held for `samples_per_bit`."""

    def levels(self) -> tuple[float, float]:
        return 0.0, 1.0


class NrzEncoder(_Levels):
    """Antipodal levels: −A for a 0 and +A for a 1, held for `samples_per_bit`."""

    amplitude: float = Field(default=1.0, gt=0, le=1e30, description="A")

    def levels(self) -> tuple[float, float]:
        return -self.amplitude, self.amplitude


class Modulator(Block):
    """Gray-coded PSK or square QAM, with unit mean energy and one sample a symbol.

    BPSK is real, with +1 for a 1; the others are complex. In QPSK and QAM the first half of a symbol's
    bits gives the real part, and each half begins with its sign.
    """

    modulation: Modulation = "qpsk"

    def ports(self) -> Ports:
        output = Port("real" if self.modulation == "bpsk" else "complex")
        return Ports({"bits": Port("bit", BITS_PER_SYMBOL[self.modulation])}, {"y": output})

    def describe(self, output: Wire, inputs: Wires) -> Wire:
        return replace(output, pulse=Pulse(np.ones(1), 1, BITS_PER_SYMBOL[self.modulation]))

    def step(self, run: Run, bits: Array) -> Array:
        if self.modulation == "bpsk":
            _hold_levels(bits, -1.0, 1.0, 1, run.out["y"])
        else:
            _look_up(bits, constellation(self.modulation), run.out["y"])
        return run.out["y"]


@cache
def constellation(modulation: str) -> Array:
    """The points, indexed by their bits."""
    bits = BITS_PER_SYMBOL[modulation]
    if modulation == "8psk":
        return np.exp(2j * np.pi * _gray_places(8) / 8)
    levels = gray_levels(2 ** max(1, bits // 2))
    points: Array = levels if modulation == "bpsk" else (levels[:, None] + 1j * levels).ravel()
    points /= np.sqrt(np.mean(np.abs(points) ** 2))
    return points


def gray_levels(count: int) -> Array:
    """The levels ±1, ±3 … of one axis, indexed by their bits."""
    return 2.0 * _gray_places(count) - (count - 1)


def _gray_places(count: int) -> Array:
    """Where each label stands in the reflected Gray code."""
    places = np.arange(count)
    return np.argsort(places ^ places >> 1)


@kernel
def _place_pulses(bits: Array, width: int, samples: int, out: Array) -> None:
    wide_vectors()
    lanes = bits.shape[1]
    slots = np.empty(lanes, np.int64)
    for word in range(len(bits) // width):
        slots[:] = 0
        for place in range(width):
            for lane in range(lanes):
                slots[lane] = slots[lane] << 1 | bits[word * width + place, lane]
        for sample in range(samples << width):
            row, slot = out[(word * samples << width) + sample], sample // samples
            for lane in range(lanes):
                row[lane] = 1.0 if slots[lane] == slot else 0.0


@kernel
def _hold_levels(bits: Array, low: float, high: float, samples: int, out: Array) -> None:
    wide_vectors()
    for row in range(len(bits)):
        held = bits[row]
        for sample in range(samples):
            levels = out[row * samples + sample]
            for lane in range(len(held)):
                levels[lane] = high if held[lane] else low


@kernel
def _look_up(bits: Array, points: Array, out: Array) -> None:
    width, lanes = len(bits) // len(out), bits.shape[1]
    labels = np.empty(lanes, np.uint16)
    for row in range(len(out)):
        labels[:] = 0
        for place in range(width):
            for lane in range(lanes):
                labels[lane] = labels[lane] << 1 | bits[row * width + place, lane]
        for lane in range(lanes):
            out[row, lane] = points[labels[lane]]
