"""The stretch of time that a trial covers, and what it starts from."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property

from tailwave.engine.estimation.problem.link import Link
from tailwave.engine.estimation.problem.memory import Disturbance, MemoryTest, burst_gap, wanderers
from tailwave.engine.estimation.problem.pilot import Pilot
from tailwave.engine.estimation.problem.pruning import needed_firings
from tailwave.engine.estimation.problem.slicers import Bridge, Slicer, find_slicers
from tailwave.engine.planning.netlist import Node
from tailwave.engine.planning.plan import Plan
from tailwave.engine.planning.reach import Span, declared_memory, full_reach

#: Symbols. A link that settles within so many runs each trial from reset.
_SHORT_HISTORY = 160
#: A block's memory lies in the window whole if it is short. Of any other, only the recent part does.
_SHORT_MEMORY, _RECENT = 64, 8
#: Allowed for a memory, and for the gap between bursts, that can be neither read off nor measured.
_GUESSED_MEMORY, _GUESSED_GAP = 1000, 16
#: Frames in which a precoder's state takes on its steady law.
_MIXING = 3
#: The share of the errors that breed more, above which bursts are the rule.
_BURSTY = 0.3


@dataclass(eq=False)
class Window:
    """A trial runs for `frames` frames, and asks about the last.

    lead:   frames before the last that surely bear on it.
    settle: frames from reset until decisions are steady.
    recall: frames over which two decisions share a draw, as far as that was declared or measured.
    past:   frames that a link with long memory lives through before the window. If there are any, many
            trials start from the state at their end: a twin system.
    gap:    where errors breed errors, the clean symbols that part two bursts. A trial then asks for a
            burst's first error, which a margin can foresee, and counts the whole burst.
    known:  whether the blocks declare all the memory that the link has.
    doubts: reasons why no estimate of this link can be trusted.
    """

    pilot: Pilot
    slicers: list[Slicer]
    bridges: dict[str, Bridge]
    frames: int
    settle: int
    lead: int = 0
    past: int = 0
    gap: int = 0
    known: bool = False
    doubts: list[str] = field(default_factory=list)
    recall: int = 0

    @property
    def link(self) -> Link:
        return self.pilot.link

    def clean(self, parts: int) -> int:
        """The `gap`, in parts of a frame."""
        return -(-self.gap * parts // self.link.symbols)

    @cached_property
    def spans(self) -> dict[str, Span] | None:
        """The firings whose draws matter; None if all do."""
        nodes = list(self.link.plan.nodes.values())
        return full_reach(nodes, self.link.counter, earlier=self.clean(1)) if self.known else None

    @cached_property
    def for_errors(self) -> dict[str, Span] | None:
        """The firings that a trial needs for its errors; None if it needs all."""
        return needed_firings(self.link, self.frames, self.clean(1)) if self.known else None

    @cached_property
    def for_scores(self) -> dict[str, Span] | None:
        """The same for its scores alone."""
        return needed_firings(self.link, self.frames, 0) if self.known and self.gap else self.for_errors

    @property
    def work(self) -> int:
        """Samples on all wires in a trial."""
        return self.frames * self.link.plan.work


def find_window(link: Link) -> Window:
    """From the memory that the blocks declare, and from measurements where they have a state."""
    pilot = Pilot.at_reset(link)
    if link.only_frame is not None:
        return Window(pilot, *find_slicers(pilot.aged(link.only_frame)), link.only_frame + 1, link.only_frame)
    plan = link.plan
    nodes = list(plan.nodes.values())
    declared, lead = declared_lead(link, declared_memory), declared_lead(link, _recent_memory(link))
    settling = _settling(plan)
    pilot = pilot.aged(max(lead + settling, link.skip) + link.frames(2 * _RECENT))
    slicers, bridges = find_slicers(pilot)

    # What a block with state says of its memory is checked, as a wrong claim would give a wrong rate.
    keepers = [node for node in nodes if node.stateful and not node.timing.settling]
    keepers = [node for node in keepers if node.inputs or not node.stationary]
    remembered, doubts = 0, list[str]()
    if slicers and (keepers or plan.looped):
        remembered, doubts = _measure(MemoryTest(pilot, slicers, bridges, lead), declared, settling + link.skip)
    mixing = _MIXING * _precodes_short_words(link)
    settle = max(lead + settling + mixing, link.skip, remembered)
    pilot = pilot.aged(settle)
    # Where all memory is known, a window holds a burst whole, and a gap only helps if bursts are the rule.
    known = not (settling or plan.looped or remembered > declared or any(node.memory is None for node in nodes))
    in_words = link.decoder is not None and plan.symbols > _SHORT_HISTORY  # whose bursts are measured on the channel
    measured = None if in_words else burst_gap(pilot, lead, _BURSTY * known) if keepers or not known else 0
    gap = _GUESSED_GAP * (not known) if measured is None else measured
    recall = max(remembered, declared_lead(link, lambda node: 0))
    clean = math.ceil(gap / link.symbols)
    # In a frame of many symbols, a short gap fits into what rounding has added to the settling.
    frames = max(settle, clean) + 1 if 16 * gap < link.symbols else settle + clean + 1
    window = Window(pilot, slicers, bridges, frames, settle, lead, 0, gap, known and not mixing, doubts, recall)
    # A block that draws all at reset has a whole course in a few inputs, which a trial then has to hold.
    fated = any(node.draws and all(draw.once for draw in node.draws.values()) for node in nodes)
    if settle > max(lead, _SHORT_HISTORY // plan.symbols, 2) and not fated:
        window.frames, window.past = max(lead, clean) + 1, settle
    return window


def declared_lead(link: Link, memory: Callable[[Node], int]) -> int:
    """Frames before the deciding one that matter, by what the blocks declare."""
    nodes = link.plan.nodes
    spans = full_reach(list(nodes.values()), link.counter, memory)
    return max(0, *(math.ceil(-first / nodes[name].firings) for name, (first, _) in spans.items()))


def _precodes_short_words(link: Link) -> bool:
    """A precoder's state only relabels random data, but it decides which symbols a code's words become."""
    keepers = (node for node in link.plan.nodes.values() if node.on_bits and node.stateful)
    coded = any(wire.code_rate < 1 for node in keepers for wire in node.inputs.values())
    return coded and link.decoder is not None and link.plan.symbols <= _SHORT_HISTORY


def _recent_memory(link: Link) -> Callable[[Node], int]:
    def memory(node: Node) -> int:
        a_symbol = node.firings / link.plan.symbols
        short = node.memory is not None and node.memory <= _SHORT_MEMORY * a_symbol
        return (node.memory or 0) if short else math.ceil(_RECENT * a_symbol)

    return memory


def _measure(test: MemoryTest, declared: int, excuse: int) -> tuple[int, list[str]]:
    """Frames for the link to forget, and the doubt if it never does and nothing says how long to wait."""
    link = test.pilot.link
    plan, drifting = link.plan, " or ".join(sorted(wanderers(link)))
    patience = 2 * declared + (2**14 if plan.looped else max(256, min(2**20, 2**23 // plan.work)))
    disturbances: list[Disturbance] = ["noise", "data", "start", "drift"]
    measured = test.frames_to_forget(disturbances[: 3 + bool(drifting)], patience)
    if drifting and measured[-1] is None:
        return link.frames(_GUESSED_MEMORY), [
            f"The wandering of {drifting} is never forgotten, so the error rate keeps "
            "changing. Track it with a loop, or ask for one `symbol` after reset."
        ]
    if None in measured:
        doubt = (
            f"The link still remembers its start after {patience:,} frames, so it may have no steady error "
            "rate. Say how long it needs with the counter's `skip`, or ask for one `symbol` after reset."
        )
        return (declared, []) if excuse else (link.frames(_GUESSED_MEMORY), [doubt])
    usual = max(frames or 0 for frames in measured)
    if not drifting or (plan.looped and usual > 2):  # a loop would only slip
        return usual, []
    if (lasting := test.rare_state(patience := min(patience, 2**16))) is None:
        return usual, [
            f"A rare state of {drifting} lasts for more than {patience:,} frames. "
            "Start that block in its steady state, from a Draw(once=True)."
        ]
    # The longest of a few stays is about three times their mean, and the steady state takes seven.
    return max(usual, 3 * lasting * (lasting > 2 * usual + 4)), []


def _settling(plan: Plan) -> int:
    """Frames for the adaptive blocks to settle, one after another along the slowest path."""
    ready: dict[str, int] = {}
    for node in plan.nodes.values():
        before = max((ready.get(source.block, 0) for source in node.sources.values()), default=0)
        ready[node.name] = before + math.ceil(node.timing.settling / node.firings)
    return max(ready.values())
