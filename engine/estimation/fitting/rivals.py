"""Choosing the rivals that are to win in a trial, each set by the product of their chances.

A site that must make k wrong decisions needs rivals at k of its positions. The sum over all such sets is an
elementary symmetric polynomial, and a set is drawn by walking its recursion backwards (Chen, Dempster and Liu,
Biometrika 81(3), 1994).
"""

import numpy as np

from tailwave.engine.common.kernel import Array, kernel
from tailwave.engine.estimation.logs import log_sum, pick
from tailwave.engine.estimation.problem.sites import Site

_LARGEST_LOG = 600


def bounded(site: Site, log_chances: Array) -> Array:
    """With none so small that a set's product would leave the floats."""
    return log_chances if site.needed <= 1 else log_chances.clip(min=-_LARGEST_LOG / site.needed)


def log_subset_sum(site: Site, logs: Array) -> Array:
    """By trial, log Σ Π exp(logs) over the sets of rivals that make an error. `logs` are (rivals, trials)."""
    if site.needed <= 1:
        return log_sum(logs)
    terms, scale = _scaled(site, logs)
    with np.errstate(divide="ignore"):
        total: Array = np.log(_symmetric_sums(terms.sum(axis=1), site.needed)[0, -1]) + site.needed * scale
    return total


def choose_rivals(site: Site, log_chances: Array, random: np.random.Generator) -> Array:
    """Their rows: (needed, trials)."""
    lanes = np.arange(log_chances.shape[1])
    if site.needed <= 1:
        return pick(np.exp(log_chances - log_chances.max(axis=0)), random)[None]
    terms = _scaled(site, log_chances)[0]
    totals = terms.sum(axis=1)
    positions = _walk(totals, _symmetric_sums(totals, site.needed), random.random(totals.shape))
    return np.array([at * terms.shape[1] + pick(terms[at, :, lanes].T, random) for at in positions])


def _scaled(site: Site, logs: Array) -> tuple[Array, Array]:
    """exp(logs) as (positions, symbols, trials), in a unit for each trial in which no product leaves the floats."""
    logs = logs.reshape(len(site.positions), -1, logs.shape[-1])
    largest = np.partition(logs.max(axis=1), -site.needed, axis=0)[-site.needed :]
    scale = largest.mean(axis=0)
    return np.exp(np.minimum(logs - scale, _LARGEST_LOG / site.needed)), scale


@kernel
def _symmetric_sums(terms: Array, needed: int) -> Array:
    """Entry (i, k) is the sum of the products of k of the terms from the i-th on."""
    sums = np.zeros((len(terms) + 1, needed + 1, terms.shape[1]))
    sums[:, 0] = 1
    for position in range(len(terms) - 1, -1, -1):
        for count in range(1, needed + 1):
            without, fewer, term = sums[position + 1, count], sums[position + 1, count - 1], terms[position]
            for lane in range(len(term)):
                sums[position, count, lane] = without[lane] + term[lane] * fewer[lane]
    return sums


@kernel
def _walk(terms: Array, sums: Array, uniforms: Array) -> Array:
    chosen = np.zeros((sums.shape[1] - 1, terms.shape[1]), np.int64)
    for lane in range(terms.shape[1]):
        left = len(chosen)
        for position in range(len(terms)):
            if left and uniforms[position, lane] * sums[position, left, lane] >= sums[position + 1, left, lane]:
                left -= 1
                chosen[left, lane] = position
    return chosen
