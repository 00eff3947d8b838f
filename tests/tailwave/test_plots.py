from dataclasses import replace

import numpy as np
import pytest
from matplotlib.figure import Figure
from typer.testing import CliRunner

import tailwave as tw
from tailwave import plots
from tailwave.cli import app
from tailwave.engine.campaign.curve import Point
from tailwave.pictures import picture
from tailwave.plots.canvas import render


@pytest.fixture
def ax():
    return Figure().add_subplot()


def probe(samples, period=1, interval=1e-9, unit=""):
    return tw.Probe("x.y", samples, "complex" if np.iscomplexobj(samples) else "real", unit, interval, period, 0)


def result(ber, interval, trusted=True):
    return tw.Result(ber, interval, trusted, (), "plain", 0, 100, 1, None, 0.1)


def marked(ax, mark):
    return [line.get_xydata().tolist() for line in ax.lines if line.get_gid() == mark]


def test_a_waveform_keeps_si_data_under_prefixed_ticks(ax):
    assert probe(np.array([0, 2e-6, 4e-6]), unit="A").plot(ax) is ax
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("Time (ns)", "Current (µA)")
    assert ax.lines[0].get_xydata() == pytest.approx(np.array([[0, 0], [1e-9, 2e-6], [2e-9, 4e-6]]))
    assert ax.yaxis.get_major_formatter()(2.5e-6) == "2.5"


def test_without_axes_pyplot_gets_a_figure():
    from matplotlib import pyplot

    figure = plots.waveform(probe(np.ones(3) * 1j, interval=None)).figure
    assert pyplot.gcf() is figure
    assert figure.axes[0].get_xlabel() == "Time (symbols)"
    pyplot.close(figure)


@pytest.mark.parametrize("shift", [0, 3, 6])
def test_the_eye_and_the_constellation_find_the_symbol_instant(shift):
    symbols = np.random.default_rng(0).choice([-1.0, 1.0], 400)
    signal = probe(np.interp(np.arange(shift, 3000) / 8, np.arange(400), symbols), period=8)
    traces = np.array(plots.eye(signal, Figure().add_subplot()).collections[0].get_segments())
    assert np.all(traces[:, 8, 0] == 0)
    assert np.all(np.abs(traces[:, 8, 1]) == 1)
    points = plots.constellation(replace(signal, samples=signal.samples * 1j), Figure().add_subplot())
    assert {tuple(point) for point in points.collections[0].get_offsets().tolist()} == {(0, 1), (0, -1)}


def central_samples(signal):
    traces = np.array(plots.eye(signal, Figure().add_subplot()).collections[0].get_segments())
    return traces[:, traces.shape[1] // 2, 1]


@pytest.mark.parametrize("shift", range(4))
@pytest.mark.parametrize("levels", [(-1, 1), (-3, -1, 1, 3), (0,) * 15 + (1,)], ids=["nrz", "pam4", "sparse"])
def test_the_eye_is_centred_though_a_narrow_signal_has_the_same_power_at_every_phase(levels, shift):
    pulses = np.zeros(8000)
    pulses[::4] = np.random.default_rng(0).choice(levels, 2000)
    pulses[::4] -= np.mean(levels)
    time = np.arange(-200, 201) / 4
    shaped = np.convolve(pulses, np.sinc(time) * np.hanning(len(time)), "same")
    found = central_samples(probe(shaped[shift:], period=4)) + np.mean(levels)
    assert set(found.round(6)) == set(levels)


def test_the_eye_of_short_pulses_is_centred_on_them():
    symbols = np.random.default_rng(0).choice([0.0, 1.0], 400)
    assert set(central_samples(probe(np.kron(symbols, [0, 0, 0, 0, 0, 0.5, 1, 0.5]), period=8))) == {0, 1}


@pytest.mark.parametrize(("kind", "lowest", "sides"), [(float, 0, 2), (complex, -5e8, 1)])
def test_white_noise_has_its_density(ax, kind, lowest, sides):
    noise = np.random.default_rng(1).normal(size=2**17).view(kind)
    frequency, level = plots.spectrum(probe(noise), ax).lines[0].get_xydata().T
    assert frequency[0] == pytest.approx(lowest)
    assert np.mean(10 ** (level / 10)) / 1e-9 == pytest.approx(sides * np.var(noise), rel=0.01)


def test_a_histogram_holds_shares(ax):
    shares = plots.histogram(probe(np.repeat([0.0, 1.0], [30, 10])), ax).patches[0].get_data().values
    assert shares[shares > 0].tolist() == [0.75, 0.25]


def test_the_taps_and_the_learning_curve_end_at_the_wiener_solution():
    link = tw.Graph()
    symbols = link.add(tw.BitSource()) >> tw.NrzEncoder()
    noisy = symbols >> tw.Gain(gain=0.5) >> tw.GaussianNoise(variance=0.01)
    equalizer = tw.LmsEqualizer(name="lms", taps=3, delay=0, step_size=0.01, training=8000, modulation="bpsk")
    equalizer(x=noisy, reference=symbols)
    taps = picture(link, "lms.taps", "taps", None, 0).lines[-1].get_ydata()
    assert taps == pytest.approx([0.5 / 0.26, 0, 0], abs=4 * np.sqrt(0.01 * 0.04 / 2))
    level = picture(link, "lms.error", "learning-curve", None, 0).lines[0].get_ydata()
    assert level[0] == pytest.approx(0, abs=1)
    assert np.mean(10 ** (level[-200:] / 10)) == pytest.approx(0.01 / 0.26, rel=4 * np.sqrt(2 / 4000))


def test_signals_that_do_not_suit_a_picture_are_refused(ax):
    with pytest.raises(tw.TailwaveError, match="at least 2"):
        plots.eye(probe(np.ones(100)), ax)
    with pytest.raises(tw.TailwaveError, match="Run more symbols"):
        plots.spectrum(probe(np.ones(3)), ax)
    with pytest.raises(tw.TailwaveError, match="not a probe"):
        plots.waveform(np.ones(3), ax)


@pytest.mark.parametrize(
    "name", ["waveform", "eye", "constellation", "spectrum", "histogram", "taps", "learning_curve"]
)
def test_a_silent_signal_with_an_odd_name_can_be_drawn(ax, name):
    getattr(plots, name)(replace(probe(np.zeros((64, 2)), period=4, unit="$^$"), name=r"$\oops$ <b>"), ax)
    assert r"$\oops$ &lt;b&gt;" in render(ax, "svg").decode()


def test_a_ber_curve_tells_its_points_apart(ax):
    results = [result(1e-3, (5e-4, 2e-3)), result(1e-5, (1e-6, 2e-5), False), result(None, (0, 3e-6), False), None]
    points = [
        Point({"power": (index + 1) * 1e-12}, "done" if one else "failed", one) for index, one in enumerate(results)
    ]
    tw.Curve("link", {"power": "W"}, tuple(points)).plot(ax)
    assert marked(ax, "trusted") == [[[1e-12, 1e-3]]]
    assert marked(ax, "not trusted") == [[[2e-12, 1e-5]]]
    assert marked(ax, "upper bound") == [[[3e-12, 3e-6]]]
    assert marked(ax, "no result") == [[[4e-12, 0]]]
    assert [ber for _, ber in marked(ax, "interval")[0]] == pytest.approx([5e-4, 2e-3])
    assert [text.get_text() for text in ax.get_legend().texts] == ["not trusted", "upper bound", "no result"]
    assert ax.get_xlabel() == "power (pW)"
    assert ax.get_xlim()[1] > 4e-12


def test_choices_lie_side_by_side_and_other_parameters_make_lines(ax):
    points = [
        Point({"code": code, "_$x^$": size}, "done", result(10.0**-size, (0, 1)))
        for code in ("a", "$b^$")
        for size in (2, 3)
    ]
    plots.ber_curve(tw.Curve("link", {"code": "", "_$x^$": ""}, tuple(points)), ax)
    assert marked(ax, "trusted") == [[[0, 1e-2], [1, 1e-2]], [[0, 1e-3], [1, 1e-3]]]
    svg = render(ax, "svg").decode()
    assert all(f">{text}<" in svg for text in ("$b^$", "_$x^$=2", "_$x^$=3"))


def test_a_bias_scan_and_its_weights(ax):
    curve = tw.scan("ppm-shift-up", "shift", [2e4, 3e4], trials=2000, settings={"on_power": "11pW"}, workers=1)
    top, middle, lower = plots.bias_scan(curve, ax).figure.axes
    assert top.get_position().y0 > middle.get_position().y1 > lower.get_position().y1
    assert list(middle.lines[0].get_ydata()) == [point.result.weights.largest for point in curve]
    assert list(lower.lines[0].get_ydata()) == [point.result.raw_errors for point in curve]
    heaviest = plots.weights(curve[0].result, Figure().add_subplot()).lines[0].get_ydata()
    assert heaviest[0] == pytest.approx(curve[0].result.weights.largest_share)
    with pytest.raises(tw.TailwaveError, match="no weights"):
        plots.weights(result(0.1, (0, 1)), ax)


def test_the_mean_error_just_crosses_the_threshold(ax):
    found = tw.failures("qam-awgn", 256)
    lines = {
        line.get_label().split()[0]: line.get_ydata() for line in plots.failure_waveforms(found, "noise", ax).lines
    }
    assert np.abs(lines["noiseless"]).tolist() == [1, 1, 1]
    overshoot = 1 / (2 * 10**1.4)  # the mean of a normal's far tail lies σ²/d beyond it
    assert -lines["mean"][1] * lines["noiseless"][1] == pytest.approx(overshoot, abs=4 * overshoot / np.sqrt(32))
    assert [bar.get_width() for bar in plots.failure_sources(found, Figure().add_subplot()).patches] == [1]
    shares = [bar.get_width() for bar in plots.failure_patterns(found, Figure().add_subplot()).patches]
    assert shares == pytest.approx([1 / 8] * 8, abs=0.05)


@pytest.mark.parametrize(
    ("view", "text"), [("EYE", "Time (µs)"), ("spectrum", "Frequency (MHz)"), ("failures", "noiseless")]
)
def test_the_probe_command_draws_a_view(tmp_path, view, text):
    words = ["probe", "nrz-filter", "filter", "--set", "poles=2", "--as", view, "-o", str(tmp_path / "a.svg")]
    CliRunner().invoke(app, words, catch_exceptions=False)
    assert f">{text}<" in (tmp_path / "a.svg").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("signal", "name", "options", "message"),
    [
        ("filtr", "a.png", {}, "Did you mean 'filter'"),
        ("filter", "a.png", {"view": "eyes"}, "Did you mean 'eye'"),
        ("filter", "a.csv", {"view": "eye"}, r"\.svg or \.pdf"),
        ("filter", "a.png", {"symbols": 0}, "symbols=0"),
        ("filter", "a.csv", {"symbols": 10**12}, "past the limit"),
    ],
)
def test_a_bad_probe_is_refused_and_writes_nothing(tmp_path, signal, name, options, message):
    with pytest.raises(tw.TailwaveError, match=message):
        tw.probe("nrz-filter", signal, tmp_path / name, **options)
    assert not list(tmp_path.iterdir())
