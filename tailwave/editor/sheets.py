"""A diagram as the page holds it: lists of nodes and wires, since JavaScript reorders an object's keys.

A subsystem's ports are nodes too, named `in.x` and `out.y`, each with one port whose name is empty.
"""

from collections.abc import Mapping
from typing import Any

from pydantic import BaseModel, ConfigDict

from tailwave.engine.common.errors import TailwaveError
from tailwave.engine.contract.signals import Ports
from tailwave.engine.diagram.draft import EXIT
from tailwave.engine.diagram.graph import BOUNDARY
from tailwave.engine.diagram.graphfile import Content


class Message(BaseModel):
    """The base of all that the page sends."""

    model_config = ConfigDict(extra="forbid")


class Node(Message):
    id: str
    position: tuple[int, int] | None = None
    type: str | None = None
    parameters: dict[str, Any] = {}
    sheet: "Sheet | None" = None


class Wire(Message):
    """Each end is a node and its port."""

    source: tuple[str, str]
    target: tuple[str, str]


class Sheet(Message):
    """`placed` tells that a user chose the positions. The page's own layout is not saved."""

    name: str = "link"
    notes: str = ""
    nodes: list[Node] = []
    wires: list[Wire] = []
    placed: bool = False

    def content(self) -> Content:
        if len({node.id for node in self.nodes}) < len(self.nodes):
            raise TailwaveError(f"two blocks of {self.name!r} have one name. Rename one.")
        feeds: dict[str, dict[str, str]] = {node.id: {} for node in self.nodes}
        for wire in self.wires:
            feeds.get(wire.target[0], {})[wire.target[1]] = ".".join(filter(None, wire.source))
        inputs, outputs, blocks = [], {}, {}
        for node in self.nodes:
            side, dot, port = node.id.partition(".")
            if dot and side == BOUNDARY:
                inputs.append(port)
            elif dot and side == EXIT:
                outputs[port] = feeds[node.id].get("", "")
            else:
                entry = {"type": node.type, "parameters": node.parameters, "inputs": feeds[node.id]}
                entry |= {"graph": node.sheet.content()} if node.sheet else {}
                blocks[node.id] = {key: value for key, value in entry.items() if value}
        layout = {node.id: list(node.position) for node in self.nodes if node.position and self.placed}
        parts = {"inputs": inputs, "blocks": blocks, "outputs": outputs, "layout": layout}
        return {"name": self.name, "notes": self.notes, **parts}


def sheet_of(diagram: Content, ports: Mapping[str, Ports], scope: str = "") -> Sheet:
    """`ports`, by path, tell which output a bare block's name stands for."""
    blocks, outputs, layout = diagram["blocks"], diagram.get("outputs", {}), diagram.get("layout", {})

    def end(source: str) -> tuple[str, str]:
        block, _, port = source.partition(".")
        if block == BOUNDARY:
            return f"{BOUNDARY}.{port or next(iter(diagram.get('inputs', ())), '')}", ""
        inner = blocks.get(block, {}).get("graph", {}).get("outputs", ())
        return block, port or next(iter(ports[scope + block].outputs if scope + block in ports else inner), "")

    nodes = [Node(id=f"{BOUNDARY}.{name}") for name in diagram.get("inputs", ())]
    wires = []
    for name, entry in blocks.items():
        inner = sheet_of(entry["graph"], ports, f"{scope}{name}.") if "graph" in entry else None
        nodes.append(Node(id=name, type=entry.get("type"), parameters=exact(entry.get("parameters", {})), sheet=inner))
        wires += [Wire(source=end(source), target=(name, port)) for port, source in entry.get("inputs", {}).items()]
    nodes += [Node(id=f"{EXIT}.{name}") for name in outputs]
    wires += [Wire(source=end(source), target=(f"{EXIT}.{name}", "")) for name, source in outputs.items() if source]
    for node in nodes:
        node.position = tuple(layout[node.id]) if node.id in layout else None
    name, notes = diagram.get("name", "link"), diagram.get("notes", "")
    return Sheet(name=name, notes=notes, nodes=nodes, wires=wires, placed=bool(layout))


def exact(value: Any) -> Any:
    """A whole number that JavaScript would round travels as text, which its field reads back."""
    if isinstance(value, dict):
        return {key: exact(inner) for key, inner in value.items()}
    if isinstance(value, list):
        return [exact(inner) for inner in value]
    return str(value) if isinstance(value, int) and abs(value) > 2**53 else value
