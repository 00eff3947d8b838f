"""From the failures that a search found to a proposal, and to the evidence that will check it."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from tailwave.engine.estimation.checking.trust import LEAST_EFFECTIVE_ERRORS, Evidence
from tailwave.engine.estimation.exploring.search import Exploration
from tailwave.engine.estimation.exploring.subset import (
    BRISK,
    BY_MARGIN,
    NEGLIGIBLE,
    SubsetRun,
    most_chains,
    simulate_subsets,
)
from tailwave.engine.estimation.fitting.brink import BrinkTilt
from tailwave.engine.estimation.fitting.cross_entropy import TrainingSet, learn_setting
from tailwave.engine.estimation.fitting.directions import local_tilts
from tailwave.engine.estimation.fitting.joint_tilt import JointTilt
from tailwave.engine.estimation.fitting.leap import LeapTilt
from tailwave.engine.estimation.fitting.local_tilt import LocalTilt
from tailwave.engine.estimation.fitting.proposal import Proposal, Push
from tailwave.engine.estimation.fitting.response import LINEAR, NEARLY_LINEAR, Response, sound
from tailwave.engine.estimation.fitting.tilt import Tilt
from tailwave.engine.estimation.logs import effective_count, normalized
from tailwave.engine.estimation.problem.trials import Trials
from tailwave.engine.estimation.sampling.tally import Tally, trials_for
from tailwave.engine.running.generator import Key

_MOST_LOCAL_RIVALS = 256
_PILOT_PARTS = 24
#: Runs of the window, and their samples on all wires, that are not worth saving by a better proposal.
_CHEAP_RUNS, _CHEAP_WORK = 150_000, 2e8
#: Samples that cost as much as aiming at one rival.
_A_RIVAL = 8
#: How many times its own variance the evidence must show, for a proposal to count as blind.
_BLIND = 10
#: A relative variance that shows a tilt to have missed something, whatever it covers.
_POOR = 1000


@dataclass
class Fit:
    """A proposal, and what it makes of failures that it was not fitted to. `decisions` were spent on it."""

    proposal: Proposal
    evidence: Evidence
    relative_variance: float
    blind: bool  # it does well by its own account, but not by the evidence
    decisions: int = 0

    @property
    def cost(self) -> float:
        """Relative variance, times the runs of the window that one trial takes."""
        return self.proposal.runs * self.relative_variance


def fit(explored: Exploration, chains: int, precision: float, key: Key) -> Fit:
    """The best of a few proposals, tried until sampling is cheaper than trying more.

    `chains` is the least size of a search that tests them. If any `precision` will do, so does the first.
    """
    trials, start, fits = explored.trials, explored.trials.decisions, []
    work = explored.stratum.window.work + _A_RIVAL * explored.stratum.rivals
    # A long past costs more than its trials, and only a bias of its own makes it cheap.
    cheap = min(_CHEAP_RUNS, _CHEAP_WORK / work) / (3 if explored.stratum.slow else 1)
    for one in _proposals(explored, chains, key):
        fits.append(one)
        needed = max(trials_for(precision, one.cost), LEAST_EFFECTIVE_ERRORS * one.cost)
        if precision == math.inf or (needed < max(cheap, 4 * (trials.decisions - start)) and not one.blind):
            break
    return replace(min(fits, key=lambda one: one.cost), decisions=trials.decisions - start)


def _proposals(explored: Exploration, chains: int, key: Key) -> Iterator[Fit]:
    """Each tilt alone and then with mixtures for the setting, and last the mixtures alone."""
    trials, found = explored.trials, explored.found
    training = TrainingSet(trials, found, key)

    @cache
    def test(size: int, attempt: int) -> SubsetRun:
        criterion = replace(found.criterion, ignored=()) if explored.stepped else BY_MARGIN
        size, floor = most_chains(trials, size), NEGLIGIBLE * found.ber
        fresh = simulate_subsets(trials, size, (*key, size, attempt), BRISK, criterion, floor)
        # One search alone would miss some ways to fail.
        return fresh if explored.even and fresh.ber else fresh.pooled_with(found)

    for label, tilt in enumerate(_tilts(training, sound(trials, found.failures))):
        if tilt:
            yield (bare := _judged(trials, Proposal(tilt=tilt), found, (*key, label, "pilot")))
            if not bare.blind and bare.relative_variance < _POOR and _leaves_nothing_to_learn(trials, tilt, key):
                return
        for by_branch in _ways_to_fit(training):
            lessons = training
            for attempt in range(2):
                proposal = learn_setting(lessons, tilt, by_branch, (*key, label, attempt))
                # What has learnt from some failures cannot be judged by them.
                judge = test(chains * (3 if proposal.mixtures[0].scattered else 1), attempt)
                yield (one := _judged(trials, proposal, judge, (*key, label, attempt, "pilot")))
                if not one.blind:
                    break
                lessons = TrainingSet(trials, judge.pooled_with(found), key)  # the test found more ways to fail


def _ways_to_fit(training: TrainingSet) -> list[bool]:
    """Branch by branch or not, with the likelier to serve first."""
    if not training.trials.branches.rows:
        return [False]
    return [True, False] if training.has_long_branches else [False, True]


def _leaves_nothing_to_learn(trials: Trials, tilt: Push, key: Key) -> bool:
    """Whether it takes in all the noise, and all data are about equally likely to fail."""
    if isinstance(tilt, LocalTilt) or len(tilt.rows) < trials.stratum.dimensions:
        return False
    chances = normalized(Proposal(tilt=tilt).assess(trials, trials.draw(512, (*key, "plain")))[0])
    return effective_count(chances) > 0.2 * len(chances)


def _judged(trials: Trials, proposal: Proposal, judge: SubsetRun, key: Key) -> Fit:
    """The variance comes from the failures, in units of an error rate that a few trials tell better than they."""
    bits = trials.stratum.bits_asked
    evidence = Evidence.of(judge, proposal.log_weights(trials, judge.failures), bits)
    pilot, size = Tally(), min(512, 4 * trials.tile)
    for part in range(_PILOT_PARTS // proposal.runs):
        outcome, log_weights = proposal.run(trials, trials.draw(size, (*key, part)), (*key, part))
        pilot.add_clusters(pilot.weigh(outcome.errors, log_weights), bits)
        if pilot.effective_errors > 10:
            variance = max(1.0, evidence.second_moment / pilot.ber)
            return Fit(proposal, evidence, variance, variance > _BLIND * pilot.clusters / pilot.effective_errors)
    return Fit(proposal, evidence, max(pilot.clusters / 10, evidence.second_moment / judge.ber), False)


def _tilts(training: TrainingSet, responses: list[Response]) -> Iterator[Push | None]:
    """The tilts worth trying, the cheapest first."""
    stratum, tried = training.trials.stratum, set()
    several = stratum.site.needed > 1
    exact = not stratum.window.bridges  # errors begin just where a margin ends
    wandering = several and any(jump.picks for jump in stratum.jumps)  # each trial's jumps hit other positions
    local = local_tilts(training) if stratum.rivals <= _MOST_LOCAL_RIVALS else iter(())
    yield from local if wandering else ()
    for limit in (LINEAR, NEARLY_LINEAR):
        tilted = [one for one in responses if one.misfit < limit]
        if not any(one.slopes.any() for one in tilted) or len(tilted) in tried:
            continue
        tried.add(len(tilted))
        shared = several and _is_shared(tilted, len(stratum.site.positions))
        apart = [_apart(one, len(stratum.site.positions)) for one in tilted] if several else tilted
        if shared and JointTilt.suits(tilted, training.trials, training.found.failures):
            yield JointTilt(tilted)
        elif exact and not shared and BrinkTilt.suits(tilted):
            yield BrinkTilt(apart)
        elif not several and LeapTilt.suits(tilted, training.trials, training.found.failures):
            yield LeapTilt(tilted)
        else:
            yield Tilt(apart)
    yield from local
    yield None


def _is_shared(responses: list[Response], positions: int) -> bool:
    """Whether some of the noise moves several positions."""
    slopes = np.hstack([one.slopes for one in responses])
    effects = np.ptp(slopes.reshape(positions, -1, slopes.shape[1]), axis=1)
    return bool((effects**2).sum() > 1.0001 * (effects.max(axis=0) ** 2).sum())


def _apart(response: Response, positions: int) -> Response:
    """With each draw left to the position that it moves most, since tilts add only if they share none."""
    slopes = response.slopes.reshape(positions, -1, response.slopes.shape[1])
    own = np.ptp(slopes, axis=1).argmax(axis=0) == np.arange(positions)[:, None]
    return replace(response, slopes=(slopes * own[:, None]).reshape(response.slopes.shape))
