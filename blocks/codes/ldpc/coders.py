"""The LDPC encoder and decoder."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Literal, Self

from pydantic import Field, model_validator

from tailwave.blocks.codes.ldpc.encoding import Encoding, encoding
from tailwave.blocks.codes.ldpc.matrix import ParityChecks
from tailwave.blocks.codes.ldpc.parameter import LdpcCode, as_matrix
from tailwave.blocks.codes.ldpc.propagation import decisions, margins
from tailwave.blocks.codes.ldpc.rules import LARGEST, LARGEST_SUM_PRODUCT, Settings
from tailwave.blocks.codes.ldpc.trapping import find_rivals, name_set
from tailwave.engine.common.kernel import Array
from tailwave.engine.contract.block import Block, Run
from tailwave.engine.contract.parameters import Parameters
from tailwave.engine.contract.signals import Port, Ports, Wire, Wires
from tailwave.engine.contract.soft_decoder import Rival, SoftDecoder

#: About where 2 atanh(x) ends in float32, and so where most software decoders saturate.
_SUM_PRODUCT_CLIP = 17.0


class _Ldpc(Block):
    code: LdpcCode = "ccsds-128-64"

    @property
    def _matrix(self) -> ParityChecks:
        return as_matrix(self.code)

    @property
    def _encoding(self) -> Encoding:
        return encoding(self._matrix)

    def codeword(self, message: Array) -> Array:
        return self._encoding.encode(message, self._matrix.sent)


class LdpcEncoder(_Ldpc):
    """The systematic encoder of any binary parity-check matrix H, with k = n − rank H.

    The message is the first k bits if the last n − k columns are independent. Otherwise parity takes the last columns
    that are, and the message the rest. Columns that a QC file marks as punctured are not sent.
    """

    def ports(self) -> Ports:
        return Ports({"bits": Port("bit", self._encoding.k)}, {"word": Port("bit", len(self._matrix.sent))})

    def describe(self, output: Wire, inputs: Wires) -> Wire:
        return replace(output, code_rate=output.code_rate * inputs["bits"].rate / output.rate)

    def step(self, run: Run, bits: Array) -> Array:
        return self.codeword(bits)


class Propagation(Parameters):
    """How beliefs are passed, which the decoder and its ready-made link both ask."""

    rule: Literal["sum-product", "min-sum"] = Field(default="sum-product", description="at the checks")
    schedule: Literal["layered", "flooding"] = Field(default="layered", description="row by row, or all rows at once")
    iterations: int = Field(default=50, ge=1, le=10_000, description="the most for a word")
    scale: float = Field(default=1.0, gt=0, le=2, description="multiplies min-sum's messages")
    offset: float = Field(default=0.0, ge=0, le=1e6, description="is then taken from their magnitude, down to 0")
    clip: float | None = Field(
        default=None, ge=1e-6, le=LARGEST, description="a check's largest message; by default 17, or none for min-sum"
    )
    early_stop: bool = Field(default=True, description="stop once all checks hold")

    @model_validator(mode="after")
    def _fits_the_rule(self) -> Self:
        if self.rule == "sum-product":
            if (self.scale, self.offset) != (1, 0):
                given = f"offset={self.offset:g}" if self.offset else f"scale={self.scale:g}"
                raise ValueError(f"{given} is for min-sum. Set rule=min-sum, or leave it out")
            if self.clip and self.clip > LARGEST_SUM_PRODUCT:
                raise ValueError(f"clip={self.clip:g} is too much for sum-product. The most is {LARGEST_SUM_PRODUCT:g}")
        return self

    @property
    def _settings(self) -> Settings:
        is_min_sum, is_layered = self.rule == "min-sum", self.schedule == "layered"
        clip = self.clip or (LARGEST if is_min_sum else _SUM_PRODUCT_CLIP)
        return Settings(is_min_sum, is_layered, self.iterations, self.early_stop, self.scale, self.offset, clip)


class LdpcDecoder(Propagation, _Ldpc, SoftDecoder):
    """Belief propagation in float32 on the words of an LdpcEncoder, from LLRs L = log P(0) / P(1).

    A check sends each bit 2 atanh ∏ tanh(L / 2) over its other bits (sum-product), or their signs' product times
    max(scale · min |L| − offset, 0) (min-sum), limited to ±clip. Error floors depend on that limit. A bit's own sum
    is not limited. After the last iteration, a bit is 1 if its sum is negative.
    """

    def ports(self) -> Ports:
        return Ports({"soft": Port("real", len(self._matrix.sent))}, {"bits": Port("bit", self._encoding.k)})

    def describe(self, output: Wire, inputs: Wires) -> Wire:
        return replace(output, code_rate=min(1.0, output.code_rate * inputs["soft"].rate / output.rate))

    def step(self, run: Run, soft: Array) -> Array:
        return decisions(self._matrix, self._settings, self._encoding.message, soft)

    def margin(self, soft: Array, message: Array) -> Array:
        """The iterations to spare when the message bits came right for good.

        The fraction is where their least signed posterior crossed zero, on a line between two iterations. If it was
        never below zero, its asinh at the start is added to `iterations`. If it ends below, the margin is its asinh.
        """
        return margins(self._matrix, self._settings, self._encoding.message, soft, message)

    def rivals(self) -> Sequence[Rival]:
        return find_rivals(self._matrix, self._settings)

    def misled(self, soft: Array, message: Array) -> Array:
        """The bits that are wrong at the iteration with the fewest unsatisfied checks."""
        decided = decisions(self._matrix, self._settings, self._matrix.sent, soft, nearest=True)
        wrong: Array = decided != self.codeword(message)
        return wrong

    def name_failure(self, inputs: Sequence[int]) -> str:
        return name_set(self._matrix, self._matrix.sent[list(inputs)])
