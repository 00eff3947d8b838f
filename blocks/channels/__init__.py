"""Multipath, fading, turbulence and diversity."""

from tailwave.blocks.channels.alamouti import AlamoutiCombiner, AlamoutiEncoder
from tailwave.blocks.channels.combiners import EqualGainCombiner, MaximalRatioCombiner, RlsCombiner, SelectionCombiner
from tailwave.blocks.channels.dispersion import Multipath, PulseSpreading
from tailwave.blocks.channels.flat import UniformFading
from tailwave.blocks.channels.fsk import EnvelopeDetector, FskModulator
from tailwave.blocks.channels.markov import GilbertElliottChannel, MarkovFading
from tailwave.blocks.channels.nakagami import NakagamiFading
from tailwave.blocks.channels.rayleigh import BiasedRayleighFading, RayleighFading, RicianFading
from tailwave.blocks.channels.turbulence import GammaGammaTurbulence, LogNormalTurbulence, PointingError

__all__ = [
    "AlamoutiCombiner",
    "AlamoutiEncoder",
    "BiasedRayleighFading",
    "EnvelopeDetector",
    "EqualGainCombiner",
    "FskModulator",
    "GammaGammaTurbulence",
    "GilbertElliottChannel",
    "LogNormalTurbulence",
    "MarkovFading",
    "MaximalRatioCombiner",
    "Multipath",
    "NakagamiFading",
    "PointingError",
    "PulseSpreading",
    "RayleighFading",
    "RicianFading",
    "RlsCombiner",
    "SelectionCombiner",
    "UniformFading",
]
