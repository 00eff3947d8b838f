"""The place in a period as a random input.

One pass over the period, with the same draws at every place, gives each place's margin. The places are then put
in order, worst first, so that a standard normal can stand for them: a rare pulse is its far tail.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from tailwave.engine.common.kernel import Array
from tailwave.engine.diagram.graph import End
from tailwave.engine.estimation.problem.pilot import HUSHED, LANES, EditedFeed, SharedFeed, hush
from tailwave.engine.estimation.problem.sites import Site
from tailwave.engine.estimation.problem.window import Window
from tailwave.engine.planning.netlist import Node
from tailwave.engine.planning.plan import EPOCH
from tailwave.engine.running.feed import Feed
from tailwave.engine.running.scheduler import Scheduler, chunk_frames

#: Places that are scanned one by one, and the samples that are taken of a longer period, in turn.
_LONGEST, _SAMPLES = 2**24, (2**17, 2**20, 2**23)
#: Samples on all wires that may be spent on trying the places with more data.
_TRYING_WORK = 2**24
_EPOCHS = 2**EPOCH.rate
#: As shares of the usual margin: a change by the data that is too small to matter, and one by anything else.
_SLIGHT, _NOTHING = 2e-3, 1e-9
#: The slope of log(BER) against the margin's share, near 1e-15.
_STEEPEST = 60
#: The relative error that may come from looking at a sample of a period's places.
_SAMPLING_ERROR = 0.01


@dataclass(frozen=True, eq=False)
class Cycle:
    """Periodic blocks that keep in step, and their joint period in frames; None if it is not known."""

    nodes: tuple[Node, ...]
    period: int | None

    @property
    def name(self) -> str:
        return " and ".join(node.name for node in self.nodes)


@dataclass(frozen=True, eq=False)
class Places:
    """The places of a cycle, worst first for one site. A place is a frame times `parts`, plus a symbol.

    margins: at each, the change of the site's margin, as a share of the usual one.
    flat:    whether they are all alike.
    """

    cycle: Cycle
    order: Array
    margins: Array
    flat: bool

    def at(self, shares: Array) -> Array:
        """The places that so large a share of all are worse than."""
        places: Array = self.order[np.minimum((shares * len(self.order)).astype(np.int64), len(self.order) - 1)]
        return places


def find_cycles(window: Window) -> list[Cycle]:
    """Blocks whose periods have no common factor meet in every combination, so their places are independent."""
    cycles: list[Cycle] = []
    for node in window.link.plan.nodes.values():
        if node.timing.periodic and window.link.only_frame is None:
            period = node.timing.period
            joined = Cycle((node,), period // math.gcd(period, node.firings) if period else _recurrence(node))
            for other in list(cycles):
                if joined.period is None or other.period is None or math.gcd(joined.period, other.period) > 1:
                    cycles.remove(other)
                    period = joined.period and other.period and math.lcm(joined.period, other.period)
                    joined = Cycle((*other.nodes, *joined.nodes), period)
            cycles.append(joined)
    return [cycle for cycle in cycles if cycle.period != 1]


def scan(window: Window, cycle: Cycle, sites: list[Site], parts: int) -> tuple[list[Places], list[str]]:
    """The cycle's places for each site, and the doubt if a bad one may have been missed.

    A sample will do for a long sequence of bits, and has to for any other long period, if it shows the worst
    places over and over.
    """
    places = cycle.period * parts if cycle.period else math.inf
    sequence = len(_bit_sources(cycle)) == len(cycle.nodes)
    sizes = [size for size in _SAMPLES if size < places / 2] if sequence or places > _LONGEST else []
    sound = not sizes or not _far_past_matters(window, cycle, sites)
    found: list[Places] = []
    for size in sizes if sound else sizes[: places > _LONGEST]:
        found, enough = _pass(window, cycle, sites, parts, size // parts + 1, whole=False)
        if sound and enough:
            return found, []
    if cycle.period and places <= _LONGEST:
        return _pass(window, cycle, sites, parts, cycle.period, whole=True)[0], []
    if cycle.period is None:
        remedy = "is not known, so a rare place in it may have been missed. Declare it, as Timing(period=...)"
        return found, [f"The period of {cycle.name} {remedy}."]
    return found, [
        f"The period of {cycle.name}, {places:,} symbols, is too long to scan, and its worst places "
        f"may lie outside the sample taken. Use a period of at most {_LONGEST:,}, or random data."
    ]


def _pass(
    window: Window, cycle: Cycle, sites: list[Site], parts: int, size: int, whole: bool
) -> tuple[list[Places], bool]:
    """Run `size` frames, a stretch in each lane. Also returns whether they are enough to stand for the period."""
    link, warm_up = window.link, window.past + window.frames - 1
    is_data = any(node.name in link.senders for node in cycle.nodes)
    # The data decide whether a hazard helps, harms or does nothing, so its places are each tried with several.
    tries = 1 if is_data else int(np.clip(_TRYING_WORK // (size * link.plan.work) // 2 * 2, 2, 16))
    most = max(LANES, min(2**13 if whole or is_data else 2**17, 2**19 // link.plan.widest) // tries)
    stretches = min(size, int(np.clip(size // (warm_up + 1) * (1 if whole else 2), LANES // min(tries, 4), most)))
    length = -(-size // stretches)
    starts = np.arange(stretches) * length
    if not whole:  # one stretch from each of equal parts of the period
        shares = (np.arange(stretches) + np.random.default_rng(0).random(stretches)) / stretches
        starts = (shares * _span(cycle)).astype(np.int64)
    scheduler, feed = _scanner(window, cycle, tries, stretches, is_data)
    scheduler.reset(feed, epochs(cycle, np.tile(starts, tries) - warm_up))
    scheduler.skip(window.past, feed)
    tracks: list[list[Array]] = [[] for _ in sites]
    usual, idle = np.zeros(len(sites)), set(cycle.nodes)
    for count in scheduler.chunks(window.frames - 1 + length, feed):
        for index, site in enumerate(sites):
            clearance = site.slicer.clearance(scheduler, count).reshape(-1, tries, stretches)
            middle = np.median(clearance[..., :: max(1, stretches // 255)], axis=-1, keepdims=True)
            usual[index] += middle.mean() * count / (window.frames - 1 + length)
            change = clearance - middle
            tracks[index].append((change[:, 0] if is_data else -np.abs(change).max(axis=1)).astype(np.float32))
        idle = {node for node in idle if not _varies(scheduler, node, stretches)}
    frames, found, enough = (starts[:, None] + np.arange(length)).ravel(), [], not idle
    for site, track, unit in zip(sites, tracks, usual, strict=True):
        change = np.nan_to_num(np.concatenate(track) / np.float32(max(unit, 1e-37)), copy=False)
        worst = change[site.positions[0] :: site.stride][: length * parts]
        for position in site.positions[1:]:
            worst = np.minimum(worst, change[position :: site.stride][: length * parts])
        enough = enough and (whole or _is_ample(worst))
        margins = worst.T.ravel()[: size * parts if whole else None]
        order = np.argsort((margins * (32767 / max(np.abs(margins).max(), 1e-30))).astype(np.int16), kind="stable")
        flat = float(np.ptp(margins)) < (_SLIGHT if is_data else _NOTHING)
        found.append(Places(cycle, frames[order // parts] * parts + order % parts, margins[order], flat))
    return found, enough


def _scanner(window: Window, cycle: Cycle, tries: int, stretches: int, is_data: bool) -> tuple[Scheduler, Feed]:
    """The lanes of a try get the same draws, which then drop out of their differences.

    They do not where the cycle is the data, so all other hazards are then hushed. Else every second try has the
    complement of the data of the one before.
    """
    link, attempt = window.link, np.repeat(np.arange(tries), stretches)
    scheduler = link.scheduler(len(attempt), chunk_frames(link.plan, len(attempt)))
    feed = SharedFeed(("scan",), attempt // 2)

    def quieten(arguments: dict[str, Any], out: Array, firings: range) -> None:
        out *= HUSHED

    def complement(arguments: dict[str, Any], out: Array, firings: range) -> None:
        out ^= (attempt % 2).astype(np.uint8)

    sources = [node for node in link.plan.nodes.values() if not node.inputs and node not in cycle.nodes]
    if is_data:
        others = [node.name for node in sources if (node.timing.period or 0) > 1 and not _gives_bits(node)]
        scheduler.overrides = {**window.bridges, **dict.fromkeys(others, quieten)}
        return scheduler, EditedFeed(feed, hush)
    senders = [node.name for node in sources if node.name in link.senders and _gives_bits(node)]
    scheduler.overrides = {**window.bridges, **dict.fromkeys(senders, complement)}
    return scheduler, feed


def _gives_bits(node: Node) -> bool:
    return next(iter(node.outputs.values())).kind == "bit"


def _bit_sources(cycle: Cycle) -> list[Node]:
    return [node for node in cycle.nodes if not node.inputs and _gives_bits(node)]


def epochs(cycle: Cycle, frames: Array) -> dict[str, Array]:
    """What `Scheduler.reset` needs, to start a cycle at those frames."""
    return dict.fromkeys((node.name for node in cycle.nodes), frames % _span(cycle))


def random_frames(cycle: Cycle, count: int, random: np.random.Generator) -> Array:
    return random.integers(_span(cycle), size=count)


def _span(cycle: Cycle) -> int:
    return min(cycle.period or _EPOCHS, _EPOCHS)


def _varies(scheduler: Scheduler, node: Node, lanes: int) -> bool:
    samples = scheduler.output(next(End(node.name, port) for port in node.outputs))[:, :lanes]
    return bool(np.mean(samples != samples[:, :1]) > 0.01)


def _is_ample(margins: Array) -> bool:
    """Whether the sampled stretches pin down the mean error rate, even where it falls most steeply."""
    shares = np.maximum(1 + margins, 0.05)
    rates = np.exp(-_STEEPEST / 2 * (shares / shares.min()) ** 2 + _STEEPEST / 2).mean(axis=0)
    return bool(np.sqrt(np.mean(np.diff(rates) ** 2) / 2 / len(rates)) < _SAMPLING_ERROR * rates.mean())


def _far_past_matters(window: Window, cycle: Cycle, sites: list[Site]) -> bool:
    """Whether more bits move the scores than a sequence of that period has in all their patterns.

    Its own odd stretches then count, which no sample need hold.
    """
    link = window.link
    sources, pattern = _bit_sources(cycle), min(_span(cycle).bit_length(), 32)
    for site in sites if sources else ():
        frames = window.past + window.frames + link.frames(pattern)
        lag = window.frames - site.positions[0] / site.slicer.decisions
        lag += link.plan.wire(site.slicer.output).delay / site.slicer.decisions / site.slicer.width
        far, done = frames - lag - pattern / sources[0].firings, 0

        def hold(arguments: dict[str, Any], out: Array, firings: range, far: float = far) -> None:
            held = max(0, int((far - done) * sources[0].firings) - firings.start)  # noqa: B023
            out[:held] = np.arange(out.shape[1]) % 2

        scheduler = link.scheduler(LANES, window.frames + chunk_frames(link.plan, LANES))
        scheduler.overrides = {**window.bridges, **dict.fromkeys((node.name for node in sources), hold)}
        feed = EditedFeed(SharedFeed(("far past",), np.arange(LANES) // 2), hush)
        scheduler.reset(feed)
        for count in scheduler.chunks(frames - window.frames, feed):
            done += count
        scheduler.advance(window.frames, feed)
        scores = site.scores(scheduler, 0)
        clearance = site.slicer.clearance(scheduler, window.frames)
        shift = np.abs(np.mean(scores[..., ::2] - scores[..., 1::2], axis=-1)).max()
        # Behind a precoder the far past shifts the scores too, but only by which symbol is sent.
        felt = np.abs(clearance[site.positions, ::2] - clearance[site.positions, 1::2]).mean(axis=-1).max()
        if min(shift, felt) > 5 * _SLIGHT * np.median(clearance):
            return True
    return False


def _recurrence(node: Node) -> int | None:
    """The first epoch at which a block that declares no period starts as it does at 0."""
    lanes, first = 2**14, None
    for start in range(0, _SAMPLES[1], lanes):
        state = node.blank_state(start + np.arange(lanes))
        values = np.vstack([np.empty((0, lanes)), *(value.reshape(-1, lanes) for value in state.values())])
        first = values[:, :1] if first is None else first
        if len(again := np.flatnonzero((values == first).all(axis=0) & (start + np.arange(lanes) > 0))):
            return start + int(again[0])
    return None
