"""What the equalizers share: their ports, their training and their timing."""

import math
from typing import Literal

import numpy as np
from pydantic import Field

from tailwave.blocks.data.samples import Samples, as_array
from tailwave.blocks.data.spacing import check_spacing
from tailwave.blocks.equalizers.recursions import Teacher, Traces
from tailwave.blocks.modulation import Modulation, constellation
from tailwave.engine.common import limits
from tailwave.engine.common.kernel import Array
from tailwave.engine.contract.block import Block, Run, State
from tailwave.engine.contract.signals import DTYPES, Port, Ports, Timing, Wire, Wires

#: An error of so many times `amplitude` is divergence. A stable equalizer's is of the order of 1.
_RUNAWAY = 1e6
_FOR_EVER = 2**62
_PAM_LEVELS = {"bpsk": 2, "pam4": 4}


class _Equalizer(Block):
    taps: int = Field(default=11, ge=1, le=1024, description="how many, a symbol apart")
    delay: int | None = Field(
        default=None,
        ge=0,
        le=limits.MEMORY_SAMPLES,
        description="of the decision, in symbols beyond the channel's own; by default the middle tap's",
    )
    training: int = Field(default=1000, ge=0, le=10**9, description="symbols for which `reference` is used")
    after_training: Literal["decision-directed", "frozen"] = Field(
        default="decision-directed", description="whether the taps go on adapting"
    )
    modulation: Literal[Modulation, "pam4"] = Field(default="qpsk", description="the points that it decides among")
    amplitude: float = Field(default=1.0, gt=0, le=1e30, description="root mean square of the points sent")
    initial: Samples | None = Field(default=None, description="the taps at reset; by default zeros")
    settling: int | None = Field(
        default=None, ge=1, le=10**9, description="symbols until the taps are steady, if the default is wrong"
    )

    def ports(self) -> Ports:
        real = self.modulation in _PAM_LEVELS
        kind: Literal["number", "complex"] = "number" if real else "complex"
        return Ports(
            {"x": Port(kind), "reference": Port("real" if real else "complex")},
            {"y": Port(kind, unit=""), "error": Port(kind, unit=""), "taps": Port(kind, self._size, unit="")},
        )

    def timing(self, inputs: Wires) -> Timing:
        arrival = max(inputs["x"].delay + self._delay, inputs["reference"].delay)
        return Timing(
            delay=self._delay,
            history={"x": self.taps - 1},
            late={
                "x": arrival - self._delay - inputs["x"].delay,
                "reference": arrival - inputs["reference"].delay,
            },
            memory=0,
            settling=self._settling(inputs["x"], arrival),
        )

    def describe(self, output: Wire, inputs: Wires) -> Wire:
        if self.initial is not None:
            spacing = next(iter(inputs.values())).interval
            check_spacing("initial", self.initial, spacing, "Give taps for the link's rate")
            initial = as_array(self.initial)
            if len(initial) != self._size:
                raise ValueError(f"`initial` holds {len(initial)} taps. Give {self._size}")
            if np.iscomplexobj(initial) and output.kind == "real":
                raise ValueError("`initial` is complex, but the signal is real. Give real taps")
        elif not self.training:
            raise ValueError("with training=0 it has nothing to start from. Give `training` or `initial`")
        if self._decides and (pulse := inputs["reference"].linear_pulse) and pulse.samples == len(pulse.shape) == 1:
            if 2**pulse.bits != len(self._points):
                raise ValueError(
                    f"modulation={self.modulation!r}, but `reference` has {pulse.bits} bits a symbol. "
                    "Give the modulator's"
                )
            if not math.isclose(sent := math.sqrt(pulse.energy), self.amplitude, rel_tol=1e-3):
                raise ValueError(f"amplitude={self.amplitude:g} is not that of `reference`. Give {sent:g}")
        return output

    def start(self, run: Run) -> State:
        taps: Array = np.zeros((self._size, run.lanes), DTYPES[run.outputs["y"].kind])
        if self.initial is not None:
            taps[:] = as_array(self.initial)[:, None]
        # Symbols count from the first one's arrival, so no training is spent on an empty channel.
        return {"taps": taps, "symbol": np.full(run.lanes, -run.inputs["reference"].delay)}

    @property
    def _size(self) -> int:
        return self.taps

    @property
    def _points(self) -> Array:
        """Of unit power, from the lower left corner."""
        return np.arange(-3, 4, 2) / math.sqrt(5) if self.modulation == "pam4" else constellation(self.modulation)

    @property
    def _delay(self) -> int:
        return (self.taps - 1) // 2 if self.delay is None else self.delay

    @property
    def _decides(self) -> bool:
        return self.after_training == "decision-directed"

    def _convergence(self, x: Wire) -> float:
        """Symbols of adaptation after which the taps have forgotten where they began."""
        raise NotImplementedError

    def _settling(self, x: Wire, arrival: int) -> int:
        adapting = 0.0 if self.after_training == "frozen" else min(self._convergence(x), _FOR_EVER)
        symbols = max(self.training, self.settling or math.ceil(adapting))
        return symbols and arrival + symbols

    def _teacher(self, run: Run) -> Teacher:
        key = "frozen teacher" if run.frozen else "teacher"
        if key not in run.cache:
            points = (self.amplitude * self._points).astype(run.out["y"].dtype)
            square = self.modulation not in (*_PAM_LEVELS, "8psk")
            levels = math.isqrt(len(points)) if square else len(points) if points.dtype == float else 0
            learning = 0 if run.frozen else self.training if self.after_training == "frozen" else _FOR_EVER
            run.cache[key] = Teacher(self.training, learning, points, levels, (_RUNAWAY * self.amplitude) ** 2)
        teacher: Teacher = run.cache[key]
        return teacher

    def _traces(self, run: Run) -> Traces:
        y, error, taps = run.out["y"], run.out["error"], run.out["taps"]
        return Traces(y, error if "error" in run.wanted else y[:0], taps if "taps" in run.wanted else y[:0])
