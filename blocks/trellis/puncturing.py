"""Puncturing: leaving out code bits by a pattern, and marking their places as unknown."""

import re
from dataclasses import replace
from typing import Annotated

import numpy as np
from pydantic import AfterValidator, Field

from tailwave.engine.common.kernel import Array
from tailwave.engine.contract.block import Block, Run
from tailwave.engine.contract.signals import Port, Ports, Wire, Wires


def _check_pattern(text: str) -> str:
    rows = re.split(r"[,;\s]+", text.strip())
    if not all(re.fullmatch("[01]+", row) and len(row) == len(rows[0]) for row in rows):
        raise ValueError("it should be rows of 0 and 1 that are equally long, like 101,110")
    if "1" not in text:
        raise ValueError("it leaves out every bit. Put a 1 where a bit is sent")
    return ",".join(rows)


Pattern = Annotated[str, Field(max_length=2**17), AfterValidator(_check_pattern)]


def read_pattern(pattern: str) -> Array:
    """True where a bit is sent, as (columns, rows): the order in which the bits come."""
    return np.array([[digit == "1" for digit in row] for row in pattern.split(",")]).T


def as_soft(x: Array) -> Array:
    """Bits as the soft values +1 for a 0 and −1 for a 1. Numbers stay as they are."""
    return 1.0 - 2.0 * x if x.dtype in (np.uint8, np.bool_) else x


class _Puncturing(Block):
    pattern: Pattern = Field(
        default="101,110", description="1 for a sample that is sent. Several rows are read column by column"
    )

    @property
    def _rates(self) -> tuple[int, int]:
        """Samples a firing: all, and those that are sent."""
        return len(self.pattern.replace(",", "")), self.pattern.count("1")

    def describe(self, output: Wire, inputs: Wires) -> Wire:
        return replace(output, code_rate=output.code_rate * inputs["x"].rate / output.rate)

    def _sent(self, run: Run) -> Array:
        if "sent" not in run.cache:
            run.cache["sent"] = np.flatnonzero(read_pattern(self.pattern))
        sent: Array = run.cache["sent"]
        return sent


class Puncturer(_Puncturing):
    """Leaves out the bits or samples at the zeros of a repeating pattern. Eb/N0 allows for the higher rate."""

    def ports(self) -> Ports:
        whole, sent = self._rates
        return Ports({"x": Port("any", whole)}, {"y": Port("any", sent)})

    def step(self, run: Run, x: Array) -> Array:
        return x.reshape(-1, self._rates[0], run.lanes)[:, self._sent(run)].reshape(-1, run.lanes)


class Depuncturer(_Puncturing):
    """Puts the soft value 0 where a Puncturer left a sample out. Bits become +1 for a 0 and −1 for a 1."""

    def ports(self) -> Ports:
        whole, sent = self._rates
        return Ports({"x": Port("any", sent)}, {"y": Port("any", whole)})

    def describe(self, output: Wire, inputs: Wires) -> Wire:
        output = super().describe(output, inputs)
        return replace(output, kind="real") if output.kind == "bit" else output

    def step(self, run: Run, x: Array) -> Array:
        (whole, sent), y = self._rates, run.out["y"]
        y[:] = 0
        y.reshape(-1, whole, run.lanes)[:, self._sent(run)] = as_soft(x).reshape(-1, sent, run.lanes)
        return y
