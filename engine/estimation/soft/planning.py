"""From a search behind a soft decoder to the methods that share its failures, and the doubts that are left."""

from dataclasses import dataclass, field

import numpy as np

from tailwave.engine.estimation.checking.causes import Shares, blame
from tailwave.engine.estimation.checking.trust import Evidence
from tailwave.engine.estimation.logs import effective_count
from tailwave.engine.estimation.problem.stratum import Stratum
from tailwave.engine.estimation.sampling.part import LEAST_REPEATS
from tailwave.engine.estimation.sampling.tally import trials_for
from tailwave.engine.estimation.soft.decodings import Decodings
from tailwave.engine.estimation.soft.methods import AlongMargin, TowardsRivals
from tailwave.engine.estimation.soft.search import AFFORDABLE, BREAK_EVEN, THOROUGH, Search, classes
from tailwave.engine.running.generator import Key

#: A word of so many inputs has too many corners for one search to be sure of, below this chance of failing.
_LONG_WORD, _DEEP = 100, 1e-6
_PROBES = 128
#: The relative variance of a run of splitting, and the cost of its decodings, which are hard, over that of usual ones.
_RUN_VARIANCE, _HARDER = 0.4, 4


@dataclass
class Plan:
    """Methods that share the failures out, each with its rough BER and the shares of its classes of failure.

    whole: importance sampling of all of them, where that promises well, with its relative variance.
    brisk: the search was only good enough to check that.
    chance: that a failure begins in a frame, roughly.
    """

    brisk: bool
    reached: float
    parts: list[tuple[TowardsRivals | AlongMargin, float, Shares]] = field(default_factory=list)
    whole: tuple[TowardsRivals, Evidence, float] | None = None
    causes: Shares = field(default_factory=dict)
    doubts: list[str] = field(default_factory=list)
    decisions: int = 0
    chance: float = 0.0

    def is_dearer_than_counting(self, precision: float) -> bool:
        total, frames = sum(rough for _, rough, _ in self.parts), 0.0
        for method, rough, _ in self.parts:
            if isinstance(method, AlongMargin) and not self.whole:
                runs = max(LEAST_REPEATS, trials_for(precision, _RUN_VARIANCE * (rough / total) ** 2))
                frames = _HARDER * runs * method.least / method.stratum.symbols * method.stratum.window.frames
        return frames * self.chance > trials_for(precision, 1)


def make_plan(stratum: Stratum, thorough: bool, key: Key) -> Plan:
    """Unless it is to be `thorough`, the search is brisk where the rivals seem to explain all."""
    search = Search(stratum, thorough, key)
    decodings, found, near, far, bits = search.decodings, search.found, search.near, search.far, stratum.bits_asked
    plan, proposal = Plan(search.brisk, found.reached), search.proposal if near.rates.any() else None
    if proposal:
        method = TowardsRivals(stratum, proposal, search.ceiling)
        plan.parts.append((method, near.rates.sum() / bits, classes(decodings, near)))
    if search.searched.rates.any():
        ladder = (found.levels, found.criterion)
        splitting = AlongMargin(stratum, ladder, search.chains, THOROUGH, proposal, search.ceiling)
        rough = max(far.rates.sum(), search.searched.rates.mean()) / bits
        plan.parts.append((splitting, rough, classes(decodings, far)))
    if plan.parts:
        main = max(search.drawn, search.searched, key=lambda failing: failing.rates.sum())
        plan.causes = blame(decodings, main.sample, main.rates / main.rates.sum())
        plan.chance = float(near.chances.sum() + far.chances.sum())
        plan.whole = _whole(search) if search.brisk and search.searched.rates.any() else None
        plan.doubts = _broken_margin(decodings, key) + _gaps(search)
    plan.decisions = search.decisions
    return plan


def _whole(search: Search) -> tuple[TowardsRivals, Evidence, float] | None:
    assert search.proposal
    stratum, drawn, searched = search.decodings.stratum, search.drawn, search.searched
    bits, masses, shares = stratum.bits_asked, searched.rates / searched.rates.sum(), searched.weights * searched.errors
    evidence = Evidence(searched.rates.sum() / bits, search.found.log_error, masses, shares / bits)
    variance = float(np.minimum(shares / drawn.rates.sum(), 10 * AFFORDABLE) @ masses)
    seen = drawn.weights.sum() / drawn.chances.sum() / effective_count(drawn.rates)
    method = TowardsRivals(stratum, search.proposal)
    return (method, evidence, max(variance, seen)) if variance < 5 * BREAK_EVEN else None


def _gaps(search: Search) -> list[str]:
    """Doubts about a floor that neither search would see."""
    decoder, drawn = search.decodings.node, search.drawn
    if not search.found.ber and search.found.reached >= search.floor:
        return [f"No search along the margin of {decoder} reached a failure, so nothing checks its rivals."]
    if not drawn.rates.any():
        if search.decodings.inputs_a_firing < _LONG_WORD or search.searched.chances.sum() > _DEEP:
            return []
        return [
            f"An error floor of {decoder} may lie hidden: it offers no rivals, or this channel's noise "
            "could not be drawn towards them. The number holds for the waterfall alone."
        ]
    strays = drawn.where(drawn.weights > search.ceiling).sure_chance
    if strays > 5 * search.far.chances.sum() + 0.1 * search.near.chances.sum():
        return [
            "Failures were seen far from the decoder's known rivals, where the search along its margin found "
            "fewer or none. The true floor may be higher. Estimate at a lower SNR, and compare the slopes."
        ]
    return []


def _broken_margin(decodings: Decodings, key: Key) -> list[str]:
    """A word's margin is taken for its failure, so the two are compared under strong noise."""
    if decodings.decoder.streams:
        return []
    sample = decodings.draw(_PROBES, (*key, "strong"))
    sample.normals *= np.geomspace(1, 4, _PROBES)
    missed = (decodings.count(sample, key)[0].errors > 0) & (decodings.run(sample).errors == 0)
    return [f"{decodings.node} makes errors while its margin is positive. Correct its margin."] * bool(missed.any())
