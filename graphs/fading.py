"""Links that fade. The diversity links follow the reports of Al-Qaq, Devetsikiotis and Townsend (NCSU)."""

from typing import Literal

from pydantic import Field

from tailwave import blocks as b
from tailwave.engine.contract.parameters import Parameters
from tailwave.engine.contract.units import Decibels, Watts
from tailwave.engine.diagram.graph import Graph, Signal
from tailwave.graphs.linear import BIT_RATE
from tailwave.graphs.optical import Ppm


class Diversity(Parameters):
    """What the diversity links share."""

    branches: int = Field(default=4, ge=1, le=64, description="that fade independently")

    def spread(self, sent: Signal, branch: Graph) -> dict[str, Signal]:
        """Copies of a subsystem, by the names of the combiner's inputs."""
        numbers = range(1, self.branches + 1)
        return {f"x{number}": sent >> sent.graph.add(branch, f"branch_{number}") for number in numbers}


class FskLink(Diversity):
    snr_db: Decibels = Field(default=33.01, ge=-300, le=300, description="the mean Eb/N0 of a branch")


def fsk_diversity(given: FskLink) -> Graph:
    """Binary orthogonal FSK over Rayleigh branches, detected noncoherently, with the envelopes summed."""
    branch = Graph("branch")
    faded = branch.input() >> b.RayleighFading(name="fading", hold=2)
    noisy = faded >> b.GaussianNoise(name="noise", ebn0_db=given.snr_db, kind="complex")
    branch.output(noisy >> b.EnvelopeDetector(name="envelope"))

    link = Graph("fsk-diversity")
    bits = link.add(b.BitSource(name="bits", rate=BIT_RATE))
    envelopes = given.spread(bits >> b.FskModulator(name="modulator"), branch)
    summed = b.Add(name="combiner", inputs=given.branches)(**envelopes)
    b.BerCounter(name="counter")(sent=bits, received=summed >> b.PpmDecoder(name="decoder"))
    return link


class RlsDiversityLink(Diversity):
    rho: float = Field(default=0.9999, ge=1e-6, le=1, description="the fading's correlation, and the RLS's λ")
    snr_db: Decibels = Field(default=30.0, ge=-300, le=300, description="the mean Es/N0 of a branch")
    modulation: Literal["bpsk", "qpsk"] = "bpsk"
    training: int = Field(default=12, ge=1, description="symbols that the receiver knows")
    symbol: int = Field(default=22, ge=1, description="the symbol whose errors are counted, from 1")
    rho_biased: float | None = Field(default=None, gt=-1, lt=1, description="ρ*, to bias the fading by hand")
    sigma_biased: float | None = Field(default=None, gt=0, description="σ*, likewise; the true σ is 0.7071")


def rls_diversity(given: RlsDiversityLink) -> Graph:
    """Slow Rayleigh branches, each with a one-tap RLS equalizer: the error rate of one early symbol."""
    bias = given.model_dump(include={"rho_biased", "sigma_biased"}, exclude_none=True)
    fading = b.BiasedRayleighFading if bias else b.RayleighFading

    branch = Graph("branch")
    faded = branch.input() >> fading(name="fading", rho=given.rho, **bias)
    branch.output(faded >> b.GaussianNoise(name="noise", snr_db=given.snr_db, kind="complex"))
    if bias:
        branch.output(faded["weight"], "weight")

    link = Graph("rls-diversity")
    bits = link.add(b.BitSource(name="bits", rate=BIT_RATE))
    symbols = bits >> b.Modulator(name="modulator", modulation=given.modulation)
    heard = given.spread(symbols, branch)
    combined = b.RlsCombiner(
        name="combiner",
        branches=given.branches,
        modulation=given.modulation,
        training=given.training,
        forgetting=given.rho,
        regularization=4e-5,
    )(**heard, reference=symbols)
    received = combined >> b.Demodulator(name="demodulator", modulation=given.modulation)
    if bias:
        product = b.WeightProduct(name="product", inputs=given.branches)
        weight = product(*(signal["weight"] for signal in heard.values())) >> b.WeightWindow(name="window")
        b.WeightedBerCounter(name="counter", symbol=given.symbol)(sent=bits, received=received, weight=weight)
    else:
        b.BerCounter(name="counter", symbol=given.symbol)(sent=bits, received=received)
    return link


class TurbulentPpm(Ppm):
    on_power: Watts = Field(default=20e-12, ge=0, description="the mean light on the APD in a pulse slot")
    filter_tail: float = Field(default=0.0, description="share of the previous slot's sum in a slot's score")
    scintillation_index: float = Field(default=0.12, ge=0, description="the variance of the signal's gain")

    def turbulence(self, slots: int) -> b.LogNormalTurbulence:
        """Before the laser, the gain reaches the signal and spares the background that `off_power` stands for."""
        hold = slots * self.samples_per_slot
        return b.LogNormalTurbulence(name="turbulence", scintillation_index=self.scintillation_index, hold=hold)


def ppm_turbulence(given: TurbulentPpm) -> Graph:
    """PPM to an avalanche photodiode through log-normal turbulence, independent from word to word."""
    link = Graph("ppm-turbulence")
    bits, pulses = given.transmit(link)
    current = pulses >> given.turbulence(slots=given.order) >> given.laser() >> b.WmcApd(**given.apd())
    b.BerCounter(name="counter")(sent=bits, received=given.decide(current))
    return link
