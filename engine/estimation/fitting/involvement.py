"""The law of one branch of a link in its failures: either it is involved, as in a deep fade, or it is as ever.

Which branches are involved differs from failure to failure, so one mixture over all would need a component for every
set of them. A product of such laws, one for each branch, holds every set, and each learns from all the failures.
"""

import numpy as np

from tailwave.engine.common.kernel import Array
from tailwave.engine.estimation.fitting.components import SIGNIFICANT, Components
from tailwave.engine.estimation.logs import log_sum

_EM_STEPS = 12
#: The variance below which a direction counts as pinned down, and the least that any other gets.
_PINNED, _LEAST_FREE = 0.25, 1.15
#: Copies of the involved law: a factor on its pinned variances, and a power of the others. A branch that fades less
#: deeply, or swings further, makes up for the rest in rarer failures that would carry heavy weights.
_LADDER = np.array([(1.1, 1), (1.1, 1.7), (2, 2.5), (5, 1.4), (25, 1), (150, 1)])
#: The part of the trials that the copies and the true law share evenly, and that the true law gets besides.
_EVEN, _SPARED = 0.35, 0.15


def fit_involvement(y: Array, weights: Array, count: float) -> Components:
    """To points that are worth `count` independent trials."""
    involved = weights
    for _ in range(_EM_STEPS):
        share = involved.sum()
        mean, worth = y @ involved / share, share * count
        covariance = (y - mean[:, None]) * involved @ (y - mean[:, None]).T / share
        variances, axes = np.linalg.eigh(covariance)
        variances = variances.clip(min=1e-15) ** (worth / (worth + 2))  # few trials tell little of a scale
        share = min(max(share, 0.05), 0.95)
        involved = _memberships(_beside_true_law(np.array([1 - share, share]), mean, axes, variances[None]), y)[1]
        involved = involved * weights + 1e-300
    mean *= mean**2 * worth > SIGNIFICANT**2 * covariance.diagonal()
    factors, powers = _LADDER.T[:, :, None]
    ladder = np.where(variances < _PINNED, (factors * variances).clip(max=1), variances.clip(min=_LEAST_FREE) ** powers)
    law = _beside_true_law(np.full(len(ladder) + 1, 1 / (len(ladder) + 1)), mean, axes, ladder)
    for _ in range(_EM_STEPS // 2):
        law.shares = _memberships(law, y) @ weights + 1e-9
    law.shares = (1 - _EVEN - _SPARED) * law.shares / law.shares.sum() + _EVEN / len(law.shares)
    law.shares[0] += _SPARED
    return law


def _beside_true_law(shares: Array, mean: Array, axes: Array, variances: Array) -> Components:
    """The true law comes first, and then one for each row of variances."""
    means = np.outer(np.arange(len(shares)) > 0, mean)
    variances = np.vstack([np.ones(len(mean)), variances])
    return Components(shares, np.empty((len(shares), 0)), means, np.array([axes] * len(shares)), variances)


def _memberships(law: Components, y: Array) -> Array:
    logs = law.log_ratios(y, np.empty((0, y.shape[1])))
    memberships: Array = np.exp(logs - log_sum(logs))
    return memberships
