"""Fitting a mixture of normal laws and biased bits to weighted points, by expectation-maximization."""

from dataclasses import astuple, dataclass

import numpy as np

from tailwave.engine.common.kernel import Array
from tailwave.engine.estimation.logs import log_sum

#: Standard errors by which a feature must stand out to be fitted.
SIGNIFICANT = 3.5
#: The share of trials that come from wider copies of the components.
_WIDE = 0.2
_MOST_COMPONENTS, _FEW_DIRECTIONS = 32, 8
_EM_STEPS = 8
#: The gain in log likelihood a trial that is worth more components.
_WORTHWHILE = 0.15


@dataclass
class Components:
    """Arrays with one component to a row. Variances lie along the columns of `axes`."""

    shares: Array
    chances: Array
    means: Array
    axes: Array
    variances: Array

    def log_ratios(self, y: Array, bits: Array) -> Array:
        """Each component's share times its density, over the true density: (components, trials)."""
        whitening = np.swapaxes(self.axes / np.sqrt(self.variances)[:, None], 1, 2)
        whitened = (whitening.reshape(self.means.size, len(y)) @ y).reshape(*self.means.shape, y.shape[1])
        whitened -= whitening @ self.means[:, :, None]
        constant = np.log(self.shares) + np.log(2 - 2 * self.chances).sum(1) - np.log(self.variances).sum(1) / 2
        odds = np.log(self.chances / (1 - self.chances))
        ratios: Array = constant[:, None] + odds @ bits - np.einsum("krn,krn->kn", whitened, whitened) / 2
        ratios += (y * y).sum(axis=0) / 2
        return ratios


def fit_components(
    y: Array, bits: Array, weights: Array, count: float, random: np.random.Generator
) -> tuple[Components, float]:
    """Fit to points that are worth `count` independent trials. Also returns the penalized log likelihood."""
    best, best_score = _scored(y, bits, weights[None], count)
    # Clusters are sought with diagonal variances, which is cheap, after taking out what all have in common.
    axes, variances = best.axes[0], best.variances[0]
    memberships = _cluster(axes / np.sqrt(variances) @ axes.T @ (y - best.means.T), bits, weights, count, random)
    if len(memberships) > 1:
        parts, score = _scored(y, bits, memberships * weights, count)
        if score > best_score + _WORTHWHILE:
            # The single law stays too: clusters may only mirror how the points are related.
            parts.shares, best.shares = parts.shares * (1 - _WIDE), best.shares * _WIDE
            best, best_score = Components(*map(np.concatenate, zip(astuple(parts), astuple(best), strict=True))), score
    return _surrounded(_widened(best), (y * y).sum(axis=0) @ weights), best_score


def evened(shares: Array) -> Array:
    """A share that is estimated too small costs far more than one that is too large."""
    return 0.85 * shares + 0.15 / len(shares)


def _scored(y: Array, bits: Array, weights: Array, count: float) -> tuple[Components, float]:
    parts, parameters = _maximize(y, bits, weights, count)
    return parts, float(log_sum(parts.log_ratios(y, bits)) @ weights.sum(axis=0) - parameters / count)


def _cluster(y: Array, bits: Array, weights: Array, count: float, random: np.random.Generator) -> Array:
    """Each point's membership of each cluster. Their number doubles while that pays."""
    best, best_score = np.ones((1, len(weights))), -np.inf
    features = np.vstack([y, y * y, bits])
    size, patience = 1, 2
    while patience and size <= min(_MOST_COMPONENTS, max(1, count / 12)) and len(features):
        memberships = _seed_clusters(np.vstack([y, 2 * bits]), weights, size, random)
        for _ in range(_EM_STEPS if size > 1 else 1):
            shared = memberships * weights
            shared = shared[shared.sum(axis=1) * count > 2]
            if not len(shared):
                return best
            shares = shared.sum(axis=1)
            means, powers, chances = np.split(shared @ features.T / shares[:, None], [len(y), 2 * len(y)], axis=1)
            variances, chances = powers - means**2 + 1 / (shares[:, None] * count), chances.clip(0.01, 0.99)
            slopes = np.hstack([means / variances, -0.5 / variances, np.log(chances / (1 - chances))])
            constant = (
                np.log(shares) + np.log(1 - chances).sum(1) - (np.log(variances) + means**2 / variances).sum(1) / 2
            )
            logs = constant[:, None] + slopes @ features
            total = log_sum(logs)
            memberships = np.exp(logs - total)
        score = total @ weights - 2 * slopes.size / count  # twice Akaike's penalty, as the points are related
        patience -= 1
        if score > best_score + _WORTHWHILE:
            best, best_score, patience = memberships[memberships @ weights > 1e-4], score, 2
        size *= 2
    return best


def _seed_clusters(points: Array, weights: Array, size: int, random: np.random.Generator) -> Array:
    """Each point to the nearest of some centres that lie far apart (Arthur and Vassilvitskii's k-means++)."""
    distances = np.empty((size, len(weights)))
    odds = weights
    for index in range(size):
        centre = points[:, random.choice(len(weights), p=odds / odds.sum())]
        distances[index] = ((points - centre[:, None]) ** 2).sum(axis=0)
        odds = weights * (distances[: index + 1].min(axis=0) ** 2 + 1e-12)
    nearest: Array = distances.argmin(axis=0) == np.arange(size)[:, None]
    return nearest.astype(float)


def _maximize(y: Array, bits: Array, weights: Array, count: float) -> tuple[Components, int]:
    """One component for each row of weights, and the count of numbers fitted."""
    shares = weights.sum(axis=1)
    weights, counts = weights / shares[:, None], (shares * count)[:, None]
    lean = weights @ bits.T - 0.5
    lean *= np.maximum(0, 1 - (0.5 - 2 * lean**2) / (counts * lean**2 + 1e-12)) * counts / (counts + 0.5)
    means = weights @ y.T
    centred = y - means[:, :, None]
    covariances = (centred * weights[:, None]) @ np.swapaxes(centred, 1, 2)
    covariances, features = _denoised(covariances, counts)
    variances, axes = np.linalg.eigh(covariances)
    variances = np.maximum(variances, 1e-15 * variances.max(initial=0))
    # Failures crowd just past a brink, but have the true law's tail beyond it. Only a fade, which is
    # narrow about zero, may keep its small variance.
    offsets = np.einsum("kr,krs->ks", means, axes) ** 2
    variances = np.maximum(variances, np.minimum(offsets / 4, 0.8))
    chances = 0.5 + np.clip(lean, -0.495, 0.495)
    return Components(shares / shares.sum(), chances, means, axes, variances), features + means.size + lean.size


def _denoised(covariances: Array, counts: Array) -> tuple[Array, int]:
    """Covariances without what sampling alone would put there, and how many numbers that leaves.

    Weak correlations are dropped (Bickel and Levina, Ann. Stat. 36, 2008). Of what then remains to explain,
    only eigenvalues outside the bulk of chance are kept (Marchenko and Pastur, 1967).
    """
    size = covariances.shape[1]
    identity, counts = np.eye(size), counts[:, :, None]
    scales = np.sqrt(np.einsum("krr->kr", covariances) + 1e-30)
    correlations = covariances / (scales[:, :, None] * scales[:, None])
    strong = (np.abs(correlations) * np.sqrt(counts) > SIGNIFICANT) & (identity == 0)
    values, axes = np.linalg.eigh(identity + strong * correlations)
    roots = np.sqrt(np.maximum(values, 0.05))[:, None]
    whitening = axes / roots
    rest, turns = np.linalg.eigh(np.swapaxes(whitening, 1, 2) @ correlations @ whitening)
    blur = np.sqrt(size / counts[:, 0]) + 1.5 / np.sqrt(counts[:, 0])
    odd = (rest > (1 + blur) ** 2) | ((rest < (1 - blur) ** 2) & (blur < 0.7))
    # The fewer the trials, the less a narrow scale is believed.
    scales = scales ** (counts[:, 0] / (counts[:, 0] + 0.5))
    factors = scales[:, :, None] * (axes * roots) @ (turns * np.sqrt(np.where(odd, np.abs(rest), 1))[:, None])
    return factors @ np.swapaxes(factors, 1, 2), scales.size + int(strong.sum()) // 2 + size * int(odd.sum())


def _widened(parts: Components) -> Components:
    """With a wider copy of each component, to keep the weights' tail light."""
    shares = evened(parts.shares)
    near = np.where(parts.variances < 1, np.minimum(1.1 * parts.variances, 1), parts.variances)
    wide = np.maximum(np.minimum(2 * parts.variances, 1), 1.2 * parts.variances)
    return Components(
        np.concatenate([shares * (1 - _WIDE), shares * _WIDE]),
        np.vstack([parts.chances, 0.5 + 0.7 * (parts.chances - 0.5)]),
        np.vstack([parts.means, parts.means]),
        np.concatenate([parts.axes, parts.axes]),
        np.vstack([near, wide]),
    )


def _surrounded(parts: Components, power: float) -> Components:
    """With a broad law about zero. It finds failures that lie in a ring, or in scattered places, where those seen
    so far show only a part. In many directions that pays only if they are all about twice as strong as usual."""
    directions = parts.means.shape[1]
    if directions < 2 or power < (directions + 4 if directions <= _FEW_DIRECTIONS else 3 * directions):
        return parts
    return Components(
        np.append(parts.shares * (1 - _WIDE), _WIDE),
        np.vstack([parts.chances, parts.shares @ parts.chances]),
        np.vstack([parts.means, np.zeros(directions)]),
        np.concatenate([parts.axes, np.eye(directions)[None]]),
        np.vstack([parts.variances, np.full(directions, power / directions)]),
    )
