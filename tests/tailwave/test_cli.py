import json
import math
import subprocess
import sys
from importlib.metadata import version

import pytest

import tailwave as tw
from tailwave.cli import main
from tailwave.engine.contract import block
from tailwave.graphs.link import LINKS

QUICK = ("--workers", "1", "--method", "plain", "--precision", "0.1")
MINE = '''
import tailwave as tw
print("importing")

class Scale(tw.Block):
    """Multiplies."""
    factor: float = 1.0
    notes: tuple[str, ...] = ("a", "b")

    def step(self, run, x):
        print("stepping")
        return self.factor * x

def link(variance=1.0):
    graph = tw.Graph("mine")
    bits = graph.add(tw.BitSource())
    scaled = bits >> tw.NrzEncoder() >> Scale() >> tw.GaussianNoise(variance=variance)
    tw.BerCounter()(sent=bits, received=scaled >> tw.ThresholdDetector())
    return graph

drawn = link()

def broken():
    return 1 / 0
'''


@pytest.fixture
def cli(tmp_path, monkeypatch, capsys):
    """Runs a command in a folder that holds mine.py, and gives its status, output and errors."""
    (tmp_path / "mine.py").write_text(MINE)
    (tmp_path / "typo.py").write_text("def link(:\n")
    (tmp_path / "cut.json").write_text('{"format": ')
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    library = {name: kind for name, kind in block.registered_blocks().items() if "." not in name}
    monkeypatch.setattr(block, "_REGISTRY", library)

    def run(*words):
        monkeypatch.setattr(sys, "argv", ["tailwave", *words])
        with pytest.raises(SystemExit) as stop:
            main()
        return stop.value.code, *capsys.readouterr()

    return run


def assert_ber(answer, deviations):
    """The output is JSON alone, and holds Q(deviations) within four standard errors."""
    status, out, _ = answer
    assert status == 0
    assert json.loads(out)["ber"] == pytest.approx(math.erfc(deviations / math.sqrt(2)) / 2, rel=0.2)


def test_version(cli):
    assert cli("--version") == (0, f"tailwave {version('tailwave')}\n", "")


@pytest.mark.parametrize("words", [["--help"], ["run", "-h"]])
def test_help_imports_no_numpy(words):
    done = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "tailwave", *words], capture_output=True, text=True
    )
    assert (done.returncode, done.stdout[:15]) == (0, "Usage: tailwave")
    assert "typer" in done.stderr
    assert "numpy" not in done.stderr


def test_run_prints_the_rate_and_its_interval(cli):
    status, out, err = cli("run", "qam-awgn", "--set", "ebn0_db = 0 dB", *QUICK)
    assert (status, err) == (0, "")
    assert out.startswith("qam-awgn: BER ")
    assert "95% interval" in out


def test_a_saved_link_runs_as_the_link_does(cli):
    assert cli("save", "qam-awgn", "--set", "ebn0_db=0", "-o", "link.json") == (0, "", "")
    saved = cli("run", "link.json", "--json", *QUICK)
    direct = cli("run", "qam-awgn", "--set", "noise.ebn0_db=0", "--json", *QUICK)
    assert_ber(saved, math.sqrt(2))
    assert json.loads(saved[1])["interval"] == json.loads(direct[1])["interval"]


def test_a_python_file_gives_a_graph_or_a_function_and_its_prints_stay_out_of_the_json(cli):
    answer = cli("run", "mine.py:drawn", "--json", *QUICK)
    assert_ber(answer, 1)
    assert set(answer[2].split()) == {"importing", "stepping"}
    assert_ber(cli("run", "mine.py:link", "--set", "variance=4", "--set", "scale.factor=3", "--json", *QUICK), 1.5)


def test_a_saved_block_of_ones_own_needs_its_file(cli):
    assert cli("save", "mine.py:link", "-o", "mine.json")[0] == 0
    del block._REGISTRY["custom.Scale"], sys.modules["_tailwave_file_mine"]  # as in a new process
    status, _, err = cli("run", "mine.json", *QUICK)
    assert (status, "--blocks" in err) == (2, True)
    assert_ber(cli("run", "mine.json", "--blocks", "mine.py", "--json", *QUICK), 1)


def test_list_gives_a_line_to_a_link_and_a_few_to_a_field(cli, monkeypatch):
    monkeypatch.setenv("COLUMNS", "100")
    status, out, _ = cli("list", "--blocks", "mine.py")
    links, blocks = out.split("\n\n")[:2]
    assert status == 0
    assert [line.split()[0] for line in links.splitlines()[1:]] == sorted(LINKS)
    assert set(block._REGISTRY) <= set(blocks.replace(",", "").split())
    assert blocks.endswith("Your own: custom.Scale")
    assert blocks.count("\n") < len(block._REGISTRY) / 3
    assert max(map(len, out.splitlines())) <= 100


def test_list_shows_every_link_or_block_with_units(cli):
    links, blocks = ("\n" + cli("list", word, "--blocks", "mine.py")[1] for word in ("LINKS", "blocks"))
    assert [name for name in LINKS if f"\n{name}: " not in links] == []
    assert [name for name in (*block._REGISTRY, "custom.Scale") if f"\n{name}: " not in blocks] == []
    assert "on_power=13pW" in links
    assert "BitSource" not in links


def test_list_searches_by_word(cli):
    def found(*words):
        return [line.split()[0] for line in cli("list", *words, "--blocks", "mine.py")[1].splitlines()]

    fading = found("FADING")
    assert fading.index("RicianFading") < fading.index("MaximalRatioCombiner")  # names come first
    assert "RelativeIntensityNoise" in found("rin")
    assert found("ading") == []
    assert "Modulator" in found("qam")
    assert found("middleton", "impulse") == found("middleton impulse") == ["ClassANoise"]
    assert found("scale")[0] == "custom.Scale"
    assert "Did you mean 'WmcApd'?" in cli("list", "WmcAdp")[2]
    assert cli("list", "((")[0] == 2


def test_list_explains_each_one(cli):
    assert "13 pW" in cli("list", "PPM-apd")[1]
    assert "transmit, receive, filter" in cli("list", "rootraisedcosine")[1]


def test_schema_is_json_with_ones_own_blocks(cli):
    status, out, _ = cli("schema", "--blocks", "mine.py")
    assert (status, json.loads(out)) == (0, tw.schema())
    assert '"custom.Scale"' in out


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("run pmm-apd", "Did you mean 'ppm-apd'?"),
        ("run ppm-apd --set on_powr=1", "Did you mean 'on_power'?"),
        ("run ppm-apd --set on_power=13pA", "the unit must be W or dBm"),
        ("run ppm-apd --set on_power=nan", "on_power='nan'"),
        ("run ppm-apd --set gain", "write it as NAME=VALUE"),
        ("run ppm-apd --set gain=2 --set gain=3", "given twice"),
        ("run ppm-apd --method plane", "Did you mean 'plain'?"),
        ("run ppm-apd --precision 5", "precision=5.0"),
        ("run ppm-apd --max-trials nan", "max_trials=nan"),
        ("run ppm-apd --seed x", "--seed"),
        ("run ppm-apd --workers 0", "workers=0"),
        ("run ppm-apd --blocks gone.py", "no Python file gone.py"),
        ("run gone.json --json", "gone.json does not exist"),
        ("run cut.json", "cut.json: line 1, column 12: broken JSON"),
        ("run .", "is a folder"),
        ("run mine.py", "needs a name, as in mine.py:link"),
        ("run mine.py:lnk", "Did you mean 'link'?"),
        ("run mine.py:broken", "mine.py, line 24: ZeroDivisionError"),
        ("run typo.py:link", "typo.py, line 1: SyntaxError"),
        ("save ppm-apd -o gone/link.json", "cannot write"),
        ("list lazer", "Did you mean 'Laser'?"),
    ],
)
def test_bad_input_ends_with_status_2_and_a_message(cli, command, message):
    status, out, err = cli(*command.split())
    assert (status, out) == (2, "")
    assert message in err
    assert "Traceback" not in err
