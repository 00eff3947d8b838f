"""Low-density parity-check codes."""

from tailwave.blocks.codes.ldpc.coders import LdpcDecoder, LdpcEncoder

__all__ = ["LdpcDecoder", "LdpcEncoder"]
