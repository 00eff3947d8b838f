"""Choosing the rivals that are to win in a trial, each set by the product of their chances.

A site that needs k votes needs rivals at up to k of its positions. The sum over all such sets is like an elementary
symmetric polynomial, and a set is drawn by walking its recursion backwards (Chen, Dempster and Liu, Biometrika 81(3),
1994). A rival of several votes may also stand for fewer.
"""

import numpy as np

from tailwave.engine.common.kernel import Array, kernel
from tailwave.engine.estimation.logs import log_sum, pick
from tailwave.engine.estimation.problem.sites import Site
from tailwave.engine.estimation.problem.votes import cheapest

_LARGEST_LOG = 600


def bounded(site: Site, log_chances: Array) -> Array:
    """With none so small that a set's product would leave the floats."""
    return log_chances if site.needed <= 1 else log_chances.clip(min=-_LARGEST_LOG / site.needed)


def harmful(site: Site, own: Array) -> Array:
    """Which rivals have a vote: (rivals, trials)."""
    rivals: Array = own != np.arange(len(own))[:, None]
    return rivals if site.by_pattern is None else votes_of(site, own).reshape(own.shape) > 0


def log_subset_sum(site: Site, logs: Array, own: Array) -> Array:
    """By trial, log Σ Π exp(logs) over the sets of rivals that make an error. The arrays are (rivals, trials)."""
    if site.needed <= 1:
        return log_sum(logs)
    terms, scale = _scaled(site, logs, own)
    with np.errstate(divide="ignore"):
        total: Array = np.log(_set_sums(terms.sum(axis=2), site.needed)[0, -1]) + site.needed * scale
    return total


def choose_rivals(site: Site, log_chances: Array, own: Array, random: np.random.Generator) -> Array:
    """Their rows: (needed, trials). A smaller set is filled up with a symbol that was sent."""
    lanes = np.arange(log_chances.shape[1])
    if site.needed <= 1:
        return pick(np.exp(log_chances - log_chances.max(axis=0)), random)[None]
    terms = _scaled(site, log_chances, own)[0]
    totals, symbols = terms.sum(axis=2), terms.shape[2]
    positions, counts = _walk(totals, _set_sums(totals, site.needed), random.random((len(totals), len(lanes))))
    rivals = [
        at * symbols + pick(terms[at, count, :, lanes].T, random) for at, count in zip(positions, counts, strict=True)
    ]
    return np.where(positions < 0, own[0], rivals)


def votes_of(site: Site, own: Array) -> Array:
    """Each rival's: (positions, symbols, trials)."""
    symbols = len(own) // len(site.positions)
    return site.votes_against(own[::symbols] % symbols)


def _scaled(site: Site, logs: Array, own: Array) -> tuple[Array, Array]:
    """exp(logs) as (positions, votes − 1, symbols, trials), and the log of the unit in which the best set is 1."""
    logs = logs.reshape(len(site.positions), 1, -1, logs.shape[-1])
    counts = np.arange(1, site.votes.max() + 1)[:, None, None]
    logs = np.where(votes_of(site, own)[:, None] >= counts, logs, -np.inf)
    scale = -cheapest(-logs.max(axis=2), site.needed, False) / site.needed
    return np.exp(np.minimum(logs - counts * scale, _LARGEST_LOG / site.needed)), scale


@kernel
def _set_sums(terms: Array, needed: int) -> Array:
    """Entry (i, k) is the sum of the products of terms with k votes in all, from the i-th position on."""
    sums = np.zeros((len(terms) + 1, needed + 1, terms.shape[2]))
    sums[:, 0] = 1
    for position in range(len(terms) - 1, -1, -1):
        for total in range(1, needed + 1):
            here, without = sums[position, total], sums[position + 1, total]
            for lane in range(len(here)):
                here[lane] = without[lane]
            for count in range(min(total, terms.shape[1])):
                rest, term = sums[position + 1, total - count - 1], terms[position, count]
                for lane in range(len(term)):
                    here[lane] += term[lane] * rest[lane]
    return sums


@kernel
def _walk(terms: Array, sums: Array, uniforms: Array) -> tuple[Array, Array]:
    """The members' positions, or −1, and their votes less one."""
    shape = (sums.shape[1] - 1, terms.shape[2])
    positions, counts = np.full(shape, -1), np.zeros(shape, np.int64)
    for lane in range(terms.shape[2]):
        left = len(positions)
        for position in range(len(terms)):
            mark = uniforms[position, lane] * sums[position, left, lane]
            for count in range(min(left, terms.shape[1])):
                mark -= terms[position, count, lane] * sums[position + 1, left - count - 1, lane]
                if mark < 0:
                    left -= count + 1
                    positions[left, lane], counts[left, lane] = position, count
                    break
    return positions, counts
