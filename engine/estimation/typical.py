"""Failures of equal weight, for showing how a link fails."""

from dataclasses import dataclass, field

import numpy as np

from tailwave.engine.common.errors import TailwaveError
from tailwave.engine.common.kernel import Array
from tailwave.engine.estimation.checking.causes import Shares, blame, causes
from tailwave.engine.estimation.checking.verdict import why_no_failure
from tailwave.engine.estimation.exploring.search import Exploration, explore
from tailwave.engine.estimation.exploring.subset import CAREFUL
from tailwave.engine.estimation.exploring.survey import survey
from tailwave.engine.estimation.fitting.selection import fit
from tailwave.engine.estimation.logs import effective_count
from tailwave.engine.estimation.problem.sample import Outcome, Sample
from tailwave.engine.estimation.problem.strata import stratify_whole
from tailwave.engine.estimation.problem.trials import Trials
from tailwave.engine.estimation.problem.window import Window
from tailwave.engine.estimation.soft.decodings import soft_stratum
from tailwave.engine.estimation.soft.search import Search, classes
from tailwave.engine.running.generator import Key

KEPT = 1024
_CHAINS, _ROUNDS = 1024, 24
#: That of an estimate which needs about as many trials.
_PRECISION = 0.1
#: Independent failures that are worth more than a search's.
_LEAST_WORTH = 64
#: No normal that a search can reach lies further out.
_FURTHEST = 30.0


@dataclass
class Typical:
    """`groups` hold `KEPT` failures each, with the trials that they belong to and their part of the error rate."""

    groups: list[tuple[Trials, Sample, float]]
    independent: bool
    sources: Shares
    events: Shares = field(default_factory=dict)


def by_strata(window: Window, key: Key) -> Typical:
    partition = stratify_whole(window)
    if partition.obstacle:
        raise TailwaveError(f"the link cannot be searched for its errors. {partition.obstacle}")
    explored = list(survey(partition.strata, lambda stratum, floor: explore(stratum, _CHAINS, CAREFUL, floor, key)))
    if not (total := sum(one.ber for one in explored)):
        raise _none_found(min(one.found.reached for one in explored))
    found = [(one, *_of_stratum(one, key)) for one in explored if one.ber * KEPT > total]
    return Typical(
        [(one.trials, sample, one.stratum.chance * ber) for one, sample, ber, _ in found],
        all(independent for *_, independent in found),
        causes((one.stratum, ber, blame(one.trials, sample, np.ones(KEPT))) for one, sample, ber, _ in found),
    )


def behind_soft_decoder(window: Window, key: Key) -> Typical:
    if not window.link.soft_decoder or not window.link.feeds_counter(window.link.soft_decoder):
        raise TailwaveError(f"{window.link.soft_decoder} does not feed the counter directly, so it cannot be searched.")
    search = Search(soft_stratum(window)[0], False, key)
    decodings, failing = search.decodings, search.near + search.far
    if not failing.rates.any():
        raise _none_found(search.found.reached)
    sample, ber = _resampled(failing.sample, failing.rates), failing.rates.sum() / decodings.stratum.bits_asked
    sources = causes([(decodings.stratum, ber, blame(decodings, sample, np.ones(KEPT)))])
    return Typical([(decodings, sample, float(ber))], False, sources, classes(decodings, failing))


def _none_found(reached: float) -> TailwaveError:
    return TailwaveError(f"no error was found to show. {why_no_failure(reached)[1]}")


def _of_stratum(explored: Exploration, key: Key) -> tuple[Sample, float, bool]:
    """`KEPT` failures, the stratum's rough error rate, and whether they come from independent trials.

    Those of a search have few ancestors, so they share accidents of data and noise that would pass for
    causes. Where importance sampling works, its trials are drawn again by their weights instead.
    """
    trials, found = explored.trials, explored.found
    fitted = fit(explored, 512, _PRECISION, key)
    size = int(np.clip(2**20 // (trials.stratum.dimensions + 1), 64, 2048))
    if fitted.relative_variance * _LEAST_WORTH < _ROUNDS * size:
        parts, masses = [], np.empty(0)
        for index in range(_ROUNDS):
            sample = trials.draw(size, (*key, "typical", index))
            outcome, log_weights = fitted.proposal.run(trials, sample, (*key, "typical", index))
            parts.append(_untilted(trials, sample, outcome, failed := np.flatnonzero(outcome.errors)))
            masses = np.append(masses, outcome.errors[failed] * np.exp(log_weights[failed]))
            if masses.any() and effective_count(masses) > 2 * KEPT:
                break
        if masses.any() and effective_count(masses) > _LEAST_WORTH:
            ber = masses.sum() / (len(parts) * size * trials.stratum.bits_asked)
            return _resampled(Sample.joined(parts), masses), float(ber), True
    return _resampled(found.failures, found.masses), found.ber, False


def _resampled(sample: Sample, masses: Array) -> Sample:
    marks = (np.arange(KEPT) + 0.5) / KEPT * masses.sum()
    return sample[np.searchsorted(np.cumsum(masses)[:-1], marks)]


def _untilted(trials: Trials, sample: Sample, outcome: Outcome, lanes: Array) -> Sample:
    """Some trials, with the normals for which shot noise would give, with no tilt, what it gave."""
    chosen = sample[lanes]
    for shot in trials.shots:
        if shot.place.start in outcome.values and len(lanes) and shot.law:
            intensity, wanted = (one[shot.place.start].take(lanes, 1) for one in (outcome.intensities, outcome.values))
            z, value = np.full(wanted.shape, _FURTHEST), np.empty(wanted.shape)
            for step in _FURTHEST / 2.0 ** np.arange(32):  # bisection, for the least z that gives as much
                shot.law.sample(z - step, intensity, None, value)
                z -= step * (value >= wanted)
            chosen.normals[shot.place] = z
    return chosen
