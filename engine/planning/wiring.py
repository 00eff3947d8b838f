"""Kinds, sample intervals, units and delays, as they flow along the wires."""

from contextlib import suppress
from dataclasses import replace
from fractions import Fraction
from typing import cast

import numpy as np

from tailwave.engine.common import limits
from tailwave.engine.common.errors import TailwaveError
from tailwave.engine.contract.block import Counter
from tailwave.engine.contract.signals import DTYPES, Kind, Port, Pulse, Wire
from tailwave.engine.contract.units import StatedLevel, format_quantity
from tailwave.engine.diagram.graph import End
from tailwave.engine.planning.netlist import Node, upstream

Needs = dict[str, tuple[Fraction, Fraction]]

_REMEDIES: dict[object, str] = {
    "bit": "Encode or modulate the bits first.",
    ("complex", "real"): "Take its real part or its envelope first.",
    ("real", "complex"): "Make the signal or its noise complex, or use a block for real signals.",
    ("real", "bit"): "Put a decision block between them.",
    ("complex", "bit"): "Put a decision block between them.",
}


class Wiring:
    """Works out every wire of a netlist. `needs` is the stretch of each biased source that decisions see."""

    def __init__(self, nodes: dict[str, Node], frame_seconds: float | None, needs: Needs) -> None:
        self._nodes = nodes
        self._seconds = frame_seconds
        self._needs = needs
        sent = [node.sources["sent"].block for node in nodes.values() if isinstance(node.block, Counter)]
        self._senders = upstream(nodes, sent) if sent else set(nodes)
        self._leading: dict[str, str] = {}  # by node, the input that the message reached first
        self._driving: dict[str, str] = {}  # the same for any source's signal, so that no loop times itself

    def resolve(self, stages: list[list[Node]]) -> None:
        for node in self._nodes.values():
            node.outputs = {name: self._blank(node, port) for name, port in node.ports.outputs.items()}
        for stage in stages:
            if stage[0].looped:
                self._settle(stage)
            for node in stage:
                with node.blamed():
                    self._take_inputs(node)
                    self._check_kinds(node)
                    _check_levels(node)
                    self._ask_block(node)

    def _settle(self, loop: list[Node]) -> None:
        """Go round a loop until its wires agree. A block may refuse what is only provisional."""
        before = None
        for _ in range(len(loop) + 2):
            for node in loop:
                self._take_inputs(node)
                node.outputs = self._assume(node)
                with suppress(ValueError):
                    self._ask_block(node)
            after = [(wire.kind, wire.data, wire.delay) for node in loop for wire in node.outputs.values()]
            if after == before:
                return
            before = after

    def _blank(self, node: Node, port: Port) -> Wire:
        rate = node.firings * port.rate if port.rate else 1
        kind = cast(Kind, port.kind) if port.kind in DTYPES else "real"
        return Wire(kind, rate, self._seconds and self._seconds / rate, port.unit or "")

    def _take_inputs(self, node: Node) -> None:
        for name, port in node.ports.inputs.items():
            wire = self._wire(node.sources[name])
            late = port.late
            if port.aligned and port.rate:
                late += -(wire.delay + late) % port.rate
            node.late[name] = late
            node.inputs[name] = replace(wire, delay=wire.delay + late)
            if wire.data and wire.kind != "weight":
                self._leading.setdefault(node.name, name)
            feeder = self._nodes[node.sources[name].block]
            if feeder.name in self._driving or not feeder.sources:
                self._driving.setdefault(node.name, name)

    def _check_kinds(self, node: Node) -> None:
        for name, port in node.ports.inputs.items():
            if not port.accepts(kind := node.inputs[name].kind):
                wanted = "real or complex" if port.kind == "number" else port.kind
                raise TailwaveError(
                    f"type mismatch: {node.sources[name]} is {kind}, but {node} takes {wanted} at {name!r}. "
                    f"{_REMEDIES.get((kind, port.kind)) or _REMEDIES.get(kind, 'Convert it first.')}"
                ).at(node.name, name)
            if port.unit and (unit := node.inputs[name].unit) not in ("", port.unit):
                raise TailwaveError(
                    f"unit mismatch: {node.sources[name]} is in {unit}, but {node} takes {port.unit} at {name!r}. "
                    "Put a detector between them, or a gain that sets the unit."
                ).at(node.name, name)

    def _ask_block(self, node: Node) -> None:
        node.timing = timing = node.block.timing(node.inputs)
        for name, wire in node.inputs.items():
            extra = timing.late.get(name, 0)
            node.late[name] += extra
            node.inputs[name] = replace(wire, delay=wire.delay + extra)
            held = node.late[name] + node.history(name)
            limits.require(held, limits.MEMORY_SAMPLES, f"delay and memory at {node}", "Shorten them.")
        node.draws = node.block.draws(node.inputs)
        outputs = self._assume(node)
        for name, wire in list(outputs.items())[:1]:
            outputs[name] = node.block.describe(wire, node.inputs)
        node.outputs = outputs

    def _assume(self, node: Node) -> dict[str, Wire]:
        """The outputs of a block that does nothing surprising."""
        inputs = node.inputs
        leader = inputs.get(self._leading.get(node.name) or self._driving.get(node.name) or next(iter(inputs), ""))
        open_kinds = [wire.kind for name, wire in inputs.items() if node.ports.inputs[name].kind not in DTYPES]
        stretches = [wire.needs for wire in inputs.values() if wire.needs]
        stretches += [self._needs[node.name]] if node.name in self._needs else []
        noisy = any(wire.noise != 0 for wire in inputs.values()) or any(d.kind != "bit" for d in node.draws.values())
        outputs = {}
        for name, port in node.ports.outputs.items():
            wire = self._blank(node, port)
            if port.kind not in DTYPES and open_kinds:
                wire = replace(wire, kind="complex" if "complex" in open_kinds else open_kinds[0])
            if noisy and wire.kind != "bit":
                wire = replace(wire, noise=None)
            if wire.kind == "weight":
                if stretches:
                    firsts, lasts = zip(*stretches, strict=True)
                    wire = replace(wire, needs=(min(firsts), max(lasts)))
            elif leader is None:
                wire = replace(wire, data=wire.kind == "bit" and node.name in self._senders)
            else:
                firings_late = leader.delay * node.firings // leader.rate
                delay = firings_late * (port.rate or 0) + node.timing.delay
                unit = leader.unit if port.unit is None and wire.kind != "bit" else wire.unit
                wire = replace(wire, data=leader.data, delay=delay, unit=unit, pulse=_guess_pulse(node, leader, wire))
                wire = replace(wire, code_rate=leader.code_rate)
            outputs[name] = wire
        return outputs

    def _wire(self, end: End) -> Wire:
        return self._nodes[end.block].outputs[end.port]


def _check_levels(node: Node) -> None:
    unit = next((wire.unit for wire in node.inputs.values()), "")
    for name, value in vars(node.block).items():
        if isinstance(value, StatedLevel) and unit not in ("", value.unit):
            raise ValueError(
                f"{name}={format_quantity(value, value.unit)}, but its input is in {unit}. Give it in {unit}"
            )


def _guess_pulse(node: Node, leader: Wire, output: Wire) -> Pulse | None:
    """A block that says nothing is taken to hold a symbol flat, or to leave its timing as it was."""
    if output.kind == "bit" or not leader.data:
        return None
    if leader.kind == "bit":
        samples = output.rate // node.firings or 1
        return Pulse(np.broadcast_to(1.0, samples), samples, leader.rate // node.firings, distorted_by=node.name)
    if leader.pulse is None or leader.rate != output.rate:
        return None
    return replace(leader.pulse, distorted_by=leader.pulse.distorted_by or node.name)
