"""The contract for decoders of soft values. The engine knows no more of their codes than this."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

from tailwave.engine.common.kernel import Array
from tailwave.engine.contract.block import Block


@dataclass(frozen=True)
class Rival:
    """A likely way for a decoder to fail: a few soft inputs that mislead it together.

    inputs: their places, counted from the first input of the firing in which it begins.
    name:   of its class, as a user reads it: "distance 10", "(8, 8) trapping set".
    reach:  the share of their noiseless value that those inputs must lose for the decoder to fail, if all the
            others are noiseless. It is 1 for a rival codeword, and more for a trapping set.
    """

    inputs: tuple[int, ...]
    name: str
    reach: float = 1.0


class SoftDecoder(Block):
    """A block that takes soft values at its first input, and gives the message bits at its first output.

    A soft value is a log-likelihood ratio, log P(0) / P(1), or any number that is taken as one. A firing is one
    word, unless the code `streams`. The methods below take whole firings from rest, as arrays of (time, lanes),
    and `message` is what was sent in those firings, without the decoder's delay.
    """

    #: Whether the code runs on from firing to firing, so that it has no words.
    streams: ClassVar[bool] = False

    def margin(self, soft: Array, message: Array) -> Array:
        """How near each firing comes to being decoded wrongly, as (firings, lanes).

        It is negative if and only if a message bit of that firing is wrong. The search for rare errors follows
        it downhill, so it should vary smoothly with `soft`.
        """
        raise NotImplementedError

    def rivals(self) -> Sequence[Rival]:
        """The likeliest ways to fail that begin in one firing, the likeliest first. Offering none is allowed."""
        return ()

    def codeword(self, message: Array) -> Array:
        """The bit that each soft input stands for. A decoder with `rivals` needs it."""
        raise NotImplementedError

    def misled(self, soft: Array, message: Array) -> Array:
        """For decodings that fail, true at the inputs whose bits the decoder has wrong. With `rivals` it is needed."""
        raise NotImplementedError

    def name_failure(self, inputs: Sequence[int]) -> str:
        """The class of a failure that has the bits of those inputs wrong, as `Rival.name` gives it."""
        return f"{len(inputs)} wrong code bits"
