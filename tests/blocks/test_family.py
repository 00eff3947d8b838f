"""What must hold of every block in the library. A new block joins by an entry in a file of examples/."""

import runpy
from pathlib import Path

import numpy as np
import pytest

import tailwave as tw
from tailwave.engine.contract.block import registered_blocks

FILES = sorted(Path(__file__).with_name("examples").glob("*.py"))
EXAMPLES = [block for file in FILES for block in runpy.run_path(str(file))["EXAMPLES"]]
LIBRARY = {name: block for name, block in registered_blocks().items() if "." not in name}


class Stimulus(tw.Block, type_name="test.Stimulus"):
    """Standard normal samples of any kind; 1,000 a second if it is the clock."""

    kind: str
    is_clock: bool

    def ports(self):
        return tw.Ports({}, {"y": tw.Port(self.kind)})

    def clock(self):
        return 1e-3 if self.is_clock else None

    def draws(self, inputs):
        return {"a": tw.Draw(), "b": tw.Draw()}

    def step(self, run, a, b):
        return {"bit": a > 0, "complex": a + 1j * b}.get(self.kind, a)


def bench(block, open_kind):
    graph = tw.Graph()
    tested = graph.add(block, "tested")
    for index, (name, port) in enumerate(block.ports().inputs.items()):
        kind = open_kind if port.kind in ("number", "any") else port.kind
        tested(**{name: graph.add(Stimulus(kind=kind, is_clock=index == 0), f"to_{name}")})
    return graph


def outputs(graph, symbols, **options):
    names = [f"tested.{port}" for port in graph.output_names("tested")]
    run = tw.simulate(graph, symbols, probes=names, seed=5, lanes=11, **options)
    return [run.probe(name).samples for name in names]


def test_every_block_has_an_example():
    assert {block.type_name for block in EXAMPLES} == set(LIBRARY)


@pytest.mark.parametrize("block", EXAMPLES, ids=lambda block: block.type_name)
def test_the_chunk_changes_no_bit(block):
    is_open = any(port.kind in ("number", "any") for port in block.ports().inputs.values())
    real_only = getattr(block, "kind", None) == "real" or isinstance(block, tw.SoftDecoder)
    for kind in ("real", "complex") if is_open and not real_only else ("real",):
        graph = bench(block, kind)
        whole = outputs(graph, 4200, chunk=4096)
        assert all(samples.any() and not np.isnan(samples).any() for samples in whole)
        for chunk, symbols in ((1, 150), (7, 4200)):
            for expected, found in zip(whole, outputs(graph, symbols, chunk=chunk), strict=True):
                assert found.tobytes() == expected[: len(found)].tobytes()


@pytest.mark.parametrize("block", EXAMPLES, ids=lambda block: block.type_name)
def test_a_saved_block_loads_the_same(block, tmp_path):
    graph = bench(block, "real")
    tw.save(graph, tmp_path / "graph.json")
    loaded = tw.load(tmp_path / "graph.json")
    assert loaded["tested"].model_dump() == block.model_dump()
    for expected, found in zip(outputs(graph, 20), outputs(loaded, 20), strict=True):
        assert found.tobytes() == expected.tobytes()


@pytest.mark.parametrize("name", LIBRARY)
def test_a_block_is_public_and_documented(name):
    assert getattr(tw, name) is LIBRARY[name]
    assert LIBRARY[name].__doc__
