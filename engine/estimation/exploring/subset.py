"""Subset simulation over a trial's random inputs (Au and Beck, Prob. Eng. Mech. 16(4), 2001).

Chains of trials are held ever nearer to failure until they fail. The error rate is the product of the shares
that pass each level. Nothing is assumed of the failures' shape, so the chains find how the link really fails.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from tailwave.engine.common.deadline import OutOfTime
from tailwave.engine.common.kernel import Array
from tailwave.engine.estimation.exploring.chains import MOVES, USUAL_MIXING, Chains, Level, Mixing
from tailwave.engine.estimation.exploring.criteria import FAILED, ByMargin, Criterion, InFades
from tailwave.engine.estimation.logs import effective_count
from tailwave.engine.estimation.problem.sample import Sample
from tailwave.engine.estimation.problem.trials import Trials
from tailwave.engine.running.generator import Key

#: The share that passes a level: for the least variance, for a quick look, and for a second opinion.
CAREFUL, BRISK, HASTY = 0.45, 0.25, 0.14
#: A search is given up below this chance.
FLOOR = 1e-100
BY_MARGIN = ByMargin()
#: A share of the errors that is not worth a search.
NEGLIGIBLE = 0.003
_HISTORY_BYTES = 2**27
_FAILURES_KEPT = 1024

#: Levels to go by, and what they measure.
Ladder = tuple[list[Level], Criterion]


class SearchCutShort(OutOfTime):
    """Its one argument is the chance that the chains had reached."""


@dataclass
class SubsetRun:
    """What one run found, or several together.

    ber:       0 if no failure was reached.
    log_error: a rough standard error of log(ber).
    reached:   the chance of the last level.
    log_steps: the moves that suit the last level.
    failures:  trials that stand for the stratum's own law of failure, each for its part in `masses`.
    errors:    their wrong bits.
    kinds:     how they fail, as `sample.kinds` labels it.
    endless:   the part of `ber` from bursts that never ended.
    """

    ber: float
    log_error: float
    reached: float
    levels: list[Level]
    criterion: Criterion
    log_steps: Array
    failures: Sample
    masses: Array
    errors: Array
    kinds: Array
    endless: float = 0.0

    def pooled_with(self, other: "SubsetRun") -> "SubsetRun":
        """With the failures of both. Each may have missed what the other found."""
        if other.ber <= NEGLIGIBLE * self.ber:
            return self
        if self.ber <= NEGLIGIBLE * other.ber:
            return other
        return replace(
            self,
            ber=max(self.ber, other.ber),
            log_error=max(self.log_error, other.log_error),
            failures=Sample.joined([self.failures, other.failures]),
            masses=np.hstack([self.masses * self.ber, other.masses * other.ber]) / (self.ber + other.ber),
            errors=np.hstack([self.errors, other.errors]),
            kinds=np.hstack([self.kinds, other.kinds]),
        )


def most_chains(trials: Trials, wanted: int) -> int:
    """As many of the chains wanted as memory allows."""
    affordable = _HISTORY_BYTES // (8 * MOVES * (trials.stratum.dimensions + 1))
    return min(wanted, max(16, affordable // 16 * 16))


def simulate_subsets(
    trials: Trials,
    chains: int,
    key: Key,
    levels: list[Level] | float = CAREFUL,
    criterion: Criterion = BY_MARGIN,
    floor: float = FLOOR,
    mixing: Mixing = USUAL_MIXING,
) -> SubsetRun:
    """Go by given levels, which is unbiased, or else choose them so that a given share passes."""
    population = Chains(
        trials, trials.draw(mixing.moves * chains, key), key, criterion, isinstance(levels, list), mixing
    )
    passed: list[Level] = []
    reached, log_variance, stalls = 1.0, 0.0, 0
    while not isinstance(levels, list) or len(passed) < len(levels):
        if isinstance(levels, list):
            level = levels[len(passed)]
        elif (population.errors > 0).mean() >= levels or reached < floor or stalls > 2:
            break
        else:
            ceiling = passed[-1].distance if passed else math.inf
            distance = criterion.next_level(population, levels, [(one.distance, one.passing) for one in passed])
            if (distance == FAILED and (population.errors > 0).mean() > levels / 3) or distance == math.inf:
                break
            level, stalls = Level(distance, population.log_steps), stalls + 1 if distance >= ceiling else 0
        below = population.distances <= level.distance
        if not below.any():
            population.errors[:] = 0
            break
        passing = below * population.weights
        reached *= passing.mean()
        log_variance += _relative_variance(passing)
        try:
            population.regrow(passing, level)
        except OutOfTime:
            raise SearchCutShort(reached) from None
        passed.append(replace(level, passing=below.mean()))

    failing, steps = (population.errors > 0) * population.weights, population.log_steps
    if not failing.any():
        none = np.empty(0, int)
        return SubsetRun(0, math.inf, reached, passed, criterion, steps, population.gather(none), none, none, none)
    kept, weights = population.resample(failing, min(int(np.count_nonzero(failing)), _FAILURES_KEPT))
    failures, errors, endless = population.gather(kept), population.errors.ravel()[kept], np.zeros(len(kept), bool)
    if isinstance(criterion, InFades):
        failures, ratios = criterion.deepened(trials, failures)
        weights, log_variance = weights * ratios, log_variance + 1 / effective_count(weights * ratios)
    if trials.stratum.window.gap:
        outcome = trials.run(failures, "errors", follow=(*key, "bursts"))
        errors, endless = outcome.errors, outcome.endless
    masses: Array = weights * errors
    # Chains are related through their ancestors; the more so, the fewer pass a level. The factor is measured.
    kinship = np.clip(0.4 / np.mean([level.passing for level in passed] or [1.0]) ** 2, 2, 8)
    return SubsetRun(
        ber=float(reached * failing.mean() * masses.mean() / trials.stratum.bits_asked),
        log_error=math.sqrt(kinship * (log_variance + _relative_variance(population.errors * population.weights))),
        reached=reached,
        levels=passed,
        criterion=criterion,
        log_steps=steps,
        failures=failures,
        masses=masses / (masses.sum() or 1),
        errors=errors,
        kinds=population.kinds_at(kept),
        endless=float(masses[endless].sum() / (masses.sum() or 1)),
    )


def more_failures(trials: Trials, found: SubsetRun, rounds: int, key: Key) -> tuple[Sample, Array]:
    """Let some failures wander, and return many more with their kinds."""
    size = MOVES * most_chains(trials, 256)
    population = Chains(trials, found.failures[np.arange(size) * len(found.failures) // size], key, BY_MARGIN)
    population.log_steps, passing = found.log_steps, 1.0 * (population.errors > 0)
    samples, kinds, ends = [], [], np.arange(size - size // MOVES, size)
    for _ in range(rounds):
        population.regrow(passing, Level(FAILED, population.log_steps))
        samples.append(population.gather(ends))
        kinds.append(population.kinds_at(ends))
        passing[:-1], passing[-1] = 0, population.weights  # each chain goes on from its end
    return Sample.joined(samples), np.hstack(kinds)


def _relative_variance(values: Array) -> float:
    """Of the mean of (moves, chains) values, taking the chains as independent."""
    by_chain = values.mean(axis=0)
    return float(by_chain.var() / by_chain.mean() ** 2 / len(by_chain))
