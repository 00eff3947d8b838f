"""Gamma variates as a function of a normal one."""

import math
from functools import lru_cache

import numpy as np

from tailwave.engine.common.kernel import Array, kernel

#: The gamma quantiles are tabulated out to Φ(−37) = 6e-300, with so many knots to a standard deviation.
_EDGE, _KNOTS = 37, 64


def log_gamma_quantile(z: Array, shape: float) -> Array:
    """The logarithm of the quantile at Φ(z) of the gamma law of mean 1."""
    return _interpolate(z, _cubics(shape))


@lru_cache(maxsize=64)
def _cubics(shape: float) -> Array:
    """From each knot to the next, the cubic that matches the log quantile and its slope at both."""
    from scipy import special

    z = np.arange(-_EDGE * _KNOTS, _EDGE * _KNOTS + 1) / _KNOTS
    tail = special.ndtr(-np.abs(z))  # each side from its own tail, or the far end would round to 1
    x = np.where(z < 0, special.gammaincinv(shape, tail), special.gammainccinv(shape, tail))
    near_zero = (special.log_ndtr(z) + math.lgamma(shape + 1)) / shape  # P(x) → x^shape / Γ(shape + 1)
    log_x = np.log(x, out=near_zero, where=x > 1e-17)
    slope = np.exp(x - shape * log_x + math.lgamma(shape) - z * z / 2) / math.sqrt(2 * math.pi) / _KNOTS
    rise, left, right = np.diff(log_x), slope[:-1], slope[1:]
    terms = [log_x[:-1] - math.log(shape), left, 3 * rise - 2 * left - right, left + right - 2 * rise]
    return np.stack(terms, axis=1)


@kernel
def _interpolate(z: Array, cubics: Array) -> Array:
    out = np.empty(z.shape)
    source, target = z.ravel(), out.ravel()
    for index in range(len(target)):
        place = (min(max(source[index], -_EDGE), _EDGE) + _EDGE) * _KNOTS
        knot = min(max(int(place), 0), len(cubics) - 1)
        t = place - knot
        target[index] = cubics[knot, 0] + t * (cubics[knot, 1] + t * (cubics[knot, 2] + t * cubics[knot, 3]))
    return out
