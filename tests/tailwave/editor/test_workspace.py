"""Opening, saving and exporting, and the folder that all of it stays in."""

import json
import re
import runpy
import shutil
from pathlib import Path

import pytest

import tailwave as tw
from tailwave.editor.catalogue import catalogue
from tailwave.editor.checking import check
from tailwave.editor.sheets import Node, Sheet, Wire
from tailwave.editor.workspace import ConflictError, Document, Workspace
from tailwave.engine.common.confinement import confined
from tailwave.engine.diagram.graphfile import to_json
from tailwave.finding import run_file
from tailwave.graphs.link import LINKS
from tailwave.scripting import to_python

FIXTURES = Path(__file__).parents[2] / "fixtures"
ODD = """__proto__ <img src=x> "); import os #' \\ é"""
LIBRARY = [one for one in catalogue()["blocks"] if one["type"] in tw.blocks.__all__]


@pytest.fixture
def workspace(tmp_path, monkeypatch):
    (root := tmp_path / "root").mkdir()
    (tmp_path / "secret.csv").write_text("1\n2\n")
    monkeypatch.chdir(root)
    with confined(root):
        yield Workspace(root, {})


def one_block(kind, **parameters):
    return Document(key="new:", sheet=Sheet(nodes=[Node(id="it", type=kind, parameters=parameters)]))


def through_javascript(document):
    """Which has one type of number, and so writes 1000.0 as 1000."""
    values = json.loads(document.model_dump_json(), parse_int=float)
    return Document.model_validate_json(re.sub(r"(?<=\d)\.0(?=[,\]}])", "", json.dumps(values)))


def redrawn(graph):
    Path("script.py").write_text(to_python(graph, Path.cwd()), encoding="utf-8")
    return runpy.run_path("script.py")["link"]


@pytest.mark.parametrize("name", LINKS)
def test_a_ready_made_link_opens_saves_and_exports_unchanged(name, workspace):
    document = through_javascript(workspace.open(f"link:{name}"))
    assert check(workspace.draft(document))["faults"] == []
    workspace.save(document, "link.json", overwrite=False)
    assert Path("link.json").read_text(encoding="utf-8") == to_json(tw.link(name))
    assert to_json(redrawn(workspace.draft(document).graph)) == to_json(tw.link(name))


@pytest.mark.parametrize("name", ["graph-v1.json", "graph-v2.json"])
def test_a_file_of_each_version_opens_and_saves_in_another_folder(name, workspace):
    for path in FIXTURES.glob("graph-v*"):
        shutil.copy(path, workspace.root)
    Path("deeper").mkdir()
    workspace.save(workspace.open(f"file:{name}"), "deeper/copy.json", overwrite=False)
    assert Path("deeper/copy.json").read_text(encoding="utf-8") == to_json(tw.load(name), workspace.root / "deeper")
    assert dict(redrawn(tw.load(name)).leaves()) == dict(tw.load(name).leaves())


def test_exported_python_takes_names_as_text_and_closes_loops(workspace):
    inner = tw.Graph(ODD, notes=f'{ODD}\n"""\u2028')
    inner.output(inner.input("class") >> tw.Gain(name="tw"), ODD)
    link = tw.Graph(ODD)
    total = link.add(tw.Add(), "link")
    (
        link.add(tw.WaveformSource(samples=[1, 2j]), "1")
        >> total
        >> tw.Delay(name="print")
        >> link.add(inner, "é")
        >> total
    )
    assert to_json(redrawn(link)) == to_json(link)


def test_an_unfinished_diagram_is_saved_and_comes_back(workspace):
    nodes = [
        Node(id="9", type="GaussianNoise", position=(8, 16)),
        Node(id="1", type="Delay", parameters={"samples": "many"}),
        Node(id="gone", type="custom.NotLoaded", parameters={"level": 2}),
        Node(id="sub", sheet=Sheet(nodes=[Node(id="in.x"), Node(id="out.y")])),
    ]
    wires = [Wire(source=("9", "y"), target=("1", "x")), Wire(source=("sub", "y"), target=("gone", "x"))]
    sheet = Sheet(nodes=nodes, wires=wires, placed=True)
    workspace.save(Document(key="new:", sheet=sheet), "draft.json", overwrite=False)
    assert workspace.open("file:draft.json").sheet == sheet
    with pytest.raises(tw.TailwaveError, match=r"blocks\.9: GaussianNoise: give one of"):
        tw.load("draft.json")


def test_a_file_that_the_page_has_not_seen_is_replaced_only_when_asked(workspace):
    saved = workspace.save(workspace.save(one_block("Gain"), "a.json", False), "./a.json", False)
    with pytest.raises(ConflictError, match="exists already"):
        workspace.save(one_block("Add"), "a.json", overwrite=False)
    Path("a.json").write_text("another's")
    with pytest.raises(ConflictError, match="changed on disk"):
        workspace.save(saved, "a.json", overwrite=False)
    assert Path("a.json").read_text() == "another's"
    workspace.save(saved, "a.json", overwrite=True)
    assert list(tw.load("a.json").blocks) == ["it"]


def test_unsaved_work_is_kept_until_it_is_saved(workspace):
    workspace.keep(document := one_block("Gain", gain=2))
    assert Workspace(workspace.root, {}).unsaved() == [document]
    workspace.save(document, "a.json", overwrite=False)
    assert workspace.listing() == {"graphs": ["a.json"], "data": [], "unsaved": []}


@pytest.mark.parametrize(
    "name", ["../a.json", "{parent}/a.json", "up/a.json", "code.py", "code.json", ".git/a.json", "\0"]
)
def test_no_graph_file_is_opened_or_written_outside_the_folder_or_as_code(name, workspace, tmp_path):
    Path("up").symlink_to(tmp_path)
    Path("code.json").symlink_to("code.py")
    Path(".git").mkdir()
    before, name = set(tmp_path.rglob("*")), name.format(parent=tmp_path)
    for act in (lambda: workspace.open(f"file:{name}"), lambda: workspace.save(one_block("Gain"), name, True)):
        with pytest.raises(tw.TailwaveError, match=r"is outside|End the name in \.json|is hidden"):
            act()
    assert set(tmp_path.rglob("*")) == before


def test_no_parameter_of_any_block_reads_a_file_outside_the_folder(workspace, tmp_path):
    Path("near.csv").symlink_to(tmp_path / "secret.csv")
    fields = [(one["type"], field) for one in LIBRARY for field in one["fields"] if field["file"] or field["path"]]
    assert ("FirFilter", "taps") in [(kind, field["name"]) for kind, field in fields]
    for kind, field in fields:
        for name in ("../secret.csv", str(tmp_path / "secret.csv"), "near.csv", "../absent.csv"):
            document = one_block(kind, **{field["name"]: {"file": name} if field["file"] else name})
            assert "is outside" in str(workspace.draft(document).faults[0]), (kind, field["name"])


def test_a_data_file_cannot_name_another_outside_the_folder(workspace):
    Path("a.sigmf-meta").write_text(json.dumps({"global": {"core:datatype": "ru8", "core:dataset": "../secret.csv"}}))
    assert "is outside" in str(workspace.draft(one_block("FirFilter", taps="a.sigmf-meta")).faults[0])


def test_kernels_are_still_cached_outside_the_folder(workspace, tmp_path):
    (tmp_path / "outer.py").write_text("from tailwave.engine.common.kernel import kernel\n@kernel\ndef one(): return 1")
    one = run_file(tmp_path / "outer.py").one
    assert one() == 1
    assert list(Path(one._cache.cache_path).glob("outer.one*.nbc"))


def test_the_forms_come_from_the_schemas():
    forms = {one["type"]: {field["name"]: field for field in one["fields"]} for one in LIBRARY}
    assert set(forms) == set(tw.blocks.__all__) - {"DataFile", "Wmc", "block"}
    assert all(set(form) == set(getattr(tw, kind).parameters()) for kind, form in forms.items())
    assert {"unit": "W", "prefixed": True, "range": "0 to 1 GW"}.items() <= forms["Laser"]["on"].items()
    assert forms["GaussianNoise"]["kind"]["choices"] == ["real", "complex"]
    assert "column" in [option["name"] for option in forms["FirFilter"]["taps"]["file"]]
