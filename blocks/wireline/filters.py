"""The fixed linear equalizers of a serial link."""

import math
from dataclasses import dataclass
from typing import Annotated, Any, Self

import numpy as np
from pydantic import BeforeValidator, Field, model_validator

from tailwave.blocks.fir import Design, _Fir
from tailwave.blocks.wireline.taps import waveform_taps
from tailwave.engine.common import limits
from tailwave.engine.common.kernel import Array
from tailwave.engine.contract.signals import Wire
from tailwave.engine.contract.units import Decibels, Hertz

#: Time constants of the slowest pole, in which a response dies away.
_TIME_CONSTANTS = 20


def _as_list(values: Any) -> Any:
    """One value is a list of one, so that it can be swept. Text is parted at its commas."""
    if isinstance(values, str):
        return [value.strip(" '\"") for value in values.strip("[]() ").split(",") if value.strip()]
    return values if isinstance(values, list | tuple | np.ndarray) else [values]


Listed = BeforeValidator(_as_list)
Taps = Annotated[tuple[Annotated[float, Field(gt=-1, lt=1)], ...], Listed, Field(max_length=64)]
_Corners = Annotated[tuple[Annotated[Hertz, Field(ge=1e-9, le=1e18)], ...], Listed, Field(max_length=16)]


class TransmitFfe(_Fir):
    """A transmitter's feed-forward equalizer, on one sample a symbol.

    Its taps are `pre`, the main tap and `post`, in that order. The main tap is 1 less the sizes of the
    others, so the peak swing stays that of the input.
    """

    pre: Taps = Field(default=(-0.1,), description="the taps before the main one, the earliest first")
    post: Taps = Field(default=(-0.2,), description="the taps after it")

    @model_validator(mode="after")
    def _leaves_a_main_tap(self) -> Self:
        if (total := sum(map(abs, self.pre + self.post))) >= 1:
            raise ValueError(f"the sizes of pre and post add up to {total:g}. Keep them under 1, for the main tap")
        return self

    def design(self) -> Design:
        main = 1 - sum(map(abs, self.pre + self.post))
        return Design(np.array([*self.pre, main, *self.post]), delay=len(self.pre))

    def fitted(self, x: Wire) -> Design:
        if x.pulse and x.pulse.samples > 1:
            raise ValueError(f"its input has {x.pulse.samples} samples a symbol. Put it before the oversampling")
        return self.design()


@dataclass(frozen=True)
class _Rational:
    gain: float
    zeros: tuple[float, ...]
    poles: tuple[complex, ...]
    top: float = math.inf

    @property
    def duration(self) -> float:
        return _TIME_CONSTANTS / (2 * math.pi * min((pole.real for pole in self.poles), default=math.inf))

    def __call__(self, frequencies: Array) -> Array:
        s = 1j * frequencies[:, None]
        gains: Array = self.gain * np.prod(1 + s / self.zeros, axis=1) / np.prod(1 + s / self.poles, axis=1)
        return gains


class Ctle(_Fir):
    """A continuous-time linear equalizer: H(f) = gain · Π (1 + jf / zero) / Π (1 + jf / pole).

    It has that analogue response, with no warping, up to 0.9 of half the sample rate.
    """

    zeros: _Corners = Field(default=(), description="their frequencies")
    poles: _Corners = Field(default=(), description="their frequencies; at least as many as the zeros")
    gain_db: Decibels = Field(default=0.0, ge=-100, le=100, description="at DC")
    bandwidth: Hertz | None = Field(
        default=None, ge=1e-9, le=1e18, description="of a 4-pole Butterworth low-pass after it; by default none"
    )

    @model_validator(mode="after")
    def _is_proper(self) -> Self:
        if len(self.zeros) > len(self._poles):
            raise ValueError("with more zeros than poles, its gain would rise for ever. Add a pole")
        return self

    def design(self) -> Design:
        return Design(np.ones(1))

    def fitted(self, x: Wire) -> Design:
        response = _Rational(10 ** (self.gain_db / 20), self.zeros, self._poles)
        if response.duration > limits.TAPS * x.dt:
            raise ValueError(f"its lowest pole rings for more than {limits.TAPS:,} samples. Check the poles' unit")
        return waveform_taps(response, x.dt)

    @property
    def _poles(self) -> tuple[complex, ...]:
        arc = np.exp(1j * np.pi * np.array([-3, -1, 1, 3]) / 8)
        return (*self.poles, *((self.bandwidth * arc).tolist() if self.bandwidth else ()))
