"""Setting up a serial link from its pulse responses, for the most signal over noise and interference at the slicer."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from tailwave.blocks import pulses
from tailwave.blocks.fir import Design
from tailwave.blocks.wireline.interpolation import symbol_spaced
from tailwave.blocks.wireline.pulse import EqualizerTaps, least_squares_taps, shifts, split_cursors
from tailwave.engine.common.kernel import Array
from tailwave.engine.contract.signals import Pulse

#: Symbols from the pulse's peak, at which the sampler is tried.
_PHASES = np.arange(-6, 3) / 16
#: What a DFE's tap would have beyond this counts as interference, since large taps make long bursts.
_LARGEST_TAP = 0.6


@dataclass(frozen=True)
class Arrivals:
    """What reaches a sampler: the victim's pulse and then each aggressor's, and white `noise` through `filter`.

    The pulses are those of a symbol of mean energy, and their origins fall on the same sample of a symbol.
    """

    pulses: Sequence[Pulse]
    noise: float
    filter: Array

    @classmethod
    def through(cls, channels: Iterable[Design], rms: float, bits: int, noise: float) -> "Arrivals":
        arriving = [Pulse(rms * one.taps, one.up, bits, one.delay or 0) for one in channels]
        return cls(arriving, noise, np.ones(1))

    @property
    def stride(self) -> int:
        return self.pulses[0].samples

    def transmitted(self, ffe: Design) -> "Arrivals":
        """With that FFE in every transmitter."""
        spread = np.kron(ffe.taps, np.eye(self.stride)[0])
        return replace(self, pulses=self._filtered(spread, (ffe.delay or 0) * self.stride))

    def received(self, ctle: Design) -> "Arrivals":
        return Arrivals(self._filtered(ctle.taps, ctle.delay or 0), self.noise, np.convolve(self.filter, ctle.taps))

    def cursors(self, time: float) -> Iterator[tuple[Array, int]]:
        """Of each pulse, with the index of the main one, if the victim's is sampled at that time."""
        for pulse in self.pulses:
            yield symbol_spaced(pulse.shape, pulse.origin + time - self.pulses[0].origin, self.stride)

    def noise_covariance(self, taps: int) -> Array:
        """Between so many samples a symbol apart."""
        lags = np.correlate(np.pad(self.filter, (0, taps * self.stride)), self.filter)[:: self.stride]
        covariance: Array = self.noise**2 * lags[np.abs(np.arange(taps) - np.arange(taps)[:, None])]
        return covariance

    def _filtered(self, taps: Array, delay: int) -> list[Pulse]:
        return [pulses.filtered(pulse, taps, delay) or pulse for pulse in self.pulses]


class Choice(NamedTuple):
    """The best of some transmitters' FFEs, by its index, and the time from the victim's origin at which to sample."""

    snr: float
    transmitter: int
    time: float


@dataclass(frozen=True)
class Receiver:
    """The taps of an FFE before and after its main one, and those of a DFE."""

    pre: int
    post: int
    dfe: int

    @property
    def taps(self) -> int:
        return self.pre + 1 + self.post

    def solve(self, arrivals: Arrivals, time: float) -> EqualizerTaps:
        (victim, main), *aggressors = arrivals.cursors(time)
        covariance = arrivals.noise_covariance(self.taps) + _crosstalk(aggressors, self.taps)
        return least_squares_taps(victim, main, self.pre, self.dfe, covariance)

    def interference(self, arrivals: Arrivals, offset: float, ffe: Sequence[float]) -> Array:
        """The cursors that are left at the slicer, if it samples at that time from the victim's origin."""
        (victim, main), *aggressors = arrivals.cursors(arrivals.pulses[0].origin + offset)
        left = np.delete(np.convolve(victim, ffe), slice(main + self.pre, main + self.pre + self.dfe + 1))
        return np.concatenate([left, *(np.convolve(cursors, ffe) for cursors, _ in aggressors)])

    def choose(self, arrivals: Arrivals, transmitters: Sequence[Design]) -> Choice:
        """Try each transmitter at each phase, with the receiver solved for it. All have the same length and delay."""
        both = np.array([shifts(one.taps, self.taps) for one in transmitters])  # from the receiver's taps to all
        victim, noise = arrivals.pulses[0], arrivals.noise_covariance(self.taps)
        choices = []
        for time in pulses.strongest(victim.shape) + arrivals.stride * _PHASES:
            (cursors, main), *aggressors = arrivals.cursors(time)
            main += self.pre + (transmitters[0].delay or 0)
            kept, interference = split_cursors(cursors, main, both.shape[1], self.dfe)
            rest = both.transpose(0, 2, 1) @ (interference + _crosstalk(aggressors, both.shape[1])) @ both + noise
            snrs = _snrs(kept @ both, rest)
            choices.append(Choice(float(snrs.max()), int(snrs.argmax()), time - victim.origin))
        return max(choices)


def _crosstalk(aggressors: Iterable[tuple[Array, int]], taps: int) -> Array:
    matrices = (shifts(cursors, taps) for cursors, _ in aggressors)
    return sum((matrix.T @ matrix for matrix in matrices), np.zeros((taps, taps)))


def _snrs(kept: Array, rest: Array) -> Array:
    """Of several links. From an FFE's taps, `kept` gives the main cursor and the DFE's, and `rest` the variance."""
    floor = 1e-12 * np.abs(kept).max() ** 2 + 1e-200
    ffes = np.linalg.solve(rest + floor * np.eye(rest.shape[1]), kept[:, 0, :, None])
    ffes /= np.abs(ffes).max(axis=1, keepdims=True).clip(min=1e-300)
    sizes, variance = np.abs(kept @ ffes)[..., 0], (ffes * (rest @ ffes)).sum(axis=(1, 2))
    excess = np.maximum(sizes[:, 1:] - _LARGEST_TAP * sizes[:, :1], 0)
    snrs: Array = sizes[:, 0] ** 2 / (variance + (excess**2).sum(axis=1) + floor)
    return snrs
