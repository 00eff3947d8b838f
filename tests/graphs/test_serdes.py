import math

import numpy as np
import pytest
from lines import BAUD, EVEN, far_end, gain, matrix, write
from scipy.special import ndtr, ndtri

import tailwave as tw
from benchmarks.statistical_eye import StatisticalEye, tail
from tailwave import plots
from tailwave.plots.canvas import blank


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    folder = tmp_path_factory.mktemp("backplane")
    return {
        "channel": write(folder / "thru.s4p", EVEN, matrix(gain(EVEN) * echo(EVEN), "13-24")),
        "crosstalk": [write(folder / "fext.s4p", EVEN, matrix(far_end(EVEN), "13-24"))],
        "port_order": "13-24",
        "baud": BAUD,
    }


def echo(frequencies):
    """A reflection, later than any span that the link simulates."""
    return (1 + 0.01 * np.exp(-2j * np.pi * frequencies * 100 / BAUD)) / 1.01


def agrees(result, known, slack):
    return result.trusted and abs(result.ber / known - 1) < 2 * result.precision + slack


def test_the_statistical_eye_sums_every_pattern():
    cursors, levels = np.array([0.11, -0.07, 0.02]), np.array([-3, -1, 1, 3])
    sums = np.stack(np.meshgrid(levels, levels, levels), axis=-1) @ cursors
    for distance in (-0.2, 0.5, 1.2):
        assert tail(cursors, levels, 0.01, distance) == pytest.approx(ndtr((sums - distance) / 0.1).mean(), rel=1e-3)


@pytest.mark.parametrize(
    "settings", [{"noise": "5.5mV"}, {"modulation": "pam4", "noise": "2mV", "ffe_pre": 1, "ffe_post": 6}], ids=str
)
def test_a_rare_rate_is_the_statistical_eyes(files, settings):
    link = tw.link("serdes", **files, **settings, dfe_taps=0, random_jitter=0.01 * ("ffe_pre" not in settings))
    known = StatisticalEye(link, BAUD).ber()
    assert 1e-15 < known < 1e-9
    assert agrees(tw.estimate(link, precision=0.1, workers=1), known, 0.03)


def test_the_solved_dfe_and_slicer_fit_the_signal(files):
    link = tw.link("serdes", **files, modulation="pam4", noise="1mV", ffe_pre=1)
    run = tw.simulate(link, 6000)
    equalized, sent = run.probe("dfe"), run.probe("modulator").samples
    lagged = np.transpose([np.roll(sent, equalized.delay + lag) for lag in range(4)])[200:]
    cursors = np.linalg.lstsq(lagged, equalized.samples[200:])[0] * link["modulator"].spacing / link["slicer"].spacing
    assert cursors == pytest.approx([1, 0, 0, 0], abs=0.01)


@pytest.mark.parametrize(
    "settings",
    [
        {"code": "kp4", "precoding": True, "modulation": "pam4"},
        {"adaptation": 0.002, "modulation": "pam4", "ffe_pre": 1},
        {"adaptation": 0.002, "dfe_taps": 0},
        {"clock": "bang-bang", "sinusoidal_jitter": 1, "jitter_frequency": "1MHz"},
        {"clock": "mueller-muller", "dual_dirac_jitter": 0.05},
        {"port_order": "14-23", "ffe_post": 1},
    ],
    ids=str,
)
def test_every_option_carries_the_message_at_the_baud_rate(files, settings):
    if "port_order" in settings:  # the pair's wires are swapped at one end
        settings = settings | {"channel": files["channel"], "crosstalk": ()}
    link = tw.link("serdes", **{"baud": BAUD, "loss_db": 14, "noise": "1mV", "ctle_db": 8} | settings)
    run = tw.simulate(link, 6000, probes=["counter", "sampler"])
    assert not run.probe("counter").samples[3000:].any()
    assert run.probe("sampler").interval == pytest.approx(1 / BAUD, rel=1e-12, abs=0)


def ramps(sigma):
    """NRZ whose pulse is a raised cosine two symbols long, so that a change of level passes as sin(πt)."""
    link = tw.Graph("ramps")
    bits = link.add(tw.BitSource(rate=1e9))
    shaped = bits >> tw.PamModulator(levels=2) >> tw.FirFilter(taps=np.hanning(33), up=16)
    sampled = shaped >> tw.Sampler(samples_per_symbol=16) >> tw.GaussianNoise(variance=sigma**2)
    tw.BerCounter()(sent=bits, received=sampled >> tw.SlicerOffset() >> tw.PamSlicer(levels=2))
    return link


def test_a_bathtub_is_estimated_down_to_the_floor_and_gives_the_width():
    tub = tw.bathtub(ramps(0.05), 1e-12, points=11, workers=1)
    assert tub.trusted and len(tub.curve) == 11
    assert tub.opening == pytest.approx(2 / math.pi * math.acos(-0.05 * ndtri(2e-12)), abs=0.004)
    known = [ndtr(-math.cos(math.pi * point.settings["sampler.phase"]) / 0.05) / 2 for point in tub.curve]
    assert all(agrees(point.result, ber, 0.05) for point, ber in zip(tub.curve, known, strict=True) if ber > 1e-20)
    assert known[4] < 1e-15 or known[5] < 1e-15
    (opening,) = (line for line in tub.plot(blank()).lines if line.get_gid() == "opening")
    assert tuple(opening.get_xdata()) == tub.edges


def test_an_eye_has_a_height_or_is_closed():
    tub = tw.bathtub(ramps(0.1), 1e-9, across="level", points=9, workers=1)
    assert tub.opening == pytest.approx(2 * (1 + 0.1 * ndtri(2e-9)), abs=0.01)
    closed = tw.bathtub(ramps(0.3), points=7, workers=1)
    assert (closed.opening, closed.edges, str(closed)) == (0, None, "eye closed at a BER of 1e-12, trusted")
    with pytest.raises(tw.TailwaveError, match="0 blocks of type Sampler"):
        tw.bathtub("qam-awgn")


def test_the_pictures_show_the_loss_and_the_cursors(files):
    link = tw.link("serdes", **files, ctle_db=8)
    legend = plots.insertion_loss(link, blank()).get_legend()
    assert [text.get_text() for text in legend.get_texts()] == ["thru.s4p: 20.0 dB", "fext.s4p: 46.0 dB"]
    pulse = tw.pulse_response(link, "ctle")
    (dots,) = (line for line in plots.pulse_response(pulse, blank()).lines if line.get_gid() == "cursors")
    assert dots.get_ydata()[dots.get_xdata() == 0] == pulse.samples.max()
