"""Finding all the ways in which a stratum fails.

The first search follows the least margins. That can mislead: a symbol whose margin is wide but falls fast, a
heavy tail, jitter that does nothing until it reaches the eye's edge. So unless the link is linear and alike for
all data, other searches go by how much the noise would have to grow, all of it and then source by source, which
the margins' scale and shape cannot mislead; and symbols that have shown few failures get searches of their own.
"""

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace
from itertools import pairwise
from statistics import NormalDist

import numpy as np

from tailwave.engine.common.errors import DivergenceError
from tailwave.engine.common.kernel import Array
from tailwave.engine.estimation.exploring.chains import MOVES
from tailwave.engine.estimation.exploring.criteria import MOST_GROWTH, ByGrowth, ByMargin, InFades
from tailwave.engine.estimation.exploring.subset import (
    BRISK,
    HASTY,
    NEGLIGIBLE,
    Ladder,
    SubsetRun,
    most_chains,
    simulate_subsets,
)
from tailwave.engine.estimation.problem.jumps import tail_chance
from tailwave.engine.estimation.problem.past import Sketch, past_for_search
from tailwave.engine.estimation.problem.stratum import Stratum
from tailwave.engine.estimation.problem.trials import Trials
from tailwave.engine.running.generator import Key

#: How far the noise's effect may depend on its size and on the data, as a share of it.
_UNEVEN = 0.15
_PROBES = 256
#: A level that so few pass is a cliff in the margins.
_CLIFF = 0.02
#: By this factor the first search must find more errors, for its levels to be preferred.
_CLEARLY_MORE = 5
_MOST_SEARCHES = 3
#: Of a few symbols, one with less than this part of an even share of a search's failures may have been lost by it.
_NEGLECTED, _FEW_SYMBOLS = 0.15, 4
#: Samples a trial up to which more chains cost little.
_LIGHT = 300
#: A sketch is refined until two searches on it agree within this factor.
_SETTLED, _MOST_REFINEMENTS = 4, 3


@dataclass
class Exploration:
    """The failures of all the searches, with the levels and the criterion of the one that serves best.

    trials:  those that the failures belong to.
    even:    the link is linear and alike for all data, so one search was enough.
    stepped: the margins come in steps too coarse to steer by.
    others:  searches for the symbols that those before them neglect.
    """

    trials: Trials
    found: SubsetRun
    even: bool = False
    stepped: bool = False
    others: tuple[SubsetRun, ...] = ()
    work: float = field(init=False)

    def __post_init__(self) -> None:
        self.work = self.trials.decisions / self.stratum.symbols * self.stratum.window.work

    @property
    def stratum(self) -> Stratum:
        return self.trials.stratum

    @property
    def ladders(self) -> list[Ladder]:
        """The searches' levels, each kept to the symbols that it serves. Together they leave none out."""
        searches, ladders = [self.found, *self.others], []
        for search, following in pairwise(searches):
            later = set(range(self.stratum.rivals)) - set(following.criterion.ignored)
            ladders.append((search.levels, replace(search.criterion, ignored=(*search.criterion.ignored, *later))))
        return [*ladders, (searches[-1].levels, searches[-1].criterion)]

    @property
    def ber(self) -> float:
        """Roughly, the stratum's part of the link's error rate."""
        return self.stratum.chance * self.found.ber


def explore(stratum: Stratum, chains: int, passing: float, floor: float, key: Key, frozen: bool = False) -> Exploration:
    """Search a stratum down to the chance `floor`."""
    trials = Trials(stratum, past_for_search(stratum, MOVES * chains, key), frozen=frozen)
    chains = most_chains(trials, chains)
    if not isinstance(trials.past, Sketch):
        return _search(trials, chains, passing, floor, key)
    # A sketch is true near its anchors, so more are put where the failures are.
    explored = _search(trials, chains // 2, BRISK, floor, key, thorough=False)
    for attempt in range(_MOST_REFINEMENTS):
        if before := explored.found.ber:
            trials.past = trials.past.refined(stratum, explored.found.failures.normals[: stratum.slow], (*key, attempt))
        explored = _search(trials, chains, passing, floor, (*key, attempt))
        if not explored.found.ber or before / _SETTLED < explored.found.ber < before * _SETTLED:
            break
    return explored


def _search(trials: Trials, chains: int, passing: float, floor: float, key: Key, thorough: bool = True) -> Exploration:
    found = simulate_subsets(trials, chains, key, passing, floor=floor)
    if not found.ber and trials.stratum.site.needed > 1 and any(level.distance < 0 for level in found.levels):
        found.reached = 1.0  # the votes were cast and made no error, so this search bounds nothing
    stalled = not found.ber and found.reached >= floor
    stepped = stalled or any(level.passing < _CLIFF for level in found.levels)
    sources = _sources(trials.stratum)
    bridged = bool(trials.stratum.window.bridges)  # its margins are not quite those that decide
    if not sources or not thorough or not (stepped or bridged or _is_uneven(trials, max(found.ber, floor), key)):
        return Exploration(trials, found, even=True)
    everything, searches = np.concatenate(list(sources.values())), [found]
    with suppress(DivergenceError):  # under noise that the link will never meet
        size = chains if stepped or trials.stratum.window.work < _LIGHT else chains // 2
        least = max(floor, NEGLIGIBLE * found.ber)
        second = simulate_subsets(
            trials,
            size,
            (*key, "growth"),
            passing if stepped or passing > BRISK else HASTY,
            ByGrowth(everything),
            least,
        )
        searches.append(second)
        better = second.ber and (stepped or found.ber < _CLEARLY_MORE * second.ber)
        found = second.pooled_with(found) if better else found.pooled_with(second)
    if trials.branches.gains.size:
        searches.append(simulate_subsets(trials, 2 * chains, (*key, "fades"), passing, InFades(), floor))
        found = found.pooled_with(searches[-1])
    serving = next(one for one in searches if one.levels is found.levels)
    for name, rows in _suspects(trials, sources, max(floor, NEGLIGIBLE * found.ber), key):
        with suppress(DivergenceError):
            least = max(floor, NEGLIGIBLE * found.ber)
            found = found.pooled_with(simulate_subsets(trials, chains // 2, (*key, name), HASTY, ByGrowth(rows), least))
    return _with_other_symbols(Exploration(trials, found, False, stepped), serving, chains, passing, everything, key)


def _sources(stratum: Stratum) -> dict[str, Array]:
    """By block, the rows of the normals that do more as they grow."""
    rows: dict[str, list[int]] = {}
    for one in stratum.normals:
        if one.stream or one.place.start < len(stratum.features) + len(stratum.places):
            rows.setdefault(one.source, []).extend(range(one.place.start, one.place.stop))
    return {name: np.array(own) for name, own in rows.items()}


def _suspects(trials: Trials, sources: dict[str, Array], least: float, key: Key) -> Iterator[tuple[str, Array]]:
    """The sources that might cause errors at a rate above `least`, each when it alone is extreme."""
    factors = np.exp(np.linspace(0, MOST_GROWTH, 9)[1:])
    for name, rows in sources.items() if len(sources) > 1 else ():
        sample = trials.draw(_PROBES // 2 * len(factors), (*key, name, "alone"))
        sample.normals[rows] *= np.repeat(factors, _PROBES // 2)
        with suppress(DivergenceError):
            rates = (trials.run(sample, "errors").errors > 0).reshape(len(factors), -1).mean(axis=1)
            # Errors at the rate Q(x) under noise grown s times would come at about Q(sx) without that.
            usable = [
                (factor, min(1.3 * rate, 0.5)) for factor, rate in zip(factors, rates, strict=True) if rate > 0.03
            ]
            depths = [-0.95 * factor * NormalDist().inv_cdf(rate) for factor, rate in usable]
            if depths and tail_chance(min(depths)) > least:
                yield name, rows


def _with_other_symbols(
    explored: Exploration, serving: SubsetRun, chains: int, passing: float, grown: Array, key: Key
) -> Exploration:
    """`serving` is the one search whose levels the exploration has."""
    trials, rivals, seen = explored.trials, explored.stratum.rivals, set[int]()
    least = (_NEGLECTED if rivals <= _FEW_SYMBOLS else NEGLIGIBLE) / rivals
    latest = serving if serving.ber and rivals <= _FEW_SYMBOLS else explored.found
    for attempt in range(_MOST_SEARCHES if latest.ber and len(explored.stratum.site.positions) == 1 else 0):
        seen |= set(np.flatnonzero(np.bincount(latest.kinds[0], latest.masses, rivals) > least).tolist())
        if len(seen) == rivals:
            break
        found, ignored = explored.found, tuple(sorted(seen))
        criterion = ByGrowth(grown, ignored) if explored.stepped else ByMargin(ignored)
        latest = simulate_subsets(trials, chains, (*key, "others", attempt), passing, criterion, NEGLIGIBLE * found.ber)
        if latest.ber <= NEGLIGIBLE * found.ber:
            break
        pooled = replace(found.pooled_with(latest), levels=found.levels, criterion=found.criterion)
        known = found.ber * found.masses[np.isin(found.kinds[0], ignored)].sum()
        pooled.ber = min(max(found.ber, known + latest.ber), 1)
        explored = replace(explored, found=pooled, others=(*explored.others, latest))
        if rivals > _FEW_SYMBOLS and latest.ber < found.ber:  # no search shows them all, and the rest fail no sooner
            break
    return explored


def _is_uneven(trials: Trials, ber: float, key: Key) -> bool:
    """Whether strong noise does something other than twice what half of it does, with other data."""
    growth = max(1.5, math.sqrt(-2 * math.log(min(ber, 1))) / 2)
    noise = growth * trials.draw(_PROBES, (*key, "strong")).normals
    rows = np.concatenate(list(_sources(trials.stratum).values()))

    def effect(share: float) -> Array:
        sample = trials.draw(_PROBES, (*key, "data", str(share))).zeroed(rows)
        quiet = trials.run(sample, "scores").scores
        sample.normals[rows] = share * noise[rows]
        change = trials.run(sample, "scores").scores - quiet
        relative: Array = (change - change.mean(axis=1, keepdims=True)) / share
        return relative

    try:
        whole, half = effect(1.0), effect(0.5)
    except DivergenceError:
        return True
    return bool(np.linalg.norm(whole - half) > _UNEVEN * np.linalg.norm(whole))
