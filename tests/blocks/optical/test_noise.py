import numpy as np
import pytest
from bench import assert_mean, through
from scipy import constants, stats

import tailwave as tw

PHOTON = constants.h * constants.c / 1.55e-6


def light(power, *blocks):
    return through(tw.Constant(value=power, rate=1e10, unit="W"), *blocks, symbols=30_000).samples


@pytest.mark.parametrize("power", [1e-6, 1e-2])
def test_intensity_noise_sets_the_snr_at_any_power(power):
    found = light(power, tw.RelativeIntensityNoise(rin_db="-130 dB/Hz"), tw.SlotIntegrator(samples=5, mean=True))
    assert stats.kstest(found, stats.norm(power, power * np.sqrt(1e-13 * 1e9)).cdf).pvalue > 1e-3


def test_intensity_noise_makes_no_negative_power():
    assert_mean(light(1, tw.RelativeIntensityNoise(rin_db=-100)) <= 0, stats.norm.sf(np.sqrt(2)))
    assert light(1, tw.RelativeIntensityNoise(rin_db=-100)).min() == 0


@pytest.mark.parametrize(
    ("photons", "polarizations", "bandwidth", "modes"), [(0, 1, None, 1), (10, 2, None, 2), (40, 2, "37GHz", 7.4)]
)
def test_amplified_light_is_a_noncentral_chi_square(photons, polarizations, bandwidth, modes):
    gain, inversion = 100, 1.5
    figure = 10 * np.log10((2 * inversion * (gain - 1) + 1) / gain)
    block = tw.OpticalPreamplifier(gain_db=20, noise_figure_db=figure, polarizations=polarizations, bandwidth=bandwidth)
    found = light(photons * PHOTON * 1e10, block) / (PHOTON * 1e10)
    noise = inversion * (gain - 1)
    assert stats.kstest(found, stats.ncx2(2 * modes, 2 * gain * photons / noise, scale=noise / 2).cdf).pvalue > 1e-3


def test_the_noise_figure_is_the_loss_of_snr():
    """Of bright light, counted by a perfect diode: its SNR is the number of photons."""
    diode = tw.PinDiode(quantum_efficiency=1, wavelength=1.55e-6)
    found = light(1e5 * PHOTON * 1e10, tw.OpticalPreamplifier(gain_db=6, noise_figure_db=4), diode)
    assert_mean((found / found.mean() - 1) ** 2, 10**0.4 / 1e5)


@pytest.mark.parametrize(("bandwidth", "remedy"), [("5GHz", "Widen it"), (1e17, "Narrow it")])
def test_a_filter_that_does_not_fit_the_sample_rate_is_refused(bandwidth, remedy):
    with pytest.raises(tw.TailwaveError, match=f"OpticalPreamplifier.*bandwidth=.*{remedy}"):
        light(1, tw.OpticalPreamplifier(bandwidth=bandwidth))
