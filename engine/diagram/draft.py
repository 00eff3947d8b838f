"""A diagram that may be unfinished or wrong. What can be built of it is built, and nothing of it is lost."""

from collections.abc import Container, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from tailwave.engine.common import limits
from tailwave.engine.common.errors import TailwaveError, as_fault
from tailwave.engine.contract.block import Block, find_block
from tailwave.engine.contract.signals import Ports
from tailwave.engine.diagram.graph import BOUNDARY, Graph
from tailwave.engine.diagram.graphfile import Content, content_of, relative_to

#: Stands in for a block's name where a position or a fault is that of one of the graph's own outputs.
EXIT = "out"


class Draft:
    """The content of a graph file in `folder`. With `only`, the blocks of other paths are left out.

    graph:  the blocks that could be built, and the wires between them.
    faults: why the others could not.
    ports:  by path, those of every block of a known type, built or not.
    cut:    the inputs, as (path, port), that have a wire which is not in the graph.
    """

    def __init__(self, content: Content, folder: Path, only: Container[str] | None = None) -> None:
        self._content, self._only = content, only
        self.faults: list[TailwaveError] = []
        self.ports: dict[str, Ports] = {}
        self.cut: set[tuple[str, str]] = set()
        self._missing: set[str] = set()  # blocks and subsystems' outputs, which are not blamed twice
        limits.require(_size(content, 1), limits.BLOCKS, "blocks in the graph", "Simulate it in parts.")
        with relative_to(folder):
            self.graph = self._build(content, "")

    def content(self, folder: Path) -> Content:
        """For a file in `folder`: what was built as `save` writes it, and the rest as it was given."""
        return _merge(self._content, content_of(self.graph, folder))

    def _build(self, diagram: Content, scope: str) -> Graph:
        graph = Graph(diagram.get("name", "link"), diagram.get("notes", ""))
        graph.layout = {name: (x, y) for name, (x, y) in diagram.get("layout", {}).items()}
        for name in diagram.get("inputs", ()):
            with self._noting(f"{scope}{BOUNDARY}.{name}"):
                graph.input(name)
        for name, entry in diagram["blocks"].items():
            self._add(graph, name, entry, scope + name)
        for name, entry in diagram["blocks"].items():
            for port, source in entry.get("inputs", {}).items():
                self.cut.add((scope + name, port))
                if name in graph.blocks and not self._is_missing(scope, source):
                    with self._noting(scope + name, port):
                        graph.connect(source, f"{name}.{port}")
                        self.cut.remove((scope + name, port))
        for name, source in diagram.get("outputs", {}).items():
            with self._noting(f"{scope}{EXIT}.{name}"):
                if not source:
                    raise TailwaveError(f"output {name!r} of {graph.name!r} is open. Wire a signal to it.")
                if not self._is_missing(scope, source):
                    graph.output(source, name)
            if name not in graph.outputs:
                self._missing.add(scope + name + ".")
        return graph

    def _add(self, graph: Graph, name: str, entry: Content, path: str) -> None:
        with self._noting(path):
            if ("type" in entry) == ("graph" in entry) or ("graph" in entry and "parameters" in entry):
                raise TailwaveError('give either "type" with its "parameters", or "graph".')
            if "graph" in entry:
                graph.add(self._build(entry["graph"], f"{path}."), name)
            elif self._only is None or path in self._only:
                graph.add(self._block(find_block(entry["type"]), entry.get("parameters", {}), path), name)
        if name not in graph.blocks:
            self._missing.add(path)

    def _block(self, kind: type[Block], parameters: dict[str, Any], path: str) -> Block:
        try:
            block = kind(**parameters)
        except Exception:
            self.ports[path] = likely_ports(kind, parameters)
            raise
        self.ports[path] = block.ports()
        return block

    def _is_missing(self, scope: str, source: str) -> bool:
        return scope + source.partition(".")[0] in self._missing or f"{scope}{source}." in self._missing

    @contextmanager
    def _noting(self, path: str, port: str | None = None) -> Iterator[None]:
        try:
            yield
        except Exception as error:  # a user's block may raise anything
            self.faults.append(as_fault(error).at(path, port))


def likely_ports(kind: type[Block], parameters: dict[str, Any]) -> Ports:
    """Those of a block that cannot be built: without one wrong parameter, or else at the defaults."""
    for wrong in parameters.keys() & kind.model_fields.keys():
        with suppress(Exception):
            return kind(**{name: value for name, value in parameters.items() if name != wrong}).ports()
    with suppress(Exception):
        return kind.model_construct().ports()
    return Ports()


def _size(diagram: Content, depth: int) -> int:
    limits.require(depth, limits.NESTING, "depth of subsystems", "Flatten some of them.")
    return sum(1 + (_size(one["graph"], depth + 1) if "graph" in one else 0) for one in diagram["blocks"].values())


def _merge(given: Content, built: Content) -> Content:
    blocks = {}
    for name, entry in given["blocks"].items():
        made = built["blocks"].get(name, entry)
        merged = {key: made[key] for key in ("type", "parameters", "graph") if key in made}
        if "graph" in entry:
            merged["graph"] = _merge(entry["graph"], made["graph"])
        inputs = made.get("inputs", {}) | entry.get("inputs", {})  # in the order of the block's ports
        blocks[name] = merged | ({"inputs": inputs} if inputs else {})
    whole = {"name": "link"} | given | {"blocks": blocks}
    keys = ("name", "notes", "inputs", "blocks", "outputs", "layout")
    return {key: whole[key] for key in keys if whole.get(key) or key in ("name", "blocks")}
