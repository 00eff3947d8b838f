"""How wrong decisions add up to an error behind a vote or a short code.

One wrong symbol can count several times, if it has several wrong bits. So the ways to an error are the sets of rivals,
at different positions, whose votes add up to those needed, and the best of them solves a small knapsack problem.
"""

import numpy as np

from tailwave.engine.common.kernel import Array, kernel


def votes_by_pattern(separate: Array) -> Array:
    """For each pattern of a symbol's wrong bits, its votes. `separate` says which bits count, alone and in pairs."""
    width = len(separate)
    wrong = (np.arange(2**width) >> np.arange(width)[::-1, None] & 1 > 0) & separate.diagonal()[:, None]
    for bit in range(width):
        wrong[bit] &= ~wrong[:bit][~separate[bit, :bit]].any(axis=0)
    votes: Array = wrong.sum(axis=0)
    return votes


def distances(scores: Array, votes: Array, needed: int) -> Array:
    """By how much the scores must move for so many votes. Both arrays are (positions, symbols, trials)."""
    gaps = np.empty((len(scores), votes.max(), scores.shape[2]))
    for count in range(gaps.shape[1]):
        fewer, more = (np.where(side, scores, -np.inf).max(axis=1) for side in (votes <= count, votes > count))
        gaps[:, count] = fewer - more
    short = cheapest(gaps.clip(min=0), needed, False)
    return np.where(short > 0, short, cheapest(gaps, needed, True))


@kernel
def cheapest(costs: Array, needed: int, by_dearest: bool) -> Array:
    """The least cost of so many votes. `costs` are (positions, votes − 1, trials), and add up unless `by_dearest`."""
    best = np.full((needed + 1, costs.shape[2]), np.inf)
    best[0] = -np.inf if by_dearest else 0
    for position in range(len(costs)):
        for total in range(needed, 0, -1):
            for count in range(min(total, costs.shape[1])):
                cost, rest, least = costs[position, count], best[total - 1 - count], best[total]
                for lane in range(len(cost)):
                    both = max(cost[lane], rest[lane]) if by_dearest else cost[lane] + rest[lane]
                    least[lane] = min(least[lane], both)
    cheapest: Array = best[needed]
    return cheapest
