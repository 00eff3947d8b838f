import numpy as np
import pytest
from bench import through
from scipy.special import logsumexp

import tailwave as tw

WIDTHS = {"bpsk": 1, "qpsk": 2, "8psk": 3, "16qam": 4, "64qam": 6, "pam2": 1, "pam4": 2, "pam16": 4}


def modulator(modulation):
    if modulation.startswith("pam"):
        return tw.PamModulator(levels=int(modulation[3:]))
    return tw.Modulator(modulation=modulation)


def plain_ratios(modulation, rule, x, gain, n0):
    width = WIDTHS[modulation]
    labels = np.arange(2**width)[:, None] >> np.arange(width)[::-1] & 1
    source = tw.PatternSource(pattern="".join(map(str, labels.ravel())))
    points = through(source, modulator(modulation), symbols=2**width).samples.ravel()
    scores = -(np.abs(x[:, None] - gain[:, None] * points) ** 2) / n0
    total = logsumexp if rule == "exact" else np.max
    return np.transpose([total(scores[:, bit == 0], axis=1) - total(scores[:, bit == 1], axis=1) for bit in labels.T])


@pytest.mark.parametrize("rule", ["exact", "max-log"])
@pytest.mark.parametrize("modulation", WIDTHS)
@pytest.mark.parametrize(
    ("fading", "n0"), [(None, 0.4), (tw.RayleighFading(), 0.4), (tw.UniformFading(spread=1), 1e-3)]
)
def test_ratios_equal_the_plain_formula(modulation, rule, fading, n0):
    graph = tw.Graph()
    signal = graph.add(tw.BitSource()) >> modulator(modulation) >> tw.Gain(gain=0.7)
    faded = signal >> fading if fading else signal
    x = faded >> tw.GaussianNoise(variance=n0, kind="complex")
    demapper = tw.SoftDemapper(modulation=modulation, rule=rule, known_gain=bool(fading))
    gain = [faded["gain"]] if fading else []
    llr = demapper(x, *gain)
    run = tw.simulate(graph, 60, probes=[x, llr, *gain], seed=1)
    gains = run.probe(*gain).samples.ravel() if fading else np.ones(60)
    expected = plain_ratios(modulation, rule, run.probe(x).samples.ravel(), 0.7 * gains, n0)
    np.testing.assert_allclose(run.probe(llr).samples.ravel(), expected.ravel(), rtol=1e-9, atol=1e-8)


@pytest.mark.parametrize(
    ("before", "after"),
    [
        ([], [tw.Gain(gain=3), tw.Delay(samples=2)]),
        ([tw.Upsample(factor=4, hold=True)], [tw.SlotIntegrator(samples=4, mean=True)]),
        ([tw.RootRaisedCosine(samples_per_symbol=4)], [tw.RootRaisedCosine(role="receive", samples_per_symbol=4)]),
    ],
)
def test_the_scale_follows_the_link(before, after):
    """BPSK's ratios have the mean square μ² + 2μ, with μ = 4 Es/N0."""
    chain = [tw.Modulator(modulation="bpsk"), *before, tw.GaussianNoise(ebn0_db=0), *after]
    llr = through(tw.BitSource(), *chain, tw.SoftDemapper(modulation="bpsk"), symbols=40_000).samples[50:]
    assert np.mean(llr**2) == pytest.approx(24, abs=4 * np.std(llr**2) / np.sqrt(llr.size))


@pytest.mark.parametrize(
    ("between", "settings", "message"),
    [
        (tw.Quantizer(), {}, "Give `variance`"),
        (tw.FirFilter(taps=[1, 0.5]), {}, "Give `variance`"),
        (tw.Quantizer(), {"variance": 1}, "after block 'quantizer'. Give `amplitude`"),
        (tw.Gain(), {"modulation": "pam4"}, "does not fit its input"),
    ],
)
def test_what_is_not_known_is_asked_for(between, settings, message):
    chain = [tw.NrzEncoder(), tw.GaussianNoise(ebn0_db=3), between]
    with pytest.raises(tw.TailwaveError, match=message):
        through(tw.BitSource(), *chain, tw.SoftDemapper(**{"modulation": "bpsk", **settings}))
