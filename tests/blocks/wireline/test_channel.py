import os
import pickle

import numpy as np
import pytest
from lines import BAUD, EVEN, LOSS_DB, far_end, gain, matrix, pulse, write

import tailwave as tw

AROUND = np.arange(-3, 30)


def link(channel, samples=1, baud=BAUD):
    graph = tw.Graph()
    symbols = graph.add(tw.BitSource(rate=baud)) >> tw.NrzEncoder(samples_per_bit=samples)
    symbols >> channel.replace(name="channel")
    return graph


def cursors(channel, samples=1):
    found = tw.pulse_response(link(channel, samples), "channel")
    return np.pad(found.cursors, 3)[found.precursors + 3 + AROUND]


def warnings(channel, **options):
    return " ".join(tw.simulate(link(channel, **options), 1).warnings)


def gains(channel, frequencies, rate=8 * BAUD):
    """From the samples that an impulse gives."""
    graph = tw.Graph()
    signal = graph.add(tw.WaveformSource(samples=np.eye(1, 4000)[0], rate=rate)) >> channel
    taps = tw.simulate(graph, 4000).probe(signal).samples
    return np.exp(-2j * np.pi * np.outer(frequencies, np.arange(4000)) / rate) @ taps


def assert_is_the_line(channel, samples=1, within=0.01):
    assert cursors(channel, samples) == pytest.approx(pulse(AROUND), abs=within * pulse(0))


@pytest.mark.parametrize(
    ("name", "order", "options"),
    [
        ("a.s2p", None, {"unit": "Hz", "form": "MA"}),
        ("a.ts", None, {"unit": "kHz", "form": "DB", "version": 2}),
        ("a.S4P", "12-34", {"unit": "MHz", "form": "DB"}),
        ("a.s4p", "13-24", {}),
        ("a.ts", "14-23", {"version": 2, "header": "[Begin Information]\nnotes\n[End Information]"}),
    ],
)
def test_every_form_of_file_gives_the_lines_cursors_and_loss(name, order, options, tmp_path):
    channel = tw.SParameterChannel(file=write(tmp_path / name, EVEN, matrix(gain(EVEN), order), **options))
    assert_is_the_line(channel)
    assert -20 * np.log10(abs(gains(channel, [BAUD / 2])[0])) == pytest.approx(LOSS_DB, abs=0.02)
    assert f"port_order={order}" in warnings(channel) if order else not warnings(channel)


@pytest.mark.parametrize(
    "frequencies",
    [
        EVEN[1:],
        EVEN + 30e6,
        np.geomspace(300e3, 80e9, 500),
        np.concatenate([np.arange(10e6, 1.001e9, 10e6), np.arange(1e9, 80e9, 700e6)]),
        np.arange(0, 80e9, 300e6),
    ],
    ids=["no DC", "offset", "logarithmic", "segments", "coarse"],
)
def test_any_sweep_gives_the_same_cursors(frequencies, tmp_path):
    channel = tw.SParameterChannel(file=write(tmp_path / "a.s2p", frequencies, matrix(gain(frequencies), None)))
    assert_is_the_line(channel, within=0.015)
    assert tw.pulse_response(link(channel), "channel").cursors.sum() == pytest.approx(1, abs=0.03)
    assert not warnings(channel)


def test_a_waveform_and_held_symbols_give_the_same_pulse(tmp_path):
    channel = tw.SParameterChannel(file=write(tmp_path / "a.s2p", EVEN, matrix(gain(EVEN), None)))
    assert_is_the_line(channel, samples=16)
    found = tw.pulse_response(link(channel.replace(up=4)), "channel")
    assert found.samples[found.main - 2 :][:40] == pytest.approx(pulse(np.arange(-2, 38) / 4), abs=0.01 * pulse(0))


def test_the_built_in_line_has_its_loss_and_is_causal():
    assert_is_the_line(tw.SParameterChannel(loss_db=LOSS_DB, skin_share=1), within=0.002)
    found = tw.pulse_response(link(tw.SParameterChannel(loss_db=30), samples=8), "channel")
    spectrum = np.exp(-1j * np.pi * np.arange(len(found.samples)) / 8)
    assert 20 * np.log10(abs(found.samples @ spectrum / spectrum[:8].sum())) == pytest.approx(-30, abs=0.02)
    assert np.abs(found.cursors[: max(0, found.precursors - 3)]).max(initial=0) < 1e-3 * found.cursors.max()


def test_a_window_is_applied_only_if_asked_for(tmp_path):
    channel = tw.SParameterChannel(file=write(tmp_path / "a.s2p", EVEN, matrix(gain(EVEN), None)), window="hann")
    assert abs(gains(channel, [40e9])[0]) == pytest.approx(abs(gain(40e9)) / 2, rel=0.01)


def test_a_crosstalk_file_is_asked_about_and_the_order_that_is_given_holds(tmp_path):
    file = write(tmp_path / "fext.s4p", EVEN, matrix(far_end(EVEN), "13-24"))
    with pytest.raises(tw.TailwaveError, match=r"block 'x'.*fext.s4p does not show which ports.*port_order=13-24"):
        tw.SParameterChannel(file=file, name="x")
    channel = tw.SParameterChannel(file=file, port_order="1→3, 2→4")
    assert abs(gains(channel, [BAUD / 2])[0]) == pytest.approx(abs(far_end(BAUD / 2)), rel=0.01)
    assert not warnings(channel)


def test_an_order_that_the_data_belie_is_warned_of(tmp_path):
    file = write(tmp_path / "a.s4p", EVEN, matrix(gain(EVEN), "13-24") + 1e-3)
    assert "Try 13-24" in warnings(tw.SParameterChannel(file=file, port_order="14-32"))


def test_a_mixed_mode_file_gives_its_differential_path(tmp_path):
    s = np.zeros((len(EVEN), 4, 4), complex)
    s[:, 1, 0], s[:, 3, 2] = gain(EVEN), 0.5
    header = "[Mixed-Mode Order] D1,3 D2,4 C1,3 C2,4"
    assert_is_the_line(tw.SParameterChannel(file=write(tmp_path / "a.ts", EVEN, s, version=2, header=header)))


def test_the_option_line_may_be_short_and_in_any_order(tmp_path):
    file = write(tmp_path / "a.s2p", EVEN, matrix(gain(EVEN), None), unit="MHz")
    file.write_text(file.read_text().replace("# MHz S RI R 50", "#r 42.5 ri mhz"), encoding="utf-16")
    assert_is_the_line(tw.SParameterChannel(file=file))


@pytest.mark.parametrize(
    ("frequencies", "through", "warning"),
    [
        (EVEN[:101], gain(EVEN[:101]), "ends at 10 GHz, below Nyquist at 12.5 GHz"),
        (EVEN, 1.2 * gain(EVEN), "not passive: it has a gain of 1.2"),
        (EVEN, abs(gain(EVEN)), "not causal"),
        (EVEN, gain(EVEN).conj(), "not causal"),
        (EVEN, gain(EVEN, flight=-0.3e-9), "not causal"),
    ],
    ids=["narrow", "active", "no phase", "conjugate", "over-de-embedded"],
)
def test_a_doubtful_file_is_warned_of(frequencies, through, warning, tmp_path):
    file = write(tmp_path / "a.s2p", frequencies, matrix(through, None))
    assert warning in warnings(tw.SParameterChannel(file=file))


ROWS = "".join(f"{frequency} 0 0 1 0 1 0 0 0\n" for frequency in range(4))


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("a.s3p", "# GHz\n", "has 3 ports"),
        ("a.ts", "[Version] 2.0\n# GHz\n[Number of Ports] 999999999\n1 0 0", "has 999999999 ports"),
        ("a.txt", "# GHz\n" + ROWS, "how many ports"),
        ("a.s2p", ROWS, "does not give its units"),
        ("a.s2p", "# GHz Z\n" + ROWS, "'Z' in its option line"),
        ("a.s2p", "# GHz\n", "fewer than 3 frequencies"),
        ("a.s2p", "# GHz\n" + ROWS[:-5], "not a valid 2-port Touchstone"),
        ("a.s2p", "# GHz\n" + ROWS.replace("1 0 0 0", "nan 0 0 0"), "not finite"),
        ("a.s2p", "[Version] 2.0\n# GHz\n[Number of Frequencies] 9\n" + ROWS, "declares 9 frequencies"),
        ("a.s2p", "[Version] 2.0\n# GHz\n" + ROWS + ROWS, "frequencies fall"),
    ],
    ids=lambda value: value[:12],
)
def test_a_bad_file_is_refused(name, text, message, tmp_path):
    (tmp_path / name).write_text(text)
    with pytest.raises(tw.TailwaveError, match=f"block 'thru'.*file: .*{message}"):
        tw.SParameterChannel(name="thru", file=tmp_path / name)


@pytest.mark.parametrize("protocol", [0, 4])
def test_a_pickle_is_never_loaded(protocol, tmp_path):
    class MakesAFolder:
        def __reduce__(self):
            return os.mkdir, (str(tmp_path / "ran"),)

    (tmp_path / "a.s2p").write_bytes(pickle.dumps(MakesAFolder(), protocol))
    with pytest.raises(tw.TailwaveError):
        tw.SParameterChannel(file=tmp_path / "a.s2p")
    assert not (tmp_path / "ran").exists()


def test_a_saved_link_finds_its_file_and_a_worker_does_not_need_it(tmp_path):
    (tmp_path / "old").mkdir()
    channel = tw.SParameterChannel(file=write(tmp_path / "old" / "a.s2p", EVEN, matrix(gain(EVEN), None)))
    tw.save(link(channel), tmp_path / "old" / "link.json")
    (tmp_path / "old").rename(tmp_path / "new")
    sent = pickle.dumps(tw.load(tmp_path / "new" / "link.json"))
    (tmp_path / "new" / "a.s2p").unlink()
    found = tw.pulse_response(pickle.loads(sent), "channel")
    assert found.cursors.max() == pytest.approx(pulse(0), rel=0.01)
