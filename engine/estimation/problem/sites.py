"""The places at which an error can begin, and how a wrong decision there reaches the counter.

An error is put down to the first site along the link that made enough wrong decisions to cause it. So each
hop of a relay is a problem of its own, with a smooth margin, and their rates add. What follows a site can be
any blocks on bits: it is found by making decisions wrong on purpose and watching the counter.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import groupby

import numpy as np

from tailwave.engine.common.kernel import Array
from tailwave.engine.contract.block import bits_to_symbols
from tailwave.engine.diagram.graph import End
from tailwave.engine.estimation.problem.injection import MOST_VOTES, Injection
from tailwave.engine.estimation.problem.pilot import LANES
from tailwave.engine.estimation.problem.propagation import propagation
from tailwave.engine.estimation.problem.sample import Outcome
from tailwave.engine.estimation.problem.slicers import Slicer, rows
from tailwave.engine.estimation.problem.votes import distances
from tailwave.engine.estimation.problem.window import Window
from tailwave.engine.planning.netlist import upstream
from tailwave.engine.running.scheduler import Scheduler

_AGREEMENT = 0.9
_COMPARED_BITS = 64
_MOST_STARTS = 96


@dataclass(frozen=True)
class Reference:
    """Where a slicer's right answers are: its bit i should be bit (i − lag) // repeat of an earlier wire.

    level: parts a real wire's two values.
    """

    wire: End
    lag: int
    repeat: int = 1
    level: float | None = None
    inverted: bool = False

    def bits(self, scheduler: Scheduler, first: int | Array, count: int) -> Array:
        samples = scheduler.output(self.wire)
        if self.repeat > 1:
            samples = np.repeat(samples, self.repeat, axis=0)
        taken = rows(samples, first - self.lag, count)
        bits = taken if self.level is None else (taken > self.level).view(np.uint8)
        return bits ^ 1 if self.inverted else bits


@dataclass(frozen=True, eq=False)
class Site:
    """A slicer's part in the symbol that a trial asks about.

    positions: its decisions that bear on the last frame's first symbol, counted from the window's start.
    stride:    decisions from one symbol to the next.
    needed:    the votes of wrong decisions that an error takes; 0 if other things must go wrong too.
    reference: None if nothing says what it should decide. Its margin is then to the nearest other decision.
    by_pattern: the votes of each pattern of wrong bits at each position; None if any wrong decision is one vote.
    before:    if it stands for the first wrong decision of a burst, the votes that the burst must then carry.
    """

    slicer: Slicer
    positions: Array
    stride: int
    needed: int
    reference: Reference | None
    by_pattern: Array | None = None
    before: tuple["Site", ...] = ()

    @property
    def name(self) -> str:
        return self.slicer.node.name

    @cached_property
    def votes(self) -> Array:
        """(positions, patterns of wrong bits)."""
        plain = np.tile(np.arange(2**self.slicer.width).clip(max=1), (len(self.positions), 1))
        return (plain if self.by_pattern is None else self.by_pattern).astype(np.int8)

    def votes_against(self, sent: Array) -> Array:
        """Those of deciding each symbol: (positions, symbols, trials)."""
        symbols = np.arange(self.votes.shape[1])[:, None]
        votes: Array = self.votes.take((symbols ^ sent[:, None]) + symbols.size * np.arange(len(sent))[:, None, None])
        return votes

    def distances(self, outcome: Outcome) -> Array:
        """How far each trial was from making enough wrong decisions."""
        if self.needed > 1 or self.by_pattern is not None:
            return distances(outcome.scores, self.votes_against(outcome.sent), max(self.needed, 1))
        return outcome.least_margins.copy()

    def shortfall(self, scheduler: Scheduler, symbol: int | Array) -> Array:
        """The same for a run's last chunk."""
        scores = np.array(self.scores(scheduler, symbol), float)
        return distances(scores, self.votes_against(self.sent(scheduler, symbol)), max(self.needed, 1))

    def scores(self, scheduler: Scheduler, symbol: int | Array) -> Array:
        """At its positions, for a symbol of the frame that may differ by lane: (positions, symbols, lanes)."""
        return self._pick(self.slicer.scores(scheduler, *self._stretch(symbol, 1)))

    def decided(self, scheduler: Scheduler, symbol: int | Array) -> Array:
        bits = rows(self.slicer.bits(scheduler), *self._stretch(symbol, self.slicer.width))
        return self._pick(bits_to_symbols(bits, self.slicer.width))

    def sent(self, scheduler: Scheduler, symbol: int | Array) -> Array:
        if self.reference is None:
            return self.decided(scheduler, symbol)
        bits = self.reference.bits(scheduler, *self._stretch(symbol, self.slicer.width))
        return self._pick(bits_to_symbols(bits, self.slicer.width))

    def blamed(self, scheduler: Scheduler, symbol: int | Array) -> Array:
        """By lane, whether it made enough wrong decisions."""
        patterns: Array = self.decided(scheduler, symbol) ^ self.sent(scheduler, symbol)
        votes: Array = np.take_along_axis(self.votes, patterns, axis=1).sum(axis=0)
        return votes >= max(self.needed, 1)

    def _stretch(self, symbol: int | Array, width: int) -> tuple[int | Array, int]:
        first, last = int(self.positions[0]), int(self.positions[-1])
        return (first + symbol * self.stride) * width, (last + 1 - first) * width

    def _pick(self, stretch: Array) -> Array:
        return stretch if len(stretch) == len(self.positions) else stretch[self.positions - self.positions[0]]


@dataclass
class Sites:
    """A link's sites in the order of the signal. A frame is cut into equal `parts`, and a trial asks about one."""

    sites: list[Site]
    parts: int
    doubts: list[str]


def find_sites(window: Window) -> Sites:
    link = window.link
    words = [node.firings for node in link.plan.nodes.values() if node.on_bits and not node.draws]  # none is cut
    parts = math.gcd(link.symbols, *words, *(slicer.decisions for slicer in window.slicers))
    if link.only_frame is not None or link.by_hand:  # the one symbol is known, or the weight is a whole frame's
        parts = 1
    sites = [site for slicer in window.slicers for site in _sites(window, slicer, parts)]
    if parts > 1 and not all(_is_alike_throughout(window, site, parts) for site in sites):
        sites, parts = [site for slicer in window.slicers for site in _sites(window, slicer, 1)], 1
    sites = [_by_symbol(site) for site in sites if len(site.positions)]
    doubts = [
        f"The decisions of {site.slicer.node} repeat no earlier wire's bits, so its errors cannot be told from "
        "later ones. Put the bits that it should give on a wire before it."
        for site in sites[:-1]
        if site.reference is None
    ]
    for slicer in window.slicers:
        if sum(site.name == slicer.node.name for site in sites) > MOST_VOTES:
            doubts.append(
                f"A frame holds more than {MOST_VOTES} separate words or votes behind {slicer.node}, and the later "
                "ones were not searched. Shorten the interleaver."
            )
    sites = [site for site in sites if site.reference or site is sites[-1]]
    by_slicer = (list(own) for _, own in groupby(sites, key=lambda site: site.name))
    return Sites([site for own in by_slicer for site in _by_first_error(window, own, doubts)], parts, doubts)


def _by_first_error(window: Window, votes: list[Site], doubts: list[str]) -> list[Site]:
    """Where one wrong decision breeds those that a vote needs, each place at which a burst can begin is a site."""
    site = votes[0]
    if all(vote.needed <= 1 for vote in votes) or not (reach := propagation(window, site.slicer)):
        return votes
    earliest = -(-site.reference.lag // site.slicer.width) if site.reference else 0
    starts = np.unique(np.concatenate([vote.positions for vote in votes])[:, None] - np.arange(reach + 1))
    beyond_window = starts[0] + reach // 2 < earliest
    if len(starts := starts[starts >= earliest]) > _MOST_STARTS or beyond_window or not site.reference:
        doubts.append(
            f"Wrong decisions of {site.slicer.node} cause more, in bursts that can begin in too many places to be "
            "searched. Count errors with method plain."
        )
        return votes
    return [
        Site(site.slicer, np.array([start]), site.stride, 0, site.reference, None, tuple(votes)) for start in starts
    ]


def _sites(window: Window, slicer: Slicer, parts: int) -> list[Site]:
    """One, unless its decisions go into separate votes, as into the words of an interleaver."""
    link, stride = window.link, slicer.decisions // parts
    counter = link.counter
    if counter.sources["received"] == slicer.output and not counter.late["received"] % slicer.width:
        bits = link.counted_bits // parts
        first = (window.frames - 1) * counter.firings + link.counted.start * link.symbol_bits - counter.late["received"]
        reference = Reference(counter.sources["sent"], counter.late["sent"] - counter.late["received"])
        return [Site(slicer, np.arange(first, first + bits, slicer.width) // slicer.width, stride, 1, reference)]
    causes = Injection(window, slicer, parts, 0).causes()
    votes: list[Array | None] = [None] * len(causes)
    if slicer.width > 1 and any(needed != 1 for _, needed in causes):
        by_bit = Injection(window, bitwise := replace(slicer, bitwise=True), parts, 0)
        of_bits = by_bit.causes()
        if all(needed for _, needed in of_bits):
            votes = [by_bit.votes_by_symbol(vote, slicer.width) for vote in of_bits]
            slicer, stride, causes = bitwise, stride * slicer.width, of_bits
    earliest = min((positions for positions, _ in causes if len(positions)), key=np.min, default=None)
    shared = None if earliest is None else _reference(window, slicer, earliest)
    return [Site(slicer, at, stride, needed, shared, table) for (at, needed), table in zip(causes, votes, strict=True)]


def _by_symbol(site: Site) -> Site:
    """Bits are flipped one by one, but it is symbols whose scores are linear in the noise."""
    slicer = replace(site.slicer, bitwise=False)
    bits = slicer.width // site.slicer.width
    return replace(site, slicer=slicer, positions=np.unique(site.positions // bits), stride=site.stride // bits)


def _is_alike_throughout(window: Window, site: Site, parts: int) -> bool:
    """Whether other symbols of the frame depend on the decisions in the same places. An interleaver's do not."""
    if window.link.counter.sources["received"] == site.slicer.output:
        return True
    if Injection(window, site.slicer, parts, 0).looks_ahead((site.positions, site.needed)):
        return False
    if not len(site.positions):
        return True
    if site.positions[-1] + (parts - 1) * site.stride >= window.frames * site.slicer.decisions:
        return False
    for symbol in {1, parts // 2, parts - 1} if site.needed else ():
        flips = [site.positions[: site.needed] + symbol * site.stride] * LANES
        if not Injection(window, site.slicer, parts, symbol).run(flips, np.arange(LANES))[0].any():
            return False
    return True


def _reference(window: Window, slicer: Slicer, positions: Array) -> Reference | None:
    """The nearest earlier wire whose bits the slicer repeats, at the lag that fits best."""
    plan, frames = window.link.plan, window.frames + window.link.frames(_COMPARED_BITS)
    scheduler = window.pilot.run(frames)
    decided = slicer.bits(scheduler)
    latest = int(positions[0]) * slicer.width  # a longer lag would reach out of the window
    compared = decided[-_COMPARED_BITS:]
    feeders = upstream(plan.nodes, [slicer.node.name])
    order = [node for node in plan.nodes.values() if node.name in feeders and not node.looped]
    for wanted in ("bit", "real"):
        for node in reversed(order):
            for port, wire in node.outputs.items():
                end, (repeat, rest) = End(node.name, port), divmod(slicer.decisions * slicer.width, wire.rate)
                if wire.kind != wanted or rest or end == slicer.output or port not in scheduler.runs[node.name].wanted:
                    continue
                values = np.unique(scheduler.output(end).round(9))
                if wanted == "real" and len(values) != 2:
                    continue
                plain = Reference(end, 0, repeat, float(values.mean()) if wanted == "real" else None)
                bits, declared = plain.bits(scheduler, 0, len(decided)), plan.wire(slicer.output).delay
                lags = sorted(range(latest + 1), key=lambda lag: abs(lag - declared + wire.delay * repeat))
                for lag in lags[:256]:
                    agreement = np.mean(bits[len(bits) - lag - len(compared) : len(bits) - lag] == compared)
                    if max(agreement, 1 - agreement) > 1 - (1 - _AGREEMENT) / repeat / 2:
                        return replace(plain, lag=lag, inverted=bool(agreement < 0.5))
    return None
