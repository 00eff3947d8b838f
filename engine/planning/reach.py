"""Which firings of which blocks a frame's decisions depend on."""

from collections.abc import Callable, Iterable

from tailwave.engine.planning.netlist import Node

#: A node's first and last firing that matter, counted from the start of the deciding frame.
Span = tuple[int, int]


def declared_memory(node: Node) -> int:
    return node.memory or 0


def reach(
    order: list[Node],
    counter: Node,
    ports: Iterable[str],
    through: Callable[[Node, str], bool],
    memory: Callable[[Node], int] = declared_memory,
    earlier: int = 0,
) -> dict[str, Span]:
    """Trace a frame, and some `earlier` ones, back from a counter's `ports`, along the inputs that `through` allows.

    Loops are gone round once: their true memory is for the estimator to measure.
    """
    nodes = {node.name: node for node in order}
    spans: dict[str, Span] = {counter.name: (-earlier * counter.firings, counter.firings - 1)}

    def widen(node: Node, port: str, span: Span) -> None:
        source = nodes[node.sources[port].block]
        rate, late, taken = node.inputs[port].rate, node.late[port], node.ports.inputs[port].rate
        if taken is None:  # whole frames
            taken, span = rate, (span[0] // node.firings, span[1] // node.firings)
        start, stop = node.timing.reads or (0, taken - 1)
        first, last = span[0] * taken + start, span[1] * taken + stop
        first = (first - late - node.history(port)) * source.firings // rate - memory(source)
        last = (last - late) * source.firings // rate
        known = spans.get(source.name, (first, last))
        spans[source.name] = (min(first, known[0]), max(last, known[1]))

    for port in ports:
        widen(counter, port, spans[counter.name])
    pending = [node for node in reversed(order) if node is not counter]
    while node := next((node for node in pending if node.name in spans), None):
        pending.remove(node)
        for port in node.sources:
            if through(node, port):
                widen(node, port, spans[node.name])
    return spans


def signal_reach(order: list[Node], counter: Node) -> dict[str, Span]:
    return reach(order, counter, ["sent", "received"], lambda node, port: node.inputs[port].kind != "weight")


def weight_reach(order: list[Node], counter: Node) -> dict[str, Span]:
    """The firings whose weights arrive at the counter."""
    ports = [port for port, wire in counter.inputs.items() if wire.kind == "weight"]
    return reach(order, counter, ports, lambda node, port: node.inputs[port].kind == "weight")


def full_reach(
    order: list[Node], counter: Node, memory: Callable[[Node], int] = declared_memory, earlier: int = 0
) -> dict[str, Span]:
    return reach(order, counter, counter.inputs, lambda node, port: True, memory, earlier)
