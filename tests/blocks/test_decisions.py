import pickle

import numpy as np
import pytest
from bench import through
from scipy.special import ndtr

import tailwave as tw

WIDTHS = {"bpsk": 1, "qpsk": 2, "8psk": 3, "16qam": 4, "64qam": 6, "256qam": 8, "1024qam": 10}


def words(bits, width):
    return bits.reshape(-1, width) @ 2 ** np.arange(width)[::-1]


def best_scores(block, x):
    return block.scores(tw.Run(1, {}, {}, np.zeros(1)), x[:, None]).argmax(axis=1)[:, 0]


def test_a_sample_on_the_threshold_is_a_zero():
    x, detector = np.array([-1, 0.3, np.nextafter(0.3, 1), 9]), tw.ThresholdDetector(threshold=0.3)
    assert through(x, detector, symbols=4).samples.tolist() == [0, 0, 1, 1]
    assert best_scores(detector, x).tolist() == [0, 0, 1, 1]


@pytest.mark.parametrize("width", [1, 3, 9])
def test_the_first_of_the_largest_slots_wins(width):
    x = np.random.default_rng(width).integers(-(2**width), 0, (40, 2**width)).astype(float)
    decoder = tw.PpmDecoder(order=2**width)
    assert np.array_equal(words(through(x.ravel(), decoder, symbols=40).samples, width), x.argmax(axis=1))
    assert np.array_equal(best_scores(decoder, x.ravel()), x.argmax(axis=1))


@pytest.mark.parametrize(("modulation", "width"), WIDTHS.items())
def test_the_demodulator_and_its_scores_pick_the_nearest_point(modulation, width):
    labels = tw.PatternSource(pattern="".join(f"{word:0{width}b}" for word in range(2**width)))
    points = 2.5 * through(labels, tw.Modulator(modulation=modulation), symbols=2**width).samples
    x = 2 * np.random.default_rng(1).normal(size=(3000, 2)) @ [1, 1j]
    nearest = np.abs(x[:, None] - points).argmin(axis=1)
    demodulator = tw.Demodulator(modulation=modulation, amplitude=2.5)
    assert np.array_equal(words(through(x, demodulator, symbols=len(x)).samples, width), nearest)
    assert np.array_equal(best_scores(demodulator, x), nearest)


def test_a_real_decision_refuses_a_complex_signal():
    with pytest.raises(tw.TailwaveError, match=r"is complex, but block 'threshold_detector' .* takes real"):
        through([1j], tw.ThresholdDetector())


@pytest.mark.parametrize("typed", ["2uA", "2 µA", "2e-6A", "2e-6"])
def test_a_threshold_takes_the_unit_of_its_input(typed):
    current = tw.WaveformSource(samples=[1.9e-6, 2.1e-6], unit="A")
    assert through(current, tw.ThresholdDetector(threshold=typed), symbols=2).samples.tolist() == [0, 1]


def test_a_threshold_in_another_unit_is_refused():
    detector = tw.ThresholdDetector(threshold="2mV").replace(name="slicer")
    with pytest.raises(tw.TailwaveError, match=r"'slicer'.*threshold=2 mV, but its input is in A"):
        through(tw.WaveformSource(unit="A"), pickle.loads(pickle.dumps(detector)))
    for typed in ("2u", "2Hz", "1e999A"):
        with pytest.raises(tw.TailwaveError, match=f"threshold='{typed}'"):
            tw.ThresholdDetector(threshold=typed)


def current_link(threshold):
    graph = tw.Graph()
    bits = graph.add(tw.BitSource())
    current = bits >> tw.NrzEncoder() >> tw.GaussianNoise(variance=0.04) >> tw.Gain(gain=1e-6, unit="A")
    tw.BerCounter()(sent=bits, received=current >> tw.ThresholdDetector(name="slicer", threshold=threshold))
    return graph


def test_a_saved_threshold_keeps_its_unit_and_every_digit(tmp_path):
    tw.save(current_link("0.12345678901234567mV"), tmp_path / "a.json")
    loaded = tw.load(tmp_path / "a.json")
    assert loaded["slicer"].threshold == 0.12345678901234567e-3
    with pytest.raises(tw.TailwaveError, match="but its input is in A"):
        tw.simulate(loaded)


@pytest.mark.parametrize("values", ["1mV,2mV", "1mV:2mV:1mV", "0:1e-3:1mV", "-30dBm:-29dBm:1"])
def test_a_swept_threshold_in_another_unit_is_refused(values):
    curve = tw.sweep(current_link(0), {"slicer.threshold": values}, workers=1)
    assert ["but its input is in A" in point.error for point in curve] == [True, True]


def test_a_range_has_one_unit():
    with pytest.raises(tw.TailwaveError, match="mixes A and V"):
        tw.sweep(current_link(0), {"slicer.threshold": "0A:2uA:1uV"}, workers=1)


def test_a_threshold_with_a_unit_can_be_solved_for():
    ber = (ndtr(-0.5 / 0.2) + ndtr(-1.5 / 0.2)) / 2
    for start, between in (("0.4uA", None), (0, ("0.1uA", "0.9uA"))):
        found = tw.solve(current_link(start), "slicer.threshold", ber, between=between, workers=1)
        assert abs(found.value - 0.5e-6) < found.interval[1] - found.interval[0]  # four standard errors
    with pytest.raises(tw.TailwaveError, match="but its input is in A"):
        tw.solve(current_link(0), "slicer.threshold", ber, between=("0.1uV", "0.9uV"), workers=1)
