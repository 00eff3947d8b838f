"""The plain LDPC chain, in units of the time that NumPy takes for an uncoded symbol."""

from collections.abc import Iterator
from typing import Any

from harness import checked, ours, peer, race, rounded, table, verdict

#: AFF3CT's fastest decoder passes 11 Mbit/s where the peer passes 20 million symbols a second.
_TARGET = 0.55
_MESSAGE_BITS = 1723
#: The channel gets one bit in 50 wrong, and every decoder here is far down its waterfall.
_MOST_BER = 1e-4
_DECODERS: dict[str, dict[str, Any]] = {
    "0.5 min-sum, layered": {"rule": "min-sum", "scale": 0.5},
    "0.5 min-sum, flooding": {"rule": "min-sum", "scale": 0.5, "schedule": "flooding"},
    "sum-product, layered": {},
}


def ldpc() -> None:
    """Plain simulation of a code like that of 802.3an."""
    heading = ("Decoder", "Message Mbit/s", "BER", "Bits in the time of a NumPy symbol", "Target")
    table("A (2048, 1723) LDPC code at 4 dB, from bits to the count of errors", heading, _rows())


def _rows() -> Iterator[tuple[str, ...]]:
    shared = {"ebn0_db": 4, "iterations": 30}
    chains = [
        ours(name, "count", link="ethernet", settings=shared | settings, symbols=60_000)
        for name, settings in _DECODERS.items()
    ]
    uncoded = peer("NumPy, float32", "numpy_bpsk", symbols=2 * 10**7)
    race([*chains, uncoded])
    for chain in chains:
        ber = sum(run["ber"] for run in chain.runs) / len(chain.runs)
        rate = chain.rate * _MESSAGE_BITS  # its symbols are whole words
        figures = chain.name, rounded(rate / 1e6), checked(chain.name, ber, ber < _MOST_BER)
        if uncoded.failure:
            yield *figures, uncoded.failure, "not judged"
        else:
            share = rate / uncoded.rate
            yield *figures, f"{share:.2f}", verdict(f"{_TARGET}", share >= _TARGET) if chain is chains[0] else ""
