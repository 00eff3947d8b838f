"""Links with adaptive equalizers, after the reports of Al-Qaq, Devetsikiotis and Townsend (NCSU)."""

import math
from typing import Literal

import numpy as np
from pydantic import Field

from tailwave import blocks as b
from tailwave.engine.contract.parameters import Parameters
from tailwave.engine.contract.units import Decibels
from tailwave.engine.diagram.graph import Graph
from tailwave.graphs.linear import BIT_RATE


class LmsLink(Parameters):
    alpha: float = Field(default=0.92, ge=0, le=1, description="the channel's decay from sample to sample")
    step: float = Field(default=0.0005, ge=1e-7, description="the equalizer's step size")
    channel: Literal["static", "time-varying"] = Field(
        default="static", description="time-varying: a gain uniform in 0.7 to 1.3, held for each bit"
    )


def lms_equalizer(given: LmsLink) -> Graph:
    """Levels of ±5 through two bits of echo, and a 6-tap LMS equalizer: trained, then decision-directed."""
    amplitude, samples = 5.0, 9
    decay = given.alpha ** np.arange(2 * samples)

    link = Graph("lms-equalizer")
    bits = link.add(b.BitSource(name="bits", rate=BIT_RATE))
    symbols = bits >> b.NrzEncoder(name="encoder", amplitude=amplitude)
    sent = symbols >> b.Upsample(name="hold", factor=samples, hold=True)
    if given.channel == "time-varying":
        sent = sent >> b.UniformFading(name="fading", spread=0.6, hold=samples)
    echoed = sent >> b.FirFilter(name="channel", taps=tuple((decay / (decay @ decay)).tolist()), delay=0)
    noisy = echoed >> b.GaussianNoise(name="noise", variance=0.5)
    means = noisy >> b.SlotIntegrator(name="integrator", samples=samples, mean=True, offset=0)
    training = math.ceil(30 / given.step)
    equalized = b.LmsEqualizer(
        name="equalizer",
        taps=6,
        delay=0,
        step_size=given.step,
        training=training,
        modulation="bpsk",
        amplitude=amplitude,
    )(x=means, reference=symbols)
    b.BerCounter(name="counter")(sent=bits, received=equalized >> b.ThresholdDetector(name="detector"))
    return link


class RlsLink(Parameters):
    snr_db: Decibels = Field(default=27.7, ge=-300, le=300, description="a level of 1 over the noise")


def rls_training(given: RlsLink) -> Graph:
    """A 4-tap RLS equalizer, frozen after 15 noisy training symbols: the error rate of its worst pattern."""
    training, worst = "101010110100101", "000100"

    link = Graph("rls-training")
    bits = link.add(b.PatternSource(name="bits", pattern=training + worst, rate=BIT_RATE))
    symbols = bits >> b.NrzEncoder(name="encoder")
    echoed = symbols >> b.FirFilter(name="channel", taps=(0.591, 0.4321, 0.0567))
    noisy = echoed >> b.GaussianNoise(name="noise", variance=10 ** (-given.snr_db / 10))
    equalized = b.RlsEqualizer(
        name="equalizer",
        taps=4,
        delay=0,
        forgetting=1,
        regularization=4e-4,
        training=len(training),
        after_training="frozen",
        modulation="bpsk",
    )(x=noisy, reference=symbols)
    received = equalized >> b.ThresholdDetector(name="detector")
    b.BerCounter(name="counter", symbol=len(training + worst))(sent=bits, received=received)
    return link
