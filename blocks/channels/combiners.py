"""Diversity: one signal from several branches. To sum them as they are, use an Add."""

import math
from typing import Literal

import numpy as np
from pydantic import Field

from tailwave.blocks.modulation import BITS_PER_SYMBOL, constellation
from tailwave.engine.common.kernel import Array, kernel, wide_vectors
from tailwave.engine.contract.block import Block, Run, State
from tailwave.engine.contract.signals import Port, Ports, Timing, Wire, Wires

#: A branch is silent once the energy that it remembers is this share of δ.
_SILENT = 1e-30
#: Numba compiles a kernel anew for each length of a tuple, so tuples are padded to a multiple of this.
_PADDING = 8


class _Combiner(Block):
    branches: int = Field(default=2, ge=1, le=64, description="L")

    def _names(self, stem: str) -> list[str]:
        return [f"{stem}{branch + 1}" for branch in range(self.branches)]


class _CoherentCombiner(_Combiner):
    """Knows each branch's gain. Its output is a total over a scale, both built up branch by branch."""

    def ports(self) -> Ports:
        return Ports(dict.fromkeys(self._names("x") + self._names("gain"), Port()))

    def timing(self, inputs: Wires) -> Timing:
        return Timing(late=_lined_up(inputs))

    def step(self, run: Run, **inputs: Array) -> Array:
        y, scale = run.out["y"], np.zeros(run.out["y"].shape)
        y[:] = 0
        for x, gain in zip(self._names("x"), self._names("gain"), strict=True):
            self._take(inputs[x], inputs[gain], y, scale)
        return _normalize(y, scale)

    def _take(self, x: Array, gain: Array, total: Array, scale: Array) -> None:
        raise NotImplementedError


class MaximalRatioCombiner(_CoherentCombiner):
    """y = Σ gainᵢ* xᵢ / Σ |gainᵢ|²: the signal at the scale at which it was sent, at the best SNR.

    Wire each branch to `x1`, `x2`, … and its fading's `gain` to `gain1`, `gain2`, …; they are lined up.
    The branches are taken to be equally noisy. With one branch this is a coherent receiver.
    Brennan, Proc. IRE 47(6), 1959.
    """

    def _take(self, x: Array, gain: Array, total: Array, scale: Array) -> None:
        _match(x, gain, total, scale)


class EqualGainCombiner(_CoherentCombiner):
    """y = Σ (gainᵢ* / |gainᵢ|) xᵢ / Σ |gainᵢ|: the branches are brought into phase and added, unweighted.

    The divisor only restores the scale at which the signal was sent. It is wired as a MaximalRatioCombiner is.
    Brennan, Proc. IRE 47(6), 1959.
    """

    def _take(self, x: Array, gain: Array, total: Array, scale: Array) -> None:
        _cophase(x, gain, total, scale)


class SelectionCombiner(_CoherentCombiner):
    """y = xₖ / gainₖ, for the branch k with the largest |gain| at each sample; the first, if several tie.

    It is wired as a MaximalRatioCombiner is, and the branches are taken to be equally noisy.
    Brennan, Proc. IRE 47(6), 1959.
    """

    def _take(self, x: Array, gain: Array, total: Array, scale: Array) -> None:
        _select(x, gain, total, scale)


class RlsCombiner(_Combiner):
    """y = Σ wᵢ xᵢ, with a one-tap recursive least-squares equalizer on each branch.

    At symbol k, from 0, wᵢ = Σ λᵏ⁻ˡ⁻¹ d[l] xᵢ[l]* / (Σ λᵏ⁻ˡ⁻¹ |xᵢ[l]|² + δ λᵏ⁻¹), summed over l < k.
    d is `reference` for the first `training` symbols, and then the point nearest in phase to y. Each
    branch aims at d by itself, so y is near L · d. The inputs are lined up, and `taps` gives the L taps
    of each symbol. Al-Qaq and Townsend, NCSU TR-94/4, 1994, equations 11 and 12.

    A deep fade can turn the decisions' phase for good, so the error rate grows with time. Ask for that of
    one symbol, with `BerCounter(symbol=k)`.
    """

    modulation: Literal["bpsk", "qpsk", "8psk"] = Field(default="qpsk", description="the points that it decides among")
    training: int = Field(default=12, ge=1, le=10**9, description="symbols for which `reference` is used")
    forgetting: float = Field(default=0.99, ge=1e-6, le=1, description="λ")
    regularization: float = Field(
        default=4e-5, ge=1e-60, le=1e60, description="δ, in the input's unit squared: well below its power"
    )
    settling: int | None = Field(
        default=None,
        ge=1,
        le=10**9,
        description="symbols until the taps are steady; by default 10 / (1 − λ), or 1000 if λ = 1",
    )

    def ports(self) -> Ports:
        reference = Port("real" if self.modulation == "bpsk" else "complex")
        return Ports(
            dict.fromkeys(self._names("x"), Port("complex")) | {"reference": reference},
            {"y": Port("complex", unit=""), "taps": Port("complex", self.branches, unit="")},
        )

    def timing(self, inputs: Wires) -> Timing:
        arrival = max(wire.delay for wire in inputs.values())
        adapting = self.settling or math.ceil(10 / (1 - self.forgetting or 0.01))
        return Timing(late=_lined_up(inputs), memory=0, settling=arrival + max(self.training, adapting))

    def describe(self, output: Wire, inputs: Wires) -> Wire:
        pulse = inputs["reference"].linear_pulse
        if pulse and (pulse.samples, pulse.bits) != (1, BITS_PER_SYMBOL[self.modulation]):
            raise ValueError(
                f"modulation={self.modulation!r} at one sample a symbol does not fit `reference`, which has "
                f"{pulse.bits} bits in {pulse.samples} samples. Wire a Modulator of the same modulation to it"
            )
        return output

    def start(self, run: Run) -> State:
        return {
            "correlation": np.zeros((self.branches, run.lanes), complex),
            "energy": np.full((self.branches, run.lanes), self.regularization / self.forgetting),
            # Symbols count from the first one's arrival, so no training is spent on an empty channel.
            "symbol": np.full(run.lanes, -run.inputs["reference"].delay),
        }

    def step(self, run: Run, reference: Array, **inputs: Array) -> tuple[Array, Array]:
        x = tuple(inputs[name] for name in self._names("x"))
        y, taps = run.out["y"], run.out["taps"]
        healthy = _track(
            x + x[:1] * (-len(x) % _PADDING),
            reference,
            constellation(self.modulation).astype(complex),
            (self.training, self.forgetting, _SILENT * self.regularization, run.frozen),
            (run.state["correlation"], run.state["energy"], run.state["symbol"]),
            y,
            taps if "taps" in run.wanted else taps[:0],
        )
        if healthy:
            return y, taps
        if not np.isfinite(run.state["energy"]).all():
            raise FloatingPointError("its input is not finite. Check the blocks before it")
        raise FloatingPointError(
            f"a branch is silent, so with forgetting={self.forgetting:g} its gain grew without bound. "
            "Set forgetting=1, or give it a signal with some noise"
        )


def _lined_up(inputs: Wires) -> dict[str, int]:
    arrival = max(wire.delay for wire in inputs.values())
    return {name: arrival - wire.delay for name, wire in inputs.items()}


def _normalize(total: Array, scale: Array) -> Array:
    """In place. Where nothing was heard, the total stays 0."""
    total *= np.reciprocal(scale, out=scale, where=scale > 0)
    return total


@kernel
def _match(x: Array, gain: Array, total: Array, power: Array) -> None:
    wide_vectors()
    for row in range(len(total)):
        for lane in range(total.shape[1]):
            g = gain[row, lane]
            total[row, lane] += g.conjugate() * x[row, lane]
            power[row, lane] += g.real * g.real + g.imag * g.imag


@kernel
def _cophase(x: Array, gain: Array, total: Array, envelope: Array) -> None:
    wide_vectors()
    for row in range(len(total)):
        for lane in range(total.shape[1]):
            g = gain[row, lane]
            size = math.sqrt(g.real * g.real + g.imag * g.imag)
            total[row, lane] += g.conjugate() * x[row, lane] * (1 / size if size else 0.0)
            envelope[row, lane] += size


@kernel
def _select(x: Array, gain: Array, matched: Array, strongest: Array) -> None:
    for row in range(len(matched)):
        for lane in range(matched.shape[1]):
            g = gain[row, lane]
            power = g.real * g.real + g.imag * g.imag
            if power > strongest[row, lane]:
                matched[row, lane], strongest[row, lane] = g.conjugate() * x[row, lane], power


@kernel
def _weigh(x: Array, correlation: Array, energy: Array, y: Array) -> None:
    wide_vectors()
    for lane in range(len(y)):
        product, scale = correlation[lane] * x[lane], 1 / energy[lane]
        y[lane] += complex(scale * product.real, scale * product.imag)


@kernel
def _decide(y: Array, points: Array, best: Array, aim: Array) -> None:
    """The point nearest in phase; the first, if several tie."""
    wide_vectors()
    best[:] = -np.inf
    for point in points:
        for lane in range(len(y)):
            score, leader, chosen = (y[lane] * point.conjugate()).real, best[lane], aim[lane]
            aim[lane] = point if score > leader else chosen
            best[lane] = max(score, leader)


@kernel
def _learn(x: Array, aim: Array, symbol: Array, forgetting: float, correlation: Array, energy: Array) -> None:
    wide_vectors()
    for lane in range(len(x)):
        keep, sample = (forgetting, x[lane]) if symbol[lane] >= 0 else (1.0, 0j)
        kept = complex(keep * correlation[lane].real, keep * correlation[lane].imag)
        correlation[lane] = kept + aim[lane] * sample.conjugate()
        energy[lane] = keep * energy[lane] + sample.real**2 + sample.imag**2


@kernel
def _track(
    x: tuple[Array, ...],
    reference: Array,
    points: Array,
    rule: tuple[int, float, float, bool],
    state: tuple[Array, Array, Array],
    y: Array,
    taps: Array,
) -> bool:
    """False once a branch's energy has left its range."""
    wide_vectors()
    (training, forgetting, floor, frozen), (correlation, energy, symbol) = rule, state
    branches, lanes = energy.shape
    aim, best, levels = np.zeros(lanes, np.complex128), np.empty(lanes), energy.ravel()
    for row in range(len(y)):
        y[row] = 0
        for branch in range(branches):
            _weigh(x[branch][row], correlation[branch], energy[branch], y[row])
            for lane in range(lanes if len(taps) else 0):
                taps[row * branches + branch, lane] = correlation[branch, lane] * (1 / energy[branch, lane])
        if not frozen:
            _decide(y[row], points, best, aim)
            for lane in range(lanes):
                sent, decided = reference[row, lane], aim[lane]
                aim[lane] = sent if symbol[lane] < training else decided
            for branch in range(branches):
                _learn(x[branch][row], aim, symbol, forgetting, correlation[branch], energy[branch])
        symbol += 1
        faults = 0
        for index in range(len(levels)):
            faults += not floor < levels[index] < np.inf
        if faults:
            return False
    return True
