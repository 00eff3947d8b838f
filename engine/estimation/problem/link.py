"""The part of a graph whose error rate is asked for, seen through its counter."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from tailwave.engine.common.errors import TailwaveError, brief, suggest
from tailwave.engine.common.kernel import Array
from tailwave.engine.contract.block import Counter
from tailwave.engine.contract.decoder import Decoder
from tailwave.engine.contract.soft_decoder import SoftDecoder
from tailwave.engine.diagram.graph import End, Graph
from tailwave.engine.planning.netlist import Node, upstream
from tailwave.engine.planning.plan import EPOCH, Plan, Stream, make_plan, symbol_frame
from tailwave.engine.running.scheduler import Scheduler


@dataclass(eq=False)
class Link:
    """A counter, and all that feeds it. The plan may go on to a `later` counter, which is then run too."""

    plan: Plan
    counter: Node
    later: Node | None = None

    @classmethod
    def of(cls, graph: Graph, counter: str | None) -> "Link":
        plan = make_plan(graph)
        names = [node.name for node in plan.counters]
        if not names:
            raise TailwaveError(f"graph {graph.name!r} counts no errors. End it in a BerCounter.")
        if counter is None and len(names) > 1:
            raise TailwaveError(f"the graph has several counters. Set `counter` to one of {', '.join(names)}.")
        if counter is not None and counter not in names:
            raise TailwaveError(f"there is no counter {brief(counter)}. {suggest(counter, names)}")
        return cls(plan.feeding([counter or names[0]]), plan.nodes[counter or names[0]])

    @cached_property
    def errors(self) -> End:
        return End(self.counter.name, next(iter(self.counter.outputs)))

    @cached_property
    def last_errors(self) -> End:
        return End(self.later.name, next(iter(self.later.outputs))) if self.later else self.errors

    @cached_property
    def streams(self) -> list[Stream]:
        """The blocks' random draws."""
        return [stream for stream in self.plan.streams if stream != EPOCH]

    @cached_property
    def senders(self) -> set[str]:
        """The blocks that make the data."""
        return upstream(self.plan.nodes, [self.counter.sources["sent"].block])

    @property
    def symbols(self) -> int:
        """Symbols that the counter sees in a frame."""
        return math.gcd(self.plan.symbols, self.counter.firings)

    @property
    def symbol_bits(self) -> int:
        return self.counter.firings // self.symbols

    @property
    def skip(self) -> int:
        """Frames that the counter was told to ignore."""
        assert isinstance(self.counter.block, Counter)
        return self.frames(self.counter.block.skip)

    @cached_property
    def only_frame(self) -> int | None:
        """The frame after reset in which the one counted symbol is decided; None in the steady state."""
        assert isinstance(self.counter.block, Counter)
        return symbol_frame(self.plan, self.counter) if self.counter.block.symbol else None

    @cached_property
    def counted(self) -> range:
        """Which of a frame's symbols count."""
        assert isinstance(self.counter.block, Counter)
        if self.counter.block.symbol is None:
            return range(self.symbols)
        lag = self.counter.inputs["received"].delay // self.symbol_bits
        place = (lag + self.counter.block.symbol - 1) % self.symbols
        return range(place, place + 1)

    @property
    def counted_bits(self) -> int:
        return len(self.counted) * self.symbol_bits

    @cached_property
    def decoder(self) -> Node | None:
        """The last one of a block code, if there is any."""
        return next((node for node in self._decoders if not getattr(node.block, "streams", False)), None)

    @cached_property
    def soft_decoder(self) -> Node | None:
        """The last decoder of all, if it takes soft values."""
        return next((node for node in self._decoders[:1] if isinstance(node.block, SoftDecoder)), None)

    @property
    def _decoders(self) -> list[Node]:
        return [node for node in reversed(self.plan.nodes.values()) if isinstance(node.block, Decoder | SoftDecoder)]

    def feeds_counter(self, node: Node) -> bool:
        """Whether its output is counted as it comes."""
        return self.counter.sources["received"].block == node.name and not self.counter.late["received"]

    @cached_property
    def words(self) -> int:
        """The decoder's words in a frame, if the counter sees their messages whole; else 0."""
        if not self.decoder or self.only_frame is not None:
            return 0
        given, received = next(iter(self.decoder.outputs.values())), self.counter.inputs["received"]
        whole = given.rate == received.rate and not (received.delay - given.delay) % (
            given.rate // self.decoder.firings
        )
        return self.decoder.firings * whole

    @property
    def message_bits(self) -> int:
        return self.counter.firings // self.words

    @property
    def word_bits(self) -> int:
        return next(iter(self.decoder.inputs.values())).rate // self.decoder.firings if self.decoder else 0

    @property
    def weighted(self) -> bool:
        return "weight" in self.counter.inputs

    @property
    def by_hand(self) -> bool:
        """Whether the graph is drawn with a bias of its own."""
        return bool(self.plan.biased) or self.weighted

    def frames(self, symbols: float) -> int:
        """Frames that hold so many symbols."""
        return math.ceil(symbols / self.plan.symbols)

    def scheduler(self, lanes: int, frames: int, watch: Iterable[End] = (), **options: Any) -> Scheduler:
        return Scheduler(
            self.plan,
            lanes,
            frames,
            steady=self.only_frame is None,
            watch=[self.errors, self.last_errors, *watch],
            **options,
        )

    def wrong_bits(self, scheduler: Scheduler, parts: int = 1) -> Array:
        """Those that count in each frame of the last chunk, or in each of its equal parts: (time, lanes)."""
        wrong = scheduler.output(self.errors).reshape(-1, self.counter.firings // parts, scheduler.lanes)
        if wrong.shape[1] == 1:
            return wrong[:, 0]
        bits = slice(self.counted.start * self.symbol_bits, self.counted.stop * self.symbol_bits)
        totals: Array = wrong[:, bits].sum(axis=1, dtype=np.uint8 if wrong.shape[1] < 256 else np.int64)
        return totals

    def wrong_words(self, scheduler: Scheduler, parts: int = 1) -> Array:
        """The same for the decoder's words, of which each part has a whole number."""
        wrong = scheduler.output(self.errors).reshape(-1, self.words // parts, self.message_bits, scheduler.lanes)
        totals: Array = wrong.any(axis=2).sum(axis=1)
        return totals

    def drawn_log_weights(self, scheduler: Scheduler, frames: range) -> Array:
        """The weight that reaches the counter in some frames of the last chunk: (frames, lanes)."""
        firings = range(frames.start * self.counter.firings, frames.stop * self.counter.firings)
        weights = scheduler.input(self.counter, "weight", firings)
        totals: Array = weights.reshape(len(frames), -1, scheduler.lanes).sum(axis=1)
        return totals
