"""Searching behind a soft decoder from both ends: down its margin, and out from the rivals that it offers."""

import math
from collections import Counter
from dataclasses import dataclass, field, replace

import numpy as np

from tailwave.engine.common.kernel import Array
from tailwave.engine.estimation.checking.causes import Shares, blame
from tailwave.engine.estimation.checking.trust import Evidence
from tailwave.engine.estimation.exploring.chains import Mixing
from tailwave.engine.estimation.exploring.criteria import ByGrowth
from tailwave.engine.estimation.exploring.subset import BRISK, FLOOR, SubsetRun, simulate_subsets
from tailwave.engine.estimation.logs import effective_count, systematic
from tailwave.engine.estimation.problem.sample import Sample
from tailwave.engine.estimation.problem.stratum import Stratum
from tailwave.engine.estimation.soft.decodings import Decodings
from tailwave.engine.estimation.soft.methods import AlongMargin, Proposal, TowardsRivals, chances_of
from tailwave.engine.estimation.soft.selection import Selection
from tailwave.engine.estimation.soft.shift import Shift
from tailwave.engine.running.generator import Key, numpy_generator

#: Chains and their moves: for splitting, and for a search that only has to check the rivals.
_CHAINS, _THOROUGH, _BRISK = 128, Mixing(16, data=False), Mixing(6, data=False)
_HISTORY_NUMBERS = 2**25
#: Misfits below which the inputs count as linear in the noise, and as worth a shift if nothing else serves.
_LINEAR, _NEARLY_LINEAR = 0.05, 0.35
#: Normals times soft inputs, past which the one is not sounded against the other.
_MOST_PAIRS = 2**26
#: The relative variance of a trial at which importance sampling costs about as much as splitting, and the most that
#: is borne for a floor that splitting does not see.
_BREAK_EVEN, _AFFORDABLE = 200, 3000
#: A share of the failures that is not worth a search; and a share that passes a level which is a cliff.
_NEGLIGIBLE, _CLIFF = 1e-4, 0.02
#: The heaviest trials of a pilot, which may be luck.
_FREAKS = 2
_PILOT_TRIALS, _ENOUGH, _NAMED = 8192, 100, 400
#: A word of so many inputs has too many corners for one search to be sure of, below this chance of failing.
_LONG_WORD, _DEEP = 100, 1e-6


@dataclass
class Failures:
    """Trials that fail, with the chance that each stands for, its wrong bits, and its weight under the proposal."""

    sample: Sample
    chances: Array
    errors: Array
    weights: Array

    @property
    def rates(self) -> Array:
        rates: Array = self.chances * self.errors
        return rates


@dataclass
class Plan:
    """Methods that share the failures out, each with its rough BER and the shares of its classes of failure.

    whole: importance sampling of all of them, where that promises well, with its relative variance.
    brisk: the search was only good enough to check that.
    """

    parts: list[tuple[TowardsRivals | AlongMargin, float, Shares]] = field(default_factory=list)
    whole: tuple[TowardsRivals, Evidence, float] | None = None
    causes: Shares = field(default_factory=dict)
    doubts: list[str] = field(default_factory=list)
    brisk: bool = False
    reached: float = 1.0
    decisions: int = 0


def make_plan(stratum: Stratum, thorough: bool, key: Key) -> Plan:
    """Unless it is to be `thorough`, the search is brisk where the rivals seem to explain all."""
    decodings, bits = Decodings(stratum, key), stratum.bits_asked
    proposal = _proposal(decodings, key)
    drawn = _pilot(stratum, proposal, key) if proposal else None
    promising = drawn is not None and effective_count(drawn.rates) > _ENOUGH / 2 and not thorough
    promising = promising and all(rival.reach == 1 for rival in decodings.decoder.rivals())  # codewords alone
    mixing = _BRISK if promising else _THOROUGH
    chains = int(np.clip(_HISTORY_NUMBERS // (mixing.moves * (stratum.dimensions + 1)) // 16 * 16, 16, _CHAINS))
    floor = _NEGLIGIBLE * np.sort(drawn.chances)[:-_FREAKS].sum() if drawn else 0.0
    found = _search(decodings, chains, mixing, max(floor, FLOOR), key)
    searched = _counted(decodings, found, proposal, key)
    plan = Plan(brisk=promising, reached=found.reached, doubts=_broken_margin(decodings, key))
    ceiling = _ceiling(drawn, float(searched.chances.sum())) if drawn else 0.0
    if drawn and proposal and (ours := drawn.weights <= ceiling).any():
        method = TowardsRivals(stratum, proposal, ceiling)
        plan.parts.append((method, drawn.rates[ours].sum() / bits, _classes(decodings, drawn, ours)))
    if searched.rates.any():
        beyond = searched.weights > ceiling
        rough = max(searched.rates[beyond].sum(), searched.rates.sum() / len(beyond)) / bits
        splitting = AlongMargin(
            stratum, found.levels, chains, found.criterion, _THOROUGH, proposal if plan.parts else None, ceiling
        )
        plan.parts.append((splitting, rough, _classes(decodings, searched, beyond)))
    if not plan.parts:
        return plan
    main = drawn if drawn and drawn.rates.sum() > searched.rates.sum() else searched
    plan.causes = blame(decodings, main.sample, main.rates / main.rates.sum())
    if promising and drawn and proposal and searched.rates.any():
        masses, shares = searched.rates / searched.rates.sum(), searched.weights * searched.errors / bits
        evidence = Evidence(searched.rates.sum() / bits, found.log_error, masses, shares)
        variance = float(np.minimum(shares * bits / drawn.rates.sum(), 10 * _AFFORDABLE) @ masses)
        plan.whole = (TowardsRivals(stratum, proposal), evidence, variance) if variance < 5 * _BREAK_EVEN else None
    if not found.ber and found.reached >= floor:
        plan.doubts.append(
            f"No search along the margin of {decodings.node} reached a failure, so nothing checks its rivals."
        )
    plan.doubts += _gaps(decodings, drawn, searched, ceiling)
    return replace(plan, decisions=decodings.decisions + _PILOT_TRIALS * stratum.symbols * bool(drawn))


def _search(decodings: Decodings, chains: int, mixing: Mixing, floor: float, key: Key) -> SubsetRun:
    """Along the margin; or if that comes in steps, as behind hard decisions, by how much the noise must grow."""
    found = simulate_subsets(decodings, chains, key, BRISK, floor=floor, mixing=mixing)
    if (found.ber or found.reached < floor) and all(level.passing > _CLIFF for level in found.levels):
        return found
    growth = ByGrowth(np.arange(decodings.stratum.dimensions))
    return simulate_subsets(decodings, chains, (*key, "growth"), BRISK, growth, floor, mixing)


def _proposal(decodings: Decodings, key: Key) -> Proposal | None:
    if not 0 < decodings.stratum.dimensions * len(decodings.heard) * decodings.inputs_a_firing <= _MOST_PAIRS:
        return None
    with decodings.node.blamed():
        if not (offered := decodings.decoder.rivals()):
            return None
    shift, misfit = Shift.fit(decodings, offered, key) or (None, math.inf)
    if misfit < _LINEAR:
        return shift
    return Selection.fit(decodings, offered, key) or (shift if misfit < _NEARLY_LINEAR else None)


def _pilot(stratum: Stratum, proposal: Proposal, key: Key) -> Failures | None:
    decodings, method, parts = Decodings(stratum, key, fresh=True), TowardsRivals(stratum, proposal), []
    for lanes in decodings.tiles(_PILOT_TRIALS):
        sample, log_weights = method.draw(decodings, lanes.stop - lanes.start, (*key, "pilot", lanes.start))
        errors = decodings.count(sample, (*key, "pilot", lanes.start))[0].errors
        parts.append((sample[np.flatnonzero(errors)], errors[errors > 0], np.exp(log_weights[errors > 0])))
        errors, weights = (np.hstack([part[column] for part in parts]) for column in (1, 2))
        if weights.any() and effective_count(weights * errors) > 1.5 * _ENOUGH:
            break
    sample = Sample.joined([part[0] for part in parts])
    return Failures(sample, weights / lanes.stop, errors, weights) if weights.any() else None


def _counted(decodings: Decodings, found: SubsetRun, proposal: Proposal | None, key: Key) -> Failures:
    if not found.ber:
        return Failures(found.failures, np.empty(0), np.empty(0), np.empty(0))
    errors = decodings.count(found.failures, (*key, "count"))[0].errors
    logs = proposal.log_weights(decodings, found.failures, key) if proposal else np.zeros(len(errors))
    return Failures(found.failures, chances_of(found, decodings.stratum), errors, np.exp(logs))


def _ceiling(drawn: Failures, searched: float) -> float:
    """The largest weight that is affordable beside the chance of failing: that searched, or that of lighter trials."""
    order = np.argsort(drawn.weights)
    lighter = np.cumsum(drawn.chances[order]) - drawn.chances[order]
    floor = float(lighter[drawn.weights[order] <= _AFFORDABLE * lighter].max(initial=0))
    return _AFFORDABLE * floor if floor > searched else _BREAK_EVEN * searched


def _gaps(decodings: Decodings, drawn: Failures | None, searched: Failures, ceiling: float) -> list[str]:
    """Doubts about a floor that neither search would see."""
    beyond, chance = searched.chances[searched.weights > ceiling].sum(), searched.chances.sum()
    if drawn is None:
        if decodings.inputs_a_firing < _LONG_WORD or chance > _DEEP:
            return []
        return [
            f"An error floor of {decodings.node} may lie hidden: it offers no rivals, or this channel's noise "
            "could not be drawn towards them. The number holds for the waterfall alone."
        ]
    near = drawn.chances[drawn.weights <= ceiling].sum()
    if np.sort(drawn.chances[drawn.weights > ceiling])[:-_FREAKS].sum() > 5 * beyond + 0.1 * near:
        return [
            "Failures were seen far from the decoder's known rivals, where the search along its margin found "
            "fewer or none. The true floor may be higher. Estimate at a lower SNR, and compare the slopes."
        ]
    return []


def _broken_margin(decodings: Decodings, key: Key) -> list[str]:
    """A word's margin is taken for its failure, so the two are compared under strong noise."""
    if decodings.decoder.streams:
        return []
    sample = decodings.draw(_CHAINS, (*key, "strong"))
    sample.normals *= np.geomspace(1, 4, _CHAINS)
    missed = (decodings.run(sample, "errors").errors > 0) & (decodings.run(sample).errors == 0)
    return [f"{decodings.node} makes errors while its margin is positive. Correct its margin."] * bool(missed.any())


def _classes(decodings: Decodings, failures: Failures, among: Array) -> Shares:
    """By the decoder's name for them, the shares of some failures in the wrong bits."""
    if not (failures.rates * among).any():
        return {}
    chosen = systematic(failures.rates * among, _NAMED, numpy_generator(("classes",)))
    chosen, copies = np.unique(chosen, return_counts=True)
    soft, message = decodings.listen(failures.sample[chosen])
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
    return {name: count / _NAMED for name, count in shares.items()}
