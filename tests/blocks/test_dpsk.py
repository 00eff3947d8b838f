import numpy as np
import pytest
from bench import assert_counted, link, through
from scipy import special, stats

import tailwave as tw


def dpsk(modulation, ebn0_db):
    channel = tw.Gain(gain=np.exp(2j)), tw.GaussianNoise(ebn0_db=ebn0_db, kind="complex")
    receiver = tw.DifferentialDetector(), tw.Demodulator(modulation=modulation)
    return link(tw.DpskModulator(modulation=modulation), *channel, *receiver)


@pytest.mark.parametrize("modulation", ["bpsk", "qpsk", "8psk"])
def test_the_phase_turns_by_the_modulators_point(modulation):
    points = through(tw.PrbsSource(), tw.Modulator(modulation=modulation), symbols=200).samples
    sent = through(tw.PrbsSource(), tw.DpskModulator(modulation=modulation), symbols=200).samples
    np.testing.assert_allclose(sent, np.cumprod(points), atol=1e-12)


def test_binary_dpsk_has_its_error_rate_at_any_carrier_phase():
    assert_counted(dpsk("bpsk", 4), np.exp(-(10**0.4)) / 2)


def test_dqpsk_has_the_error_rate_of_marcums_function():
    a2, b2 = 2 * 10**0.4 * (1 + np.array([-1, 1]) / np.sqrt(2))
    assert_counted(
        dpsk("qpsk", 4), stats.ncx2.sf(b2, 2, a2) - special.i0(np.sqrt(a2 * b2)) * np.exp(-(a2 + b2) / 2) / 2
    )


def test_an_oversampled_input_is_pointed_out():
    graph = tw.Graph()
    graph.add(tw.BitSource()) >> tw.NrzEncoder(samples_per_bit=4) >> tw.Gain(gain=1j) >> tw.DifferentialDetector()
    assert "4 samples a symbol" in tw.simulate(graph, 1).warnings[0]
