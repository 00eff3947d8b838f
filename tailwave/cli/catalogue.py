"""The commands that tell what there is, and write it down: list, save and schema."""

import inspect
import json
import re
import shutil
import textwrap
from collections.abc import Iterator
from itertools import accumulate, groupby
from typing import TYPE_CHECKING, Annotated, NamedTuple

import typer

import tailwave as tw
from tailwave.cli import options as o
from tailwave.engine.common.errors import TailwaveError, brief, suggest

if TYPE_CHECKING:
    from tailwave.engine.contract.parameters import Parameter


def save(graph: o.GraphName, output: o.Output, settings: o.Set = None, blocks: o.Blocks = None) -> None:
    """Write a graph as JSON."""
    tw.save(o.draw(graph, settings, blocks), output)


def schema(blocks: o.Blocks = None) -> None:
    """Print the JSON Schema of graph files."""
    with o.users_code(blocks):
        text = json.dumps(tw.schema(), indent=2)
    print(text)


def list_(
    name: Annotated[
        list[str] | None,
        typer.Argument(help="A link or block for its full text, words to search for, or links or blocks for defaults."),
    ] = None,
    blocks: o.Blocks = None,
) -> None:
    """List the ready-made links and the blocks, search them, or describe one."""
    with o.users_code(blocks):
        links, kinds = _catalogue()
    asked = " ".join(name or []).strip()
    if not asked:
        _print_overview(links, kinds)
    elif group := {"links": links, "blocks": kinds}.get(asked.lower()):
        _print_defaults(group)
    elif named := [entry for entry in links + kinds if entry.name.lower() == asked.lower()]:
        _print_in_full(named[0])
    elif found := _search(links + kinds, asked):
        _print_summaries(found)
    else:
        remedy = suggest(asked, [entry.name for entry in links + kinds])
        raise TailwaveError(f"there is no link or block {brief(asked)}, and none mentions it. {remedy}")


class _Entry(NamedTuple):
    """A link or a block."""

    name: str
    field: str
    text: str
    parameters: "dict[str, Parameter]"

    @property
    def summary(self) -> str:
        return self.text.partition("\n")[0]


def _catalogue() -> tuple[list[_Entry], list[_Entry]]:
    from tailwave.blocks.fields import blocks_by_field
    from tailwave.graphs.link import LINKS

    links = [_Entry(name, "Links", link.description, link.parameters()) for name, link in sorted(LINKS.items())]
    return links, [
        _Entry(name, field, inspect.cleandoc(kind.__doc__ or ""), kind.parameters())
        for field, kinds in blocks_by_field().items()
        for name, kind in kinds.items()
    ]


def _search(entries: list[_Entry], words: str) -> list[_Entry]:
    """The entries that mention every word: first those that do so in their name, then in their summary."""
    patterns = [re.compile(rf"(?<![^\W\d_]){re.escape(word)}", re.IGNORECASE) for word in words.split()]

    def places(entry: _Entry) -> Iterator[str]:
        yield f"{entry.name} {re.sub('(?<=[a-z])(?=[A-Z])', ' ', entry.name)}"
        yield entry.summary
        about = (f"{one.name} {one.description} {' '.join(one.choices)}" for one in entry.parameters.values())
        yield " ".join([entry.field, entry.text, *about])

    found: dict[str, tuple[int, _Entry]] = {}
    for entry in entries:
        for depth, text in enumerate(accumulate(places(entry), "{} {}".format)):
            if all(pattern.search(text) for pattern in patterns):
                found.setdefault(entry.name, (depth, entry))
    return [entry for _, entry in sorted(found.values(), key=lambda match: match[0])]


def _print_overview(links: list[_Entry], blocks: list[_Entry]) -> None:
    print("LINKS")
    _print_summaries(links, indent="  ")
    print("\nBLOCKS")
    for field, entries in groupby(blocks, lambda entry: entry.field):
        names = ", ".join(entry.name for entry in entries)
        print(textwrap.fill(f"{field}: {names}", _width(), initial_indent="  ", subsequent_indent="      "))
    print("\n`tailwave list NAME` describes one, and `tailwave list WORD` searches them all.")


def _print_summaries(entries: list[_Entry], indent: str = "") -> None:
    column = max(len(entry.name) for entry in entries) + 2
    room = max(_width() - len(indent) - column, 20)
    for entry in entries:
        print(f"{indent}{entry.name:<{column}}{textwrap.shorten(entry.summary, room, placeholder=' …')}".rstrip())


def _print_defaults(entries: list[_Entry]) -> None:
    for entry in entries:
        print(f"{entry.name}: {entry.summary}")
        if words := [f"{one.name}={shown_default(one)}".replace(" ", "") for one in entry.parameters.values()]:
            print(textwrap.fill("  ".join(words), _width(), initial_indent="    ", subsequent_indent="    "))


def _print_in_full(entry: _Entry) -> None:
    print(f"{entry.name}\n\n{entry.text}\n")
    for one in entry.parameters.values():
        meaning = "; ".join(filter(None, [one.description, ", ".join(one.choices)]))
        print(f"  {one.name:<20}{shown_default(one):<18}{meaning}".rstrip())


def _width() -> int:
    return shutil.get_terminal_size((120, 24)).columns


def shown_default(parameter: "Parameter") -> str:
    """A default as a user would type it, with its unit."""
    from tailwave.engine.contract.units import format_quantity

    value = parameter.default
    if value is None:
        return ("required" if parameter.required else "none") + f" [{parameter.unit}]" * bool(parameter.unit)
    if isinstance(value, tuple):
        return ",".join(f"{part:g}" if isinstance(part, float | complex) else str(part) for part in value)
    return format_quantity(value, parameter.unit) if type(value) in (int, float) else str(value)
