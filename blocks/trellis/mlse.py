"""Maximum-likelihood sequence detection, on the trellis of the last bits that a channel remembers."""

import math
from typing import Self

import numpy as np
from pydantic import Field, model_validator

from tailwave.blocks import pulses
from tailwave.blocks.data.samples import Samples, as_array
from tailwave.blocks.data.spacing import check_spacing
from tailwave.blocks.modulation import gray_levels
from tailwave.blocks.pam import Levels, _Pam
from tailwave.blocks.trellis.recursions import STATE_BITS, Branches
from tailwave.blocks.trellis.streaming import OPENING, _StreamDecoder
from tailwave.blocks.trellis.viterbi import STRIDE, Trellis
from tailwave.engine.common.kernel import Array
from tailwave.engine.contract.block import Run, State
from tailwave.engine.contract.signals import Port, Ports, Timing, Wires

#: The share of the pulse's energy by which the taps may miss it without a warning.
_MISMATCH = 0.05


class SequenceDetector(_Pam, _StreamDecoder):
    """The bits of the PAM levels s that come nearest to x[t] = Σ taps[k] · s[t − k], by Viterbi's algorithm.

    In white Gaussian noise that is the likeliest sequence (Forney, IEEE Trans. IT-18, 1972). The levels are a
    PamModulator's; with two they are also NRZ and BPSK. The taps may span 9 bits: 9 symbols of NRZ, or 4 of PAM4.
    """

    levels: Levels = Field(default=2, description="M: 2, 4, 8 or 16")
    taps: Samples = Field(default=(1.0, 0.5), description="the channel, a symbol apart: a list, or a data file")
    cursor: int | None = Field(
        default=None, ge=0, description="the tap, from 0, that the link's delay points at; by default the largest"
    )
    traceback: int | None = Field(
        default=None, ge=1, le=4096, description="symbols; by default 32 for each level and 8 for each tap"
    )

    @model_validator(mode="after")
    def _fits(self) -> Self:
        taps, most = self._taps, (STATE_BITS + 1) // self._width
        if np.iscomplexobj(taps) or not taps.any():
            raise ValueError("`taps` is complex or all zero. Give the real response of the channel")
        if self._cursor >= len(taps):
            raise ValueError(f"cursor={self.cursor} lies beyond the taps. Give at most {len(taps) - 1}")
        if self._register > STATE_BITS + 1:
            raise ValueError(
                f"with levels={self.levels}, the taps are past the limit of {most}, of which {STATE_BITS - 1} may come "
                "before the cursor. Drop the smallest, or shorten the channel with an equalizer"
            )
        return self

    def ports(self) -> Ports:
        return Ports({"x": Port("real")}, {"bits": Port("bit", self._width)})

    def timing(self, inputs: Wires) -> Timing:
        check_spacing("taps", self.taps, inputs["x"].interval, "Give taps that are a symbol apart")
        return super().timing(inputs)

    def start(self, run: Run) -> State:
        pulse = run.inputs["x"].linear_pulse
        if pulse and pulse.samples == 1:
            arriving = pulse.shape.real / (self.spacing * math.sqrt((self.levels**2 - 1) / 12))
            shared = sum(
                tap * arriving[place]
                for place, tap in enumerate(self._taps, pulse.origin - self._cursor)
                if 0 <= place < len(arriving)
            )
            if arriving @ arriving + self._taps @ self._taps - 2 * shared > _MISMATCH * (arriving @ arriving):
                shown = ", ".join(f"{tap:.3g}" for tap in arriving[:12]) + ", …" * (len(arriving) > 12)
                run.warnings.add(
                    f"the symbols arrive through [{shown}] with the cursor at {pulse.origin}, which is not what it "
                    "expects. Set taps and cursor to those"
                )
        return super().start(run)

    def _trellis(self) -> Trellis:
        """A step is a bit, and the last of a symbol's steps takes its sample."""
        width, branches = self._width, np.arange(2**self._register)
        symbols = branches[:, None] >> width * np.arange(len(self._taps)) & self.levels - 1
        points = gray_levels(self.levels)[symbols] @ self._taps / np.linalg.norm(self._taps)
        sources = np.array([[-1]] * (width - 1) + [[0]])
        table = Branches(branches.astype(np.uint32), points.reshape(-1, 1).astype(np.float32), sources, 1, True)
        depth = width * (self.traceback or 32 * self.levels + 8 * len(self._taps))
        return Trellis(table, depth, width if self.traceback else STRIDE * width, width * self._cursor)

    def _observed(self, x: Array, firing: int) -> Array:
        """In units of the pulse. The channel starts empty, but the register starts full of the lowest level."""
        taps, norm = self._taps, np.linalg.norm(self._taps)
        observed: Array = x / (norm * self.spacing / 2)
        for row in range(min(len(x), OPENING - firing)):
            observed[row] += (1 - self.levels) * taps[self._cursor + firing + row + 1 :].sum() / norm
        return observed

    @property
    def _taps(self) -> Array:
        return np.trim_zeros(as_array(self.taps), "b")

    @property
    def _cursor(self) -> int:
        return pulses.strongest(self._taps) if self.cursor is None else self.cursor

    @property
    def _register(self) -> int:
        """Bits. A state must hold the cursor's."""
        return max(self._width * len(self._taps), self._width * self._cursor + 2)
