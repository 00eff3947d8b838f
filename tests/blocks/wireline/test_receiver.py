import numpy as np
import pytest
from lines import BAUD, LOSS_DB, pulse
from scipy.optimize import brentq
from scipy.signal import butter, freqs

import tailwave as tw

LINE = tw.SParameterChannel(loss_db=LOSS_DB, skin_share=1, up=8, span=24)


def through(samples, block, rate=BAUD, symbols=None, lanes=1):
    graph = tw.Graph()
    signal = graph.add(tw.WaveformSource(samples=samples, rate=rate)) >> block
    return tw.simulate(graph, symbols or len(samples), lanes=lanes).probe(signal)


def test_a_transmit_ffe_keeps_the_peak_swing():
    found = through(np.eye(1, 5)[0], tw.TransmitFfe(pre="0.05, -0.1", post=-0.25))
    assert (found.delay, found.samples.tolist()) == (2, pytest.approx([0.05, -0.1, 0.6, -0.25, 0]))
    with pytest.raises(tw.TailwaveError, match=r"add up to 1\.1"):
        tw.TransmitFfe(pre=-0.5, post=-0.6)


def test_a_ctle_has_the_analogue_response():
    ctle = tw.Ctle(zeros="2GHz", poles="6GHz, 25GHz", gain_db=-9, bandwidth="19GHz")
    taps, frequencies = through(np.eye(1, 400)[0], ctle, 4 * BAUD).samples, np.linspace(0, 40e9, 41)
    found = np.exp(-2j * np.pi * np.outer(frequencies, np.arange(400)) / (4 * BAUD)) @ taps
    s = 1j * frequencies
    known = 10 ** (-9 / 20) * (1 + s / 2e9) / (1 + s / 6e9) / (1 + s / 25e9)
    known *= freqs(*butter(4, 19, analog=True), frequencies / 1e9)[1]
    lead = round(np.angle(known[1] / found[1]) / (2 * np.pi * 1e9) * 4 * BAUD)
    assert found * np.exp(2j * np.pi * frequencies * lead / (4 * BAUD)) == pytest.approx(known, abs=1e-3)


@pytest.mark.parametrize("phase", [-1.3, 0, 0.37])
def test_a_sampler_reads_a_tone_between_its_samples(phase):
    tone = np.cos(2 * np.pi * 0.2 * np.arange(400))
    found = through(tone, tw.Sampler(phase=phase), symbols=100)
    times = 4 * (np.arange(100) - found.delay + phase)
    assert found.samples[10:] == pytest.approx(np.cos(2 * np.pi * 0.2 * times[10:]), abs=2e-3)


def timing_errors(**jitter):
    """A ramp that rises by 1 a symbol shows when it was sampled."""
    found = through(np.arange(2400) / 4, tw.Sampler(**jitter), rate=4e9, symbols=600, lanes=40)
    return (found.samples - (np.arange(600) - found.delay)[:, None])[100:]


def test_each_jitter_has_its_law():
    random = timing_errors(random_jitter="50mUI")
    assert random.std() == pytest.approx(0.05, rel=4 / np.sqrt(2 * random.size))
    assert abs(np.mean(random[1:] * random[:-1])) < 4 * 0.05**2 / np.sqrt(random.size)
    dual = timing_errors(dual_dirac_jitter=0.3)
    assert np.abs(dual) == pytest.approx(0.15, abs=1e-3)
    assert abs(dual.mean()) < 4 * 0.15 / np.sqrt(dual.size)
    lines = np.fft.rfft(timing_errors(sinusoidal_jitter=3, jitter_frequency="20MHz"), axis=0)[10] / 250
    assert np.abs(lines) == pytest.approx(1.5, abs=1e-3)
    assert abs(lines.mean()) < 4 * 1.5 / np.sqrt(len(lines))


def sampled(sampler, *before, line=LINE):
    graph = tw.Graph()
    signal = graph.add(tw.BitSource(rate=BAUD)) >> tw.PamModulator(name="symbols", levels=2)
    for block in (*before, line.replace(name="line"), sampler.replace(name="sampler", samples_per_symbol=8)):
        signal = signal >> block
    return graph


def test_the_declared_cursors_are_the_lines_and_those_that_the_samples_show():
    graph = sampled(tw.Sampler(phase=0.3))
    declared = tw.pulse_response(graph, "sampler")
    assert declared.cursors[declared.main :][:8] == pytest.approx(pulse(np.arange(8) + 0.3), abs=1e-3)
    run = tw.simulate(graph, 200)
    symbols, found = run.probe("symbols").samples, run.probe("sampler")
    expected = np.convolve(symbols, declared.cursors)[declared.main :]
    assert found.samples[found.delay :] == pytest.approx(expected[: 200 - found.delay], abs=1e-9)


@pytest.mark.parametrize(("detector", "apart"), [("bang-bang", 0.5), ("mueller-muller", 1)])
def test_a_clock_locks_where_its_detector_balances(detector, apart):
    ffe, line = tw.TransmitFfe(pre=0, post=-0.25), LINE.replace(loss_db=16, skin_share=0.1)
    graph = sampled(tw.ClockRecovery(detector=detector, gain=0.005), ffe, line=line)
    shape = tw.pulse_response(graph, "line")
    times = (np.arange(len(shape.samples)) - shape.main) / 8

    def at(time):
        return np.interp(time, times, shape.samples)

    lock = brentq(lambda time: at(time + apart) - at(time - apart), -0.5, 0.5)
    # The filter hides from the block that the signal comes a quarter of a symbol late.
    late = tw.Graph()
    signal = late.add(tw.BitSource(rate=BAUD)) >> tw.PamModulator(levels=2) >> ffe >> line >> Late() >> graph["sampler"]
    clock = tw.simulate(late, 3000, lanes=16).probe(signal["clock"]).samples
    assert clock[2000:].mean() == pytest.approx(0.25, abs=0.02)
    declared = tw.pulse_response(graph, "sampler")
    assert declared.cursors[declared.main - 1 :][:3] == pytest.approx(at(lock + np.arange(-1, 2)), abs=3e-3)


class Late(tw.Block):
    def timing(self, inputs):
        return tw.Timing(history={"x": 2})

    def describe(self, output, inputs):
        return inputs["x"]

    def step(self, run, x):
        return x[:-2]


def test_a_clock_follows_slow_jitter_and_not_fast():
    def swing(frequency):
        loop = tw.ClockRecovery(sinusoidal_jitter=0.4, jitter_frequency=frequency)
        run = tw.simulate(sampled(loop, line=LINE.replace(loss_db=6)), 5000, lanes=4, probes=["sampler.clock"])
        return run.probe("sampler.clock").samples[2500:].std() / (0.2 / np.sqrt(2))

    assert swing(BAUD / 2500) == pytest.approx(1, abs=0.1)
    assert swing(BAUD / 20) < 0.2


def echoes(taps, levels=4):
    graph = tw.Graph()
    symbols = graph.add(tw.BitSource()) >> tw.PamModulator(name="symbols", levels=levels)
    return graph, symbols, symbols >> tw.FirFilter(name="channel", taps=taps)


def test_solved_taps_are_those_of_a_regression_on_the_signals():
    graph, _, received = echoes([0.2, 1, 0.5, -0.2, 0.1])
    received >> tw.GaussianNoise(name="noisy", variance=0.09)
    taps = tw.pulse_response(graph, "noisy").solve_taps(pre=2, post=1, dfe=2, noise=0.3)
    run = tw.simulate(graph, 40_000)
    x, sent = run.probe("noisy").samples, run.probe("symbols").samples
    columns = [np.roll(x, lag - 3) for lag in range(4)] + [-np.roll(sent, lag) for lag in (1, 2)]
    fitted = np.linalg.lstsq(np.transpose(columns)[9:-9], sent[9:-9])[0]
    assert taps.ffe == pytest.approx(fitted[:4] / fitted[2], abs=0.015)
    assert np.multiply(taps.dfe, taps.main) == pytest.approx(fitted[4:] / fitted[2], abs=0.015)


def test_an_equalizer_adapts_to_pam4_on_its_own_decisions():
    graph, symbols, received = echoes([1, 0.4, -0.2])
    options = {"taps": 1, "feedback": 2, "training": 0, "initial": [0.9, -0.3, 0.1], "step_size": 0.005}
    equalizer = tw.DecisionFeedbackEqualizer(modulation="pam4", amplitude=5**0.5, **options)
    taps = equalizer(x=received, reference=symbols)["taps"]
    assert tw.simulate(graph, 3000).probe(taps).samples[-3:] == pytest.approx([1, -0.4, 0.2], abs=1e-6)


def test_a_signal_after_a_decision_has_no_pulse_response():
    graph, _, received = echoes([1, 0.4])
    with pytest.raises(tw.TailwaveError, match="block 'dfe' is not known to be linear"):
        tw.pulse_response(graph, received >> tw.FixedDfe(name="dfe"))
