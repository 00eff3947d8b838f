"""Spreading a batch's trials evenly along their tilts.

A tilted trial's weight, and whether it fails, depend mostly on one sum of its normals. Giving that sum one value from
each of as many equal strata as there are trials removes most of the batch's variance (Glasserman, Heidelberger and
Shahabuddin, Math. Finance 9(2), 1999). The trials are then not independent, so only whole batches can be compared.
"""

from dataclasses import dataclass, replace

import numpy as np

from tailwave.engine.common.kernel import Array
from tailwave.engine.estimation.fitting.proposal import Proposal
from tailwave.engine.estimation.fitting.tilt import Saddlepoints, Tilt
from tailwave.engine.estimation.problem.sample import Outcome, Sample
from tailwave.engine.estimation.problem.trials import Trials


@dataclass
class _Spread:
    """`sums` are the standard normals that the trials still to come get."""

    tilt: Tilt
    rows: Array
    sums: Array
    runs: int = 1

    def aim(self, trials: Trials, sample: Sample) -> Saddlepoints:
        return self.tilt.aim(trials, sample)

    def apply(self, aim: Saddlepoints, sample: Sample, random: np.random.Generator) -> dict[int, Array]:
        choices, (sums, self.sums) = aim.choose(random), np.split(self.sums, [len(sample)])
        along = self.tilt.direction(aim, sample, choices)
        length = np.sqrt(np.einsum("ij,ij->j", along, along)).clip(min=1e-100)
        along *= (sums - np.einsum("ij,ij->j", along, sample.normals) / length) / length
        sample.normals += along
        return self.tilt.push(sample, choices)

    def log_ratio(self, aim: Saddlepoints, sample: Sample, outcome: Outcome) -> Array:
        return self.tilt.log_ratio(aim, sample, outcome)


def spread(proposal: Proposal, count: int, random: np.random.Generator) -> Proposal:
    """The same law, for one batch of so many trials. Only a plain tilt is changed."""
    from scipy.special import ndtri

    if type(tilt := proposal.tilt) is not Tilt:
        return proposal
    shares = (random.permutation(count) + random.random(count)) / count
    return replace(proposal, tilt=_Spread(tilt, tilt.rows, ndtri(shares.clip(min=1e-300))))
