"""Links with a block code and hard decisions."""

import math
from collections.abc import Callable
from typing import Literal, Self

from pydantic import Field, field_validator, model_validator

from tailwave import blocks as b
from tailwave.blocks.codes.reed_solomon import STANDARDS
from tailwave.blocks.data.samples import Samples, as_array
from tailwave.engine.common import limits
from tailwave.engine.contract.parameters import Parameters
from tailwave.engine.contract.units import Decibels, Watts
from tailwave.engine.diagram.graph import Graph, Signal
from tailwave.graphs.fading import TurbulentPpm
from tailwave.graphs.linear import BIT_RATE

Channel = Callable[[Signal], Signal]


def reed_solomon(bits: Signal, channel: Channel, interleave: int, code: Literal["kp4", "kr4"] | None = None) -> Signal:
    """The bits as they are decoded, once their codewords have been interleaved and sent through a channel."""
    words = bits >> b.ReedSolomonEncoder(name="rs_encoder", code=code)
    if interleave == 1:
        received = channel(words)
    else:
        shape = {"depth": interleave, "length": STANDARDS[code].n, "symbol_size": STANDARDS[code].symbol_bits}
        sent = words >> b.BlockInterleaver(name="interleaver", **shape)
        received = channel(sent) >> b.BlockDeinterleaver(name="deinterleaver", **shape)
    return received >> b.ReedSolomonDecoder(name="rs_decoder", code=code)


class BchLink(Parameters):
    n: int = Field(default=255, ge=3, description="bits a word")
    k: int = Field(default=231, ge=1, description="message bits a word")
    ebn0_db: Decibels = Field(default=10.0, description="Eb/N0, with the energy of a message bit")


def bch_awgn(given: BchLink) -> Graph:
    """A binary BCH or Hamming code on BPSK in white Gaussian noise, with hard decisions."""
    link = Graph("bch-awgn")
    bits = link.add(b.BitSource(name="bits", rate=BIT_RATE))
    words = bits >> b.BchEncoder(name="encoder", n=given.n, k=given.k)
    noisy = (
        words
        >> b.Modulator(name="modulator", modulation="bpsk")
        >> b.GaussianNoise(name="noise", ebn0_db=given.ebn0_db)
    )
    decided = noisy >> b.Demodulator(name="demodulator", modulation="bpsk")
    b.BerCounter(name="counter")(sent=bits, received=decided >> b.BchDecoder(name="decoder", n=given.n, k=given.k))
    return link


class CodedPpm(TurbulentPpm):
    order: int = Field(default=16, ge=2, le=256, description="slots a PPM word: 2, 4, 16 or 256")
    samples_per_slot: int = Field(
        default=10, ge=1, description="left unset, it is lowered to fit a long frame, which changes no error rate"
    )
    on_power: Watts = Field(default=11.4e-12, ge=0, description="the mean light on the APD in a pulse slot")
    scintillation_index: float = Field(default=0.0, ge=0, description="the variance of the signal's gain")
    interleave: int = Field(default=1, ge=1, le=4096, description="codewords that are interleaved, byte by byte")
    fade_bytes: int = Field(default=255, ge=1, le=2**20, description="bytes on the channel for which a fade lasts")

    @field_validator("order")
    @classmethod
    def _fills_a_byte(cls, order: int) -> int:
        nearest = min((2, 4, 16, 256), key=lambda other: abs(math.log(other / order)))
        if order != nearest:
            raise ValueError(f"a byte must be a whole number of PPM words. The nearest that fits is {nearest}")
        return order

    @model_validator(mode="after")
    def _fits_a_frame(self) -> Self:
        if not (room := self.room(self.interleave, self.fade_bytes)):
            if self.room(self.interleave, 1):
                name, fitting = "fade_bytes", [one for one in range(1, 2**16) if self.room(self.interleave, one)]
            else:
                name, fitting = "interleave", [one for one in range(1, self.interleave) if self.room(one, 1)]
            nearest = min(fitting, key=lambda other: abs(other - getattr(self, name)))
            raise ValueError(f"{name}={getattr(self, name)} makes too long a frame. The nearest that fits is {nearest}")
        if "samples_per_slot" in self.model_fields_set and self.samples_per_slot > room:
            raise ValueError(
                f"samples_per_slot={self.samples_per_slot} makes too long a frame. The nearest that fits is {room}"
            )
        return self

    @property
    def byte_slots(self) -> int:
        return self.order * 8 // (self.order.bit_length() - 1)

    def room(self, interleave: int, fade_bytes: int) -> int:
        """The most samples a slot with which a frame, of whole codewords and whole fades, keeps within the limits."""
        slots = self.byte_slots * math.lcm(255 * interleave, fade_bytes if self.scintillation_index else 1)
        # Seven wires and draws run at the sample rate; all the others together hold less than 8 a slot.
        return max(0, min(limits.FRAME_SAMPLES // slots, (limits.LANE_SAMPLES // slots - 8) // 8))


def ppm_rs(given: CodedPpm) -> Graph:
    """RS(255, 223) over bytes, on PPM to an avalanche photodiode, through slow log-normal turbulence."""
    samples = min(given.samples_per_slot, given.room(given.interleave, given.fade_bytes))
    given = given.replace(samples_per_slot=samples)

    def channel(sent: Signal) -> Signal:
        pulses = sent >> b.PpmEncoder(name="encoder", order=given.order, samples_per_slot=samples)
        if given.scintillation_index:
            pulses = pulses >> given.turbulence(slots=given.fade_bytes * given.byte_slots)
        return given.decide(pulses >> given.laser() >> b.WmcApd(**given.apd()))

    link = Graph("ppm-rs")
    bits = link.add(b.BitSource(name="bits", rate=8 * 223 / (255 * given.byte_slots * given.slot_time)))
    b.BerCounter(name="counter")(sent=bits, received=reed_solomon(bits, channel, given.interleave))
    return link


class Pam4Link(Parameters):
    code: Literal["kp4", "kr4", "none"] = Field(default="kp4", description="RS(544, 514) or RS(528, 514) over 10 bits")
    interleave: int = Field(default=1, ge=1, le=64, description="codewords that are interleaved, symbol by symbol")
    precoding: bool = Field(default=True, description="1/(1 + D) modulo 4, undone after the slicer")
    postcursors: Samples = Field(default=(0.8,), description="the channel's taps after a cursor of 1, and the DFE's")
    snr_db: Decibels = Field(default=18.5, ge=-300, le=300, description="the levels' mean power, 5, over the noise's")

    @field_validator("postcursors", mode="before")
    @classmethod
    def _as_list(cls, postcursors: object) -> object:
        """One number is a list of one, so that it can be swept."""
        return [postcursors] if isinstance(postcursors, int | float) else postcursors


def pam4_dfe(given: Pam4Link) -> Graph:
    """Ethernet's Reed-Solomon codes on PAM4, behind a DFE whose errors come in bursts."""
    postcursors = tuple(as_array(given.postcursors).tolist())

    def channel(sent: Signal) -> Signal:
        if given.precoding:
            sent = sent >> b.Precoder(name="precoder")
        echoed = (
            sent >> b.PamModulator(name="modulator") >> b.FirFilter(name="channel", taps=(1, *postcursors), delay=0)
        )
        noisy = echoed >> b.GaussianNoise(name="noise", variance=5 / 10 ** (given.snr_db / 10))
        decided = noisy >> b.FixedDfe(name="dfe", taps=postcursors) >> b.PamSlicer(name="slicer")
        return decided >> b.InversePrecoder(name="inverse_precoder") if given.precoding else decided

    link = Graph("pam4-dfe")
    bits = link.add(b.BitSource(name="bits", rate=BIT_RATE))
    received = channel(bits) if given.code == "none" else reed_solomon(bits, channel, given.interleave, given.code)
    b.BerCounter(name="counter")(sent=bits, received=received)
    return link
