import numpy as np
import pytest
from bench import assert_counted, assert_mean, link, through
from scipy import stats

import tailwave as tw


@pytest.mark.parametrize("kind", ["real", "complex"])
def test_bpsk_in_class_a_noise_follows_middletons_series(kind):
    noise, m = tw.ClassANoise(ebn0_db=6, impulsive_index=0.2, gaussian_ratio=0.3, kind=kind), np.arange(30)
    expected = stats.poisson.pmf(m, 0.2) @ stats.norm.sf(np.sqrt(2 * 10**0.6 * 1.3 / (m / 0.2 + 0.3)))
    assert_counted(link(tw.NrzEncoder(), noise, tw.Demodulator(modulation="bpsk")), expected)


def test_an_impulse_strikes_both_parts_of_a_sample():
    noise = tw.ClassANoise(variance=3, impulsive_index=0.5, gaussian_ratio=0, kind="complex")
    found = through(tw.Constant(value=0), noise, symbols=50_000).samples
    np.testing.assert_array_equal(found.real == 0, found.imag == 0)
    assert_mean(found == 0, np.exp(-0.5))
    assert_mean(np.abs(found) ** 2, 3)
