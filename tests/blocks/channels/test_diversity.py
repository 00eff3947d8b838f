"""The combiners and FSK against closed forms and direct least squares, and the links that use them."""

import math

import numpy as np
import pytest
from scipy import integrate, stats

import tailwave as tw
from tailwave.blocks.modulation import constellation
from tailwave.engine.planning.plan import make_plan
from tailwave.engine.running.feed import RandomFeed
from tailwave.engine.running.scheduler import Scheduler


def assert_error_rate(graph, expected, *, symbols=100, first=0, lanes=4000, uncertainty=0.0):
    counter = tw.simulate(graph, symbols, lanes=lanes, probes="counter", seed=2).probe("counter").samples
    rates = counter[first:].mean(axis=0)  # lanes are independent, whatever happens within one
    error = math.hypot(rates.std() / math.sqrt(lanes), uncertainty * expected)
    assert error < 0.03 * expected
    assert rates.mean() == pytest.approx(expected, abs=4 * error)


def diversity_error_rate(single, branches):
    """Proakis and Salehi, Digital Communications, 5th ed., section 13.4."""
    terms = (math.comb(branches - 1 + k, k) * (1 - single) ** k for k in range(branches))
    return single**branches * sum(terms)


def coherent(modulation, branches, combiner=tw.MaximalRatioCombiner, **noise):
    graph, inputs = tw.Graph(), {}
    bits = graph.add(tw.BitSource())
    sent = bits >> tw.Modulator(name="sent", modulation=modulation)
    for number in range(1, branches + 1):
        faded = sent >> tw.Delay(samples=number) >> tw.RayleighFading()
        inputs[f"x{number}"] = faded >> tw.GaussianNoise(kind="complex", **noise) >> tw.Delay(samples=2)
        inputs[f"gain{number}"] = faded["gain"]
    combined = combiner(name="combiner", branches=branches)(**inputs)
    tw.BerCounter(name="counter")(sent=bits, received=combined >> tw.Demodulator(modulation=modulation))
    return graph


@pytest.mark.parametrize(("modulation", "branches"), [("bpsk", 1), ("bpsk", 3), ("qpsk", 2)])
def test_maximal_ratio_combining_of_unequally_late_branches(modulation, branches):
    snr = 10**0.3
    expected = diversity_error_rate((1 - math.sqrt(snr / (1 + snr))) / 2, branches)
    assert_error_rate(coherent(modulation, branches, ebn0_db=3), expected, first=20)


def test_maximal_ratio_combining_restores_the_scale():
    found = tw.simulate(coherent("16qam", 2, variance=0), 50)
    np.testing.assert_allclose(found.probe("combiner").samples[4:], found.probe("sent").samples[:-4])


@pytest.mark.parametrize("order", [2, 8])
@pytest.mark.parametrize("fades", [False, True])
def test_noncoherent_fsk(order, fades):
    graph = tw.Graph()
    bits = graph.add(tw.BitSource())
    tones = bits >> tw.FskModulator(order=order)
    heard = (tones >> tw.RayleighFading(hold=order) if fades else tones) >> tw.GaussianNoise(ebn0_db=4, kind="complex")
    decided = heard >> tw.EnvelopeDetector() >> tw.PpmDecoder(order=order)
    tw.BerCounter(name="counter")(sent=bits, received=decided)
    snr, k = 10**0.4 * math.log2(order), np.arange(1, order)
    beaten = 1 / (1 + k + k * snr) if fades else np.exp(-k * snr / (k + 1)) / (k + 1)
    symbol_errors = sum((-1) ** (n + 1) * math.comb(order - 1, n) * beaten[n - 1] for n in k)
    assert_error_rate(graph, symbol_errors * order / 2 / (order - 1))


def test_square_law_combining():
    graph = tw.Graph()
    bits = graph.add(tw.BitSource())
    tones = bits >> tw.FskModulator()
    noise = tw.GaussianNoise(ebn0_db=6, kind="complex")
    powers = [tones >> tw.RayleighFading(hold=2) >> noise >> tw.SquareLaw() for _ in range(3)]
    tw.BerCounter(name="counter")(sent=bits, received=tw.Add(inputs=3)(*powers) >> tw.PpmDecoder())
    assert_error_rate(graph, diversity_error_rate(1 / (2 + 10**0.6), 3))


def test_envelope_combining():
    def sum_below(level):
        """The chance that two Rayleigh envelopes of unit power sum to less."""
        root = math.sqrt(math.pi / 2) * level * math.exp(-(level**2) / 2)
        return 1 - math.exp(-(level**2)) - root * math.erf(level / math.sqrt(2))

    envelope = stats.rayleigh(0, math.sqrt(0.5))
    a, b = np.meshgrid(*[np.linspace(0, 6, 201)] * 2)
    density = envelope.pdf(a) * envelope.pdf(b) * np.vectorize(sum_below)((a + b) / math.sqrt(1 + 10))
    expected = integrate.simpson(integrate.simpson(density, dx=0.03), dx=0.03)
    assert_error_rate(tw.link("fsk-diversity", branches=2, snr_db=10), expected)


def adaptive(modulation="qpsk", delays=(0, 0), level=1, variance=0.3, **settings):
    graph = tw.Graph()
    sent = graph.add(tw.BitSource()) >> tw.Modulator(name="sent", modulation=modulation)
    heard = [
        sent
        >> tw.Gain(gain=level)
        >> tw.RayleighFading(rho=0.95)
        >> tw.GaussianNoise(name=f"heard_{index}", variance=variance, kind="complex")
        >> tw.Delay(samples=delay)
        for index, delay in enumerate(delays)
    ]
    combiner = tw.RlsCombiner(name="combiner", branches=len(delays), modulation=modulation)
    combiner.replace(**settings)(*heard, reference=sent)
    return graph


@pytest.mark.parametrize(("modulation", "delays"), [("bpsk", (0,)), ("qpsk", (3, 0, 1)), ("8psk", (0, 0))])
def test_the_rls_taps_solve_weighted_least_squares(modulation, delays):
    forgetting, delta, training, symbols, lag = 0.9, 0.05, 6, 80, max(delays)
    graph = adaptive(modulation, delays, forgetting=forgetting, regularization=delta, training=training)
    found = tw.simulate(graph, symbols + lag, seed=3)
    sent, y = found.probe("sent").samples, found.probe("combiner").samples[lag:]
    taps = found.probe("combiner.taps").samples.reshape(-1, len(delays))[lag:]
    x = np.array([found.probe(f"heard_{index}").samples for index in range(len(delays))])
    points, aims = constellation(modulation), []
    for k in range(symbols):
        root = np.sqrt(forgetting ** (k - 1.0 - np.arange(k)))
        ridge = math.sqrt(delta * forgetting ** (k - 1))
        target = np.append(root * aims, 0)
        direct = [np.linalg.lstsq(np.append(root * row[:k], ridge)[:, None], target)[0][0] for row in x]
        np.testing.assert_allclose(taps[k], direct, atol=1e-12)
        assert y[k] == pytest.approx(direct @ x[:, k], abs=1e-12)
        aims.append(sent[k] if k < training else points[np.abs(points - direct @ x[:, k]).argmin()])
    assert not np.allclose(aims, sent[:symbols]), "wrong decisions should have been fed back"


def test_a_frozen_rls_holds_its_taps():
    scheduler, feed = Scheduler(make_plan(adaptive()), 3, 10), RandomFeed((0,))
    scheduler.reset(feed)
    scheduler.advance(10, feed)
    run = scheduler.runs["combiner"]
    taps, run.frozen = run.state["correlation"] / run.state["energy"], True
    scheduler.advance(10, feed)
    assert taps.all()
    np.testing.assert_array_equal(run.state["correlation"] / run.state["energy"], taps)


def test_a_silent_rls_is_reported_by_name():
    with pytest.raises(tw.TailwaveError, match=r"'combiner' \(RlsCombiner\) diverged: a branch is silent"):
        tw.simulate(adaptive(level=0, variance=0, forgetting=0.9), 1000)


def test_an_rls_refuses_another_modulation():
    with pytest.raises(tw.TailwaveError, match="modulation='8psk'"):
        tw.simulate(adaptive().with_settings({"combiner.modulation": "8psk"}))


@pytest.mark.parametrize(
    ("settings", "expected", "uncertainty"),
    [
        ({"branches": 1, "rho": 0.992}, 0.04338, 0.005),  # counted without this package, in 1e6 trials
        ({"branches": 4, "rho": 0.96}, 0.011826, 0.009),
        ({"rho_biased": 0.9708, "sigma_biased": 0.0417}, 0.023, 0.02),  # the report's raw error rate
    ],
)
def test_rls_diversity(settings, expected, uncertainty):
    graph = tw.link("rls-diversity", **settings)
    assert_error_rate(graph, expected, symbols=22, first=21, lanes=150_000, uncertainty=uncertainty)


def test_biased_rls_diversity_weighs_back_to_the_true_rate():
    graph = tw.link("rls-diversity", branches=1, rho=0.992, rho_biased=0.98, sigma_biased=0.45)
    found = tw.simulate(graph, 22, lanes=50_000, probes=["counter", "window"])
    weighted = found.probe("counter").samples[-1] * np.exp(found.probe("window").samples[-1])
    error = math.hypot(weighted.std() / math.sqrt(len(weighted)), 0.005 * 0.04338)
    assert error < 0.002
    assert weighted.mean() == pytest.approx(0.04338, abs=4 * error)


def test_turbulence_scales_the_signal_and_not_the_background():
    found = tw.simulate(tw.link("ppm-turbulence", order=4), 50)
    pulses, gain, light = (found.probe(name).samples for name in ("encoder", "turbulence.gain", "laser"))
    np.testing.assert_allclose(light, 1e-11 + 1e-11 * pulses * np.repeat(gain[::40], 40))


@pytest.mark.parametrize("branches", [1, 2, 3])
def test_selection_has_the_error_rate_of_the_strongest_branch(branches):
    terms = ((-1) ** k * math.comb(branches, k) / math.sqrt(1 + k / 10**0.2) for k in range(branches + 1))
    assert_error_rate(coherent("bpsk", branches, tw.SelectionCombiner, ebn0_db=2), sum(terms) / 2, first=10)


def test_equal_gain_combining_of_two_branches_has_its_error_rate():
    expected = (1 - math.sqrt(1 - (1 + 10**0.2) ** -2)) / 2
    assert_error_rate(coherent("bpsk", 2, tw.EqualGainCombiner, ebn0_db=2), expected, first=10)


@pytest.mark.parametrize("combiner", [tw.SelectionCombiner, tw.EqualGainCombiner])
def test_a_combiner_restores_the_scale_that_was_sent(combiner):
    run = tw.simulate(coherent("16qam", 3, combiner, variance=0), 50)
    np.testing.assert_allclose(run.probe("combiner").samples[5:], run.probe("sent").samples[:-5])
