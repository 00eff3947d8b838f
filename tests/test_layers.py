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


def loaded_by(code):
    code += "\nimport sys; print(*sys.modules)"
    return set(subprocess.check_output([sys.executable, "-c", code], text=True).splitlines()[-1].split())


@pytest.mark.parametrize("graph", ["ppm-apd", str(ROOT / "graphs" / "ppm-apd.json")], ids=["link", "file"])
def test_a_run_imports_only_its_own_link_and_blocks(graph):
    loaded = loaded_by(f"from tailwave.cli import app; app(['run', {graph!r}], standalone_mode=False)")
    assert "tailwave.blocks.optical.detectors" in loaded
    others = {f"tailwave.blocks.{field}" for field in ("codes", "channels", "equalizers", "trellis", "wireline")}
    assert not loaded & {*others, "tailwave.graphs.linear", "matplotlib", "scipy.linalg", "skrf"}


def test_every_block_is_found_without_the_whole_library():
    from tailwave.blocks import __all__ as names

    code = f"from tailwave import blocks\nfor name in {names}: assert getattr(blocks, name).__name__ == name"
    assert "tailwave.blocks._library" not in loaded_by(code)


@pytest.mark.parametrize("listing", ["dir(blocks)", "blocks.__all__", "block.registered_blocks()"])
def test_a_listing_holds_the_blocks_that_were_not_yet_imported(listing):
    code = f"from tailwave import blocks; from tailwave.engine.contract import block; print(*{listing})"
    listed = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert {"Gain", "LdpcDecoder", "Ctle"} <= set(listed)


def test_a_misspelt_block_is_matched_with_those_not_yet_imported(tmp_path):
    file = tmp_path / "link.json"
    file.write_text((ROOT / "graphs" / "ppm-apd.json").read_text().replace('"WmcApd"', '"LdpcDecodr"'))
    done = subprocess.run([sys.executable, "-m", "tailwave", "run", file], capture_output=True, text=True)
    assert "Did you mean 'LdpcDecoder'?" in done.stderr
