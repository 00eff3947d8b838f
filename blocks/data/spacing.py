"""A file's time step against that of the wire on which its samples are used."""

import math

import numpy as np

from tailwave.blocks.data.samples import DataFile
from tailwave.engine.common import limits
from tailwave.engine.common.kernel import Array
from tailwave.engine.contract.block import Run
from tailwave.engine.contract.units import format_quantity

#: Times printed to three digits tell their step no better.
_TOLERANCE = 0.005


def file_interval(samples: object) -> float | None:
    return samples.recording.interval if isinstance(samples, DataFile) else None


def other_spacing(field: str, samples: object, interval: float | None, remedy: str) -> str | None:
    """What to say of a file whose step is not `interval`, if both are known."""
    step = file_interval(samples)
    if not step or not interval or math.isclose(step, interval, rel_tol=_TOLERANCE):
        return None
    assert isinstance(samples, DataFile)
    theirs, ours = format_quantity(step, "s"), format_quantity(interval, "s")
    return (
        f"{field}: the samples in {samples.file.name} are {theirs} apart, but the link's are {ours} apart here. "
        f"{remedy}. To use them as they are, set {field}.interval={ours.replace(' ', '')}"
    )


def check_spacing(field: str, samples: object, interval: float | None, remedy: str) -> None:
    if refusal := other_spacing(field, samples, interval, remedy):
        raise ValueError(refusal)


def warn_if_unchecked(run: Run, field: str, samples: object, up: int = 1) -> None:
    """For a filter at `up` times its input's rate, where the link's step or the unit of the file's is not known."""
    if not isinstance(samples, DataFile):
        return
    recording, interval = samples.recording, run.inputs["x"].interval
    if recording.interval and not interval:
        run.warnings.add(
            f"the values of `{field}` are {format_quantity(recording.interval, 's')} apart, but the link has no "
            "rate to check that against. Give its source a rate"
        )
    elif interval and not recording.interval and recording.step and recording.step != 1:
        prefixes = (10.0**power for power in range(0, -16, -3))
        if not any(math.isclose(recording.step * prefix, interval / up, rel_tol=_TOLERANCE) for prefix in prefixes):
            run.warnings.add(
                f"the times of `{field}` step by {recording.step:.4g}, with no unit, but the values are used "
                f"{format_quantity(interval / up, 's')} apart. Set {field}.interval to the true step"
            )


def resampled(taps: Array, ratio: float) -> Array:
    """Taps `ratio` times as far apart with the same step response, and so the same gain at zero frequency.

    This is exact for an input that is steady over each new sample. The new instants include the one at
    which the response to one such sample peaks, as a receiver's clock would find it.
    """
    from scipy.interpolate import PchipInterpolator

    if len(taps) / ratio > limits.TAPS - 2:
        raise ValueError(f"resampled, its taps are past the limit of {limits.TAPS:,}. Lower the sample rate")
    edges = np.arange(len(taps) + 1.0)
    sums = np.concatenate([[0], np.cumsum(taps)])
    # A monotone curve does not ring, so a response that is never negative, as light's is, stays so.
    curve = PchipInterpolator(edges, np.column_stack([sums.real, sums.imag]))

    def step_response(times: Array) -> Array:
        real, imaginary = curve(np.clip(times, 0, len(taps))).T
        response: Array = real + 1j * imaginary if np.iscomplexobj(taps) else real
        return response

    starts = np.concatenate([edges, edges - ratio, edges + (1 - ratio) / 2])
    best = starts[np.abs(step_response(starts + ratio) - step_response(starts)).argmax()]
    first, last = math.floor(-best / ratio + 1e-9), math.ceil((len(taps) - best) / ratio - 1e-9)
    return np.diff(step_response(best + ratio * np.arange(first, max(last, first + 1) + 1)))
