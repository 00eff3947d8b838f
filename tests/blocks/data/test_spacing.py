"""A file's time step against the link's."""

import numpy as np
import pytest
from bench import through
from scipy.special import ndtr

import tailwave as tw
from tailwave.blocks.data.spacing import resampled

TAPS = [0.05, 0.2, 0.4, 0.2, 0.1, 0.05]


@pytest.fixture
def data(tmp_path):
    (tmp_path / "h.csv").write_text("time (ps),h\n" + "".join(f"{25 * n},{tap}\n" for n, tap in enumerate(TAPS)))
    return tw.DataFile(file=tmp_path / "h.csv")


def impulse(rate):
    return tw.WaveformSource(samples=[1] + [0] * 63, rate=rate)


@pytest.mark.parametrize(
    ("make", "field"),
    [
        (lambda data: [impulse(10e9), tw.FirFilter(taps=data)], "taps"),
        (lambda data: [impulse(5e9), tw.FirFilter(taps=data, up=2)], "taps"),
        (lambda data: [impulse(10e9), tw.IirFilter(b=data)], "b"),
    ],
)
def test_another_step_is_refused_and_both_are_named(data, make, field):
    with pytest.raises(
        tw.TailwaveError, match=rf"block .*h\.csv are 25 ps apart.* 100 ps apart.*{field}\.interval=100ps"
    ):
        through(*make(data))
    assert through(*make(data.replace(interval="100ps")), symbols=6).samples[:6] == pytest.approx(TAPS)


def test_a_sources_own_rate_outranks_its_files_with_a_warning(data):
    source = tw.WaveformSource(name="source", samples=data, rate=10e9)
    played = through(source, symbols=6)
    assert (played.samples.tolist(), played.interval) == (TAPS, 100e-12)
    link = tw.Graph()
    link.add(source)
    (warning,) = tw.simulate(link).warnings
    assert "'source'" in warning and "25 ps" in warning and "100 ps" in warning
    assert not tw.simulate(link.with_settings({"source.samples.interval": "100ps"})).warnings


def test_a_dfes_taps_must_be_a_symbol_apart(data):
    with pytest.raises(tw.TailwaveError, match=r"taps: .*25 ps apart.*100 ps apart"):
        through(impulse(10e9), tw.FixedDfe(taps=data))


def test_an_equalizers_first_taps_must_be_a_symbol_apart(data):
    link = tw.Graph()
    symbols = link.add(tw.BitSource(rate=10e9)) >> tw.NrzEncoder()
    tw.LmsEqualizer(taps=6, initial=data, modulation="bpsk")(symbols, reference=symbols)
    with pytest.raises(tw.TailwaveError, match=r"initial: .*25 ps apart.*100 ps apart"):
        tw.simulate(link)


@pytest.mark.parametrize(("rate", "options"), [(40e9, {}), (40.1e9, {}), (10e9, {"up": 4}), (40e9, {"resample": True})])
def test_the_links_own_step_passes(data, rate, options):
    assert through(impulse(rate), tw.FirFilter(taps=data, **options), symbols=6).samples[:6].tolist() == TAPS


def test_a_link_with_no_rate_is_warned_of_and_cannot_resample(data):
    link = tw.Graph()
    link.add(impulse(None)) >> tw.FirFilter(name="channel", taps=data)
    (warning,) = tw.simulate(link).warnings
    assert "'channel'" in warning and "25 ps" in warning
    with pytest.raises(tw.TailwaveError, match="Give the link's source a rate"):
        tw.simulate(link.with_settings({"channel.resample": True}))
    with pytest.raises(tw.TailwaveError, match="time between the taps"):
        through(impulse(1e9), tw.FirFilter(taps=TAPS, resample=True))


@pytest.mark.parametrize(("head", "step", "count"), [("t,h", 25, 1), ("", 25e-12, 1), ("t,h", 0.1, 0), ("n,h", 1, 0)])
def test_times_with_no_unit_are_warned_of_unless_some_unit_fits(tmp_path, head, step, count):
    (tmp_path / "h.csv").write_text(head + "".join(f"\n{step * n},{tap}" for n, tap in enumerate(TAPS)))
    link = tw.Graph()
    link.add(impulse(10e9)) >> tw.FirFilter(taps=tmp_path / "h.csv")
    assert ["100 ps" in warning for warning in tw.simulate(link).warnings] == [True] * count


def test_resampled_taps_give_the_error_rate_of_the_oversampled_link(data):
    link = tw.Graph()
    bits = link.add(tw.BitSource(rate=10e9))
    received = bits >> tw.NrzEncoder() >> tw.FirFilter(taps=data, resample=True) >> tw.GaussianNoise(variance=0.02)
    tw.BerCounter()(sent=bits, received=received >> tw.ThresholdDetector())
    # A bit lasts four taps. At the peak of its pulse it has 0.9, and each neighbour has 0.05.
    known = ndtr(-np.array([0.8, 0.9, 0.9, 1.0]) / 0.02**0.5).mean()
    assert tw.estimate(link, precision=0.05, workers=1).ber == pytest.approx(known, rel=0.1, abs=0)


@pytest.mark.parametrize("gain", [1, -2j])
@pytest.mark.parametrize("ratio", [0.13, 0.5, 1.7, 4, 1000])
def test_resampling_keeps_the_step_response(ratio, gain):
    width = 12
    taps = resampled(gain * np.diff(ndtr(np.arange(-100.5, 101) / width)), ratio)
    assert taps.sum() == pytest.approx(gain, rel=1e-12)
    edges = (np.arange(len(taps) + 1) - np.abs(taps).argmax() - 0.5) * ratio
    assert taps == pytest.approx(gain * np.diff(ndtr(edges / width)), abs=5e-3 * np.abs(taps).max())
    assert (taps / gain).real.min() >= -1e-15


def test_resampling_has_the_limit_of_taps(data):
    with pytest.raises(tw.TailwaveError, match="past the limit"):
        through(impulse(1e18), tw.FirFilter(taps=data, resample=True))
