"""A graph as the Python that draws it."""

import json
import keyword
import re
import sys
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

import tailwave
from tailwave.engine.contract.block import Block
from tailwave.engine.contract.units import format_quantity, parse_quantity
from tailwave.engine.diagram.graph import BOUNDARY, End, Graph
from tailwave.engine.diagram.graphfile import relative_to
from tailwave.finding import files_run, nearby


def to_python(graph: Graph, folder: Path) -> str:
    """A script to be run in `folder`, whose `link` is the graph. Users' text appears only in string literals."""
    script = _Script()
    with relative_to(folder):
        body = list(script.draw(graph, "link"))
    head = ["from runpy import run_path", ""] * bool(script.files) + ["import tailwave as tw", *script.imports]
    head += [f"{name} = run_path({_literal(nearby(file))})" for file, name in script.files.items()]
    last = 'if __name__ == "__main__":\n    print(tw.estimate(link))'
    return "\n\n\n".join(["\n".join(head), *script.functions, "\n".join(body), last]) + "\n"


class _Script:
    def __init__(self) -> None:
        self.functions: list[str] = []
        self.imports: dict[str, None] = {}
        self.files: dict[str, str] = {}
        self._taken = {"tw", "link", "graph", "print", "run_path", "import_module"}

    def draw(self, graph: Graph, own: str) -> Iterator[str]:
        """Blocks keep their order. A wire from a later block, as in a loop, is connected at the end."""
        notes = f", notes={_literal(graph.notes)}" * bool(graph.notes)
        yield f"{own} = tw.Graph({_literal(graph.name)}{notes})"
        signals: dict[End, str] = {}
        for name in graph.inputs:
            signals[End(BOUNDARY, name)] = variable = self._variable(name)
            yield f"{variable} = {own}.input({_literal(name)})"
        later = []
        for name, part in graph.blocks.items():
            made = self._subsystem(name, part) if isinstance(part, Graph) else self._block(part)
            line, wired = f"{own}.add({made}, {_literal(name)})", []
            for port in graph.input_names(name):
                source = graph.sources(name).get(port)
                if source in signals and _is_name(port) and port != "self":
                    wired.append(f"{port}={signals[source]}")
                elif source:
                    later.append(f"{own}.connect({_literal(str(source))}, {_literal(f'{name}.{port}')})")
            variable = self._variable(name)
            for index, port in enumerate(graph.output_names(name)):
                signals[End(name, port)] = f"{variable}[{_literal(port)}]" if index else variable
            yield f"{variable} = {line}" + f"({', '.join(wired)})" * bool(wired)
        yield from later
        yield from (f"{own}.output({signals[source]}, {_literal(name)})" for name, source in graph.outputs.items())

    def _subsystem(self, name: str, graph: Graph) -> str:
        function = self._variable(f"draw_{name}")
        self.functions.append("\n    ".join([f"def {function}():", *self.draw(graph, "graph"), "return graph"]))
        return f"{function}()"

    def _block(self, block: Block) -> str:
        units = {name: parameter.unit for name, parameter in block.parameters().items()}
        values = block.model_dump(mode="json", exclude_defaults=True)
        arguments = ", ".join(f"{name}={_literal(_typed(value, units[name]))}" for name, value in values.items())
        return f"{self._class(type(block))}({arguments})"

    def _class(self, kind: type[Block]) -> str:
        if getattr(tailwave, kind.__name__, None) is kind:
            return f"tw.{kind.__name__}"
        file = getattr(sys.modules.get(kind.__module__), "__file__", None)
        if file not in files_run():
            self.imports["from importlib import import_module"] = None
            return f"import_module({_literal(kind.__module__)}).{kind.__name__}"
        if file not in self.files:
            self.files[file] = self._variable(Path(file).stem)
        return f"{self.files[file]}[{_literal(kind.__name__)}]"

    def _variable(self, name: str) -> str:
        stem = re.sub(r"\W+", "_", name, flags=re.ASCII).strip("_")
        stem = variable = stem if _is_name(stem) else f"block_{stem}"
        while variable in self._taken:
            variable = f"{stem}_{int(variable[len(stem) + 1 :] or 1) + 1}"
        self._taken.add(variable)
        return variable


def _is_name(text: str) -> bool:
    return text.isascii() and text.isidentifier() and not keyword.iskeyword(text) and not text.startswith("__")


def _typed(value: Any, unit: str) -> Any:
    """A quantity as people write it, if that is the very same number."""
    with suppress(ValueError):
        if unit and isinstance(value, float) and parse_quantity(text := format_quantity(value, unit), unit) == value:
            return text
    return value


def _literal(value: Any) -> str:
    return json.dumps(value, ensure_ascii=False) if isinstance(value, str) and value.isprintable() else repr(value)
