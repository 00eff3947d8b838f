"""Convolutional codes, puncturing and sequence detection: all that Viterbi's algorithm serves."""

from tailwave.blocks.trellis.convolutional import (
    ConvolutionalEncoder,
    TerminatedConvolutionalEncoder,
    TerminatedViterbiDecoder,
    ViterbiDecoder,
)
from tailwave.blocks.trellis.mlse import SequenceDetector
from tailwave.blocks.trellis.puncturing import Depuncturer, Puncturer

__all__ = [
    "ConvolutionalEncoder",
    "Depuncturer",
    "Puncturer",
    "SequenceDetector",
    "TerminatedConvolutionalEncoder",
    "TerminatedViterbiDecoder",
    "ViterbiDecoder",
]
