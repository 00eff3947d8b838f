"""Following bursts with unbiased noise until they end, by splitting.

A burst can go on through the receiver's own errors, or by a fresh error before its gap is over. Either is rare and
counts heavily in a word. So between stages, lanes are cloned or dropped until each class of burst has about as many,
as by a weight window in particle transport.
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
#: By this factor the lanes become fewer with each gap that goes by.
_THINNING = 4


@dataclass
class OpenBursts:
    """Each has a lane of `states`, a node of the tree, a rate, and the frame since its start that comes next."""

    states: Snapshot
    nodes: Array
    rates: Array
    frames: Array


class Follower:
    """It runs `most` lanes while fresh errors are likeliest, and never fewer than `fewest`."""

    def __init__(self, window: Window, tree: BurstTree, most: int, fewest: int, key: Key) -> None:
        self._link, self._gap, self._tree, self._lanes = window.link, window.clean(1), tree, (most, fewest)
        plan, self._usual = window.link.plan, self._gap + self._gap // 4 + 1  # most bursts are over by then
        held = plan.held + sum(node.state_size for node in plan.nodes.values())
        frames = int(np.clip(_CHUNK_WORK * held // plan.work, 1, -(-self._usual // _CHUNKS)))
        tile = np.clip(min(_TILE_SAMPLES // (frames * plan.work), fewest), 512 if plan.interpreted else 128, 8192)
        self._scheduler = self._link.scheduler(int(tile) // 64 * 64, frames)
        self._feed, self._random = RandomFeed((*key, "following")), numpy_generator((*key, "clones"))

    def follow(self, going: OpenBursts, longest: int, least_rate: float) -> float:
        """End them all in the tree. Returns the rate of those that were given up, as too long or too rare."""
        most, fewest = self._lanes
        for frame in range(0, longest, _CHUNKS * self._scheduler.frames):
            chosen, rates = self._cloned(going, max(fewest, most // _THINNING ** min(frame // self._usual, 16)))
            going = self._run_stage(OpenBursts(going.states, going.nodes[chosen], rates, going.frames[chosen]), chosen)
            if going.rates.sum() <= least_rate:
                break
        self._tree.end(going.nodes, going.rates)
        return float(going.rates.sum())

    def _cloned(self, going: OpenBursts, lanes: int) -> tuple[Array, Array]:
        """The burst that each new lane copies, and its rate. A class is a count of errors and the time of the last."""
        tree, order = self._tree, np.argsort(going.nodes, kind="stable")
        nodes, rates = going.nodes[order], going.rates[order]
        times = tree.frames[nodes] // (self._gap // 3 + 1)
        classes = (times - times.min()) * (tree.counts[nodes].max() + 1) + tree.counts[nodes]
        deserved = rates / np.bincount(classes, rates)[classes] ** 0.8
        deserved *= lanes / deserved.sum()
        deserved[(_WINDOW[0] < deserved) & (deserved < _WINDOW[1])] = 1
        copies = np.diff(np.floor(np.append(0, np.cumsum(deserved)) + self._random.random())).astype(np.int64)
        return order.repeat(copies), (rates / np.where(deserved < 1, deserved, copies.clip(min=1))).repeat(copies)

    def _run_stage(self, bursts: OpenBursts, origins: Array) -> OpenBursts:
        """`origins` are their lanes of the states. One with a fresh error is set aside at once, to be cloned."""
        scheduler, latest = self._scheduler, self._tree.frames[bursts.nodes]
        errors, kept, states = [], [], list[Snapshot]()
        for start in range(0, len(origins), scheduler.lanes):
            lanes = slice(start, start + scheduler.lanes)
            scheduler.restore(bursts.states, np.resize(origins[lanes], scheduler.lanes))
            running = np.ones(len(origins[lanes]), bool)
            for chunk in range(_CHUNKS):
                scheduler.advance(scheduler.frames, self._feed)
                erred, frames, patterns, fresh = self._errors(running, bursts.frames[lanes], latest[lanes])
                errors.append((start + erred, frames, patterns))
                running &= bursts.frames[lanes] - latest[lanes] <= self._gap
                if len(aside := np.flatnonzero(running & (fresh | (chunk == _CHUNKS - 1)))) or not states:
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
