"""Saved graphs: versioned JSON. Loading one builds registered blocks and runs no other code."""

import glob
import json
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from hashlib import sha256
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BaseModel, ConfigDict, Field, PlainSerializer, ValidationError

from tailwave.engine.common import limits
from tailwave.engine.common.confinement import check_inside
from tailwave.engine.common.errors import TailwaveError, brief, suggest
from tailwave.engine.common.files import write_whole
from tailwave.engine.common.text import read_text
from tailwave.engine.contract.block import find_block, registered_blocks
from tailwave.engine.diagram.graph import Graph

FORMAT_VERSION = 2
#: A graph file's JSON, as plain values.
Content = dict[str, Any]

_folder: ContextVar[Path | None] = ContextVar("folder", default=None)
_digesting = ContextVar("digesting", default=False)


def _anchor(path: Path) -> Path:
    anchored = Path(os.path.abspath((_folder.get() or Path()) / str(path).replace("\\", "/")))
    check_inside(anchored)
    return anchored


def _relative(path: Path) -> str:
    if _digesting.get():
        parts = sorted(path.parent.glob(glob.escape(path.stem) + ".sigmf*")) if ".sigmf" in path.suffix else [path]
        return " ".join(sha256(part.read_bytes()).hexdigest() for part in parts)
    try:
        return Path(os.path.relpath(path, _folder.get())).as_posix()
    except ValueError:  # on another drive
        return path.as_posix()


#: A parameter that names a file: relative to the graph file when saved, absolute in memory.
RelativePath = Annotated[Path, AfterValidator(_anchor), PlainSerializer(_relative, when_used="json")]
_Position = Annotated[list[Annotated[int, Field(ge=-(10**9), le=10**9)]], Field(min_length=2, max_length=2)]


class _Entry(BaseModel):
    """A block, by its registered type and its parameters, or a subsystem."""

    model_config = ConfigDict(extra="forbid", strict=True, defer_build=True, title="Block")
    type: str | None = None
    parameters: dict[str, Any] = {}
    graph: "_Diagram | None" = None
    inputs: dict[str, str] = {}


class _Diagram(BaseModel):
    """Blocks by name. Each input names the output that feeds it, as block.port."""

    model_config = ConfigDict(extra="forbid", strict=True, defer_build=True, title="Subsystem")
    name: str = "link"
    notes: str = ""
    inputs: list[str] = []
    blocks: dict[str, _Entry]
    outputs: dict[str, str] = {}
    layout: dict[str, _Position] = {}


class _File(_Diagram):
    """A tailwave block diagram."""

    model_config = ConfigDict(title="tailwave graph")
    format: Literal["tailwave-graph"]
    version: Literal[1, 2]


def to_json(graph: Graph, folder: Path | None = None) -> str:
    """The text of a graph file that is to lie in `folder`."""
    return write_content(content_of(graph, folder))


def from_json(text: str, folder: Path | None = None) -> Graph:
    with relative_to(folder):
        return _build(_validate(text), "", 1)


def content_of(graph: Graph, folder: Path | None = None) -> Content:
    with relative_to(folder):
        return _dump(graph)


def read_content(text: str) -> Content:
    """A file whose form is right, with no block built and no wire followed."""
    return _validate(text).model_dump(exclude={"format", "version"}, exclude_defaults=True)


def write_content(content: Content) -> str:
    """In the oldest version of the format that can hold it."""
    version = 2 if _has_layout(content) else 1
    text = json.dumps({"format": "tailwave-graph", "version": version} | content, indent=2, ensure_ascii=False)
    if version == 2:  # a position takes one line
        text = re.sub(r"\[\n +(-?\d+),\n +(-?\d+)\n +\]", r"[\1, \2]", text)
    _check_values(text, "the graph")
    # Left bare, these would be read back as line ends and as a byte-order mark.
    return re.sub("[\x85\u2028\u2029\ufeff]", lambda found: f"\\u{ord(found[0]):04x}", text) + "\n"


def _has_layout(content: Content) -> bool:
    return "layout" in content or any(_has_layout(one["graph"]) for one in content["blocks"].values() if "graph" in one)


def _validate(text: str) -> _File:
    content = _parse(text)
    if not isinstance(content, dict) or content.get("format") != "tailwave-graph":
        raise TailwaveError('this is not a graph file, which begins {"format": "tailwave-graph", ...}.')
    if isinstance(version := content.get("version"), int) and version > FORMAT_VERSION:
        raise TailwaveError(
            f"version: the format is {brief(version)}, and this release reads up to {FORMAT_VERSION}. Upgrade tailwave."
        )
    content.pop("$schema", None)
    try:
        return _File.model_validate(content)
    except ValidationError as error:
        raise TailwaveError(_explain(error)) from None


def save(graph: Graph, path: str | os.PathLike[str]) -> None:
    """Write a graph as JSON. If that fails, a file that was there stays whole."""
    if not isinstance(graph, Graph):
        raise TailwaveError(f"cannot save {brief(graph)}: it must be a Graph. Build one, or use load or link.")
    target = Path(path)
    content = to_json(graph, target.absolute().parent).encode()
    limits.require(len(content), limits.GRAPH_FILE_BYTES, f"bytes in {target}", "Put long lists in data files.")
    write_whole(target, content)


def load(path: str | os.PathLike[str]) -> Graph:
    """Read a saved graph. Blocks of your own must be defined first."""
    source = Path(path)
    text = read_text(source, limits.GRAPH_FILE_BYTES, code_pages=False)
    with _at(str(source)):
        return from_json(text, source.absolute().parent)


def describe_content(graph: Graph) -> str:
    """Like the graph's file, but with digests in place of data files' names, and without defaults or layout."""
    token = _digesting.set(True)
    try:
        return json.dumps(_dump(graph), sort_keys=True)
    except OSError as error:
        raise TailwaveError(f"cannot read {error.filename} again: {error.strerror}. Put it back.") from None
    finally:
        _digesting.reset(token)


def schema() -> dict[str, Any]:
    """The JSON Schema of graph files, with the parameters of every registered block."""
    whole = _File.model_json_schema()
    rules = []
    for type_name, block in sorted(registered_blocks().items()):
        fields = json.loads(json.dumps(block.model_json_schema()), object_hook=_name_bounds)
        whole["$defs"] |= fields.pop("$defs", {})
        del fields["properties"]["name"]
        fields["description"] = fields.get("description", "").partition("\n")[0]
        is_this_type = {"properties": {"type": {"const": type_name}}, "required": ["type"]}
        rules.append({"if": is_this_type, "then": {"properties": {"parameters": fields}}})
    whole["$defs"]["_Entry"] |= {"oneOf": [{"required": ["type"]}, {"required": ["graph"]}], "allOf": rules}
    whole["properties"]["$schema"] = {"type": "string"}
    return {"$schema": "https://json-schema.org/draft/2020-12/schema"} | whole


def _name_bounds(field: dict[str, Any]) -> dict[str, Any]:
    """On an optional quantity, pydantic leaves the bounds under its own names, which validators ignore."""
    names = {"ge": "minimum", "gt": "exclusiveMinimum", "le": "maximum", "lt": "exclusiveMaximum"}
    return {names.get(key, key): value for key, value in field.items()} if "anyOf" in field else field


def _dump(graph: Graph) -> Content:
    blocks = {}
    for name, part in graph.blocks.items():
        entry: dict[str, Any]
        if isinstance(part, Graph):
            entry = {"graph": _dump(part)}
        else:
            entry = {
                "type": part.type_name,
                "parameters": part.model_dump(mode="json", exclude_defaults=_digesting.get()),
            }
        sources = graph.sources(name)
        entry["inputs"] = {port: str(sources[port]) for port in graph.input_names(name) if port in sources}
        blocks[name] = {key: value for key, value in entry.items() if value}
    outputs = {name: str(source) for name, source in graph.outputs.items()}
    whole = {
        "name": graph.name,
        "notes": graph.notes,
        "inputs": graph.inputs,
        "blocks": blocks,
        "outputs": outputs,
        "layout": {} if _digesting.get() else {name: list(position) for name, position in graph.layout.items()},
    }
    return {key: value for key, value in whole.items() if value or key in ("name", "blocks")}


def _build(diagram: _Diagram, place: str, depth: int) -> Graph:
    limits.require(depth, limits.NESTING, "depth of subsystems", "Flatten some of them.")
    limits.require(len(diagram.blocks), limits.BLOCKS, "blocks in the graph", "Simulate it in parts.")
    limits.require(len(diagram.inputs) + len(diagram.outputs), limits.BLOCKS, "open ports", "Use fewer.")
    graph = Graph(diagram.name, diagram.notes)
    graph.layout = {name: (x, y) for name, (x, y) in diagram.layout.items()}
    with _at(f"{place}inputs"):
        for name in diagram.inputs:
            graph.input(name)
    for name, entry in diagram.blocks.items():
        here = f"{place}blocks.{name[: limits.NAME_LENGTH]}"
        inner = entry.graph and _build(entry.graph, f"{here}.graph.", depth + 1)
        with _at(here):
            if (entry.type is None) == (inner is None) or (inner and entry.parameters):
                raise TailwaveError('give either "type" with its "parameters", or "graph".')
            graph.add(inner or find_block(entry.type or "")(**entry.parameters), name)
    for name, entry in diagram.blocks.items():
        for port, source in entry.inputs.items():
            with _at(f"{place}blocks.{name}.inputs"):
                graph.connect(source, f"{name}.{port}")
    with _at(f"{place}outputs"):
        for name, source in diagram.outputs.items():
            graph.output(source, name)
    return graph


def _parse(text: str) -> Any:
    entries = 0

    def counted(pairs: list[tuple[str, Any]]) -> _Object:
        nonlocal entries
        entries += 1 + len(pairs)
        limits.require(entries, limits.GRAPH_FILE_ENTRIES, "objects and keys", "Use fewer blocks.")
        return _Object(pairs)

    try:
        content = json.loads(text, object_pairs_hook=counted)
        _check_values(content, "")
    except json.JSONDecodeError as error:
        place = f"line {error.lineno}, column {error.colno}"
        raise TailwaveError(f"{place}: broken JSON ({error.msg}). Look for a stray or missing mark.") from None
    except (RecursionError, ValueError):
        raise TailwaveError("the JSON is nested too deeply or holds an endless number.") from None
    return content


class _Object(dict[str, Any]):
    """A JSON object that remembers a repeated key, which `json` would drop in silence."""

    def __init__(self, pairs: list[tuple[str, Any]]) -> None:
        self.repeated: str | None = None
        for key, value in pairs:
            if key in self:
                self.repeated = key
            self[key] = value


def _check_values(value: Any, place: str) -> None:
    if isinstance(value, _Object):
        if value.repeated is not None:
            raise TailwaveError(f"{place or 'top level'}: {brief(value.repeated)} stands twice. Rename or drop one.")
        for key, inner in value.items():
            _check_values(key, place)
            _check_values(inner, f"{place}.{key[: limits.NAME_LENGTH]}".lstrip("."))
    elif isinstance(value, list):
        limits.require(len(value), limits.MEMORY_SAMPLES, f"{place}: values", "Name a data file instead.")
        for inner in value:
            _check_values(inner, place)
    elif isinstance(value, float) and value - value != 0:
        raise TailwaveError(f"{place}: {value} is not a finite number. Give one.")
    elif isinstance(value, str) and value != value.encode(errors="replace").decode():
        raise TailwaveError(f"{place or 'top level'}: {brief(value)} holds half a Unicode character. Drop it.")


def _explain(error: ValidationError) -> str:
    first = min(error.errors(), key=lambda found: found["type"] != "extra_forbidden")
    path = [str(part)[: limits.NAME_LENGTH] for part in first["loc"]]
    place = ".".join(path[:40])
    if first["type"] == "extra_forbidden":
        return f"{place}: unknown key. {suggest(path[-1], [*_File.model_fields, *_Entry.model_fields])}"
    if first["type"] == "missing":
        return f"{place} is missing. Add it."
    if first["type"] == "recursion_loop":
        return f"subsystems are nested past the limit of {limits.NESTING}. Flatten some of them."
    reason = first["msg"].replace("Input should", "it should").partition(" or instance of")[0]
    return f"{place} is {brief(first['input'])}: {reason}."


@contextmanager
def relative_to(folder: Path | None) -> Iterator[None]:
    """Read and write the names of data files as a graph file in `folder` does."""
    token = _folder.set(folder)
    try:
        yield
    finally:
        _folder.reset(token)


@contextmanager
def _at(place: str) -> Iterator[None]:
    try:
        yield
    except TailwaveError as error:
        raise TailwaveError(f"{place}: {error}") from None
