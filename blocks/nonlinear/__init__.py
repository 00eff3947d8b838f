"""Nonlinear blocks, phase noise and the parts of carrier loops."""

from tailwave.blocks.nonlinear.agc import AutomaticGainControl
from tailwave.blocks.nonlinear.loop import Accumulator, PhaseDetector, RealPart, Rotator
from tailwave.blocks.nonlinear.memoryless import Limiter, Quantizer, SalehAmplifier, SquareLaw
from tailwave.blocks.nonlinear.oscillators import FrequencyOffset, IqImbalance, PhaseNoise

__all__ = [
    "Accumulator",
    "AutomaticGainControl",
    "FrequencyOffset",
    "IqImbalance",
    "Limiter",
    "PhaseDetector",
    "PhaseNoise",
    "Quantizer",
    "RealPart",
    "Rotator",
    "SalehAmplifier",
    "SquareLaw",
]
