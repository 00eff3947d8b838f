"""Gain control and IQ imbalance."""

import numpy as np
import pytest
from bench import through

import tailwave as tw


@pytest.mark.parametrize("level", [1e-9, 1, 1e6j])
def test_the_gain_control_follows_a_step_exponentially_at_any_level(level):
    x = level * np.r_[np.ones(400), np.full(100, -3)]
    y = through(x, tw.AutomaticGainControl(amplitude=2, time_constant=10), symbols=500).samples
    power = 9 - 8 * np.exp(-np.arange(1, 101) / 10)
    np.testing.assert_allclose(y, level / abs(level) * np.r_[np.full(400, 2), -6 / np.sqrt(power)], rtol=1e-12)


def test_the_gain_is_limited_and_silence_stays_silent():
    y = through([0, 0, 1e-3], tw.AutomaticGainControl(max_gain_db=20), symbols=3).samples
    np.testing.assert_allclose(y, [0, 0, 1e-2])


def test_an_imbalance_gives_a_tone_its_image():
    g, phi = 10 ** (1 / 20), 0.1
    tone = np.exp(2j * np.pi * np.arange(8) / 8)
    lines = np.fft.fft(through(tone, tw.IqImbalance(gain_db="1dB", phase=phi), symbols=8).samples) / 8
    np.testing.assert_allclose(lines[[1, -1]], [(1 + g * np.exp(-1j * phi)) / 2, (1 - g * np.exp(1j * phi)) / 2])
    rejection = (1 + g * g + 2 * g * np.cos(phi)) / (1 + g * g - 2 * g * np.cos(phi))
    assert abs(lines[1] / lines[-1]) ** 2 == pytest.approx(rejection)
