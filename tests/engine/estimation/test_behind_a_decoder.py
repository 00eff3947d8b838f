"""Estimates behind a decoder, against exact rates."""

import math

import pytest
from scipy import stats

import tailwave as tw
from benchmarks.coded_rates import EXACT
from tailwave.engine.estimation.coded.cut import find_cut
from tailwave.engine.estimation.coded.planning import forgetful
from tailwave.engine.estimation.problem.link import Link
from tailwave.engine.estimation.problem.window import find_window


@pytest.mark.parametrize(
    ("name", "settings"), [("bch-awgn", {"ebn0_db": 10.0}), ("bch-awgn", {"ebn0_db": 8.0}), ("pam4-dfe", {})]
)
def test_both_rates_agree_with_the_exact_ones(name, settings):
    exact, result = EXACT[name](**settings), tw.estimate(tw.link(name, **settings), precision=0.15, seed=1, workers=1)
    assert result.trusted
    for known, found, (low, high) in (
        (exact.ber, result.ber, result.interval),
        (exact.fer, result.fer, result.fer_interval),
    ):
        assert abs(found - known) < high - low  # about four standard errors


def test_ppm_to_an_avalanche_photodiode():
    settings = {"order": 4, "on_power": 11.35e-12}
    exact = EXACT["ppm-rs"](**settings)
    result = tw.estimate(tw.link("ppm-rs", samples_per_slot=2, **settings), precision=0.15, seed=1, workers=1)
    assert (result.trusted, result.method) == (True, "renewal")
    assert abs(result.ber - exact.ber) < result.interval[1] - result.interval[0]
    assert result.coding.raw_ber == pytest.approx(exact.raw_ber, rel=0.05)


def coded(channel, **code):
    bits = tw.Graph().add(tw.BitSource())
    received = channel(bits >> tw.ReedSolomonEncoder(**code) >> tw.Modulator(modulation="bpsk"))
    tw.BerCounter()(sent=bits, received=received >> tw.Demodulator(modulation="bpsk") >> tw.ReedSolomonDecoder(**code))
    return bits.graph


def test_an_adaptive_dfe_agrees_with_counting():
    def channel(sent):
        heard = sent >> tw.FirFilter(taps=[1, 0.7], delay=0) >> tw.GaussianNoise(variance=0.108)
        return tw.DecisionFeedbackEqualizer(taps=1, feedback=1, step_size=0.02, modulation="bpsk")(heard, sent)

    graph = coded(channel, n=31, k=23)
    found, counted = (tw.estimate(graph, method=one, precision=0.15, workers=1) for one in ("auto", "plain"))
    assert (found.trusted, found.method, counted.trusted) == (True, "cloning", True)
    assert abs(math.log(found.ber / counted.ber)) < 4 * math.hypot(found.precision, counted.precision) / 1.96


def test_an_adaptive_gain_changes_no_decision_and_so_no_rate(holds):
    def channel(sent):
        heard = sent >> tw.GaussianNoise(variance=1 / 9)
        return tw.LmsEqualizer(taps=1, step_size=0.02, modulation="bpsk")(heard, sent)

    raw = stats.norm.sf(3)
    known = raw * stats.binom.sf(7, 62, 1 - (1 - raw) ** 6)
    assert holds(coded(channel, n=63, k=47), known, precision=0.2).method == "cloning"


def test_failures_are_those_of_the_channel():
    errors = tw.failures(tw.link("bch-awgn"), 8)
    assert errors.ber == pytest.approx(EXACT["bch-awgn"]().raw_ber, rel=0.2)
    assert errors.sources == {"noise": 1}


@pytest.mark.parametrize("echo", [1e-4, 0.5])
def test_errors_far_apart_are_independent_unless_their_noise_is_correlated(echo):
    def channel(sent):
        white = sent.graph.add(tw.WaveformSource(samples=[0.0])) >> tw.GaussianNoise(variance=1 / 9)
        return tw.Add()(sent, white >> tw.FirFilter(taps=[1, *[0] * 29, echo, *[1e-4] * 10], delay=0))

    gap = forgetful(find_cut(find_window(Link.of(coded(channel, n=255, k=239), None))), 0.2).gap
    assert (gap >= 30) == (echo == 0.5)
