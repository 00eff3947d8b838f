import numpy as np
import pytest
from bench import through
from scipy.signal import upfirdn

import tailwave as tw


def numbers(seed, count, kind):
    return np.random.default_rng(seed).normal(size=(count, 2)) @ [1, 1j if kind is complex else 0]


@pytest.mark.parametrize(("up", "down"), [(1, 1), (3, 1), (1, 4), (3, 2), (2, 5), (4, 4)])
@pytest.mark.parametrize("length", [1, 2, 4, 5, 23])
@pytest.mark.parametrize(("signal", "kind"), [(float, float), (complex, float), (float, complex), (complex, complex)])
def test_a_filter_is_scipys_upfirdn_sampled_at_its_delay(up, down, length, signal, kind):
    x, taps, delay = numbers(1, 30 * down, signal), numbers(2, length, kind), length // 2
    probe = through(x, tw.FirFilter(taps=taps, up=up, down=down, delay=delay), symbols=30)
    expected = np.pad(upfirdn(taps, x, up), (0, up))[delay % down :: down]
    assert probe.samples == pytest.approx(expected[: 30 * up], abs=1e-13)
    assert probe.delay == delay // down


@pytest.mark.parametrize(("taps", "delay"), [([0.2, -0.9, 0.3], 1), ([1, 1, 1, 1, 1], 2), ([0, 0, 1, 0], 2), ([0], 0)])
def test_the_delay_is_that_of_the_largest_tap(taps, delay):
    assert through([1], tw.FirFilter(taps=taps)).delay == delay


def test_a_decimating_filter_samples_the_peak_of_the_pulse():
    matched = tw.FirFilter(taps=[0.25] * 4, down=4)
    probe = through(tw.PatternSource(pattern="01101"), tw.NrzEncoder(samples_per_bit=4), matched, symbols=9)
    assert probe.samples[probe.delay :][:5].tolist() == [-1, 1, 1, -1, 1]


def test_a_filter_that_keeps_several_samples_a_symbol_keeps_where_symbols_begin():
    blocks = tw.NrzEncoder(samples_per_bit=16), tw.FirFilter(down=2), tw.SlotIntegrator(samples=8, mean=True)
    probe = through(tw.PatternSource(pattern="01101"), *blocks, symbols=9)
    assert probe.samples[probe.delay :][:5].tolist() == [-1, 1, 1, -1, 1]


@pytest.mark.parametrize("rolloff", [0, 0.25, 0.35, 1])
def test_the_root_raised_cosine_is_the_textbook_formula(rolloff):
    t = np.arange(-24, 25) / 8 + 1e-7  # beside the formula's 0/0
    expected = np.sin(np.pi * t * (1 - rolloff)) + 4 * rolloff * t * np.cos(np.pi * t * (1 + rolloff))
    expected /= np.pi * t * (1 - (4 * rolloff * t) ** 2)
    probe = through(np.eye(7)[0], tw.RootRaisedCosine(rolloff=rolloff, span=6), symbols=7)
    assert probe.samples[:49] == pytest.approx(expected / np.linalg.norm(expected), abs=1e-6)
    assert probe.delay == 24


@pytest.mark.parametrize(("samples", "span", "lag"), [(8, 24, 0), (3, 25, 0), (3, 25, 2), (2, 24, 5)])
def test_a_matched_pair_gives_the_symbols_back(samples, span, lag):
    x, shaping = np.sign(numbers(3, 100, float)), tw.RootRaisedCosine(samples_per_symbol=samples, span=span)
    probe = through(x, shaping, tw.Delay(samples=lag), shaping.replace(role="receive"), symbols=140)
    assert probe.samples[probe.delay :][:100] == pytest.approx(x, abs=0.01)  # what cutting the tails leaves


@pytest.mark.parametrize(("up", "down"), [(1, 1), (4, 1), (1, 4), (3, 2), (2, 5)])
@pytest.mark.parametrize("length", [1, 23])
def test_many_lanes_are_filtered_alike_in_chunks_of_any_length(up, down, length):
    graph, taps = tw.Graph(), numbers(2, length, float)
    noise = graph.add(tw.WaveformSource(samples=[0.0])) >> tw.GaussianNoise(variance=1)
    filtered = noise >> tw.FirFilter(taps=taps, up=up, down=down, delay=0)
    whole, pieces = (tw.simulate(graph, 30, lanes=75, chunk=chunk) for chunk in (30, 1))
    expected = np.pad(upfirdn(taps, whole.probe(noise).samples, up, down, axis=0), ((0, up), (0, 0)))
    assert whole.probe(filtered).samples == pytest.approx(expected[: 30 * up], abs=1e-13)
    assert np.array_equal(whole.probe(filtered).samples, pieces.probe(filtered).samples)
