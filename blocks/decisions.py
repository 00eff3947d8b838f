"""From waveforms back to bits."""

import numpy as np
from pydantic import Field

from tailwave.blocks.levels import Expected, is_time_to_measure
from tailwave.blocks.modulation import BITS_PER_SYMBOL, Modulation, Order, constellation
from tailwave.engine.common.kernel import Array, kernel, wide_vectors
from tailwave.engine.contract.block import Decision, Run, State
from tailwave.engine.contract.signals import Port, Ports
from tailwave.engine.contract.units import Level


class ThresholdDetector(Decision):
    """1 where a sample is above the threshold, else 0."""

    threshold: Level = Field(default=0.0, description="in the input's unit, which may be written: 2uA")

    def ports(self) -> Ports:
        return Ports({"x": Port("real")}, {"bits": Port("bit")})

    def scores(self, run: Run, x: Array) -> Array:
        return np.stack([np.full(x.shape, self.threshold), x], axis=1)

    def step(self, run: Run, x: Array) -> Array:
        np.greater(x, self.threshold, out=run.out["bits"].view(bool))
        return run.out["bits"]


class PpmDecoder(Decision):
    """The bits of the largest of M samples, one a slot; of the first, if several tie."""

    order: Order = Field(default=2, description="M, slots a word: a power of two")

    def ports(self) -> Ports:
        return Ports({"x": Port("real", self.order)}, {"bits": Port("bit", self.order.bit_length() - 1)})

    def scores(self, run: Run, x: Array) -> Array:
        return x.reshape(-1, self.order, run.lanes)

    def step(self, run: Run, x: Array) -> Array:
        _largest(x, self.order.bit_length() - 1, run.out["bits"])
        return run.out["bits"]


class Demodulator(Decision):
    """The bits of the nearest point of the Modulator's constellation, scaled by `amplitude`."""

    modulation: Modulation = "qpsk"
    amplitude: float = Field(default=1.0, gt=0, le=1e30, description="root mean square of the points expected")

    def ports(self) -> Ports:
        x = Port("number" if self.modulation == "bpsk" else "complex")
        return Ports({"x": x}, {"bits": Port("bit", BITS_PER_SYMBOL[self.modulation])})

    def scores(self, run: Run, x: Array) -> Array:
        points = self.amplitude * constellation(self.modulation)[:, None]
        scores: Array = points.real * x.real[:, None] - np.abs(points) ** 2 / 2
        return scores if self.modulation == "bpsk" else scores + points.imag * x.imag[:, None]

    def start(self, run: Run) -> State:
        if self.modulation.endswith("qam"):
            self._expected.compare_with_pulse(run)
        return {}

    def step(self, run: Run, x: Array) -> Array:
        bits, width = run.out["bits"], BITS_PER_SYMBOL[self.modulation]
        if self.modulation == "bpsk":
            np.greater(x.real, 0, out=bits.view(bool))
        elif self.modulation == "8psk":
            _largest(self.scores(run, x).reshape(-1, run.lanes), width, bits)
        else:
            spacing = 2 * self.amplitude * np.abs(constellation(self.modulation).real).min()
            _slice_axes(x, spacing, width // 2, bits)
            if width > 2 and is_time_to_measure(run, x):
                self._expected.compare_with_samples(run, x)
        return bits

    @property
    def _expected(self) -> Expected:
        return Expected(self.amplitude * constellation(self.modulation), "amplitude", self.amplitude)


@kernel
def _largest(scores: Array, width: int, bits: Array) -> None:
    wide_vectors()
    lanes = scores.shape[1]
    best, winner = np.empty(lanes), np.empty(lanes, np.int64)
    for word in range(len(scores) >> width):
        best[:], winner[:] = -np.inf, 0
        for slot in range(1 << width):
            row = scores[(word << width) + slot]
            for lane in range(lanes):
                wins = row[lane] > best[lane]
                winner[lane] = slot if wins else winner[lane]
                best[lane] = row[lane] if wins else best[lane]
        for place in range(width):
            for lane in range(lanes):
                bits[word * width + place, lane] = winner[lane] >> (width - 1 - place) & 1


@kernel
def _slice_axes(x: Array, spacing: float, width: int, bits: Array) -> None:
    """A reflected Gray code is read by folding: each bit is the sign of the distance to the last fold."""
    folded = np.empty(x.shape[1])
    for row in range(len(x)):
        for axis in range(2):
            for lane in range(len(folded)):
                folded[lane] = x[row, lane].imag if axis else x[row, lane].real
            for place in range(width):
                out, fold = bits[(2 * row + axis) * width + place], spacing * 2.0 ** (width - 2 - place)
                for lane in range(len(folded)):
                    out[lane] = folded[lane] > 0
                    folded[lane] = fold - abs(folded[lane])
