"""A graph checked and made ready to run. A wrong graph is refused here."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from typing import NamedTuple

import numpy as np

from tailwave.engine.common import limits
from tailwave.engine.common.errors import TailwaveError
from tailwave.engine.contract.block import Biased, Counter, Decision, Run
from tailwave.engine.contract.decoder import Decoder, check_word
from tailwave.engine.contract.signals import Draw, Wire
from tailwave.engine.diagram.graph import End, Graph
from tailwave.engine.planning.netlist import Node, flatten, stages, upstream
from tailwave.engine.planning.rates import check_loop, frame_seconds, solve_firings
from tailwave.engine.planning.reach import signal_reach
from tailwave.engine.planning.wiring import Needs, Wiring


class Stream(NamedTuple):
    """One random input of one block, with its rows a frame (or in all, if it is drawn once)."""

    node: str
    name: str
    draw: Draw
    rate: int

    def __str__(self) -> str:
        return f"{self.node}.{self.name}"

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Stream) and self[:2] == other[:2]

    def __ne__(self, other: object) -> bool:
        return not self == other

    def __hash__(self) -> int:
        return hash(self[:2])


#: The moment at which a lane takes up its periodic sources. They share it, and so stay in step.
EPOCH = Stream("", "epoch", Draw("bit", 40, once=True), 40)


@dataclass(eq=False)
class Plan:
    """The nodes in firing order. A stage is one node, or one feedback loop."""

    stages: list[list[Node]]

    @cached_property
    def nodes(self) -> dict[str, Node]:
        return {node.name: node for stage in self.stages for node in stage}

    @cached_property
    def streams(self) -> list[Stream]:
        streams = [
            Stream(node.name, name, draw, draw.count * (1 if draw.once else node.firings))
            for node in self.nodes.values()
            for name, draw in node.draws.items()
        ]
        return streams + [EPOCH] * any(node.timing.periodic for node in self.nodes.values())

    @cached_property
    def counters(self) -> list[Node]:
        return [node for node in self.nodes.values() if isinstance(node.block, Counter)]

    @cached_property
    def biased(self) -> list[Node]:
        return [node for node in self.nodes.values() if isinstance(node.block, Biased)]

    @cached_property
    def looped(self) -> bool:
        return any(node.looped for node in self.nodes.values())

    @cached_property
    def interpreted(self) -> bool:
        """Whether Python may go sample by sample, as in a loop or a user's block with state."""
        own = (node for node in self.nodes.values() if not type(node.block).__module__.startswith("tailwave."))
        return self.looped or any(node.stateful for node in own)

    @cached_property
    def widest(self) -> int:
        """The most samples that a frame puts on one wire. An unread side output, like taps, stays empty."""
        rates = [wire.rate for node in self.nodes.values() for wire in node.inputs.values()]
        rates += [wire.rate for node in self.nodes.values() for wire in list(node.outputs.values())[:1]]
        return max([*rates, *(stream.rate for stream in self.streams if not stream.draw.once)], default=1)

    @cached_property
    def work(self) -> int:
        """Samples that a frame puts on all wires: a measure of cost that does not depend on a clock."""
        return sum(wire.rate for node in self.nodes.values() for wire in node.outputs.values()) or 1

    @cached_property
    def held(self) -> int:
        """Samples that a lane carries from one chunk to the next."""
        return sum(node.late[port] + node.history(port) for node in self.nodes.values() for port in node.inputs)

    @cached_property
    def symbols(self) -> int:
        """Decisions a frame; 1 if nothing decides."""
        deciders = [node.firings for node in self.nodes.values() if isinstance(node.block, Decision)]
        return deciders[-1] if deciders else 1

    @property
    def warnings(self) -> list[str]:
        """Signs that the link is not the one that was meant. They do not make its numbers wrong."""
        return self.warnings_after({})

    def warnings_after(self, runs: Mapping[str, Run]) -> list[str]:
        """The same, with what the blocks saw in a scheduler's runs."""
        return [
            f"In {node}, {warning.rstrip('.')}."
            for name, node in self.nodes.items()
            for warning in sorted(node.warnings | (runs[name].warnings if name in runs else set()))
        ]

    def wire(self, end: End) -> Wire:
        return self.nodes[end.block].outputs[end.port]

    def rate_label(self, end: End) -> str:
        """Like `20 kS/s`, or `10/sym` if no source has a rate."""
        from quantiphy import Quantity

        wire = self.wire(end)
        if wire.interval is None:
            return f"{wire.rate / self.symbols:.4g}/sym"
        return str(Quantity(1 / wire.interval, "b/s" if wire.kind == "bit" else "S/s").render(prec=2))

    def feeding(self, names: list[str]) -> "Plan":
        """The part of the plan that those nodes need."""
        needed = upstream(self.nodes, names)
        return Plan([stage for stage in self.stages if stage[0].name in needed])


def make_plan(graph: Graph) -> Plan:
    if not isinstance(graph, Graph):
        raise TailwaveError(f"expected a Graph, not {type(graph).__name__}. Build one, or use load or link.")
    return plan_of(flatten(graph))


@np.errstate(all="ignore")  # a pulse that overflows is reported by the run, with a name
def plan_of(nodes: dict[str, Node]) -> Plan:
    for node in nodes.values():
        if isinstance(node.block, Decoder):
            with node.blamed():
                check_word(node.block)
    plan = Plan(stages(nodes))
    solve_firings(nodes)
    seconds = frame_seconds(nodes)
    # Checked before the wiring too, which keeps a pulse for each wire.
    _require_room(
        sum(node.firings * (port.rate or 0) for node in nodes.values() for port in node.ports.outputs.values())
    )
    Wiring(nodes, seconds, {}).resolve(plan.stages)
    _require_room(plan.work + plan.held + sum(stream.rate for stream in plan.streams))
    for stage in plan.stages:
        check_loop(stage)
    for node in nodes.values():
        _learn_memory(node)
    if plan.biased:  # weight windows take their length from what lies downstream
        Wiring(nodes, seconds, _weights_needed(plan)).resolve(plan.stages)
    return Plan(plan.stages)


def _require_room(samples: int) -> None:
    limits.require(samples, limits.LANE_SAMPLES, "samples on all wires", "Lower the rates or shorten the delays.")


def _learn_memory(node: Node) -> None:
    state = node.blank_state(np.zeros(2, np.int64))
    node.stateful = bool(state)
    node.state_size = sum(np.size(value) for value in state.values()) // 2
    node.memory = node.timing.memory
    if node.memory is None and (not state or node.stationary or node.timing.settling):
        node.memory = 0


def _weights_needed(plan: Plan) -> Needs:
    needs: Needs = {}
    for counter in plan.counters:
        spans = signal_reach(list(plan.nodes.values()), counter)
        assert isinstance(counter.block, Counter)
        for node in plan.biased:
            if node.name in spans:
                first, last = spans[node.name]
                start, stop = Fraction(first, node.firings), Fraction(last + 1, node.firings)
                if counter.block.symbol:  # all that happened since the reset counts
                    start = Fraction(-symbol_frame(plan.feeding([counter.name]), counter))
                known = needs.get(node.name, (start, stop))
                needs[node.name] = (min(start, known[0]), max(stop, known[1]))
    return needs


def symbol_frame(plan: Plan, counter: Node) -> int:
    """The frame, from 0, in which a counter sees the one symbol that it was told to count."""
    assert isinstance(counter.block, Counter)
    assert counter.block.symbol
    received = counter.inputs["received"]
    return (
        received.delay + (counter.block.symbol - 1) * received.rate // math.gcd(plan.symbols, received.rate)
    ) // received.rate
