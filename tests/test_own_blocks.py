"""The blocks of docs/writing-a-block.md, taken from the page itself, and functions as blocks."""

import json
import pickle
import re
import subprocess
import sys
from itertools import product
from pathlib import Path
from typing import Annotated

import numpy as np
import pytest
from pydantic import Field
from scipy.stats import norm

import tailwave as tw
from tailwave.engine.campaign.fingerprint import fingerprint
from tailwave.engine.campaign.parcel import Depot, pack
from tailwave.engine.contract import block as contract
from tailwave.finding import run_file

PAGE = (Path(__file__).parents[1] / "docs" / "writing-a-block.md").read_text(encoding="utf-8")
DEFINITIONS = [code for code in re.findall(r"```python\n(.*?)```", PAGE, re.DOTALL) if "tw.save" not in code]


@pytest.fixture(scope="module")
def page(tmp_path_factory):
    """The page's blocks, in a file as a reader would keep them."""
    file = tmp_path_factory.mktemp("page") / "my_blocks.py"
    file.write_text(re.sub(r"^clipped = .*", "", "\n".join(DEFINITIONS), flags=re.MULTILINE), encoding="utf-8")
    return run_file(file)


def nrz_link(*blocks, threshold=0.0):
    link = tw.Graph()
    bits = link.add(tw.BitSource())
    signal = bits >> tw.NrzEncoder()
    for block in blocks:
        signal = signal >> block
    tw.BerCounter()(sent=bits, received=signal >> tw.ThresholdDetector(threshold=threshold))
    return link


def assert_saved_link_gives(link, exact, folder):
    tw.save(link, folder / "link.json")
    result = tw.estimate(folder / "link.json", workers=1)
    assert 3e-13 < exact < 3e-12
    assert result.trusted, result
    assert result.precision <= 0.05
    assert result.ber == pytest.approx(exact, rel=2 * result.precision, abs=0)  # four standard errors


def test_the_stateless_block(page, tmp_path):
    link = nrz_link(tw.GaussianNoise(variance=0.125**2), page.Compressor(drive=2), threshold=0.25)
    edge = np.arctanh(0.25) / 2
    assert_saved_link_gives(link, (norm.sf((1 - edge) / 0.125) + norm.sf((1 + edge) / 0.125)) / 2, tmp_path)


@pytest.mark.parametrize("name", ["Smoother", "FastSmoother"])
def test_the_stateful_block(page, name, tmp_path):
    pole, sigma = 0.2, 0.108
    link = nrz_link(tw.GaussianNoise(variance=sigma**2), getattr(page, name)(pole=pole))
    eyes = (1 - pole) * (1 + np.array(list(product((-1, 1), repeat=10))) @ pole ** np.arange(1, 11))
    assert_saved_link_gives(link, norm.sf(eyes / (sigma * np.sqrt((1 - pole) / (1 + pole)))).mean(), tmp_path)


def test_the_random_block(page, tmp_path):
    link = nrz_link(page.ImpulsiveNoise(sigma=0.0525, share=0.01))
    assert_saved_link_gives(link, 0.99 * norm.sf(1 / 0.0525) + 0.01 * norm.sf(1 / 0.1575), tmp_path)


def test_the_function(page, tmp_path):
    link = nrz_link(page.clip(level=0.7), tw.GaussianNoise(variance=0.01))
    assert_saved_link_gives(link, norm.sf(7), tmp_path)


def test_the_decision_block(page, tmp_path):
    link = tw.Graph()
    bits = link.add(tw.BitSource())
    signs = bits >> tw.NrzEncoder()
    first, second = (signs >> tw.Downsample(factor=2, offset=place) for place in (0, 1))

    @tw.block
    def gray_pam4(sign, inner):
        return sign * (2 - inner)

    noisy = gray_pam4()(first, second) >> tw.GaussianNoise(variance=1 / 49)
    tw.BerCounter()(sent=bits, received=noisy >> page.Pam4Slicer())
    assert_saved_link_gives(link, 0.75 * norm.sf(7), tmp_path)


@pytest.mark.parametrize("kind", [tw.Port, tw.Draw, tw.Timing, tw.Run])
def test_the_page_lists_the_whole_contract(kind):
    table = PAGE.partition(f"**`{kind.__name__}`**")[2].partition("**")[0]
    assert [name for name in kind.__dataclass_fields__ if f"`{name}`" not in table] == []


def test_the_command_line_loads_blocks_from_a_file(page, tmp_path):
    tw.save(nrz_link(page.clip(), page.ImpulsiveNoise(sigma=0.1, share=0)), tmp_path / "link.json")
    command = ["run", "link.json", "--blocks", page.__file__, "--set", "clip.level=0.7", "--workers", "1", "--json"]
    done = subprocess.run([sys.executable, "-m", "tailwave", *command], cwd=tmp_path, capture_output=True, check=True)
    assert json.loads(done.stdout)["ber"] == pytest.approx(norm.sf(7), rel=0.1, abs=0)


def test_blocks_travel_to_a_process_that_cannot_import_them(page, tmp_path):
    link = nrz_link(page.ImpulsiveNoise(), page.Smoother(), page.clip(level=0.7))
    worker = (
        "import pickle, sys; task, arguments = pickle.load(sys.stdin.buffer);"
        "pickle.dump(task(*arguments).probe('clip').samples, sys.stdout.buffer)"
    )
    packed, _ = pack(tw.simulate, (link,), Depot(lambda array: None))
    done = subprocess.run([sys.executable, "-c", worker], input=packed, cwd=tmp_path, stdout=subprocess.PIPE)
    assert np.array_equal(pickle.loads(done.stdout), tw.simulate(link).probe("clip").samples)


def test_a_store_can_tell_that_a_function_was_edited():
    @tw.block
    def edited(x):
        return x

    before = fingerprint(nrz_link(edited()))

    @tw.block
    def edited(x):
        return -x

    assert fingerprint(nrz_link(edited())) != before


def through(block, *signals):
    graph = tw.Graph()
    output = block(*(graph.add(tw.WaveformSource(samples=samples)) for samples in signals))
    return tw.simulate(graph, len(signals[0])).probe(output)


def test_arguments_become_inputs_and_checked_parameters():
    @tw.block
    def mix(a, b, weight=1, tone: Annotated[float, tw.Unit("Hz"), Field(gt=0)] = 1.0, *, offset):
        """A weighted sum."""
        return a + weight * b + offset * tone

    assert (mix.type_name, mix.__doc__) == ("custom.mix", "A weighted sum.")
    assert list(mix.parameters()) == ["weight", "tone", "offset"]
    assert list(through(mix(weight="0.5", tone="2kHz", offset=1), [1, 2], [4, 8]).samples) == [2003, 2006]
    with pytest.raises(tw.TailwaveError, match="offset has no default"):
        mix()
    with pytest.raises(tw.TailwaveError, match="tone=-1"):
        mix(tone=-1, offset=0)


def test_the_output_takes_the_kind_that_the_function_gives():
    @tw.block
    def size(x):
        return abs(x)

    @tw.block
    def turned(x):
        return 1j * x

    assert (through(size(), [3 + 4j]).kind, through(size(), [3 + 4j]).samples[0]) == ("real", 5)
    assert through(turned(), [2]).samples[0] == 2j


def summed(x):
    return np.cumsum(x, axis=0)


def normalized(x):
    return x / x.max(axis=1, keepdims=True)


def noisy(x):
    return x + np.random.default_rng().normal(size=x.shape)


def halved(x):
    return x[::2]


def overwriting(x):
    x *= 2
    return x


@pytest.mark.parametrize(
    ("function", "message"),
    [
        *((function, "more than the present sample") for function in (summed, normalized, noisy)),
        (halved, "of its input's shape"),
        (overwriting, "read-only"),
    ],
)
def test_a_function_that_breaks_the_rules_is_refused(function, message):
    with pytest.raises(tw.TailwaveError, match=f"{function.__name__}.*{message}"):
        through(tw.block(function)(), [1, 2])


def stepped(x, step=1.0): ...
def starred(*signals): ...
def sourceless(level=1.0): ...


@pytest.mark.parametrize(
    ("function", "message"),
    [(stepped, "'step'"), (starred, r"\*signals"), (sourceless, "no input"), (np.tanh, "def"), (lambda x: x, "def")],
)
def test_a_signature_that_cannot_be_a_block_is_refused(function, message):
    with pytest.raises(tw.TailwaveError, match=message):
        tw.block(function)


def test_a_store_notices_an_edited_helper_of_a_block(tmp_path):
    def marked(scale, offset):
        path = tmp_path / f"{scale}{offset}" / "mine.py"
        path.parent.mkdir()
        path.write_text(
            f"import tailwave as tw\nOFFSET = {offset}\ndef bend(x):\n    return {scale} * x + OFFSET\n"
            "class Bent(tw.Block):\n    def step(self, run, x):\n        return bend(x)\n"
        )
        return fingerprint(nrz_link(run_file(path).Bent()))

    assert len({marked(1, 0), marked(2, 0), marked(1, 3)}) == 3


def test_the_markov_channel(page, tmp_path):
    link = nrz_link(page.Blockage(), tw.GaussianNoise(variance=0.01))
    assert_saved_link_gives(link, 1e-5 * norm.sf(5) + norm.sf(10), tmp_path)


def test_a_block_may_share_its_name_with_one_of_the_librarys(tmp_path, monkeypatch):
    monkeypatch.setattr(contract, "_REGISTRY", contract.registered_blocks())

    class Constant(tw.Block):
        level: float = 0.0

        def step(self, run, x):
            return x + self.level

    graph = tw.Graph()
    graph.add(tw.Constant(value=2)) >> Constant(name="mine", level=3)
    tw.save(graph, tmp_path / "both.json")
    loaded = tw.load(tmp_path / "both.json")
    assert [type(block) for block in loaded.blocks.values()] == [tw.Constant, Constant]
    assert tw.simulate(loaded, 1).probe("mine").samples == [5]
