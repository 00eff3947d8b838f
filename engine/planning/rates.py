"""The balance equations of synchronous dataflow (Lee and Messerschmitt, Proc. IEEE 75(9), 1987)."""

import math
from collections.abc import Iterator
from fractions import Fraction

import networkx as nx

from tailwave.engine.common import limits
from tailwave.engine.common.errors import TailwaveError
from tailwave.engine.planning.netlist import Node


def solve_firings(nodes: dict[str, Node]) -> None:
    """Give each node the fewest firings a frame that leave every wire as full as it was."""
    net = nx.Graph()
    net.add_nodes_from(nodes)
    ratios: dict[tuple[str, str], Fraction] = {}
    wires = []
    for node in nodes.values():
        for port, source in node.sources.items():
            made, taken = nodes[source.block].ports.outputs[source.port].rate, node.ports.inputs[port].rate
            if made and taken:
                wires.append((source, node, port, made, taken))
                net.add_edge(source.block, node.name)
                ratios.setdefault((source.block, node.name), Fraction(made, taken))
                ratios.setdefault((node.name, source.block), Fraction(taken, made))
    unsolved = dict(nodes)
    while unsolved:
        share = {next(iter(unsolved)): Fraction(1)}
        for known, new in nx.bfs_edges(net, next(iter(share))):
            share[new] = share[known] * ratios[known, new]
            _require(max(share[new], 1 / share[new]), nodes[new])
        scale = math.lcm(*(part.denominator for part in share.values()))
        for name, part in share.items():
            node = unsolved.pop(name)
            node.firings = int(part * scale)
            rates = [port.rate or 1 for port in (*node.ports.inputs.values(), *node.ports.outputs.values())]
            _require(node.firings * max(rates, default=1), node)
    for source, node, port, made, taken in wires:
        if (supply := nodes[source.block].firings * made) != (demand := node.firings * taken):
            ratio = Fraction(supply, demand)
            raise TailwaveError(
                f"rate mismatch: {source} gives {ratio.numerator} sample{'s' * (ratio.numerator > 1)} for every "
                f"{ratio.denominator} that {node} takes at {port!r}. Check the samples and bits a symbol on each path."
            ).at(node.name, port)


def firing_order(stage: list[Node], frames: int) -> Iterator[tuple[Node, range]]:
    """Fire each node of a stage as far as its inputs allow, round and round, to the end of the chunk."""
    nodes = {node.name: node for node in stage}
    done = dict.fromkeys(nodes, 0)
    while waiting := [node for node in stage if done[node.name] < node.firings * frames]:
        before = dict(done)
        for node in waiting:
            possible = node.firings * frames
            for port, source in node.sources.items():
                if source.block in nodes:
                    rate = node.inputs[port].rate
                    made = done[source.block] * rate // nodes[source.block].firings
                    possible = min(possible, (made + node.late[port]) * node.firings // rate)
            if possible > done[node.name]:
                yield node, range(done[node.name], possible)
                done[node.name] = possible
        if done == before:
            names = ", ".join(nodes)
            problem = f"the loop of {names} has too short a delay for its rates. Lengthen its Delay."
            raise TailwaveError(problem).at(stage[0].name)


def check_loop(stage: list[Node]) -> None:
    """Refuse a loop that would wait for itself."""
    if stage[0].looped:
        firings = sum(node.firings for node in stage)
        what = f"firings a frame in the loop of {stage[0]}"
        with stage[0].blamed():
            limits.require(firings, limits.LOOP_FIRINGS, what, "Lower its rate.")
        list(firing_order(stage, 1))


def frame_seconds(nodes: dict[str, Node]) -> float | None:
    """How long a frame lasts, if any source has a rate."""
    clocks = [(node, period * node.firings) for node in nodes.values() if (period := node.block.clock())]
    for node, seconds in clocks[1:]:
        if not math.isclose(seconds, clocks[0][1], rel_tol=1e-6):
            raise TailwaveError(
                f"rate mismatch: {node} runs at {clocks[0][1] / seconds:.6g} times the rate that "
                f"{clocks[0][0]} implies. Give only one of them a rate."
            ).at(node.name)
    return clocks[0][1] if clocks else None


def _require(samples: Fraction | int, node: Node) -> None:
    with node.blamed():
        limits.require(int(samples), limits.FRAME_SAMPLES, f"samples a frame at {node}", "Lower the rate ratios.")
