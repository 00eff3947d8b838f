"""Each layer knows only those below it, and importing the package stays light."""

import ast
import subprocess
import sys
from importlib.util import resolve_name
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
LAYERS = ["engine", "blocks", "graphs"]


def imported(path):
    """Every name that a file imports, inside functions too."""
    package = ".".join(("tailwave", *path.relative_to(ROOT).parent.parts))
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            module = resolve_name("." * node.level + (node.module or ""), package)
            yield from (f"{module}.{alias.name}" for alias in node.names)


@pytest.mark.parametrize("layer", LAYERS)
def test_a_layer_imports_nothing_above_it(layer):
    allowed = tuple(f"tailwave.{name}." for name in LAYERS[: LAYERS.index(layer) + 1])
    own = [(path, name) for path in (ROOT / layer).rglob("*.py") for name in imported(path) if "tailwave" in name]
    assert own
    assert [(path, name) for path, name in own if not f"{name}.".startswith(allowed)] == []


def test_the_public_names_need_no_heavy_library():
    code = "import sys, tailwave._public; print(*sys.modules)"
    loaded = set(subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout.split())
    assert "tailwave.blocks" in loaded
    assert not loaded & {"matplotlib", "scipy.stats", "scipy.signal", "dask", "distributed"}


def test_only_the_editors_command_loads_its_server():
    code = "import sys, tailwave._public, tailwave.cli; print(*sys.modules)"
    loaded = set(subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout.split())
    assert "tailwave.cli.editing" in loaded
    assert not loaded & {"tailwave.editor", "starlette", "uvicorn"}
