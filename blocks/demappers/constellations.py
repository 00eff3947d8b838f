"""Log-likelihood ratios for PSK, QAM and PAM in Gaussian noise."""

import math
from typing import Literal

import numpy as np
from pydantic import Field

from tailwave.blocks.demappers.ratios import _Demapper, bit_ratios
from tailwave.blocks.modulation import BITS_PER_SYMBOL, Modulation, constellation, gray_levels
from tailwave.engine.common.kernel import Array, kernel, wide_vectors
from tailwave.engine.contract.block import Run
from tailwave.engine.contract.signals import Port, Ports, Timing, Wire, Wires

_BITS = BITS_PER_SYMBOL | {"pam2": 1, "pam4": 2, "pam8": 3, "pam16": 4}


class SoftDemapper(_Demapper):
    """log P(0) / P(1) for each bit of a Modulator's or a PamModulator's symbol s, from x = amplitude · gain · s + n.

    The points s have unit mean energy, and n is Gaussian. The amplitude and the noise's variance are followed from
    the modulator and the GaussianNoise through linear blocks, so they need giving only after others. With
    `known_gain`, wire a fading block's `gain` to the second input; the two are lined up. NRZ is "bpsk".
    """

    modulation: Literal[Modulation, "pam2", "pam4", "pam8", "pam16"] = "qpsk"
    known_gain: bool = Field(default=False, description="take the channel's gain at a second input; else it is 1")
    variance: float | None = Field(
        default=None, ge=1e-60, le=1e60, description="E|n|², both parts together; by default that of the link"
    )
    amplitude: float | None = Field(
        default=None, gt=0, le=1e30, description="root mean square of the points before fading; by default the link's"
    )

    def ports(self) -> Ports:
        x = Port("number" if self._is_real else "complex")
        gain = {"gain": Port()} if self.known_gain else {}
        return Ports({"x": x, **gain}, {"llr": Port("real", _BITS[self.modulation], unit="")})

    def timing(self, inputs: Wires) -> Timing:
        arrival = max(wire.delay for wire in inputs.values())
        return Timing(late={name: arrival - wire.delay for name, wire in inputs.items()})

    def describe(self, output: Wire, inputs: Wires) -> Wire:
        pulse = inputs["x"].linear_pulse
        if pulse and (pulse.samples, pulse.bits) != (1, _BITS[self.modulation]):
            raise ValueError(
                f"modulation={self.modulation!r} at one sample a symbol does not fit its input, which has "
                f"{pulse.bits} bits in {pulse.samples} samples. Name the modulator's, and sample once a symbol"
            )
        self._levels(inputs["x"])
        return output

    def step(self, run: Run, x: Array, gain: Array | None = None) -> Array:
        if "levels" not in run.cache:
            run.cache["levels"] = self._levels(run.inputs["x"])
        (amplitude, variance), out = run.cache["levels"], run.out["llr"]
        # With `*`, NumPy swaps the factors of long chunks, which changes the last bit.
        matched = x if gain is None else np.multiply(x, gain.conj())
        parts = [matched.real] if self._is_real else [matched.real, matched.imag]
        if self.modulation in ("bpsk", "pam2", "qpsk"):  # a bit to each axis, so the ratio is linear
            slope = -2 * amplitude / variance / math.sqrt(len(parts))
            for axis, part in enumerate(parts):
                np.multiply(part, slope, out=out[axis :: len(parts)])
            return out
        power = np.ones(x.shape) if gain is None else gain.real**2 + gain.imag**2
        width, exact = _BITS[self.modulation] // len(parts), self.rule == "exact"
        if self.modulation == "8psk":
            _demap_circle(matched, constellation("8psk") * (amplitude / variance), exact, out)
            return out
        levels = gray_levels(2**width) * amplitude / math.sqrt(len(parts) * (4**width - 1) / 3)
        for axis, part in enumerate(parts):
            _demap_axis(np.ascontiguousarray(part), power, levels, variance, exact, axis * width, out)
        return out

    @property
    def _is_real(self) -> bool:
        return self.modulation == "bpsk" or self.modulation.startswith("pam")

    def _levels(self, x: Wire) -> tuple[float, float]:
        """The amplitude, and the variance of the noise's real part."""
        variance = self.variance / (2 if x.kind == "complex" else 1) if self.variance else x.noise
        if not variance:
            known = "is not known here" if variance is None else "is 0"
            raise ValueError(f"the variance of the noise at its input {known}. Give `variance`")
        if self.amplitude:
            return self.amplitude, variance
        pulse = x.linear_pulse
        if pulse is None or not 0 <= pulse.origin < len(pulse.shape):
            cause = f"after block {x.pulse.distorted_by!r}" if x.pulse and x.pulse.distorted_by else "here"
            raise ValueError(f"the signal's level is not known {cause}. Give `amplitude`")
        return abs(pulse.shape[pulse.origin]) / math.sqrt(pulse.fading if self.known_gain else 1), variance


@kernel
def _demap_axis(x: Array, power: Array, levels: Array, variance: float, exact: bool, first: int, out: Array) -> None:
    """Writes each symbol's bits from number `first` on. The two axes of square QAM are independent."""
    wide_vectors()
    scores, width = np.empty((len(levels), x.shape[1])), round(math.log2(len(levels)))
    for row in range(len(x)):
        for label in range(len(levels)):
            slope, offset = levels[label] / variance, levels[label] ** 2 / (2 * variance)
            for lane in range(x.shape[1]):
                scores[label, lane] = slope * x[row, lane] - offset * power[row, lane]
        start = row * (len(out) // len(x)) + first
        bit_ratios(scores, exact, out[start : start + width])


@kernel
def _demap_circle(x: Array, points: Array, exact: bool, out: Array) -> None:
    scores, width = np.empty((len(points), x.shape[1])), len(out) // len(x)
    for row in range(len(x)):
        for label in range(len(points)):
            for lane in range(x.shape[1]):
                scores[label, lane] = (x[row, lane] * points[label].conjugate()).real
        bit_ratios(scores, exact, out[row * width : (row + 1) * width])
