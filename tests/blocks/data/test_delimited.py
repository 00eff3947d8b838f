import numpy as np
import pytest

from tailwave.blocks.data.read import read_samples
from tailwave.engine.common.errors import TailwaveError

TAPS = [0.5, -0.25, 1.0]
COMPLEX = [0.5 + 1j, -0.25 - 2j, 1]


@pytest.fixture
def read(tmp_path):
    def read(text, encoding="utf-8", **options):
        (tmp_path / "h.csv").write_bytes(text.encode(encoding))
        return read_samples(tmp_path / "h.csv", **options)

    return read


@pytest.mark.parametrize(
    "text",
    [
        "0.5\n-0.25\n1",
        "0.5,-0.25,1",
        "0.5, -0.25, 1,\n",
        "0.5 -0.25   1",
        "0,5;-0,25;1",
        "0,5\t-0,25\t1",
        "0,5 -0,25 1",
        "0,5\n-0,25\n1\n",
        '"0,5","-0,25","1"',
        '"h"\n"0.5"\n"-0.25"\n"1"',
        "\n\n+.5\n\n−2.5E-01\n,,\n1.0D+00\n\n",
        "h = [0.5 -0.25 1];",
        "taps = [0.5,\n -0.25,\n 1]\n",
        "3 taps, 10 GBd\n2024-03-01 12:00\nPoints: 3\n0.5\n-0.25\n1",
        "# taps\n0.5 # precursor\n% main\n-0.25\n1",
        "pre,main,post\n0.5,-0.25,1",
        "tap 1,tap 2,tap 3\n0.5,-0.25,1",
        "0,0.5\n1,-0.25\n2,1",
        "1,0.5\n2,-0.25\n3,1",
        "Channel response\n0 0.5\n1e-9 -0.25\n2e-9 1",
        "sep=;\ntap;h\n-1;0,5\n0;-0,25\n1;1",
        ",0\n0,0.5\n1,-0.25\n2,1",
        ",h\n0,0.5\n1,-0.25\n2,1",
        "n,h,note\n0,0.5,precursor\n1,-0.25,\n2,1,last",
        "n,h,note\n0,0.5,checked\n1,-0.25,checked\n2,1,new",
        "Title,,\n,,\n,h,\n,0.5,\n,-0.25,\n,1,",
        "Channel 1\n0.5\n-0.25\n1",
        "Backplane with 20 dB of loss, 1 March 2024\n0.5\n-0.25\n1",
        "IEEE 802.3 backplane\n0.5\n-0.25\n1",
        "Response of a 12 inch trace\n0.5\n-0.25\n1",
        "100G backplane, 4-tap filter\n0.5\n-0.25\n1",
        "Measurement 3\n0.5\n-0.25\n1",
        "Number of taps: 3\n0.5\n-0.25\n1",
        "N = 3\n0.5\n-0.25\n1",
        "RRC filter (alpha 0.35, 4 sps)\n0.5\n-0.25\n1",
        "Fri Mar  1 12:00:00 2024\n0.5\n-0.25\n1",
        "Impulse response #2\n0.5\n-0.25\n1",
        "h[0],h[1],h[2]\n0.5,-0.25,1",
        "h (1/s)\n0.5\n-0.25\n1",
        "ADC\n0.5\n-0.25\n1",
        "h,n\n0.5,-1\n-0.25,0\n1,1",
        "0.5,0\n-0.25,1\n1,2",
    ],
)
def test_real_forms(read, text):
    recording = read(text)
    assert (recording.values.tolist(), recording.values.dtype) == (TAPS, np.float64)
    assert recording.interval is None


@pytest.mark.parametrize(
    "text",
    [
        "0.5+1j\n-0.25-2j\n1",
        "0.5+i,-0.25-2i,1",
        " (5.0e-01+1.0e+00j)\n (-2.5e-01-2.0e+00j)\n (1.0e+00+-0.0e+00j)",
        "0.5 + 1.0i  -0.25 - 2.0i   1.0 + 0.0i",
        "[(0.5+1j), (-0.25-2j), (1+0j)]",
        "[0.5+1j]\n[-0.25-2j]\n[1+0j]",
        "0.5+j1\n-0.25-2*I\n1",
        "0,5+1i\n-0,25-2i\n1",
        "I,Q\n0.5,1\n-0.25,-2\n1,0",
        "Im(h);Re(h)\n1;0,5\n-2;-0,25\n0;1",
        "# real imag\n0.5 1\n-0.25 -2\n1 0",
        "# real, imag\n0.5 1\n-0.25 -2\n1 0",
        "n,In-phase (V),Quadrature (V)\n0,0.5,1\n1,-0.25,-2\n2,1,0",
    ],
)
def test_complex_forms(read, text):
    assert read(text).values.tolist() == COMPLEX


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
@pytest.mark.parametrize(
    ("text", "interval"),
    [
        ("Time (ps),h\n0,0.5\n25,-0.25\n50,1", 25e-12),
        ("Time (ps)  h (V)\n0 0.5\n25 -0.25\n50 1", 25e-12),
        ("h,t_ns\n0.5,-1\n-0.25,0\n1,1", 1e-9),
        ("Gerät;X\nPunkte;3\n\nZeit [µs];U\n0;0,5\n0,5;-0,25\n1;1", 0.5e-6),
        ("x-axis,1\nsecond,Volt\n0,0.5\n2e-9,-0.25\n4e-9,1", 2e-9),
        ("Time,Channel A\n(ms),(V)\n\n0,0.5\n1,-0.25\n2,1", 1e-3),
        (",time (s),h\n0,0,0.5\n1,2,-0.25\n2,4,1", 2),
        ("TIME,CH1\n0,0.5\n1,-0.25\n2,1", None),
        ("TIME,CH1\n0,0.5\n1e-9,-0.25\n2e-9,1", 1e-9),
        ("t (10 ps),h\n0,0.5\n1,-0.25\n2,1", None),
    ],
)
def test_time_columns(read, text, interval, encoding):
    recording = read(text, encoding)
    assert (recording.values.tolist(), recording.interval) == (TAPS, interval)


@pytest.mark.parametrize("form", [".2e", ".3g", ".3e"])
@pytest.mark.parametrize(
    ("first", "count", "step"), [(0, 400, 3.125e-12), (-700, 2000, 1 / 53e9), (40, 30, 7.8125e-12)]
)
def test_times_of_three_digits_are_even_until_a_row_is_missing(read, form, first, count, step):
    rows = [f"{n * step:{form}},1\n" for n in range(first, first + count)]
    assert read("t (s),h\n" + "".join(rows)).interval == pytest.approx(step, rel=3e-3, abs=0)
    del rows[-first + 9 if first <= 0 else 15]
    with pytest.raises(TailwaveError, match="does not rise in even steps"):
        read("t (s),h\n" + "".join(rows))


@pytest.mark.parametrize("step", [1.5625e-12, 6.25e-12, 12.5e-12])
def test_late_times_of_three_digits_are_even_until_a_stretch_is_missing(read, step):
    rows = [f"{1e-9 + n * step:.2e},1\n" for n in range(700)]
    assert read("t (s),h\n" + "".join(rows)).interval == pytest.approx(step, rel=3e-3, abs=0)
    del rows[300:320]
    with pytest.raises(TailwaveError, match="does not rise in even steps"):
        read("t (s),h\n" + "".join(rows))


def test_times_of_three_decimals_are_even_but_a_few_echoes_are_not(read):
    text = "t (ns),h\n" + "".join(f"{n * 0.003125:.3f},1\n" for n in range(100))
    assert read(text).interval == pytest.approx(3.125e-12, rel=3e-3, abs=0)
    for times in ([0, 3, 5, 8], [*range(100, 150), *range(151, 200)]):
        with pytest.raises(TailwaveError, match="does not rise in even steps"):
            read("t (ns),h\n" + "".join(f"{time},1\n" for time in times))


def test_naming_a_column_does_not_skip_a_damaged_row(read):
    with pytest.raises(TailwaveError, match=r"line 2.*looks like data"):
        read("t,h\n0,0.5x\n1,0.5\n2,0.5\n3,0.5", column="h")


def test_rounded_times_count_as_even(read):
    text = "t (ps),h\n" + "".join(f"{n * 7.8125:.1f},1\n" for n in range(2000))
    assert read(text).interval == pytest.approx(7.8125e-12, rel=1e-5, abs=0)


@pytest.mark.parametrize(
    ("text", "options", "values"),
    [
        ("a,H (V)\n7,0.5\n2,-0.25\n9,1", {"column": "h"}, TAPS),
        ("7,0.5\n,-0.25\n9,1", {"column": 2}, TAPS),
        ("tap,h\npre,0.5\nmain,-0.25\npost,1", {"column": "h"}, TAPS),
        ("0.5,1\n-0.25,-2\n1,0", {"column": "1+j2"}, COMPLEX),
        ("CH1,CH2\n0.5,1\n-0.25,-2\n1,0", {"column": "CH1+jCH2"}, COMPLEX),
        ("g,h_re,h_im\n3,0.5,1\n3,-0.25,-2\n3,1,0", {"column": "h"}, COMPLEX),
        ("0,5\n1,25\n2,5", {"decimal": ","}, [0.5, 1.25, 2.5]),
        ("0,5\n1,25\n2,5", {"decimal": "."}, [5, 25, 5]),
        ("tap,index\n-120,0\n340,1\n7,2", {}, [-120, 340, 7]),
        ("c0\n10\n20", {"column": "c0"}, [10, 20]),
        ("Gain = 2\n10\n20", {"column": "Gain = 2"}, [10, 20]),
        ("re,im,place\n" + "".join(f"2,-1,{n}\n" for n in range(8)), {}, [2 - 1j] * 8),
        ("I,Q\n0,1\n1,1\n2,1", {}, [1j, 1 + 1j, 2 + 1j]),
        ("007\n12\n005", {}, [7, 12, 5]),
        ("0012\n0140\n0873\n2048\n0911\n0139", {}, [12, 140, 873, 2048, 911, 139]),
        ("1e3\n2e3", {}, [1000, 2000]),
        ("n,h\n0,5\n1,25\n2,5", {}, [5, 25, 5]),
        ("re,im\n0.5,1", {}, [0.5 + 1j]),
    ],
)
def test_choices(read, text, options, values):
    assert read(text, **options).values.tolist() == values


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "no numbers"),
        ("just words", "line 1.*not a row of numbers"),
        ("0.5,1\n-0.25,-2\n1,0", r'line 1.*"1\+j2"'),
        ("0.1,1\n0.2,-2\n0.3,0", "line 1.*Set column"),
        ("0,0.5\n1,0.2\n2,0.1\n4,0.3", "step changes at line 4"),
        ("t,h\n0,0.5\n1,0.2\n\n2,0.1\n4,0.3", "line 6.*from 2 to 4.*Resample"),
        ("t,h\n2,0.5\n1,0.2\n0,0.1", "does not rise"),
        ("tap,h\n0,0.5\n1,0.2\n5,0.1", "line 4.*Resample"),
        ("Frequency (GHz),S21\n0,1.0\n1,0.5\n2,0.2", "frequency axis"),
        ("0,5\n1,25\n2,5", "line 1.*'0,5'.*Set decimal"),
        ("0,5, 0,25, 1", "Set decimal"),
        ("1,234\t2,500\t17", "'1,234'.*thousands"),
        ("0,5;1.234;2", "line 1"),
        ("0.5\nabc\n1", "line 2: 'abc' is not a number"),
        ("0.5\n#N/A\n1", "line 2: '#N/A'"),
        ("h\n#DIV/0!\n1\n2", "line 2.*looks like data"),
        ("h\n0.5.\n1\n2", "line 2.*looks like data"),
        ("O.5\n1\n2", "line 1.*looks like data"),
        ("t,h\n0,oops\n1,0.5\n2,0.5\n3,0.5", "line 2.*looks like data"),
        ("t,h\n0,\n1,0.5\n2,0.5", "line 2.*empty cell"),
        ("t,h\n0,\n1,\n2,\n3,0.5", "line 2.*empty cell"),
        ("t,h\n0,0.5\n1,0.5\n2", "line 4.*does not fit"),
        ("t,h\n0,0.5\n1,0,5\n2,0.5", "line 3.*does not fit"),
        ("time,h\n0,\n1,\n2,", "only 'time' holds numbers"),
        ("about 0.5\n1\n2", "line 1.*looks like data"),
        ("0.5 volt\n1\n2", "line 1.*looks like data"),
        ("h = 0.05\n0.2\n0.5", "line 1.*looks like data"),
        ("CoefData = -120,\n340,\n2200", "line 1.*looks like data"),
        ("Filter\ntaps: 5\n2\n5", "line 2.*looks like data"),
        ("taps 5\n2\n5", "line 1.*looks like data"),
        ("int taps[] = {-120,\n340,\n2200}", "line 1.*looks like data"),
        ("taps = 0.1\n0.2, 0.3, 0.4", "line 1.*looks like data"),
        ("h = 0 0.5\n1 0.2\n2 0.1\n3 0.1", "line 1.*looks like data"),
        ("first,0.5\n1,0.2V\n2,0.1\n3,0.1", "line 2.*looks like data"),
        ("first tap 0.05 here\n0.2\n0.5", "line 1.*looks like data"),
        ("first tap 12 mV\n20\n50", "line 1.*looks like data"),
        ("step = 0.05\n0.2\n0.5", "line 1.*looks like data"),
        ("filter 120\n340\n2200", "line 1.*looks like data"),
        ("coef-120\n340\n2200", "line 1.*looks like data"),
        ("taps 1e-3\n0.2\n0.5", "line 1.*looks like data"),
        ("h 1 j\n2\n5", "line 1.*looks like data"),
        ("12 first tap\n20\n50", "line 1.*looks like data"),
        ("01101110\n01010101\n01110001", "line 1.*binary"),
        ("3 dB\n2\n1", "line 1.*looks like data"),
        ("ffe2\n140\n800", "line 1.*hexadecimal"),
        ("FFFF\n1234\n4000", "line 1.*hexadecimal"),
        ("03e1\n1d02\n4000", "hexadecimal"),
        ("3e1\n03e1\n4000", "line 2: '03e1' is not a number"),
        ("12e3\n4000\n1234", "line 1.*hexadecimal"),
        ("0140\n0800\n0012", "line 1.*hexadecimal"),
        ("1110\n0101\n0001", "line 1.*binary"),
        ("0.5\n03e1", "line 2: '03e1' is not a number"),
        ("I,Q\n0.5,\n1.5,", "line 2.*empty cell"),
        ("0.5,,1", "empty cell"),
        ("NaN\n1\n2", "line 1: nan is not a finite"),
        ("1\n1e999", "line 2: inf"),
        ("1\n(0.5)", "line 2"),
        ("1\n1_0", "line 2"),
        ("1 -2j 3", "'-2j' may end a number"),
        ("# Created by Octave\n# name: a\n# type: scalar\n1\n# name: b\n# type: scalar\n2", "-v7"),
    ],
)
def test_refusals(read, text, message):
    with pytest.raises(TailwaveError, match=f"h.csv.*{message}"):
        read(text)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"column": "gian"}, "Did you mean 'gain'"),
        ({"column": 0}, "Choose from 1, 2, 3"),
        ({"column": "h"}, "columns 2 and 3 are both named"),
        ({"variable": "h"}, "Use column"),
    ],
)
def test_bad_choices(read, options, message):
    with pytest.raises(TailwaveError, match=message):
        read("gain,h,h\n1.5,2,3\n4,5,6", **options)


@pytest.mark.parametrize(("cells", "rows"), [(1, 2**22 + 1), (2**21 + 1, 1), (10_001, 2), (100_000, 2)])
def test_limits(read, cells, rows):
    with pytest.raises(TailwaveError, match="the limit is"):
        read(("1 " * cells + "\n") * rows)
