"""A link with an LDPC code and soft decisions."""

from pydantic import Field

from tailwave import blocks as b
from tailwave.blocks.codes.ldpc.coders import Propagation
from tailwave.blocks.codes.ldpc.parameter import LdpcCode
from tailwave.engine.contract.parameters import Parameters
from tailwave.engine.contract.units import Decibels
from tailwave.engine.diagram.graph import Graph
from tailwave.graphs.linear import BIT_RATE


class _CodeInNoise(Parameters):
    code: LdpcCode = "ccsds-128-64"
    ebn0_db: Decibels = Field(default=5.5, description="Eb/N0, with the energy of a message bit")


class LdpcLink(Propagation, _CodeInNoise):
    pass


def ldpc_awgn(given: LdpcLink) -> Graph:
    """An LDPC code on BPSK in white Gaussian noise, decoded by belief propagation."""
    link = Graph("ldpc-awgn")
    bits = link.add(b.BitSource(name="bits", rate=BIT_RATE))
    decoded = (
        bits
        >> b.LdpcEncoder(name="encoder", code=given.code)
        >> b.Modulator(name="modulator", modulation="bpsk")
        >> b.GaussianNoise(name="noise", ebn0_db=given.ebn0_db)
        >> b.SoftDemapper(name="demapper", modulation="bpsk")
        >> b.LdpcDecoder(name="decoder", code=given.code, **given.model_dump(include=set(Propagation.model_fields)))
    )
    b.BerCounter(name="counter")(sent=bits, received=decoded)
    return link
