"""The PPM link, biased by hand as in Baker's thesis (Virginia Tech, 1993, chapter 5)."""

from pydantic import Field

from tailwave import blocks as b
from tailwave.blocks.biased_apd.words import Rule
from tailwave.engine.diagram.graph import Graph, Signal
from tailwave.graphs.optical import Ppm


def _count(bits: Signal, received: Signal, apd: Signal) -> None:
    weight = apd["weight"] >> b.WeightWindow(name="window")
    b.WeightedBerCounter(name="counter")(sent=bits, received=received, weight=weight)


class PpmShiftUp(Ppm):
    shift: float = Field(default=20_000.0, description="electrons a sample, in empty slots")


def ppm_shift_up(given: PpmShiftUp) -> Graph:
    """The link ppm-apd, with the APD's output shifted up in empty slots and the errors weighted.

    At its defaults it gives no answer: the method is poor at so low an error rate, and sees no error. It works
    where errors are commoner. With on_power=11.3pW and shift=10000 it gives 7.3e-4, from a third of the trials
    that counting needs. For rare errors, run ppm-apd or ppm-cis.
    """
    link = Graph("ppm-shift-up")
    bits, pulses = given.transmit(link)
    current = b.ShiftedApd(**given.apd(), off_shift=given.shift)(pulses >> given.laser(), control=pulses)
    _count(bits, given.decide(current), current)
    return link


class PpmCis(Ppm):
    rule: Rule = Field(default="rival", description="per-sample is the thesis's, and leaves out errors")
    offset: float = Field(default=0.0, ge=0, description="electrons a sample by which empty slots may trail the pulse")


def ppm_cis(given: PpmCis) -> Graph:
    """The link ppm-apd, with each word biased given its pulse and the errors weighted."""
    link = Graph("ppm-cis")
    bits, pulses = given.transmit(link)
    word = given.model_dump(include={"order", "samples_per_slot", "rule", "offset", "thermal_noise"})
    current = pulses >> given.laser() >> b.PpmCisApd(**given.apd(), **word)
    # The APD adds the thermal noise itself, so that it is biased too.
    _count(bits, given.replace(thermal_noise=0).decide(current), current)
    return link
