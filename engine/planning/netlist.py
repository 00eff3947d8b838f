"""A graph as the engine works on it: subsystems opened, and every block a node in firing order."""

from collections.abc import Iterator, Set
from contextlib import contextmanager
from dataclasses import dataclass, field

import networkx as nx
import numpy as np

from tailwave.engine.common.errors import TailwaveError, lay_on, suggest
from tailwave.engine.common.kernel import Array
from tailwave.engine.contract.block import Block, Run, State
from tailwave.engine.contract.signals import Draw, Ports, Timing, Wire
from tailwave.engine.diagram.graph import BOUNDARY, End, Graph, Signal


@dataclass(eq=False)
class Node:
    """A block in its place. Planning fills in the fields that have defaults.

    firings: a frame.
    inputs:  as the block sees them, after `late`.
    late:    per input, all the delay that the engine puts before it.
    memory:  earlier firings that count, or None if the block has state and does not say.
    warnings: those that the block gave in `start`.
    """

    name: str
    block: Block
    ports: Ports
    sources: dict[str, End]
    looped: bool = False
    firings: int = 1
    inputs: dict[str, Wire] = field(default_factory=dict)
    outputs: dict[str, Wire] = field(default_factory=dict)
    late: dict[str, int] = field(default_factory=dict)
    timing: Timing = field(default_factory=Timing)
    draws: dict[str, Draw] = field(default_factory=dict)
    memory: int | None = 0
    stateful: bool = False
    state_size: int = 0
    warnings: set[str] = field(default_factory=set)

    def history(self, port: str) -> int:
        return self.timing.history.get(port, 0)

    @property
    def stationary(self) -> bool:
        """Whether it is a process that starts in its steady state."""
        return self.timing.periodic or any(draw.once for draw in self.draws.values())

    @property
    def on_bits(self) -> bool:
        """Whether it turns bits into bits."""
        return bool(self.inputs) and all(wire.kind == "bit" for wire in (*self.inputs.values(), *self.outputs.values()))

    def blank_state(self, epoch: Array) -> State:
        """Its state at reset if all that it draws is zero, in a lane for each epoch."""
        once = {
            name: np.zeros((draw.count, len(epoch)), np.uint8 if draw.kind == "bit" else float)
            for name, draw in self.draws.items()
            if draw.once
        }
        run = Run(len(epoch), self.inputs, self.outputs, epoch, warnings=self.warnings)
        with self.blamed():
            state = self.block.start(run, **once)
            if not isinstance(state, dict) or any(np.shape(value)[-1:] != epoch.shape for value in state.values()):
                raise ValueError("start must return a dict of arrays whose last axis has run.lanes entries")
        return state

    @contextmanager
    def blamed(self) -> Iterator[None]:
        """Turn the block's refusal into an error that names it."""
        try:
            yield
        except ValueError as error:
            raise TailwaveError(f"{self}: {str(error).rstrip('.')}.").at(self.name) from error
        except Exception as error:
            lay_on(error, self.name)
            raise

    def __str__(self) -> str:
        return f"block {self.name!r} ({type(self.block).__name__})"


def flatten(graph: Graph) -> dict[str, Node]:
    """Every block by its dotted path, wired straight to other blocks."""
    if not graph.blocks:
        raise TailwaveError(f"graph {graph.name!r} has no blocks. Add a source with graph.add(...).")
    nodes = {}
    for path, block in graph.leaves():
        ports = block.ports()
        nodes[path] = Node(path, block, ports, {port: feeder(graph, path, port) for port in ports.inputs})
    return nodes


def locate(graph: Graph, signal: Signal | str) -> End:
    """The output meant by a signal, or by a name like `laser`, `apd.weight` or `branch.fading.gain`."""
    names = str(signal).split(".")
    scope, path = graph, ""
    while len(names) > 1 and isinstance(inner := scope[names[0]], Graph) and names[1] in inner.blocks:
        if len(names) == 2 and names[1] in inner.outputs:
            break
        scope, path = inner, f"{path}{names.pop(0)}."
    if names[0] not in scope.blocks:
        raise TailwaveError(f"there is no block {path + names[0]!r}. {suggest(names[0], scope.blocks)}")
    found = scope.signal(".".join(names))
    return origin(graph, End(path + found.block, found.port))


def stages(nodes: dict[str, Node]) -> list[list[Node]]:
    """The nodes in firing order, each feedback loop together as one stage."""
    net = nx.DiGraph()
    prompt = nx.DiGraph()  # without the late inputs
    for part in (net, prompt):
        part.add_nodes_from(nodes)
    for node in nodes.values():
        for port, source in node.sources.items():
            net.add_edge(source.block, node.name)
            if not node.ports.inputs[port].late:
                prompt.add_edge(source.block, node.name)
    if not nx.is_directed_acyclic_graph(prompt):
        names = [name for name, _ in nx.find_cycle(prompt)]
        loop = " → ".join([*names, names[0]])
        raise TailwaveError(f"the loop {loop} has no delay. Put a Delay block in it.").at(names[0])
    added = {name: index for index, name in enumerate(nodes)}
    rank = {name: index for index, name in enumerate(nx.lexicographical_topological_sort(prompt, added.get))}
    condensed = nx.condensation(net)
    members = {part: sorted(names, key=rank.__getitem__) for part, names in condensed.nodes(data="members")}
    order = nx.lexicographical_topological_sort(condensed, lambda part: rank[members[part][0]])
    ordered = [[nodes[name] for name in members[part]] for part in order]
    for stage in ordered:
        for node in stage:
            node.looped = len(stage) > 1 or net.has_edge(node.name, node.name)
    return ordered


def upstream(nodes: dict[str, Node], names: list[str], barriers: Set[str] = frozenset()) -> set[str]:
    """Those nodes and all that feed them, other than through the `barriers`."""
    found, pending = set(names), list(names)
    while pending:
        fresh = {source.block for source in nodes[pending.pop()].sources.values()} - found - barriers
        found |= fresh
        pending += fresh
    return found


def feeder(graph: Graph, path: str, port: str) -> End:
    """The block's output that drives an input."""
    return origin(graph, _source(graph, path, port))


def _source(graph: Graph, path: str, port: str) -> End:
    """What is wired to an input, in its own subsystem."""
    parent, dot, name = path.rpartition(".")
    scope = graph[parent] if parent else graph
    assert isinstance(scope, Graph)
    source = scope.sources(name).get(port)
    if source is None:
        raise TailwaveError(f"input {port!r} of block {path!r} is open. Wire a signal to it.").at(path, port)
    return End(parent + dot + source.block, source.port)


def origin(graph: Graph, end: End) -> End:
    """Follow a wire in and out of subsystems, back to the block that drives it."""
    seen = set()
    while end not in seen:
        seen.add(end)
        parent, _, name = end.block.rpartition(".")
        if name == BOUNDARY and not parent:
            problem = f"input {end.port!r} of the graph is open. Use it as a block in another graph."
            raise TailwaveError(problem).at(str(end))
        if name == BOUNDARY:
            end = _source(graph, parent, end.port)
        elif isinstance(part := graph[end.block], Graph):
            inner = part.outputs[end.port]
            end = End(f"{end.block}.{inner.block}", inner.port)
        else:
            return end
    problem = f"the wire through {end} feeds itself, with no block on it. Put a Delay block in it."
    raise TailwaveError(problem).at(end.block.removesuffix(f".{BOUNDARY}"))
