"""A mixture with one component for each of a decoder's rivals.

A component changes the law of a few independent uses of the channel, so its likelihood ratio is a product over them.
Rivals that push the same inputs of a use equally far share that factor, which is called a cell.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from tailwave.engine.common.kernel import Array, kernel, wide_vectors
from tailwave.engine.contract.soft_decoder import Rival
from tailwave.engine.estimation.logs import normalized
from tailwave.engine.estimation.soft.decodings import Decodings

#: Trials that are not biased at all. They bound every weight.
_DEFENSIVE = 0.03
#: Reaches are rounded to this.
_STEP = 0.1
_MOST_RIVALS = 2**18
#: Shares go as the rivals' chances to this power, as those are rough; and the last of them are not worth their cost.
_TEMPERING, _DROPPED = 0.85, 3e-4
#: Trials that go by a rival's rank alone. Behind hard decisions, a tie makes the second likeliest as good as the first.
_BY_RANK = 0.2


@dataclass
class Rivals:
    """Rival r is the `cells` from `bounds[r]` to `bounds[r + 1]`.

    uses, masks, reaches: for each cell, its use, which inputs of that use it pushes, and how far.
    frontier: by rival, whether it is in the unlikelier half of those offered.
    beyond:   that half's share of their chances. Where it is not slight, rivals that were not offered count too.
    """

    bounds: Array
    cells: Array
    uses: Array
    masks: Array
    reaches: Array
    shares: Array
    frontier: Array
    beyond: float = 0.0

    @classmethod
    def of(cls, decodings: Decodings, offered: Sequence[Rival], uses: Array, digits: Array) -> "Rivals":
        """Those that begin in a firing asked about. Each heard input has a use, or −1, and a digit in its masks."""
        offered, size = offered[: max(1, _MOST_RIVALS // len(decodings.asked))], decodings.inputs_a_firing
        starts = (np.array(decodings.asked) - decodings.heard.start)[:, None]
        inputs = (size * starts + np.concatenate([rival.inputs for rival in offered])).ravel()
        own = np.repeat(np.arange(len(offered)), [len(rival.inputs) for rival in offered])
        rivals = (len(offered) * starts + own).ravel()
        kept = (inputs < len(uses)) & (uses[inputs % len(uses)] >= 0)
        pairs, pair = np.unique(rivals[kept] * len(uses) + uses[inputs[kept]], return_inverse=True)
        rivals, used = np.divmod(pairs, len(uses))
        steps = np.round(np.array([rival.reach for rival in offered]) / _STEP)[rivals % len(offered)]
        masks = np.bincount(pair, 1 << digits[inputs[kept]])
        keys, cells = np.unique(
            used << 32 | masks.astype(int) << 12 | steps.astype(int).clip(1, 4095), return_inverse=True
        )
        bounds = np.append(np.flatnonzero(np.diff(rivals, prepend=-1)), len(cells))
        return cls(
            bounds,
            cells,
            keys >> 32,
            keys >> 12 & 2**20 - 1,
            (keys & 4095) * _STEP,
            np.ones(len(bounds) - 1),
            rivals[bounds[:-1]] % len(offered) >= len(offered) / 2,
        )

    def sums(self, by_cell: Array) -> Array:
        totals: Array = np.add.reduceat(by_cell[self.cells], self.bounds[:-1])
        return totals

    def weighted(self, log_chances: Array) -> tuple["Rivals", Array]:
        """With shares by the rivals' chances, and without the least. Also returns which of the cells are left."""
        shares = normalized(_TEMPERING * log_chances)
        order = np.argsort(shares)
        kept = np.ones(len(shares), bool)
        kept[order] = np.cumsum(shares[order]) > _DROPPED
        left, cells = np.unique(self.cells[np.repeat(kept, np.diff(self.bounds))], return_inverse=True)
        fewer = replace(self, uses=self.uses[left], masks=self.masks[left], reaches=self.reaches[left])
        fewer = replace(fewer, frontier=self.frontier[kept], beyond=float(normalized(log_chances) @ self.frontier))
        bounds = np.append(0, np.cumsum(np.diff(self.bounds)[kept]))
        by_rank = 1 / (np.argsort(np.argsort(-shares[kept])) + 1)
        shares = (1 - _BY_RANK) * shares[kept] / shares[kept].sum() + _BY_RANK * by_rank / by_rank.sum()
        return replace(fewer, bounds=bounds, cells=cells, shares=shares), left

    def choose(self, lanes: int, random: np.random.Generator) -> tuple[Array, Array]:
        """A rival for most lanes: the cells of all of them, and the lane of each."""
        (biased,) = np.nonzero(random.random(lanes) >= _DEFENSIVE)
        chosen = np.searchsorted(np.cumsum(self.shares)[:-1], random.random(len(biased)))
        sizes = np.diff(self.bounds)[chosen]
        places = np.arange(sizes.sum()) + np.repeat(self.bounds[chosen] - np.cumsum(sizes) + sizes, sizes)
        return self.cells[places], np.repeat(biased, sizes)

    def log_weights(self, ratios: Array) -> Array:
        """From each cell's density over the true one: (cells, lanes)."""
        total = _mixture(self.bounds, self.cells, self.shares, np.ascontiguousarray(ratios))
        logs: Array = -np.log(_DEFENSIVE + (1 - _DEFENSIVE) * np.nan_to_num(total, nan=np.inf, posinf=1e300))
        return logs


@kernel
def _mixture(bounds: Array, cells: Array, shares: Array, ratios: Array) -> Array:
    wide_vectors()
    total, product = np.zeros(ratios.shape[1]), np.empty(ratios.shape[1])
    for rival in range(len(shares)):
        product[:] = shares[rival]
        for place in range(bounds[rival], bounds[rival + 1]):
            ratio = ratios[cells[place]]
            for lane in range(len(product)):
                product[lane] *= ratio[lane]
        for lane in range(len(product)):
            total[lane] += product[lane]
    return total
