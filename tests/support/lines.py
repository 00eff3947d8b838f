"""Touchstone files of a line whose loss is the skin effect's alone, so that its step response is an erfc."""

import math

import numpy as np
from scipy.special import erfc

BAUD, LOSS_DB, FLIGHT = 25e9, 20.0, 2.3e-9
EVEN = np.arange(0, 80.001e9, 100e6)
#: exp(−SKIN √s) has the loss at Nyquist.
SKIN = LOSS_DB * math.log(10) / 20 / math.sqrt(math.pi * BAUD / 2)


def gain(frequencies, flight=FLIGHT):
    s = 2j * np.pi * frequencies
    return np.exp(-SKIN * np.sqrt(s) - s * flight)


def pulse(symbols):
    """The response to a unit pulse, at so many symbols from its peak."""

    def at(times):
        steps = [erfc(SKIN / 2 / np.sqrt(np.maximum(times - late, 1e-9) / BAUD)) for late in (0, 1)]
        return steps[0] - steps[1]

    times = np.linspace(0, 4, 40_001)
    return at(times[at(times).argmax()] + np.asarray(symbols))


def far_end(frequencies, coupling=0.05):
    """Crosstalk: the line's own response, differentiated."""
    return coupling * 2j * frequencies / BAUD * gain(frequencies)


def matrix(through, order="12-34"):
    """Of one line, or of a pair whose common mode has half the gain. The way back has 0.9 of the gain."""
    if order is None:
        s = np.zeros((len(through), 2, 2), complex)
        s[:, 1, 0] = through
    else:
        plus_in, plus_out, minus_in, minus_out = (int(digit) - 1 for digit in order.replace("-", ""))
        s = np.zeros((len(through), 4, 4), complex)
        s[:, plus_out, plus_in] = s[:, minus_out, minus_in] = 0.75 * through
        s[:, plus_out, minus_in] = s[:, minus_out, plus_in] = -0.25 * through
    return s + 0.9 * s.transpose(0, 2, 1)


def write(path, frequencies, s, unit="GHz", form="RI", version=1, header=""):
    ports = s.shape[1]
    s = s.transpose(0, 2, 1) if ports == 2 and version == 1 else s
    size = np.abs(s) if form == "MA" else 20 * np.log10(np.abs(s) + 1e-20)
    pairs = np.stack((s.real, s.imag) if form == "RI" else (size, np.angle(s, deg=True)), axis=-1)
    lines = ["! a synthetic line", *["[Version] 2.0"] * (version == 2), f"# {unit} S {form} R 50"]
    if version == 2:
        lines += [f"[Number of Ports] {ports}", *["[Two-Port Data Order] 12_21"] * (ports == 2)]
        lines += [f"[Number of Frequencies] {len(s)}", header, "[Network Data]"]
    scale = {"Hz": 1, "kHz": 1e3, "MHz": 1e6, "GHz": 1e9}[unit]
    for frequency, rows in zip(frequencies / scale, pairs.reshape(len(s), -1, 8).tolist(), strict=True):
        lines.append(f"{frequency:.12g} " + "\n".join(" ".join(f"{number:.9g}" for number in row) for row in rows))
    path.write_text("\n".join([*lines, *["[End]"] * (version == 2), ""]))
    return path
