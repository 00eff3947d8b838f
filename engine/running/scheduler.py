"""Runs a plan, chunk by chunk, through buffers that are allocated once."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from tailwave.engine.common.deadline import check_time
from tailwave.engine.common.errors import DivergenceError
from tailwave.engine.common.kernel import Array
from tailwave.engine.contract.block import Biased, Run, bits_to_symbols
from tailwave.engine.contract.signals import DTYPES
from tailwave.engine.diagram.graph import End
from tailwave.engine.planning.netlist import Node
from tailwave.engine.planning.plan import EPOCH, Plan, Stream
from tailwave.engine.planning.rates import firing_order
from tailwave.engine.planning.reach import Span
from tailwave.engine.running.feed import Feed, Shots, Tap
from tailwave.engine.running.uniform import to_uniform

#: All that a run remembers, by node and name: arrays whose last axis is the lanes.
Snapshot = dict[tuple[str, str, str], Array]

#: Changes a node's first output in place, given its arguments, that output and the firings that made it.
Override = Callable[[dict[str, Any], Array, range], None]

#: Samples in one chunk, on the widest wire and on all: enough to hide Python's overhead, few enough to stay in cache.
CHUNK_SAMPLES, _ON_ALL_WIRES = 2**16, 2**21


class _Tape:
    """One wire's samples: the past that its readers still need, then the present chunk."""

    def __init__(self, past: int, rate: int, frames: int, lanes: int, dtype: Any) -> None:
        self.past, self.rate = past, rate
        self.samples = aligned_zeros(past + rate * frames, lanes, dtype)

    def rows(self, start: int, stop: int) -> Array:
        return self.samples[self.past + start : self.past + stop]


@dataclass
class _Call:
    """Some firings of one node, with their arguments already cut from the tapes."""

    node: Node
    run: Run
    firings: range
    arguments: dict[str, Any]
    outputs: dict[str, Array]

    def __post_init__(self) -> None:
        self.slots = tuple(self.outputs.values())


class Scheduler:
    """`lanes` independent copies of a plan, advanced at most `frames` frames at a time.

    steady: periodic sources start at a random epoch, not at their beginning.
    biased: hand-biased blocks apply their bias.
    watch:  outputs that will be read although no block takes them.
    spans:  of a chunk of all `frames`, only these firings are wanted, counted from its last frame. Blocks with
            state fire throughout, and see zeros where their sources did not.
    tapped: shot-noise sources can be tilted and recorded, through `taps`.

    An estimator experiments on a link through `overrides`, by the name of the node, and saves the work of
    the nodes that it makes `idle`.
    """

    def __init__(
        self,
        plan: Plan,
        lanes: int,
        frames: int,
        *,
        steady: bool = False,
        biased: bool = False,
        watch: Iterable[End] = (),
        tapped: bool = False,
        spans: Mapping[str, Span] | None = None,
    ) -> None:
        self.plan, self.lanes, self.frames, self.biased = plan, lanes, frames, biased
        self._spans = spans
        self._random_epoch = steady and EPOCH in plan.streams
        self._epoch = np.zeros(lanes, np.int64)
        past = dict.fromkeys(watch, 0)
        for node in plan.nodes.values():
            for port, source in node.sources.items():
                past[source] = max(past.get(source, 0), node.late[port] + node.history(port))
        self._tapes: dict[End, _Tape] = {}
        self.runs: dict[str, Run] = {}
        for node in plan.nodes.values():
            for port, wire in node.outputs.items():
                end = End(node.name, port)
                self._tapes[end] = _Tape(past.get(end, 0), wire.rate, frames, lanes, DTYPES[wire.kind])
            wanted = frozenset(port for port in node.outputs if End(node.name, port) in past)
            self.runs[node.name] = Run(lanes, node.inputs, node.outputs, self._epoch, wanted=wanted)
        self._remembering = {end: tape for end, tape in self._tapes.items() if tape.past}
        self.draws: dict[tuple[str, str], Array] = {}
        self.taps: dict[tuple[str, str], Tap] = {}
        for stream in plan.streams:
            rows = stream.rate * (1 if stream.draw.once else frames)
            self.draws[stream[:2]] = aligned_zeros(rows, lanes, np.uint8 if stream.draw.kind == "bit" else float)
            if tapped and not isinstance(stream.draw.kind, str):
                self.taps[stream[:2]] = Tap(None, np.zeros((rows, lanes)), np.zeros((rows, lanes)))
        self.overrides: Mapping[str, Override] = {}
        self.idle: set[str] = set()
        self._programs: dict[int, list[_Call]] = {}
        self._filled = 0

    def reset(self, feed: Feed, epochs: Mapping[str, Array] | None = None) -> None:
        """`epochs` are where some periodic blocks start, if not at the one epoch that the rest share."""
        self._filled = 0
        for tape in self._remembering.values():
            tape.samples[: tape.past] = 0
        if self._random_epoch:
            self._epoch[:] = bits_to_symbols(self._draw(EPOCH, feed, EPOCH.rate), EPOCH.rate)[0]
        for node in self.plan.nodes.values():
            if node.stateful:
                run = self.runs[node.name]
                run.epoch = (epochs or {}).get(node.name, self._epoch)
                streams = [stream for stream in self.plan.streams if stream.node == node.name and stream.draw.once]
                once = {stream.name: self._draw(stream, feed, stream.rate) for stream in streams}
                if self.biased and isinstance(node.block, Biased):
                    _overwrite(once, node.block.bias_start(run, **once))
                run.state = {name: np.array(value, order="C") for name, value in node.block.start(run, **once).items()}

    def advance(self, frames: int, feed: Feed) -> None:
        """Run one chunk."""
        check_time()
        self._rewind()
        for stream in self.plan.streams:
            if not stream.draw.once:
                self._draw(stream, feed, stream.rate * frames)
        if frames not in self._programs:
            self._programs[frames] = list(self._compile(frames))
        with np.errstate(all="ignore"):  # what is not finite is reported by `check_finite`, with a name
            for call in self._programs[frames]:
                if self.idle and call.node.name in self.idle:
                    continue
                try:
                    self._fire(call)
                except FloatingPointError as error:
                    raise DivergenceError(f"{call.node} diverged: {str(error).rstrip('.')}.") from None
                except ValueError:
                    with call.node.blamed():
                        raise
        self._filled = frames

    def chunks(self, frames: int, feed: Feed) -> Iterator[int]:
        """Run any number of frames, yielding after each chunk how many it held."""
        for done in range(0, frames, self.frames):
            count = min(self.frames, frames - done)
            self.advance(count, feed)
            yield count

    def skip(self, frames: int, feed: Feed) -> None:
        for _ in self.chunks(frames, feed):
            pass
        self.check_finite()

    def output(self, end: End) -> Array:
        """A wire's samples in the last chunk, valid until the next."""
        tape = self._tapes[end]
        return tape.rows(0, tape.rate * self._filled)

    def input(self, node: Node, port: str, firings: range) -> Array:
        """What a node saw at an input in some firings of the last chunk."""
        start, stop = (node.inputs[port].rate * edge // node.firings for edge in (firings.start, firings.stop))
        late = node.late[port]
        view = self._tapes[node.sources[port]].rows(start - late - node.history(port), stop - late)
        view.flags.writeable = False
        return view

    def snapshot(self, lanes: Array | None = None) -> Snapshot:
        """Of some lanes, by default all."""
        kept = {("state", name, key): value for name, run in self.runs.items() for key, value in run.state.items()}
        for end, tape in self._remembering.items():
            filled = tape.rate * self._filled
            kept["wire", *end] = tape.rows(filled - tape.past, filled)
        return {name: value.copy() if lanes is None else value.take(lanes, axis=-1) for name, value in kept.items()}

    def restore(self, snapshot: Snapshot, lanes: Array) -> None:
        """Make each lane a copy of one lane of a snapshot, which may be of a larger plan."""
        self._filled = 0
        for (part, name, key), value in snapshot.items():
            if part == "state" and name in self.runs:
                self.runs[name].state[key] = np.take(value, lanes, axis=-1)
            elif part == "wire" and (tape := self._remembering.get(End(name, key))):
                np.take(value[-tape.past :], lanes, -1, tape.samples[: tape.past], "wrap")  # this mode needs no buffer

    def check_finite(self) -> None:
        """Name the first block whose output in the last chunk ran away."""
        for node in self.plan.nodes.values():
            for port in self.runs[node.name].wanted:
                if node.outputs[port].kind in ("real", "complex"):
                    numbers = self.output(End(node.name, port)).view(float)
                    if numbers.size and not -1e150 < numbers.min() <= numbers.max() < 1e150:
                        raise DivergenceError(
                            f"{node} diverged: its output {port!r} is no longer finite. "
                            "Check its gain, its step size or the stability of its loop."
                        )

    def _rewind(self) -> None:
        if self._filled:
            for tape in self._remembering.values():
                filled = tape.rate * self._filled
                tape.samples[: tape.past] = tape.samples[filled : filled + tape.past]

    def _draw(self, stream: Stream, feed: Feed, rows: int) -> Array:
        out = self.draws[stream[:2]][:rows]
        feed.fill(stream, out)
        if stream.draw.kind == "uniform":
            to_uniform(out)
        return out

    def _fire(self, call: _Call) -> None:
        block, run = call.node.block, call.run
        run.out = call.outputs
        if self.biased and isinstance(block, Biased):
            _overwrite(call.arguments, block.bias(run, **call.arguments))
        results = block.step(run, **call.arguments)
        if len(call.slots) != 1 or results is not call.slots[0]:  # most blocks fill their one buffer in place
            _deliver(results, call.outputs)
        if self.overrides and (override := self.overrides.get(call.node.name)):
            override(call.arguments, call.slots[0], call.firings)

    def _compile(self, frames: int) -> Iterator[_Call]:
        for stage in self.plan.stages:
            for node, firings in firing_order(stage, frames):
                if self._spans and frames == self.frames and not (node.stateful or node.looped):
                    first, last = (edge + (frames - 1) * node.firings for edge in self._spans[node.name])
                    if not (firings := range(max(first, 0), last + 1)):
                        continue
                arguments: dict[str, Any] = {port: self.input(node, port, firings) for port in node.inputs}
                for name, draw in node.draws.items():
                    if not draw.once:
                        key, rows = (
                            (node.name, name),
                            slice(draw.count * firings.start, draw.count * firings.stop),
                        )
                        if isinstance(draw.kind, str):
                            arguments[name] = self.draws[key][rows]
                        else:
                            arguments[name] = Shots(draw.kind, self.draws[key], rows, self.taps.get(key))
                outputs = {
                    port: self._tapes[End(node.name, port)].rows(
                        wire.rate * firings.start // node.firings, wire.rate * firings.stop // node.firings
                    )
                    for port, wire in node.outputs.items()
                }
                yield _Call(node, self.runs[node.name], firings, arguments, outputs)


def chunk_frames(plan: Plan, lanes: int) -> int:
    """Frames a chunk. A long memory lengthens it, or copying the past would cost more than the present."""
    frames = max(1, min(CHUNK_SAMPLES // plan.widest, _ON_ALL_WIRES // plan.work) // lanes, plan.held // plan.work)
    return min(frames, max(1, 256 // plan.widest)) if plan.looped else frames


def aligned_zeros(rows: int, lanes: int, dtype: Any) -> Array:
    """Zeros that begin on a cache line, so that vector loads do not straddle two."""
    size = rows * lanes * np.dtype(dtype).itemsize
    raw = np.zeros(size + 64, np.uint8)
    start = -raw.ctypes.data % 64
    zeros: Array = raw[start : start + size].view(dtype)
    return zeros.reshape(rows, lanes)


def _deliver(results: Array | tuple[Array, ...] | None, outputs: dict[str, Array]) -> None:
    if not isinstance(results, tuple):
        results = () if results is None else (results,)
    if len(results) != len(outputs):
        raise ValueError(f"step must return one array for each of {list(outputs)}, not {len(results)}")
    for index, (port, slot) in enumerate(outputs.items()):
        if (result := results[index]) is not slot:
            if np.shape(result) != slot.shape:
                raise ValueError(f"step gave {port!r} the shape {np.shape(result)}; its port needs {slot.shape}")
            if result.dtype.kind == "c" != slot.dtype.kind:
                raise ValueError(f"step gave complex samples at {port!r}. Declare it as Port('complex')")
            slot[...] = result


def _overwrite(draws: dict[str, Any], biased: dict[str, Array]) -> None:
    for name, value in biased.items():
        draws[name][:] = value
