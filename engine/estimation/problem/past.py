"""The state that a trial starts from, where a link remembers for longer than its window.

The link lives through a past whose slow inputs are given, adaptive receivers and all. An estimate uses only such
true pasts. A search would need too many, so it works on a `Sketch` that is made from a few hundred.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from tailwave.engine.common.kernel import Array, kernel
from tailwave.engine.estimation.problem.bit_sums import BitSum
from tailwave.engine.estimation.problem.features import Feature, as_vector, moved
from tailwave.engine.estimation.problem.pilot import LANES, SharedFeed
from tailwave.engine.estimation.problem.stratum import Stratum
from tailwave.engine.estimation.problem.window import Window
from tailwave.engine.planning.plan import Stream
from tailwave.engine.running.feed import Feed, RandomFeed
from tailwave.engine.running.generator import Key, numpy_generator
from tailwave.engine.running.scheduler import Scheduler, Snapshot, chunk_frames

_POOL_BYTES = 2**26
#: Shares of a past's length for which settled lanes run on to give more states: for trials, and for a search.
_REVISITED, _SEARCHED = 0.5, 0.125
#: A sketch has so many independent pasts near any slow inputs, in so many lanes.
_COPIES, _ANCHORS = 4, 256
#: Lanes, and standard deviations, with which a feature's effect on the state is measured.
_PROBES, _SWING = 4, 4.0
_LINEAR = 0.15


@dataclass
class Pool:
    """True pasts: the states at their ends, the `slow` inputs that they had, and their weights.

    State i comes from lane i % lanes, and lanes are independent.
    """

    snapshot: Snapshot
    slow: Array
    log_weights: Array
    lanes: int

    @property
    def size(self) -> int:
        return len(self.log_weights)

    def start(self, scheduler: Scheduler, normals: Array, states: Array) -> Array:
        """Give each lane its state. Returns the normals, with the slow ones that the state stands for."""
        scheduler.restore(self.snapshot, states)
        return normals


@dataclass
class Sketch:
    """The state for any slow inputs: that of the nearest true past, whose linear part is moved the rest of the way.

    slopes: of the states' `as_vector`, against the features.
    """

    anchors: Pool
    slopes: Array
    size: int = _COPIES

    def start(self, scheduler: Scheduler, normals: Array, states: Array) -> Array:
        slow, features = len(self.anchors.slow), self.slopes.shape[1]
        scales = np.where(np.arange(slow) < features, 1.0, 3.0)  # places and rows cannot be moved
        nearest = _nearest(self.anchors.slow, normals[:slow], states, scales)
        if self.slopes.any():
            change = self.slopes @ (normals[:features] - self.anchors.slow[:features, nearest])
            scheduler.restore(moved(self.anchors.snapshot, nearest, change), np.arange(len(states)))
        else:
            scheduler.restore(self.anchors.snapshot, nearest)
        if slow == features:
            return normals
        return np.vstack([normals[:features], self.anchors.slow[features:, nearest], normals[slow:]])

    def refined(self, stratum: Stratum, slow: Array, key: Key) -> "Sketch":
        """With more true pasts, around some slow inputs."""
        random = numpy_generator((*key, "anchors"))
        chosen = slow[:, random.integers(slow.shape[1], size=_ANCHORS)]
        jitter = np.where(np.arange(len(slow)) < len(stratum.features), 0.5 * slow.std(axis=1), 0.3)
        more = live(stratum, chosen + jitter[:, None] * random.standard_normal(chosen.shape), key)
        ours = self.anchors
        snapshot = {name: np.concatenate([one, more.snapshot[name]], axis=-1) for name, one in ours.snapshot.items()}
        size = ours.size + more.size
        return Sketch(Pool(snapshot, np.hstack([ours.slow, more.slow]), np.zeros(size), size), self.slopes)


def past_for_search(stratum: Stratum, trials: int, key: Key) -> Pool | Sketch | None:
    if stratum.window.past and not (stratum.slow or stratum.jumps_in_past):
        return _revisited(stratum.window, stratum.window.pilot.snapshot, LANES, trials, key, _SEARCHED)
    if not stratum.slow:
        return warm_up(stratum, trials, key)
    random, features = numpy_generator((*key, "anchors")), len(stratum.features)
    slow = random.standard_normal((stratum.slow, _ANCHORS))
    # In most lanes one input is anywhere in its range: what can it do when it alone is extreme?
    lanes = np.arange(_ANCHORS // 4, _ANCHORS)
    row, rung = lanes // _COPIES % stratum.slow, np.linspace(0, 1, len(lanes))
    deepest = np.array([-9.0] * features + stratum.deepest_picks)[row]
    slow[row, lanes] = deepest + rung * (np.where(row < features, 9, 2) - deepest)
    swings = _SWING * np.kron(np.eye(stratum.slow, features), np.repeat([1, -1], _PROBES))
    originals = np.append(np.arange(_ANCHORS), np.arange(swings.shape[1]) % _PROBES)
    probed = slow[:, originals] + np.pad(swings, ((0, 0), (_ANCHORS, 0)))
    pool = live(stratum, probed, key, originals if features else None)

    states = as_vector(pool.snapshot)
    slopes = np.zeros((len(states), features))
    if features and len(states):
        up, down = states[:, _ANCHORS:].reshape(len(states), features, 2, _PROBES).transpose(2, 0, 1, 3)
        swing, bend = (up - down) / 2, (up + down) / 2 - states[:, None, :_PROBES]
        uneven = np.maximum(np.abs(bend).mean(axis=-1), swing.std(axis=-1))
        slopes = np.where(uneven < _LINEAR * np.abs(swing.mean(axis=-1)), swing.mean(axis=-1) / _SWING, 0)
    snapshot = {name: value[..., :_ANCHORS] for name, value in pool.snapshot.items()}
    return Sketch(Pool(snapshot, slow, np.zeros(_ANCHORS), _ANCHORS), slopes)


def warm_up(stratum: Stratum, trials: int, key: Key) -> Pool | None:
    """Unbiased states for so many trials of a stratum with no slow inputs; None if its trials start from reset."""
    window = stratum.window
    if not window.past:
        return None
    lanes = int(np.clip(trials * window.frames // window.past // LANES * LANES, LANES, 2048))
    pool = live(stratum, np.empty((0, lanes)), key)
    return pool if stratum.jumps_in_past else _revisited(stratum.window, pool.snapshot, lanes, trials, key)


def settled_lanes(window: Window, lanes: int, chunk: int, key: Key) -> Scheduler:
    """Lanes in the steady state. Where that takes long to reach, a few of them reach it and are visited again."""
    link, feed = window.link, RandomFeed((*key, "settling"))
    first = min(lanes, 2 * LANES) if window.past else lanes
    scheduler = link.scheduler(first, chunk_frames(link.plan, first) if first < lanes else chunk)
    scheduler.reset(feed)
    scheduler.skip(window.settle, feed)
    if first < lanes:
        pool, scheduler = _revisited(window, scheduler.snapshot(), first, lanes, key), link.scheduler(lanes, chunk)
        scheduler.restore(pool.snapshot, np.arange(lanes) % pool.size)
    return scheduler


def _revisited(window: Window, settled: Snapshot, lanes: int, trials: int, key: Key, share: float = _REVISITED) -> Pool:
    """Run settled lanes on, and note their states now and then."""
    size = sum(value.nbytes for value in settled.values())
    visits = max(1, min(trials // lanes, 128, _POOL_BYTES // max(size, 1)))
    scheduler = window.link.scheduler(lanes, chunk_frames(window.link.plan, lanes))
    scheduler.restore(settled, np.arange(lanes))
    snapshots, feed = [settled], RandomFeed((*key, "visits"))
    for visit in range(1, visits):  # uneven, so as not to beat with anything periodic
        scheduler.skip(max(window.frames, int(share * window.past / visits)) + visit % 7, feed)
        snapshots.append(scheduler.snapshot())
    joined = {name: np.concatenate([one[name] for one in snapshots], axis=-1) for name in settled}
    return Pool(joined, np.empty((0, lanes * visits)), np.zeros(lanes * visits), lanes)


def live(stratum: Stratum, slow: Array, key: Key, originals: Array | None = None) -> Pool:
    """Run the link from reset through a past for each column of slow inputs. Copies of an original share the rest."""
    link, lanes = stratum.link, slow.shape[1]
    shared = stratum.shared_past if lanes > LANES and originals is None else 0
    # Until the slow inputs begin to act, a few lanes stand for all.
    first = slow[:, :LANES] if shared else slow
    feed = _PastFeed(stratum, first, (*key, "past"), originals)
    starts = stratum.epochs(feed.moment, first.shape[1], numpy_generator((*key, "epochs")))
    if originals is not None:
        starts = {name: epoch[originals] for name, epoch in starts.items()}
    scheduler = link.scheduler(first.shape[1], chunk_frames(link.plan, first.shape[1]))
    scheduler.reset(feed, starts)
    scheduler.skip(shared or stratum.window.past, feed)
    if shared:
        snapshot, scheduler = scheduler.snapshot(), link.scheduler(lanes, chunk_frames(link.plan, lanes))
        scheduler.restore(snapshot, np.arange(lanes) % LANES)
        scheduler.skip(stratum.window.past - shared, feed := _PastFeed(stratum, slow, (*key, "own"), None, shared))
    return Pool(scheduler.snapshot(), slow, feed.log_weights, LANES if shared else lanes)


class _PastFeed:
    """Fresh draws, given the features' values and the stratum's rare events."""

    def __init__(self, stratum: Stratum, slow: Array, key: Key, originals: Array | None, frame: int = 0) -> None:
        lanes = slow.shape[1]
        self.moment, self.log_weights = stratum.moment(slow), np.zeros(lanes)
        self._stratum, self._done = stratum, {stream: frame * stream.rate for stream in stratum.link.streams}
        self._fresh, preview = (_feed(key, originals) for _ in range(2))
        self._bits: dict[Stream, Array] = {}
        self._shifts: dict[Stream, tuple[Array, Array]] = {}
        for source in dict.fromkeys(feature.source for feature in stratum.features):
            own = {row: one for row, one in enumerate(stratum.features) if one.source == source and not one.of_bits}
            streams = {stream for one in own.values() for stream in one.weights}
            weights = {stream: np.array([one.weights[stream] for one in own.values()]) for stream in streams}
            # Normals with given sums are any normals, shifted along the weights by what their sums lack.
            lack = slow[list(own)] - sum(_sums(preview, *pair, lanes) for pair in sorted(weights.items(), key=str))
            self._shifts |= {stream: (weight, lack) for stream, weight in weights.items()}
        for y, feature in zip(slow, stratum.features, strict=False):
            if feature.of_bits:
                self._steer_bits(feature, y, key, originals)

    def fill(self, stream: Stream, out: Array) -> None:
        self._fresh.fill(stream, out)
        if stream not in self._done:
            return
        rows = slice(self._done[stream], self._done[stream] + len(out))
        self._done[stream] = rows.stop
        if stream in self._bits:
            np.copyto(out, self._bits[stream][rows], where=self._bits[stream][rows] < 2)
        if stream in self._shifts:
            _add_products(self._shifts[stream][0][:, rows], self._shifts[stream][1], out)
        self._stratum.impose(stream[:2], out, rows.start, self.moment.ranks)

    def _steer_bits(self, feature: Feature, y: Array, key: Key, originals: Array | None) -> None:
        steered = _bit_sum(feature)
        uniforms = numpy_generator((*key, feature.source)).random((len(y), len(steered.rows)), np.float32)
        bits, log_weights = steered.draw(y, (uniforms if originals is None else uniforms[originals]).T)
        self.log_weights += log_weights
        lengths = [len(weights) for weights in feature.weights.values()]
        chosen = np.full((sum(lengths), len(y)), 2, np.uint8)  # 2 leaves a bit to chance
        chosen[steered.rows] = bits
        self._bits |= dict(zip(feature.weights, np.split(chosen, np.cumsum(lengths)[:-1]), strict=True))


def _feed(key: Key, originals: Array | None) -> Feed:
    return RandomFeed(key) if originals is None else SharedFeed(key, originals)


@lru_cache(maxsize=8)
def _bit_sum(feature: Feature) -> BitSum:
    return BitSum(np.concatenate(list(feature.weights.values())))


def _sums(feed: Feed, stream: Stream, weights: Array, lanes: int) -> Array:
    sums, numbers = np.zeros((len(weights), lanes)), np.empty((64, lanes))
    for start in range(0, weights.shape[1], len(numbers)):
        part = weights[:, start : start + len(numbers)]
        feed.fill(stream, numbers[: part.shape[1]])
        sums += part @ numbers[: part.shape[1]]
    return sums


@kernel
def _add_products(weights: Array, amounts: Array, out: Array) -> None:
    for row in range(len(out)):
        numbers = out[row]
        for feature in range(len(amounts)):
            weight, amount = weights[feature, row], amounts[feature]
            for lane in range(len(numbers)):
                numbers[lane] += weight * amount[lane]


@kernel
def _nearest(anchors: Array, points: Array, copies: Array, scales: Array) -> Array:
    """Among the anchors of each point's copy."""
    least, nearest = np.full(len(copies), np.inf), copies.copy()
    distances = np.empty(len(copies))
    for copy in range(_COPIES):
        (lanes,) = np.nonzero(copies == copy)
        own, count = points[:, lanes], len(lanes)
        best, winners = least[lanes], nearest[lanes]
        for anchor in range(copy, anchors.shape[1], _COPIES):
            distances[:count] = 0
            for row in range(len(scales)):
                place, scale, values = anchors[row, anchor], scales[row], own[row]
                for lane in range(count):
                    distances[lane] += (scale * (place - values[lane])) ** 2
            for lane in range(count):
                nearer = distances[lane] < best[lane]
                winners[lane] = anchor if nearer else winners[lane]
                best[lane] = distances[lane] if nearer else best[lane]
        nearest[lanes] = winners
    return nearest
