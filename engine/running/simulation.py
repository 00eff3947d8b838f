"""Running a graph to look at its signals."""

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from itertools import count
from typing import Any, ClassVar

import numpy as np
from pydantic import Field

from tailwave.engine.common import limits
from tailwave.engine.common.errors import TailwaveError
from tailwave.engine.common.kernel import Array
from tailwave.engine.contract.parameters import Parameters
from tailwave.engine.contract.signals import DTYPES
from tailwave.engine.diagram.graph import End, Graph, Signal
from tailwave.engine.planning.netlist import locate
from tailwave.engine.planning.plan import Plan, make_plan
from tailwave.engine.running.feed import RandomFeed
from tailwave.engine.running.scheduler import Scheduler, chunk_frames


@dataclass(frozen=True, eq=False)
class Probe:
    """A signal's samples, with their time axis and unit.

    samples:  shape (time,), or (time, lanes) for several lanes. Weights are natural logarithms.
    interval: seconds a sample, or None if no source has a rate.
    delay:    samples by which the message lags its source.
    first:    the index of the first sample, where time 0 is not the start.
    """

    #: Draws a waveform. The plots set it, as the engine cannot know them.
    painter: ClassVar[Callable[..., Any]]

    name: str
    samples: Array
    kind: str
    unit: str
    interval: float | None
    samples_per_symbol: float
    delay: int
    first: int = 0

    @classmethod
    def of(cls, plan: Plan, end: End, samples: Array, first: int = 0) -> "Probe":
        wire = plan.wire(end)
        per_symbol = wire.pulse.samples if wire.pulse else wire.rate / plan.symbols
        return cls(str(end), samples, wire.kind, wire.unit, wire.interval, per_symbol, wire.delay, first)

    @property
    def time(self) -> Array:
        """Each sample's time, in `time_unit`."""
        return (self.first + np.arange(len(self.samples))) * (self.interval or 1 / self.samples_per_symbol)

    @property
    def time_unit(self) -> str:
        return "s" if self.interval else "symbols"

    def plot(self, ax: Any = None) -> Any:
        """Draw the waveform, and return the matplotlib Axes."""
        return Probe.painter(self, ax=ax)

    def __repr__(self) -> str:
        unit = f" in {self.unit}" if self.unit else ""
        return f"<Probe {self.name}: {len(self.samples)} {self.kind} samples{unit}>"


class Simulation:
    """The signals of one run, and its `warnings`: signs that the link is not the one that was meant."""

    def __init__(
        self, graph: Graph, plan: Plan, recorded: dict[End, Array], warnings: Iterable[str] = (), first_frame: int = 0
    ) -> None:
        self._graph, self._plan, self._recorded, self._first_frame = graph, plan, recorded, first_frame
        self.warnings = tuple(warnings)

    @property
    def signals(self) -> list[str]:
        """The names of what was recorded."""
        return [str(end) for end in self._recorded]

    def probe(self, signal: Signal | str) -> Probe:
        """A signal, given as such or by a name: `laser`, `apd.weight`, `branch.fading.gain`."""
        end = locate(self._graph, signal)
        if end not in self._recorded:
            raise TailwaveError(f"{end} was not recorded. Add it to `probes`, or leave `probes` out.")
        samples, first = self._recorded[end], self._first_frame * self._plan.wire(end).rate
        return Probe.of(self._plan, end, samples[:, 0] if samples.shape[1] == 1 else samples, first)


class _Options(Parameters):
    symbols: int = Field(ge=1, le=10**15)
    seed: int = Field(ge=0)
    lanes: int = Field(ge=1, le=2**20)
    chunk: int | None = Field(ge=1)

    @classmethod
    def _title(cls, values: dict[str, Any]) -> str:
        return "simulate"


def simulate(
    graph: Graph,
    symbols: int = 100,
    *,
    probes: Iterable[Signal | str] | None = None,
    seed: int = 0,
    lanes: int = 1,
    chunk: int | None = None,
) -> Simulation:
    """Run a graph from reset, as drawn, and record its signals.

    symbols: decisions to run for; in a graph that decides nothing, periods of its slowest block.
    probes:  the signals to keep, by default all. Nothing else grows with the length of the run.
    lanes:   independent copies of the link to run side by side.
    chunk:   frames to run at a time. It changes no sample.
    """
    return next(steps(graph, symbols, probes=probes, seed=seed, lanes=lanes, chunk=chunk))


def steps(
    graph: Graph,
    symbols: int = 1,
    *,
    probes: Iterable[Signal | str] | None = None,
    seed: int = 0,
    lanes: int = 1,
    chunk: int | None = None,
) -> Iterator[Simulation]:
    """Step a running link, without end: each `next` runs it on for some symbols, and gives their signals.

    The arguments are those of `simulate`. Joined, the steps are the samples of one long run, and their probes'
    time runs on. A step is a whole number of frames, so behind a block code it is at least a word.
    """
    options = _Options(symbols=symbols, seed=seed, lanes=lanes, chunk=chunk)
    plan = make_plan(graph)
    if probes is None:
        ends = [End(node.name, port) for node in plan.nodes.values() for port in node.outputs]
    else:
        ends = [locate(graph, signal) for signal in ([probes] if isinstance(probes, Signal | str) else probes)]
    lanes, frames = options.lanes, math.ceil(options.symbols / plan.symbols)
    chunk = min(frames, options.chunk or chunk_frames(plan, lanes))
    kept = sum(plan.wire(end).rate for end in ends) * frames * lanes
    limits.require(kept, limits.PROBE_SAMPLES, "probe samples", "Run fewer symbols, or name fewer probes.")
    held = (plan.held + plan.work * chunk + sum(node.state_size for node in plan.nodes.values())) * lanes
    limits.require(held, limits.PROBE_SAMPLES, "samples in one chunk", "Use fewer lanes or a smaller chunk.")
    scheduler = Scheduler(plan, lanes, chunk, biased=True, watch=ends)
    feed = RandomFeed((options.seed,))
    scheduler.reset(feed)
    return (
        Simulation(graph, plan, _record(scheduler, feed, ends, frames), plan.warnings_after(scheduler.runs), first)
        for first in count(0, frames)
    )


def _record(scheduler: Scheduler, feed: RandomFeed, ends: list[End], frames: int) -> dict[End, Array]:
    wires = {end: scheduler.plan.wire(end) for end in ends}
    recorded: dict[End, Array] = {
        end: np.empty((wire.rate * frames, scheduler.lanes), DTYPES[wire.kind]) for end, wire in wires.items()
    }
    done = 0
    for length in scheduler.chunks(frames, feed):
        scheduler.check_finite()
        for end, wire in wires.items():
            recorded[end][done * wire.rate : (done + length) * wire.rate] = scheduler.output(end)
        done += length
    return recorded
