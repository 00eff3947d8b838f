"""What causes a link's errors, by source."""

from collections import Counter
from collections.abc import Iterable

from tailwave.engine.common.kernel import Array
from tailwave.engine.estimation.problem.sample import Sample
from tailwave.engine.estimation.problem.stratum import Stratum
from tailwave.engine.estimation.problem.trials import Trials

Shares = dict[str, float]
#: A rare event that multiplies the error rate by so much gets all the blame, however rough the rates.
_CLEARLY = 10
_LEAST_SHARE = 0.005


def blame(trials: Trials, failures: Sample, masses: Array) -> Shares:
    """By block, how much of the failures' margin comes back when its randomness is drawn again.

    The data are no cause: where nothing else is random, their source is named.
    """
    stratum, link = trials.stratum, trials.stratum.link
    data = {
        places.cycle.name for places in stratum.places if any(node.name in link.senders for node in places.cycle.nodes)
    }
    inputs = [one for one in stratum.normals if one.stream or one.place.start < len(stratum.features + stratum.places)]
    names = list(dict.fromkeys(one.source for one in inputs if one.source not in data))
    if len(names) < 2:
        return {next(iter(names or data or [one.source for one in stratum.bits]), stratum.site.name): 1.0}
    step = 1 + len(failures) // 512
    failures, masses = failures[::step], masses[::step]
    fresh = trials.draw(len(failures), ("blame",))
    before, gains = stratum.site.distances(trials.run(failures, "scores")), {}
    for name in names:
        normals = failures.normals.copy()
        for one in inputs:
            if one.source == name:
                normals[one.place] = fresh.normals[one.place]
        after = stratum.site.distances(trials.run(failures.with_normals(normals), "scores"))
        gains[name] = max(0.0, float((after - before) @ masses))
    total = sum(gains.values())
    return {name: gain / total if total else 1 / len(gains) for name, gain in gains.items()}


def causes(strata: Iterable[tuple[Stratum, float, Shares]]) -> Shares:
    """From each stratum's own error rate and blame. A rare event is blamed for the errors that it adds."""
    strata = list(strata)
    usual = {stratum.site.name: ber for stratum, ber, _ in strata if not stratum.jumps}
    rates: Counter[str] = Counter()
    for stratum, ber, shares in strata:
        anyway = min(ber, usual.get(stratum.site.name, 0.0))
        anyway *= not stratum.jumps or ber < _CLEARLY * anyway
        for jump in stratum.jumps:
            rates.update({jump.band.source: stratum.chance * (ber - anyway) / len(stratum.jumps)})
        rates.update({name: stratum.chance * anyway * share for name, share in shares.items()})
    notable = [(name, rate) for name, rate in rates.most_common() if rate > _LEAST_SHARE * rates.total()]
    return {name: rate / sum(rate for _, rate in notable) for name, rate in notable}
