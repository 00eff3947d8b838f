"""From a response in continuous time to the taps that give it on a wire."""

import math
from functools import lru_cache

import numpy as np

from tailwave.blocks import pulses
from tailwave.blocks.fir import Design
from tailwave.blocks.wireline.responses import Response, fade
from tailwave.engine.common import limits
from tailwave.engine.common.kernel import Array

#: The root of the share of a response's energy that is dropped at either end.
_DROPPED = 3e-4
#: A waveform's spectrum crosses into its image within this share of half the sample rate.
_CROSSOVER = 0.1
#: Times the symbol rate, up to which a rectangular pulse's spectrum is followed.
_HARMONICS = 32
_LEAST_TAPS, _PEAK_STEPS = 256, 16
#: Of a shortened response: the symbols that stay before its peak, and the start's energy that goes, over the tail's.
_LEAST_LEAD, _FAINT = 3, 0.01


@lru_cache(maxsize=64)
def waveform_taps(response: Response, dt: float, symbol: int = 0) -> Design:
    """For the samples of a band-limited waveform.

    Given the samples of a `symbol`, the response is shifted so that such a pulse peaks on a sample.
    """
    count = _period(response, dt, 1)
    cycles = np.arange(count + 1) / count  # a sample
    spectrum = response(cycles / dt) * fade((2 * cycles - 1 + _CROSSOVER) / (2 * _CROSSOVER))
    if symbol:
        pulse = spectrum * np.resize(np.fft.fft(np.ones(symbol), count), count + 1)
        spectrum = spectrum * np.exp(2j * np.pi * cycles * _peak(pulse, count))
    return _trimmed(_sampled(spectrum, count), 1, max(symbol, 1))


@lru_cache(maxsize=64)
def pulse_taps(response: Response, interval: float, up: int) -> Design:
    """The response to a rectangular pulse of that length, at `up` samples to it, with one on its peak."""
    count = _period(response, interval / up, up)
    symbols = count // up
    cycles = np.arange(math.ceil(min(_HARMONICS, response.top * interval) * symbols) + 1) / symbols  # a symbol
    spectrum = response(cycles / interval) * up * np.sinc(cycles)
    if response.top * interval > _HARMONICS:
        spectrum *= fade(cycles / _HARMONICS)
    spectrum *= np.exp(2j * np.pi * cycles / up * _peak(spectrum, count))
    return _trimmed(_sampled(spectrum, count), up, 1)


def shortened(design: Design, span: int, stride: int) -> Design:
    """With at most `span` symbols of `stride` taps on either side of the largest.

    The outer third fades, as a step would echo. A start that is faint beside the lost tail goes too.
    """
    peak, energy = pulses.strongest(design.taps), design.taps**2
    faint = int(np.count_nonzero(np.cumsum(energy) <= _FAINT * energy[peak + span * stride :].sum()))
    lead = min(span, max(_LEAST_LEAD, -((faint - peak) // stride)))
    first = max(0, peak - lead * stride)
    taps = design.taps[first : peak + span * stride + 1]
    distances = np.abs(np.arange(len(taps)) + first - peak) / (span * stride)
    return design._replace(taps=taps * fade(3 * distances - 2), delay=int(peak - first))


def _period(response: Response, dt: float, up: int) -> int:
    return up * math.ceil(min(max(response.duration / dt, _LEAST_TAPS * up), limits.TAPS - up) / up - 1e-6)


def _sampled(spectrum: Array, count: int) -> Array:
    """`count` samples of a period. What lies above half their rate folds over, as it does in any sampler."""
    finer = -(-2 * len(spectrum) // count)
    return np.fft.irfft(spectrum, count * finer)[::finer] * finer


def _peak(spectrum: Array, count: int) -> float:
    """In samples, of `count` to a period. Of a flat top, it is the middle."""
    fine = max(_PEAK_STEPS * count, 4 * len(spectrum))
    sizes = np.abs(np.fft.irfft(spectrum, fine))
    top = int(sizes.argmax())
    near = np.roll(sizes, fine // 2 - top)
    lower = np.flatnonzero(near < 0.99 * sizes[top]) - fine // 2
    rise, fall = lower[lower < 0].max(initial=-fine), lower[lower > 0].min(initial=fine)
    before, at, after = near[fine // 2 - 1 : fine // 2 + 2]
    lopsided = abs(rise + fall) > (fall - rise) / 2 or not before + after < 2 * at
    offset = (rise + fall) / 2 if lopsided else (before - after) / (2 * (before - 2 * at + after))
    return float(top + offset) * count / fine


def _trimmed(period: Array, up: int, symbol: int) -> Design:
    """Without the ends that matter neither to an impulse nor to a pulse of `symbol` samples."""
    peak = len(period) // 4
    taps = np.roll(period, peak - pulses.strongest(period))
    first = last = peak
    for energy in (taps**2, np.convolve(taps, np.ones(min(symbol, len(taps))), "same") ** 2):
        least = _DROPPED**2 * energy.sum()
        first = min(first, int(np.count_nonzero(np.cumsum(energy) <= least)))
        last = max(last, int(np.count_nonzero(np.cumsum(energy[::-1]) > least)) - 1)
    lead = (first - peak) % up  # so that the peaks of all channels fall on the same sample of a symbol
    return Design(np.pad(taps[first : last + 1], (lead, 0)), up, 1, int(peak - first + lead))
