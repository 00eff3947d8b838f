"""A link's pulse response, and the equalizer taps that it calls for."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from pydantic import Field

from tailwave.blocks import pulses
from tailwave.engine.common.errors import TailwaveError
from tailwave.engine.common.kernel import Array
from tailwave.engine.contract.parameters import Parameters
from tailwave.engine.diagram.graph import Graph, Signal
from tailwave.engine.planning.netlist import locate
from tailwave.engine.planning.plan import make_plan


class EqualizerTaps(NamedTuple):
    """`ffe` has 1 as its main tap. `main` is the cursor that it leaves, and `dfe` the postcursors over that."""

    ffe: tuple[float, ...]
    dfe: tuple[float, ...]
    main: float


class _Sizes(Parameters):
    pre: int = Field(ge=0, le=256)
    post: int = Field(ge=0, le=256)
    dfe: int = Field(ge=0, le=1024)
    noise: float = Field(ge=0, le=1e30)

    @classmethod
    def _title(cls, values: dict[str, object]) -> str:
        return "solve_taps"


@dataclass(frozen=True, eq=False)
class PulseResponse:
    """What one symbol of level 1 gives at a signal.

    main: the index in `samples` of the main cursor: the peak, or at one sample a symbol, the one that is decided.
    rms:  of the symbols that are sent.
    """

    name: str
    samples: Array
    samples_per_symbol: int
    main: int
    rms: float

    @property
    def cursors(self) -> Array:
        """The samples that are whole symbols from the main one."""
        return self.samples[self.main % self.samples_per_symbol :: self.samples_per_symbol]

    @property
    def precursors(self) -> int:
        """How many of the cursors come before the main one."""
        return self.main // self.samples_per_symbol

    def solve_taps(self, pre: int = 0, post: int = 0, dfe: int = 0, noise: float = 0.0) -> EqualizerTaps:
        """The FFE and DFE of least mean squared error, under white `noise` of that deviation.

        The FFE has `pre` taps before its main one and `post` after, and the DFE has `dfe`.
        """
        sizes = _Sizes(pre=pre, post=post, dfe=dfe, noise=noise)
        covariance = (sizes.noise / self.rms) ** 2 * np.eye(sizes.pre + 1 + sizes.post)
        return least_squares_taps(self.cursors, self.precursors, sizes.pre, sizes.dfe, covariance)

    def __repr__(self) -> str:
        near = self.cursors[max(0, self.precursors - 1) : self.precursors + 3]
        return f"<PulseResponse {self.name}: … {', '.join(f'{cursor:.3g}' for cursor in near)} …>"


def read_pulse(graph: Graph, signal: Signal | str) -> PulseResponse:
    """From the plan, which follows the pulse through linear blocks. Nothing is simulated."""
    plan, end = make_plan(graph), locate(graph, signal)
    pulse = plan.wire(end).pulse
    if pulse is None or pulse.distorted_by or np.iscomplexobj(pulse.shape):
        cause = f"block {pulse.distorted_by!r} is not known to be linear" if pulse and pulse.distorted_by else ""
        raise TailwaveError(
            f"{end} has no real pulse response{cause and ': '}{cause}. Name a signal between the modulator and the DFE."
        )
    wires = [wire for node in plan.feeding([end.block]).nodes.values() for wire in node.outputs.values()]
    sent = next(wire.pulse for wire in wires if wire.pulse and wire.data == plan.wire(end).data)
    rms = math.sqrt(sent.energy / sent.samples)
    decided = pulse.samples == 1 and 0 <= pulse.origin < len(pulse.shape)
    main = pulse.origin if decided else pulses.strongest(pulse.shape)
    return PulseResponse(str(end), pulse.shape / rms, pulse.samples, main, rms)


def shifts(cursors: Array, taps: int, rows: int = 0) -> Array:
    """The matrix that convolves so many taps with the cursors. It has at least so many rows."""
    padded = np.pad(cursors, (taps - 1, max(taps - 1, rows - len(cursors))))
    return np.lib.stride_tricks.sliding_window_view(padded, taps)[:, ::-1]


def split_cursors(cursors: Array, main: int, taps: int, dfe: int) -> tuple[Array, Array]:
    """For an FFE of so many taps: the rows of the `main` cursor and the DFE's, and the Gram matrix of the rest."""
    matrix = shifts(cursors, taps, main + dfe + 1)
    left = np.delete(matrix, slice(main, main + dfe + 1), axis=0)
    return matrix[main : main + dfe + 1], left.T @ left


def least_squares_taps(cursors: Array, main: int, pre: int, dfe: int, covariance: Array) -> EqualizerTaps:
    """`covariance` is of all else at the FFE's taps, over the symbols' power. Proakis, Digital Communications."""
    kept, interference = split_cursors(cursors, main + pre, len(covariance), dfe)
    ffe = np.linalg.lstsq(interference + covariance + np.outer(kept[0], kept[0]), kept[0])[0]
    if not ffe[pre]:
        raise TailwaveError("the pulse response has no main cursor to equalize. Check the channel and its ports.")
    ffe /= ffe[pre]
    equalized = kept @ ffe
    return EqualizerTaps(tuple(ffe.tolist()), tuple((equalized[1:] / equalized[0]).tolist()), float(equalized[0]))
