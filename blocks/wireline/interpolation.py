"""A waveform between its samples, by least squares. It errs by under 0.3% up to a quarter of the sample rate."""

import numpy as np

from tailwave.engine.common.kernel import Array, inlined, kernel

#: Samples that are read on either side.
REACH = 4
_STEPS, _BAND = 128, 0.25


def _weights() -> Array:
    """A row for each step from one sample to the next. Low frequencies count most, as jitter acts through slopes."""
    cycles = np.linspace(0, _BAND, 65)[:, None]
    emphasis = 1 / (cycles + 0.01) ** 2

    def tones(times: Array) -> Array:
        phases = 2 * np.pi * cycles * times
        return np.vstack([emphasis * np.cos(phases), emphasis * np.sin(phases)])

    weights: Array = np.linalg.lstsq(tones(np.arange(1 - REACH, REACH + 1)), tones(np.linspace(0, 1, _STEPS + 1)))[0]
    return np.ascontiguousarray((weights / weights.sum(axis=0)).T)


WEIGHTS = _weights()


@inlined
def value_at(x: Array, row: int, offset: float, lane: int, weights: Array) -> float:
    """`offset` samples after `row`, and never negative. They are kept apart, so no rounding depends on the row."""
    place = offset * _STEPS
    whole = np.uint64(place)
    step, first = whole % np.uint64(_STEPS), np.uint64(row + 1 - REACH) + whole // np.uint64(_STEPS)
    below = above = 0.0
    for tap in range(2 * REACH):
        sample = x[first + np.uint64(tap), np.uint64(lane)]
        below += weights[step, tap] * sample
        above += weights[step + np.uint64(1), tap] * sample
    return float(below + (place - whole) * (above - below))


@kernel
def sample(x: Array, stride: int, offsets: Array, weights: Array, out: Array) -> None:
    """Row t is x at `offsets` after its row t · stride."""
    for symbol in range(len(out)):
        for lane in range(out.shape[1]):
            out[symbol, lane] = value_at(x, symbol * stride, offsets[symbol, lane], lane, weights)


def interpolate(samples: Array, times: Array) -> Array:
    """One waveform, which is zero beyond its ends, at times counted in samples."""
    margin = 2 * REACH
    rows, steps = np.divmod(np.clip(times, -REACH, len(samples) + REACH - 1) + margin, 1)
    step, rest = np.divmod(steps * _STEPS, 1)
    below, above = WEIGHTS[step.astype(int)], WEIGHTS[step.astype(int) + 1]
    near = np.pad(samples, margin)[rows.astype(int)[..., None] + np.arange(1 - REACH, REACH + 1)]
    values: Array = (near * (below + rest[..., None] * (above - below))).sum(axis=-1)
    return values


def peak_time(samples: Array, largest: int) -> float:
    """Where a waveform peaks, near its `largest` sample."""
    times = largest + np.linspace(-0.5, 0.5, _STEPS + 1)
    sizes = np.abs(interpolate(samples, times))
    return float(times[sizes.argmax()] if sizes.max() > (1 + 1e-9) * abs(samples[largest]) else largest)


def symbol_spaced(samples: Array, time: float, stride: int) -> tuple[Array, int]:
    """A waveform at every `stride` samples, and the index of the one at `time`."""
    before = max(0, int((time + REACH) // stride))
    after = max(0, int((len(samples) + REACH - time) // stride))
    return interpolate(samples, time + stride * np.arange(-before, after + 1)), before
