"""How linear blocks change a symbol's pulse and its noise, from which Eb/N0, LLRs and sampling instants follow."""

from dataclasses import replace

import numpy as np

from tailwave.engine.common import limits
from tailwave.engine.common.kernel import Array
from tailwave.engine.contract.signals import Pulse

#: The correlation between samples up to which noise counts as white. A cut-off matched filter leaves a little.
_WHITE = 0.05


def filtered(pulse: Pulse | None, taps: Array, delay: int, up: int = 1) -> Pulse | None:
    """After upsampling and a filter whose delay the wire will count."""
    if pulse is None or len(pulse.shape) * up + len(taps) > limits.LANE_SAMPLES:
        return None
    spread = np.zeros((len(pulse.shape) - 1) * up + 1, pulse.shape.dtype)
    spread[::up] = pulse.shape
    if len(spread) * len(taps) < 1e7:
        shape = np.convolve(spread, taps)
    else:
        from scipy.signal import fftconvolve

        shape = fftconvolve(spread, taps)
    return replace(pulse, shape=shape, samples=pulse.samples * up, origin=pulse.origin * up + delay)


def filtered_noise(variance: float | None, taps: Array, up: int, down: int) -> float | None:
    """The variance of white noise after a resampling filter; None unless it is still white."""
    if not variance:
        return variance
    power = np.abs(np.fft.fft(taps, 2 * len(taps))) ** 2
    energy, *echoes = np.abs(np.fft.ifft(power)[: len(taps) : down])
    return variance * float(energy) if up == 1 and max(echoes, default=0) <= _WHITE * energy else None


def sampled(pulse: Pulse | None, factor: int, offset: int) -> Pulse | None:
    """After keeping every `factor`-th sample, among them the one `offset` after the origin."""
    if pulse is None or pulse.samples % factor:
        return None
    origin, phase = divmod(pulse.origin + offset, factor)
    shape = pulse.shape[phase::factor]
    return replace(pulse, shape=shape, samples=pulse.samples // factor, origin=origin) if len(shape) else None


def instant(pulse: Pulse | None, factor: int) -> int:
    """Samples from the origin to a slot's first that downsampling keeps, if it is to keep the pulse's largest."""
    if pulse is None:
        return 0
    peak = strongest(pulse.shape) - pulse.origin
    return peak % factor if pulse.samples > factor * pulse.slots else peak


def fullest(pulse: Pulse | None, samples: int) -> int:
    """Samples from the origin to where a slot of that length gathers most of the pulse."""
    if pulse is None or pulse.samples != samples * pulse.slots or samples == 1:
        return 0
    running = np.cumsum(np.pad(pulse.shape, samples))
    gathered = np.abs(running[samples:] - running[:-samples])
    offsets = np.flatnonzero(gathered >= gathered.max() * (1 - 1e-9)) + 1 - samples - pulse.origin
    return int(offsets[np.abs(offsets).argmin()]) if len(offsets) else 0


def strongest(response: Array) -> int:
    """The index of the largest sample; of the middle one, if several are equal."""
    size = np.abs(response)
    largest = np.flatnonzero(size >= size.max() * (1 - 1e-9))
    return int(largest[(len(largest) - 1) // 2]) if len(largest) else 0
