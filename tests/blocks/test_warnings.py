"""Links that run, but are unlikely to be what was meant."""

import pytest

import tailwave as tw
from tailwave.engine.planning.plan import make_plan
from tailwave.graphs.link import LINKS


def chain(*blocks):
    graph = tw.Graph()
    signal = graph.add(tw.BitSource(rate=1e6))
    for block in blocks:
        signal = signal >> block
    return graph


def test_the_engine_names_the_block_by_its_path_and_says_each_warning_once():
    class _Doubter(tw.Block):
        def start(self, run):
            run.warnings.add("early")
            return {}

        def step(self, run, x):
            run.warnings.add("late.")
            return x

    part = tw.Graph("part")
    part.output(part.input() >> _Doubter(name="one"))
    graph = chain(tw.NrzEncoder(), part)
    early, late = (f"In block 'part.one' (_Doubter), {word}." for word in ("early", "late"))
    assert make_plan(graph).warnings == [early]
    assert tw.simulate(graph, chunk=1).warnings == (early, late)


@pytest.mark.parametrize("name", LINKS)
def test_no_ready_made_link_is_warned_of(name):
    assert tw.simulate(tw.link(name), 300, probes=[]).warnings == ()


@pytest.mark.parametrize(
    "taker", [tw.Laser(), tw.OpticalLoss(), tw.BackgroundLight(power=2), tw.PinDiode(), tw.WmcApd()]
)
def test_negative_light(taker):
    faint = tw.Gain(gain=1e-9)
    (warning,) = tw.simulate(chain(tw.NrzEncoder(), tw.Gain(gain=1e-6), taker.replace(name="it"))).warnings
    assert "'it'" in warning and "negative" in warning
    assert tw.simulate(chain(tw.OokEncoder(), faint, taker)).warnings == ()


def test_a_negative_drive_above_darkness_and_rounding_are_not_negative_light():
    assert tw.simulate(chain(tw.NrzEncoder(), tw.Laser(off=1e-3, on=1.5e-3))).warnings == ()
    assert tw.simulate(chain(tw.OokEncoder(), tw.FirFilter(taps=[1, -1e-17]), tw.OpticalLoss())).warnings == ()


@pytest.mark.parametrize("detector", [tw.EnvelopeDetector(name="it"), tw.SquareLaw(name="it")])
def test_noncoherent_fsk_with_real_noise(detector):
    real, whole = (
        chain(tw.FskModulator(), tw.GaussianNoise(ebn0_db=9, kind=kind), detector) for kind in ("real", "complex")
    )
    (warning,) = make_plan(real).warnings
    assert "'it'" in warning and 'kind="complex"' in warning
    assert tw.simulate(real).warnings == (warning,)
    assert tw.simulate(whole).warnings == ()


@pytest.mark.parametrize(
    ("modulation", "gain", "amplitude", "is_far"),
    [
        ("16qam", 0.5, 1, True),
        ("16qam", 1, 1.2, True),
        ("256qam", 1.05, 1, True),
        ("16qam", 1.05, 1, False),
        ("64qam", 0.5, 0.5, False),
        ("qpsk", 0.1, 1, False),
        ("8psk", 0.1, 1, False),
    ],
)
def test_a_slicer_whose_input_is_known(modulation, gain, amplitude, is_far):
    shaping, slicer = tw.RootRaisedCosine(), tw.Demodulator(name="it", modulation=modulation, amplitude=amplitude)
    graph = chain(
        tw.Modulator(modulation=modulation), shaping, tw.Gain(gain=gain), shaping.replace(role="receive"), slicer
    )
    found = make_plan(graph).warnings
    assert ["'it'" in warning and f"arrive with amplitude={gain}," in warning for warning in found] == [True] * is_far


@pytest.mark.parametrize(("gain", "words"), [(0.5, ["far above"]), (1, []), (2, ["far below"])])
def test_a_slicer_after_a_nonlinear_block_measures_its_input(gain, words):
    blocks = (
        tw.Modulator(modulation="16qam"),
        tw.Limiter(level=10),
        tw.Gain(gain=gain),
        tw.Demodulator(modulation="16qam"),
    )
    found = tw.simulate(chain(*blocks), 500).warnings
    assert len(found) == len(words) and all(word in found[0] for word in words)


@pytest.mark.parametrize(
    ("levels", "gain", "spacing", "is_far"),
    [
        (4, 0.5, 2, True),
        (4, 1, 1, True),
        (16, 1.05, 2, True),
        (4, 1.05, 2, False),
        (8, 0.5, 1, False),
        (2, 9, 2, False),
    ],
)
def test_a_pam_slicer_whose_input_is_known(levels, gain, spacing, is_far):
    slicer = tw.PamSlicer(name="it", levels=levels, spacing=spacing)
    found = make_plan(chain(tw.PamModulator(levels=levels), tw.Gain(gain=gain), slicer)).warnings
    assert ["'it'" in warning and f"arrive with spacing={2 * gain:g}," in warning for warning in found] == [
        True
    ] * is_far


@pytest.mark.parametrize("levels", [4, 8])
@pytest.mark.parametrize(("gain", "words"), [(0.5, ["far above"]), (1, []), (2, ["far below"])])
def test_a_pam_slicer_after_a_nonlinear_block_measures_its_input(levels, gain, words):
    graph = chain(tw.PamModulator(levels=levels), tw.Limiter(level=10), tw.Gain(gain=gain), tw.PamSlicer(levels=levels))
    for seed in range(10):
        found = tw.simulate(graph, 500, seed=seed).warnings
        assert len(found) == len(words) and all(word in found[0] for word in words)


def test_an_equalizers_start_is_forgotten():
    graph = chain(tw.Modulator(name="symbols", modulation="16qam"))
    symbols = graph.signal("symbols")
    equalizer = tw.LmsEqualizer(taps=1, step_size=0.02, modulation="16qam")
    equalizer(symbols, reference=symbols) >> tw.Demodulator(modulation="16qam")
    early, late = (tw.simulate(graph, count, lanes=64, chunk=4).warnings for count in (8, 800))
    assert (len(early), late) == (1, ())
