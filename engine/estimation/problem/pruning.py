"""Sparing a trial the firings that cannot reach its decision, like those of a long filter while it fills."""

import numpy as np

from tailwave.engine.diagram.graph import End
from tailwave.engine.estimation.problem.link import Link
from tailwave.engine.estimation.problem.pilot import EditedFeed, hush
from tailwave.engine.planning.netlist import Node
from tailwave.engine.planning.reach import Span, declared_memory, full_reach
from tailwave.engine.running.feed import RandomFeed
from tailwave.engine.running.scheduler import Scheduler

_LANES = 16
#: A difference in a block's output, as a share of its size, that is none.
_SLIGHT = 1e-4


def needed_firings(link: Link, frames: int, earlier: int) -> dict[str, Span]:
    """For the last of some frames and a few `earlier` ones, in a link whose blocks all declare their memory.

    A block with state then sees zeros at first. If that leaves a trace, as in a precoder, it gets all its input.
    """
    nodes, traced = list(link.plan.nodes.values()), set[str]()
    keepers = [node for node in nodes if node.stateful and node.inputs]
    whole = _run(link, frames, keepers, None) if keepers else None

    def memory(node: Node) -> int:
        return frames * node.firings if node.name in traced else declared_memory(node)

    while True:
        spans: dict[str, Span] = {}
        for counter in filter(None, (link.counter, link.later)):
            for name, (first, last) in full_reach(nodes, counter, memory, earlier).items():
                # With earlier frames, the run may go on to follow a burst.
                known = spans.get(name, (first, link.plan.nodes[name].firings - 1 if earlier else last))
                spans[name] = (min(first, known[0]), max(last, known[1]))
        if whole is None:
            return spans
        pruned, untraced = _run(link, frames, keepers, spans), (node for node in keepers if node.name not in traced)
        if not (changed := next((node for node in untraced if _differs(node, spans[node.name], whole, pruned)), None)):
            return spans
        traced.add(changed.name)


def _run(link: Link, frames: int, keepers: list[Node], spans: dict[str, Span] | None) -> Scheduler:
    watch = [End(node.name, next(iter(node.outputs))) for node in keepers]
    scheduler, feed = link.scheduler(_LANES, frames, watch, spans=spans), EditedFeed(RandomFeed(("pruning",)), hush)
    scheduler.reset(feed)
    scheduler.advance(frames, feed)
    return scheduler


def _differs(node: Node, span: Span, whole: Scheduler, pruned: Scheduler) -> bool:
    """In the firings that later blocks read."""
    start = (whole.frames - 1) * node.firings
    firings = slice(max(start + span[0] + declared_memory(node), 0), start + span[1] + 1)
    for port in whole.runs[node.name].wanted:
        outputs = (one.output(End(node.name, port)) * 1.0 for one in (whole, pruned))
        true, found = (samples.reshape(whole.frames * node.firings, -1)[firings] for samples in outputs)
        if not np.linalg.norm(found - true) <= _SLIGHT * np.linalg.norm(true):
            return True
    return False
