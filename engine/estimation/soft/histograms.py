"""Laws of any shape for some normals, as histograms whose bins are equally likely."""

import math
from dataclasses import dataclass, replace

import numpy as np

from tailwave.engine.common.kernel import Array, kernel
from tailwave.engine.estimation.logs import normalized
from tailwave.engine.running.generator import Key, numpy_generator

_BINS = 48
#: The outer edges, in standard deviations. A true normal never comes there.
_FURTHEST = 12.0
#: The share of a refitted law that stays the true one.
_TRUE = 0.1


@dataclass
class Histograms:
    """Each row of the normals has one of the `kinds`, and each kind a row of `edges`."""

    kinds: Array
    edges: Array

    @classmethod
    def broad(cls, kinds: Array) -> "Histograms":
        """It reaches far out, as for a flipped decision, and close to zero, as for a fade."""
        return cls(kinds, np.tile(_FURTHEST * np.linspace(-1, 1, _BINS + 1) ** 3, (kinds.max() + 1, 1)))

    def draw(self, lanes: int, key: Key) -> Array:
        return _quantiles(self.edges, self.kinds, numpy_generator(key).random((len(self.kinds), lanes)))

    def log_ratios(self, x: Array) -> Array:
        """The true density over this one."""
        return _log_ratios(self.edges, np.log(_BINS * np.diff(self.edges) / math.sqrt(2 * math.pi)), self.kinds, x)

    def refitted(self, x: Array, log_weights: Array) -> "Histograms":
        """To weighted values that it drew."""
        edges, true = self.edges.copy(), self.log_ratios(x)
        for kind in np.unique(self.kinds):
            ours = self.kinds == kind
            weights = (1 - _TRUE) * normalized(log_weights[ours].ravel()) + _TRUE * normalized(true[ours].ravel())
            order = np.argsort(values := x[ours].ravel())
            edges[kind, 1:-1] = np.interp(np.arange(1, _BINS) / _BINS, np.cumsum(weights[order]), values[order])
        return replace(self, edges=edges + 1e-9 * np.arange(_BINS + 1))  # no bin is empty


@kernel
def _quantiles(edges: Array, kinds: Array, shares: Array) -> Array:
    for row in range(len(shares)):
        own = edges[kinds[row]]
        for lane in range(shares.shape[1]):
            place = shares[row, lane] * _BINS
            low = int(place)
            shares[row, lane] = own[low] + (place - low) * (own[low + 1] - own[low])
    return shares


@kernel
def _log_ratios(edges: Array, log_widths: Array, kinds: Array, x: Array) -> Array:
    logs = np.empty(x.shape)
    for row in range(len(x)):
        inner, widths = edges[kinds[row], 1:-1], log_widths[kinds[row]]
        for lane in range(x.shape[1]):
            value, below = x[row, lane], 0
            for edge in range(len(inner)):
                below += inner[edge] <= value
            logs[row, lane] = widths[below] - value * value / 2
    return logs
