"""Cutting a coded link in two: the channel between its bit wires, and the code around a perfect channel."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from tailwave.engine.common.kernel import Array
from tailwave.engine.contract.block import Block, Run
from tailwave.engine.contract.decoder import Decoder, Word
from tailwave.engine.contract.signals import Draw, Port, Ports, Wire, Wires
from tailwave.engine.diagram.graph import End
from tailwave.engine.estimation.problem.hops import Hop, closed_hops, with_perfect
from tailwave.engine.estimation.problem.link import Link
from tailwave.engine.estimation.problem.pilot import SharedFeed
from tailwave.engine.estimation.problem.window import Window, find_window
from tailwave.engine.planning.netlist import Node
from tailwave.engine.planning.plan import plan_of
from tailwave.engine.running.generator import Key
from tailwave.engine.running.scheduler import Scheduler

#: The share of its bits that a channel must get right, to be recognized.
_AGREEMENT = 0.7
_MOST_LAYOUTS = 8
#: A message that repeats sooner does not make codewords that look random.
_LEAST_PERIOD = 2**14


class NotApplicable(Exception):
    """Its one argument is a sentence that says why the channel's errors cannot be combined into words."""


class _CodeBits(Block):
    """Fair bits in the place of a codeword's."""

    interval: float | None
    delay: int
    code_rate: float

    def ports(self) -> Ports:
        return Ports({}, {"bits": Port("bit")})

    def clock(self) -> float | None:
        return self.interval

    def draws(self, inputs: Wires) -> dict[str, Draw]:
        return {"bits": Draw("bit")}

    def describe(self, output: Wire, inputs: Wires) -> Wire:
        return replace(output, delay=self.delay, code_rate=self.code_rate)

    def step(self, run: Run, bits: Array) -> Array:
        return bits


@dataclass(frozen=True, eq=False)
class Layout:
    """Where a word lies on the channel.

    symbols: for each bit of some whole frames of the channel, its symbol in the word, or −1.
    start:   the first of those bits, and `word` the word's number, in a run of the code from reset.
    share:   of all words, those that lie alike.
    """

    symbols: Array
    start: int
    word: int
    share: float


@dataclass(frozen=True, eq=False)
class Cut:
    """`code` is the link with a perfect channel, whose output is at `end`. A run of it lasts `frames`.

    inner: the channel with a counter at its decisions too, if blocks on bits come after those. They can hide a burst
           that still goes on, as a precoder does.
    """

    word: Word
    channel: Window
    code: Link
    end: End
    frames: int
    layouts: tuple[Layout, ...] = ()
    inner: Link | None = None

    @property
    def frame_bits(self) -> int:
        """Of the channel."""
        return self.channel.link.counter.firings

    @property
    def word_frames(self) -> int:
        """Of the channel, over which a word lies."""
        return max(len(layout.symbols) for layout in self.layouts) // self.frame_bits

    @property
    def spans_symbols(self) -> bool:
        """Whether one frame of the channel holds bits of several of a word's symbols."""
        frames = [layout.symbols.reshape(-1, self.frame_bits) for layout in self.layouts]
        return any(((one != one.max(axis=1, keepdims=True)) & (one >= 0)).any() for one in frames)

    def run(self, flips: Array, originals: Array, key: Key = ()) -> Scheduler:
        """The code, with the channel wrong where `flips` is set: (bits since reset, lanes)."""

        def flip(arguments: dict[str, Any], out: Array, firings: range) -> None:
            out ^= flips[firings.start : firings.stop]

        scheduler, feed = self.code.scheduler(len(originals), self.frames), SharedFeed((*key, "code"), originals)
        scheduler.overrides = {self.end.block: flip}
        scheduler.reset(feed)
        scheduler.advance(self.frames, feed)
        return scheduler

    def wrong_bits(self, layout: Layout, errors: Array, key: Key) -> Array:
        """Of the message, by the graph's own decoder and counter. `errors` are (bits of the layout, words)."""
        flips = np.zeros((self.frames * self.code.plan.wire(self.end).rate, errors.shape[1]), np.uint8)
        flips[layout.start : layout.start + len(errors)] = errors[: len(flips) - layout.start]
        wrong = self.run(flips, np.arange(errors.shape[1]), key).output(self.code.errors)
        totals: Array = wrong.reshape(-1, self.code.message_bits, errors.shape[1])[layout.word].sum(axis=0)
        return totals


def find_cut(window: Window) -> Cut:
    """At the innermost wires from which one wrong bit reaches the decoder as one wrong bit."""
    link, decoder = window.link, window.link.decoder
    assert decoder
    assert isinstance(decoder.block, Decoder)
    periodic = [link.plan.nodes[name].timing for name in link.senders if link.plan.nodes[name].timing.periodic]
    if not link.feeds_counter(decoder):
        raise NotApplicable(f"{decoder} does not feed the counter directly.")
    if any((timing.period or 0) < _LEAST_PERIOD for timing in periodic):
        raise NotApplicable("The message repeats, so the codewords do not look random.")
    hazards = {stream.node for stream in link.streams} | {slicer.node.name for slicer in window.slicers}
    innermost = None
    for hop in closed_hops(window, _AGREEMENT):
        if hazards <= hop.blocks | link.senders and decoder.name not in hop.blocks:
            innermost = innermost or hop
            channel, code = find_window(_channel_link(link, hop)), find_window(with_perfect(link, [hop]))
            rate, bits = code.link.plan.wire(end := End(hop.end.block, "y")).rate, channel.link.counter.firings
            cycle = math.lcm(rate, bits) // rate  # frames after which the words lie on the channel as before
            cut = Cut(decoder.block.word(), channel, code.link, end, code.settle + cycle + -(-bits // rate) + 1)
            if layouts := _layouts(cut, cycle):
                nested = innermost.blocks < hop.blocks and innermost.start != hop.start
                return replace(cut, layouts=layouts, inner=_channel_link(link, hop, innermost) if nested else None)
    raise NotApplicable(f"No two wires of bits before {decoder} have all the noise, and only that, between them.")


def _channel_link(link: Link, hop: Hop, inner: Hop | None = None) -> Link:
    wire, source = link.plan.wire(hop.start), End(hop.start.block, "bits")
    bits = _CodeBits(interval=wire.interval, delay=wire.delay, code_rate=wire.code_rate)
    nodes = {source.block: Node(source.block, bits, bits.ports(), {})}
    for name, node in link.plan.nodes.items():
        if name in hop.blocks:
            sources = {port: source if end == hop.start else end for port, end in node.sources.items()}
            nodes[name] = Node(name, node.block, node.ports, sources)
    counter = link.counter
    nodes[counter.name] = Node(counter.name, counter.block, counter.ports, {"sent": source, "received": hop.end})
    if inner is None:
        return Link(plan_of(nodes), nodes[counter.name])
    name = f"{counter.name} of the decisions"
    nodes[name] = Node(name, counter.block, counter.ports, {"sent": inner.start, "received": inner.end})
    return Link(plan_of(nodes), nodes[name], nodes[counter.name])


def _layouts(cut: Cut, cycle: int) -> tuple[Layout, ...]:
    """Each lane makes wrong the bits that have one digit of their number set, so the decoder reads the numbers."""
    decoder, unit = cut.code.decoder, cut.frame_bits
    assert decoder
    numbers = np.arange(cut.frames * cut.code.plan.wire(cut.end).rate)
    digits = numbers[:, None] >> np.arange(len(numbers).bit_length()) & 1
    checks = np.random.default_rng(0).integers(2, size=(len(numbers), 4))
    flips = np.column_stack([0 * numbers, digits, checks]).astype(np.uint8)
    scheduler = cut.run(flips, np.zeros(flips.shape[1], int))
    seen = scheduler.input(decoder, next(iter(decoder.inputs)), range(cut.frames * decoder.firings))
    word_bits, words = cut.word.symbols * cut.word.symbol_bits, cycle * decoder.firings
    first = (cut.frames - 1) * decoder.firings - words
    wrong = (seen[:, 1:] ^ seen[:, :1])[first * word_bits :][: words * word_bits]
    sources = wrong[:, :-4].astype(np.int64) @ (1 << np.arange(digits.shape[1]))
    if (
        sources.max() >= len(numbers)
        or len(np.unique(sources)) < len(sources)
        or (checks[sources] != wrong[:, -4:]).any()
    ):
        return ()
    layouts: dict[bytes, Layout] = {}
    for word, bits in enumerate(sources.reshape(words, word_bits), first):
        start = int(bits.min()) // unit * unit
        symbols = np.full(-((start - bits.max() - 1) // unit) * unit, -1, np.int32)
        symbols[bits - start] = np.arange(word_bits) // cut.word.symbol_bits
        known = layouts.get(symbols.tobytes(), Layout(symbols, start, word, 0))
        layouts[symbols.tobytes()] = replace(known, share=known.share + 1 / words)
    if len(layouts) > _MOST_LAYOUTS and max(len(one.symbols) for one in layouts.values()) > 64 * unit:
        raise NotApplicable(f"The words lie on the channel's symbols in more than {_MOST_LAYOUTS} ways.")
    return tuple(layouts.values())
