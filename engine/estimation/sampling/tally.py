"""Running sums of an estimate, from which its interval follows."""

import math
from dataclasses import dataclass, field, fields

import numpy as np

from tailwave.engine.common.kernel import Array

#: The largest weights are kept, to judge their tail by.
_KEPT = 200
_Z = 1.959963984540054
#: Skewed clusters make a low mean come with a low scatter, which widens the true interval by up to 1.1 times their
#: `_lumpiness` (Hall, The Bootstrap and Edgeworth Expansion, 1992, 2.6). Weights have a longer tail than a run that
#: stops at a low scatter has seen, and their factor is measured. At most the interval doubles.
_SKEW, _WEIGHTED_SKEW = 1.1, 5.0
#: Past a Pareto index of ½, most runs miss the weights that make the variance. The widening for each unit of the index
#: is measured too, and is in full once the largest weight is this share of the scatter.
_HEAVY_TAIL, _TELLING = 1.5, 0.25


@dataclass
class Tally:
    """Sums over clusters of trials. Errors may be related within a cluster (a lane, or a run of splitting),
    but clusters are independent, so the interval allows for bursts and for windows that overlap.

    A cluster has x weighted errors in b bits. A decision's `share` is its weight times its wrong bits.
    """

    trials: int = 0
    overhead: int = 0  # decisions spent on aiming the trials
    raw_errors: int = 0
    clusters: int = 0
    bits: float = 0.0
    x: float = 0.0
    xx: float = 0.0
    xxx: float = 0.0
    xxxx: float = 0.0
    xb: float = 0.0
    bb: float = 0.0
    share_squares: float = 0.0
    endless: float = 0.0  # the part of x from bursts that never ended
    least_weight: float = math.inf
    largest_weight: float = 0.0
    largest_cluster: float = 0.0
    largest_shares: list[float] = field(default_factory=list)
    words: "Tally | None" = None  # behind a decoder, the same sums with words in the place of bits

    def __post_init__(self) -> None:
        if isinstance(self.words, dict):  # as a store keeps it
            self.words = Tally(**self.words)

    @classmethod
    def of_run(cls, trials: int, raw_errors: int, ber: float, fer: float | None = None, weight: float = 1) -> "Tally":
        """Of a batch that is one cluster, and gives the rates themselves."""
        tally = cls(trials=trials, raw_errors=raw_errors)
        tally.add_clusters(np.array([weight * ber]), weight)
        tally.words = None if fer is None else cls.of_run(trials, raw_errors, fer, weight=weight)
        return tally

    def add_clusters(self, errors: Array, bits: Array | float) -> None:
        bits = np.broadcast_to(bits, errors.shape).astype(float)
        errors = errors.astype(float)
        self.clusters += len(errors)
        self.bits += float(bits.sum())
        self.x += float(errors.sum())
        squares = errors * errors
        self.xx += float(squares.sum())
        self.xxx += float((squares * errors).sum())
        self.xxxx += float((squares * squares).sum())
        self.xb += float((errors * bits).sum())
        self.bb += float((bits * bits).sum())
        self.largest_cluster = max(self.largest_cluster, float(errors.max()))

    def weigh(self, errors: Array, log_weights: Array) -> Array:
        """Note the weights of the decisions that are wrong, and return every decision's share."""
        wrong = errors > 0
        weights = np.exp(np.minimum(np.nan_to_num(log_weights[wrong], nan=np.inf), 100))
        shares = np.zeros(errors.shape)
        shares[wrong] = found = weights * errors[wrong]
        self.raw_errors += int(errors.sum())
        self.share_squares += float((found * found).sum())
        self.least_weight = min(self.least_weight, float(weights.min(initial=np.inf)))
        self.largest_weight = max(self.largest_weight, float(weights.max(initial=0)))
        self.largest_shares = np.sort(np.append(found, self.largest_shares))[::-1][:_KEPT].tolist()
        return shares

    def __add__(self, other: "Tally") -> "Tally":
        names = [part.name for part in fields(self) if part.name != "words"]
        total = Tally(**{name: getattr(self, name) + getattr(other, name) for name in names})
        total.words = self.words + other.words if self.words and other.words else self.words or other.words
        total.least_weight = min(self.least_weight, other.least_weight)
        total.largest_weight = max(self.largest_weight, other.largest_weight)
        total.largest_cluster = max(self.largest_cluster, other.largest_cluster)
        total.largest_shares = sorted(total.largest_shares, reverse=True)[:_KEPT]
        return total

    @property
    def ber(self) -> float:
        return self.x / self.bits if self.bits else 0.0

    @property
    def relative_error(self) -> float:
        """The standard error over the estimate. It is never less than so few raw errors allow."""
        if not self.x or self.clusters < 2:
            return math.inf
        ber = self.ber
        scatter = max(0.0, self.xx - 2 * ber * self.xb + ber * ber * self.bb) * self.clusters / (self.clusters - 1)
        allowance = _WEIGHTED_SKEW if self.largest_shares else _SKEW
        # Student's t, to first order, for the uncertainty of the scatter itself.
        inflation = 1 + (_Z**2 + 1) / (4 * (self.clusters - 1)) + min(1, allowance * self._lumpiness + self._heaviness)
        right = max(0.2, 1 - self.raw_errors / self.trials) if self.trials else 1
        return max(math.sqrt(scatter) / self.x * inflation, math.sqrt(0.5 * right / self.raw_errors))

    @property
    def _lumpiness(self) -> float:
        """The clusters' excess kurtosis over their number, beyond a Poisson count's, which the interval allows for."""
        mean = self.x / self.clusters
        second = self.xx - mean * self.x
        fourth = self.xxxx - 4 * mean * self.xxx + 6 * mean**2 * self.xx - 3 * mean**3 * self.x
        if second < 1e-4 * self.xx or not (second**2):  # lost in rounding
            return 0.0
        return min(1.0, max(0.0, fourth / second**2 - 3 / self.clusters - second / self.x**2))

    @property
    def _heaviness(self) -> float:
        if len(self.largest_shares) < 2 or not self.xx:
            return 0.0
        telling = min(1.0, self.largest_shares[0] / math.sqrt(self.xx) / _TELLING)
        return _HEAVY_TAIL * min(max(self.tail_index - 0.5, 0.0), 0.5) * telling**2

    @property
    def precision(self) -> float:
        """The relative half-width of the interval."""
        low, high = self.interval
        return (high - low) / (2 * self.ber) if self.x else math.inf

    @property
    def interval(self) -> tuple[float, float]:
        if not self.x:
            return 0.0, min(1.0, -math.log(0.025) / max(self.trials, 1))
        return interval(self.ber, self.relative_error)

    @property
    def effective_errors(self) -> float:
        return self.x**2 / self.share_squares if self.share_squares else 0.0

    @property
    def tail_index(self) -> float:
        """Hill's (1975) estimate of the Pareto shape of the largest weights. Above ½ they have no variance."""
        tail = np.array(self.largest_shares[: max(2, int(min(self.raw_errors / 5, 3 * self.raw_errors**0.5)))])
        tail = tail[tail > 0]
        return float(np.log(tail[:-1] / tail[-1]).mean()) if len(tail) > 1 else math.inf


def interval(ber: float, relative_error: float) -> tuple[float, float]:
    """95%, as for the Poisson count with the same relative error (Fay and Feuer, Stat. Med. 16, 1997)."""
    if (count := relative_error**-2) == 0:
        return 0.0, 1.0
    low, high = _gamma_quantile(count, -_Z), _gamma_quantile(count + 1, _Z)
    return min(ber * low / count, 1.0), min(ber * high / count, max(1.0, ber))


def trials_for(precision: float, relative_variance: float) -> float:
    return relative_variance * (_Z / precision) ** 2


def _gamma_quantile(shape: float, z: float) -> float:
    """Wilson and Hilferty's (1931) cube: within 1% of the upper quantile from a shape of 1 up."""
    return shape * max(0.0, 1 - 1 / (9 * shape) + z / (3 * math.sqrt(shape))) ** 3
