"""Block diagrams, and the language that draws them in Python."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import networkx as nx

from tailwave.engine.common import limits
from tailwave.engine.common.errors import TailwaveError, brief, suggest
from tailwave.engine.contract.block import Block, attach
from tailwave.engine.contract.parameters import FileParameter

#: Stands in for a block's name where a wire comes from one of the graph's own inputs.
BOUNDARY = "in"


class End(NamedTuple):
    """One port of one block."""

    block: str
    port: str

    def __str__(self) -> str:
        return f"{self.block}.{self.port}"


@dataclass(frozen=True)
class Signal:
    """A block's output, as `Graph.add`, `>>` and calling a block return it.

    `signal >> block` adds and wires a block; `signal >> other` wires it to the first open input of a block
    that is already there, which is how loops close. `signal["weight"]` is another output of its block.
    """

    graph: "Graph"
    block: str
    port: str

    def __rshift__(self, target: "Block | Graph | Signal") -> "Signal":
        if not isinstance(target, Block | Graph | Signal):
            raise TailwaveError(f"{self} >> {brief(target)}: the right side must be a block, like Gain().")
        return target(self)

    def __call__(self, *first: "Signal", **inputs: "Signal") -> "Signal":
        """Wire signals to open inputs of this signal's block: in order, or by name."""
        wired = self.graph.sources(self.block)
        free = [port for port in self.graph.input_names(self.block) if port not in (*wired, *inputs)]
        if len(first) > len(free):
            raise TailwaveError(f"block {self.block!r} has no open input for {first[len(free)]}.")
        for port, source in (dict(zip(free, first, strict=False)) | inputs).items():
            self.graph.connect(source, f"{self.block}.{port}")
        return self

    def _attach(self, block: "Block | Graph", first: Sequence["Signal"], inputs: Mapping[str, "Signal"]) -> "Signal":
        """Add a block to this signal's graph and wire it. If the wiring is refused, nothing is added."""
        graph = self.graph
        size, depth, loaded = graph._size, graph._depth, graph._loaded
        added = graph.add(block)
        try:
            return added(*first, **inputs)
        except TailwaveError:
            del graph.blocks[added.block]
            graph._net.remove_node(added.block)
            graph._size, graph._depth, graph._loaded = size, depth, loaded
            raise

    def __getitem__(self, port: str) -> "Signal":
        return self.graph.signal(f"{self.block}.{port}")

    def __iter__(self) -> Iterator["Signal"]:
        """Its block's outputs, for `faded, gain = symbols >> RayleighFading()`."""
        return (self[port] for port in self.graph.output_names(self.block))

    def __str__(self) -> str:
        return f"{self.block}.{self.port}"


class Graph:
    """A block diagram. One with inputs or outputs of its own is a block in another graph."""

    #: Draws a graph for notebooks. The plots set it, as the engine cannot know them.
    painter: ClassVar[Callable[["Graph"], str] | None] = None

    def __init__(self, name: str = "link", notes: str = "") -> None:
        self.name = name
        self.notes = notes
        self.blocks: dict[str, Block | Graph] = {}
        self.inputs: list[str] = []
        self.outputs: dict[str, End] = {}
        #: Where the editor shows each block, and the ports `in.x` and `out.y`. It changes no result.
        self.layout: dict[str, tuple[int, int]] = {}
        self._net = nx.MultiDiGraph()  # an edge's key is the input that it feeds
        self._net.add_node(BOUNDARY)
        self._size, self._depth = 0, 1
        self._loaded: dict[int, int] = {}  # the lengths of data files' arrays, by their identity

    def add(self, block: "Block | Graph", name: str | None = None) -> Signal:
        """Add a block, or a copy of a graph as a subsystem, and return its first output."""
        if not isinstance(block, Block | Graph):
            raise TailwaveError(f"cannot add {brief(block)}: it must be a block, like Gain(), or a Graph.")
        size, depth = (block._size + 1, block._depth + 1) if isinstance(block, Graph) else (1, 1)
        limits.require(self._size + size, limits.BLOCKS, "blocks in the graph", "Simulate it in parts.")
        limits.require(depth, limits.NESTING, "depth of subsystems", "Flatten some of them.")
        loaded = self._loaded | _loaded_by(block)
        limits.require(sum(loaded.values()), limits.LOADED_SAMPLES, "samples from data files", "Shorten the files.")
        if name is None and isinstance(block, Block):
            name = block.name
        if name is None:
            name = self._unused(block.default_name() if isinstance(block, Block) else block.name)
        _check_name(name, "block", [*self.blocks, BOUNDARY])
        self.blocks[name] = block.copy() if isinstance(block, Graph) else block.model_copy(update={"name": name})
        self._net.add_node(name)
        self._size, self._depth, self._loaded = self._size + size, max(self._depth, depth), loaded
        return Signal(self, name, next(iter(self.output_names(name)), ""))

    def connect(self, source: Signal | str, target: str) -> None:
        """Wire an output to an input, which is named `block.port`."""
        origin = self.signal(source)
        block, _, port = target.partition(".")
        ports = self.input_names(block)
        if port not in ports:
            raise TailwaveError(f"block {block!r} has no input {brief(port)}. {suggest(port, ports)}")
        if taken := self.sources(block).get(port):
            raise TailwaveError(f"{target} is already fed by {taken}. To sum signals, use an Add block.")
        self._net.add_edge(origin.block, block, key=port, output=origin.port)

    def input(self, name: str = "x") -> Signal:
        """Open an input, for use as a subsystem."""
        _check_name(name, "input", self.inputs)
        self.inputs.append(name)
        return Signal(self, BOUNDARY, name)

    def output(self, source: Signal | str, name: str = "y") -> None:
        """Open an output, for use as a subsystem."""
        _check_name(name, "output", list(self.outputs))
        origin = self.signal(source)
        self.outputs[name] = End(origin.block, origin.port)

    def signal(self, source: Signal | str) -> Signal:
        """The output named `block.port`, or a block's first."""
        if isinstance(source, Signal) and source.graph is not self:
            raise TailwaveError(f"{source} belongs to another graph. Add that graph as a subsystem instead.")
        if not isinstance(source, Signal | str):
            raise TailwaveError(f"{brief(source)} is not a signal. Add a source with graph.add(...) first.")
        block, _, port = str(source).partition(".")
        ports = self.output_names(block)
        port = port or next(iter(ports), "")
        if port not in ports:
            raise TailwaveError(f"block {block!r} has no output {brief(port)}. {suggest(port, ports)}")
        return Signal(self, block, port)

    def input_names(self, block: str) -> list[str]:
        part = self[block]
        return list(part.inputs if isinstance(part, Graph) else part.ports().inputs)

    def output_names(self, block: str) -> list[str]:
        if block == BOUNDARY:
            return self.inputs
        part = self[block]
        return list(part.outputs if isinstance(part, Graph) else part.ports().outputs)

    def sources(self, block: str) -> dict[str, End]:
        """What feeds each wired input of a block."""
        edges = self._net.in_edges(block, keys=True, data="output")
        return {port: End(source, output) for source, _, port, output in edges}

    def copy(self) -> "Graph":
        return self.with_settings({})

    def with_settings(self, settings: Mapping[str, Any]) -> "Graph":
        """A copy with other parameters, each named `block.field` or `subsystem.block.field`."""
        changes: dict[str, dict[str, Any]] = {}
        for path, value in settings.items():
            block, _, rest = path.partition(".")
            if not rest:
                remedy = suggest(path, self._setting_names(path))
                raise TailwaveError(f"a setting is named block.field, not {brief(path)}. {remedy}")
            self[block]
            changes.setdefault(block, {})[rest] = value
        copy = Graph(self.name, self.notes)
        copy.inputs, copy.layout = list(self.inputs), dict(self.layout)
        for name, part in self.blocks.items():
            if name in changes:
                new = changes[name]
                part = part.with_settings(new) if isinstance(part, Graph) else part.replace(**new)
            copy.add(part, name)
        for name in self.blocks:
            for port, source in self.sources(name).items():
                copy.connect(str(source), f"{name}.{port}")
        for name, source in self.outputs.items():
            copy.output(str(source), name)
        return copy

    def to_networkx(self) -> nx.MultiDiGraph:
        """A copy for networkx: a node for each block, which holds it as `block`, and an edge for each wire.

        An edge's `output` and `input` name its ports, and its key is the input. A subsystem is one node, whose
        `block` is a Graph. The graph's own inputs leave the node "in".
        """
        outputs = {name: str(source) for name, source in self.outputs.items()}
        net = nx.MultiDiGraph(name=self.name, notes=self.notes, inputs=list(self.inputs), outputs=outputs)
        net.add_nodes_from([BOUNDARY] if self.inputs else [])
        net.add_nodes_from((name, {"block": part}) for name, part in self.copy().blocks.items())
        for source, target, port, output in self._net.edges(keys=True, data="output"):
            net.add_edge(source, target, key=port, output=output, input=port)
        return net

    @classmethod
    def from_networkx(cls, net: nx.DiGraph) -> "Graph":
        """The inverse of `to_networkx`. An edge that names no ports joins the first output to the first open input."""
        if not isinstance(net, nx.DiGraph):
            raise TailwaveError(
                f"cannot wire blocks from a {type(net).__name__}. Give a networkx DiGraph or MultiDiGraph."
            )
        graph = cls(str(net.graph.get("name") or "link"), str(net.graph.get("notes", "")))
        for name in net.graph.get("inputs", ()):
            graph.input(name)
        for node, block in net.nodes(data="block"):
            if isinstance(block, Block | Graph):
                graph.add(block, str(node))
            elif node != BOUNDARY:
                raise TailwaveError(f"node {brief(node)} has block={brief(block)}. Give it one, like block=Gain().")
        # Named inputs go first, so that the others take what is left.
        for source, target, ports in sorted(net.in_edges(data=True), key=lambda edge: "input" not in edge[2]):
            signal = graph.signal(f"{source}.{ports.get('output', '')}")
            if "input" in ports:
                graph.connect(signal, f"{target}.{ports['input']}")
            else:
                Signal(graph, str(target), "")(signal)
        for name, source in net.graph.get("outputs", {}).items():
            graph.output(source, name)
        return graph

    def leaves(self) -> Iterator[tuple[str, Block]]:
        """Every block, those inside subsystems too, by its dotted path."""
        for name, part in self.blocks.items():
            if isinstance(part, Graph):
                yield from ((f"{name}.{path}", block) for path, block in part.leaves())
            else:
                yield name, part

    def __getitem__(self, name: str) -> "Block | Graph":
        """The block or subsystem of that name or dotted path."""
        first, _, rest = name.partition(".")
        if first not in self.blocks:
            raise TailwaveError(f"there is no block {brief(first)}. {suggest(first, self.blocks)}")
        part = self.blocks[first]
        if rest and not isinstance(part, Graph):
            raise TailwaveError(f"block {first!r} is not a subsystem, so it holds no {brief(rest)}.")
        return part[rest] if rest and isinstance(part, Graph) else part

    def __call__(self, *first: Signal, **inputs: Signal) -> Signal:
        """Add a copy of this graph to the graph that the signals belong to, and wire them to it."""
        return attach(self, first, inputs)

    def __repr__(self) -> str:
        return f"<Graph {self.name!r}: {brief(', '.join(self.blocks), 200)}>"

    def _repr_svg_(self) -> str | None:
        return Graph.painter(self) if Graph.painter else None

    def _unused(self, stem: str) -> str:
        stem = stem.replace(".", "_")
        names = (stem if count == 1 else f"{stem}_{count}" for count in range(1, len(self.blocks) + 3))
        return next(name for name in names if name not in self.blocks and name != BOUNDARY)

    def _setting_names(self, field: str) -> list[str]:
        names = [f"{path}.{name}" for path, block in self.leaves() for name in block.parameters()]
        return [name for name in names if name.endswith(f".{field}")] or names


def _loaded_by(part: Block | Graph) -> dict[int, int]:
    if isinstance(part, Graph):
        return part._loaded
    arrays = [value.samples() for value in vars(part).values() if isinstance(value, FileParameter)]
    return {id(array): len(array) for array in arrays}


def _check_name(name: str, what: str, taken: Sequence[str]) -> None:
    if not isinstance(name, str) or not 0 < len(name) <= limits.NAME_LENGTH or "." in name or not name.isprintable():
        rule = f"1 to {limits.NAME_LENGTH} printable characters and no dot"
        raise TailwaveError(f"{brief(name)} cannot name a {what}. Use {rule}.")
    if name in taken:
        raise TailwaveError(f"the {what} name {name!r} is taken. Choose another.")
