"""The encoders and Viterbi decoders of convolutional codes, for streams and for words."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Self

from pydantic import Field, model_validator

from tailwave.blocks.trellis.code import ConvolutionalCode, Generators, convolutional_code
from tailwave.blocks.trellis.events import distance_name, error_events
from tailwave.blocks.trellis.puncturing import Pattern, as_soft
from tailwave.blocks.trellis.streaming import _StreamDecoder
from tailwave.blocks.trellis.viterbi import STRIDE, Trellis
from tailwave.engine.common.kernel import Array
from tailwave.engine.contract.block import Block, Run
from tailwave.engine.contract.signals import Port, Ports, Timing, Wire, Wires
from tailwave.engine.contract.soft_decoder import Rival, SoftDecoder


class _Convolutional(Block):
    generators: Generators = Field(default="171,133", description="in octal; the highest bit taps the newest input")
    puncture: Pattern | None = Field(
        default=None, description="a row for each generator, with 1 where its bit is sent: 101,110 makes rate 3/4"
    )

    @property
    def _code(self) -> ConvolutionalCode:
        return convolutional_code(self.generators, self.puncture, None)

    @model_validator(mode="after")
    def _code_exists(self) -> Self:
        self.ports()
        return self


class _Terminated(_Convolutional):
    length: int = Field(default=1024, ge=1, le=16_384, description="message bits a word")

    @property
    def _code(self) -> ConvolutionalCode:
        return convolutional_code(self.generators, self.puncture, self.length)


class _Sender(_Convolutional):
    def ports(self) -> Ports:
        return Ports({"bits": Port("bit", self._code.k)}, {"coded": Port("bit", self._code.n)})

    def describe(self, output: Wire, inputs: Wires) -> Wire:
        return replace(output, code_rate=output.code_rate * self._code.k / self._code.n)


class ConvolutionalEncoder(_Sender):
    """A feed-forward convolutional code of rate 1/n on an endless stream, with a constraint length of up to 9.

    Each message bit gives one code bit for each generator, in their order. The register starts from zeros.
    """

    def timing(self, inputs: Wires) -> Timing:
        return Timing(history={"bits": self._code.memory})

    def step(self, run: Run, bits: Array) -> Array:
        return self._code.encode(bits)


class TerminatedConvolutionalEncoder(_Terminated, _Sender):
    """A ConvolutionalEncoder on words, each followed by the zeros that empty the register. Eb/N0 allows for them.

    The puncturing begins anew with each word, and runs on through its tail.
    """

    def step(self, run: Run, bits: Array) -> Array:
        return self._code.codeword(bits)


class _Receiver(_Convolutional, SoftDecoder):
    def _decoded(self, soft: Array) -> Array:
        """The message of whole firings from rest."""
        raise NotImplementedError

    def ports(self) -> Ports:
        return Ports({"x": Port("any", self._code.n)}, {"bits": Port("bit", self._code.k)})

    def describe(self, output: Wire, inputs: Wires) -> Wire:
        if (kind := inputs["x"].kind) not in ("real", "bit"):
            raise ValueError(f"its input is {kind}, but it takes soft values or bits. Put a SoftDemapper before it")
        return replace(output, code_rate=min(1.0, output.code_rate * self._code.n / self._code.k))

    def rivals(self) -> Sequence[Rival]:
        return error_events(self._code)

    def codeword(self, message: Array) -> Array:
        return self._code.codeword(message)

    def misled(self, soft: Array, message: Array) -> Array:
        return self.codeword(self._decoded(soft) ^ message).astype(bool)

    def name_failure(self, inputs: Sequence[int]) -> str:
        return distance_name(len(inputs))


class ViterbiDecoder(_Receiver, _StreamDecoder):
    """The likeliest message of a ConvolutionalEncoder's stream, from soft values, log P(0) / P(1), or from bits.

    Soft values may have any scale, and may be quantized. Each bit is decided `traceback` bits late, from the best
    state; later blocks allow for that delay.
    """

    traceback: int | None = Field(
        default=None,
        ge=1,
        le=16_384,
        description="message bits, rounded up to whole periods of puncturing; by default 8 (K − 1) / (1 − rate) or 32",
    )

    def _trellis(self) -> Trellis:
        code = self._code
        depth = self.traceback or max(4 * STRIDE, 8 * code.memory * code.n / (code.n - code.k))
        return Trellis(code.branches, code.k * math.ceil(depth / code.k), 1 if self.traceback else STRIDE)

    def _observed(self, x: Array, firing: int) -> Array:
        return as_soft(x)

    def _decoded(self, soft: Array) -> Array:
        return self._trellis().decode(as_soft(soft))


class TerminatedViterbiDecoder(_Terminated, _Receiver):
    """The likeliest message of each of a TerminatedConvolutionalEncoder's words, from soft values or from bits."""

    def step(self, run: Run, x: Array) -> Array:
        return self._decoded(x)

    def margin(self, soft: Array, message: Array) -> Array:
        margins = self._trellis().margins(
            _side_by_side(as_soft(soft), self._code.n), _side_by_side(message, self.length)
        )
        least: Array = margins.min(axis=0).reshape(-1, soft.shape[1])
        return least.astype(float)

    def _trellis(self) -> Trellis:
        return Trellis(self._code.branches, 0, STRIDE)

    def _decoded(self, soft: Array) -> Array:
        bits = self._trellis().decode(_side_by_side(as_soft(soft), self._code.n))[: self.length]
        return bits.reshape(self.length, -1, soft.shape[1]).swapaxes(0, 1).reshape(-1, soft.shape[1])


def _side_by_side(words: Array, length: int) -> Array:
    """Each word as a lane of its own."""
    return words.reshape(-1, length, words.shape[1]).swapaxes(0, 1).reshape(length, -1)
