"""The estimate as it grows: a sum of parts, each sampled by one method."""

import math
from dataclasses import dataclass, field

from tailwave.engine.estimation.checking import trust
from tailwave.engine.estimation.sampling.method import Method
from tailwave.engine.estimation.sampling.tally import Tally, interval

LEAST_REPEATS = 16
#: The fewest independent runs, for the methods that make one a batch.
_REPEATS = {"splitting": LEAST_REPEATS, "cloning": LEAST_REPEATS, "renewal": 10}
#: Runs of renewal are biased by half their relative variance. Past this, that is more than their standard error.
_NOISIEST, _NOISY = 2.0, "its runs scatter so much that their mean is too high"
#: Independent errors below which a count is not trusted.
_LEAST_COUNTED = 9.5
#: An explored value may be too low by this factor.
_ROUGHNESS = 3
_SLOWER = 30
#: Standard errors.
_SURELY = 2.5


@dataclass(eq=False)
class Part:
    """One attempt at a stratum, or at the whole link.

    name:     the method's, as a result gives it.
    label:    keys its random numbers and its stored batches.
    chance:   of the stratum. The tally, the evidence and `explored` are given that it comes about.
    bits:     that one trial asks about.
    expected: about how many trials it will take.
    variance: of one trial over the estimate squared, as foreseen.
    patience: the trials after which it may be given up, if another method can take over.
    doubts:   sentences that deny it trust, whatever its sums.
    at_least: a rate that earlier attempts have shown it to have. Unbiased methods err low, not high.
    precise_at: the trials at which it was first precise, but failed a check.
    """

    name: str
    method: Method
    label: str = ""
    chance: float = 1.0
    explored: float = 0.0
    evidence: trust.Evidence | None = None
    bits: int = 1
    expected: float = 0.0
    variance: float = math.inf
    patience: float = math.inf
    doubts: list[str] = field(default_factory=list)
    tally: Tally = field(default_factory=Tally)
    batches: int = 0
    precise_at: int = 0
    at_least: float = 0.0

    def __post_init__(self) -> None:
        self.label = self.label or self.name

    @property
    def ber(self) -> float:
        return self.chance * self.tally.ber

    @property
    def least_batches(self) -> int:
        return _REPEATS.get(self.name, 1)

    @property
    def likely(self) -> float:
        """The best guess at `ber`, also before its own errors tell."""
        return self.ber if self.tally.relative_error < 0.3 else max(self.ber, self.chance * self.explored)

    @property
    def standard_error(self) -> float:
        """Of `ber`. Until its own scatter is known, it is as large as the value."""
        error = self.tally.relative_error
        return self.ber * error if error < math.inf else self.likely

    @property
    def at_most(self) -> float:
        """What it may add to the link's error rate, if its own sums are not to be believed."""
        return max(self.ber, _ROUGHNESS * self.chance * self.explored)

    @property
    def faults(self) -> list[str]:
        """The checks that its sums fail, as clauses."""
        if not self.tally.x:
            return []
        low = self.tally.ber * (1 + _SURELY * self.tally.relative_error) < self.at_least
        return self._own_faults() + ["an earlier attempt found clearly more errors"] * bool(low)

    def hand_over(self, successor: "Part") -> None:
        """Tell the method that takes over what this one has shown."""
        shown = self.tally.ber * (1 - _SURELY * min(self.tally.relative_error, 1))
        successor.at_least = max(successor.at_least, self.at_least, shown)

    def _own_faults(self) -> list[str]:
        tally = self.tally
        if self.name == "plain":
            few = f"its errors, {tally.raw_errors:,} in all, are too few to show whether they come in bursts"
            return [few] * (tally.relative_error**-2 < _LEAST_COUNTED)
        if least := _REPEATS.get(self.name):
            few = f"it has only {tally.clusters} of the {least} independent runs needed"
            noisy = self.name == "renewal" and tally.relative_error * tally.clusters > _NOISIEST
            return [few] * (tally.clusters < least) + [_NOISY] * noisy + trust.cluster_faults(tally)
        faults = trust.weight_faults(tally) if tally.largest_shares else []
        return faults + (trust.evidence_faults(tally, self.evidence, self.bits) if self.evidence else [])

    @property
    def disappoints(self) -> bool:
        """Whether it has had its time, and fails a check or is far slower than foreseen."""
        tally = self.tally
        if tally.trials < self.patience:
            return False
        return bool(self.faults) or tally.relative_error**2 * tally.trials / self.method.least > _SLOWER * self.variance

    def is_finished(self, precision: float) -> bool:
        """Precise enough, and either sound or past the hope that more trials would make it so."""
        tally = self.tally
        if tally.precision > precision or tally.clusters < _REPEATS.get(self.name, 0):
            return False
        if not self.faults:
            return True
        if (
            tally.effective_errors >= trust.LEAST_EFFECTIVE_ERRORS
            or not tally.largest_shares
            or self.name == "as-drawn"
        ):
            self.precise_at = self.precise_at or tally.trials
        return 0 < 4 * self.precise_at <= tally.trials


def summed(parts: list[Part]) -> tuple[float, tuple[float, float]]:
    """The error rate and its interval. The parts are independent."""
    ber = sum(part.ber for part in parts)
    if len(parts) == 1 and not ber:
        return ber, parts[0].tally.interval
    if not ber:
        return ber, (0.0, 1.0)
    if len(parts) == 1:
        return ber, interval(ber, parts[0].tally.relative_error)
    return ber, interval(ber, math.hypot(*(part.standard_error for part in parts)) / ber)


def precision_of(parts: list[Part]) -> float:
    ber, (low, high) = summed(parts)
    return (high - low) / (2 * ber) if ber else math.inf
