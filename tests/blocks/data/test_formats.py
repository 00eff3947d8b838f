"""The text files of design tools and oscilloscopes."""

import numpy as np
import pytest

from tailwave.blocks.data.read import read_samples
from tailwave.engine.common.errors import TailwaveError

WHOLE, TAPS = [-30, 330, 2048], [0.5, -0.25, 1]
FCF = "% Coefficient Format: {}\n\n% Discrete-Time FIR Filter (real)\n% Numerator : s8,6 -> [-2 2)\n\nNumerator:\n{}\n"
TEK_BESIDE = """Record Length,3.0e+00,,-2e-6,0.5,,Record Length,3.0e+00,,0,7,
Sample Interval,2.0e-06,,0,-0.25,,Sample Interval,4.0e-06,,4e-6,8,
Source,CH1,,2e-6,1,,Source,CH2,,8e-6,6,
Horizontal Units,s,,,,,Horizontal Units,s,,,,
Probe Atten,1.0,,,,,Probe Atten,1.0,,,,
"""
SIGLENT_BESIDE = """Record Length,3,,Source,CH1,CH2
Sample Interval,CH1:0.00008 CH2:0.00008,,Second,Volt,Volt
Vertical Units,CH1:V CH2:V,,0.00000,7,0.5
Horizontal Scale,0.001,,0.00008,8,-0.25
,,,0.00016,6,1
"""
RIGOL_GERMAN = """X;CH1;CH2;Start;Increment
Sequence;Volt;Volt;0;2,5e-9
0;7;0,5
1;8;-0,25
2;6;1
"""
TEK_ABOVE = """Model,MSO58
Label,CH1
Horizontal Units,s
Record Length,3

TIME,CH1
0,0.5
1e-9,-0.25
2e-9,1
"""
TEK_SIDE_BY_SIDE = """Model,MSO54
Channel,CH1,,Channel,CH2
Sample Interval,1e-09,,Sample Interval,1e-09
Record Length,3,,Record Length,3
Zero Index,1,,Zero Index,1

TIME,CH1,CH2
-1e-9,7,0.5
0,8,-0.25
1e-9,6,1
"""
SIGLENT_ABOVE = """Record Length,3
Sample Interval,CH1:1.3e-12

Source,CH1
Second,Volt
0,0.5
8e-9,-0.25
16e-9,1
"""
LECROY = """LECROYWR104,1,Waveform
Segments,1,SegmentSize,3
Segment,TrigTime,TimeSinceSegment1
#1,24-Feb-2016 16:34:36,0
Time,Ampl
0,0.5
2e-9,-0.25
4e-9,1
"""
NUMBERED = "x-axis,{},{}\nsecond,Volt,Volt\n-1E-09,+500E-03,7\n0E+00,-250E-03,8\n+1E-09,+1.0E+00,6\n"

# name, text, options, samples, interval
FILES = [
    ("h.coe", "Radix=10;\nCoefData = -30,\n 330,\n 2048;\n", {}, WHOLE, None),
    ("h.coe", "; radix=2;\nradix = 10; 3 taps\ncoefdata=\n0.5 -0.25\n; main\n1\n;\n", {}, TAPS, None),
    ("h.coe", "radix=10; coefdata=-30,330,2048;", {}, WHOLE, None),
    ("h.coe", "Radix = 16; \nCoefficient_Width = 16; \nCoefData = ffe2,\n014a,\n0800;\n", {}, WHOLE, None),
    ("h.coe", "Radix = 16;\nCoefficient_Width = 18;\nCoefData = 3ffe2, 14a, 800;\n", {}, WHOLE, None),
    ("h.coe", "Radix = 16;\nCoefficient_Width = 14;\nCoefData = ffe2, 014a, 0800;\n", {}, WHOLE, None),
    ("h.coe", "Radix = 16;\nCoefData = 03e1, 0d02;\n", {}, [993, 3330], None),
    ("h.coe", "Radix = 2;\nCoefData = 1110, 0101, 1000;\n", {}, [-2, 5, -8], None),
    ("h.coe", "Radix = 8;\nCoefData = 776, 012;\n", {}, [-2, 10], None),
    ("h.txt", "memory_initialization_radix=16;\nmemory_initialization_vector=\nffe2 014a 0800;", {}, WHOLE, None),
    ("h.fcf", FCF.format("Decimal", "0.5\n-0.25\n1"), {}, TAPS, None),
    ("h.fcf", FCF.format("Hexadecimal", "20\nf0\n40"), {}, TAPS, None),
    ("h.txt", FCF.format("Binary", "00100000\n11110000\n01000000"), {}, TAPS, None),
    ("h.fcf", "Numerator:\n2\n3\n\nDenominator:\n1\n-0.5\n", {"variable": "denominator"}, [1, -0.5], None),
    ("taps", "restype,fir\nfs,8000.0\ngain,1.0\nntaps,3\ntaps,0.5,-0.25,1\n", {}, TAPS, 125e-6),
    ("h.csv", "restype;fir;;\nfs;8000,0;;\ntaps;0,5;-0,25;1\n", {}, TAPS, 125e-6),
    ("h.csv", "restype,fir\n\ntaps,(0.5+1j),np.complex128(-2j)\n", {}, [0.5 + 1j, -2j], None),
    ("h.csv", "restype,iir\nb,2,3\na,1,-0.5\n", {"variable": "a"}, [1, -0.5], None),
    ("taps", "fs,8000.0\nntaps,3\ntaps,0.5,-0.25,1\n", {}, TAPS, 125e-6),
    ("series.ts", "0.5\n-0.25\n1\n", {}, TAPS, None),
    # Rigol
    ("h.csv", "X,CH1,Start,Increment,\nSequence,Volt,-6e-3,1e-5\n0,0.5,\n1,-0.25,\n2,1,", {}, TAPS, 1e-5),
    ("h.csv", RIGOL_GERMAN, {"column": "ch2"}, TAPS, 2.5e-9),
    ("h.csv", "X,CH1,\nSecond,Volt,\n-2e-9,0.5,\n0,-0.25,\n2e-9,1,", {"column": "CH1"}, TAPS, 2e-9),
    ("h.csv", "CH1V,CH2V,t0 =-1e-6, tInc = 5e-10,\n0.5,7,,\n-0.25,8,,\n1,6,,", {"column": "CH1"}, TAPS, 5e-10),
    ("h.csv", "CH4V,t0 =-2.0e+00, tInc = 2.0e-06,\n5.0e-01,,\n-2.5e-01,,\n1.0e+00,,", {}, TAPS, 2e-6),
    ("h.csv", "CH1(V),t0 = -5e-07s, tInc = 4e-10s,\n+5.0E-01,,\n-2.5E-01,,\n+1.0E+00,,", {}, TAPS, 4e-10),
    ("h.csv", "Time(s),CH1(V),t0 = 0s, tInc = 4e-10s,\n0,0.5,,\n4e-10,-0.25,,\n8e-10,1,,", {}, TAPS, 4e-10),
    # Tektronix
    ("h.csv", TEK_BESIDE, {"column": "CH1"}, TAPS, 2e-6),
    ("h.csv", TEK_BESIDE, {"column": "CH2"}, [7, 8, 6], 4e-6),
    ("h.csv", '"Record Length",3,"Points",0,0.5\n"Sample Interval",4e-10,s,4e-10,-0.25\n"",,,8e-10,1', {}, TAPS, 4e-10),
    ("h.csv", TEK_ABOVE, {"column": "CH1"}, TAPS, 1e-9),
    ("h.csv", TEK_SIDE_BY_SIDE, {"column": "CH2"}, TAPS, 1e-9),
    # Siglent, whose stated interval is not always that of the rows
    ("h.csv", SIGLENT_BESIDE, {"column": "CH2"}, TAPS, 8e-5),
    ("h.csv", SIGLENT_ABOVE, {}, TAPS, 8e-9),
    ("h.csv", "Sample Rate,2.5GSa/s\nCH1\n0.5\n-0.25\n1", {}, TAPS, 4e-10),
    # LeCroy
    ("h.csv", LECROY, {}, TAPS, 2e-9),
    # Rohde & Schwarz, Owon, Yokogawa
    ("h.csv", "in s,C1 in V,C2 in V\n-1E-03,7,0.5\n0,8,-0.25\n1E-03,6,1", {"column": "C2"}, TAPS, 1e-3),
    ("h.csv", "Time interval:,2.00uS\n\nindex,CH1_Voltage(mV)\n1,0.5\n2,-0.25\n3,1", {}, TAPS, 2e-6),
    ("h.csv", '"SampleRate",1000000.0\n"Time","10:11:12.5"\n\n,0.5\n,-0.25\n,1', {}, TAPS, 1e-6),
    # Keysight
    ("h.csv", NUMBERED.format(1, 2), {"column": 1}, TAPS, 1e-9),
    ("h.csv", NUMBERED.format(1, 2), {"column": "2"}, [7, 8, 6], 1e-9),
    ("h.csv", NUMBERED.format(1, 2), {"column": 3}, [7, 8, 6], 1e-9),
    ("h.csv", NUMBERED.format(4, 1), {"column": 4}, TAPS, 1e-9),
    ("h.csv", "x-axis,1\nsecond,Volt\n0,0.5\n1e-9,-0.25\n2e-9,1", {"column": 2}, TAPS, 1e-9),
    ("h.csv", NUMBERED.format(4, 1), {"column": "4"}, TAPS, 1e-9),
    ("h.csv", "time (ns),1,2\n0,0.5,7\n1,-0.25,8\n2,1,6", {"column": 1}, TAPS, 1e-9),
]


@pytest.mark.parametrize(("name", "text", "options", "samples", "interval"), FILES, ids=range(len(FILES)))
def test_a_file_reads_alike_in_any_encoding_line_end_and_case(tmp_path, name, text, options, samples, interval):
    for encoding in ("utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"):
        for line_end in ("\n", "\r\n", "\r"):
            for case in (str, str.upper, str.lower):
                if case is str.lower and "GSa/s" in text:  # a prefix keeps its case
                    continue
                path = tmp_path / case(name)
                path.write_bytes(case(text).replace("\n", line_end).encode(encoding))
                recording = read_samples(path, **options)
                assert recording.values.tolist() == samples
                assert recording.interval == (interval and pytest.approx(interval, rel=1e-9, abs=0))


@pytest.mark.parametrize(
    ("name", "text", "options", "message"),
    [
        ("h.coe", "CoefData = 10, 20;", {}, "Radix"),
        ("h.coe", "Radix = 10;\nCoefData = 10,\nffe2;", {}, "line 3: 'ffe2' is not a decimal"),
        ("h.coe", "Radix = 2;\nCoefData = 10,\n12;", {}, "line 3: '12' is not a number in radix 2"),
        ("h.coe", "Radix = 16;\nCoefData = 3ffe2, 0014a;", {}, "Coefficient_Width"),
        ("h.coe", "Radix = 16;\nCoefData = 800, 1e;", {}, "Coefficient_Width"),
        ("h.coe", "Radix = 16;\nCoefficient_Width = 8;\nCoefData = 014a;", {}, "does not fit in 8 bits"),
        ("h.coe", "Radix = 10;\nCoefData = 1;\n2;\n3;", {}, "stray end"),
        ("h.coe", "Radix = 10;\nCoefData = 1,,3;", {}, "gap"),
        ("h.coe", "Radix = 10;\nCoefData = 1,\n2,\n", {}, "gap"),
        ("h.fcf", "% Coefficient Format: Hexadecimal\nNumerator:\n3fe0000000000000\n", {}, "is hexadecimal"),
        ("h.fcf", "SOS Matrix:\n1 2 1 1 -1 0.5\nScale Values:\n0.1\n", {}, "not one filter in direct form"),
        ("h.fcf", "Numerator:\n2\n3\nDenominator:\n1\n-0.5\n", {}, "Set variable"),
        ("h.csv", "restype,iir\nb,2,3\na,1,-0.5\n", {}, "'b', 'a'. Set variable"),
        ("h.csv", "restype,fir\ntaps,1,2\n3,4\n", {}, "line 3.*no key"),
        ("h.mem", "4000\n1234\n", {}, "hexadecimal"),
        ("h.S2P", "1 0.1 0.2\n2 0.1 0.2\n", {"column": "2+j3"}, "Touchstone.*never a table.*SParameterChannel"),
        ("h.txt", "! thru\n# GHz S RI R 50\n1 0.1 0.2\n2 0.1 0.2\n", {"column": 2}, "Touchstone"),
        ("h.txt", "#hz s db\n1 0.1 0.2\n2 0.1 0.2\n", {"column": 2}, "Touchstone"),
        ("h.csv", "Horizontal Units,Hz\nX,MATH\n0,0.5\n1,0.2\n2,0.1", {}, "spectrum"),
        ("h.csv", NUMBERED.format(2, 3), {"column": 1}, "time axis.*'2 .Volt.'"),
        ("h.csv", NUMBERED.format(1, 2), {"column": 2}, 'another is named "2"'),
        ("h.ts", "[Version] 2.0\n#\n[Number of Ports] 1\n1 0.1 0.2\n", {}, "Touchstone"),
        ("h.csv", "TIME,CH1\n0,0.5\n1,0.2\n2,0.1", {"column": 1}, "time axis.*'CH1'"),
        ("h.csv", ",0,1,2\n0,7,8,9\n1,6,5,4.5", {"column": 2}, 'another is named "2"'),
    ],
)
def test_refusals(tmp_path, name, text, options, message):
    (tmp_path / name).write_text(text)
    with pytest.raises(TailwaveError, match=f"{name}.*{message}"):
        read_samples(tmp_path / name, **options)


def test_mutated_files_are_read_or_refused(tmp_path):
    rng = np.random.default_rng(2)
    for name, text, options, _, _ in FILES * 20:
        content = list(text)
        for at in rng.integers(len(content), size=rng.integers(1, 4)):
            content[at : at + rng.choice([0, 1, 1, 9])] = rng.choice(list('\n\t ,;.:="#%-09ef'))
        (tmp_path / name).write_text("".join(content))
        try:
            values = read_samples(tmp_path / name, **options).values
        except TailwaveError as error:
            assert name in str(error)
        else:
            assert values.size and np.isfinite(values).all() and values.dtype in (float, complex)
