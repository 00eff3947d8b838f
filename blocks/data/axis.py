"""Whether a column of times rises in even steps, as far as its digits can tell."""

import numpy as np

from tailwave.blocks.data.recording import Samples
from tailwave.engine.common.kernel import Array

#: Shares of a step. Times may always be off by the first. Past the second, a missing row could pass for rounding.
JITTER, COARSEST = 0.03, 0.2
#: In a shorter record, unevenly spaced echoes at 0, 3, 5 and 8 ns could pass for rounded times.
ROWS_FOR_FIXED_DECIMALS = 16


@np.errstate(all="ignore")
def even_step(axis: Samples) -> float | None:
    """The step of the times, if there are several and they rise evenly."""
    times = axis.real
    grid, step = np.linspace(times[0], times[-1], len(times), retstep=True)
    if not 0 < step < np.inf or (times[1:] < times[:-1]).any():
        return None
    # Instruments keep time in single precision, so late times in a long record are coarser than early ones.
    if np.abs(times - grid).max() <= np.clip(1e-5 * np.abs(times).max(), JITTER * step, COARSEST * step):
        return float(step)

    # Seen from the most precise time, each other one bounds the step. The bounds must overlap.
    errors = _rounding(times) * (1 + 1e-6)
    anchor = int(errors.argmin())
    rows = np.delete(np.arange(len(times)), anchor)
    steps = (times[rows] - times[anchor]) / (rows - anchor)
    slack = (errors[rows] + errors[anchor]) / np.abs(rows - anchor)
    least, most = (steps - slack).max(), (steps + slack).min()
    # Where all the times are coarse, many rows must pin the step, and not at the last place: that is a missing row.
    is_pinned = most - least < 0.01 * step and abs(2 * errors[anchor] - step) > 0.1 * step
    return float(least + most) / 2 if least <= most and (errors[anchor] <= COARSEST * step or is_pinned) else None


@np.errstate(all="ignore")
def worst_row(axis: Samples) -> int:
    """The row that most breaks an even rise."""
    steps = np.diff(axis.real)
    return int(np.abs(steps - np.quantile(steps, 0.5, method="lower")).argmax()) + 1


def _rounding(times: Array) -> Array:
    """Half of each time's last place, were they printed to as few digits or decimals as show them all."""
    decades = 10 ** np.floor(np.log10(np.abs(times)))
    places = [decades / 10 ** (digits - 1) for digits in range(3, 7)]
    if len(times) >= ROWS_FOR_FIXED_DECIMALS:
        places += [np.full(len(times), decades.max() / 10**digits) for digits in range(1, 7)]
    errors = np.zeros(len(times))
    for place in places:
        counts = np.nan_to_num(times / place)
        if np.abs(counts - counts.round()).max() < 1e-6:
            errors = np.maximum(errors, place / 2)
    return errors
