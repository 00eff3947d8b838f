"""Shot noise with a long tail, where a rival wins by one big avalanche.

A tilt near its limit seldom reaches the brink, and overshoots when it does. So in most trials one sample that helps the
rival is drawn again, given all the others, from its true law beyond the value at which the rival wins (after Asmussen
and Kroese, Adv. Appl. Probab. 38(2), 2006).
"""

from dataclasses import replace

import numpy as np

from tailwave.engine.common.kernel import Array
from tailwave.engine.estimation.fitting.response import Response
from tailwave.engine.estimation.fitting.tilt import DEFENSIVE, Saddlepoints, Tilt
from tailwave.engine.estimation.logs import log_sum, pick
from tailwave.engine.estimation.problem.sample import Outcome, Sample
from tailwave.engine.estimation.problem.sites import Site
from tailwave.engine.estimation.problem.trials import Trials

#: Of the tilted trials, those that leap.
_LEAPING = 0.85
#: In standard deviations: the largest sample of a usual failure, above which a leap pays.
_FAR = 4.0
#: The normals among which a brink is sought, and in how many halvings.
_SPAN, _BISECTIONS = (-8.0, 37.0), 20
#: Samples that one score may see.
_WIDEST = 64
#: The log of a share of the density that is lost in the rest.
_SLIGHT = 12


class LeapTilt(Tilt):
    """For one shot-noise source beside any Gaussian ones, at a site that one wrong decision makes fail."""

    def __init__(self, responses: list[Response]) -> None:
        super().__init__(responses)
        (self._source,) = self._shots
        self._by_sample = slopes = self._source.slopes[:, self._source.of_sample]
        self._support = np.argsort(slopes == 0, axis=1, kind="stable")[:, : np.count_nonzero(slopes, axis=1).max()].T

    @staticmethod
    def suits(responses: list[Response], trials: Trials, failures: Sample) -> bool:
        """Whether failures have one far sample, of a source whose intensities no tilted noise moves."""
        shots = [one for one in responses if one.input.law and one.slopes.any()]
        if len(shots) != 1 or np.count_nonzero(shots[0].slopes, axis=1).max() > _WIDEST:
            return False
        source, failures = shots[0].input, failures[:: 1 + len(failures) // 64]
        if not source.law or source.law.limit == np.inf or np.median(failures.normals[source.place].max(axis=0)) < _FAR:
            return False
        quiet = failures.zeroed(np.r_[*(one.input.place for one in responses)])
        noisy, calm = (trials.run(one, "scores", tilts={}).intensities[source.place.start] for one in (failures, quiet))
        return np.array_equal(noisy, calm)

    def apply(self, aim: Saddlepoints, sample: Sample, random: np.random.Generator) -> dict[int, Array]:
        from scipy.special import log_ndtr, ndtri_exp

        ((rival, own, tilt),), (brinks, intensities), start = aim.choose(random), aim.kept, self._source.place
        tilts, lanes = self.push(sample, [(rival, own, tilt)])[start], np.arange(len(sample))
        rows, slopes, shares = self._samples(rival, own, intensities, lanes)
        values, gaussian = np.empty(rows.shape), self._gaussian_scores(sample)
        self._source.law.sample(
            sample.normals[start + rows, lanes], intensities[rows, lanes], tilts[rows, lanes], values
        )
        short = brinks[rival, lanes] - (slopes * values).sum(axis=0) - gaussian[rival, lanes] + gaussian[own, lanes]
        (lanes,) = np.nonzero((tilt > 0) & shares.any(axis=0) & (random.random(len(lanes)) < _LEAPING))
        leaper = (pick(shares[:, lanes], random), lanes)
        least = self._normals_of(values[leaper] + short[lanes] / slopes[leaper], intensities[rows[leaper], lanes])
        sample.normals[start + rows[leaper], lanes] = -ndtri_exp(log_ndtr(-least) - random.exponential(size=len(lanes)))
        tilts[rows[leaper], lanes] = 0
        return {start: tilts}

    def log_ratio(self, aim: Saddlepoints, sample: Sample, outcome: Outcome) -> Array:
        from scipy.special import log_ndtr

        source, (brinks, intensities) = self._source, aim.kept
        values = outcome.values[source.place]
        scores = self._gaussian_scores(sample) + source.slopes @ source.merge(values)
        leads = scores - scores[aim.own, np.arange(len(sample))]
        logs = aim.log_chances - aim.log_total + aim.tilts * leads - aim.cumulants
        # Rivals that hardly count are spared the work, unless they win.
        rival, lanes = np.nonzero((aim.tilts > 0) & ((leads >= brinks) | (logs > logs.max(axis=0) - _SLIGHT)))
        rows, slopes, shares = self._samples(rival, aim.own[rival, lanes], intensities, lanes)
        excess, factors = (leads - brinks)[rival, lanes], np.where(shares.any(axis=0), 1 - _LEAPING, 1.0)
        sample_of, pair = np.nonzero((shares > 0) & (excess >= 0))
        at, slope = (rows[sample_of, pair], lanes[pair]), slopes[sample_of, pair]
        least, tilt = (
            self._normals_of(values[at] - excess[pair] / slope, intensities[at]),
            aim.tilts[rival, lanes][pair],
        )
        untilting = intensities[at] * source.law.cumulant(tilt * slope)[0] - tilt * slope * values[at]
        leaps = shares[sample_of, pair] * np.exp(np.minimum(untilting - log_ndtr(-least), 600))
        logs[rival, lanes] += np.log(factors + _LEAPING * np.bincount(pair, leaps, len(rival)))
        ratio: Array = np.logaddexp(np.log(1 - DEFENSIVE) + log_sum(logs), np.log(DEFENSIVE))
        return ratio

    def _aim_from(self, site: Site, quiet: Outcome) -> Saddlepoints:
        """It keeps the lead that each rival needs of the tilted sources, and each sample's intensity."""
        source, own = self._source, quiet.own
        rest = quiet.scores.reshape(own.shape) - source.slopes @ source.merge(quiet.values[source.place])
        brinks = rest[own, np.arange(own.shape[1])] - rest
        return replace(super()._aim_from(site, quiet), kept=(brinks, quiet.intensities[source.place]))

    def _samples(self, rival: Array, own: Array, intensities: Array, lanes: Array) -> tuple[Array, Array, Array]:
        """The rows that each pair of scores sees, the lead's slope against them, and the chance that each leaps."""
        rivals, owns = self._support[:, rival], self._support[:, own]
        counted = np.vstack([self._by_sample[rival, rivals] != 0, self._by_sample[rival, owns] == 0])
        rows = np.vstack([rivals, owns])
        slopes = (self._by_sample[rival, rows] - self._by_sample[own, rows]) * counted
        odds = intensities[rows, lanes] * (slopes > slopes.max(axis=0) / 2)
        return rows, slopes, odds / odds.sum(axis=0).clip(min=1e-300)

    def _normals_of(self, wanted: Array, intensities: Array) -> Array:
        """The least that give so much, without a tilt."""
        z, value = np.full((1, len(wanted)), _SPAN[1]), np.empty((1, len(wanted)))
        for step in (_SPAN[1] - _SPAN[0]) / 2.0 ** np.arange(1, _BISECTIONS + 1):
            self._source.law.sample(z - step, intensities[None], None, value)
            z -= step * (value >= wanted)
        least: Array = z[0]
        return least
