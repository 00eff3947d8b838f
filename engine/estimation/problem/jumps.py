"""Rare events that give no warning: a draw so far out in its tail that a block does something new.

An impulse, the start of a blockage or a radar pulse moves no margin until it comes, so no search that follows
margins will find it. Each draw is therefore tried alone, from its middle to its far tails. Where the block's
output or state jumps, the tail is cut off as a band, whose chance is known exactly and which gets strata of
its own.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

import numpy as np

from tailwave.engine.common.kernel import Array
from tailwave.engine.diagram.graph import End
from tailwave.engine.estimation.problem.pilot import EditedFeed, SharedFeed
from tailwave.engine.estimation.problem.places import Places
from tailwave.engine.estimation.problem.sites import Site
from tailwave.engine.estimation.problem.window import Window
from tailwave.engine.planning.plan import Stream
from tailwave.engine.running.scheduler import Scheduler

#: Standard deviations at which a draw is tried. What is commoner than the first needs no help.
_DEPTHS = np.arange(1.75, 12.1, 0.25)
_SUBDIVISIONS, _TRIES, _MOST_COMPONENTS = 48, 8, 8
#: A step so many times the one before it is a jump, and a band this much rarer than the last is worth a cut.
_SUDDEN, _RARER = 5, 30
#: Each class of a band's rows holds so many times the rows before it.
_GROWTH = 24
_NO_EFFECT = 1e-4


def tail_chance(depth: float) -> float:
    return math.erfc(depth / math.sqrt(2)) / 2


@dataclass(frozen=True, eq=False)
class Tail:
    """One side of some rows of a stream, with the chances beyond each of its jumps, commonest first."""

    stream: Stream
    sign: int
    component: slice
    edges: tuple[float, ...]


@dataclass(frozen=True, eq=False)
class Band:
    """The values of an input that lie further out than the chance `high`, but not as far as `low`.

    key:     the stream, or the place in a cycle.
    rows:    where such a value matters, in time since reset; those where it matters most come first.
    classes: ranges of `rows`, within each of which it matters about alike.
    recent:  how many of the `rows` lie in the window. The rest lie in its past.
    adding:  whether several values in the first class can do what one cannot.
    """

    source: str
    key: tuple[str, str]
    sign: int
    low: float
    high: float
    rows: Array
    classes: tuple[range, ...]
    recent: int
    adding: bool = False

    @cached_property
    def _ranks(self) -> Array:
        ranks = np.full(self.rows.max() + 1, np.iinfo(np.int64).max)
        ranks[self.rows] = np.arange(len(self.rows))
        return ranks

    @property
    def _log_miss(self) -> float:
        """Of one row's value, given that it is in no rarer band."""
        return math.log1p(-(self.high - self.low) / (1 - self.low))

    def rarer_than(self, chance: float) -> "Band | None":
        """With only the first classes of its rows, as far as it is entered in them less often than that."""
        if not (classes := tuple(one for one in self.classes if self.high * one.stop < chance)):
            return None
        stop = classes[-1].stop
        return replace(self, rows=self.rows[:stop], classes=classes, recent=min(self.recent, stop))

    def chance(self, first: range | None) -> float:
        """That the first of the rows in the band is among these, or with None that none is in it."""
        if first is None:
            return math.exp(len(self.rows) * self._log_miss)
        return -math.exp(first.start * self._log_miss) * math.expm1(len(first) * self._log_miss)

    def chance_of(self, count: int) -> float:
        """That just so many rows of the first class are in the band."""
        size, log_hit = len(self.classes[0]), math.log(-math.expm1(self._log_miss))
        return math.comb(size, count) * math.exp(count * log_hit + (size - count) * self._log_miss)

    def first_at(self, first: range, shares: Array) -> Array:
        """The quantiles of the first row's rank, given that it is among these."""
        ranks = np.log1p(shares * math.expm1(len(first) * self._log_miss)) / self._log_miss
        bounded: Array = first.start + np.minimum(ranks.astype(np.int64), len(first) - 1)
        return bounded

    def impose(self, z: Array, start: int, hits: Array | None = None, clear: int = 0) -> None:
        """Turn normals, from row `start`, into ones that are nowhere in the band.

        Or into ones that are in it at the ranks `hits`, (hits, lanes), and at no other before those or before `clear`.
        """
        from scipy.special import ndtr, ndtri

        ranks = self._ranks[start : start + len(z)]
        row, lane = _beyond(z[: len(ranks)], self.sign, -ndtri(self.high))
        if hits is None and not len(row):
            return
        tail = ndtr(-self.sign * z[row, lane])
        banned = (tail >= self.low) & (ranks[row] < len(self.rows))
        if hits is not None:
            banned &= (ranks[row] < np.maximum(hits[0, lane], clear)) & (ranks[row] != hits[:, lane]).all(axis=0)
        share = (tail[banned] - self.low) / (self.high - self.low)
        z[row[banned], lane[banned]] = -self.sign * ndtri(self.high + (1 - self.high) * share.clip(1e-16, 1 - 1e-16))
        if hits is not None:
            hit, lane = np.nonzero((self.rows[hits] >= start) & (self.rows[hits] < start + len(z)))
            row = self.rows[hits[hit, lane]] - start
            share = (ndtr(-self.sign * z[row, lane]) - self.low) / (1 - self.low)
            z[row, lane] = -self.sign * ndtri(self.low + (self.high - self.low) * share.clip(1e-100, 1 - 1e-9))


@dataclass(frozen=True)
class Jump:
    """A rare event that all of a stratum's trials have: a band, first entered at one of some of its rows.

    With a `count`, those rows are the first class, and just so many of them are in the band.
    """

    band: Band
    first: range
    count: int = 0

    @property
    def in_past(self) -> bool:
        return self.first.start >= self.band.recent

    @property
    def chance(self) -> float:
        return self.band.chance_of(self.count) if self.count else self.band.chance(self.first)

    @property
    def hits(self) -> int:
        return max(self.count, 1)

    @property
    def picks(self) -> int:
        """Normals that say where it comes."""
        return self.hits * (len(self.first) > self.hits)

    def ranks(self, shares: Array) -> Array:
        """Where it comes, from its picks as uniform numbers; with none, as early as it can: (hits, lanes)."""
        if not len(shares):
            return np.repeat(np.array(self.first[: self.hits])[:, None], shares.shape[1], axis=1)
        if not self.count:
            return self.band.first_at(self.first, shares)
        ranks = np.empty(shares.shape, np.int64)
        for taken, share in enumerate(shares):
            left = len(self.first) - taken
            ranks[taken] = np.minimum(share * left, left - 1)
            for earlier in np.sort(ranks[:taken], axis=0):
                ranks[taken] += ranks[taken] >= earlier
        return ranks

    def impose(self, z: Array, start: int, ranks: Array) -> None:
        self.band.impose(z, start, ranks, len(self.first) * bool(self.count))


def _beyond(z: Array, sign: int, edge: float) -> tuple[Array, Array]:
    return np.divmod(np.flatnonzero(z > edge if sign > 0 else z < -edge), z.shape[1])


def find_tails(window: Window, stream: Stream) -> Iterator[Tail]:
    """The tails of a stream in which its block jumps."""
    count = stream.draw.count if stream.draw.count <= _MOST_COMPONENTS else 1
    for component in (slice(index, None, count) for index in range(count)):
        both = _steps(window, stream, component, np.concatenate([-_DEPTHS, _DEPTHS]))
        for sign, steps in ((-1, both[:, : len(_DEPTHS) - 1]), (1, both[:, len(_DEPTHS) :])):
            edges: list[float] = []
            for index in 1 + np.flatnonzero((steps[:, 1:] > _SUDDEN * steps[:, :-1]).any(axis=0)):
                if not edges or tail_chance(_DEPTHS[index]) < edges[-1] / _RARER:
                    depths = np.linspace(_DEPTHS[index], _DEPTHS[index + 1], _SUBDIVISIONS)
                    fine = _steps(window, stream, component, sign * depths)
                    fine = fine[steps[:, index] > _SUDDEN * steps[:, index - 1]]
                    edges.append(tail_chance(depths[(fine > fine.max(axis=1)[:, None] / 5).any(axis=0).argmax()]))
            if edges:
                yield Tail(stream, sign, component, tuple(edges))


def _steps(window: Window, stream: Stream, component: slice, values: Array) -> Array:
    """How much each of a block's outputs and states changes from one value of a draw to the next."""
    plan, originals = window.link.plan, np.arange(_TRIES * len(values)) % _TRIES
    node = plan.nodes[stream.node]

    def edit(edited: Stream, out: Array) -> None:
        if edited == stream:
            out[: 16 * stream.draw.count][component] = np.repeat(values, _TRIES)

    if stream.draw.once:
        scheduler, arrays = Scheduler(plan.feeding([node.name]), len(originals), 1), []
        scheduler.reset(EditedFeed(SharedFeed(("jumps",), originals), edit))
    else:
        scheduler = window.pilot.run(1, originals, edit, as_far_as=node)
        arrays = [
            scheduler.output(End(node.name, port)) for port, wire in node.outputs.items() if wire.kind != "weight"
        ]
    steps = []
    for array in (*arrays, *scheduler.runs[node.name].state.values()):
        numbers = np.nan_to_num(array.reshape(-1, len(values), _TRIES)[:256] * 1.0, posinf=1e100, neginf=-1e100)
        step = np.abs(np.diff(numbers, axis=1)).mean(axis=(0, 2))
        steps.append(np.maximum(step, 1e-9 * np.abs(numbers).mean(axis=(0, 2))[1:].clip(min=1e-290)))
    return np.array(steps).reshape(-1, len(values) - 1)


def bands_of(window: Window, tail: Tail, site: Site, parts: int) -> list[Band]:
    """A tail's bands, as they bear on one site; none if they cannot."""
    stream = tail.stream
    node, vote = window.link.plan.nodes[stream.node], site.needed > 1
    if stream.draw.once:
        order = np.arange(stream.rate)[tail.component]
        recent, strong = 0 if window.past else len(order), len(order)
    else:
        effects, lasting = _effects(window, tail, site, parts)
        lasting |= node.stateful
        order = np.argsort(-effects, kind="stable")
        order = order[(effects[order] > _NO_EFFECT) | (lasting & (effects[order] >= 0))]
        recent, strong = len(order), int((effects > max(effects.max() / (8 if vote else 2), _NO_EFFECT)).sum())
        past = np.arange(window.past * stream.rate * lasting)[tail.component][::-1]
        # Further back than several of its commonest jumps, every past has them anyway.
        past = past[: int((5 if node.stateful else 1) / tail.edges[0])] if len(tail.edges) == 1 else past
        order = np.concatenate([order + window.past * stream.rate, past])
    if not len(order):
        return []
    cuts = [0]
    while cuts[-1] < len(order):
        cut = min(_GROWTH * max(cuts[-1], 1), len(order)) if cuts[-1] or not strong else strong
        cuts.append(min(cut, recent) if cuts[-1] < recent else cut)
    classes = tuple(map(range, cuts, cuts[1:]))
    adding = bool(strong and recent) and (vote or not node.stateful)  # a state that is entered twice is the same
    lows = (*tail.edges[1:], 0.0)
    return [
        Band(stream.node, stream[:2], tail.sign, low, high, order, classes, recent, adding)
        for low, high in zip(lows, tail.edges, strict=True)
    ]


def _effects(window: Window, tail: Tail, site: Site, parts: int) -> tuple[Array, bool]:
    """What a jump in each row of the window does at a site (−1 in other components), and whether earlier ones do.

    The link is alike at all times, so one jump is followed through time, at each phase of a symbol.
    """
    from scipy.special import ndtri

    link, stream, frames = window.link, tail.stream, window.frames
    cells = math.gcd(link.plan.nodes[stream.node].firings, parts)
    phases = np.arange(stream.rate // cells)[tail.component]
    tries = int(np.clip(window.pilot.room(3 * frames) // (len(phases) * len(tail.edges)), 2, _TRIES))
    depths = np.repeat(-tail.sign * ndtri(np.array(tail.edges) / 2), tries)
    lanes = len(depths) * (len(phases) + 1)

    def edit(edited: Stream, out: Array) -> None:
        if edited == stream:
            jumping = np.arange(len(depths), lanes)
            out[(frames - 1) * stream.rate + np.repeat(phases, len(depths)), jumping] = np.tile(depths, len(phases))

    length = 2 * frames + link.frames(16)
    scheduler = window.pilot.run(length, np.arange(lanes) % tries, edit, window.bridges)

    def change(samples: Array, each: int) -> Array:
        cases = samples.reshape(-1, each, len(phases) + 1, len(depths)) * 1.0
        mean: Array = np.abs(cases[:, :, 1:] - cases[:, :, :1]).max(axis=1).mean(axis=-1)
        return np.nan_to_num(mean, nan=1)

    clearance = site.slicer.clearance(scheduler, length)
    moved = change(clearance, 1) / max(float(clearance[:, : len(depths)].mean()), 1e-300)
    moved += change(site.slicer.bits(scheduler), site.slicer.width)
    symbols = (length - frames + 1) * parts  # from the one that begins with the jump
    by_lag = change(link.wrong_bits(scheduler, parts), 1)[-symbols:]
    for position in site.positions:
        by_lag = np.maximum(by_lag, moved[position :: site.stride][:symbols])
    by_lag = by_lag[:: parts // cells]
    effects, reached = np.full((frames * cells, stream.rate // cells), -1.0), (frames - 1) * cells + 1
    effects[:, phases] = 0
    effects[:reached, phases] = by_lag[:reached][::-1] + 1e-9 * np.arange(reached)[:, None] / reached
    return effects.ravel(), bool((by_lag[reached:] > _NO_EFFECT).any())


def place_bands(places: Places, past: bool) -> list[Band]:
    """The few places of a cycle that are suddenly much worse than the next, commonest first."""
    size = len(places.margins)
    if places.flat:
        return []
    counts = np.array([math.ceil(size * tail_chance(depth)) for depth in _DEPTHS]) - 1
    steps, edges = np.maximum(-np.diff(places.margins[counts]), 0), [0.0]
    for index in np.flatnonzero((steps[1:] > _SUDDEN * steps[:-1]) & (steps[1:] > min(0.02, -places.margins[0] / 20))):
        deep, shallow = counts[index + 2], counts[index + 1]
        fine = np.diff(places.margins[deep : shallow + 1])
        edge = (deep + 1 + np.flatnonzero(fine > fine.max() / 5)[-1]) / size
        if len(edges) == 1 or edge < edges[-2] / _RARER:
            edges.insert(-1, edge)
    name, one = places.cycle.name, np.zeros(1, int)
    return [Band(name, (name, ""), -1, low, high, one, (range(1),), not past) for high, low in pairwise(edges)]
