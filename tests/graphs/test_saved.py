"""The JSON files in the repository. `python -m tailwave.graphs` rewrites all but the fixture."""

import json
from pathlib import Path

import numpy as np
import pytest
from jsonschema import Draft202012Validator
from scipy.signal import lfilter

import tailwave as tw
from tailwave.engine.contract import block
from tailwave.engine.diagram.graphfile import to_json
from tailwave.graphs.link import LINKS

ROOT = Path(__file__).parents[2]
SAVED = sorted((ROOT / "graphs").glob("*.json"))
FORMAT_1 = ROOT / "tests" / "fixtures" / "graph-v1.json"
LIBRARY = {name: kind for name, kind in block.registered_blocks().items() if "." not in name}
STALE = "Run python -m tailwave.graphs"


def read(path, **options):
    return json.loads(path.read_text(encoding="utf-8"), **options)


def rounded(text):
    """Derived parameters may differ in their last digit from one maths library to another."""
    return f"{float(text):.13g}"


SCHEMA = read(ROOT / "docs" / "graph.schema.json")


def test_there_is_one_file_for_each_link():
    assert {path.stem for path in SAVED} == set(LINKS), STALE


@pytest.mark.parametrize("name", LINKS)
def test_a_links_file_is_its_function_at_the_defaults(name):
    drawn = json.loads(to_json(tw.link(name)), parse_float=rounded)
    assert read(ROOT / "graphs" / f"{name}.json", parse_float=rounded) == drawn, STALE


@pytest.mark.parametrize("name", LINKS)
def test_a_link_runs_the_same_after_saving(name, tmp_path):
    tw.save(tw.link(name), tmp_path / "link.json")
    drawn, loaded = (tw.simulate(tw.link(source), 30) for source in (name, tmp_path / "link.json"))
    assert drawn.signals == loaded.signals
    for signal in drawn.signals:
        assert drawn.probe(signal).samples.tobytes() == loaded.probe(signal).samples.tobytes()


def test_the_schema_file_is_the_librarys_schema(monkeypatch):
    monkeypatch.setattr(block, "_REGISTRY", LIBRARY)  # without other tests' blocks
    assert tw.schema() == SCHEMA, STALE
    Draft202012Validator.check_schema(SCHEMA)


@pytest.mark.parametrize("path", [*SAVED, FORMAT_1, FORMAT_1.with_stem("graph-v2")], ids=lambda path: path.stem)
def test_a_file_meets_the_schema(path):
    Draft202012Validator(SCHEMA).validate(read(path))


@pytest.mark.parametrize(
    ("entry", "is_valid"),
    [
        ({"type": "Laser", "parameters": {"on": "13 pW"}}, True),
        ({"type": "custom.Mine", "parameters": {"any": 1}}, True),
        ({"type": "Laser", "parameters": {"onn": 1}}, False),
        ({"type": "Laser", "parameters": {"on": -1}}, False),
        ({"type": "BitSource", "parameters": {"rate": 0}}, False),
        ({"type": "Delay", "parameters": {"samples": -1}}, False),
        ({"type": "Delay", "graph": {"blocks": {}}}, False),
        ({"graph": {"blocks": {"inner": {"type": "Delay", "parameters": {"samples": 0.5}}}}}, False),
        ({}, False),
    ],
    ids=str,
)
def test_the_schema_tells_right_from_wrong(entry, is_valid):
    content = {"format": "tailwave-graph", "version": 1, "blocks": {"one": entry}}
    assert Draft202012Validator(SCHEMA).is_valid(content) == is_valid


def test_format_1_loads_for_ever():
    graph = tw.load(FORMAT_1)
    assert {one.type_name for _, one in graph.leaves()} == set(LIBRARY), "Add a new block to the fixture"
    run = tw.simulate(graph, 1)
    levels = 2.0 * run.probe("bits").samples - 1
    np.testing.assert_allclose(run.probe("echo").samples, lfilter([0.25, 1, -0.125], [1, 0, -0.5], levels), atol=1e-14)
