"""When a pulse's far echoes, which are thousands of small independent terms, may be taken as Gaussian noise.

By Chernoff's bound, the logarithm of an error rate is K(θ) − θd, with K the cumulant function of noise and interference
and d the distance to the threshold. So a change to K at the best θ is the share by which the rate changes.
"""

import numpy as np

from tailwave.engine.common.kernel import Array

#: The exponent of the error rate at which they are judged: about 1e-12.
_EXPONENT = 25.0


def far_variance(whole: Array, kept: Array) -> float:
    """Of the cursors that are not kept."""
    return max(0.0, float(whole @ whole - kept @ kept))


def misfit(whole: Array, kept: Array, far: float, noise: float) -> float:
    """The share by which an error rate is off, if noise of the variance `far` stands in for what is not kept."""
    slopes = np.geomspace(1, 300, 60) / np.sqrt(noise + whole @ whole + 1e-200)
    terms = np.outer(slopes, kept)
    exponents = (terms * np.tanh(terms) - _log_cosh(terms)).sum(axis=1) + slopes**2 * (noise + far) / 2
    slope = np.interp(_EXPONENT, exponents, slopes)
    return float(abs(_log_cosh(slope * whole).sum() - _log_cosh(slope * kept).sum() - slope**2 * far / 2))


def _log_cosh(x: Array) -> Array:
    logs: Array = np.logaddexp(x, -x) - np.log(2)
    return logs
