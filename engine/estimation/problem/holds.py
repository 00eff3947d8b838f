"""A gain that is held for many symbols, as one that is drawn for each.

Where each error rests on the gain of one symbol alone, the two have the same error rate. But a trial of the first has
to run the whole hold, and one of the second a symbol.
"""

import numpy as np

from tailwave.engine.common.errors import TailwaveError
from tailwave.engine.common.kernel import Array
from tailwave.engine.contract.block import Block, Run
from tailwave.engine.contract.signals import DTYPES
from tailwave.engine.estimation.problem.link import Link
from tailwave.engine.estimation.problem.window import Window, find_window
from tailwave.engine.planning.netlist import Node, upstream
from tailwave.engine.planning.plan import plan_of
from tailwave.engine.planning.reach import full_reach

#: Symbols a hold, below which little is to be saved.
_LONG = 8
_TRIES = 8


def without_holds(window: Window) -> Window:
    """That of the link with its long holds cut to a symbol; or the one given, if that would change the rate."""
    link = window.link
    if link.by_hand or link.only_frame is not None or link.decoder:
        return window
    blocks = {name: block for name, node in link.plan.nodes.items() if (block := _brief(node, link.symbols))}
    if not blocks:
        return window
    nodes = {}
    for name, node in link.plan.nodes.items():
        block = blocks.get(name, node.block)
        nodes[name] = Node(name, block, block.ports(), node.sources)
    try:
        brief = Link(plan_of(nodes), nodes[link.counter.name])
    except TailwaveError:
        return window
    exact = all(_acts_alike(link.plan.nodes[name], nodes[name]) and _is_forgotten(brief, name) for name in blocks)
    return find_window(brief) if exact and brief.symbols < link.symbols else window


def _brief(node: Node, symbols: int) -> Block | None:
    """A random block with the one field that sets the length of its firing cut to a symbol's."""
    if not node.draws or node.stateful or len(node.inputs) != 1 or symbols < _LONG * node.firings:
        return None
    (wire,) = node.inputs.values()
    length, (each, rest) = wire.rate // node.firings, divmod(wire.rate, symbols)
    fields = [name for name, value in node.block if type(value) is int and value == length]
    if len(fields) != 1 or rest or length % each:
        return None
    try:
        return node.block.replace(**{fields[0]: each})
    except TailwaveError:
        return None


def _acts_alike(long: Node, brief: Node) -> bool:
    """Whether one firing of the first is some firings of the second, with the same draws in each."""
    if long.draws != brief.draws or long.timing != brief.timing or long.timing.history:
        return False
    if any(draw.kind not in ("normal", "uniform") for draw in long.draws.values()):
        return False
    ((port, wire),), random = long.inputs.items(), np.random.default_rng(0)
    length = wire.rate // long.firings
    x: Array = (random.random((length, _TRIES)) + (wire.kind == "bit") / 2).astype(DTYPES[wire.kind])
    draws = {name: random.random((draw.count, _TRIES)) for name, draw in long.draws.items()}
    firings = length * brief.firings // brief.inputs[port].rate
    repeated = {name: np.tile(numbers, (firings, 1)) for name, numbers in draws.items()}
    pairs = zip(_fire(long, 1, {port: x, **draws}), _fire(brief, firings, {port: x, **repeated}), strict=True)
    return all(one.shape == other.shape and np.allclose(one, other, rtol=1e-9, atol=0) for one, other in pairs)


def _fire(node: Node, firings: int, arguments: dict[str, Array]) -> list[Array]:
    run = Run(_TRIES, node.inputs, node.outputs, np.zeros(_TRIES, np.int64), wanted=frozenset(node.outputs))
    for port, wire in node.outputs.items():
        run.out[port] = np.zeros((wire.rate * firings // node.firings, _TRIES), DTYPES[wire.kind])
    with node.blamed():
        given = node.block.step(run, **arguments)
    return [np.array(one) for one in (given if isinstance(given, tuple) else (given,))]


def _is_forgotten(link: Link, name: str) -> bool:
    """Whether a frame's errors rest on one firing of a block, and nothing after it remembers another."""
    nodes = link.plan.nodes
    first, last = full_reach(list(nodes.values()), link.counter)[name]
    after = [node for node in nodes.values() if name in upstream(nodes, [node.name])]
    return first == last and not any(node.looped or node.stateful for node in after)
