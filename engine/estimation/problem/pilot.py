"""Controlled experiments on a link: copies of a settled lane get the same inputs, but for one change."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from tailwave.engine.common.kernel import Array
from tailwave.engine.diagram.graph import End
from tailwave.engine.estimation.problem.link import Link
from tailwave.engine.planning.netlist import Node
from tailwave.engine.planning.plan import Stream
from tailwave.engine.running.feed import Feed, RandomFeed
from tailwave.engine.running.generator import Key
from tailwave.engine.running.scheduler import Override, Scheduler, Snapshot, chunk_frames

#: Changes a stream's numbers in place.
Edit = Callable[[Stream, Array], None]

LANES = 64
#: Not zero, which would leave no signal behind a Rayleigh fade.
HUSHED = 1e-5
#: Symbols from which a block can judge its signal.
_SEEN = 16
_TILE_SAMPLES = 2**23


def hush(stream: Stream, out: Array) -> None:
    if stream.draw.kind != "bit":
        out *= HUSHED


class SharedFeed:
    """Gives each lane the numbers of one of a few `originals`: common random numbers."""

    def __init__(self, key: Key, originals: Array) -> None:
        self._fresh, self._originals, self._count = RandomFeed(key), originals, int(originals.max()) + 1

    def fill(self, stream: Stream, out: Array) -> None:
        numbers = np.empty((len(out), self._count), out.dtype)
        self._fresh.fill(stream, numbers)
        out[:] = numbers if self._count == 1 else numbers[:, self._originals]


@dataclass
class EditedFeed:
    """Another feed's numbers, as `edit` changes them in place."""

    feed: Feed
    edit: Edit

    def fill(self, stream: Stream, out: Array) -> None:
        self.feed.fill(stream, out)
        self.edit(stream, out)


@dataclass
class Pilot:
    """The states of `LANES` lanes, `age` frames after their reset. Where frames are huge, only a few are `distinct`."""

    link: Link
    snapshot: Snapshot
    age: int = 0

    @property
    def distinct(self) -> int:
        return int(np.clip(2 * _TILE_SAMPLES // self.link.plan.work, 4, LANES))

    @classmethod
    def at_reset(cls, link: Link) -> "Pilot":
        scheduler = link.scheduler(cls(link, {}).distinct, 1)
        scheduler.reset(RandomFeed(("pilot",)))
        return cls(link, _filled(scheduler))

    def aged(self, age: int) -> "Pilot":
        """The same lanes, run on until they are at least so old."""
        if age <= self.age:
            return self
        lanes = self.distinct
        scheduler = self.link.scheduler(lanes, min(age - self.age, chunk_frames(self.link.plan, lanes)))
        scheduler.restore(self.snapshot, np.arange(lanes))
        scheduler.skip(age - self.age, RandomFeed(("pilot", self.age)))
        return Pilot(self.link, _filled(scheduler), age)

    def run(
        self,
        frames: int,
        originals: Array | None = None,
        edit: Edit | None = None,
        overrides: Mapping[str, Override] | None = None,
        snapshot: Snapshot | None = None,
        as_far_as: Node | None = None,
    ) -> Scheduler:
        """Run one chunk in which each lane copies one of the `originals`, or has its own state in `snapshot`."""
        originals = np.arange(self.distinct) if originals is None else originals
        if as_far_as:
            watch = [End(as_far_as.name, port) for port in as_far_as.outputs]
            scheduler = Scheduler(self.link.plan.feeding([as_far_as.name]), len(originals), frames, watch=watch)
        else:
            scheduler = self.link.scheduler(len(originals), frames)
        scheduler.overrides = overrides or {}
        scheduler.restore(snapshot or self.snapshot, np.arange(len(originals)) if snapshot else originals)
        feed = SharedFeed(("experiment",), originals)
        scheduler.advance(frames, EditedFeed(feed, edit) if edit else feed)
        return scheduler

    def warnings(self) -> list[str]:
        """What the blocks have to say of their wiring, and of the signals that they see."""
        frames = max(1, min(self.link.frames(_SEEN), _TILE_SAMPLES // (LANES * self.link.plan.work)))
        return self.link.plan.warnings_after(self.run(frames).runs)

    def errs_within(self, symbols: int) -> bool:
        """Whether the lanes make an error in so many more symbols between them."""
        lanes, link = self.distinct, self.link
        scheduler = link.scheduler(lanes, chunk_frames(link.plan, lanes))
        scheduler.restore(self.snapshot, np.arange(lanes))
        chunks = scheduler.chunks(link.frames(symbols / lanes), RandomFeed(("look",)))
        return any(link.wrong_bits(scheduler).any() for _ in chunks)

    def room(self, frames: int) -> int:
        """Lanes that one experiment may have."""
        return max(LANES, _TILE_SAMPLES // (frames * self.link.plan.work + self.link.plan.held))


def _filled(scheduler: Scheduler) -> Snapshot:
    lanes = np.arange(LANES) % scheduler.lanes
    return {key: np.take(value, lanes, axis=-1) for key, value in scheduler.snapshot().items()}
