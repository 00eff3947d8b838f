"""The blocks at which a link's margins end: decisions, and flat spots like limiters and converters.

Behind such a block, nothing shows how near its input came to an error. So each decision is watched on
its own, and a flat spot is bridged by a straight line in the runs that steer.
"""

from collections.abc import Set
from dataclasses import dataclass
from typing import Any

import numpy as np

from tailwave.engine.common.kernel import Array
from tailwave.engine.contract.block import Decision, Run, bits_to_symbols
from tailwave.engine.contract.signals import DTYPES
from tailwave.engine.diagram.graph import End
from tailwave.engine.estimation.problem.pilot import Pilot
from tailwave.engine.planning.netlist import Node, upstream
from tailwave.engine.planning.plan import Plan
from tailwave.engine.running.scheduler import Scheduler

#: A flat spot has, for this share of its samples, less than this share of its mean slope.
_FLAT, _GENTLE = 0.1, 0.3
_RAMP, _SEEN = 4096, 4096


@dataclass(frozen=True)
class Step:
    """A transfer curve that jumps from one value to another."""

    threshold: float
    below: float
    above: float


@dataclass(frozen=True, eq=False)
class Slicer:
    """A node that makes hard decisions: a `Decision`, a block found to be a `step`, or one that just gives bits.

    bitwise: each bit of a symbol counts as a decision. It is then only flipped, and has no scores.
    """

    node: Node
    step: Step | None = None
    bitwise: bool = False

    @property
    def output(self) -> End:
        return End(self.node.name, next(iter(self.node.outputs)))

    @property
    def blind(self) -> bool:
        """Whether it has no scores to steer by."""
        return self.step is None and not isinstance(self.node.block, Decision)

    @property
    def width(self) -> int:
        """Bits a decision."""
        return self._rate // self.node.firings if isinstance(self.node.block, Decision) and not self.bitwise else 1

    @property
    def decisions(self) -> int:
        """A frame."""
        return self._rate // self.width

    @property
    def _rate(self) -> int:
        return self.node.outputs[self.output.port].rate

    def bits(self, scheduler: Scheduler) -> Array:
        """What it decided in the last chunk."""
        decided = scheduler.output(self.output)
        return (decided == self.step.above).view(np.uint8) if self.step else decided

    def scores(self, scheduler: Scheduler, first: int | Array, count: int) -> Array:
        """Of `count` decisions of the last chunk, from each lane's `first`: (count, symbols, lanes)."""
        node = self.node
        if self.blind:
            decided = rows(self.bits(scheduler), first, count)
            return np.stack([1.0 - decided, 1.0 * decided], axis=1)
        inputs, whole = {}, range((first if isinstance(first, int) else int(first.max())) + count)
        for port, wire in node.inputs.items():
            rate = wire.rate // node.firings
            inputs[port] = rows(scheduler.input(node, port, whole), first * rate, count * rate + node.history(port))
        if self.step:
            (x,) = inputs.values()
            return np.stack([np.full(x.shape, self.step.threshold), x], axis=1)
        assert isinstance(node.block, Decision)
        with node.blamed(), np.errstate(all="ignore"):
            scores = node.block.scores(scheduler.runs[node.name], **inputs)
            if np.shape(scores) != (shape := (count, 2**self.width, scheduler.lanes)):
                raise ValueError(f"scores has the shape {np.shape(scores)}; it must be {shape}")
        return scores

    def clearance(self, scheduler: Scheduler, frames: int) -> Array:
        """How far each decision of the last chunk was from being another, right or wrong: (decisions, lanes)."""
        if self.blind:
            x = np.abs(scheduler.input(self.node, next(iter(self.node.inputs)), range(frames * self.node.firings)))
            picked: Array = x[np.linspace(0, len(x) - 1, frames * self.decisions).astype(int)]
            return picked * 1.0
        scores = self.scores(scheduler, 0, frames * self.decisions)
        if scores.shape[1] > 2:
            scores = np.partition(scores, -2, axis=1)
        gaps: Array = np.abs(scores[:, -1] - scores[:, -2])
        return gaps

    def flip(self, out: Array, flips: Array) -> None:
        """Make the decisions in `out` wrong where `flips` is set, each in one bit."""
        if self.step:
            np.copyto(out, self.step.below + self.step.above - out, where=flips, casting="unsafe")
            return
        lanes = np.arange(out.shape[1])
        out.reshape(len(flips), self.width, -1)[:, lanes % self.width, lanes] ^= flips


@dataclass(frozen=True)
class Bridge:
    """A straight line in place of a flat spot's curve. It is a scheduler's override."""

    gain: float
    offset: complex

    def __call__(self, arguments: dict[str, Any], out: Array, firings: range) -> None:
        (x,) = arguments.values()
        np.multiply(x, self.gain, out=out)
        out += self.offset


def rows(samples: Array, first: int | Array, count: int) -> Array:
    """So many rows, from one that may differ by lane."""
    if isinstance(first, int):
        return samples[first : first + count]
    return np.take_along_axis(samples, first + np.arange(count)[:, None], axis=0)


def symbols_at(bits: Array, width: int, decisions: Array) -> Array:
    """The symbols that some bits spell, at (decisions, lanes)."""
    return np.take_along_axis(bits if width == 1 else bits_to_symbols(bits, width), decisions, axis=0)


def find_slicers(pilot: Pilot) -> tuple[list[Slicer], dict[str, Bridge]]:
    """A link's slicers in the order of the signal, and the bridges over its flat spots."""
    plan = pilot.link.plan
    scheduler, slicers, bridges = None, [], {}
    for node in plan.nodes.values():
        kinds = [wire.kind for wire in node.inputs.values()]
        gives = next(iter(node.outputs.values())).kind
        step = None
        if not isinstance(node.block, Decision) and _is_curve(node):
            scheduler = scheduler or pilot.run(frames := pilot.link.frames(4))
            x = scheduler.input(node, next(iter(node.inputs)), range(frames * node.firings))
            x = x[np.random.default_rng(0).integers(len(x), size=_SEEN)] if len(x) > _SEEN else x.copy()
            if _is_flat(node, x) and not (step := _step(node, x)) and gives == kinds[0]:
                bridges[node.name] = _bridge(node, x)
        if isinstance(node.block, Decision) or step or (gives == "bit" and {"real", "complex"} & set(kinds)):
            slicers.append(Slicer(node, step))
    last = plan.nodes[pilot.link.counter.sources["received"].block]
    if not slicers and last.inputs:  # a channel on bits alone
        slicers.append(Slicer(last))
    barriers = {slicer.node.name for slicer in slicers}
    for slicer in slicers:
        # With noise on both sides of a flat spot, the line would show ways to fail that the link has not.
        if _has_noise(plan, upstream(plan.nodes, [slicer.node.name], barriers | bridges.keys())):
            hop = upstream(plan.nodes, [slicer.node.name], barriers)
            bridges = {name: bridge for name, bridge in bridges.items() if name not in hop}
    return slicers, bridges


def _has_noise(plan: Plan, names: Set[str]) -> bool:
    return any(draw.kind != "bit" for name in names for draw in plan.nodes[name].draws.values())


def _is_curve(node: Node) -> bool:
    """Whether each output sample is a function of one real or complex input sample."""
    ports = [*node.ports.inputs.values(), *node.ports.outputs.values()]
    if len(node.inputs) != 1 or len(ports) != 2 or node.stateful or node.draws or node.timing.history.get(*node.inputs):
        return False
    return all(port.rate == 1 for port in ports) and next(iter(node.inputs.values())).kind in ("real", "complex")


def _transfer(node: Node, x: Array) -> Array:
    (port,), ((name, wire),) = node.inputs, node.outputs.items()
    run = Run(x.shape[1], node.inputs, node.outputs, np.zeros(x.shape[1], np.int64), wanted=frozenset([name]))
    run.out = {name: np.empty(x.shape, DTYPES[wire.kind])}
    x.flags.writeable = False  # as a wire is
    with node.blamed(), np.errstate(all="ignore"):
        y = node.block.step(run, **{port: x})
    return np.array(y[0] if isinstance(y, tuple) else y)


def _is_flat(node: Node, x: Array) -> bool:
    """Whether the curve often has far less slope, outwards from zero, than it has on the whole."""
    y, x_size = _transfer(node, x), np.abs(x)
    slope = np.abs(_transfer(node, x * (1 + 1e-7)) * 1.0 - y) / 1e-7
    swing = np.abs(y * 1.0 - y.mean()).mean() or np.abs(y * 1.0 - _transfer(node, -x)).mean()
    return bool(np.mean(slope * np.abs(x - x.mean()).mean() < _GENTLE * swing * x_size) > _FLAT)


def _step(node: Node, x: Array) -> Step | None:
    """The curve's one jump, if it has no other feature within thrice the signal's range."""
    if x.dtype.kind == "c" or next(iter(node.outputs.values())).kind == "complex":
        return None
    low, high, step = -3.001 * np.abs(x).max(), 3 * np.abs(x).max(), None
    for _ in range(2):
        ramp = np.linspace(low, high, _RAMP)
        y = _transfer(node, ramp[:, None].copy())[:, 0]
        if len(jumps := np.flatnonzero(y[1:] != y[:-1])) != 1:
            break
        low, high = ramp[jumps[0] : jumps[0] + 2]
        step = Step((low + high) / 2, y[0].item(), y[-1].item())
    return step


def _bridge(node: Node, x: Array) -> Bridge:
    """The line through the middles of the curve's rises, or if it has only one, through the signal's own samples."""
    ramp = np.linspace(x.real.min(), x.real.max(), _RAMP).astype(x.dtype)
    curve = _transfer(node, ramp[:, None]).real[:, 0] * 1.0
    if np.count_nonzero(weights := np.abs(np.diff(curve))) > 1:
        x, y = ((values[1:] + values[:-1]) / 2 for values in (ramp.real, curve))
    else:
        x, y, weights = x.ravel(), _transfer(node, x).ravel(), np.ones(x.size)
    centre, level = (np.average(values, weights=weights) for values in (x, y))
    gain = float(np.vdot(weights * (x - centre), y).real / max(weights @ np.abs(x - centre) ** 2, 1e-300)) or 1.0
    offset = (level - gain * centre).item()
    return Bridge(gain, offset * (abs(offset) > 0.05 * np.abs(y).max()))  # a slight one would only break a symmetry
