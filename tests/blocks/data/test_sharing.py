"""The memory that a graph's data files take."""

import json
import tracemalloc

import numpy as np
import pytest
from bench import through

import tailwave as tw
from tailwave.blocks.data import sharing
from tailwave.engine.common import limits


def save_graph(folder, kind, field, files):
    blocks = {f"b{n}": {"type": kind, "parameters": {field: {"file": file}}} for n, file in enumerate(files)}
    (folder / "g.json").write_text(json.dumps({"format": "tailwave-graph", "version": 1, "blocks": blocks}))
    return folder / "g.json"


def test_forty_blocks_read_a_file_once(tmp_path, monkeypatch):
    np.savez_compressed(tmp_path / "a.npz", x=np.ones(1000))
    reads, read = [], sharing.read_samples
    monkeypatch.setattr(sharing, "read_samples", lambda path, **options: reads.append(path) or read(path, **options))
    monkeypatch.setattr(limits, "LOADED_SAMPLES", 1000)
    graph = tw.load(save_graph(tmp_path, "WaveformSource", "samples", ["a.npz"] * 40))
    assert len(reads) == 1
    with pytest.raises(ValueError, match="read-only"):
        graph["b39"].samples.recording.values[0] = 2


@pytest.mark.parametrize(("kind", "field", "limit"), [("FirFilter", "taps", "1,048,576"), ("IirFilter", "a", "65")])
def test_a_blocks_own_limit_applies_before_loading(tmp_path, kind, field, limit):
    np.savez_compressed(tmp_path / "a.npz", x=np.ones(2**22, np.int8))
    path = save_graph(tmp_path, kind, field, ["a.npz"] * 40)
    tracemalloc.start()
    try:
        with pytest.raises(tw.TailwaveError, match=rf"b0: {kind}: {field}: .*the limit is {limit}\."):
            tw.load(path)
        assert tracemalloc.get_traced_memory()[1] < 2**22
    finally:
        tracemalloc.stop()


def test_zeros_at_the_end_of_a_file_are_not_taps(tmp_path):
    np.save(tmp_path / "padded.npy", np.pad([1, 0.5], (0, 100_000)))
    np.save(tmp_path / "long.npy", np.ones(100_000))
    padded, long = (tw.FirFilter(taps=tmp_path / name) for name in ("padded.npy", "long.npy"))
    assert through([1, 0, 0], padded, symbols=3).samples.tolist() == [1, 0.5, 0]
    with pytest.raises(tw.TailwaveError, match="100,000 taps are past the limit of 65,536"):
        through([1, 0, 0], long)


def test_a_graphs_files_have_a_limit_together(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "LOADED_SAMPLES", 250)
    whole = tw.Graph()
    for n in range(3):
        np.save(tmp_path / f"{n}.npy", np.full(100, n))
    with pytest.raises(tw.TailwaveError, match="b2: samples from data files: 300 is past the limit"):
        tw.load(save_graph(tmp_path, "WaveformSource", "samples", ["0.npy", "1.npy", "2.npy"]))
    whole.add(tw.load(save_graph(tmp_path, "WaveformSource", "samples", ["0.npy", "1.npy"])))
    with pytest.raises(tw.TailwaveError, match="300 is past the limit"):
        whole.add(tw.FirFilter(taps=tmp_path / "2.npy"))


def test_an_edit_reaches_new_blocks_and_not_old_ones(tmp_path):
    path, filters = tmp_path / "h.csv", []
    for digit in range(1, 10):  # faster than the file's time can tell
        path.write_text(f"{digit}\n")
        filters.append(tw.FirFilter(taps=path))
    assert [one.replace(delay=0).taps.recording.values[0] for one in filters] == list(range(1, 10))


def test_an_edit_to_a_sigmf_dataset_reaches_new_blocks(tmp_path):
    fields = {"core:datatype": "rf64_le", "core:version": "1.2.0", "core:dataset": "x.bin"}
    (tmp_path / "a.sigmf-meta").write_text(json.dumps({"global": fields, "captures": [], "annotations": []}))
    filters = []
    for value in (1.0, 2.0):
        np.array([value]).tofile(tmp_path / "x.bin")
        filters.append(tw.FirFilter(taps=tmp_path / "a.sigmf-meta"))
    assert [one.taps.recording.values[0] for one in filters] == [1, 2]
