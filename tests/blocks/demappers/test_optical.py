import numpy as np
import pytest
from scipy import integrate
from scipy.constants import c, e, h
from scipy.special import logsumexp
from scipy.stats import invgauss, norm, poisson

import tailwave as tw

SLOT, SAMPLES = 1e-6, 2
WATTS_A_COUNT = h * c / 0.81e-6 / 0.75 / SLOT


def detected(order, on, off, gain=1, thermal_electrons=0, symbols=40, **options):
    """The bits, each slot's electrons and the ratios. An order of 1 is OOK."""
    width = max(1, order.bit_length() - 1)
    density = thermal_electrons * e / np.sqrt(SLOT / 2)
    dark = {"dark_current": off / 2 * e / SLOT}
    powers = {"on_power": (on - off / 2) * WATTS_A_COUNT, "off_power": off / 2 * WATTS_A_COUNT}
    shape = {"samples_per_bit": SAMPLES} if order == 1 else {"order": order, "samples_per_slot": SAMPLES}
    encoder, demapper = (tw.OokEncoder, tw.OokDemapper) if order == 1 else (tw.PpmEncoder, tw.PpmDemapper)
    graph = tw.Graph()
    bits = graph.add(tw.BitSource(rate=width / (order * SLOT)))
    light = bits >> encoder(**shape) >> tw.Laser(on=powers["on_power"], off=powers["off_power"])
    current = light >> (tw.PinDiode(**dark) if gain == 1 else tw.WmcApd(gain=gain, **dark))
    current = current >> tw.ThermalNoise(density=density)
    llr = current >> demapper(gain=gain, thermal_noise=density, **shape, **powers, **dark, **options)
    run = tw.simulate(graph, symbols, probes=[bits, current, llr], seed=2)
    sent, amperes, ratios = (run.probe(signal).samples.ravel() for signal in (bits, current, llr))
    return sent, amperes.reshape(-1, SAMPLES).mean(axis=1) * SLOT / e, ratios


def avalanche(primaries, gain):
    excess = 0.02 * gain + (2 - 1 / gain) * 0.98
    shape, spread = primaries * excess / (excess - 1) ** 2, primaries * gain * excess / (excess - 1)
    return invgauss(1 / shape, loc=primaries * gain - spread, scale=spread * shape)


@pytest.mark.parametrize("rule", ["exact", "max-log"])
def test_ppm_with_a_photon_counter(rule):
    _, electrons, ratios = detected(8, on=3.2, off=0.2, rule=rule)
    means = 0.2 + 3 * np.eye(8)
    scores = poisson.logpmf(electrons.round().reshape(-1, 1, 8), means).sum(axis=2)
    total = logsumexp if rule == "exact" else np.max
    labels = np.arange(8) >> np.array([[2], [1], [0]]) & 1
    expected = [total(scores[:, bit == 0], axis=1) - total(scores[:, bit == 1], axis=1) for bit in labels]
    np.testing.assert_allclose(ratios, np.transpose(expected).ravel(), atol=1e-9)


def test_ook_with_an_apd():
    _, electrons, ratios = detected(1, on=60, off=25, gain=100)
    np.testing.assert_allclose(ratios, avalanche(25, 100).logpdf(electrons) - avalanche(60, 100).logpdf(electrons))


@pytest.mark.parametrize("deviation", [30, 3000])
def test_thermal_noise_is_convolved_with_the_avalanche(deviation):
    _, electrons, ratios = detected(1, on=60, off=25, gain=100, thermal_electrons=deviation)
    noise = deviation * np.linspace(-9, 9, 2001)
    off, on = (
        integrate.simpson(avalanche(mean, 100).pdf(electrons[:, None] - noise) * norm.pdf(noise / deviation))
        for mean in (25, 60)
    )
    np.testing.assert_allclose(ratios, np.log(off / on), atol=0.02)


@pytest.mark.parametrize(("gain", "thermal"), [(1, 0), (100, 0), (100, 50), (1, 2)])
def test_ratios_are_finite_under_a_black_sky(gain, thermal):
    sent, _, ratios = detected(4, on=40, off=0, gain=gain, thermal_electrons=thermal)
    assert np.isfinite(ratios).all()
    np.testing.assert_array_equal(ratios < 0, sent)


def test_the_order_must_be_the_encoders():
    graph = tw.Graph()
    light = graph.add(tw.BitSource(rate=1e3)) >> tw.PpmEncoder(order=4) >> tw.Laser()
    light >> tw.PinDiode() >> tw.PpmDemapper(order=2)
    with pytest.raises(tw.TailwaveError, match="its input has 4"):
        tw.simulate(graph, 4)
