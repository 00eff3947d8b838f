"""For the methods that make no strata: what they might never meet, though it could decide the error rate."""

from tailwave.engine.estimation.problem.jumps import find_tails
from tailwave.engine.estimation.problem.places import find_cycles
from tailwave.engine.estimation.problem.window import Window

#: Times that an event must be met for its effect to be known.
_OFTEN = 200
#: A share of the errors that may be left out.
_HARMLESS = 0.003


def rare_hazard(window: Window, frames: float) -> str | None:
    """A sentence that names a rare event, place or slow draw which so many unbiased frames would not show."""
    link = window.link
    for stream in link.streams:
        node = link.plan.nodes[stream.node]
        if stream.draw.kind != "bit" and (node.stateful or node.firings < link.symbols):
            return f"The deep states of {node} last for many symbols, and were not searched."
    return rare_event(window, _OFTEN / frames)


def unmet_event(window: Window, frames: float, ber: float) -> str | None:
    """The same for a count of so many frames, which need not meet events that are too rare to matter beside `ber`."""
    return rare_event(window, _OFTEN / frames, _HARMLESS * ber)


def rare_event(window: Window, least: float, harmless: float = 0.0) -> str | None:
    """The same for a jump or a place in a period that comes less often than `least` a frame."""
    link = window.link
    for stream in (stream for stream in link.streams if stream.draw.kind in ("normal", "uniform")):
        node, edges = link.plan.nodes[stream.node], [edge for tail in find_tails(window, stream) for edge in tail.edges]
        if any(harmless * (not node.stateful) < edge * node.firings < least for edge in edges):
            return f"The rare events of {node} were not searched."
    for cycle in find_cycles(window):
        hazard = any(node.name not in link.senders for node in cycle.nodes)
        if hazard and (cycle.period is None or cycle.period * least > 1):
            return f"The rare places in the period of {cycle.name} were not searched."
    return None
