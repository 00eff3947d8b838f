"""The palette and the forms, from the blocks' own schemas."""

import inspect
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

from tailwave.blocks import DataFile
from tailwave.blocks.fields import OWN, blocks_by_field
from tailwave.editor.checking import describe_ports
from tailwave.editor.sheets import exact
from tailwave.engine.contract.block import Block
from tailwave.engine.contract.parameters import FileParameter, Parameter, Parameters
from tailwave.engine.contract.units import format_quantity, parse_quantity
from tailwave.engine.diagram.draft import likely_ports
from tailwave.engine.estimation.options import Options
from tailwave.graphs.link import LINKS

Schema = dict[str, Any]

_SIGNS = {"minimum": "≥", "exclusiveMinimum": ">", "maximum": "≤", "exclusiveMaximum": "<"}
_SIGNS |= {"ge": "≥", "gt": ">", "le": "≤", "lt": "<"}  # as pydantic leaves them on an optional quantity
#: Bounds beyond this only keep sums finite.
_FAR = 1e15


def catalogue() -> dict[str, Any]:
    """Users' own blocks come first, where they are seen."""
    fields = sorted(blocks_by_field().items(), key=lambda field: field[0] != OWN)
    blocks = [_block(kind, title) for title, kinds in fields for kind in kinds.values()]
    links = [{"name": name, "help": link.description} for name, link in sorted(LINKS.items())]
    return {"blocks": blocks, "links": links, "options": _form(Options)}


def _block(kind: type[Block], group: str) -> dict[str, Any]:
    return {
        "type": kind.type_name,
        "stem": kind.model_construct().default_name(),
        "group": group,
        "help": inspect.cleandoc(kind.__doc__ or ""),
        "ports": describe_ports(likely_ports(kind, {})),
        "fields": _form(kind),
    }


def _form(model: type[Parameters]) -> list[dict[str, Any]]:
    schema: Schema = {}
    with suppress(Exception):  # a user's field may have no schema, and is then typed as text
        schema = model.model_json_schema()
    return [
        _field(one, list(_forms(schema.get("properties", {}).get(name, {}), schema.get("$defs", {}))))
        for name, one in model.parameters().items()
    ]


def _forms(schema: Schema, definitions: Schema) -> Iterator[Schema]:
    """The schema and all of its alternatives."""
    if "$ref" in schema:
        schema = definitions[schema["$ref"].rpartition("/")[2]] | schema
    yield schema
    for alternative in schema.get("anyOf", ()):
        yield from _forms(alternative, definitions)


def _field(parameter: Parameter, forms: list[Schema]) -> dict[str, Any]:
    typed = [form for form in forms if "type" in form or "enum" in form]
    choices = [choice for form in typed for choice in form.get("enum", [form["const"]] if "const" in form else ())]
    free = [form.get("type", []) for form in typed if "enum" not in form and "const" not in form]
    types = {name for names in free for name in ([names] if isinstance(names, str) else names)}
    file = next((form for form in forms if "file" in form.get("required", ())), None)
    bounds = [(sign, form[key]) for form in forms for key, sign in _SIGNS.items() if abs(form.get(key, _FAR)) < _FAR]
    return {
        "name": parameter.name,
        "help": parameter.description,
        "unit": parameter.unit,
        "prefixed": _takes_prefixes(parameter.unit),
        "range": _range({sign: _bound(value, parameter) for sign, value in bounds}),
        "required": parameter.required,
        "default": exact(forms[0].get("default")),
        "types": sorted(types if typed else {"number", "string"}),
        "choices": choices,
        "path": any(form.get("format") == "path" for form in forms),
        "file": file and _form(_file_model(file)),
    }


def _file_model(schema: Schema) -> type[Parameters]:
    """The options of a file. Samples name theirs only as an object with a `file`."""
    pending = [FileParameter]
    while pending:
        if (model := pending.pop()).__name__ == schema.get("title"):
            return model
        pending += model.__subclasses__()
    return DataFile


def _takes_prefixes(unit: str) -> bool:
    with suppress(ValueError):
        return format_quantity(2e3, unit) == f"2 k{unit}" and parse_quantity(f"2 k{unit}", unit) == 2e3
    return False


def _range(bounds: dict[str, str]) -> str:
    if set(bounds) == {"≥", "≤"}:
        return f"{bounds['≥']} to {bounds['≤']}"
    return ", ".join(f"{sign} {value}" for sign, value in bounds.items())


def _bound(value: float, parameter: Parameter) -> str:
    if parameter.whole and abs(value) < 1e7:
        return f"{value:,.0f}"
    return format_quantity(value, parameter.unit) if abs(value) >= 1 / _FAR else f"{value:g}"
