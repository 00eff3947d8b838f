"""Following bursts with unbiased noise until they end, by splitting.

A burst can go on through the receiver's own errors, or by a fresh error before its gap is over. Either is rare and
counts heavily in a word. So between stages, lanes are cloned or dropped until each carries about as much of the words'
failures, as by a weight window in particle transport. As that worth is only a guess, every class of burst keeps some.
"""

from dataclasses import dataclass

import numpy as np

from tailwave.engine.common.kernel import Array, kernel
from tailwave.engine.estimation.coded.tree import BurstTree
from tailwave.engine.estimation.problem.window import Window
from tailwave.engine.running.feed import RandomFeed
from tailwave.engine.running.generator import Key, numpy_generator
from tailwave.engine.running.scheduler import Snapshot

#: Samples on all wires of a chunk, as a multiple of those that a lane carries over, and of all its lanes together.
_CHUNK_WORK, _TILE_SAMPLES = 2, 2**18
#: Chunks from one cloning to the next.
_CHUNKS = 4
#: A lane is left as it is while it deserves no fewer and no more copies than these.
_WINDOW = (0.5, 2.0)
#: By this factor, at the least, the lanes become fewer with each gap that goes by.
_THINNING = 4


@dataclass(frozen=True)
class Worth:
    """A burst counts exp(`tilt`) times as much with each further symbol that it hits, up to `enough` of them."""

    tilt: float = 0.0
    enough: float = 0.0

    def of(self, symbols: Array) -> Array:
        worth: Array = np.exp(self.tilt * np.minimum(symbols, self.enough))
        return worth


@dataclass
class OpenBursts:
    """Each has a lane of `states`, a node of the tree, a rate, and the frame since its start that comes next."""

    states: Snapshot
    nodes: Array
    rates: Array
    frames: Array


class Follower:
    """Up to `most` lanes go to the bursts by their worth, and `fewest` more by their class."""

    def __init__(self, window: Window, tree: BurstTree, worth: Worth, most: int, fewest: int, key: Key) -> None:
        self._worth = worth
        self._link, self._gap, self._tree, self._lanes = window.link, window.clean(1), tree, (most, fewest)
        plan, self._usual = window.link.plan, self._gap + self._gap // 4 + 1  # most bursts are over by then
        held = plan.held + sum(node.state_size for node in plan.nodes.values())
        frames = int(np.clip(_CHUNK_WORK * held // plan.work, 1, -(-self._usual // _CHUNKS)))
        tile = np.clip(min(_TILE_SAMPLES // (frames * plan.work), fewest), 512 if plan.interpreted else 128, 8192)
        self._scheduler = self._link.scheduler(int(tile) // 64 * 64, frames)
        self._feed, self._random = RandomFeed((*key, "following")), numpy_generator((*key, "clones"))

    def follow(self, going: OpenBursts, longest: int, least_rate: float) -> float:
        """End them all in the tree. Returns the rate of those that were given up, as too long or too rare."""
        (most, fewest), frame, highest = self._lanes, 0, 0.0
        while frame < longest and going.rates.sum() > least_rate:
            left = (self._gap + 1 - going.frames + self._tree.frames[going.nodes]) / self._gap
            worth = going.rates * self._worth.of(self._tree.symbols[going.nodes]) * np.sqrt(left)
            highest = max(highest, worth.sum())
            # A receiver's own errors come at once. They show a burst's worth, and need fewer lanes than fresh ones.
            chunks, lanes = (_CHUNKS, most) if frame else (1, most / 2)
            lanes *= min(worth.sum() / highest, _THINNING ** -min(frame // self._usual, 16))
            chosen, rates = self._cloned(going, lanes * worth / worth.sum() + fewest * self._class_shares(going))
            bursts = OpenBursts(going.states, going.nodes[chosen], rates, going.frames[chosen])
            going, frame = self._run_stage(bursts, chosen, chunks), frame + chunks * self._scheduler.frames
        self._tree.end(going.nodes, going.rates)
        return float(going.rates.sum())

    def _class_shares(self, going: OpenBursts) -> Array:
        """Nearly alike for each class, which is a count of errors and the time of the last."""
        times, counts = self._tree.frames[going.nodes] // (self._gap // 3 + 1), self._tree.counts[going.nodes]
        classes = (times - times.min()) * (counts.max() + 1) + counts
        shares: Array = going.rates / np.bincount(classes, going.rates)[classes] ** 0.8
        return shares / float(shares.sum())

    def _cloned(self, going: OpenBursts, deserved: Array) -> tuple[Array, Array]:
        """The burst that each new lane copies, and its rate."""
        order = np.argsort(going.nodes, kind="stable")
        rates, deserved = going.rates[order], deserved[order]
        deserved[(_WINDOW[0] < deserved) & (deserved < _WINDOW[1])] = 1
        copies = np.diff(np.floor(np.append(0, np.cumsum(deserved)) + self._random.random())).astype(np.int64)
        return order.repeat(copies), (rates / np.where(deserved < 1, deserved, copies.clip(min=1))).repeat(copies)

    def _run_stage(self, bursts: OpenBursts, origins: Array, chunks: int) -> OpenBursts:
        """`origins` are their lanes of the states. One with a fresh error is set aside at once, to be cloned."""
        scheduler, latest = self._scheduler, self._tree.frames[bursts.nodes]
        errors, kept, states = [], [], list[Snapshot]()
        for start in range(0, len(origins), scheduler.lanes):
            lanes = slice(start, start + scheduler.lanes)
            scheduler.restore(bursts.states, np.resize(origins[lanes], scheduler.lanes))
            running = np.ones(len(origins[lanes]), bool)
            for chunk in range(chunks):
                scheduler.advance(scheduler.frames, self._feed)
                erred, frames, patterns, fresh = self._errors(running, bursts.frames[lanes], latest[lanes])
                errors.append((start + erred, frames, patterns))
                running &= bursts.frames[lanes] - latest[lanes] <= self._gap
                if len(aside := np.flatnonzero(running & (fresh | (chunk == chunks - 1)))) or not states:
                    kept.append(start + aside)
                    states.append(scheduler.snapshot(aside))
                running &= ~fresh
        erred, frames, patterns = map(np.concatenate, zip(*errors, strict=True))
        for frame in np.unique(frames):
            now = frames == frame
            bursts.nodes[erred[now]] = self._tree.grow(bursts.nodes[erred[now]], frame, patterns[now])
        still, ended = np.concatenate(kept), bursts.frames - latest > self._gap
        self._tree.end(bursts.nodes[ended], bursts.rates[ended])
        return OpenBursts(side_by_side(states), bursts.nodes[still], bursts.rates[still], bursts.frames[still])

    def _errors(self, running: Array, frames: Array, latest: Array) -> tuple[Array, Array, Array, Array]:
        shape = (self._scheduler.frames, self._tree.width, -1)
        wrong, inner = (
            self._scheduler.output(end).reshape(shape) for end in (self._link.last_errors, self._link.errors)
        )
        return _errors_within_bursts(wrong, inner, running, frames, latest, self._gap)


def side_by_side(snapshots: list[Snapshot]) -> Snapshot:
    return {name: np.concatenate([one[name] for one in snapshots], axis=-1) for name in snapshots[0]}


@kernel
def _errors_within_bursts(
    wrong: Array, inner: Array, running: Array, frames: Array, latest: Array, gap: int
) -> tuple[Array, Array, Array, Array]:
    """Their lanes, frames and wrong bits, and the lanes in which one was fresh. It moves `frames` and `latest` on."""
    found, count, fresh = np.empty((3, len(wrong) * len(running)), np.int64), 0, np.zeros(len(running), np.bool_)
    for lane in np.flatnonzero(running):
        for step in range(len(wrong)):
            pattern, hidden, since = 0, 0, frames[lane] + step - latest[lane]
            for bit in range(wrong.shape[1]):
                pattern, hidden = pattern << 1 | wrong[step, bit, lane], hidden | inner[step, bit, lane]
            if (pattern or hidden) and since <= gap:
                latest[lane], fresh[lane] = frames[lane] + step, fresh[lane] or since > 2
                found[0, count], found[1, count], found[2, count] = lane, latest[lane], pattern
                count += 1
        frames[lane] += len(wrong)
    return found[0, :count].copy(), found[1, :count].copy(), found[2, :count].copy(), fresh
