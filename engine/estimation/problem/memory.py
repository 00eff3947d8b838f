"""Measuring how long a link remembers, where its blocks do not say or might be wrong.

Two copies of the link get different random inputs for a while, and then the same. Their margins, at every
slicer, come together as fast as the link forgets.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from tailwave.engine.common.errors import DivergenceError
from tailwave.engine.common.kernel import Array
from tailwave.engine.estimation.problem.link import Link
from tailwave.engine.estimation.problem.pilot import Pilot, SharedFeed
from tailwave.engine.estimation.problem.slicers import Bridge, Slicer
from tailwave.engine.planning.plan import Stream
from tailwave.engine.running.scheduler import Scheduler, chunk_frames

#: What differs between the copies. For all but the first the other noise is hushed: a link may forget a
#: phase or a sign, although the noise that it turns never looks the same again.
#: "start" puts the filters of one copy back to rest, which shows what no draw reaches, like a pattern's wander.
#: "rare" is "drift" with the draws magnified, so that states which are almost never entered are.
Disturbance = Literal["noise", "data", "start", "drift", "rare"]

_PAIRS = 16
#: A squared difference, as a share of that between independent copies.
_FORGOTTEN = 1e-7
_HUSHED, _MAGNIFIED = 1e-7, 10.0
#: Symbols for which the copies differ, and for which an error's echoes are watched.
_DISTURBED, _ECHOES = 32, 128
_KICKS, _KICKED = 1.5 ** np.arange(1, 11), 48


def wanderers(link: Link) -> set[str]:
    """Random blocks with a state that they do not declare steady, like phase noise that starts from 0."""
    return {name for name, node in link.plan.nodes.items() if node.draws and node.stateful and not node.stationary}


class _PairedFeed:
    """Lanes are (disturbances, 2, pairs). A pair gets the same numbers, but for its disturbance while that is on."""

    def __init__(self, link: Link, disturbances: Sequence[Disturbance]) -> None:
        self.on, self._link, self._disturbances = True, link, disturbances
        self._fresh = SharedFeed(("memory",), np.arange(2 * _PAIRS * len(disturbances)) % (2 * _PAIRS))
        self._wanderers = wanderers(link)

    def fill(self, stream: Stream, out: Array) -> None:
        self._fresh.fill(stream, out)
        parts: tuple[str, ...] = ()
        if stream.node in self._wanderers:
            parts = ("drift", "rare")
        elif not self._link.plan.nodes[stream.node].stateful:
            parts = ("data" if stream.draw.kind == "bit" else "noise",)
        for index, disturbance in enumerate(self._disturbances):
            pairs = out.reshape(len(out), -1, 2, _PAIRS)[:, index]
            if not (self.on and disturbance in parts):
                pairs[:, 1] = pairs[:, 0]
            elif disturbance == "rare" and stream.draw.kind != "bit":
                pairs[:, 1] *= _MAGNIFIED
            if "noise" in parts and disturbance != "noise":
                pairs *= _HUSHED


@dataclass
class MemoryTest:
    """`lead` is the memory in frames that the link is known to have."""

    pilot: Pilot
    slicers: list[Slicer]
    bridges: Mapping[str, Bridge]
    lead: int

    def frames_to_forget(self, disturbances: Sequence[Disturbance], patience: int) -> list[int | None]:
        """For each disturbance, the frames until it is gone, or None if that takes longer than `patience`."""
        link, lanes = self.pilot.link, 2 * _PAIRS * len(disturbances)
        scheduler = link.scheduler(lanes, chunk_frames(link.plan, lanes))
        scheduler.overrides = self.bridges
        scheduler.restore(self.pilot.snapshot, np.arange(lanes) % _PAIRS)
        feed, last = _PairedFeed(link, disturbances), link.frames(_DISTURBED)
        disturbed = [self._gaps(scheduler, count, disturbances) for count in scheduler.chunks(self.lead + last, feed)]
        floors = _FORGOTTEN * np.concatenate(disturbed)[-last:].mean(axis=0)
        feed.on = False
        self._set_states(scheduler, disturbances)
        done, remembered = 0, np.zeros(len(disturbances), int)
        while True:
            count = min(scheduler.frames, 2 ** (done + last).bit_length() // 2)  # most links forget at once
            scheduler.advance(count, feed)
            gaps = self._gaps(scheduler, count, disturbances)
            floors = np.maximum(floors, _FORGOTTEN * gaps.max(axis=0))
            above = (gaps > floors).any(axis=1)
            remembered = np.where(above.any(axis=0), done + count - above[::-1].argmax(axis=0), remembered)
            done += count
            forgotten = done >= 1.15 * remembered + self.lead + link.frames(16)
            if forgotten.all() or done >= patience:
                return [int(frames) if gone else None for frames, gone in zip(remembered, forgotten, strict=True)]

    def rare_state(self, patience: int) -> int | None:
        """Frames for which a state lasts that is almost never entered, like a burst on a Markov channel."""
        try:
            return self.frames_to_forget(["rare"], patience)[0]
        except DivergenceError:  # under inputs that the link will never meet
            return 0

    def _set_states(self, scheduler: Scheduler, disturbances: Sequence[Disturbance]) -> None:
        for node in self.pilot.link.plan.nodes.values():
            is_filter = not (node.on_bits or node.draws or node.looped or node.stationary or node.timing.settling)
            at_rest = node.blank_state(np.zeros(_PAIRS, np.int64)) if is_filter and "start" in disturbances else {}
            for name, value in scheduler.runs[node.name].state.items():
                pairs = value.reshape(*value.shape[:-1], len(disturbances), 2, _PAIRS)
                if name in at_rest:
                    pairs[..., disturbances.index("start"), 1, :] = at_rest[name]
                elif node.on_bits and not node.draws:
                    pairs[..., 1, :] = pairs[..., 0, :]  # a precoder never forgets, but only relabels random data

    def _gaps(self, scheduler: Scheduler, frames: int, disturbances: Sequence[Disturbance]) -> Array:
        """The pairs' squared differences: (frames, slicers, disturbances)."""
        scheduler.check_finite()
        # One slipped loop must not decide, so the pairs' upper quartile does; but a rare state may be in one alone.
        rank = -1 if "rare" in disturbances else 3 * _PAIRS // 4
        squares = []
        for slicer in self.slicers:
            pairs = slicer.clearance(scheduler, frames).reshape(frames, -1, len(disturbances), 2, _PAIRS)
            gaps = np.abs(pairs[:, :, :, 0] - pairs[:, :, :, 1])
            gaps *= gaps > 30 * _HUSHED * pairs[:, :, :, 0]  # what is left of hushed noise
            squares.append(np.sort(gaps.max(axis=1), axis=-1)[..., rank] ** 2)
        return np.stack(squares, axis=1)


def burst_gap(pilot: Pilot, lead: int, least_share: float) -> int | None:
    """Clean symbols that part two bursts: 0 if under `least_share` of errors breed more, and None if none came.

    Each noise source in turn is kicked for one symbol, just hard enough to cause errors.
    """
    link, gap = pilot.link, None
    frames = lead + link.frames(_ECHOES) + (link.symbols > 1)
    kicked = max(8, min(_KICKED, pilot.room(frames) // len(_KICKS)))
    sizes = np.repeat(np.append(1, _KICKS), kicked)
    noises = [stream for stream in link.streams if stream.draw.kind != "bit" and stream.rate >= link.symbols]
    for name in dict.fromkeys(stream.node for stream in noises if not link.plan.nodes[stream.node].stateful):

        def kick(stream: Stream, out: Array, name: str = name) -> None:
            if stream.node == name and stream in noises:
                count = -(-stream.rate // link.symbols)
                noise = np.random.default_rng(0).standard_normal((count, len(sizes)))
                out[:count, kicked:] = (noise * sizes)[:, kicked:]

        try:
            scheduler = pilot.run(frames, np.arange(len(sizes)) % kicked, kick)
        except DivergenceError:
            continue
        wrong = link.wrong_bits(scheduler, link.symbols).reshape(-1, len(_KICKS) + 1, kicked) > 0
        caused = (wrong[:, 1:] & ~wrong[:, :1]).reshape(len(wrong), -1)
        lanes = np.flatnonzero(caused.any(axis=0))[:kicked]
        if spacings := [int(np.diff(np.flatnonzero(caused[:, lane])).max(initial=0)) for lane in lanes]:
            gap = max(gap or 0, 2 * max(spacings) * bool(np.count_nonzero(spacings) > least_share * len(spacings)))
    return gap
