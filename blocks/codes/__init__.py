"""Block codes with hard-decision decoders, interleavers and precoders."""

from tailwave.blocks.codes.bch import BchDecoder, BchEncoder, HammingDecoder, HammingEncoder
from tailwave.blocks.codes.interleavers import (
    BlockDeinterleaver,
    BlockInterleaver,
    ConvolutionalDeinterleaver,
    ConvolutionalInterleaver,
)
from tailwave.blocks.codes.ldpc import LdpcDecoder, LdpcEncoder
from tailwave.blocks.codes.precoding import DifferentialDecoder, DifferentialEncoder, InversePrecoder, Precoder
from tailwave.blocks.codes.reed_solomon import ReedSolomonDecoder, ReedSolomonEncoder
from tailwave.blocks.codes.repetition import RepetitionDecoder, RepetitionEncoder

__all__ = [
    "BchDecoder",
    "BchEncoder",
    "BlockDeinterleaver",
    "BlockInterleaver",
    "ConvolutionalDeinterleaver",
    "ConvolutionalInterleaver",
    "DifferentialDecoder",
    "DifferentialEncoder",
    "HammingDecoder",
    "HammingEncoder",
    "InversePrecoder",
    "LdpcDecoder",
    "LdpcEncoder",
    "Precoder",
    "ReedSolomonDecoder",
    "ReedSolomonEncoder",
    "RepetitionDecoder",
    "RepetitionEncoder",
]
