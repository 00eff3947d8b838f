"""A shift of Gaussian noise that makes several decisions wrong at once, where they share some of it.

Coloured noise before a vote is like that. Each set of rivals gets the shortest shift that lets them all win. The sets
that matter differ with the data, so each trial searches for its own, by branch and bound.
"""

import math
from dataclasses import dataclass

import numpy as np

from tailwave.engine.common.kernel import Array, kernel
from tailwave.engine.estimation.fitting.response import Response
from tailwave.engine.estimation.fitting.rivals import votes_of
from tailwave.engine.estimation.fitting.tilt import DEFENSIVE
from tailwave.engine.estimation.problem.sample import Outcome, Sample
from tailwave.engine.estimation.problem.trials import Trials

#: Sets, whole or begun, that a trial may try; and the sweeps that solve each.
_MOST_TRIED, _SWEEPS = 2048, 6
#: A set is left out if its shift is less likely than the best one's by more than this log.
_NEGLIGIBLE = 11.0


@dataclass
class JointAim:
    """The sets of all trials in a row, parted by `bounds`. `members` and `tilts` are (sets, members).

    shares:      of each set in its trial.
    log_chances: (rivals, trials), of the sets in which a rival is the nearest. The rest are as in `Saddlepoints`.
    """

    own: Array
    bounds: Array
    members: Array
    tilts: Array
    cumulants: Array
    shares: Array
    log_chances: Array
    log_total: Array


class JointTilt:
    """Of the sources whose responses are given."""

    runs = 1

    def __init__(self, responses: list[Response]) -> None:
        self.rows = np.concatenate([np.arange(one.input.place.start, one.input.place.stop) for one in responses])
        self._slopes = np.hstack([one.slopes for one in responses])
        self._gram = self._slopes @ self._slopes.T

    @classmethod
    def suits(cls, responses: list[Response], trials: Trials, failures: Sample) -> bool:
        """Whether all the noise is Gaussian, and the search for the sets ends."""
        some = failures[:: 1 + len(failures) // 64]
        return not any(one.input.law for one in responses) and cls(responses)._search(trials, some)[1][-1]

    def aim(self, trials: Trials, sample: Sample) -> JointAim:
        own, (bounds, members, tilts, cumulants, logs, _) = self._search(trials, sample)
        lanes, largest = np.arange(len(sample)).repeat(np.diff(bounds)), np.maximum.reduceat(logs, bounds[:-1])
        chances = np.exp(logs - largest[lanes])
        by_rival = np.bincount(members[:, 0] * len(sample) + lanes, chances, own.size).reshape(own.shape)
        totals, log_chances = by_rival.sum(axis=0), largest + np.log(by_rival.clip(min=1e-300))
        shares = chances / totals[lanes]
        return JointAim(own, bounds, members, tilts, cumulants, shares, log_chances, largest + np.log(totals))

    def apply(self, aim: JointAim, sample: Sample, random: np.random.Generator) -> dict[int, Array]:
        lanes, pushes = np.arange(len(sample)), np.zeros(aim.own.shape)
        marked = np.searchsorted(np.cumsum(aim.shares), lanes + random.random(len(lanes)))
        chosen, tilted = marked.clip(aim.bounds[:-1], aim.bounds[1:] - 1), random.random(len(lanes)) >= DEFENSIVE
        for rivals, tilts in zip(aim.members[chosen].T, aim.tilts[chosen].T * tilted, strict=True):
            pushes[rivals, lanes] += tilts
            pushes[aim.own[rivals, lanes], lanes] -= tilts
        sample.normals[self.rows] += self._slopes.T @ pushes
        return {}

    def log_ratio(self, aim: JointAim, sample: Sample, outcome: Outcome) -> Array:
        """The log of the mixture's density over the true one."""
        scores, lanes = self._slopes @ sample.normals[self.rows], np.arange(len(sample))
        leads = (scores - scores[aim.own, lanes])[aim.members, lanes.repeat(np.diff(aim.bounds))[:, None]]
        ratios = np.exp(np.minimum(np.einsum("sm,sm->s", aim.tilts, leads) - aim.cumulants, 600))
        ratio: Array = np.log(DEFENSIVE + (1 - DEFENSIVE) * np.add.reduceat(aim.shares * ratios, aim.bounds[:-1]))
        return ratio

    def _search(self, trials: Trials, sample: Sample) -> tuple[Array, tuple[Array, Array, Array, Array, Array, bool]]:
        quiet, site, gram = trials.run(sample.zeroed(self.rows), "scores"), trials.stratum.site, self._gram
        own, margins = quiet.own, np.nan_to_num(quiet.margins, posinf=0)
        variances = gram.diagonal()[:, None] + gram.diagonal()[own] - 2 * gram[np.arange(len(own))[:, None], own]
        variances = np.maximum(variances, 1e-4 * margins**2 + 1e-300)
        votes = votes_of(site, own).reshape(own.shape)
        usable = (votes > 0) & ~_is_compound(margins, own, site.slicer.width)
        rates = np.where(usable, margins.clip(min=0) ** 2 / (2 * variances), np.inf)
        arrays = (np.argsort(rates, axis=0), rates, own, votes, margins, variances)
        return own, _likely_sets(site.needed, gram, *(np.ascontiguousarray(array.T) for array in arrays))


def _is_compound(margins: Array, own: Array, width: int) -> Array:
    """Rivals that win only if two others do, like a diagonal neighbour in QAM. Those two then stand for it."""
    rows, compound = np.arange(len(own))[:, None], np.zeros(own.shape, bool)
    for bit in 1 << np.arange(width):
        parts = np.take_along_axis(margins, own ^ bit, axis=0) + margins[rows[:, 0] ^ bit]
        compound |= ((rows ^ own) & bit > 0) & (rows ^ own != bit) & (parts <= 1.01 * margins)
    return compound


@kernel
def _likely_sets(
    needed: int, gram: Array, order: Array, rates: Array, own: Array, votes: Array, margins: Array, variances: Array
) -> tuple[Array, Array, Array, Array, Array, bool]:
    """Arrays after `gram` are (trials, rivals), the nearest first in `order`. No set is likelier than a part of it.

    Returns the sets' bounds, members, tilts, cumulants and log chances, and whether every search came to its end.
    """
    room, bounds, complete = len(order) * _MOST_TRIED, np.zeros(len(order) + 1, np.int64), True
    members, tilts = np.empty((room, needed), np.int32), np.empty((room, needed))
    cumulants, logs = np.empty(room), np.empty(room)
    ranks, chosen, sent = np.empty(needed, np.int64), np.empty(needed, np.int64), np.empty(needed, np.int64)
    counts = np.zeros(needed + 1, np.int64)
    covariance, gaps, tilt = np.empty((needed, needed)), np.empty(needed), np.empty(needed)
    for lane in range(len(order)):
        found, tried, best, last, ranks[0] = bounds[lane], 0, np.inf, 0, -1
        while last >= 0 and tried < _MOST_TRIED:
            ranks[last] += 1
            rival = order[lane, min(ranks[last], order.shape[1] - 1)]
            if ranks[last] == order.shape[1] or rates[lane, rival] >= best + _NEGLIGIBLE:
                last -= 1
                continue
            chosen[last], sent[last], gaps[last] = rival, own[lane, rival], margins[lane, rival]
            decided, covariance[last, last] = sent[last], variances[lane, rival]
            for other in range(last):
                decided ^= (chosen[other] ^ sent[other]) * (sent[other] == sent[last])
                mine, its = gram[rival], gram[sent[last]]
                shared = mine[chosen[other]] - mine[sent[other]] - its[chosen[other]] + its[sent[other]]
                covariance[last, other] = covariance[other, last] = shared
            gained = votes[lane, decided ^ rival ^ sent[last]] - votes[lane, decided]
            if gained <= 0:
                continue
            counts[last + 1] = counts[last] + gained
            (cumulant, rate), tried = _solve(covariance, gaps, last + 1, tilt), tried + 1
            if rate <= best + _NEGLIGIBLE and counts[last + 1] < needed:
                ranks[last + 1], last = ranks[last], last + 1
            elif rate <= best + _NEGLIGIBLE:
                thinning = 1.0  # as in `log_tail`, for each member
                for member in range(needed):
                    members[found, member] = chosen[min(member, last)]
                    tilts[found, member] = push = tilt[member] if member <= last else 0.0
                    if member <= last:
                        thinning *= 1 + math.sqrt(1 + 2 * math.pi * push**2 * covariance[member, member])
                cumulants[found], logs[found] = cumulant, -rate - math.log(thinning)
                found, best = found + 1, min(best, rate)
        if found == bounds[lane]:  # no set at all: a trial that is left as it is
            members[found], tilts[found], cumulants[found], logs[found], found = 0, 0.0, 0.0, -1e4, found + 1
        bounds[lane + 1], complete = found, complete and last < 0
    return bounds, members[: bounds[-1]], tilts[: bounds[-1]], cumulants[: bounds[-1]], logs[: bounds[-1]], complete


@kernel
def _solve(covariance: Array, margins: Array, size: int, tilts: Array) -> tuple[float, float]:
    """The tilts, by Hildreth's (1957) sweeps, with their cumulant and rate. Any tilt is unbiased."""
    for member in range(size):
        tilts[member] = 0.0
    for _ in range(_SWEEPS):
        moved = False
        for member in range(size):
            shortfall = margins[member]
            for other in range(size):
                shortfall -= covariance[member, other] * tilts[other]
            tilt = max(tilts[member] + shortfall / covariance[member, member], 0.0)
            tilts[member], moved = tilt, moved or abs(tilt - tilts[member]) > 0.02 * tilt
        if not moved:
            break
    cumulant = reached = 0.0
    for member in range(size):
        reached += tilts[member] * margins[member]
        for other in range(size):
            cumulant += tilts[member] * covariance[member, other] * tilts[other] / 2
    return cumulant, reached - cumulant
