"""The methods that a stratum may get, in the order in which they are tried."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

from tailwave.engine.estimation.checking import trust
from tailwave.engine.estimation.checking.causes import Shares, blame
from tailwave.engine.estimation.checking.verdict import Record
from tailwave.engine.estimation.exploring.chains import MOVES
from tailwave.engine.estimation.exploring.criteria import ByGrowth
from tailwave.engine.estimation.exploring.search import Exploration, explore
from tailwave.engine.estimation.exploring.subset import BRISK, CAREFUL, FLOOR, most_chains
from tailwave.engine.estimation.fitting.selection import fit
from tailwave.engine.estimation.options import Options
from tailwave.engine.estimation.problem.stratum import Stratum
from tailwave.engine.estimation.sampling.batches import Batches
from tailwave.engine.estimation.sampling.importance import Importance
from tailwave.engine.estimation.sampling.part import LEAST_REPEATS, Part
from tailwave.engine.estimation.sampling.splitting import Splitting
from tailwave.engine.estimation.sampling.tally import trials_for

#: Chains of a brisk search, of the one that sets the levels of splitting, and of a careful one.
FEW_CHAINS, SPLITTING_CHAINS, MANY_CHAINS = 256, 512, 1024
#: Splitting's relative variance a trial is about this times log(BER)².
_SPLITTING_COST = 60
#: Times `SPLITTING_CHAINS` that a run may have.
_MOST_GROWTH = 4
#: A proposal is given up when this many times the trials expected have not passed the checks.
_PATIENCE = 8
_FROZEN = (
    "The independence assumption is biased by construction: the taps never see the noise that causes "
    "the error. Use method twin for the true error rate."
)


@dataclass
class Methods:
    """Searches strata and fits their proposals, and notes what that costs and shows."""

    batches: Batches
    options: Options
    record: Record

    def candidates(self, explored: Exploration, label: str, precision: float, glance: float | None) -> Iterator[Part]:
        """Importance sampling; the same after a more careful search; and where neither pays or passes, splitting.

        With a precision for a `glance`, whatever proposal comes first is tried before those.
        """
        asked = self.options.method
        if glance and asked != "splitting":
            yield self._importance(explored, FEW_CHAINS, f"{label} glance", glance, first=True)[0]
        can_split = not explored.stratum.slow and asked in ("auto", "splitting")
        for chains in () if asked == "splitting" else (FEW_CHAINS, MANY_CHAINS):
            if chains > FEW_CHAINS:
                explored = self._again(explored, chains)
            part, cost = self._importance(explored, chains, label, precision)
            if can_split and 3 * cost > _splitting_cost(explored, precision):
                continue
            yield part
        if can_split:
            careful = self._again(explored, SPLITTING_CHAINS) if asked == "splitting" else explored
            yield self._splitting(careful, label, precision)

    def explore(self, stratum: Stratum, floor: float, chains: int = FEW_CHAINS) -> Exploration:
        key, frozen = (self.options.seed, "explore", self.record.spent), self.options.method == "independent"
        passing = CAREFUL if chains > FEW_CHAINS else BRISK
        explored = self.batches.perform(explore, stratum, chains, passing, floor, key, frozen)
        self.record.spent += explored.trials.decisions
        return explored

    def blame(self, explored: Exploration) -> Shares:
        return self.batches.perform(blame, explored.trials, explored.found.failures, explored.found.masses)

    def _again(self, explored: Exploration, chains: int) -> Exploration:
        again = self.explore(explored.stratum, max(FLOOR, 1e-6 * explored.found.ber), chains)
        return again if again.ber else explored

    def _importance(
        self, explored: Exploration, chains: int, label: str, precision: float, first: bool = False
    ) -> tuple[Part, float]:
        """Also returns its relative variance times the runs of a trial."""
        stratum, frozen = explored.stratum, self.options.method == "independent"
        key = (self.options.seed, "fit", self.record.spent)
        fitted = self.batches.perform(fit, explored, chains, math.inf if first else precision, key)
        self.record.spent += fitted.decisions
        proposal, variance = fitted.proposal, fitted.relative_variance
        expected = max(trials_for(precision, variance), trust.LEAST_EFFECTIVE_ERRORS * variance)
        method = Importance(stratum, replace(proposal, past=None), proposal.past, variance, expected, frozen)
        name = "independent" if frozen else "twin" if stratum.window.past else "importance"
        part = Part(name, method, f"{name} {label} {chains}", stratum.chance, fitted.evidence.ber, fitted.evidence)
        part.bits, part.expected, part.doubts = stratum.bits_asked, expected * method.least, [_FROZEN] * frozen
        part.variance = variance * method.trials_a_past if stratum.slow else variance
        part.patience = _PATIENCE * max(part.expected, method.size(0) * (8 if stratum.slow else 0))
        return part, fitted.cost

    def _splitting(self, explored: Exploration, label: str, precision: float) -> Part:
        found, stratum = explored.found, explored.stratum
        trials = trials_for(precision, _splitting_cost(explored, precision))
        # Small runs are heavy-tailed, so they grow before they become many.
        runs = trials / (MOVES * SPLITTING_CHAINS * (len(found.levels) + 1))
        chains = SPLITTING_CHAINS * min(max(round(runs / LEAST_REPEATS), 1), _MOST_GROWTH)
        method = Splitting(stratum, explored.ladders, most_chains(explored.trials, chains))
        part = Part("splitting", method, f"splitting {label}", stratum.chance, found.ber)
        part.at_least = found.ber * math.exp(-trust.DISAGREEMENT * found.log_error)
        part.expected = trials * stratum.symbols
        return part


def _splitting_cost(explored: Exploration, precision: float) -> float:
    """Its relative variance times the runs of a trial. However rough, it takes some repeats."""
    found = explored.found
    fewest = LEAST_REPEATS * MOVES * SPLITTING_CHAINS * (1 - math.log(found.ber) / 0.8) / trials_for(precision, 1)
    return max(_SPLITTING_COST * math.log(found.ber) ** 2, fewest) * (8 if isinstance(found.criterion, ByGrowth) else 1)
