"""Drawing towards a decoder's rivals where its inputs are linear in the noise: a shift of that noise."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from tailwave.engine.common.kernel import Array
from tailwave.engine.contract.soft_decoder import Rival
from tailwave.engine.estimation.fitting.tilt import log_tail
from tailwave.engine.estimation.problem.sample import Sample
from tailwave.engine.estimation.soft.decodings import Decodings, as_soft
from tailwave.engine.estimation.soft.rivals import Rivals
from tailwave.engine.running.generator import Key, numpy_generator

_PROBES, _STRONG = 64, 2.0
_NEARLY_LINEAR = 0.35


@dataclass
class Shift:
    """Each input has one of the orthonormal rows of `directions`, along which it has one of the `slopes`."""

    rivals: Rivals
    directions: Any  # a sparse array
    slopes: Array
    runs = 1

    @classmethod
    def fit(cls, decodings: Decodings, offered: Sequence[Rival], key: Key) -> "tuple[Shift, float] | None":
        """Also returns the share of the noise's effect that the slopes fail to explain. None if that is much."""
        from scipy import sparse

        sample = decodings.draw(_PROBES, (*key, "probes"))
        quiet, signs = _quiet(decodings, sample)
        gains = _sound(decodings, sample[np.zeros(1, int)].zeroed(slice(None)))
        sample.normals *= _STRONG
        effect = as_soft(decodings.listen(sample, bridged=True)[0]) - quiet
        if not gains.any() or not effect.any():
            return None
        misfit = float(np.linalg.norm(effect - gains @ sample.normals) / np.linalg.norm(effect))
        if misfit > _NEARLY_LINEAR:
            return None
        directions = _orthonormal(gains)
        live = (slopes := (directions * gains).sum(axis=1)) > 0
        slopes[~live] = 1
        rivals = Rivals.of(decodings, offered, np.where(live, np.arange(len(live)), -1), np.zeros(len(live), int))
        depths = (quiet * signs).mean(axis=1) / slopes
        rivals = rivals.weighted(log_tail(rivals.sums((rivals.reaches * depths[rivals.uses]) ** 2) / 2))[0]
        return cls(rivals, sparse.csr_array(directions), slopes), misfit

    def apply(self, decodings: Decodings, sample: Sample, key: Key) -> Array:
        """Bias an unbiased sample. Returns the log weights."""
        shifts = self._shifts(decodings, sample)
        cells, lanes = self.rivals.choose(len(sample), numpy_generator((*key, "rivals")))
        moves = np.zeros((len(self.slopes), len(sample)))
        moves[self.rivals.uses[cells], lanes] = shifts[cells, lanes]
        sample.normals += self.directions.T @ moves
        return self._log_weights(shifts, sample)

    def log_weights(self, decodings: Decodings, sample: Sample, key: Key) -> Array:
        """Those that these trials would have had."""
        return self._log_weights(self._shifts(decodings, sample), sample)

    def _shifts(self, decodings: Decodings, sample: Sample) -> Array:
        """By cell, the one that takes its reach from its input's noiseless value."""
        quiet, signs = _quiet(decodings, sample)
        depths = signs * np.maximum(quiet * signs, 0) / self.slopes[:, None]
        shifts: Array = -self.rivals.reaches[:, None] * depths[self.rivals.uses]
        return shifts

    def _log_weights(self, shifts: Array, sample: Sample) -> Array:
        along = (self.directions @ sample.normals)[self.rivals.uses]
        return self.rivals.log_weights(np.exp(np.minimum(shifts * (along - shifts / 2), 600)))


def _quiet(decodings: Decodings, sample: Sample) -> tuple[Array, Array]:
    soft, message = decodings.listen(sample.zeroed(slice(None)), bridged=True)
    return np.array(as_soft(soft)), decodings.signs(message)


def _sound(decodings: Decodings, point: Sample) -> Array:
    """The slopes of the inputs against the normals."""
    centre, columns = np.array(as_soft(decodings.listen(point, bridged=True)[0])), []
    for rows in decodings.tiles(len(point.normals)):
        nudged = point[np.zeros(rows.stop - rows.start, int)]
        nudged.normals[rows] = np.eye(len(nudged))
        columns.append(as_soft(decodings.listen(nudged, bridged=True)[0]) - centre)
    gains = np.hstack(columns)
    return np.where(np.abs(gains) > 1e-6 * np.abs(gains).max(), gains, 0)


def _orthonormal(gains: Array) -> Array:
    """The orthonormal rows nearest to these (Löwdin's). Most often they share no noise, and need only scaling."""
    units: Array = gains / np.linalg.norm(gains, axis=1, keepdims=True).clip(min=1e-300)
    if np.count_nonzero(units, axis=0).max() <= 1:
        return units
    (live,) = np.nonzero(units.any(axis=1))
    left, _, right = np.linalg.svd(units[live], full_matrices=False)
    if len(left) > len(right):  # more inputs than normals: each normal goes to the input that it moves most
        return _orthonormal(units * (np.abs(units).argmax(axis=0) == np.arange(len(units))[:, None]))
    units[live] = left @ right
    return np.where(np.abs(units) > 1e-12, units, 0)
