"""Linear links in white Gaussian noise."""

from typing import Literal

from pydantic import Field

from tailwave import blocks as b
from tailwave.blocks.modulation import Modulation, Oversampling
from tailwave.engine.contract.parameters import Parameters
from tailwave.engine.contract.units import Decibels
from tailwave.engine.diagram.graph import Graph

#: Nothing depends on it but the time axis of probes.
BIT_RATE = 1e6


class QamAwgn(Parameters):
    modulation: Modulation = "bpsk"
    ebn0_db: Decibels = Field(default=14.0, description="Eb/N0")
    samples_per_symbol: Oversampling = Field(default=1, description="above 1, with root-raised-cosine filters")
    rolloff: float = Field(default=0.35, ge=0, le=1, description="of each filter")
    span: int = Field(default=8, ge=1, description="of each filter, in symbols")


def qam_awgn(given: QamAwgn) -> Graph:
    """Gray-coded PSK or QAM in white Gaussian noise."""
    link = Graph("qam-awgn")
    bits = link.add(b.BitSource(name="bits", rate=BIT_RATE))
    symbols = bits >> b.Modulator(name="modulator", modulation=given.modulation)
    kind: Literal["real", "complex"] = "real" if given.modulation == "bpsk" else "complex"
    noise = b.GaussianNoise(name="noise", ebn0_db=given.ebn0_db, kind=kind)
    if given.samples_per_symbol == 1:
        samples = symbols >> noise
    else:
        shaping = b.RootRaisedCosine(
            name="shaping",
            samples_per_symbol=given.samples_per_symbol,
            rolloff=given.rolloff,
            span=given.span,
        )
        samples = symbols >> shaping >> noise >> shaping.replace(name="matched", role="receive")
    received = samples >> b.Demodulator(name="demodulator", modulation=given.modulation)
    b.BerCounter(name="counter")(sent=bits, received=received)
    return link


class NrzFilter(Parameters):
    samples_per_bit: Oversampling = 8
    ebn0_db: Decibels = Field(default=16.0, description="Eb/N0")
    filter: Literal["butterworth", "integrate"] = Field(
        default="butterworth", description="the receiver's; integrate sums each bit"
    )
    poles: int = Field(default=4, ge=1, description="of the Butterworth filter")
    bandwidth: float = Field(default=0.6, gt=0, description="the cutoff over the bit rate")


def nrz_filter(given: NrzFilter) -> Graph:
    """Levels of ±1 in white noise, filtered and sampled at the peak of the pulse response."""
    link = Graph("nrz-filter")
    bits = link.add(b.BitSource(name="bits", rate=BIT_RATE))
    levels = bits >> b.NrzEncoder(name="encoder", samples_per_bit=given.samples_per_bit)
    noisy = levels >> b.GaussianNoise(name="noise", ebn0_db=given.ebn0_db)
    if given.filter == "integrate":
        samples = noisy >> b.SlotIntegrator(name="filter", samples=given.samples_per_bit)
    else:
        filtered = noisy >> b.Butterworth(name="filter", poles=given.poles, cutoff=given.bandwidth * BIT_RATE)
        samples = filtered >> b.Downsample(name="sampler", factor=given.samples_per_bit)
    b.BerCounter(name="counter")(sent=bits, received=samples >> b.ThresholdDetector(name="detector"))
    return link
