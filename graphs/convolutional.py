"""Links with a convolutional code."""

from pydantic import Field

from tailwave import blocks as b
from tailwave.blocks.trellis.code import Generators
from tailwave.engine.contract.parameters import Parameters
from tailwave.engine.contract.units import Decibels
from tailwave.engine.diagram.graph import Graph
from tailwave.graphs.linear import BIT_RATE


class ConvolutionalLink(Parameters):
    generators: Generators = Field(default="171,133", description="of the feed-forward code: two or more, in octal")
    ebn0_db: Decibels = Field(default=7.5, description="Eb/N0, with the energy of a message bit")


def conv_awgn(given: ConvolutionalLink) -> Graph:
    """An endless convolutional code on BPSK in white Gaussian noise, with unquantized Viterbi decoding."""
    link = Graph("conv-awgn")
    bits = link.add(b.BitSource(name="bits", rate=BIT_RATE))
    coded = bits >> b.ConvolutionalEncoder(name="encoder", generators=given.generators)
    noisy = (
        coded
        >> b.Modulator(name="modulator", modulation="bpsk")
        >> b.GaussianNoise(name="noise", ebn0_db=given.ebn0_db)
    )
    soft = noisy >> b.SoftDemapper(name="demapper", modulation="bpsk")
    decoded = soft >> b.ViterbiDecoder(name="decoder", generators=given.generators)
    b.BerCounter(name="counter")(sent=bits, received=decoded)
    return link
