"""Accounting for every input: a link's errors, split so that each share has one plain way to come about.

For each site, every draw, every place in a period and the state at the window's start is either an input of
its strata, or cannot move its margins, or is named in a doubt.
"""

from dataclasses import dataclass, replace
from itertools import takewhile

import numpy as np

from tailwave.engine.common.kernel import Array
from tailwave.engine.estimation.problem.features import MOST_STATES, Linearization, as_vector
from tailwave.engine.estimation.problem.holds import without_holds
from tailwave.engine.estimation.problem.hops import hop_windows
from tailwave.engine.estimation.problem.jumps import Band, Jump, Tail, bands_of, find_tails, place_bands
from tailwave.engine.estimation.problem.pilot import hush
from tailwave.engine.estimation.problem.places import Cycle, Places, find_cycles, scan
from tailwave.engine.estimation.problem.sites import Site, Sites, find_sites
from tailwave.engine.estimation.problem.stratum import Stratum
from tailwave.engine.estimation.problem.window import Window
from tailwave.engine.planning.netlist import upstream
from tailwave.engine.planning.plan import Stream

_MOST_DIMENSIONS = 2**17
#: A share of the usual margin by which draws that are left out may move it.
_SLIGHT = 5e-3
_TRIES = 8
#: The chance of an event that a search meets unaided, and of one that it would never reach.
_COMMON, _NEVER = 0.02, 1e-100
#: Unlike rare events that are searched together.
_MOST_JUMPS = 3


@dataclass
class Partition:
    """A link's strata, and why no sum of them can be trusted, if so. With an `obstacle` there are none."""

    strata: list[Stratum]
    doubts: list[str]
    obstacle: str | None = None


def stratify(window: Window) -> Partition:
    """Hop by hop, where the link comes apart."""
    hops = [stratify_whole(without_holds(one)) for one in hop_windows(window)]
    obstacle = next((hop.obstacle for hop in hops if hop.obstacle), None)
    strata = [] if obstacle else [stratum for hop in hops for stratum in hop.strata]
    return Partition(strata, [doubt for hop in hops for doubt in hop.doubts], obstacle)


def stratify_whole(window: Window) -> Partition:
    """With all of the link in every trial."""
    link, found = window.link, find_sites(window)
    if not found.sites:
        return Partition([], [], "No decision that the link makes reaches the counter.")
    doubts, cycles = [*window.doubts, *found.doubts], find_cycles(window)
    reaches = {site: _reach(window, found, site) for site in found.sites}
    places: dict[Site, list[Places]] = {site: [] for site in found.sites}
    for cycle in cycles:
        felt = [site for site in found.sites if _is_felt(window, cycle, site, reaches[site])]
        scanned, unseen = scan(window, cycle, felt, found.parts) if felt else ([], [])
        doubts += unseen
        for site, one in zip(felt, scanned, strict=True):
            places[site] += [] if one.flat and window.past else [one]  # the pasts then take them as they come
    plain = [stream for stream in link.streams if stream.draw.kind in ("normal", "uniform")]
    tails = [tail for stream in plain for tail in find_tails(window, stream)]
    doubts += _unreachable_states(window, tails)

    strata, linear = [], Linearization(window)
    for site, reach in reaches.items():
        streams = [stream for stream in link.streams if stream.node in reach or stream.draw.kind == "bit"]
        whole = Stratum(window, tuple(found.sites), site, found.parts, _rows(window, site, found.parts, streams))
        if whole.dimensions > _MOST_DIMENSIONS:
            too_many = f"A decision depends on more than {_MOST_DIMENSIONS:,} random numbers."
            return Partition([], [], f"{too_many} Shorten the link's memory.")
        bands = [band for tail in tails if tail.stream in streams for band in bands_of(window, tail, site, found.parts)]
        bands = [band for one in places[site] for band in place_bands(one, bool(window.past))] + bands
        bands.sort(key=lambda band: band.high * len(band.rows))
        sources, jumping = dict.fromkeys(stream.node for stream in streams), {band.source for band in bands}
        features = linear.features(site, sources, jumping) if window.past else []
        worst_first = sorted(places[site], key=lambda one: (one.flat, one.margins[0]))
        strata += _split(
            replace(whole, cycles=tuple(cycles), places=tuple(worst_first), features=tuple(features)), bands
        )
    return Partition(strata, doubts)


def undivided(window: Window) -> Stratum | None:
    """All of a link's errors as one stratum, with all the window's draws as its inputs."""
    found = find_sites(window)
    if not found.sites:
        return None
    site = found.sites[-1]
    rows = {stream: _span(window, stream) for stream in window.link.streams}
    return Stratum(window, (site,), site, found.parts, rows, tuple(find_cycles(window)))


def _split(whole: Stratum, bands: list[Band]) -> list[Stratum]:
    """By the first band that a trial enters and where it does, and then in the same way by the later bands.

    Beside a rarer band, another is left to chance in the rows where it is common enough to be met.
    """
    strata = []
    for index, band in enumerate(bands):
        rest = [rare for one in bands[index + 1 :] if one.key != band.key and (rare := one.rarer_than(_COMMON))]
        for jump in _jumps(band):
            jumps = (jump, *whole.jumps) if jump.in_past else (*whole.jumps, jump)
            stratum = replace(whole, absent=(*whole.absent, *bands[:index]), jumps=jumps)
            strata += _split(stratum, rest) if len(jumps) < _MOST_JUMPS else [stratum]
    return [*strata, replace(whole, absent=(*whole.absent, *bands))]


def _jumps(band: Band) -> list[Jump]:
    """The ways into a band. Where its hits add up and are rare, each count of them is a way of its own."""
    first, *others = (Jump(band, rows) for rows in band.classes)
    if not band.adding or len(first.first) == 1 or band.high * len(first.first) > 10 * _COMMON:
        return [first, *others]
    counted = (Jump(band, first.first, count) for count in range(1, len(first.first) + 1))
    return [*takewhile(lambda jump: jump.chance > _NEVER, counted), *others]


def _reach(window: Window, found: Sites, site: Site) -> set[str]:
    """The blocks whose noise can cause the errors that are put down to a site.

    An earlier site passes on only the data, unless it errs; and then the error is its own.
    """
    link, ends = window.link, [site.name]
    nodes, earlier = link.plan.nodes, found.sites[: found.sites.index(site)]
    if site is found.sites[-1] or not site.needed:
        ends.append(link.counter.name)
    if site is found.sites[-1]:  # noise on bits makes errors with no site wrong
        slicers = {slicer.node.name for slicer in window.slicers}
        ends += [
            stream.node
            for stream in link.streams
            if stream.draw.kind != "bit" and stream.node not in slicers
            if any(wire.kind == "bit" for wire in nodes[stream.node].outputs.values())
        ]
    hop = upstream(nodes, ends, {one.name for one in earlier if one.needed})
    if any(stream.node in hop and stream.draw.kind != "bit" for stream in link.streams):
        return upstream(nodes, ends, {one.name for one in earlier if one.needed == 1})  # a close vote, and then noise
    return hop


def _is_felt(window: Window, cycle: Cycle, site: Site, reach: set[str]) -> bool:
    return any(node.name in reach or node.name in window.link.senders for node in cycle.nodes)


def _unreachable_states(window: Window, tails: list[Tail]) -> list[str]:
    """Doubts about the state at the window's start."""
    if not window.past:
        return []
    if len(as_vector(window.pilot.snapshot)) > MOST_STATES:
        return [
            f"The link has a long memory and a state of more than {MOST_STATES:,} numbers, whose rare values were "
            "not searched. Shorten its filters."
        ]
    doubts = []
    for name in dict.fromkeys(tail.stream.node for tail in tails):
        own = [tail for tail in tails if tail.stream.node == name]
        at_reset, later = (sum(len(one.edges) for one in own if one.stream.draw.once == once) for once in (True, False))
        if at_reset > later > 0:
            doubts.append(
                f"Block {name!r} has rare states that no single draw leads to, and the receiver remembers them. "
                "Their errors may be missing. Estimate each state as a link of its own, and weight the rates."
            )
    return doubts


def _span(window: Window, stream: Stream) -> slice:
    """The rows of a stream that lie within the reach of the window's last frame."""
    if stream.draw.once:
        return slice(0, 0 if window.past else stream.rate)
    node = window.link.plan.nodes[stream.node]
    if window.spans is None or node.stationary:
        return slice(0, window.frames * stream.rate)
    first, last = (edge + (window.frames - 1) * node.firings for edge in window.spans[node.name])
    return slice(max(0, first) * stream.draw.count, (last + 1) * stream.draw.count)


def _rows(window: Window, site: Site, parts: int, streams: list[Stream]) -> dict[Stream, slice]:
    """Where a frame holds many symbols, only the draws near the one asked about are inputs."""
    if parts == 1:
        return {stream: _span(window, stream) for stream in streams}
    flowing = [stream for stream in streams if not stream.draw.once]
    radii = {stream: _radius(window, site, parts, stream) for stream in flowing}
    # An impulse's height shows no effect until it comes, nor a symbol's own bits at all.
    least = (
        min(filter(None, radii.values()), default=1)
        + window.gap
        + window.link.counter.late["sent"] // window.link.symbol_bits
    )
    rows = {stream: _near(window, parts, stream, max(radius, least)) for stream, radius in radii.items()}
    spans = {stream: _span(window, stream) for stream in streams}
    return spans | {
        stream: slice(max(one.start, spans[stream].start), min(one.stop, spans[stream].stop))
        for stream, one in rows.items()
    }


def _near(window: Window, parts: int, stream: Stream, radius: int) -> slice:
    count, asked = stream.draw.count, (window.frames - 1) * parts
    firings = stream.rate // count
    first, stop = (asked - radius) * firings // parts, -(-(asked + radius + 1) * firings // parts)
    return slice(max(first, 0) * count, min(stop, window.frames * firings) * count)


def _radius(window: Window, site: Site, parts: int, stream: Stream) -> int:
    """Symbols beyond which a stream's draws hardly move a site's margins; 0 if none of them does."""
    radii = 2 ** np.arange((window.frames * parts).bit_length() + 1)

    of_bits = stream.draw.kind == "bit"

    def edit(edited: Stream, out: Array) -> None:
        if of_bits:
            hush(edited, out)
        if edited == stream:
            cases, others = out.reshape(len(out), -1, _TRIES), np.roll(out[:, :_TRIES], 1, axis=1)
            cases[:, 1:] = others[:, None]
            for case, radius in enumerate(radii.tolist(), 2):
                near = _near(window, parts, stream, radius)
                cases[near, case] = cases[near, 0]

    originals = np.arange(_TRIES * (len(radii) + 2)) % _TRIES
    scheduler = window.pilot.run(window.frames, originals, edit, window.bridges)
    clearance = site.slicer.clearance(scheduler, window.frames)[site.positions]
    # Behind a precoder all earlier bits change the scores, but only in which symbol is sent.
    moved = (clearance if of_bits else site.scores(scheduler, 0)).reshape(-1, len(radii) + 2, _TRIES)
    slight = np.abs(moved[:, 1:] - moved[:, :1]).max(axis=0).mean(axis=-1) <= _SLIGHT * clearance.mean()
    return 0 if slight.all() else int(radii[min(np.flatnonzero(~slight)[-1], len(radii) - 1)])
