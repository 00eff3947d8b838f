"""The error rate of the link serdes without a DFE, by a statistical eye, from pulses that are probed.

It shares nothing with the estimators or the link's own account of its far echoes: each channel is probed whole. Of the
sampler it takes only the instant. At each time of sampling, the interference's law is tilted to the threshold and
inverted by its Fourier integral.
"""

import math

import numpy as np
from scipy.optimize import brentq
from scipy.signal import resample

import tailwave as tw

SYMBOLS, FINER = 3000, 64


def probed(blocks: list[tw.Block], rate: float, count: int = SYMBOLS) -> np.ndarray:
    """What one sample of 1 gives, through some blocks."""
    graph = tw.Graph()
    signal = graph.add(tw.WaveformSource(samples=np.eye(1, count)[0], rate=rate))
    for block in blocks:
        signal = signal >> block
    return tw.simulate(graph, count, probes=[signal]).probe(signal).samples


def tail(cursors: np.ndarray, levels: np.ndarray, variance: float, distance: float) -> float:
    """The chance that Gaussian noise plus the cursors, each times a level of its own, exceeds the distance."""
    slight = np.abs(cursors) * levels.max() < 2e-3 * math.sqrt(variance)
    variance += np.sum(cursors[slight] ** 2) * np.mean(levels**2)
    terms = np.outer(cursors[~slight], levels[levels > 0])

    def exponent(s):
        s = np.asarray(s)
        powers = s[..., None, None] * terms
        largest = np.abs(powers.real).max(axis=-1, keepdims=True, initial=0)
        means = ((np.exp(powers - largest) + np.exp(-powers - largest)) / 2).mean(axis=-1)
        return (np.log(means) + largest[..., 0]).sum(axis=-1) + variance * s**2 / 2 - s * distance - np.log(s)

    unit = 1 / math.sqrt(variance)
    saddle = brentq(lambda s: exponent(s * (1 + 1e-6)) - exponent(s), 1e-4 * unit, 1e3 * unit)
    step = min(saddle, unit) / 6
    along = np.exp(exponent(saddle + 1j * step * np.arange(0.5, 7 * unit / step))).real
    return float(along.sum() * step / math.pi)


class StatisticalEye:
    def __init__(self, link: tw.Graph, baud: float = 25.78125e9) -> None:
        self.sampler, self.slicer, modulator = link["sampler"], link["slicer"], link["modulator"]
        stride = self.sampler.samples_per_symbol
        self.levels = modulator.spacing * (np.arange(modulator.levels) - (modulator.levels - 1) / 2)
        self.ffe = link["ffe"] if "ffe" in link.blocks else tw.FirFilter(delay=0)
        channels = [block for _, block in link.leaves() if isinstance(block, tw.SParameterChannel)]
        coarse = [probed([link["tx_ffe"], one.replace(span=None), link["ctle"]], baud) for one in channels]
        self.pulses = [resample(pulse, SYMBOLS * stride * FINER) for pulse in coarse]
        self.steps = stride * FINER
        self.instant = self._instant(tw.pulse_response(link, "sampler"))
        shaping = np.convolve(probed([link["ctle"]], baud * stride), np.kron(self.ffe.taps, np.eye(stride)[0]))
        self.variance = link["noise"].variance * np.sum(shaping**2)

    def _instant(self, sampled: tw.PulseResponse) -> float:
        """Where the probed pulse has the sampler's nearest cursors. In PAM4, 0.002 UI can be 10% of the error rate."""
        pulse = self.pulses[0]
        times = np.abs(pulse).argmax() + self.steps * (self.sampler.phase + np.linspace(-0.01, 0.01, 401))
        near = np.interp(times[:, None] + self.steps * np.arange(-1, 2), np.arange(len(pulse)), pulse)
        return float(times[np.sum((near - sampled.cursors[sampled.main - 1 :][:3]) ** 2, axis=1).argmin()])

    def ber(self) -> float:
        """With jitter, an FFE is taken to see the same error of time at all its taps, which the link's does not."""
        sampler = self.sampler
        normals = np.arange(-9, 9.1, 0.75) if sampler.random_jitter else np.zeros(1)
        chances = np.exp(-(normals**2) / 2)
        shifts = {-sampler.dual_dirac_jitter / 2, sampler.dual_dirac_jitter / 2}
        rates = [[self._at(shift + sampler.random_jitter * z) for z in normals] for shift in shifts]
        return float(np.mean(rates, axis=0) @ chances / chances.sum())

    def _at(self, late: float) -> float:
        row, rest = divmod(self.instant + late * self.steps, 1)
        main, first = divmod(int(row), self.steps)
        rows = first + self.steps * np.arange(SYMBOLS - 1)
        sampled = [np.convolve((1 - rest) * one[rows] + rest * one[rows + 1], self.ffe.taps) for one in self.pulses]
        main += self.ffe.delay
        cursor, others, count = sampled[0][main], np.delete(np.concatenate(sampled), main), len(self.levels)
        thresholds = self.slicer.spacing * (np.arange(1, count) - count / 2)
        gray, wrong = np.arange(count) ^ np.arange(count) >> 1, 0.0
        for sent, level in enumerate(self.levels):
            flipped = np.array([int(label ^ gray[sent]).bit_count() for label in gray])
            for below, threshold in enumerate(thresholds):
                side = 1 if below >= sent else -1
                more = side * (flipped[below + 1] - flipped[below])
                wrong += more * tail(others, self.levels, self.variance, side * (threshold - cursor * level))
        return wrong / count / math.log2(count)
