"""The folder that the editor was started in: its graph files, and the work that is not yet saved to them."""

import os
from collections.abc import Iterator
from contextlib import suppress
from hashlib import sha256
from itertools import islice
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from tailwave.editor.sheets import Message, Sheet, sheet_of
from tailwave.engine.common import limits
from tailwave.engine.common.confinement import check_inside
from tailwave.engine.common.errors import TailwaveError, brief
from tailwave.engine.common.files import write_whole
from tailwave.engine.common.text import read_bytes, read_text
from tailwave.engine.diagram.draft import Draft
from tailwave.engine.diagram.graph import Graph
from tailwave.engine.diagram.graphfile import Content, content_of, read_content, write_content
from tailwave.graphs.link import find_link

_STATE = ".tailwave"
_MOST_LISTED = 5_000
_UNLISTED = ("node_modules", "__pycache__", "site-packages")


class Document(Message):
    """A diagram being edited.

    key:   `file:PATH`, `link:NAME`, `python:NAME` or `new:ANYTHING`.
    base:  the digest of the file that it was read from or last saved to, if there was one.
    stamp: when it was last edited, in milliseconds, or 0 if it is as it was opened.
    """

    key: str
    sheet: Sheet
    base: str | None = None
    stamp: int = 0


class ConflictError(TailwaveError):
    """Saving would replace what the page has not seen."""


class Workspace:
    """`drawn` holds the graphs that the command line took from Python files. The page cannot name others."""

    def __init__(self, root: Path, drawn: dict[str, Graph]) -> None:
        self.root, self._drawn = root, drawn

    def draft(self, document: Document) -> Draft:
        return Draft(document.sheet.content(), self.folder(document.key))

    def folder(self, key: str) -> Path:
        """What a document's data files are relative to."""
        return self._graph_file(key.removeprefix("file:")).parent if key.startswith("file:") else self.root

    def open(self, key: str) -> Document:
        """As it is saved. A file that does not exist yet is empty."""
        kind, _, name = key.partition(":")
        content: Content = {"blocks": {}}
        base = None
        if kind == "file":
            key, content["name"] = self.key(name), (path := self._graph_file(name)).stem
            if base := _digest(path):
                content = _read(path)
        elif kind == "link":
            content = content_of(find_link(name)({}), self.root)
        elif key in self._drawn:
            content = content_of(self._drawn[key], self.root)
        elif kind != "new":
            raise TailwaveError(f"there is no diagram {brief(key)}. Open a .json file or a ready-made link.")
        return Document(key=key, base=base, sheet=sheet_of(content, Draft(content, self.folder(key)).ports))

    def save(self, document: Document, name: str, overwrite: bool) -> Document:
        path, key = self._graph_file(name), self.key(name)
        present = _digest(path)
        if present and not overwrite and (key, present) != (document.key, document.base):
            problem = "has changed on disk since it was opened" if key == document.key else "exists already"
            raise ConflictError(f"{name} {problem}.")
        draft = self.draft(document)
        content = draft.content(path.parent)
        text = write_content(content)
        read_content(text)  # what could not be opened again is not written
        limits.require(len(text.encode()), limits.GRAPH_FILE_BYTES, f"bytes in {name}", "Put long lists in files.")
        write_whole(path, text.encode())
        self.forget(document.key)
        self.forget(key)
        return Document(key=key, base=sha256(text.encode()).hexdigest(), sheet=sheet_of(content, draft.ports))

    def key(self, name: str) -> str:
        return f"file:{Path(os.path.relpath(self._graph_file(name), self.root)).as_posix()}"

    def keep(self, document: Document) -> None:
        """Hold unsaved work where the next server in this folder finds it."""
        self._make_state()
        write_whole(self._kept_file(document.key), document.model_dump_json().encode())

    def forget(self, key: str) -> None:
        check_inside(path := self._kept_file(key))
        path.unlink(missing_ok=True)

    def kept(self, key: str) -> Document | None:
        return _read_kept(self._kept_file(key))

    def unsaved(self) -> list[Document]:
        """Newest first."""
        documents = filter(None, map(_read_kept, (self.root / _STATE).glob("*.unsaved")))
        return sorted(documents, key=lambda document: -document.stamp)

    def listing(self) -> dict[str, Any]:
        files = [path.relative_to(self.root).as_posix() for path in islice(self._files(), _MOST_LISTED)]
        graphs = [name for name in files if name.lower().endswith(".json") and _is_graph(self.root / name)]
        unsaved = [{"key": one.key, "name": one.sheet.name, "stamp": one.stamp} for one in self.unsaved()]
        return {"graphs": graphs, "data": sorted(set(files) - set(graphs)), "unsaved": unsaved}

    def _graph_file(self, name: str) -> Path:
        """Only a .json is ever written, so the page cannot leave code where something would run it."""
        path = Path(os.path.abspath(self.root / name))
        check_inside(path)
        if {path.suffix.lower(), Path(os.path.realpath(path)).suffix.lower()} != {".json"}:
            raise TailwaveError(f"{brief(name)} cannot name a graph file. End the name in .json.")
        if any(part.startswith(".") for part in Path(os.path.relpath(path, self.root)).parts):
            raise TailwaveError(f"{brief(name)} is hidden, as other programs' settings are. Choose another name.")
        return path

    def _files(self) -> Iterator[Path]:
        for folder, inner, names in os.walk(self.root):
            inner[:] = sorted(name for name in inner if not name.startswith(".") and name not in _UNLISTED)
            yield from (Path(folder, name) for name in sorted(names) if name[0] != "." and name.isprintable())

    def _kept_file(self, key: str) -> Path:
        return self.root / _STATE / f"{sha256(key.encode()).hexdigest()[:24]}.unsaved"

    def _make_state(self) -> None:
        check_inside(folder := self.root / _STATE)
        if not folder.is_dir():
            folder.mkdir(mode=0o700, exist_ok=True)
            write_whole(folder / ".gitignore", b"*\n")


def _read(path: Path) -> Content:
    text = read_text(path, limits.GRAPH_FILE_BYTES, code_pages=False)
    try:
        return read_content(text)
    except TailwaveError as error:
        raise TailwaveError(f"{path.name}: {error}") from None


def _digest(path: Path) -> str | None:
    return sha256(read_bytes(path, limits.GRAPH_FILE_BYTES)).hexdigest() if os.path.exists(path) else None


def _read_kept(path: Path) -> Document | None:
    with suppress(TailwaveError, ValidationError):
        return Document.model_validate_json(read_bytes(path, 2 * limits.GRAPH_FILE_BYTES))
    return None


def _is_graph(path: Path) -> bool:
    with suppress(TailwaveError):
        return b"tailwave-graph" in read_bytes(path, limits.GRAPH_FILE_BYTES, count=2**16).replace(b"\0", b"")
    return False
