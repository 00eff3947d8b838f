"""The estimator reaches the tails of the random blocks: links near 1e-9, against closed forms."""

import numpy as np
import pytest
from bench import link
from scipy import stats

import tailwave as tw

Q = stats.norm.sf
NRZ, SIGN = tw.NrzEncoder(), tw.ThresholdDetector()


def intensity_noise():
    deviation = np.sqrt(10**-10.6 * 1e9 / 2)
    laser = tw.OokEncoder(), tw.Laser(on=1, off=0.2), tw.RelativeIntensityNoise(rin_db=-106)
    return link(*laser, tw.ThresholdDetector(threshold=0.34)), (Q(0.66 / deviation) + Q(0.7 / deviation)) / 2


def blockage():
    share = 3e-10 / (3e-10 + 0.01)
    channel = tw.MarkovFading(enter=3e-10, leave=0.01, bad_gain=0.3), tw.GaussianNoise(variance=0.16**2)
    return link(NRZ, *channel, SIGN), (1 - share) * Q(1 / 0.16) + share * Q(0.3 / 0.16)


def nakagami():
    single = (1 - np.sqrt(10**3.2 / (3 + 10**3.2))) / 2  # m = 3 is three Rayleigh branches
    return link(NRZ, tw.NakagamiFading(m=3), tw.GaussianNoise(ebn0_db=32), SIGN), stats.binom.sf(2, 5, single)


@pytest.mark.parametrize("case", [intensity_noise, blockage, nakagami])
def test_the_estimate_is_trusted_and_right(case):
    graph, expected = case()
    result = tw.estimate(graph, precision=0.1, workers=1)
    assert result.trusted
    assert result.ber == pytest.approx(expected, rel=2 * result.precision, abs=0)
