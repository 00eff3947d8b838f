"""Differential phase-shift keying, which needs no carrier recovery."""

from dataclasses import replace
from functools import cache
from typing import Literal

import numpy as np
from pydantic import Field

from tailwave.blocks.modulation import BITS_PER_SYMBOL, constellation
from tailwave.engine.common.kernel import Array
from tailwave.engine.contract.block import Block, Run, State, bits_to_symbols
from tailwave.engine.contract.signals import Port, Ports, Pulse, Timing, Wire, Wires

#: The phase is a whole number of eighths of a turn, so that no rounding builds up.
_PHASORS = np.exp(2j * np.pi * np.arange(8) / 8)


class DpskModulator(Block):
    """y[t] = d[t] · y[t − 1], from y = 1, where d is the point that a Modulator gives the same bits.

    With `bpsk` a 0 reverses the phase and a 1 keeps it. `qpsk` is π/4-DQPSK, which turns by ±45° or ±135°.
    Receive it with a DifferentialDetector, and a Demodulator of the same modulation.
    Proakis, Digital Communications.
    """

    modulation: Literal["bpsk", "qpsk", "8psk"] = Field(default="bpsk", description="of the changes of phase")

    def ports(self) -> Ports:
        return Ports({"bits": Port("bit", BITS_PER_SYMBOL[self.modulation])}, {"y": Port("complex")})

    def describe(self, output: Wire, inputs: Wires) -> Wire:
        return replace(output, pulse=Pulse(np.ones(1), 1, BITS_PER_SYMBOL[self.modulation]))

    def start(self, run: Run) -> State:
        return {"phase": np.zeros(run.lanes, np.int64)}

    def step(self, run: Run, bits: Array) -> Array:
        turns = _eighths(self.modulation)[bits_to_symbols(bits, BITS_PER_SYMBOL[self.modulation])]
        phases = (run.state["phase"] + turns.cumsum(axis=0)) % len(_PHASORS)
        run.state["phase"] = phases[-1]
        return np.take(_PHASORS, phases, out=run.out["y"])


class DifferentialDetector(Block):
    """DPSK's y[t] = x[t] · x[t − 1]*: the change of phase from one symbol to the next, at one sample a symbol.

    A steady carrier phase drops out. In white noise, binary DPSK then has a BER of exp(−Eb/N0) / 2. The first
    symbol after a reset has nothing to be compared with. Proakis, Digital Communications.
    """

    def ports(self) -> Ports:
        return Ports({"x": Port("complex")}, {"y": Port("complex", unit="")})

    def timing(self, inputs: Wires) -> Timing:
        return Timing(history={"x": 1})

    def start(self, run: Run) -> State:
        if (pulse := run.inputs["x"].pulse) and pulse.samples > 1:
            run.warnings.add(
                f"its input has {pulse.samples} samples a symbol, so it compares a symbol with itself. "
                "Put a Downsample or a SlotIntegrator before it"
            )
        return {}

    def step(self, run: Run, x: Array) -> Array:
        return np.multiply(x[1:], x[:-1].conj(), out=run.out["y"])


@cache
def _eighths(modulation: str) -> Array:
    eighths: Array = np.rint(np.angle(constellation(modulation)) * 4 / np.pi).astype(np.int64)
    return eighths
