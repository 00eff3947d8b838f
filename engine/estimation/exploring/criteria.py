"""How a trial's distance from failure is measured, and how the next level is chosen by it."""

import math
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from tailwave.engine.common.kernel import Array
from tailwave.engine.estimation.problem.sample import Outcome, Sample
from tailwave.engine.estimation.problem.trials import Trials

#: The distance of a trial that has failed.
FAILED = -math.inf
#: The noise is grown up to tenfold. Where the factor is needed, it is found to within 2%.
MOST_GROWTH, _BISECTIONS = 2.3, 7
#: Shares that pass a level, between which it is not worth looking for a better one.
_USABLE = (0.05, 0.6)
_MOST_PROBES = 5
#: A gain's chance to be weaker is raised to this power, to make deep fades common.
_DEEPENING = 2.5


class Population(Protocol):
    distances: Array

    def measure(self, level: float) -> None:
        """Find out which of the states are within a level."""


@dataclass(frozen=True)
class ByMargin:
    """The site's margin. `ignored` are sent symbols whose failures are not sought."""

    ignored: tuple[int, ...] = ()

    def judge(self, trials: Trials, sample: Sample, level: float | None) -> tuple[Outcome, Array]:
        outcome, site = trials.run(sample), trials.stratum.site
        distances = site.distances(outcome)
        if not site.needed:  # first the site has to err, and then the rest of the link
            np.copyto(distances, -1 / outcome.last_margin.clip(min=1e-300), where=distances <= 0)
        return outcome, np.where(outcome.errors > 0, FAILED, np.where(outcome.foreign, np.inf, distances))

    def next_level(self, population: Population, share: float, passed: list[tuple[float, float]]) -> float:
        """The one that a share pass; where distances come in steps, the next step down, if there is one."""
        distances, ceiling = population.distances, passed[-1][0] if passed else math.inf
        rank = int(share * distances.size)
        level = np.partition(distances.ravel(), rank)[rank]
        if level < ceiling:
            return float(level)
        lower = distances[distances < ceiling]
        return float(lower.max()) if len(lower) else ceiling


@dataclass(frozen=True, eq=False)
class InFades(ByMargin):
    """The margin, with each of the branches' first gains made weaker than its chain's draws say.

    Each further branch that fades deeply is a rare step with no pull towards it, which chains would seldom take.
    """

    def judge(self, trials: Trials, sample: Sample, level: float | None) -> tuple[Outcome, Array]:
        return super().judge(trials, self.deepened(trials, sample)[0], level)

    @staticmethod
    def deepened(trials: Trials, sample: Sample) -> tuple[Sample, Array]:
        """The trials that the chains stand for, and their weights."""
        normals, rows = sample.normals.copy(), trials.branches.gains
        powers = (normals[rows] ** 2).sum(axis=0) / 2
        chances = (-np.expm1(-powers)).clip(max=1 - 1e-15)
        normals[rows] *= np.sqrt(-np.log1p(-(chances**_DEEPENING)) / powers)
        return sample.with_normals(normals), (_DEEPENING * chances ** (_DEEPENING - 1)).prod(axis=0)


@dataclass(frozen=True, eq=False)
class ByGrowth:
    """The log of the factor by which some `rows` of the normals must grow for an error. It needs no margin."""

    rows: Array
    ignored: tuple[int, ...] = ()

    def judge(self, trials: Trials, sample: Sample, level: float | None) -> tuple[Outcome, Array]:
        """Given a level, one run tells only whether each trial is within it. That is enough for a search."""
        if level is not None:
            outcome = self._run(trials, sample, np.full(1, min(max(level, 0), MOST_GROWTH)))
            distances = np.where(outcome.errors > 0, level, np.inf)
            outcome.errors *= level == FAILED
            return outcome, distances
        outcome, growth = trials.run(sample), np.full(len(sample), MOST_GROWTH)
        for halving in range(1, _BISECTIONS + 1):
            tried = growth - MOST_GROWTH / 2**halving
            growth = np.where(self._run(trials, sample, tried).errors > 0, tried, growth)
        return outcome, np.where(outcome.errors > 0, FAILED, growth)

    def next_level(self, population: Population, share: float, passed: list[tuple[float, float]]) -> float:
        """A guess, corrected until a usable share pass. The log chance falls about evenly in 1 / factor²."""
        reached = [math.exp(-2 * min(max(level, 0), MOST_GROWTH)) for level, _ in [(math.inf, 0.0), *passed]]
        step = (reached[-1] - reached[-2]) * _stretch(share, passed[-1][1]) if passed else 0.02
        level = passed[-1][0] if passed else math.inf
        for _ in range(_MOST_PROBES):
            step = min(max(step, 0.002), 1 - reached[-1])
            tried = -math.log(reached[-1] + step) / 2 if reached[-1] + step < 0.999 else FAILED
            population.measure(tried)
            passing = float(np.mean(population.distances <= tried))
            level = tried if passing else level
            if (_USABLE[0] < passing and (passing < _USABLE[1] or tried == FAILED)) or (
                passing <= _USABLE[0] and step <= 0.002
            ):
                break
            step *= _stretch(share, passing)
        return level

    def _run(self, trials: Trials, sample: Sample, growth: Array) -> Outcome:
        normals = sample.normals.copy()
        normals[self.rows] *= np.exp(growth)
        return trials.run(sample.with_normals(normals), "errors")


Criterion = ByMargin | ByGrowth


def _stretch(share: float, passing: float) -> float:
    return min(4.0, math.log(share) / math.log(min(max(passing, 1e-4), 0.99)))
