"""The checks that a weighted estimate must pass.

Badly biased sampling is wrong and confident: it never visits the errors that carry the weight, so its
own scatter looks fine. Its weights are therefore also evaluated at failures that were found without it.
"""

import math
from dataclasses import dataclass

import numpy as np

from tailwave.engine.common.kernel import Array
from tailwave.engine.estimation.exploring.subset import SubsetRun
from tailwave.engine.estimation.problem.trials import LONGEST_BURST
from tailwave.engine.estimation.sampling.tally import Tally

LEAST_EFFECTIVE_ERRORS = 50
LARGEST_SHARE = 0.1
#: Vehtari, Simpson, Gelman, Yao and Gabry, Pareto smoothed importance sampling, JMLR 25, 2024.
HEAVIEST_TAIL = 0.7
DISAGREEMENT = 4.5
_HIDDEN_VARIANCE = 4.0
#: The share of the errors below which a search cannot tell whether they are missed.
_RESOLUTION = 0.01
#: A weight that stands for infinity: the bias can never draw that error.
_UNREACHABLE = 1e100


@dataclass
class Evidence:
    """What a search found without any bias, and what a biased method would make of it.

    masses: each failure's part of the error rate. They sum to 1.
    shares: what each would add to the sum of weighted errors, over the bits of a trial.
    """

    ber: float
    log_error: float
    masses: Array
    shares: Array

    @classmethod
    def of(cls, found: SubsetRun, log_weights: Array, bits: int) -> "Evidence":
        weights = np.exp(np.minimum(np.nan_to_num(log_weights, nan=np.inf), 300))
        shares = weights * found.errors / bits
        return cls(found.ber, found.log_error, found.masses, shares)

    @classmethod
    def summed(cls, parts: list[tuple[float, "Evidence"]]) -> "Evidence":
        """Of a whole link, from that of its strata with their chances."""
        rates = np.array([chance * one.ber for chance, one in parts])
        masses = np.concatenate([rate * one.masses for rate, (_, one) in zip(rates, parts, strict=True)])
        log_error = math.hypot(*(rates * [one.log_error for _, one in parts])) / rates.sum()
        return cls(
            float(rates.sum()), log_error, masses / rates.sum(), np.concatenate([one.shares for _, one in parts])
        )

    @property
    def second_moment(self) -> float:
        """Of one trial, over the error rate: with the errors that a run would never visit."""
        return float(self.masses @ self.shares)

    def unseen(self, ber: float, trials: float) -> tuple[float, float]:
        """The part of the error rate that so many trials should not expect to visit even once, and the
        relative second moment of the rest, over the trials."""
        order = np.argsort(-self.shares)
        masses, shares = self.masses[order], np.maximum(self.shares[order], 1e-300)
        missed = np.cumsum(np.minimum(trials * ber * masses / shares, 1)) < 1
        return float(masses[missed].sum()), float(masses[~missed] @ shares[~missed]) / (ber * trials)


def weight_faults(tally: Tally) -> list[str]:
    """What is wrong with the weights that the run saw."""
    faults = []
    largest = tally.largest_shares[0] / tally.x
    if tally.effective_errors < LEAST_EFFECTIVE_ERRORS:
        faults.append(f"its {tally.raw_errors:,} errors are worth only {tally.effective_errors:.1f} of equal weight")
    elif largest > LARGEST_SHARE:
        faults.append(f"one error carries {largest:.0%} of it")
    # A heavy tail among weights that are all too small to matter does no harm.
    elif tally.tail_index > HEAVIEST_TAIL and largest > 0.5 * tally.relative_error:
        faults.append(f"its weights are heavy-tailed, with a Pareto index of {tally.tail_index:.2f}")
    return faults + cluster_faults(tally)


def cluster_faults(tally: Tally) -> list[str]:
    """What is wrong with the spread of the estimate over its independent parts."""
    faults = []
    if (share := tally.largest_cluster / tally.x) > LARGEST_SHARE + 3 / tally.clusters:
        faults.append(f"one of its {tally.clusters:,} independent runs carries {share:.0%} of it")
    if tally.endless > _RESOLUTION * tally.x:
        faults.append(f"some bursts of errors had not ended after {LONGEST_BURST:,} symbols, as when lock is lost")
    return faults


def evidence_faults(tally: Tally, evidence: Evidence, trial_bits: int) -> list[str]:
    """Where the run and the exploration disagree."""
    faults = []
    error = min(tally.relative_error, 1.0)
    ratio = tally.ber / evidence.ber
    if abs(math.log(ratio)) > DISAGREEMENT * math.hypot(evidence.log_error, error):
        factor = max(ratio, 1 / ratio)
        times = f"{factor:,.0f}" if 10 <= factor < 1e6 else f"{factor:.2g}"
        faults.append(f"it is {times} times {'above' if ratio > 1 else 'below'} the exploration")
    trials = tally.bits / trial_bits
    unseen, moment = evidence.unseen(tally.ber, trials)
    if unseen > max(error, _RESOLUTION) or evidence.shares.max() > _UNREACHABLE:
        faults.append(f"about {max(unseen, 0.01):.0%} of the link's errors lie where the bias hardly ever goes")
    elif moment > _HIDDEN_VARIANCE * (error**2 + 1 / trials):
        faults.append(f"its true scatter is about {math.sqrt(moment) / error:.1f} times what it saw")
    return faults
