"""A chain of regenerated hops as one link for each, in which the others are perfect.

Where hops share nothing but the bits, and one wrong bit from any of them is an error, the error rates add. What
that leaves out is the chance that two hops err at once, a share of about the error rate itself. Each hop then has
its own frame, memory and past, and no trial pays for the others.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from tailwave.engine.common.errors import TailwaveError
from tailwave.engine.common.kernel import Array
from tailwave.engine.contract.block import Block, Run
from tailwave.engine.contract.signals import Port, Ports
from tailwave.engine.diagram.graph import End
from tailwave.engine.estimation.problem.link import Link
from tailwave.engine.estimation.problem.pilot import LANES
from tailwave.engine.estimation.problem.places import find_cycles
from tailwave.engine.estimation.problem.window import Window, find_window
from tailwave.engine.planning.netlist import Node, upstream
from tailwave.engine.planning.plan import Plan, plan_of

_COMPARED, _AGREEMENT = 64, 0.99


class _Perfect(Block):
    lag: int

    def ports(self) -> Ports:
        return Ports({"x": Port("bit", late=self.lag)}, {"y": Port("bit")})

    def step(self, run: Run, x: Array) -> Array:
        return x


@dataclass(frozen=True)
class Hop:
    """Some blocks that give at `end` the bits that they take at `start`, so many bits later."""

    start: End
    end: End
    lag: int
    blocks: frozenset[str]


def hop_windows(window: Window) -> list[Window]:
    """A window for each hop's own link; or the one given, if the link does not come apart."""
    link = window.link
    if len(window.slicers) < 2 or link.by_hand or link.only_frame is not None:
        return [window]
    hops: list[Hop] = []
    for hop in closed_hops(window, _AGREEMENT):
        if not any(hop.blocks & other.blocks for other in hops) and _one_is_enough(window, hop.end):
            hops.append(hop)
    if len(hops) < 2 or not _are_independent(window, hops):
        return [window]
    try:
        links = [with_perfect(link, [other for other in hops if other is not hop]) for hop in hops]
    except TailwaveError:  # as when another hop sets the clock
        return [window]
    return [find_window(one) for one in links]


def closed_hops(window: Window, agreement: float) -> Iterator[Hop]:
    """The stretches between two wires of bits that hold a slicer, and give back that share of their bits or more.

    The shortest come first.
    """
    plan, slicers = window.link.plan, {slicer.node.name for slicer in window.slicers}
    scheduler = window.pilot.run(_frames(window), np.arange(min(8, window.pilot.distinct)))
    firsts = [
        End(node.name, next(iter(node.outputs))) for node in plan.nodes.values() if node is not window.link.counter
    ]
    wires = [end for end in firsts if plan.wire(end).kind == "bit" and end.port in scheduler.runs[end.block].wanted]
    for index, end in enumerate(wires):
        for start in reversed(wires[:index]):
            sent, received = plan.wire(start), plan.wire(end)
            hop = Hop(
                start, end, received.delay - sent.delay, frozenset(upstream(plan.nodes, [end.block], {start.block}))
            )
            if sent.rate == received.rate and hop.lag >= 0 and hop.blocks & slicers and _is_closed(plan, hop):
                after = scheduler.output(end)[hop.lag :]
                if len(after) and np.mean(scheduler.output(start)[: len(after)] == after) > agreement:
                    yield hop


def _frames(window: Window) -> int:
    return window.lead + 1 + window.link.frames(_COMPARED) * (window.link.symbols < _COMPARED)


def _is_closed(plan: Plan, hop: Hop) -> bool:
    """Whether no other wire goes in or out."""
    wires = [(source, node.name) for node in plan.nodes.values() for source in node.sources.values()]
    entering = {source for source, target in wires if target in hop.blocks and source.block not in hop.blocks}
    leaving = {source for source, target in wires if target not in hop.blocks and source.block in hop.blocks}
    return entering == {hop.start} and leaving == {hop.end}


def _one_is_enough(window: Window, end: End) -> bool:
    """Whether one wrong bit on a wire makes an error, as it does not before a decoder."""
    rate, half = window.link.plan.wire(end).rate, LANES // 2

    def flip(arguments: dict[str, Any], out: Array, firings: range) -> None:
        if firings.start == 0:
            out[np.arange(half) * min(rate, len(out)) // half, half + np.arange(half)] ^= 1

    errors = window.link.wrong_bits(
        window.pilot.run(_frames(window) + 1, np.arange(LANES) % half, None, {end.block: flip})
    )
    return bool((errors[:, half:] != errors[:, :half]).any(axis=0).mean() > 0.5)


def _are_independent(window: Window, hops: list[Hop]) -> bool:
    """Whether all that can go wrong lies in one hop or another, and no two hops' hazards keep in step."""
    link, home = window.link, {name: index for index, hop in enumerate(hops) for name in hop.blocks}
    senders = link.senders
    hazards = {stream.node for stream in link.streams} | {slicer.node.name for slicer in window.slicers}
    cycles = [
        {home.get(node.name) for node in cycle.nodes if node.name not in senders} for cycle in find_cycles(window)
    ]
    return hazards <= home.keys() | senders and all(len(cycle) < 2 and None not in cycle for cycle in cycles)


def with_perfect(link: Link, hops: list[Hop]) -> Link:
    """The link with a delay in the place of each of some hops. Its output is `y`."""
    renamed = {hop.end: End(hop.end.block, "y") for hop in hops}
    perfect = {hop.end.block: (_Perfect(lag=hop.lag), {"x": hop.start}) for hop in hops}
    nodes = {}
    for name, node in link.plan.nodes.items():
        if name in perfect or not any(name in hop.blocks for hop in hops):
            block, sources = perfect.get(name, (node.block, node.sources))
            ports = block.ports() if name in perfect else node.ports
            nodes[name] = Node(name, block, ports, {port: renamed.get(end, end) for port, end in sources.items()})
    plan = plan_of(nodes)
    for name in nodes.keys() - perfect.keys():
        for ours, theirs in zip(nodes[name].inputs.values(), link.plan.nodes[name].inputs.values(), strict=True):
            if (ours.delay, ours.code_rate) != (theirs.delay, theirs.code_rate) or not np.isclose(
                ours.interval or 0, theirs.interval or 0, atol=0
            ):
                raise TailwaveError(f"{nodes[name]} would not see the same signal without the other hops.")
    return Link(plan, plan.nodes[link.counter.name])
