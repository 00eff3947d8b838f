"""Sums, products and gains."""

from dataclasses import replace

import numpy as np
from pydantic import Field

from tailwave.blocks.data.samples import Number
from tailwave.engine.common.kernel import Array
from tailwave.engine.contract.block import Block, Run
from tailwave.engine.contract.signals import Port, Ports, Wire, Wires


class Gain(Block):
    """y = gain · x."""

    gain: Number = Field(default=1.0, description="real or complex")
    unit: str | None = Field(default=None, max_length=20, description="of the output; by default the input's")

    def describe(self, output: Wire, inputs: Wires) -> Wire:
        pulse, noise = inputs["x"].pulse, inputs["x"].noise
        output = replace(output, pulse=pulse and replace(pulse, shape=pulse.shape * self.gain))
        output = replace(output, noise=noise and noise * abs(self.gain) * abs(self.gain))
        output = output if self.unit is None else replace(output, unit=self.unit)
        return replace(output, kind="complex") if self.gain.imag else output

    def step(self, run: Run, x: Array) -> Array:
        return np.multiply(x, self.gain, out=run.out["y"])


class Add(Block):
    """y = x1 + x2 + …

    The inputs are not lined up, so a delayed one is an echo. The output keeps the timing of the first
    input that carries the message.
    """

    inputs: int = Field(default=2, ge=1, le=256, description="how many")

    def ports(self) -> Ports:
        return Ports({f"x{index + 1}": Port() for index in range(self.inputs)})

    def describe(self, output: Wire, inputs: Wires) -> Wire:
        messages = [wire for wire in inputs.values() if wire.data]
        return replace(output, pulse=messages[0].pulse) if len(messages) == 1 else output

    def step(self, run: Run, x1: Array, **others: Array) -> Array:
        total = x1
        for x in others.values():
            total = np.add(total, x, out=run.out["y"])
        return total


class Multiply(Block):
    """y = x1 · x2, or x1 · conj(x2)."""

    conjugate: bool = Field(default=False, description="take the conjugate of x2")

    def ports(self) -> Ports:
        return Ports({"x1": Port(), "x2": Port()})

    def step(self, run: Run, x1: Array, x2: Array) -> Array:
        return np.multiply(x1, x2.conj() if self.conjugate else x2, out=run.out["y"])
