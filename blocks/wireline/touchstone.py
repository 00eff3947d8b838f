"""Reading a Touchstone file, and finding the path through it.

Only scikit-rf's text parser is used. Its `Network` would first try to unpickle a file, which runs code.
"""

import io
import re
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path

import numpy as np

from tailwave.blocks.data.recording import refusing_damage
from tailwave.engine.common.errors import TailwaveError, brief
from tailwave.engine.common.kernel import Array
from tailwave.engine.common.text import read_text

_MOST_BYTES = 2**27
#: The ways in which two lines can join four ports: each line's input, then its output.
_ORDERS = ("12-34", "13-24", "14-23")
#: Both lines of a through path pass so much at low frequencies, and so many times what any other pairing does.
_THROUGH, _CLEAR = 0.3, 2.0


@dataclass(frozen=True, eq=False)
class Network:
    """`s` is (frequencies, outputs, inputs). Of a mixed-mode file, only the differential ports are kept."""

    frequencies: Array
    s: Array

    @property
    def paired(self) -> bool:
        return len(self.s[0]) == 4

    def evident_order(self) -> str | None:
        """The ports that the lines join, if that is clear."""
        low = np.abs(self.s[: max(2, len(self.s) // 10)])
        passed = {}
        for order in _ORDERS:
            plus_in, plus_out, minus_in, minus_out = _indices(order)
            passed[order] = np.minimum(low[:, plus_out, plus_in], low[:, minus_out, minus_in]).max()
        *_, second, best = sorted(passed, key=passed.__getitem__)
        return best if passed[best] > max(_THROUGH, _CLEAR * passed[second]) else None

    def through(self, order: str | None) -> Array:
        """S21, or a pair's differential Sdd21."""
        if not self.paired:
            return self.s[:, 1, 0]
        assert order
        plus_in, plus_out, minus_in, minus_out = _indices(order)
        driven = self.s[:, :, plus_in] - self.s[:, :, minus_in]
        difference: Array = (driven[:, plus_out] - driven[:, minus_out]) / 2
        return difference

    def largest_gain(self) -> tuple[float, float]:
        """The most that any wave is amplified, and at what frequency."""
        gains = np.linalg.norm(self.s, 2, axis=(1, 2))
        return float(gains.max()), float(self.frequencies[gains.argmax()])


def _indices(order: str) -> list[int]:
    return [int(digit) - 1 for digit in order.replace("-", "")]


def read_network(path: Path) -> Network:
    """Versions 1 and 2, with 2 or 4 ports. Blocks that name the same file share one copy."""
    return _parse(path, read_text(path, _MOST_BYTES))


@lru_cache(maxsize=16)
def _parse(path: Path, text: str) -> Network:
    from skrf.io.touchstone import Touchstone

    text = re.sub(r"!.*", "", text)
    ports = _count_ports(path, text)
    stream = io.StringIO(_standard_form(path, text))
    stream.name = f"network.s{ports}p"
    with refusing_damage(str(path), f"{ports}-port Touchstone"), np.errstate(all="ignore"):
        parsed = Touchstone(stream)
    frequencies, s = parsed.f, parsed.s
    if parsed.frequency_nb not in (None, len(frequencies)):
        raise TailwaveError(
            f"{path} declares {parsed.frequency_nb:,} frequencies, but has {len(frequencies):,}. Save it again."
        )
    if not (np.abs(s) < 1e6).all() or not ((frequencies >= 0) & (frequencies < 1e16)).all():
        raise TailwaveError(f"{path} holds a number that is not finite, or is out of all range. Save it again.")
    if len(falls := np.flatnonzero(np.diff(frequencies) < 0)):
        raise TailwaveError(f"{path}: the frequencies fall after {frequencies[falls[0]]:g} Hz. Put them in order.")
    distinct = np.diff(frequencies, prepend=-1) >= 1e-3  # the segments of a sweep may share their ends
    if distinct.sum() < 3:
        raise TailwaveError(f"{path} has fewer than 3 frequencies. Give a sweep from near DC to past Nyquist.")
    if len(differential := np.flatnonzero(parsed.port_modes == "D")) == 2:
        s = s[:, differential][:, :, differential]
    elif len(differential):
        raise TailwaveError(f"{path} has only one differential port. Save it with two, or as single-ended.")
    return Network(frequencies[distinct], s[distinct])


def _count_ports(path: Path, text: str) -> int:
    stated = re.search(r"(?im)^[ \t]*+\[number of ports\]\s*+(\d{1,9})", text)
    if not (found := stated or re.fullmatch(r"(?i)\.[syzhg](\d{1,9})p", path.suffix)):
        raise TailwaveError(f"{path} does not say how many ports it has. Name a Touchstone file, like thru.s4p.")
    if (ports := int(found[1])) not in (2, 4):
        raise TailwaveError(f"{path} has {ports} ports. Save the 2 ports of one line, or the 4 of one pair.")
    return ports


def _standard_form(path: Path, text: str) -> str:
    """Without the freedoms of the format that scikit-rf does not allow for."""
    if not (options := re.search(r"(?m)^[ \t]*+#(.*)", text)):
        raise TailwaveError(f'{path} does not give its units. Add an option line, like "# GHz S MA R 50".')
    words = re.sub(r"\br(\s++[\d.][\d.e+-]*+)++", "", options[1].lower()).split()  # in any order, or left out
    unit = next((word for word in words if word in ("hz", "khz", "mhz", "ghz")), "ghz")
    form = next((word for word in words if word in ("ri", "ma", "db")), "ma")
    if other := [word for word in words if word not in (unit, form, "s")]:
        raise TailwaveError(
            f'{path} has {brief(other[0].upper())} in its option line. Save S-parameters, under "# GHz S MA R 50".'
        )
    text = f"{text[: options.start()]}# {unit} s {form} r 50{text[options.end() :]}"
    text = re.sub(r"(?is)\[begin information\].*?(?:\[end information\]|\Z)", "", text)
    if re.search(r"(?i)\[matrix format\]\s*+(?:lower|upper)", text):  # a triangle must not be transposed
        text = re.sub(r"(?i)\[two-port data order\].*", "", text)
        text = re.sub(r"(?i)\[matrix format\]", r"[two-port data order] 12_21\n\g<0>", text, count=1)
    return text.replace("]", "] ")
