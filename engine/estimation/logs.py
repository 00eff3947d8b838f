"""Arithmetic on weights and their logarithms."""

import numpy as np

from tailwave.engine.common.kernel import Array


def log_sum(logs: Array) -> Array:
    """log Σ exp over the first axis. Each column must hold a finite value."""
    largest = logs.max(axis=0)
    total: Array = largest + np.log(np.exp(logs - largest).sum(axis=0))
    return total


def normalized(log_weights: Array) -> Array:
    """Weights that sum to 1."""
    weights: Array = np.exp(log_weights - log_sum(log_weights))
    return weights


def effective_count(weights: Array) -> float:
    """How many equal weights would be as good (Kish, Survey Sampling, 1965)."""
    return float(weights.sum() ** 2 / (weights @ weights)) if weights.any() else 0.0


def systematic(odds: Array, count: int, random: np.random.Generator) -> Array:
    """Indices, each about as often as its odds ask (Kitagawa, J. Comput. Graph. Stat. 5(1), 1996)."""
    marks = np.cumsum(odds)
    chosen: Array = np.searchsorted(marks, (np.arange(count) + 1 - random.random()) / count * marks[-1] * (1 - 1e-15))
    return chosen


def pick(odds: Array, random: np.random.Generator) -> Array:
    """A row for each column, by its odds."""
    marks = np.cumsum(odds, axis=0)
    picked: Array = (marks < random.random(marks.shape[1]) * marks[-1]).sum(axis=0)
    return picked
