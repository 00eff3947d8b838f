"""The parameters of the link serdes, and the settings of its blocks that follow from them."""

import math
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field

from tailwave import blocks as b
from tailwave.blocks.fir import Design
from tailwave.blocks.wireline.channel import PortOrder
from tailwave.blocks.wireline.echoes import far_variance, misfit
from tailwave.blocks.wireline.filters import Listed
from tailwave.blocks.wireline.pulse import EqualizerTaps
from tailwave.blocks.wireline.sampler import UnitIntervals
from tailwave.blocks.wireline.taps import shortened
from tailwave.blocks.wireline.tuning import Arrivals, Receiver
from tailwave.engine.contract.parameters import Parameters
from tailwave.engine.contract.signals import Wire
from tailwave.engine.contract.units import Decibels, Hertz, Unit
from tailwave.engine.diagram.graphfile import RelativePath

Volts = Annotated[float, Unit("V")]

_TX_PRE, _TX_POST, _CTLE_DB = np.arange(0, -13, -1) / 40, np.arange(0, -17, -1) / 40, np.arange(0.0, 21, 2)
#: Symbols of the pulses that the search looks at.
_SEARCHED = 96
_SPANS = (12, 16, 24, 32, 48, 64, 96, 128, 192, 256, 384, 512)
#: The share by which it may change an error rate to take far echoes as noise, judged at these sampling phases.
_MISFIT, _JUDGED_PHASES = 0.03, np.array([0, -0.125, 0.125])
#: A code would feel that the echoes are correlated, so there they have at most this share of the noise's variance.
_CODED_SHARE = 0.02


class Serdes(Parameters):
    modulation: Literal["nrz", "pam4"] = "nrz"
    baud: Annotated[float, Unit("Bd")] = Field(default=25.78125e9, ge=1, le=1e15, description="symbols a second")
    channel: RelativePath | None = Field(default=None, description="a Touchstone file; by default a lossy line")
    loss_db: Decibels = Field(default=24.0, ge=0, le=100, description="of that line, at Nyquist")
    crosstalk: Annotated[tuple[RelativePath, ...], Listed] = Field(
        default=(), max_length=32, description="a Touchstone file for each aggressor"
    )
    port_order: PortOrder | None = Field(
        default=None, description="of all the files: 12-34 or 13-24; by default found from the data"
    )
    amplitude: Volts = Field(default=0.4, ge=1e-9, le=1e9, description="every transmitter's peak")
    tx_pre: float | None = Field(
        default=None, gt=-0.5, lt=0.5, description="the transmit FFE's precursor; by default the best"
    )
    tx_post: float | None = Field(default=None, gt=-0.5, lt=0.5, description="its postcursor; by default the best")
    noise: Volts = Field(default=6e-3, ge=0, le=1e9, description="white, before the CTLE: its rms up to Nyquist")
    ctle_db: Decibels | None = Field(default=None, ge=0, le=40, description="its loss at DC; by default the best")
    random_jitter: UnitIntervals = Field(default=0.01, ge=0, le=0.5, description="root mean square")
    dual_dirac_jitter: UnitIntervals = Field(default=0.0, ge=0, le=2, description="peak to peak")
    sinusoidal_jitter: UnitIntervals = Field(default=0.0, ge=0, le=64, description="peak to peak")
    jitter_frequency: Hertz = Field(default=100e6, gt=0, le=1e18, description="of the sinusoid")
    clock: Literal["fixed", "bang-bang", "mueller-muller"] = Field(
        default="fixed", description="at the best phase, or recovered by a loop"
    )
    ffe_pre: int = Field(default=0, ge=0, le=16, description="the receiver's FFE taps before its main one")
    ffe_post: int = Field(default=0, ge=0, le=32, description="the receiver's FFE taps after its main one")
    dfe_taps: int = Field(default=3, ge=0, le=64, description="postcursors that the DFE cancels")
    adaptation: float = Field(default=0.0, ge=0, le=0.1, description="if above 0, the LMS step of the FFE and the DFE")
    precoding: bool = Field(default=False, description="1/(1 + D), undone after the slicer")
    code: Literal["none", "kp4", "kr4"] = Field(default="none", description="RS(544, 514) or RS(528, 514)")
    interleave: int = Field(default=1, ge=1, le=64, description="codewords that are interleaved, symbol by symbol")
    samples_per_symbol: int = Field(default=4, ge=3, le=64)
    span: int | None = Field(
        default=None,
        ge=3,
        le=2**16,
        description="symbols of each pulse response that are simulated; the rest count as noise",
    )

    @property
    def levels(self) -> int:
        return 2 if self.modulation == "nrz" else 4

    @property
    def bits(self) -> int:
        """A symbol."""
        return self.levels // 2

    @property
    def spacing(self) -> float:
        return 2 * self.amplitude / (self.levels - 1)

    @property
    def rms(self) -> float:
        return self.spacing * math.sqrt((self.levels**2 - 1) / 12)

    @property
    def noise_a_sample(self) -> float:
        return self.noise * math.sqrt(self.samples_per_symbol)

    @cached_property
    def channels(self) -> list[b.SParameterChannel]:
        """The victim's, and then each aggressor's."""
        common: dict[str, Any] = {"port_order": self.port_order, "up": self.samples_per_symbol}
        victim = b.SParameterChannel(name="channel", file=self.channel, loss_db=self.loss_db, **common)
        files = enumerate(self.crosstalk, 1)
        return [victim, *(b.SParameterChannel(name=f"crosstalk_{n}", file=file, **common) for n, file in files)]

    def ctle(self, loss_db: float) -> b.Ctle:
        """That of IEEE 802.3 annex 93A, with its receiver's filter."""
        corner = self.baud / 4
        zero, poles = rounded(corner * 10 ** (-loss_db / 20)), (corner, self.baud)
        return b.Ctle(name="ctle", zeros=(zero,), poles=poles, gain_db=0.0 - loss_db, bandwidth=0.75 * self.baud)

    def sampler(self) -> b.Sampler:
        names = ("samples_per_symbol", "random_jitter", "dual_dirac_jitter", "sinusoidal_jitter", "jitter_frequency")
        common = {name: getattr(self, name) for name in names}
        if self.clock == "fixed":
            return b.Sampler(name="sampler", **common)
        return b.ClockRecovery(name="sampler", detector=self.clock, **common)


@dataclass(frozen=True)
class Setup:
    """The blocks and taps that a link gets. `far_variance` is that of the echoes beyond the `span`, at the slicer."""

    transmitter: b.TransmitFfe
    ctle: b.Ctle
    sampler: b.Sampler
    taps: EqualizerTaps
    span: int
    far_variance: float


def rounded(value: float) -> float:
    """Further digits would differ from one maths library to another."""
    return float(f"{value:.6g}")


def set_up(given: Serdes) -> Setup:
    receiver, stride = Receiver(given.ffe_pre, given.ffe_post, given.dfe_taps), given.samples_per_symbol
    whole = [channel.fitted(Wire("real", 1, 1 / given.baud)) for channel in given.channels]
    waveform = Wire("real", stride, 1 / given.baud / stride)

    def arriving(span: int | None) -> Arrivals:
        channels: list[Design] = [shortened(one, span, stride) for one in whole] if span else whole
        return Arrivals.through(channels, given.rms, given.bits, given.noise_a_sample)

    pres, posts = _tried(given.tx_pre, _TX_PRE), _tried(given.tx_post, _TX_POST)
    transmitters = [b.TransmitFfe(name="tx_ffe", pre=(pre,), post=(post,)) for pre, post in product(pres, posts)]
    designs, near = [one.design() for one in transmitters], arriving(_SEARCHED + given.dfe_taps)
    ctles = map(given.ctle, _tried(given.ctle_db, _CTLE_DB))
    tried = [(receiver.choose(near.received(ctle.fitted(waveform)), designs), ctle) for ctle in ctles]
    choice, ctle = max(tried, key=lambda pair: pair[0].snr)

    def equalized(span: int | None) -> Arrivals:
        return arriving(span).transmitted(designs[choice.transmitter]).received(ctle.fitted(waveform))

    arrivals, sampler = equalized(None), given.sampler()
    victim = arrivals.pulses[0]
    if given.clock == "fixed":
        sampler = sampler.replace(phase=round((victim.origin + choice.time - sampler.instant(victim)) / stride, 3))
    ffe, dfe, main = receiver.solve(arrivals, sampler.instant(victim))

    noise = float(ffe @ arrivals.noise_covariance(receiver.taps) @ ffe)
    offsets = sampler.instant(victim) - victim.origin + stride * _JUDGED_PHASES
    wholes = [receiver.interference(arrivals, offset, ffe) for offset in offsets]
    least = 1.5 * (receiver.taps + receiver.dfe + 4)  # the span's last third fades
    for span in [given.span] if given.span else [one for one in _SPANS if one >= least]:
        kepts = [receiver.interference(equalized(span), offset, ffe) for offset in offsets]
        far = far_variance(wholes[0], kepts[0])
        worst = max(misfit(one, kept, far, noise) for one, kept in zip(wholes, kepts, strict=True))
        if worst <= _MISFIT and (given.code == "none" or far <= _CODED_SHARE * noise):
            break
    taps = EqualizerTaps(tuple(map(rounded, ffe)), tuple(map(rounded, dfe)), rounded(main / given.rms))
    return Setup(transmitters[choice.transmitter], ctle, sampler, taps, span, float(f"{far:.3g}"))


def _tried(given: float | None, grid: np.ndarray) -> list[float]:
    return [given] if given is not None else list(grid.tolist())
