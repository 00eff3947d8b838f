"""Whether a slicer's levels are those of the symbols that reach it."""

from typing import NamedTuple

import numpy as np

from tailwave.engine.common.kernel import Array
from tailwave.engine.contract.block import Run

#: The share of the outer points' margin that a wrong scale may take without a warning.
MARGIN_LOST = 1 / 3
#: A measured scale includes noise and distortion, so it must be off by this factor, over so many samples.
_MEASURED_FACTOR, _MEASURED_SAMPLES = 1.4, 256


class Expected(NamedTuple):
    """The evenly spaced `points` that a slicer expects, and the `field` whose `value` scales them."""

    points: Array
    field: str
    value: float

    def compare_with_pulse(self, run: Run) -> None:
        """Before the run, where the link is linear."""
        pulse = run.inputs["x"].linear_pulse
        if not pulse or not 0 <= pulse.origin < len(pulse.shape):
            return
        ratio = abs(pulse.shape[pulse.origin]) / np.sqrt(np.mean(np.abs(self.points) ** 2))
        axis = np.abs(self.points.real)
        if axis.max() / axis.min() * abs(ratio - 1) > MARGIN_LOST:
            run.warnings.add(
                f"{self.field}={self.value:g}, but the symbols arrive with {self.field}={ratio * self.value:.4g}, so "
                "the thresholds lie off centre. Set it to that, or put a Gain before it"
            )

    def compare_with_samples(self, run: Run, x: Array) -> None:
        """Only the last look counts, as an equalizer starts from 0."""
        ratio = _typical_size(x.ravel()[-_MEASURED_SAMPLES:]) / _typical_size(self.points.repeat(8))
        run.warnings.clear()
        if not 1 / _MEASURED_FACTOR < ratio < _MEASURED_FACTOR:
            run.warnings.add(
                f"{self.field}={self.value:g} is far {'below' if ratio > 1 else 'above'} that of its input, so the "
                "thresholds lie off centre. Set it to that of the symbols that arrive"
            )


def is_time_to_measure(run: Run, x: Array) -> bool:
    """Whenever the run has doubled in length, unless the pulse has told all."""
    seen = run.cache["seen"] = run.cache.get("seen", 0) + x.size
    if run.inputs["x"].linear_pulse or x.size < _MEASURED_SAMPLES or seen < 2 * run.cache.get("looked", 0):
        return False
    run.cache["looked"] = seen
    return True


def _typical_size(values: Array) -> float:
    """The mean without the largest eighth, which may be impulses. A median would jump between PAM4's two sizes."""
    return float(np.sort(np.abs(values))[: len(values) * 7 // 8].mean())
