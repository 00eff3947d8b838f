"""The fading sources against their laws."""

import mpmath
import numpy as np
import pytest
from bench import assert_mean
from scipy import stats

import tailwave as tw
from tailwave.blocks.gamma import log_gamma_quantile

#: The least p-value of a Kolmogorov-Smirnov test that passes.
LEVEL = 1e-3


def run(block, symbols, lanes):
    graph = tw.Graph()
    graph.add(tw.BitSource(rate=1e3)) >> tw.NrzEncoder(name="sent") >> block.replace(name="fading")
    return tw.simulate(graph, symbols, lanes=lanes, seed=1)


def gains(block, symbols=1, lanes=50_000):
    return run(block, symbols, lanes).probe("fading.gain").samples


FAMILY = [
    tw.UniformFading(spread=2),
    tw.RayleighFading(),
    tw.RicianFading(rho=0.5),
    tw.BiasedRayleighFading(rho=0.5),
    tw.LogNormalTurbulence(scintillation_index=0.5),
    tw.GammaGammaTurbulence(),
    tw.NakagamiFading(m=0.7),
    tw.PointingError(jitter=0.8, boresight=0.6),
]


@pytest.mark.parametrize("block", FAMILY, ids=lambda block: block.type_name)
def test_the_gain_is_held_and_multiplies_the_signal(block):
    found = run(block.replace(hold=3), 5, 4)
    sent, y, gain = (found.probe(name).samples for name in ("sent", "fading", "fading.gain"))
    np.testing.assert_array_equal(gain, np.repeat(gain[::3], 3, axis=0))
    assert len(np.unique(gain)) == 5 * 4
    np.testing.assert_array_equal(y, gain * sent)


@pytest.mark.parametrize("block", [*FAMILY, tw.MarkovFading(enter=0.2, good_gain=3)], ids=lambda block: block.type_name)
def test_an_snr_after_fading_is_the_mean_snr(block):
    graph = tw.Graph()
    faded = graph.add(tw.BitSource()) >> tw.Modulator() >> block
    noisy = faded >> tw.GaussianNoise(snr_db=10, kind="complex")
    found = tw.simulate(graph, 1, lanes=50_000)
    signal, total = found.probe(faded).samples, found.probe(noisy).samples
    assert_mean(np.abs(signal) ** 2 - 10 * np.abs(total - signal) ** 2, 0)


def test_a_gain_begins_with_a_symbol_of_a_delayed_signal():
    graph = tw.Graph()
    late = graph.add(tw.BitSource()) >> tw.NrzEncoder(samples_per_bit=4) >> tw.Delay(samples=3)
    faded = late >> tw.UniformFading(hold=4)
    found = tw.simulate(graph, 20)
    y = found.probe(faded)
    assert y.delay == found.probe(faded["gain"]).delay == 4
    assert not np.ptp(y.samples.reshape(-1, 4), axis=1).any()


@pytest.mark.parametrize(
    ("block", "law"),
    [
        (tw.UniformFading(), stats.uniform(0.7, 0.6)),
        (tw.LogNormalTurbulence(scintillation_index=0.44), stats.lognorm(np.sqrt(np.log(1.44)), 0, 1 / 1.2)),
        (tw.RayleighFading(), stats.rayleigh(0, np.sqrt(0.5))),
        (tw.RayleighFading(rho=0.95), stats.rayleigh(0, np.sqrt(0.5))),
        (tw.RicianFading(k_factor=3, rho=0.95), stats.rice(np.sqrt(6), 0, np.sqrt(1 / 8))),
        (tw.BiasedRayleighFading(rho=0.99, rho_biased=0.8, sigma_biased=0.1), stats.rayleigh(0, 0.1)),
    ],
)
def test_the_size_of_the_gain_has_its_law_from_the_start(block, law):
    size = np.abs(gains(block, 30, 20_000))
    assert stats.kstest(size[0], law.cdf).pvalue > LEVEL
    assert stats.kstest(size[-1], law.cdf).pvalue > LEVEL


def test_the_rayleigh_phase_is_uniform():
    phase = np.angle(gains(tw.RayleighFading(rho=0.7), 5)[-1])
    assert stats.kstest(phase, stats.uniform(-np.pi, 2 * np.pi).cdf).pvalue > LEVEL


@pytest.mark.parametrize(
    ("block", "mean", "variance", "rho"),
    [
        (tw.UniformFading(), 1, 0.03, 0),
        (tw.LogNormalTurbulence(), 1, 0.12, 0),
        (tw.GammaGammaTurbulence(alpha=4, beta=2), 1, 0.875, 0),
        (tw.RayleighFading(), 0, 1, 0),
        (tw.RayleighFading(rho=0.9), 0, 1, 0.9),
        (tw.RayleighFading(rho=1), 0, 1, 1),
        (tw.RicianFading(k_factor=3, rho=0.8), np.sqrt(0.75), 0.25, 0.8),
        (tw.BiasedRayleighFading(rho=0.99, rho_biased=0.8, sigma_biased=0.1), 0, 0.02, 0.8),
    ],
)
def test_the_autocorrelation(block, mean, variance, rho):
    scatter = gains(block, 11) - mean
    assert_mean(scatter[0], 0)
    for lag in (0, 1, 3, 10):
        assert_mean(scatter[lag] * scatter[0].conj(), variance * rho**lag)


@pytest.mark.parametrize(("rho", "rho_biased", "sigma"), [(0.9999, 0.9708, 0.0417), (0, 0, 0.2), (0.5, -0.3, 2)])
def test_the_weight_is_the_ratio_of_the_joint_densities(rho, rho_biased, sigma):
    found = run(tw.BiasedRayleighFading(rho=rho, rho_biased=rho_biased, sigma_biased=sigma), 22, 10)
    gain, weight = found.probe("fading.gain").samples, found.probe("fading.weight").samples
    for count in (1, 2, 22):
        lags = np.abs(np.subtract.outer(range(count), range(count)))
        true = stats.multivariate_normal(cov=0.5 * rho**lags)
        biased = stats.multivariate_normal(cov=sigma**2 * rho_biased**lags)
        parts = gain[:count].T.real, gain[:count].T.imag
        expected = sum(true.logpdf(part) - biased.logpdf(part) for part in parts)
        np.testing.assert_allclose(weight[:count].sum(axis=0), expected, atol=1e-7)


def test_a_weight_window_spans_the_fadings_memory():
    graph = tw.Graph()
    bits = graph.add(tw.BitSource())
    faded = bits >> tw.Modulator() >> tw.BiasedRayleighFading(rho=0.5, sigma_biased=0.6)
    window = faded["weight"] >> tw.WeightWindow()
    tw.WeightedBerCounter()(sent=bits, received=faded >> tw.Demodulator(), weight=window)
    found = tw.simulate(graph, 40)
    weights = found.probe(faded["weight"]).samples
    assert found.probe(window).samples[-1] == pytest.approx(weights[-11:].sum())  # 0.5¹⁰ < 1e-3


def test_gamma_gamma_is_a_product_of_independent_gammas():
    random = np.random.default_rng(0)
    expected = random.gamma(4.2, 1 / 4.2, 50_000) * random.gamma(0.7, 1 / 0.7, 50_000)
    found = gains(tw.GammaGammaTurbulence(alpha=4.2, beta=0.7))[0]
    assert stats.ks_2samp(found, expected).pvalue > LEVEL


@pytest.mark.parametrize("shape", [0.1, 1, 4.2, 150, 1e4])
def test_the_gamma_quantile_holds_in_both_far_tails(shape):
    z = np.array([-36.9, -20.01, -8.3, -2.71, -0.007, 0.4, 1.3, 5.55, 9.1, 20.01, 36.9])
    for at, log_x in zip(z, log_gamma_quantile(z, shape), strict=True):
        x = shape * mpmath.exp(log_x)
        tail = mpmath.gammainc(shape, *((0, x) if at < 0 else (x, mpmath.inf)), regularized=True)
        assert float(tail / mpmath.ncdf(-abs(at))) == pytest.approx(1, abs=1e-7)
    assert np.diff(log_gamma_quantile(np.linspace(-37, 37, 100_001), shape)).min() > 0


@pytest.mark.parametrize("m", [0.5, 1, 3.7])
def test_a_nakagami_gain_has_its_law(m):
    assert stats.kstest(gains(tw.NakagamiFading(m=m))[0], stats.nakagami(m).cdf).pvalue > LEVEL


def caught(offset, beam, aperture):
    """The exact share of a Gaussian beam, which is a normal law of deviation w / 2 on each axis."""
    return stats.ncx2.cdf((2 * aperture / beam) ** 2, 2, (2 * offset / beam) ** 2)


@pytest.mark.parametrize("offset", [0, 0.5, 1.5])
def test_an_aperture_catches_its_share_of_the_beam(offset):
    block = tw.PointingError(beam_radius="1m", aperture_radius="100mm", jitter=0, boresight=offset)
    assert gains(block, lanes=1)[0] == pytest.approx(caught(offset, 1, 0.1), rel=0.005)


def test_a_beam_too_narrow_for_the_model_is_pointed_out():
    assert run(tw.PointingError(), 1, 1).warnings == ()
    assert "Check beam_radius" in run(tw.PointingError(beam_radius=0.2), 1, 1).warnings[0]


def test_a_swaying_beam_gives_a_power_law():
    peak = caught(0, 2.5, 0.1)
    width_squared = 2 / np.log(peak / caught(1, 2.5, 0.1))
    law = stats.powerlaw(width_squared / (4 * 0.9**2), scale=peak)
    assert stats.kstest(gains(tw.PointingError(jitter=0.9))[0], law.cdf).pvalue > LEVEL


def test_turbulence_is_stationary_with_its_correlation_time():
    block = tw.LogNormalTurbulence(scintillation_index=0.1, correlation_time="10ms", hold=2)
    found = gains(block, 11)[::2]
    for lag in (0, 1, 5, 10):
        assert_mean(found[0] * found[lag], 1.1 ** np.exp(-2 * lag / 10))
    assert_mean(found[-1] ** 2, 1.1)


@pytest.mark.parametrize("block", FAMILY[-3:], ids=lambda block: block.type_name)
def test_a_correlation_time_leaves_the_law_as_it_is(block):
    slow = gains(block.replace(correlation_time="50ms"), 30, 10_000)
    for row in (0, -1):
        assert stats.ks_2samp(slow[row], gains(block)[0]).pvalue > LEVEL
    assert stats.spearmanr(slow[0], slow[1]).statistic > 0.9


def test_a_correlation_time_needs_a_sample_rate():
    graph = tw.Graph()
    graph.add(tw.Constant()) >> tw.LogNormalTurbulence(correlation_time="1ms")
    with pytest.raises(tw.TailwaveError, match="Give the link's source a rate"):
        tw.simulate(graph)
