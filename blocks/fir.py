"""Filters with a finite impulse response."""

import math
from dataclasses import replace
from functools import lru_cache
from typing import Annotated, Any, Literal, NamedTuple

import numpy as np
from pydantic import Field

from tailwave.blocks import pulses
from tailwave.blocks.convolution import convolve
from tailwave.blocks.data.samples import AtMost, as_array
from tailwave.blocks.data.spacing import check_spacing, file_interval, resampled, warn_if_unchecked
from tailwave.blocks.modulation import Oversampling
from tailwave.engine.common import limits
from tailwave.engine.common.kernel import Array
from tailwave.engine.contract.block import Block, Run, State
from tailwave.engine.contract.signals import Port, Ports, Timing, Wire, Wires


class Design(NamedTuple):
    """Upsample, filter, downsample. With no `delay`, it is found from the taps."""

    taps: Array
    up: int = 1
    down: int = 1
    delay: int | None = None


class _Fir(Block):
    def design(self) -> Design:
        raise NotImplementedError

    def fitted(self, x: Wire) -> Design:
        """The design at the input's sample rate."""
        return self.design()

    def ports(self) -> Ports:
        _, up, down, _ = self.design()
        return Ports({"x": Port(rate=down, aligned=False)}, {"y": Port(rate=up)})

    def timing(self, inputs: Wires) -> Timing:
        taps, up, down, _ = self.fitted(inputs["x"])
        if len(taps) > limits.TAPS:
            raise ValueError(f"{len(taps):,} taps are past the limit of {limits.TAPS:,}. Shorten the filter")
        x = inputs["x"]
        delay, phase = divmod(x.delay * up + self._delay(x), down)
        return Timing(
            delay=delay - x.delay // down * up,
            history={"x": math.ceil((len(taps) - 1) / up)},
            reads=(phase // up, ((up - 1) * down + phase) // up),
        )

    def describe(self, output: Wire, inputs: Wires) -> Wire:
        taps, up, down, _ = self.fitted(inputs["x"])
        pulse = pulses.sampled(pulses.filtered(inputs["x"].pulse, taps, self._delay(inputs["x"]), up), down, 0)
        noise = pulses.filtered_noise(inputs["x"].noise, taps, up, down)
        return replace(output, pulse=pulse, noise=noise, kind="complex" if np.iscomplexobj(taps) else output.kind)

    def step(self, run: Run, x: Array) -> Array:
        if "phase" not in run.cache:
            run.cache["design"] = design = self.fitted(run.inputs["x"])
            run.cache["phase"] = (run.inputs["x"].delay * design.up + self._delay(run.inputs["x"])) % design.down
        (taps, up, down, _), phase, out = run.cache["design"], run.cache["phase"], run.out["y"]
        if taps.dtype.kind != "c":  # real taps treat I and Q as two lanes
            convolve(x.view(float), taps, up, down, phase, out.view(float))
            return out
        real, imaginary = np.empty((2, *out.shape), x.dtype)
        convolve(x.view(float), taps.real.copy(), up, down, phase, real.view(float))
        convolve(x.view(float), taps.imag.copy(), up, down, phase, imaginary.view(float))
        np.add(real, 1j * imaginary, out=out)
        return out

    def _delay(self, x: Wire) -> int:
        taps, up, down, delay = self.fitted(x)
        if delay is not None:
            return delay
        delay = pulses.strongest(taps)
        if down > 1:  # sample where the eye is open
            delay += pulses.instant(pulses.filtered(x.pulse, taps, delay, up), down)
        return max(0, delay)


class FirFilter(_Fir):
    """y[t] = Σ taps[k] · x[t − k], with polyphase upsampling before it and downsampling after."""

    # A file may be longer than the filter, which drops its last zeros and may resample it.
    taps: Annotated[Any, AtMost(limits.MEMORY_SAMPLES)] = Field(
        default=(1.0,), description="real or complex: a list, or a data file"
    )
    up: Oversampling = Field(default=1, description="zeros are put between the input's samples")
    down: Oversampling = Field(default=1, description="one output in so many is kept")
    delay: int | None = Field(
        default=None,
        ge=0,
        le=limits.MEMORY_SAMPLES,
        description="in taps; by default the largest tap's, or with `down` the pulse response's peak",
    )
    resample: bool = Field(default=False, description="bring a file's taps to the link's rate, keeping their gain")

    def design(self) -> Design:
        taps = as_array(self.taps)
        last = np.flatnonzero(taps).max(initial=0)  # zeros at the end would only lengthen the link's memory
        return Design(taps[: last + 1].copy(), self.up, self.down, self.delay)

    def fitted(self, x: Wire) -> Design:
        design = self.design()
        if not self.resample:
            remedy = "Set resample=true, which keeps their gain, or run the link at the file's rate"
            check_spacing("taps", self.taps, x.interval and x.interval / self.up, remedy)
            return design
        if not (step := file_interval(self.taps)):
            raise ValueError("resample needs the time between the taps. Name a file with times, or set taps.interval")
        ratio = x.dt / self.up / step
        return design if math.isclose(ratio, 1) else design._replace(taps=resampled(design.taps, ratio))

    def start(self, run: Run) -> State:
        warn_if_unchecked(run, "taps", self.taps, self.up)
        return {}


class RootRaisedCosine(_Fir):
    """A root-raised-cosine filter of unit energy, with span × samples_per_symbol + 1 taps.

    To transmit, it takes one sample a symbol and interpolates. To receive, it gives one sample a symbol,
    allowing for the delay of the blocks before it. As a "filter" it keeps the rate, which shows the eye.
    """

    role: Literal["transmit", "receive", "filter"] = Field(
        default="transmit", description="whether it interpolates, samples or keeps the rate"
    )
    samples_per_symbol: int = Field(default=8, ge=2, le=1024)
    rolloff: float = Field(default=0.35, ge=0, le=1, description="the excess bandwidth, over half the symbol rate")
    span: int = Field(default=8, ge=1, le=1024, description="symbols")

    def design(self) -> Design:
        taps = _root_raised_cosine(self.samples_per_symbol, self.rolloff, self.span)
        up, down = (self.samples_per_symbol if self.role == role else 1 for role in ("transmit", "receive"))
        # With an even count of taps the peak lies between two; each end then takes one of them.
        return Design(taps, up, down, (len(taps) - (self.role == "transmit")) // 2)


@lru_cache(maxsize=16)
def _root_raised_cosine(samples: int, rolloff: float, span: int) -> Array:
    # The inverse transform of the flat band and of the two cosine edges. This form has no 0/0.
    t = (np.arange(span * samples + 1) - span * samples / 2) / samples
    edges = np.cos(np.pi * (t + 0.25)) * np.sinc(rolloff * t + 0.25)
    taps: Array = (1 - rolloff) * np.sinc((1 - rolloff) * t) + rolloff * (edges + edges[::-1])
    taps /= np.linalg.norm(taps)
    return taps
