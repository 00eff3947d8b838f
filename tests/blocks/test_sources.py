import numpy as np
import pytest
from bench import assert_mean, through
from scipy import stats
from scipy.signal import max_len_seq

import tailwave as tw
from tailwave.engine.diagram.graph import End
from tailwave.engine.planning.plan import make_plan
from tailwave.engine.running.feed import RandomFeed
from tailwave.engine.running.scheduler import Scheduler

POLYNOMIALS = {7: 6, 9: 5, 11: 9, 15: 14, 23: 18, 31: 28}


def played(source, count, **options):
    graph = tw.Graph()
    graph.add(source, "source")
    return tw.simulate(graph, count, **options).probe("source")


def steady(source, count, lanes):
    """The bits of lanes that each take the source up at a random moment, and those moments."""
    graph = tw.Graph()
    graph.add(source, "source")
    scheduler, feed = Scheduler(make_plan(graph), lanes, count, steady=True), RandomFeed((1,))
    scheduler.reset(feed)
    scheduler.advance(count, feed)
    return scheduler.output(End("source", "bits")), scheduler.runs["source"].epoch


def test_random_bits_are_fair_and_uncorrelated():
    signs = 2.0 * played(tw.BitSource(), 200_000).samples - 1
    assert set(signs) == {-1, 1}
    moments = [signs.mean(), *(np.mean(signs[lag:] * signs[:-lag]) for lag in range(1, 20))]
    assert np.abs(moments).max() < 4.5 / np.sqrt(len(signs))


@pytest.mark.parametrize(("order", "tap"), POLYNOMIALS.items())
def test_a_prbs_is_scipys_sequence_after_its_register_of_ones(order, tap):
    expected = max_len_seq(order, length=500 + order, taps=[order - tap])[0][order:]
    assert np.array_equal(played(tw.PrbsSource(order=str(order)), 500).samples, expected)


@pytest.mark.parametrize("order", [7, 9, 11, 15])
def test_a_prbs_holds_every_word_but_zero_once_a_period(order):
    bits = played(tw.PrbsSource(order=order), 2**order + order - 2).samples
    words = np.lib.stride_tricks.sliding_window_view(bits, order) @ 2 ** np.arange(order)
    assert np.array_equal(np.sort(words), np.arange(1, 2**order))


@pytest.mark.parametrize(
    ("source", "period"),
    [(tw.PrbsSource(order=7), 127), (tw.PrbsSource(order=15), 32767), (tw.PatternSource(pattern="0010111"), 7)],
)
def test_a_periodic_source_is_taken_up_at_its_epoch(source, period):
    whole = played(source, period).samples
    bits, epochs = steady(source, 40, 200)
    assert len(set(epochs % period)) > min(period, 200) / 2
    assert np.array_equal(bits, whole[(epochs + np.arange(40)[:, None]) % period])


@pytest.mark.parametrize("pattern", ["0110 1", [0, 1, 1, 0, 1], np.array([0, 1, 1, 0, 1])])
def test_a_pattern_repeats(pattern):
    assert played(tw.PatternSource(pattern=pattern), 12).samples.tolist() == ([0, 1, 1, 0, 1] * 3)[:12]


@pytest.mark.parametrize("pattern", ["", " ", "012", 110, [0, 2], None])
def test_a_pattern_that_is_not_bits_is_refused(pattern):
    with pytest.raises(tw.TailwaveError, match="write the bits as text"):
        tw.PatternSource(pattern=pattern)


def test_a_waveform_repeats_with_its_unit_and_rate():
    probe = played(tw.WaveformSource(samples=[1, 2j, -3], rate="2kHz", unit="V"), 5)
    assert probe.samples.tolist() == [1, 2j, -3, 1, 2j]
    assert (probe.kind, probe.unit, probe.interval) == ("complex", "V", 5e-4)


def test_a_constant_follows_the_rate_at_which_it_is_read():
    graph = tw.Graph()
    levels = graph.add(tw.PatternSource(rate=1e3)) >> tw.OokEncoder(samples_per_bit=2)
    total = tw.Add()(levels, graph.add(tw.Constant(name="offset", value="3-1j", unit="V")))
    run = tw.simulate(graph, 2)
    assert run.probe(total).samples.tolist() == [3 - 1j, 3 - 1j, 4 - 1j, 4 - 1j]
    assert (run.probe("offset").interval, run.probe("offset").unit) == (0.5e-3, "V")


@pytest.mark.parametrize(("kind", "parts"), [("real", 1), ("complex", 2)])
def test_a_noise_source_is_white_and_normal_with_its_variance(kind, parts):
    found = through(tw.NoiseSource(variance=3, kind=kind), symbols=20_000).samples.view(float)
    assert len(found) == 20_000 * parts
    assert stats.kstest(found, stats.norm(scale=np.sqrt(3 / parts)).cdf).pvalue > 1e-3
    for lag in (1, 2):
        assert_mean(found[lag:] * found[:-lag], 0)
