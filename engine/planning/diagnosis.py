"""All that is wrong with a draft, and a plan of the part that is right."""

from collections.abc import Iterator
from contextlib import suppress

import networkx as nx

from tailwave.engine.common.errors import TailwaveError, as_fault
from tailwave.engine.diagram.draft import Draft
from tailwave.engine.diagram.graph import BOUNDARY, End, Graph
from tailwave.engine.planning.netlist import Node, feeder, origin
from tailwave.engine.planning.plan import Plan, plan_of

#: Each fault that planning finds costs one more plan.
_MOST_PLANS = 8


class Diagnosis:
    """A block at fault is set aside with all that it feeds, so one mistake gives one message.

    faults: those that are only `open` inputs come last.
    """

    def __init__(self, draft: Draft) -> None:
        self._draft = draft
        self.faults = list(draft.faults)
        self.open: list[TailwaveError] = []
        self.plan = self._plan(self._wired())
        self.faults += self.open

    def signals(self) -> Iterator[tuple[str, End]]:
        """Each planned signal under every name that it has, in and out of subsystems, with its origin."""
        for end in _ends(self._draft.graph, ""):
            with suppress(TailwaveError):
                if (found := origin(self._draft.graph, end)).block in self.plan.nodes:
                    yield str(end), found

    def _wired(self) -> dict[str, Node]:
        nodes, unfed, seen = {}, [], set(self._draft.cut)
        for path, block in self._draft.graph.leaves():
            nodes[path] = node = Node(path, block, self._draft.ports[path], {})
            for port in node.ports.inputs:
                try:
                    node.sources[port] = feeder(self._draft.graph, path, port)
                except TailwaveError as fault:
                    unfed.append(path)
                    if (place := (fault.block or "", fault.port or "")) not in seen:
                        seen.add(place)
                        (self.open if fault.port else self.faults).append(fault)
        return _without(nodes, unfed)

    def _plan(self, nodes: dict[str, Node]) -> Plan:
        for _ in range(_MOST_PLANS):
            try:
                return plan_of(nodes)
            except Exception as error:  # a user's block may raise anything
                self.faults.append(fault := as_fault(error))
                if fault.block not in nodes:
                    break
                nodes = _without(nodes, [fault.block])
        return Plan([])


def _without(nodes: dict[str, Node], names: list[str]) -> dict[str, Node]:
    """Unplanned copies of the nodes that those do not reach."""
    net = nx.DiGraph((source.block, name) for name, node in nodes.items() for source in node.sources.values())
    net.add_nodes_from(nodes)
    lost = {name for layer in nx.bfs_layers(net, list(set(names))) for name in layer}
    return {name: Node(name, node.block, node.ports, node.sources) for name, node in nodes.items() if name not in lost}


def _ends(graph: Graph, scope: str) -> Iterator[End]:
    for name in (BOUNDARY, *graph.blocks):
        yield from (End(scope + name, port) for port in graph.output_names(name))
        if isinstance(inner := graph.blocks.get(name), Graph):
            yield from _ends(inner, f"{scope}{name}.")
