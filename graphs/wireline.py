"""A serial link over copper."""

import math
from typing import Any

from tailwave import blocks as b
from tailwave.blocks.codes.reed_solomon import STANDARDS
from tailwave.engine.diagram.graph import Graph, Signal
from tailwave.graphs.coded import reed_solomon
from tailwave.graphs.serdes_setup import Serdes, Setup, rounded, set_up


def serdes(given: Serdes) -> Graph:
    """NRZ or PAM4 over a backplane, with its equalizers, crosstalk, jitter and FEC."""
    link, setup = Graph("serdes"), set_up(given)

    def channel(sent: Signal) -> Signal:
        if given.precoding:
            sent = sent >> b.Precoder(name="precoder", levels=given.levels)
        symbols = sent >> _modulator(given, "modulator")
        noise = b.GaussianNoise(name="noise", variance=given.noise_a_sample**2)
        sampled = _lanes(link, given, setup, symbols) >> noise >> setup.ctle >> setup.sampler
        spacing = rounded(given.spacing * abs(setup.taps.main))
        equalized = (_adapted if given.adaptation else _solved)(given, setup, sampled, symbols, spacing)
        slicer = b.PamSlicer(name="slicer", levels=given.levels, spacing=spacing)
        decided = equalized >> b.SlicerOffset(name="offset") >> slicer
        return (
            decided >> b.InversePrecoder(name="inverse_precoder", levels=given.levels) if given.precoding else decided
        )

    code_rate = 1 if given.code == "none" else 514 / STANDARDS[given.code].n
    bits = link.add(b.BitSource(name="bits", rate=given.baud * given.bits * code_rate))
    received = channel(bits) if given.code == "none" else reed_solomon(bits, channel, given.interleave, given.code)
    b.BerCounter(name="counter")(sent=bits, received=received)
    return link


def _modulator(given: Serdes, name: str) -> b.PamModulator:
    return b.PamModulator(name=name, levels=given.levels, spacing=given.spacing)


def _lanes(link: Graph, given: Serdes, setup: Setup, symbols: Signal) -> Signal:
    """The victim's symbols as they arrive, with those of aggressors that have the same transmitter."""
    victim, *aggressors = (channel.replace(span=setup.span) for channel in given.channels)
    arriving = [symbols >> setup.transmitter >> victim]
    for number, channel in enumerate(aggressors, 1):
        others = link.add(b.BitSource(name=f"bits_{number}")) >> _modulator(given, f"modulator_{number}")
        arriving.append(others >> setup.transmitter.replace(name=f"tx_ffe_{number}") >> channel)
    return b.Add(name="sum", inputs=len(arriving))(*arriving) if aggressors else arriving[0]


def _ffe(setup: Setup) -> tuple[float, ...]:
    """It rights a pair whose wires are swapped."""
    return tuple(math.copysign(1, setup.taps.main) * tap for tap in setup.taps.ffe)


def _far_echoes(setup: Setup, signal: Signal, gain: float = 1.0) -> Signal:
    variance = rounded(setup.far_variance / gain)
    return signal >> b.GaussianNoise(name="far_echoes", variance=variance) if variance else signal


def _solved(given: Serdes, setup: Setup, signal: Signal, symbols: Signal, spacing: float) -> Signal:
    if _ffe(setup) != (1,):
        signal = signal >> b.FirFilter(name="ffe", taps=_ffe(setup), delay=given.ffe_pre)
    signal = _far_echoes(setup, signal)
    if given.dfe_taps:
        memory = 2 * given.levels + 4 * given.dfe_taps  # its taps are moderate, so its bursts are short
        signal >>= b.FixedDfe(name="dfe", levels=given.levels, spacing=spacing, taps=setup.taps.dfe, memory=memory)
    return signal


def _adapted(given: Serdes, setup: Setup, signal: Signal, symbols: Signal, spacing: float) -> Signal:
    """The equalizer starts from the solved taps."""
    ffe, gain = _ffe(setup), spacing / given.spacing
    common: dict[str, Any] = {
        "name": "equalizer",
        "taps": len(ffe),
        "delay": given.ffe_pre,
        "modulation": "bpsk" if given.levels == 2 else "pam4",
        "amplitude": gain * given.rms,
        "step_size": given.adaptation / (gain * given.rms) ** 2,
        "initial": (*ffe, *(-tap for tap in setup.taps.dfe)),
    }
    feedback = given.dfe_taps
    equalizer = b.DecisionFeedbackEqualizer(feedback=feedback, **common) if feedback else b.LmsEqualizer(**common)
    x = _far_echoes(setup, signal, sum(tap**2 for tap in ffe))
    return equalizer(x=x, reference=symbols >> b.Gain(name="levels", gain=gain))
