"""The names that `tailwave.blocks` offers. Importing this registers every block."""

from tailwave.blocks import (
    biased_apd,
    biased_noise,
    channels,
    codes,
    demappers,
    equalizers,
    nonlinear,
    trellis,
    wireline,
)
from tailwave.blocks.arithmetic import Add, Gain, Multiply
from tailwave.blocks.biased_apd import *  # noqa: F403
from tailwave.blocks.biased_noise import *  # noqa: F403
from tailwave.blocks.channels import *  # noqa: F403
from tailwave.blocks.codes import *  # noqa: F403
from tailwave.blocks.constellation import ConstellationMapper, ConstellationSlicer
from tailwave.blocks.counters import BerCounter, WeightedBerCounter
from tailwave.blocks.data.samples import DataFile
from tailwave.blocks.decisions import Demodulator, PpmDecoder, ThresholdDetector
from tailwave.blocks.demappers import *  # noqa: F403
from tailwave.blocks.dpsk import DifferentialDetector, DpskModulator
from tailwave.blocks.equalizers import *  # noqa: F403
from tailwave.blocks.fir import FirFilter, RootRaisedCosine
from tailwave.blocks.function import block
from tailwave.blocks.iir import Butterworth, IirFilter
from tailwave.blocks.impulsive import ClassANoise
from tailwave.blocks.modulation import Modulator, NrzEncoder, OokEncoder, PpmEncoder
from tailwave.blocks.noise import GaussianNoise, ThermalNoise
from tailwave.blocks.nonlinear import *  # noqa: F403
from tailwave.blocks.optical.detectors import ExactApd, PinDiode, WmcApd
from tailwave.blocks.optical.light import BackgroundLight, Laser, OpticalLoss
from tailwave.blocks.optical.noise import OpticalPreamplifier, RelativeIntensityNoise
from tailwave.blocks.optical.wmc import Wmc
from tailwave.blocks.pam import FixedDfe, PamModulator, PamSlicer
from tailwave.blocks.sampling import Delay, Downsample, SlotIntegrator, Upsample
from tailwave.blocks.sources import BitSource, Constant, NoiseSource, PatternSource, PrbsSource, WaveformSource
from tailwave.blocks.trellis import *  # noqa: F403
from tailwave.blocks.weights import WeightProduct, WeightWindow
from tailwave.blocks.wireline import *  # noqa: F403

__all__ = [
    "Add",
    "BackgroundLight",
    "BerCounter",
    "BitSource",
    "Butterworth",
    "ClassANoise",
    "Constant",
    "ConstellationMapper",
    "ConstellationSlicer",
    "DataFile",
    "Delay",
    "Demodulator",
    "DifferentialDetector",
    "Downsample",
    "DpskModulator",
    "ExactApd",
    "FirFilter",
    "FixedDfe",
    "Gain",
    "GaussianNoise",
    "IirFilter",
    "Laser",
    "Modulator",
    "Multiply",
    "NoiseSource",
    "NrzEncoder",
    "OokEncoder",
    "OpticalLoss",
    "OpticalPreamplifier",
    "PamModulator",
    "PamSlicer",
    "PatternSource",
    "PinDiode",
    "PpmDecoder",
    "PpmEncoder",
    "PrbsSource",
    "RelativeIntensityNoise",
    "RootRaisedCosine",
    "SlotIntegrator",
    "ThermalNoise",
    "ThresholdDetector",
    "Upsample",
    "WaveformSource",
    "WeightProduct",
    "WeightWindow",
    "WeightedBerCounter",
    "Wmc",
    "WmcApd",
    "block",
]
__all__ += biased_apd.__all__
__all__ += biased_noise.__all__
__all__ += channels.__all__
__all__ += codes.__all__
__all__ += demappers.__all__
__all__ += equalizers.__all__
__all__ += nonlinear.__all__
__all__ += trellis.__all__
__all__ += wireline.__all__
