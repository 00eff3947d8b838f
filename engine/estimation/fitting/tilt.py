"""An exponential tilt of a trial's linear sources, along their response, to the brink of an error.

Each rival has its own tilt, just enough to bring this trial's margin against it to zero. One rival is
chosen by its chance of winning, and the trial is weighted by the mixture of them all. For Gaussian noise
this is the mean shift along the impulse response (Wolfe, Jeruchim and Hahn, IEEE Trans. Commun. 38(5)).
Where an error takes several wrong decisions, as many rivals are chosen.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from tailwave.engine.common.kernel import Array, kernel
from tailwave.engine.estimation.fitting.response import Response
from tailwave.engine.estimation.fitting.rivals import bounded, choose_rivals, harmful, log_subset_sum
from tailwave.engine.estimation.fitting.saddlepoint import Cells, ShotTerm, saddlepoints
from tailwave.engine.estimation.problem.sample import Outcome, Sample
from tailwave.engine.estimation.problem.sites import Site
from tailwave.engine.estimation.problem.trials import Trials

#: Trials that are not tilted at all. They bound every weight.
DEFENSIVE = 0.03
#: Entries up to which the aim at every data pattern is worked out once and for all.
_TABLE_ENTRIES = 2**18

#: Each trial's rivals: for each, its row, the row of its sent symbol, and its tilt.
Choices = list[tuple[Array, Array, Array]]


def log_tail(rates: Array) -> Array:
    """The log of the normal tail beyond √(2 · rate), within 20%."""
    logs: Array = -rates - np.log(1 + np.sqrt(1 + 4 * np.pi * rates))
    return logs


@dataclass
class Saddlepoints:
    """How to tilt some trials. The arrays are (rivals, trials) unless said otherwise.

    log_chances: roughly, that the rival wins; and `log_total` (trials), that enough of them do.
    cumulants:   of the rival's lead, at its tilt.
    variance:    of that lead, from the Gaussian sources.
    intensities: that the cumulants assume: (cells, trials) for each shot-noise source.
    slopes:      (directions, rivals, trials), where each trial has its own.
    kept:        whatever else a kind of tilt needs of each trial.
    """

    site: Site
    own: Array
    tilts: Array
    log_chances: Array
    log_total: Array
    cumulants: Array
    variance: Array
    intensities: Sequence[Array] = ()
    slopes: Array | None = None
    kept: Sequence[Array] = ()

    @classmethod
    def at(cls, site: Site, scores: Array, own: Array, variance: Array, terms: list[ShotTerm]) -> "Saddlepoints":
        """From the scores that the trials have on average."""
        margins = np.maximum(scores[own, np.arange(own.shape[1])] - scores, 0)
        with np.errstate(all="ignore"):
            tilts, cumulants, rates = saddlepoints(margins, variance, terms)
        log_chances = bounded(site, log_tail(rates))
        log_chances[~harmful(site, own)] = -np.inf
        return cls(site, own, tilts, log_chances, log_subset_sum(site, log_chances, own), cumulants, variance)

    def __getitem__(self, lanes: Array) -> "Saddlepoints":
        arrays = (self.own, self.tilts, self.log_chances, self.log_total, self.cumulants, self.variance)
        own, tilts, chances, total, cumulants, variance = (array.take(lanes, axis=-1) for array in arrays)
        intensities, kept = ([one.take(lanes, 1) for one in group] for group in (self.intensities, self.kept))
        return Saddlepoints(self.site, own, tilts, chances, total, cumulants, variance, intensities, kept=kept)

    def choose(self, random: np.random.Generator) -> Choices:
        lanes = np.arange(self.own.shape[1])
        tilted = random.random(len(lanes)) >= DEFENSIVE
        rivals = choose_rivals(self.site, self.log_chances, self.own, random)
        return [(rival, self.own[rival, lanes], self.tilts[rival, lanes] * tilted) for rival in rivals]

    def log_ratio(self, scores: Array) -> Array:
        """The log of the mixture's density over the true one, given the tilted sources' part of the scores."""
        leads = scores - scores[self.own, np.arange(scores.shape[1])]
        return self.mixed(self.tilts * leads - self.cumulants)

    def mixed(self, log_ratios: Array) -> Array:
        """The same, from that of each rival's own law."""
        tilted = log_subset_sum(self.site, self.log_chances + log_ratios, self.own) - self.log_total
        ratio: Array = np.logaddexp(np.log(1 - DEFENSIVE) + tilted, np.log(DEFENSIVE))
        return ratio


class Tilt:
    """The tilts of the sources whose responses are given. All else in a trial is taken as it comes."""

    def __init__(self, responses: list[Response]) -> None:
        places = [np.arange(one.input.place.start, one.input.place.stop) for one in responses]
        self.rows = np.concatenate(places)
        live = [(one, rows) for one, rows in zip(responses, places, strict=True) if one.slopes.any()]
        gaussian = [(one, rows) for one, rows in live if not one.input.law]
        self._shots = [Cells(one) for one, _ in live if one.input.law]
        rivals = len(responses[0].slopes)
        self._gaussian_rows = np.concatenate([np.empty(0, int), *(rows for _, rows in gaussian)])
        self._sources = [(one.input.place, one.slopes) for one, _ in gaussian]
        self._slopes = np.hstack([np.empty((rivals, 0)), *(one.slopes for one, _ in gaussian)])
        gram = self._slopes @ self._slopes.T
        self._distances = np.maximum(gram.diagonal()[:, None] + gram.diagonal() - 2 * gram, 0)
        self._table: Saddlepoints | None = None

    @property
    def runs(self) -> int:
        """Runs of the window that finding the tilts takes."""
        return 1

    def aim(self, trials: Trials, sample: Sample) -> Saddlepoints:
        """Where only a few data bits set the aim, it is looked up."""
        width = len(sample.bits)
        if (
            trials.past
            or len(self.rows) < len(sample.normals)
            or len(self._slopes) << width > _TABLE_ENTRIES
            or width > 12
        ):
            return self._aim(trials, sample)
        if self._table is None:
            patterns = (np.arange(2**width) >> np.arange(width)[:, None] & 1).astype(np.uint8)
            self._table = self._aim(
                trials, Sample(np.zeros((len(self.rows), 2**width)), patterns, np.zeros(2**width, int))
            )
        return self._table[(1 << np.arange(width)) @ sample.bits]

    def apply(self, aim: Saddlepoints, sample: Sample, random: np.random.Generator) -> dict[int, Array]:
        """Choose each trial's rival. Shifts the sample's normals, and returns the shot noises' tilts."""
        return self.push(sample, aim.choose(random))

    def push(self, sample: Sample, choices: Choices) -> dict[int, Array]:
        for choice in choices:
            self._shift(sample, *choice)
        return {source.place: _cell_tilts(source, choices)[source.of_sample] for source in self._shots}

    def direction(self, aim: Saddlepoints, sample: Sample, choices: Choices) -> Array:
        """About how each trial's log weight falls with its normals."""
        along = sample.with_normals(np.zeros(sample.normals.shape))
        for choice in choices:
            self._shift(along, *choice)
        for source, intensities in zip(self._shots, aim.intensities, strict=True):
            tilts = _cell_tilts(source, choices)
            variances = intensities / np.bincount(source.of_sample)[:, None] * source.law.cumulant(tilts)[2]
            along.normals[source.place :][: len(source.of_sample)] = (tilts * np.sqrt(variances))[source.of_sample]
        return along.normals

    def log_ratio(self, aim: Saddlepoints, sample: Sample, outcome: Outcome) -> Array:
        """The log of the mixture's density over the true one."""
        scores = self._gaussian_scores(sample)
        for source in self._shots:
            scores += source.slopes @ source.merge(outcome.values[source.place])
        intensities = [source.merge(outcome.intensities[source.place]) for source in self._shots]
        if not all(map(np.array_equal, intensities, aim.intensities)):  # tilted noise upstream has changed them
            terms = [source.term(aim.own, one) for source, one in zip(self._shots, intensities, strict=True)]
            gaussian = aim.tilts**2 * aim.variance / 2
            aim = replace(aim, cumulants=sum((term.cumulant(aim.tilts)[0] for term in terms), gaussian))
        return aim.log_ratio(scores)

    def _shift(self, sample: Sample, rival: Array, own: Array, tilt: Array) -> None:
        _add_leads(self._slopes, self._gaussian_rows, rival, own, tilt, sample.normals)

    def _gaussian_scores(self, sample: Sample) -> Array:
        scores = np.zeros((len(self._slopes), len(sample)))
        for place, slopes in self._sources:
            scores += slopes @ sample.normals[place]
        return scores

    def _aim(self, trials: Trials, sample: Sample) -> Saddlepoints:
        """Find the tilts from a run with the tilted sources silent, so that they cannot depend on those."""
        return self._aim_from(trials.stratum.site, trials.run(sample.zeroed(self.rows), "scores", tilts={}))

    def _aim_from(self, site: Site, quiet: Outcome) -> Saddlepoints:
        own = quiet.own
        scores = quiet.scores.reshape(own.shape)
        intensities = [source.merge(quiet.intensities[source.place]) for source in self._shots]
        terms = []
        for source, intensity in zip(self._shots, intensities, strict=True):
            # A silent source gives its median, where the tilt is reckoned from its mean.
            scores = scores + source.slopes @ (intensity * source.mean - source.merge(quiet.values[source.place]))
            terms.append(source.term(own, intensity))
        variance = self._distances[np.arange(len(own))[:, None], own]
        return replace(Saddlepoints.at(site, scores, own, variance, terms), intensities=intensities)


def _cell_tilts(source: Cells, choices: Choices) -> Array:
    tilts = np.zeros((source.slopes.shape[1], len(choices[0][0])))
    for choice in choices:
        _add_leads(source.slopes, np.arange(len(tilts)), *choice, tilts)
    return tilts


@kernel
def _add_leads(slopes: Array, rows: Array, rival: Array, own: Array, tilt: Array, out: Array) -> None:
    """Add to some rows each trial's tilt, times its rival's slope less its sent symbol's."""
    for column in range(len(rows)):
        target = out[rows[column]]
        for lane in range(len(tilt)):
            target[lane] += tilt[lane] * (slopes[rival[lane], column] - slopes[own[lane], column])
