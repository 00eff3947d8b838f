"""Exploring all of a link's strata, each only as deep as it could still matter."""

from collections.abc import Callable, Iterator

from tailwave.engine.estimation.exploring.search import Exploration
from tailwave.engine.estimation.exploring.subset import FLOOR
from tailwave.engine.estimation.problem.stratum import Stratum

#: A stratum is left out if its whole chance is below this share of the errors, or a search puts it far below.
_TOO_RARE, LEFT_OUT = 1e-3, 2e-5
#: Until some stratum has shown errors, none is searched deeper than this.
_FIRST_FLOOR = 1e-22


def survey(
    strata: list[Stratum], explore: Callable[[Stratum, float], Exploration], known: float = 0.0
) -> Iterator[Exploration]:
    """`explore` searches one stratum down to a chance. `known` is an error rate that the link has at the least."""
    waiting, total = sorted(strata, key=_promise), known
    for floor in (_FIRST_FLOOR, FLOOR) if len(strata) > 1 else (FLOOR,):
        unfound = []
        for stratum in waiting:
            least = max(floor, LEFT_OUT * total)
            if stratum.jumps and stratum.chance < max(floor, _TOO_RARE * total):
                unfound.append(stratum)
                continue
            explored = explore(stratum, least / stratum.chance if stratum.jumps else least)
            total += explored.ber
            unfound += [stratum] * (not explored.ber)
            yield explored
        if _TOO_RARE * total >= floor:
            return
        waiting = unfound


def _promise(stratum: Stratum) -> tuple[int, float]:
    """The sooner errors are found, the less deep the other searches need go. A fresh jump shows them soonest."""
    if not stratum.jumps:
        site = stratum.site
        return 1, abs(site.positions[0] - site.before[0].positions[0]) if site.before else 0
    if sum(jump.hits for jump in stratum.jumps) > max(stratum.site.needed, 1):
        return 3, -stratum.chance
    age = max(jump.first.start for jump in stratum.jumps)
    return (2, age) if age else (0, -stratum.chance)
