"""A channel's gain at any frequency: between and beyond a file's points, or from the law of a lossy line."""

import math
from collections.abc import Hashable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Protocol

import numpy as np

from tailwave.engine.common.kernel import Array

#: Hertz. Over so fine a step, no channel's phase turns once.
_FINE_STEP = 20e6
#: Past a file's end, the gain fades out over this share of its band.
_FADE = 0.25
#: The share of an impulse response's energy that is clearly too much to come early.
_EARLY = 0.01
#: The power of frequency in a dielectric's loss. Just under 1, as with a constant loss tangent, it is causal.
_DIELECTRIC = 0.95


class Response(Hashable, Protocol):
    """A linear system, less any delay that only shifts it."""

    @property
    def top(self) -> float:
        """The frequency above which it passes nothing."""

    @property
    def duration(self) -> float:
        """Seconds that hold its impulse response."""

    def __call__(self, frequencies: Array) -> Array:
        """The complex gain."""


def fade(share: Array) -> Array:
    """A raised cosine: 1 up to 0, and 0 from 1 on."""
    falling: Array = (1 + np.cos(np.pi * np.clip(share, 0, 1))) / 2
    return falling


@dataclass(frozen=True)
class LossyLine:
    """A matched line: exp(−a √(jf) − b (jf)^0.95). Both terms are analytic for Re s > 0, so it is causal.

    The first is the skin effect, which has `skin_share` of the loss at `nyquist`. The second is the dielectric.
    """

    loss_db: float
    nyquist: float
    skin_share: float

    @property
    def top(self) -> float:
        return math.inf

    @property
    def duration(self) -> float:
        return 2048 / self.nyquist

    def __call__(self, frequencies: Array) -> Array:
        s, shares = 1j * frequencies / self.nyquist, {0.5: self.skin_share, _DIELECTRIC: 1 - self.skin_share}
        exponent = sum(share * s**power / math.cos(power * math.pi / 2) for power, share in shares.items())
        gains: Array = np.exp(-self.loss_db * math.log(10) / 20 * exponent)
        return gains


@dataclass(frozen=True, eq=False)
class Measured:
    """Gains at rising frequencies, which need not be evenly spaced nor begin at DC."""

    frequencies: Array
    gains: Array
    window: bool = False

    @property
    def end(self) -> float:
        return float(self.frequencies[-1])

    @property
    def top(self) -> float:
        return (1 + _FADE) * self.end

    @property
    def duration(self) -> float:
        return 1 / float(np.median(np.diff(self.frequencies)))

    def __call__(self, frequencies: Array) -> Array:
        within = self._curve(np.minimum(frequencies, self.end)) @ [1, 1j]
        share = frequencies / self.end
        gains: Array = within * fade(share if self.window else (share - 1) / _FADE)
        return gains

    @cached_property
    def delay(self) -> float:
        """The time of flight, from the turn of the phase. Fine steps tell how often it turns over coarser ones."""
        steps, turns = np.diff(self.frequencies), self.gains[1:] * self.gains[:-1].conj()
        limit = max(_FINE_STEP, 1.01 * steps.min())
        fine = steps <= limit
        # The phase gives a delay only up to a period, of which little can lie before time zero.
        delay = -np.angle(turns[fine].sum()) / (2 * np.pi * steps[fine].mean())
        delay += (delay * limit < -0.1 and limit > _FINE_STEP) / steps[fine].mean()
        while True:
            weights = np.abs(turns) * steps * (steps <= limit)
            left = np.angle(turns * np.exp(2j * np.pi * steps * delay))
            delay -= weights @ left / (2 * np.pi * (weights @ steps) or 1)
            if limit >= steps.max():
                return float(delay)
            limit *= 2

    def is_acausal(self) -> bool:
        """Whether much comes before time zero, or far more before the main peak than after it."""
        count = int(np.clip(self.end * self.duration, 16, 2**15))
        frequencies = np.linspace(0, self.end, count + 1)
        energy = np.fft.fftshift(np.fft.irfft(self(frequencies) * fade(frequencies / self.end)) ** 2)
        times = np.arange(-count, count) / (2 * self.end)
        blur, peak, least = 1.5 / self.end, times[energy.argmax()], _EARLY * energy.sum()
        # Far before the peak, an echo that has wrapped round the file's period would look the same.
        early = energy[(times < -self.delay - blur) & (times > -0.1 * count / self.end)].sum()
        before, after = energy[times < peak - blur].sum(), energy[times > peak + blur].sum()
        through = np.abs(self.gains).max() > 0.3  # crosstalk may peak at its end
        return bool(early > least or (through and before > least + 2 * after))

    @cached_property
    def _curve(self) -> Any:
        """The real and imaginary parts, which change slowly once the delay is out."""
        from scipy.interpolate import Akima1DInterpolator

        frequencies = self.frequencies
        gains = self.gains * np.exp(2j * np.pi * frequencies * self.delay)
        if frequencies[0]:
            frequencies, gains = np.append(0, frequencies), np.append(_at_dc(frequencies, gains), gains)
        gains[0] = math.copysign(abs(gains[0]), gains[0].real)
        return Akima1DInterpolator(frequencies, np.column_stack([gains.real, gains.imag]), method="makima")


def _at_dc(frequencies: Array, gains: Array) -> float:
    """The lowest points, continued in a line against √f: a loss in dB as the skin effect has it, a rise as it is."""
    lowest = slice(max(2, np.count_nonzero(frequencies <= 3 * frequencies[0])))
    roots, sizes = np.sqrt(frequencies[lowest] / frequencies[0]), np.abs(gains[lowest])
    is_loss = sizes[0] > sizes[-1] and sizes.all()
    start = np.linalg.lstsq(np.vander(roots, 2), np.log(sizes) if is_loss else sizes)[0][1]
    size = math.exp(min(start, 0)) if is_loss else max(start, 0)
    return math.copysign(max(size, sizes[0]) if is_loss else size, gains[0].real)
