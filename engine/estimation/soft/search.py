"""Searching behind a soft decoder from both ends: down its margin, and out from the rivals that it offers."""

import math
from collections import Counter
from dataclasses import dataclass, replace

import numpy as np

from tailwave.engine.common.kernel import Array
from tailwave.engine.estimation.checking.causes import Shares
from tailwave.engine.estimation.exploring.chains import Mixing
from tailwave.engine.estimation.exploring.criteria import ByGrowth, Criterion
from tailwave.engine.estimation.exploring.subset import BRISK, BY_MARGIN, FLOOR, SubsetRun, simulate_subsets
from tailwave.engine.estimation.logs import effective_count, systematic
from tailwave.engine.estimation.problem.sample import Sample
from tailwave.engine.estimation.problem.stratum import Stratum
from tailwave.engine.estimation.soft.decodings import Decodings
from tailwave.engine.estimation.soft.methods import Beyond, Proposal, TowardsRivals, chances_of
from tailwave.engine.estimation.soft.selection import Selection
from tailwave.engine.estimation.soft.shift import Shift
from tailwave.engine.running.generator import Key, numpy_generator

#: The moves of the chains: for splitting, and for a search that only has to check the rivals.
THOROUGH, _HASTY = Mixing(16, data=False), Mixing(6, data=False)
_CHAINS, _HISTORY_NUMBERS = 128, 2**25
#: The misfit below which the inputs count as linear in the noise.
_LINEAR = 0.05
#: The share of the rivals' chances in the last half of their list, above which it is too short to serve alone.
_TRUNCATED = 0.003
#: Normals times soft inputs, past which the one is not sounded against the other.
_MOST_PAIRS = 2**26
#: The relative variance of a trial at which importance sampling costs about as much as splitting, and the most that
#: is borne for a floor that splitting does not see.
BREAK_EVEN, AFFORDABLE = 200, 3000
#: A share of the failures that is not worth a search; and a share that passes a level which is a cliff.
_NEGLIGIBLE, _CLIFF = 1e-4, 0.02
#: The heaviest trials of a pilot, which may be luck.
_FREAKS = 2
_PILOT_TRIALS, _ENOUGH, _NAMED = 8192, 100, 400


@dataclass
class Failing:
    """Trials that fail, with the chance that each stands for, its wrong bits, and its weight under the proposal."""

    sample: Sample
    chances: Array
    errors: Array
    weights: Array

    @property
    def rates(self) -> Array:
        rates: Array = self.chances * self.errors
        return rates

    @property
    def sure_chance(self) -> float:
        """That of all but the heaviest few."""
        return float(np.sort(self.chances)[:-_FREAKS].sum())

    def __add__(self, other: "Failing") -> "Failing":
        pairs = ((self.chances, other.chances), (self.errors, other.errors), (self.weights, other.weights))
        return Failing(Sample.joined([self.sample, other.sample]), *map(np.hstack, pairs))

    def where(self, chosen: Array) -> "Failing":
        (lanes,) = np.nonzero(chosen)
        return Failing(self.sample[lanes], self.chances[lanes], self.errors[lanes], self.weights[lanes])


class Search:
    """Failures `drawn` towards the rivals, and those `searched` along the margin, as `chains` have `found` them.

    ceiling: the weight that parts them, as in `methods`.
    brisk:   the rivals seem to explain all, so the margin was followed only well enough to check that.
    """

    def __init__(self, stratum: Stratum, thorough: bool, key: Key) -> None:
        self.decodings, self._key = Decodings(stratum, key), key
        self.proposal = proposal = _proposal(self.decodings, key)
        self.drawn = drawn = _pilot(stratum, proposal, key) if proposal else self._none()
        codewords = proposal and effective_count(drawn.rates) > _ENOUGH / 2 and (proposal.rivals.reaches == 1).all()
        self.brisk = bool(proposal and codewords and not thorough and proposal.rivals.beyond < _TRUNCATED)
        self._mixing, self.floor = _HASTY if self.brisk else THOROUGH, max(_NEGLIGIBLE * drawn.sure_chance, FLOOR)
        affordable = _HISTORY_NUMBERS // (self._mixing.moves * (stratum.dimensions + 1))
        self.chains = int(np.clip(affordable // 16 * 16, 16, _CHAINS))

        self.found, self.searched = self._counted(self._along_margin())
        self.ceiling = _ceiling(drawn, float(self.searched.chances.sum()))
        crowded = not self.brisk and drawn.sure_chance > self.far.chances.sum()
        if crowded and isinstance(proposal, Shift) and self.found.criterion is BY_MARGIN:
            beyond = self._descend("beyond", Beyond((), proposal, self.ceiling))
            if beyond.ber or beyond.reached < self.floor:
                self.found, self.searched = self._counted(beyond)

    @property
    def near(self) -> Failing:
        """The failures that belong to importance sampling."""
        return self.drawn.where(self.drawn.weights <= self.ceiling)

    @property
    def far(self) -> Failing:
        """Those that belong to splitting."""
        return self.searched.where(self.searched.weights > self.ceiling)

    @property
    def decisions(self) -> int:
        return self.decodings.decisions + _PILOT_TRIALS * self.decodings.stratum.symbols * bool(self.proposal)

    def _along_margin(self) -> SubsetRun:
        """Or if that comes in steps, as behind hard decisions, by how much the noise must grow."""
        if self.decodings.takes_soft_values:
            found = self._descend("margin", BY_MARGIN)
            if (found.ber or found.reached < self.floor) and all(level.passing > _CLIFF for level in found.levels):
                return found
        return self._descend("growth", ByGrowth(np.arange(self.decodings.stratum.dimensions)))

    def _descend(self, name: str, criterion: Criterion) -> SubsetRun:
        key = (*self._key, name)
        return simulate_subsets(self.decodings, self.chains, key, BRISK, criterion, self.floor, self._mixing)

    def _counted(self, found: SubsetRun) -> tuple[SubsetRun, Failing]:
        if not found.ber:
            return found, self._none()
        decodings, failures = self.decodings, found.failures
        errors = decodings.count(failures, (*self._key, "count"))[0].errors
        logs = self.proposal.log_weights(decodings, failures, self._key) if self.proposal else np.zeros(len(errors))
        return found, Failing(failures, chances_of(found, decodings.stratum), errors, np.exp(logs))

    def _none(self) -> Failing:
        return Failing(self.decodings.draw(8, ())[:0], np.empty(0), np.empty(0), np.empty(0))


def classes(decodings: Decodings, failing: Failing) -> Shares:
    """By the decoder's name for them, the shares of some failures in the wrong bits."""
    if not failing.rates.any():
        return {}
    chosen, copies = np.unique(systematic(failing.rates, _NAMED, numpy_generator(("classes",))), return_counts=True)
    soft, message = decodings.listen(failing.sample[chosen])
    try:
        misled = decodings.decoder.misled(soft, message)
    except NotImplementedError:
        return {}
    start, shares = (decodings.asked.start - decodings.heard.start) * decodings.inputs_a_firing, Counter[str]()
    for wrong, count in zip(misled[start:].T, copies.tolist(), strict=True):
        (inputs,) = np.nonzero(wrong)
        if not decodings.decoder.streams:  # of the frame's first word that fails
            words, inputs = np.divmod(inputs, decodings.inputs_a_firing)
            inputs = inputs[words == words[:1]]
        shares[decodings.decoder.name_failure(inputs.tolist())] += count
    return {name: count / _NAMED for name, count in shares.most_common()}


def _proposal(decodings: Decodings, key: Key) -> Proposal | None:
    if not 0 < decodings.stratum.dimensions * len(decodings.heard) * decodings.inputs_a_firing <= _MOST_PAIRS:
        return None
    with decodings.node.blamed():
        if not (offered := decodings.decoder.rivals()):
            return None
    shift, misfit = Shift.fit(decodings, offered, key) or (None, math.inf)
    if misfit < _LINEAR:
        return shift
    return Selection.fit(decodings, offered, key) or shift


def _pilot(stratum: Stratum, proposal: Proposal, key: Key) -> Failing:
    decodings, method, parts = Decodings(stratum, key, fresh=True), TowardsRivals(stratum, proposal), []
    for lanes in decodings.tiles(_PILOT_TRIALS):
        sample, log_weights = method.draw(decodings, lanes.stop - lanes.start, (*key, "pilot", lanes.start))
        errors, weights = decodings.count(sample, (*key, "pilot", lanes.start))[0].errors, np.exp(log_weights)
        parts.append(Failing(sample, weights, errors, weights).where(errors > 0))
        if effective_count(np.hstack([part.rates for part in parts])) > 1.5 * _ENOUGH:
            break
    drawn = sum(parts[1:], parts[0])
    return replace(drawn, chances=drawn.weights / lanes.stop)


def _ceiling(drawn: Failing, searched: float) -> float:
    """The largest weight that is affordable beside the chance of failing: that searched, or that of lighter trials."""
    if not drawn.weights.any():
        return 0.0
    order = np.argsort(drawn.weights)
    lighter = np.cumsum(drawn.chances[order]) - drawn.chances[order]
    floor = float(lighter[drawn.weights[order] <= AFFORDABLE * lighter].max(initial=0))
    return AFFORDABLE * floor if floor > searched / 3 else BREAK_EVEN * searched
