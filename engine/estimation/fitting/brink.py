"""Gaussian noise drawn given that a rival wins, where the scores are linear in it.

A shift to the brink wastes half its trials, and weights the rest unevenly. Most trials therefore take the rival's lead
from beyond the brink, and their weights are nearly equal (Owen, Maximov and Chertkov, Electron. J. Stat. 13(1), 2019).
The law there is the Rayleigh tail, u·exp(−u²/2), which is close to the normal one and simple to draw. The other trials
are shifted as usual, in case errors begin before the brink.
"""

import math

import numpy as np

from tailwave.engine.common.kernel import Array
from tailwave.engine.estimation.fitting.response import Response
from tailwave.engine.estimation.fitting.tilt import Saddlepoints, Tilt
from tailwave.engine.estimation.problem.sample import Outcome, Sample

#: Of the tilted trials, those that are only shifted.
_SHIFTED = 0.12
#: In standard deviations: how far before the brink the tail is cut, so that rounding leaves no error outside it; and
#: the least depth at which that pays.
_EARLY, _DEEP = 0.01, 1.0
#: A misfit blurs the brink, so these shares of the tails are cut earlier by so many times the blur. An error before
#: every cut weighs a hundred times the rest.
_CUTS, _ALLOWANCES = np.array([0.75, 0.25]), np.array([1.5, 6])
_MOST_MISFIT = 0.015


class BrinkTilt(Tilt):
    """For a site whose positions share no noise."""

    def __init__(self, responses: list[Response]) -> None:
        super().__init__(responses)
        self._reaches = 1 - _ALLOWANCES * max(one.misfit for one in responses)

    @staticmethod
    def suits(responses: list[Response]) -> bool:
        return all(one.misfit < _MOST_MISFIT and not one.input.law for one in responses)

    def apply(self, aim: Saddlepoints, sample: Sample, random: np.random.Generator) -> dict[int, Array]:
        scores, lanes = self._gaussian_scores(sample), np.arange(len(sample))
        for rival, own, tilt in aim.choose(random):
            deviation = np.sqrt(aim.variance[rival, lanes])
            depth = self._reaches[(random.random(len(lanes)) > _CUTS[0]).astype(int)] * tilt * deviation - _EARLY
            (cut,) = np.nonzero((depth > _DEEP) & (random.random(len(lanes)) >= _SHIFTED))
            lead = (scores[rival, lanes] - scores[own, lanes])[cut] / deviation[cut]
            tilt[cut] = (np.sqrt(depth[cut] ** 2 + 2 * random.exponential(size=len(cut))) - lead) / deviation[cut]
            self._shift(sample, rival, own, tilt)
        return {}

    def log_ratio(self, aim: Saddlepoints, sample: Sample, outcome: Outcome) -> Array:
        scores, deviations = self._gaussian_scores(sample), np.sqrt(aim.variance)
        leads = scores - scores[aim.own, np.arange(len(sample))]
        shifted = np.exp(np.clip(aim.tilts * leads - aim.cumulants, -600, 600))
        reached, ratios = leads / deviations.clip(min=1e-300), np.zeros(leads.shape)
        for reach in np.unique(self._reaches):
            depths = reach * aim.tilts * deviations - _EARLY
            tails = math.sqrt(2 * math.pi) * reached * (reached >= depths) * np.exp(np.minimum(depths**2 / 2, 600))
            law = np.where(depths > _DEEP, _SHIFTED * shifted + (1 - _SHIFTED) * tails, shifted)
            ratios += _CUTS[self._reaches == reach].sum() * law
        return aim.mixed(np.log(ratios))
