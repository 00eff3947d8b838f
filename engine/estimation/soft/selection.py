"""Drawing towards a decoder's rivals on any channel without memory: fading, shot noise, QAM, hard decisions.

Each use of the channel gets several candidates for its random inputs, from a broad law. A use in the chosen rival
takes one by how far it pushes its soft values the wrong way, exp(−θ L); any other keeps its own. The weights are
exact on the space of all the candidates, however few there are, as in iterated sampling-importance-resampling
(Andrieu, Doucet and Holenstein, J. R. Stat. Soc. B 72(3), 2010).
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from tailwave.engine.common.kernel import Array
from tailwave.engine.contract.soft_decoder import Rival
from tailwave.engine.estimation.logs import log_sum, normalized
from tailwave.engine.estimation.problem.sample import Sample
from tailwave.engine.estimation.soft.decodings import Decodings, as_soft
from tailwave.engine.estimation.soft.histograms import Histograms
from tailwave.engine.estimation.soft.rivals import Rivals
from tailwave.engine.running.generator import Key, numpy_generator

#: Soft inputs that one use may give.
_WIDEST = 16
_CANDIDATES, _ROUNDS, _PILOT_USES = 24, 4, 2**16
#: Numbers in the candidates of the trials that are drawn together.
_TILE_NUMBERS = 2**21


@dataclass
class Selection:
    """`rows` of the normals belong to the uses `owners`, and their candidates come from the laws `broad`.

    pushes: (cells, inputs), sparse: θ at each input that a cell pushes.
    """

    rivals: Rivals
    rows: Array
    owners: Array
    broad: Histograms
    pushes: Any
    runs = _CANDIDATES

    @classmethod
    def fit(cls, decodings: Decodings, offered: Sequence[Rival], key: Key) -> "Selection | None":
        """None if the channel has memory."""
        from scipy import sparse

        uses, owners = _find_uses(decodings, key)
        if uses.max() < 0 or np.bincount(uses[uses >= 0]).max() > _WIDEST:
            return None
        order, digits = np.argsort(uses, kind="stable"), np.empty(len(uses), int)
        digits[order] = np.arange(len(uses)) - np.searchsorted(uses[order], uses[order])
        rivals = Rivals.of(decodings, offered, uses, digits)
        (inputs,), (rows,) = (np.nonzero(np.isin(one, rivals.uses)) for one in (uses, owners))
        members = np.zeros((len(uses), _WIDEST), int)
        members[uses[inputs], digits[inputs]] = inputs
        cell, digit = np.nonzero(rivals.masks[:, None] >> np.arange(_WIDEST) & 1)
        shape = (len(rivals.uses), len(uses))
        pushed = sparse.csr_array((np.ones(len(cell)), (cell, members[rivals.uses[cell], digit])), shape=shape)
        first = cls(rivals, rows, owners[rows], Histograms.broad(_kinds_of_rows(decodings)[rows]), pushed)
        return first._tuned(decodings, inputs, uses[inputs], key)

    def apply(self, decodings: Decodings, sample: Sample, key: Key) -> Array:
        """Bias an unbiased sample. Returns the log weights."""
        return self._by_tiles(decodings, sample, key, biased=True)

    def log_weights(self, decodings: Decodings, sample: Sample, key: Key) -> Array:
        """Those that these trials would have had, with other candidates drawn afresh."""
        return self._by_tiles(decodings, sample, key, biased=False)

    def _by_tiles(self, decodings: Decodings, sample: Sample, key: Key, biased: bool) -> Array:
        size = max(8, _TILE_NUMBERS // (_CANDIDATES * max(len(sample.normals), len(self.rivals.uses))) // 8 * 8)
        starts = range(0, len(sample), size)
        return np.hstack([self._select(decodings, sample[at : at + size], (*key, at), biased) for at in starts])

    def _select(self, decodings: Decodings, sample: Sample, key: Key, biased: bool) -> Array:
        random, lanes, uses = numpy_generator((*key, "selection")), np.arange(len(sample)), self.rivals.uses
        cells, pushing = self.rivals.choose(len(sample) * biased, random)
        slots = random.integers(_CANDIDATES, size=(self.owners.max() + 1, len(sample)))
        plain = np.ones(slots.shape, bool)
        plain[uses[cells], pushing] = False
        wide = sample[np.tile(lanes, _CANDIDATES)]
        candidates = self.broad.draw(len(wide), (*key, "candidates")).reshape(len(self.rows), _CANDIDATES, -1)
        held = (np.arange(len(self.rows))[:, None], slots[self.owners], lanes)
        candidates[held] = np.where(plain[self.owners], sample.normals[self.rows], candidates[held])
        wide.normals[self.rows] = candidates.reshape(len(self.rows), -1)
        pushes = -(self.pushes @ _signed(decodings, wide)).reshape(len(uses), _CANDIDATES, -1)
        odds = pushes + self._log_ratios(wide.normals[self.rows])[uses].reshape(pushes.shape)
        odds = np.exp(odds - (largest := odds.max(axis=1))[:, None])
        marks = np.cumsum(odds[cells, :, pushing], axis=1)
        slots[uses[cells], pushing] = (marks < random.random((len(marks), 1)) * marks[:, -1:]).sum(axis=1)
        sample.normals[self.rows] = candidates[held[0], slots[self.owners], lanes]
        taken = pushes[np.arange(len(uses))[:, None], slots[uses], lanes]
        return self.rivals.log_weights(np.exp(np.minimum(taken - largest, 600)) / odds.mean(axis=1))

    def _log_ratios(self, x: Array) -> Array:
        """By use, the log of the true density over the broad one."""
        from scipy import sparse

        owning = sparse.csr_array((np.ones(len(x)), (self.owners, np.arange(len(x)))))
        by_use: Array = owning @ self.broad.log_ratios(x)
        return by_use

    def _tuned(self, decodings: Decodings, inputs: Array, their_uses: Array, key: Key) -> "Selection":
        """With each source's broad law fitted to what the push makes of it, and θ that of the Chernoff bound."""
        rivals = self.rivals
        first = np.zeros(self.owners.max() + 1, int)
        first[their_uses] = inputs  # one input stands for its use
        for attempt in range(_ROUNDS + 1):
            sample = decodings.draw(max(64, _PILOT_USES // len(inputs)), (*key, "broad", attempt))
            usual = float(_signed(decodings, sample)[inputs].mean())
            sample.normals[self.rows] = x = self.broad.draw(len(sample), (*key, attempt))
            signed, logs = _signed(decodings, sample), self._log_ratios(x)
            tilts = _chernoff_tilts(signed[inputs], logs[their_uses], usual, rivals.reaches)
            if attempt < _ROUNDS:
                self.broad = self.broad.refitted(x, (logs - np.median(tilts) * signed[first])[self.owners])
        pushes = (self.pushes * tilts[:, None]).tocsr()
        log_means = log_sum((logs[rivals.uses] - pushes @ signed).T) - np.log(len(sample))
        bounds = log_means + (1 - rivals.reaches) * usual * pushes.sum(axis=1)
        # Cells of one kind are alike, and are known better together.
        alike = np.unique(rivals.masks * 100 + rivals.reaches, return_inverse=True)[1]
        fewer, left = rivals.weighted(
            rivals.sums(np.log(np.bincount(alike, np.exp(bounds)) / np.bincount(alike))[alike])
        )
        kept = np.isin(self.owners, fewer.uses)
        broad = replace(self.broad, kinds=self.broad.kinds[kept])
        return Selection(fewer, self.rows[kept], self.owners[kept], broad, pushes[left])


def _signed(decodings: Decodings, sample: Sample) -> Array:
    """The soft inputs, positive where they are right."""
    soft, message = decodings.listen(sample)
    signed: Array = as_soft(soft) * decodings.signs(message)
    return signed


def _chernoff_tilts(signed: Array, logs: Array, usual: float, reaches: Array) -> Array:
    """For each reach, the θ that takes so much from the inputs' mean."""
    tilts = np.geomspace(0.01, 1e6, 100) / max(abs(usual), 1e-300)
    signed, logs = signed.ravel()[::3], logs.ravel()[::3]
    means = np.array([normalized(logs - tilt * signed) @ signed for tilt in tilts])
    wanted: Array = np.interp(-np.maximum((1 - reaches) * usual, 0.8 * means.min()), -means, tilts)
    return wanted


def _kinds_of_rows(decodings: Decodings) -> Array:
    """A number for each row of the normals, the same for those of one stream."""
    inputs = decodings.stratum.normals
    return np.repeat(np.arange(len(inputs)), [one.place.stop - one.place.start for one in inputs])


def _find_uses(decodings: Decodings, key: Key) -> tuple[Array, Array]:
    """The use that each soft input and each normal belongs to, or −1. Each normal is thrown far, to see what moves."""
    from scipy import sparse
    from scipy.sparse.csgraph import connected_components

    points, pairs = decodings.draw(4, (*key, "uses")), []
    for point, throw in enumerate((-9.0, 9.0, -30.0, 30.0)):
        centre = np.array(decodings.listen(points[point : point + 1])[0])
        for rows in decodings.tiles(len(points.normals)):
            thrown = points[np.full(rows.stop - rows.start, point)]
            np.fill_diagonal(thrown.normals[rows], throw)
            moved, row = np.nonzero(decodings.listen(thrown)[0] != centre)
            local = np.bincount(row, minlength=len(thrown))[row] <= _WIDEST  # not a gain that is held
            pairs.append((moved[local], len(centre) + rows.start + row[local]))
    ends, size = np.hstack(pairs), len(centre) + len(points.normals)
    labels = connected_components(sparse.coo_array((np.ones(ends.shape[1]), tuple(ends)), shape=(size, size)))[1]
    linked = np.isin(np.arange(size), ends)
    labels[linked], labels[~linked] = np.unique(labels[linked], return_inverse=True)[1], -1
    return labels[: len(centre)].astype(int), labels[len(centre) :].astype(int)
