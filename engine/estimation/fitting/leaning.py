"""Many data bits that each move the margin a little, as through a backplane's long response.

A bit with the effect h on the margin is drawn with the odds exp(−2θh), with the θ at which the data and the noise
together just close the eye.
"""

import numpy as np

from tailwave.engine.common.kernel import Array, kernel

#: So few bits are fitted by their frequency among the failures.
FEW_BITS = 20
#: Trials that are regressed, on so many of the likeliest bits.
_REGRESSED, _MOST_BITS = 4096, 256
_SLIGHTEST, _STEEPEST = 0.015, 2.5
#: The share of the depths' variance that the bits may leave unexplained.
_UNEXPLAINED = 0.4


def regress(bits: Array, log_chances: Array) -> Array | None:
    """Half the log odds for each bit, if the trials' depths are about linear in them."""
    known, depths = _depths(log_chances)
    if len(bits) <= FEW_BITS or len(known) < 1.5 * min(len(bits), _MOST_BITS):
        return None
    from scipy.optimize import brentq

    signs, mean, leaning = 2 * bits.take(known, axis=1).astype(np.float32) - 1, depths.mean(), np.zeros(len(bits))
    middle, depths = signs.mean(axis=1), depths - mean
    rows = np.argsort(-np.abs(signs @ depths / len(known)) - depths.std() * np.abs(middle))[:_MOST_BITS]
    signs, middle = signs[rows].astype(float) - middle[rows, None], middle[rows]
    inverse = np.linalg.inv(signs @ signs.T + np.eye(len(signs)))
    slopes = inverse @ (signs @ depths)
    scatter = np.sum((depths - slopes @ signs) ** 2) / (len(known) - len(signs))
    slopes *= np.maximum(0, 1 - scatter * inverse.diagonal() / np.maximum(slopes**2, 1e-300))
    if not scatter < _UNEXPLAINED * depths.var() or (depth := mean - slopes @ middle) <= 0:
        return None
    tilt = brentq(lambda tilt: depth - slopes @ np.tanh(tilt * slopes) - tilt * (1 + scatter), 0, depth)
    leaning[rows] = (-tilt * slopes).clip(-_STEEPEST, _STEEPEST)
    leaning[np.abs(leaning) < _SLIGHTEST] = 0
    return leaning


def apply(leaning: Array, bits: Array, lanes: Array, random: np.random.Generator) -> None:
    """Draw the bits that lean anew, in some lanes."""
    (rows,) = np.nonzero(leaning)
    _draw(rows, (1 + np.tanh(leaning[rows])) / 2, random.random((len(rows), len(lanes))), lanes, bits)


def log_ratio(leaning: Array, bits: Array) -> Array:
    ratios: Array = 2 * _weighted_sums(leaning, np.ascontiguousarray(bits)) - np.sum(leaning + np.log(np.cosh(leaning)))
    return ratios


@kernel
def _draw(rows: Array, chances: Array, uniforms: Array, lanes: Array, bits: Array) -> None:
    for index, row in enumerate(rows):
        for column, lane in enumerate(lanes):
            bits[row, lane] = uniforms[index, column] < chances[index]


@kernel
def _weighted_sums(weights: Array, bits: Array) -> Array:
    sums = np.zeros(bits.shape[1])
    for row in np.flatnonzero(weights):
        weight, own = weights[row], bits[row]
        for lane in range(len(sums)):
            sums[lane] += weight * own[lane]
    return sums


def find_chains(bits: Array, log_chances: Array, kinds: Array) -> Array:
    """Which bits tell more of the depth once the running parity before them is added.

    A Gray-coded level is linear in the running parities of its bits, and a differentially coded one in those of all.
    """
    (known, depths), rows = _depths(log_chances), np.arange(len(bits))
    if len(bits) <= FEW_BITS or len(known) < len(bits):
        return rows < 0
    members, bits = np.unique(kinds[known])[:, None] == kinds[known], bits.take(known, axis=1)
    sizes = members.sum(axis=1, keepdims=True)
    residuals = (members * (depths - members @ depths[:, None] / sizes) / np.sqrt(sizes)).T.astype(np.float32)
    choices = [rows % width > 0 for width in (1, 2, 3, 4, len(bits))]
    chained: Array = max(choices, key=lambda choice: np.sum((parities(bits, choice) @ residuals) ** 2))
    return chained


@kernel
def parities(bits: Array, chained: Array) -> Array:
    out = bits.copy()
    for row in range(1, len(out)):
        if chained[row]:
            out[row] ^= out[row - 1]
    return out


def bits_of(parities: Array, chained: Array) -> Array:
    bits, (rows,) = parities.copy(), np.nonzero(chained)
    bits[rows] ^= parities[rows - 1]
    return bits


def _depths(log_chances: Array) -> tuple[Array, Array]:
    """The latest trials whose eye is open, and their margins in deviations of the noise."""
    from scipy.special import ndtri_exp

    known = np.flatnonzero(np.isfinite(log_chances) & (log_chances < -1))[-_REGRESSED:]
    return known, -ndtri_exp(log_chances[known])
