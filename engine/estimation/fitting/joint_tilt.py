"""A shift of Gaussian noise that makes several decisions wrong at once, where they share some of it.

Coloured noise before a vote is like that. Each set of rivals gets the shortest shift that lets them all win.
"""

import math
from dataclasses import dataclass
from itertools import combinations, product

import numpy as np

from tailwave.engine.common.kernel import Array
from tailwave.engine.estimation.fitting.response import Response
from tailwave.engine.estimation.fitting.tilt import DEFENSIVE, log_tail
from tailwave.engine.estimation.logs import log_sum, pick
from tailwave.engine.estimation.problem.sample import Outcome, Sample
from tailwave.engine.estimation.problem.sites import Site
from tailwave.engine.estimation.problem.trials import Trials

_MOST_SETS, _SWEEPS = 128, 6


@dataclass
class JointAim:
    """`rivals`, their `sent` symbols and `tilts` are (members, sets, trials); the rest are as in `Saddlepoints`."""

    rivals: Array
    sent: Array
    tilts: Array
    cumulants: Array
    log_chances: Array
    log_total: Array

    @property
    def own(self) -> Array:
        own: Array = self.sent[0]
        return own


class JointTilt:
    """Of the sources whose responses are given."""

    runs = 1

    def __init__(self, responses: list[Response], site: Site) -> None:
        self.rows = np.concatenate([np.arange(one.input.place.start, one.input.place.stop) for one in responses])
        self._slopes = np.hstack([one.slopes for one in responses])
        self._gram, self._symbols = self._slopes @ self._slopes.T, 2**site.slicer.width
        sets = product(
            combinations(range(len(site.positions)), site.needed), product(range(1, self._symbols), repeat=site.needed)
        )
        self._positions, self._steps = np.array(list(sets)).transpose(1, 2, 0)

    @staticmethod
    def suits(responses: list[Response], site: Site) -> bool:
        """Whether all the noise is Gaussian, some of it moves several positions, and the sets are few."""
        positions = len(site.positions)
        sets = math.comb(positions, site.needed) * (2**site.slicer.width - 1) ** site.needed
        if sets > _MOST_SETS or any(one.input.law for one in responses):
            return False
        slopes = np.hstack([one.slopes for one in responses])
        effects = np.ptp(slopes.reshape(positions, -1, slopes.shape[1]), axis=1)
        return bool((effects**2).sum() > 1.0001 * (effects.max(axis=0) ** 2).sum())

    def aim(self, trials: Trials, sample: Sample) -> JointAim:
        """The tilts solve a small quadratic program by Hildreth's (1957) sweeps. Any tilt is unbiased."""
        quiet, lanes, gram = trials.run(sample.zeroed(self.rows), "scores"), np.arange(len(sample)), self._gram
        first, symbol = self._symbols * self._positions[..., None], quiet.sent[self._positions]
        sent, rivals = first + symbol, first + (symbol + self._steps[..., None]) % self._symbols
        scores = quiet.scores.reshape(-1, len(sample))
        margins = scores[sent, lanes] - scores[rivals, lanes]
        covariance = gram[rivals[:, None], rivals] + gram[sent[:, None], sent]
        covariance -= gram[rivals[:, None], sent] + gram[sent[:, None], rivals]
        variances = np.maximum(np.einsum("iisn->isn", covariance), 1e-4 * margins**2 + 1e-300)
        tilts = np.maximum(margins, 0) / np.maximum(np.abs(covariance).sum(axis=1), variances)
        for _, member in product(range(_SWEEPS), range(len(tilts))):
            shortfall = margins[member] - (covariance[member] * tilts).sum(axis=0)
            tilts[member] = np.maximum(tilts[member] + shortfall / variances[member], 0)
        cumulants = np.einsum("isn,ijsn,jsn->sn", tilts, covariance, tilts) / 2
        own_rates = tilts**2 * variances / 2
        log_chances = cumulants + (log_tail(own_rates) + own_rates - tilts * margins).sum(axis=0)
        return JointAim(rivals, sent, tilts, cumulants, log_chances, log_sum(log_chances))

    def apply(self, aim: JointAim, sample: Sample, random: np.random.Generator) -> dict[int, Array]:
        lanes = np.arange(len(sample))
        chosen, tilted = pick(np.exp(aim.log_chances - aim.log_total), random), random.random(len(lanes)) >= DEFENSIVE
        pushes = np.zeros((len(self._slopes), len(lanes)))
        pushes[aim.rivals[:, chosen, lanes], lanes] = aim.tilts[:, chosen, lanes] * tilted
        pushes[aim.sent[:, chosen, lanes], lanes] = -aim.tilts[:, chosen, lanes] * tilted
        sample.normals[self.rows] += self._slopes.T @ pushes
        return {}

    def log_ratio(self, aim: JointAim, sample: Sample, outcome: Outcome) -> Array:
        """The log of the mixture's density over the true one."""
        scores, lanes = self._slopes @ sample.normals[self.rows], np.arange(len(sample))
        exponents = (aim.tilts * (scores[aim.rivals, lanes] - scores[aim.sent, lanes])).sum(axis=0) - aim.cumulants
        tilted = log_sum(aim.log_chances + exponents) - aim.log_total
        ratio: Array = np.logaddexp(np.log(1 - DEFENSIVE) + tilted, np.log(DEFENSIVE))
        return ratio
