"""Delays and changes of rate."""

from dataclasses import replace
from typing import Annotated

import numpy as np
from pydantic import Field

from tailwave.blocks import pulses
from tailwave.blocks.modulation import Oversampling
from tailwave.engine.common import limits
from tailwave.engine.common.kernel import Array, kernel, wide_vectors
from tailwave.engine.contract.block import Block, Run
from tailwave.engine.contract.signals import Port, Ports, Timing, Wire, Wires

Offset = Annotated[
    int | None,
    Field(
        ge=-limits.MEMORY_SAMPLES,
        le=limits.MEMORY_SAMPLES,
        description="samples from the symbol's start, once the filters' delay is allowed for",
    ),
]


def _start(x: Wire, offset: int) -> int:
    if x.delay + offset < 0:
        raise ValueError(f"offset={offset} lies before the signal begins. Put a Delay before it")
    return x.delay + offset


class Delay(Block):
    """y[t] = x[t − samples], and 0 at first. A feedback loop needs one. Blocks downstream allow for it."""

    samples: int = Field(default=1, ge=0, le=limits.MEMORY_SAMPLES)

    def ports(self) -> Ports:
        return Ports({"x": Port("any", late=self.samples)}, {"y": Port("any")})

    def describe(self, output: Wire, inputs: Wires) -> Wire:
        return replace(output, pulse=inputs["x"].pulse, noise=inputs["x"].noise)

    def step(self, run: Run, x: Array) -> Array:
        return x


class Upsample(Block):
    """Each sample followed by factor − 1 zeros, or held for `factor` samples."""

    factor: Oversampling = 2
    hold: bool = Field(default=False, description="repeat the sample in place of the zeros")

    def ports(self) -> Ports:
        return Ports({"x": Port("any")}, {"y": Port("any", self.factor)})

    def describe(self, output: Wire, inputs: Wires) -> Wire:
        taps = np.ones(self.factor if self.hold else 1)
        return replace(output, pulse=pulses.filtered(inputs["x"].pulse, taps, 0, self.factor))

    def step(self, run: Run, x: Array) -> Array:
        groups = run.out["y"].reshape(len(x), self.factor, run.lanes)
        groups[:, 1:] = x[:, None] if self.hold else 0
        groups[:, 0] = x
        return run.out["y"]


class Downsample(Block):
    """One sample in every `factor`.

    By default it is the one at the peak of the link's one-symbol pulse response, which need not be where the
    eye is widest. Nonlinear blocks and your own are taken to leave that peak where it was.
    """

    factor: Oversampling = 2
    offset: Offset = None

    def ports(self) -> Ports:
        return Ports({"x": Port("any", self.factor, aligned=False)}, {"y": Port("any")})

    def timing(self, inputs: Wires) -> Timing:
        instant = self._instant(inputs["x"])
        phase = instant % self.factor
        return Timing(delay=instant // self.factor - inputs["x"].delay // self.factor, reads=(phase, phase))

    def describe(self, output: Wire, inputs: Wires) -> Wire:
        x = inputs["x"]
        return replace(output, pulse=pulses.sampled(x.pulse, self.factor, self._instant(x) - x.delay), noise=x.noise)

    def step(self, run: Run, x: Array) -> Array:
        return x[self._instant(run.inputs["x"]) % self.factor :: self.factor]

    def _instant(self, x: Wire) -> int:
        if self.offset is None and x.data and x.kind != "bit" and x.pulse is None and self.factor > 1:
            raise ValueError("where the pulse peaks is not known after a block that changes the rate. Give `offset`")
        return _start(x, pulses.instant(x.pulse, self.factor) if self.offset is None else self.offset)


class SlotIntegrator(Block):
    """Integrate and dump: the sum, or the mean, of each slot's samples.

    By default a slot begins where it gathers most of the link's one-symbol pulse response.
    """

    samples: Oversampling = Field(default=1, description="a slot")
    mean: bool = Field(default=False, description="divide the sum by `samples`")
    offset: Offset = None

    def ports(self) -> Ports:
        return Ports({"x": Port(rate=self.samples, aligned=False)})

    def timing(self, inputs: Wires) -> Timing:
        x = inputs["x"]
        start = _start(x, self._offset(x))
        late = -start % self.samples
        return Timing(late={"x": late}, delay=(start + late) // self.samples - (x.delay + late) // self.samples)

    def describe(self, output: Wire, inputs: Wires) -> Wire:
        summed = pulses.filtered(inputs["x"].pulse, np.full(self.samples, self._scale), self.samples - 1)
        noise = inputs["x"].noise and inputs["x"].noise * self.samples * self._scale**2
        return replace(output, pulse=pulses.sampled(summed, self.samples, self._offset(inputs["x"])), noise=noise)

    def _offset(self, x: Wire) -> int:
        return max(-x.delay, pulses.fullest(x.pulse, self.samples)) if self.offset is None else self.offset

    def step(self, run: Run, x: Array) -> Array:
        _sum_slots(x.view(float), self._scale, run.out["y"].view(float))
        return run.out["y"]

    @property
    def _scale(self) -> float:
        return 1 / self.samples if self.mean else 1.0


@kernel
def _sum_slots(x: Array, scale: float, out: Array) -> None:
    wide_vectors()
    samples = len(x) // len(out)
    for slot in range(len(out)):
        total = out[slot]
        total[:] = 0
        for sample in range(samples):
            row = x[slot * samples + sample]
            for lane in range(len(total)):
                total[lane] += scale * row[lane]
