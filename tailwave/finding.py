"""From whatever a user calls a graph to the family that draws it."""

import os
import sys
from collections.abc import Callable
from importlib.util import module_from_spec, spec_from_file_location
from inspect import isfunction
from pathlib import Path
from types import ModuleType

from tailwave.engine.common.errors import TailwaveError, brief, suggest
from tailwave.engine.diagram.family import Family
from tailwave.engine.diagram.graph import Graph
from tailwave.engine.diagram.graphfile import load
from tailwave.graphs.link import LINKS, find_link

#: A graph, a function that draws one, a ready-made link's name, a saved .json file, or `file.py:name`.
Source = Graph | Callable[..., Graph] | str | os.PathLike[str]


def find_family(source: Source) -> Family:
    if isinstance(source, Family):
        return source
    if isinstance(source, Graph) or callable(source):
        return Family(source)
    if not isinstance(source, str | os.PathLike):
        raise TailwaveError(f"{brief(source)} is not a graph. Give a Graph, a link's name or a .json file.")
    text = os.fspath(source)
    file, _, name = text.rpartition(":")
    if text.endswith(".py") or file.endswith(".py"):
        return _from_module(Path(text), "") if text.endswith(".py") else _from_module(Path(file), name)
    if text not in LINKS and (os.path.isfile(text) or "." in text or os.sep in text):
        return Family(load(text))
    return find_link(text)


def nearby(path: str | os.PathLike[str]) -> str:
    """A path as it is typed in the current folder."""
    try:
        text = os.path.relpath(path)
    except ValueError:  # on another drive
        return os.fspath(path)
    return os.path.join(os.curdir, text) if text.startswith("-") or text in LINKS else text


def run_file(path: Path) -> ModuleType:
    """Run a user's Python file once, as a module, so that its blocks are registered."""
    if not os.path.isfile(path) or path.suffix != ".py":
        raise TailwaveError(f"there is no Python file {path}. Check its name and folder.")
    name = f"_tailwave_file_{path.stem}"
    if (known := sys.modules.get(name)) and known.__file__ == str(path.resolve()):
        return known
    spec = spec_from_file_location(name, path.resolve())
    assert spec is not None
    assert spec.loader is not None
    sys.modules[name] = module = module_from_spec(spec)
    sys.path.append(str(path.resolve().parent))  # its neighbours can be imported, as from a script
    try:
        spec.loader.exec_module(module)
    except BaseException:
        del sys.modules[name]
        raise
    return module


def files_run() -> list[str]:
    """The files that `run_file` has run, in order."""
    return [str(module.__file__) for name, module in list(sys.modules.items()) if name.startswith("_tailwave_file_")]


def _from_module(path: Path, name: str) -> Family:
    module = run_file(path)
    found = {
        key: value
        for key, value in vars(module).items()
        if isinstance(value, Graph) or (isfunction(value) and (value.__module__ == module.__name__ or key == name))
    }
    if name not in found:
        problem = f"has no graph or function {brief(name)}" if name else f"needs a name, as in {path}:link"
        raise TailwaveError(f"{path} {problem}. {suggest(name, found)}")
    return Family(found[name])
