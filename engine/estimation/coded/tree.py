"""The bursts seen so far, stored so that those which begin alike share their beginning."""

from dataclasses import dataclass, field

import numpy as np

from tailwave.engine.common.kernel import Array, kernel
from tailwave.engine.estimation.logs import systematic

_MOST_KINDS = 600


@dataclass
class BurstTree:
    """Every burst so far, as a node: the burst before its last wrong frame, that frame, and its wrong bits.

    symbol_frames: frames in one symbol of the code.
    counts, symbols: each burst's wrong frames, and about how many symbols they hit after the first.
    """

    width: int
    symbol_frames: float
    parents: Array = field(default_factory=lambda: np.empty(0, np.int64))
    frames: Array = field(default_factory=lambda: np.empty(0, np.int64))
    patterns: Array = field(default_factory=lambda: np.empty(0, np.int64))
    counts: Array = field(default_factory=lambda: np.empty(0, np.int64))
    symbols: Array = field(default_factory=lambda: np.empty(0))
    _ended: list[tuple[Array, Array]] = field(default_factory=list)

    def grow(self, nodes: Array, frame: int, patterns: Array) -> Array:
        keys, new = np.unique((nodes + 1) << self.width | patterns, return_inverse=True)
        parents, size = (keys >> self.width) - 1, len(self.parents)
        patterns = keys & (2**self.width - 1)
        counts, symbols = (patterns > 0).astype(np.int64), np.zeros(len(keys))
        if frame:
            apart = np.minimum((frame - self.frames[parents]) / self.symbol_frames, 1)
            counts, symbols = self.counts[parents] + counts, self.symbols[parents] + apart * counts
        self.counts, self.symbols = np.append(self.counts, counts), np.append(self.symbols, symbols)
        self.parents, self.frames = np.append(self.parents, parents), np.append(self.frames, np.full(len(keys), frame))
        self.patterns = np.append(self.patterns, patterns)
        grown: Array = size + new
        return grown

    def end(self, nodes: Array, rates: Array) -> None:
        self._ended.append((nodes, rates))

    def kinds(self, random: np.random.Generator) -> tuple[list[Array], Array]:
        """Not too many bursts, and their rates. Those of each length keep their sum."""
        ended, their_rates = map(np.concatenate, zip(*self._ended, strict=True))
        rates: Array = np.bincount(ended, their_rates, len(self.parents))
        (nodes,) = np.nonzero(rates * self.counts)
        if len(nodes) > _MOST_KINDS:
            lengths = (25 * np.log(self.frames[nodes] + 25)).astype(int)  # single frames at first, then 4% apart
            kept = np.zeros(len(rates))
            for length in (classes := np.unique(lengths)):
                alike, room = nodes[lengths == length], max(4, _MOST_KINDS // len(classes))
                if len(alike) <= room:
                    kept[alike] = rates[alike]
                    continue
                odds = rates[alike] / np.bincount(self.counts[alike], rates[alike])[self.counts[alike]] ** 0.5
                chosen = systematic(odds, room, random)
                np.add.at(kept, alike[chosen], rates[alike[chosen]] / odds[chosen] * odds.sum() / room)
            rates, (nodes,) = kept, np.nonzero(kept)
        bits, bounds = _spell(nodes, self.parents, self.frames, self.patterns, self.counts, self.width)
        return np.split(bits, bounds[1:-1]) if len(nodes) else [], rates[nodes]


@kernel
def _spell(
    nodes: Array, parents: Array, frames: Array, patterns: Array, counts: Array, width: int
) -> tuple[Array, Array]:
    """The wrong bits of some bursts, one after another, and the bounds between them."""
    bits, bounds, end = np.empty(counts[nodes].sum() * width, np.int64), np.zeros(len(nodes) + 1, np.int64), 0
    for index, node in enumerate(nodes):
        while node >= 0:
            for place in range(width):
                if patterns[node] >> place & 1:
                    bits[end], end = (frames[node] + 1) * width - 1 - place, end + 1
            node = parents[node]
        bits[bounds[index] : end] = bits[bounds[index] : end][::-1].copy()
        bounds[index + 1] = end
    return bits[:end], bounds
