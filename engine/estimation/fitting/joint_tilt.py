"""A shift of Gaussian noise that makes several decisions wrong at once, where they share some of it.

Coloured noise before a vote is like that. Each set of rivals gets the shortest shift that lets them all win.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice, product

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
        self._positions, self._patterns = np.array(_sets(site)).transpose(2, 1, 0)

    @staticmethod
    def suits(responses: list[Response], site: Site) -> bool:
        """Whether all the noise is Gaussian and the sets are few."""
        return 0 < len(_sets(site)) <= _MOST_SETS and not any(one.input.law for one in responses)

    def aim(self, trials: Trials, sample: Sample) -> JointAim:
        """The tilts solve a small quadratic program by Hildreth's (1957) sweeps. Any tilt is unbiased."""
        quiet, lanes, gram = trials.run(sample.zeroed(self.rows), "scores"), np.arange(len(sample)), self._gram
        first, symbol = self._symbols * self._positions[..., None], quiet.sent[self._positions]
        sent, rivals = first + symbol, first + (symbol ^ self._patterns[..., None])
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
        for rivals, sent, tilts in zip(aim.rivals, aim.sent, aim.tilts, strict=True):
            pushes[rivals[chosen, lanes], lanes] += tilts[chosen, lanes] * tilted
            pushes[sent[chosen, lanes], lanes] -= tilts[chosen, lanes] * tilted
        sample.normals[self.rows] += self._slopes.T @ pushes
        return {}

    def log_ratio(self, aim: JointAim, sample: Sample, outcome: Outcome) -> Array:
        """The log of the mixture's density over the true one."""
        scores, lanes = self._slopes @ sample.normals[self.rows], np.arange(len(sample))
        exponents = (aim.tilts * (scores[aim.rivals, lanes] - scores[aim.sent, lanes])).sum(axis=0) - aim.cumulants
        tilted = log_sum(aim.log_chances + exponents) - aim.log_total
        ratio: Array = np.logaddexp(np.log(1 - DEFENSIVE) + tilted, np.log(DEFENSIVE))
        return ratio


def _sets(site: Site) -> list[list[tuple[int, int]]]:
    """Each one's positions and patterns of wrong bits, filled up with right decisions. One too many ends the list."""
    rivals = [[(int(pattern), int(votes[pattern])) for pattern in np.flatnonzero(votes)] for votes in site.votes]
    within_reach = np.cumsum(site.votes.max(axis=1)[::-1])[::-1]

    def completions(first: int, lacking: int) -> Iterator[list[tuple[int, int]]]:
        for position in range(first, int(np.count_nonzero(within_reach >= lacking))):
            for pattern, votes in rivals[position]:
                for rest in completions(position + 1, lacking - votes) if votes < lacking else [[]]:
                    yield [(position, pattern), *rest]

    return [one + [(0, 0)] * (site.needed - len(one)) for one in islice(completions(0, site.needed), _MOST_SETS + 1)]
