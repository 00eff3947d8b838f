import codecs
import json
import sys

import pytest

import tailwave as tw
from tailwave.engine.campaign.fingerprint import fingerprint
from tailwave.engine.diagram.graphfile import from_json, to_json

TEXT = """{
  "format": "tailwave-graph", "version": 1, "name": "Übung", "notes": "13 µW",
  "blocks": {
    "bits": {"type": "BitSource", "parameters": {"rate": "1 Mbit/s"}},
    "tx": {
      "graph": {
        "inputs": ["x"],
        "blocks": {"map": {"type": "Modulator", "parameters": {"modulation": "BPSK"}, "inputs": {"bits": "in.x"}}},
        "outputs": {"y": "map"}
      },
      "inputs": {"x": "bits"}
    },
    "noise": {"type": "GaussianNoise", "parameters": {"variance": 0.5}, "inputs": {"x": "tx.y"}}
  }
}
"""


class FileTestScale(tw.Block):
    factor: float = 1.0

    def step(self, run, x):
        return self.factor * x


def noise(graph):
    return tw.simulate(graph, 20).probe("noise").samples.tobytes()


def test_a_file_typed_by_hand_is_the_graph_drawn_in_python():
    inner, drawn = tw.Graph(), tw.Graph("Übung", "13 µW")
    inner.output(inner.input() >> tw.Modulator(name="map", modulation="bpsk"))
    bits = drawn.add(tw.BitSource(name="bits", rate=1e6))
    bits >> drawn.add(inner, "tx") >> tw.GaussianNoise(name="noise", variance=0.5)
    assert to_json(from_json(TEXT)) == to_json(drawn)
    assert noise(from_json(to_json(drawn))) == noise(drawn)


@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    ("mark", "encoding"),
    [
        (codecs.BOM_UTF8, "utf-8"),
        (codecs.BOM_UTF16_LE, "utf-16-le"),
        (codecs.BOM_UTF16_BE, "utf-16-be"),
        (b"", "utf-16-le"),
    ],
)
def test_a_file_loads_the_same_however_it_was_saved(tmp_path, mark, encoding, line_end):
    (tmp_path / "graph.json").write_bytes(mark + TEXT.replace("\n", line_end).encode(encoding))
    assert to_json(tw.load(tmp_path / "graph.json")) == to_json(from_json(TEXT))


@pytest.mark.parametrize("text", ['<script>"$x"\\', "=1+1", "a\r\nb\0", "a\u2028b\u2029c\x85d\ufeff", "光 📡"])
def test_names_and_notes_come_back_as_they_were(tmp_path, text):
    tw.save(tw.Graph(text, text), tmp_path / "graph.json")
    loaded = tw.load(tmp_path / "graph.json")
    assert (loaded.name, loaded.notes) == (text, text)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"noise":', '"bits":', "blocks: 'bits' stands twice"),
        ('"variance": 0.5', '"variance": 0.5, "variance": 1', "blocks.noise.parameters: 'variance' stands twice"),
        ('"version": 1', '"version": 1, "version": 1', "top level: 'version' stands twice"),
        ("0.5", "NaN", "blocks.noise.parameters.variance: nan is not a finite number"),
        ("0.5", "-Infinity", "variance: -inf is not a finite number"),
        ("0.5", "1e999", "variance: inf is not a finite number"),
        ("0.5", "-1", "blocks.noise: GaussianNoise: variance=-1: it should be greater"),
        ("0.5", "true", "blocks.noise: GaussianNoise: variance=True"),
        ("0.5", "0,5", "line 13, column 69: broken JSON"),
        ("0.5", "9" * 5000, "endless number"),
        ("0.5", "[" * 100_000, "nested too deeply"),
        ('"version": 1', '"version": 3, "new": 0', "the format is 3, and this release reads up to 2. Upgrade"),
        ('"version": 1', '"version": "1"', "version is '1'"),
        ('"version": 1,', "", "version is missing"),
        ("tailwave-graph", "other", "this is not a graph file"),
        ('"outputs"', '"output"', "blocks.tx.graph.output: unknown key. Did you mean 'outputs'?"),
        ('"Modulator"', '"Modulater"', "blocks.tx.graph.blocks.map: there is no block type 'Modulater'. Did you"),
        ('"type": "BitSource",', "", 'blocks.bits: give either "type"'),
        ('"tx.y"', '"txx.y"', "blocks.noise.inputs: there is no block 'txx'. Did you mean 'tx'?"),
        ('"tx.y"', "3", "blocks.noise.inputs.x is 3"),
        ("Mbit/s", "MHz", "blocks.bits: BitSource: rate='1 MHz': the unit must be bit/s"),
        ("Übung", r"\ud800", "name: '\\ud800' holds half a Unicode character"),
    ],
    ids=lambda text: text[:20],
)
def test_a_fault_is_refused_with_its_place(tmp_path, old, new, message):
    path = tmp_path / "graph.json"
    path.write_text(TEXT.replace(old, new), encoding="utf-8")
    with pytest.raises(tw.TailwaveError) as refusal:
        tw.load(path)
    assert str(refusal.value).startswith(f"{path}: ")
    assert message in str(refusal.value)


def test_a_file_cut_short_anywhere_is_refused():
    for length in range(len(TEXT) - 1):
        with pytest.raises(tw.TailwaveError, match="broken JSON"):
            from_json(TEXT[:length])


def test_loading_imports_nothing_that_a_file_names(tmp_path, monkeypatch):
    (tmp_path / "named_in_a_file.py").write_text("class Source: ...")
    monkeypatch.syspath_prepend(tmp_path)
    with pytest.raises(tw.TailwaveError, match="Import the module that defines it first"):
        from_json(TEXT.replace("BitSource", "named_in_a_file.Source"))
    assert "named_in_a_file" not in sys.modules


def test_a_block_of_ones_own_is_found_by_its_registered_name():
    graph = from_json(TEXT)
    graph.signal("noise") >> FileTestScale(name="mine", factor=3)
    assert json.loads(to_json(graph))["blocks"]["mine"]["type"] == "custom.FileTestScale"
    assert from_json(to_json(graph))["mine"] == graph["mine"]


def test_a_fingerprint_changes_with_parameters_and_wiring_alone():
    original = fingerprint(from_json(TEXT))
    assert fingerprint(from_json(TEXT.replace('"1 Mbit/s"', "1e6"))) == original
    assert fingerprint(from_json(TEXT.replace("BPSK", "qpsk"))) != original
    assert fingerprint(from_json(TEXT.replace('"tx.y"', '"bits"'))) != original


@pytest.mark.parametrize(("name", "encoding"), [("光链路", "gbk"), ("回線", "shift_jis"), ("Größe", "cp1252")])
def test_a_file_in_a_code_page_is_refused_and_not_garbled(tmp_path, name, encoding):
    text = f'{{"format": "tailwave-graph", "version": 1,\n"name": "{name}", "blocks": {{}}}}'
    (tmp_path / "a.json").write_bytes(text.encode(encoding))
    with pytest.raises(tw.TailwaveError, match=r"a\.json, line 2: .*not Unicode.*UTF-8"):
        tw.load(tmp_path / "a.json")
