"""Direct-detection optical links, after Baker's thesis (Virginia Tech, 1993)."""

from typing import Any

from pydantic import Field

from tailwave import blocks as b
from tailwave.blocks.modulation import Order, Oversampling
from tailwave.blocks.optical.detectors import ELECTRON_CHARGE
from tailwave.engine.contract.parameters import Parameters
from tailwave.engine.contract.units import Amperes, AmperesPerRootHertz, Metres, Seconds, Watts
from tailwave.engine.diagram.graph import Graph, Signal


class Receiver(Parameters):
    """What the optical links share."""

    off_power: Watts = Field(default=1e-11, ge=0, description="all the light on the APD when the laser is off")
    samples_per_slot: Oversampling = 10
    gain: float = Field(default=200.0, ge=1, description="the APD's mean gain")
    ionization_ratio: float = Field(default=0.02, ge=0, le=1, description="the APD's κ, which sets its excess noise")
    quantum_efficiency: float = Field(default=0.75, ge=0, le=1, description="primary electrons a photon")
    wavelength: Metres = Field(default=0.81e-6, gt=0)
    dark_current: Amperes = Field(default=5.2e-12, ge=0, description="before the gain")
    thermal_noise: AmperesPerRootHertz = Field(default=0.0, ge=0, description="one-sided")

    def apd(self) -> dict[str, Any]:
        """The parameters of any APD block."""
        return {name: getattr(self, name) for name in b.WmcApd.parameters()} | {"name": "apd"}

    def integrate(self, current: Signal) -> Signal:
        noisy = current >> b.ThermalNoise(name="thermal", density=self.thermal_noise)
        return noisy >> b.SlotIntegrator(name="integrator", samples=self.samples_per_slot)


class Ppm(Receiver):
    """What the PPM links share."""

    order: Order = Field(default=2, description="slots a word: a power of two")
    on_power: Watts = Field(default=13e-12, ge=0, description="all the light on the APD in a pulse slot")
    slot_time: Seconds = Field(default=5e-4, gt=0)
    filter_tail: float = Field(default=-0.05, description="share of the previous slot's sum in a slot's score")

    def transmit(self, link: Graph) -> tuple[Signal, Signal]:
        """The bits, and their pulses as 0 and 1."""
        rate = (self.order.bit_length() - 1) / (self.order * self.slot_time)
        bits = link.add(b.BitSource(name="bits", rate=rate))
        return bits, bits >> b.PpmEncoder(name="encoder", order=self.order, samples_per_slot=self.samples_per_slot)

    def laser(self) -> b.Laser:
        return b.Laser(name="laser", on=self.on_power, off=self.off_power)

    def decide(self, current: Signal) -> Signal:
        scores = self.integrate(current) >> b.FirFilter(name="slot_filter", taps=(1, self.filter_tail), delay=0)
        return scores >> b.PpmDecoder(name="decoder", order=self.order)


def ppm_apd(given: Ppm) -> Graph:
    """M-ary pulse position modulation, received by an avalanche photodiode."""
    link = Graph("ppm-apd")
    bits, pulses = given.transmit(link)
    current = pulses >> given.laser() >> b.WmcApd(**given.apd())
    b.BerCounter(name="counter")(sent=bits, received=given.decide(current))
    return link


class Ook(Receiver):
    on_power: Watts = Field(default=14e-12, ge=0, description="all the light on the APD in a 1")
    bit_time: Seconds = Field(default=5e-4, gt=0)
    threshold: float = Field(default=0.5, description="of the way from the mean off level to the mean on level")


def ook_apd(given: Ook) -> Graph:
    """On-off keying, received by an avalanche photodiode and integrated over the bit."""
    apd = b.WmcApd(**given.apd())
    per_watt, dark = apd.primary_rates()
    power = given.off_power + given.threshold * (given.on_power - given.off_power)
    level = given.samples_per_slot * given.gain * ELECTRON_CHARGE * (per_watt * power + dark)

    link = Graph("ook-apd")
    bits = link.add(b.BitSource(name="bits", rate=1 / given.bit_time))
    pulses = bits >> b.OokEncoder(name="encoder", samples_per_bit=given.samples_per_slot)
    current = pulses >> b.Laser(name="laser", on=given.on_power, off=given.off_power) >> apd
    received = given.integrate(current) >> b.ThresholdDetector(name="detector", threshold=level)
    b.BerCounter(name="counter")(sent=bits, received=received)
    return link
