"""What a diagram says of each wire, as far as the graph allows."""

from contextlib import suppress
from typing import NamedTuple

from tailwave.engine.common.errors import TailwaveError
from tailwave.engine.contract.block import Block
from tailwave.engine.diagram.graph import Graph
from tailwave.engine.planning.netlist import locate
from tailwave.engine.planning.plan import Plan, make_plan
from tailwave.plots.canvas import INK, RED


class Caption(NamedTuple):
    kind: str = ""
    rate: str = ""

    @property
    def colour(self) -> str:
        return RED if self.kind == "weight" else INK


class Captions:
    """A graph that cannot run yet has no rates, but its blocks still tell which wires are weights."""

    def __init__(self, graph: Graph) -> None:
        self._graph = graph
        self._plan: Plan | None = None
        with suppress(TailwaveError):
            self._plan = make_plan(graph)

    def __getitem__(self, signal: str) -> Caption:
        try:
            end = locate(self._graph, signal)
        except TailwaveError:  # it comes from an open input
            return Caption()
        if self._plan is None:
            block = self._graph[end.block]
            assert isinstance(block, Block)
            return Caption(block.ports().outputs[end.port].kind)
        return Caption(self._plan.wire(end).kind, self._plan.rate_label(end))
