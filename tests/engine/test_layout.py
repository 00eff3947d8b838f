"""Positions in graph files."""

import json
from pathlib import Path

import pytest

import tailwave as tw
from tailwave.engine.campaign import format1
from tailwave.engine.campaign.fingerprint import fingerprint
from tailwave.engine.diagram.graphfile import from_json, to_json

FORMAT_2 = Path(__file__).parents[1] / "fixtures" / "graph-v2.json"


def test_a_file_of_version_2_opens_and_keeps_its_positions_through_a_change():
    text = to_json(tw.load(FORMAT_2).with_settings({"channel.noise.variance": 0.1}))
    saved, given = json.loads(text), json.loads(FORMAT_2.read_text())
    assert (saved["version"], saved["layout"]) == (2, given["layout"])
    assert saved["blocks"]["channel"]["graph"]["layout"] == given["blocks"]["channel"]["graph"]["layout"]
    assert '\n    "encoder": [224, 0],\n' in text


def test_positions_change_no_fingerprint_and_only_they_raise_the_version():
    placed, bare = tw.load(FORMAT_2), tw.load(FORMAT_2)
    bare.layout = {}
    assert json.loads(to_json(bare))["version"] == 2
    bare["channel"].layout = {}
    assert json.loads(to_json(bare))["version"] == 1
    assert (fingerprint(placed), format1.fingerprint(placed)) == (fingerprint(bare), format1.fingerprint(bare))


@pytest.mark.parametrize("position", ["[1]", "[1, 2, 3]", '["1", 2]', "[0.5, 2]", "[10000000000, 0]", "null"])
def test_a_wrong_position_is_refused_with_its_place(position):
    with pytest.raises(tw.TailwaveError, match=r"layout\.counter"):
        from_json(FORMAT_2.read_text().replace("[224, 128]", position))
