"""The arguments that commands share."""

import gc
import sys
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout, suppress
from functools import cache
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from tailwave.engine.common.errors import TailwaveError, brief

if TYPE_CHECKING:
    from tailwave.engine.diagram.family import Family
    from tailwave.engine.diagram.graph import Graph

GraphName = Annotated[
    str, Argument(metavar="GRAPH", help="A ready-made link (see list), a saved .json, or file.py:name.")
]
Set = Annotated[
    list[str] | None,
    Option("--set", metavar="NAME=VALUE", help="A link's parameter, or block.field. Repeatable."),
]
Blocks = Annotated[
    list[Path] | None,
    Option("--blocks", metavar="FILE.py", help="Run this file first, for the blocks it defines."),
]
Output = Annotated[Path, Option("--output", "-o", metavar="FILE", help="The file to write.")]
Method = Annotated[str, Option(metavar="NAME", help="auto, plain, splitting, twin, independent or conditional.")]
Precision = Annotated[float, Option(metavar="P", help="Stop at this relative half-width of the 95% interval.")]
Seed = Annotated[int, Option(metavar="N", help="The same seed gives the same numbers.")]
MaxTrials = Annotated[float | None, Option(metavar="N", help="Cap on the decisions of an estimate.")]
MaxSeconds = Annotated[
    float | None, Option(metavar="S", help="Time limit of an estimate; 120 if there is no other cap.")
]
Counter = Annotated[str | None, Option(metavar="NAME", help="Which counter, if the graph has several.")]
Workers = Annotated[int | None, Option(metavar="N", help="Processes; by default one a core.")]
Cluster = Annotated[str | None, Option(metavar="ADDRESS", help="Run on this Dask scheduler's workers.")]
Store = Annotated[Path | None, Option(metavar="FILE", help="Keep finished work here; the same command resumes.")]
Redo = Annotated[bool, Option("--redo", help="Estimate again what the store kept from another release.")]
Json = Annotated[bool, Option("--json", help="Print JSON, and nothing else.")]


def pairs(flag: str, texts: list[str] | None, family: "Family") -> dict[str, str]:
    """NAME=VALUE words, by name. A block's name may hold an = too, and so may a value."""
    texts, found = texts or [], {}
    paths = _block_paths(family, texts) if any(text.count("=") > 1 for text in texts) else []
    for text in texts:
        path = max((path for path in paths if text.startswith(f"{path}.")), key=len, default="")
        field, equals, value = (part.strip() for part in text.removeprefix(path).partition("="))
        name = path + field
        if not (name and equals):
            raise TailwaveError(f"{flag} {brief(text)}: write it as NAME=VALUE.")
        if name in found:
            raise TailwaveError(f"{flag} {name} is given twice. Keep one.")
        found[name] = value
    return found


def _block_paths(family: "Family", texts: list[str]) -> list[str]:
    plain = [[part.strip() for part in text.split("=")] for text in texts if text.count("=") == 1]
    with suppress(TailwaveError):  # It is reported when the graph is drawn in earnest.
        return [path for path, _ in family({name: value for name, value in plain if "." not in name}).leaves()]
    return []


@cache
def _load_engine() -> None:
    """All that this makes lasts, so no collection need look at it."""
    gc.disable()
    try:
        import_module("tailwave.api")
        import_module("tailwave.painters")
        gc.freeze()
    finally:
        gc.enable()


@contextmanager
def users_code(blocks: list[Path] | None) -> Iterator[None]:
    """Load users' blocks. What their code prints goes to standard error, to keep --json clean."""
    _load_engine()
    from tailwave.finding import run_file

    with redirect_stdout(sys.stderr):
        for path in blocks or []:
            run_file(path)
        yield


def draw(name: str, settings: list[str] | None, blocks: list[Path] | None) -> "Graph":
    """The graph that a command's GRAPH, --set and --blocks describe."""
    with users_code(blocks):
        from tailwave.finding import find_family

        family = find_family(name)
        return family(pairs("--set", settings, family))
