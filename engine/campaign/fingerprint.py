"""Telling whether a store was made from the same graph: by what would run, and not by its files."""

import json
import os
import sys
from collections.abc import Iterable
from contextlib import suppress
from hashlib import file_digest
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path
from typing import Any

from pydantic import BaseModel

from tailwave.engine.common.digest import Digester
from tailwave.engine.common.errors import TailwaveError
from tailwave.engine.contract.block import Block
from tailwave.engine.contract.parameters import FileParameter, Parameters
from tailwave.engine.diagram.graph import Graph

#: Packages whose upgrade leaves a user's block the same block.
_FOUNDATIONS = {"tailwave", "numpy", "scipy", "numba", "pydantic", "pydantic_core", *sys.stdlib_module_names}

#: The digests of the classes of users' blocks.
Classes = dict[type, bytes]


def fingerprint(graph: Graph, classes: Classes | None = None) -> str:
    """Changes with the wiring, a parameter, the samples of a data file, or anything that a user's block names.

    A class is digested once for all calls that share `classes`, as running it may fill a table of its own.
    """
    classes = {} if classes is None else classes
    try:
        for kind in {type(block) for _, block in graph.leaves()} - classes.keys():
            classes[kind] = _Behaviour([kind], {}).digest(kind)
        return _Behaviour([type(block) for _, block in graph.leaves()], classes).digest(graph).hex()
    except RecursionError:
        raise TailwaveError(
            f"a block of graph {graph.name!r} names objects nested too deeply to tell if they change. Use no store."
        ) from None


def holds_only_the_library(graph: Graph) -> bool:
    """Whether its parameters say all about a graph: it has no block of the user's, and no data file."""
    return all(
        _is_ours(type(block)) and not any(isinstance(value, Parameters | Path) for _, value in block)
        for _, block in graph.leaves()
    )


class _Behaviour(Digester):
    """Follows the packages that define some blocks, even installed ones. Tailwave's own code is the release's."""

    def __init__(self, blocks: Iterable[type], classes: Classes) -> None:
        modules = {base.__module__ for kind in blocks for base in kind.__mro__ if issubclass(base, Block)}
        super().__init__({module.partition(".")[0] for module in modules} - {"tailwave"})
        self._classes = classes

    def parts(self, thing: Any) -> Iterable[Any]:
        if isinstance(thing, Graph):
            names = sorted(thing.blocks)
            wires = {name: {port: str(end) for port, end in thing.sources(name).items()} for name in names}
            outputs = {name: str(end) for name, end in thing.outputs.items()}
            return [
                json.dumps([wires, thing.inputs, outputs], sort_keys=True).encode(),
                *(thing[name] for name in names),
            ]
        if isinstance(thing, BaseModel):
            return self._model(thing)
        if isinstance(thing, type) and thing in self._classes:
            return [self._classes[thing]]
        if isinstance(thing, type) and issubclass(thing, BaseModel) and self.follows(thing.__module__):
            return [*super().parts(thing), _declared_defaults(thing)]
        if isinstance(thing, Path) or (type(thing) is str and "." in thing):  # a block may read a file by itself
            return [repr(os.fspath(thing)).encode(), _content(thing)]
        return super().parts(thing)

    def label(self, module: str, name: str) -> list[Any]:
        package = module.partition(".")[0]
        place = package if package == "tailwave" and name else module  # a release may move its own things
        return [f"{place} {name} {'' if package in _FOUNDATIONS else _version(package)}".encode()]

    def _model(self, model: BaseModel) -> list[Any]:
        """The library's defaults are left out, so that a later release may add a parameter."""
        ours = next((base for base in type(model).__mro__ if _is_ours(base) and issubclass(base, BaseModel)), None)
        defaults = {name: field.default for name, field in ours.model_fields.items()} if ours else {}
        values = {
            name: value
            for name in sorted(type(model).model_fields)
            for value in [getattr(model, name)]
            if not (
                name in defaults and isinstance(value, str | int | float | tuple | None) and value == defaults[name]
            )
        }
        if isinstance(model, FileParameter):
            values = {name: value for name, value in values.items() if not isinstance(value, Path)}
            return [type(model), values, *model.as_read()]
        return [type(model), values, None if _is_ours(type(model)) else (model.__pydantic_private__, model.model_extra)]


def _is_ours(kind: type) -> bool:
    return kind.__module__.startswith("tailwave.")


def _declared_defaults(kind: type[BaseModel]) -> dict[str, Any]:
    """Pydantic takes them out of the class, and a block may build such a model as it runs."""
    inherited = {name for base in kind.__mro__ if _is_ours(base) for name in getattr(base, "model_fields", ())}
    fields = {name: field for name, field in kind.model_fields.items() if name not in inherited}
    return {name: field.default_factory or field.default for name, field in fields.items()}


def _content(name: str | Path) -> bytes:
    with suppress(OSError):
        if os.path.isfile(name):
            with open(name, "rb") as file:
                return file_digest(file, "sha256").digest()
    return b""


def _version(package: str) -> str:
    try:
        return version(package)
    except (PackageNotFoundError, ValueError):  # installed under another name
        with suppress(ImportError):
            return str(getattr(__import__(package), "__version__", ""))
    return ""
