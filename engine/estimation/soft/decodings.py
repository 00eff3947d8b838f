"""A link that ends in a soft decoder, as a function from random inputs to that decoder's margin and errors."""

import math
from dataclasses import replace

import numpy as np

from tailwave.engine.common.kernel import Array
from tailwave.engine.contract.soft_decoder import SoftDecoder
from tailwave.engine.estimation.problem.hazards import rare_event
from tailwave.engine.estimation.problem.past import warm_up
from tailwave.engine.estimation.problem.sample import Outcome, Sample
from tailwave.engine.estimation.problem.sites import Site
from tailwave.engine.estimation.problem.slicers import Slicer
from tailwave.engine.estimation.problem.stratum import Stratum
from tailwave.engine.estimation.problem.trials import Reading, Trials
from tailwave.engine.estimation.problem.window import Window, declared_lead
from tailwave.engine.planning.netlist import Node
from tailwave.engine.planning.reach import declared_memory
from tailwave.engine.running.generator import Key
from tailwave.engine.running.scheduler import Scheduler

#: In a code that streams: right firings that part two error events, and firings before those.
_GAP, _RUN_UP = 12, 16
#: The chance of an event that a search meets unaided.
_COMMON = 0.02
_POOLED = 1024


def soft_stratum(window: Window) -> tuple[Stratum, list[str]]:
    """All errors as one stratum, whose trials ask about one frame; and the doubts about what that cannot reach."""
    link, node = window.link, window.link.soft_decoder
    assert node
    assert isinstance(node.block, SoftDecoder)
    others = [one for one in link.plan.nodes.values() if one.stateful and one is not node and not _on_bits(one)]
    # A process that starts in its steady state needs no past, unless something else remembers it.
    lasting = window.past and (link.plan.looped or not all(one.stationary for one in others))
    lead = max(
        declared_lead(link, lambda one: 0 if one is node else declared_memory(one)),
        window.settle * bool(others and not window.past),
    )
    gap = math.ceil(_GAP * link.symbols / node.firings) * node.block.streams
    run_up = math.ceil(_RUN_UP / node.firings) + math.ceil(gap / link.symbols) if gap else 0
    lead += run_up
    window = replace(window, frames=lead + 1, past=window.past * bool(lasting), gap=gap, known=False)
    rows = {
        stream: slice(0, stream.rate * ((not window.past) if stream.draw.once else window.frames))
        for stream in link.plan.streams  # the epoch too, so that a trial keeps its place in every period
    }
    site = Site(Slicer(node), np.zeros(1, int), 1, 1, None)
    doubts = [doubt] if (doubt := rare_event(window, _COMMON * link.symbols)) else []
    if slow := [one for one in others if window.past and one.draws]:
        doubts.append(
            f"The receiver remembers {slow[0]} for longer than a trial, and its deep states were not searched."
        )
    return Stratum(window, (site,), site, 1, rows), doubts


def _on_bits(node: Node) -> bool:
    return all(wire.kind == "bit" for wire in (*node.inputs.values(), *node.outputs.values())) and not node.draws


class Decodings(Trials):
    """`heard` are the decoder's firings whose inputs and message a trial holds, and `asked` those it asks about."""

    def __init__(self, stratum: Stratum, key: Key, fresh: bool = False) -> None:
        super().__init__(stratum, pool := warm_up(stratum, _POOLED, key), backdrop=key, fresh=fresh)
        self.origins = pool.lanes if pool else 0
        link, self.node = stratum.link, stratum.site.slicer.node
        assert isinstance(self.node.block, SoftDecoder)
        self.decoder, self._port = self.node.block, next(iter(self.node.inputs))
        self.takes_soft_values = self.node.inputs[self._port].kind != "bit"
        self.inputs_a_firing = self.node.inputs[self._port].rate // self.node.firings
        self._message_bits, end = link.counter.firings // self.node.firings, stratum.window.frames * self.node.firings
        self._lag = link.counter.late["sent"] - self.node.timing.delay
        late = self.node.timing.delay // self._message_bits
        self.asked = range(end - late - self.node.firings, end - late)
        self.heard = range(-(-self._lag // self._message_bits), end) if self.decoder.streams else self.asked
        self.tile = max(self.tile, min(256, 2**25 // stratum.window.work // 32 * 32))

    def run(
        self,
        sample: Sample,
        read: Reading = "both",
        *,
        tilts: dict[int, Array] | None = None,
        follow: Key | None = None,
        biased: bool = False,
    ) -> Outcome:
        """The one score is the margin. Unless bursts are followed, a trial's one error says that its frame has any."""
        if follow:
            return super().run(sample, read, follow=follow)
        return Outcome.joined([self._steer(sample[lanes], read) for lanes in self.tiles(len(sample))])

    def count(self, sample: Sample, key: Key) -> tuple[Outcome, Array]:
        """By the graph's own decoder and counter. Also returns how many words each trial has wrong."""
        outcomes, words = [], []
        for lanes in self.tiles(len(sample)):
            outcomes.append(outcome := self.run(sample[lanes], "errors", follow=(*key, lanes.start)))
            wrong = self._scheduler(len(outcome.errors)).output(self.stratum.link.errors)
            by_word = wrong[-self.stratum.link.counter.firings :].reshape(self.node.firings, -1, wrong.shape[1])
            words.append(by_word.any(axis=1).sum(axis=0))
        return Outcome.joined(outcomes), np.concatenate(words)

    def listen(self, sample: Sample, bridged: bool = False) -> tuple[Array, Array]:
        """The decoder's input and the message, in the firings that are `heard`. They last until the next run."""
        scheduler = self._scheduler(len(sample))
        scheduler.overrides, scheduler.idle = self.stratum.window.bridges if bridged else {}, {self.node.name}
        try:
            self.play(scheduler, sample)
        finally:
            scheduler.overrides, scheduler.idle = {}, set()
        return self._heard(scheduler)

    def signs(self, message: Array) -> Array:
        """+1 where a soft input should be positive, and −1 elsewhere."""
        with self.node.blamed():
            return 1.0 - 2.0 * self.decoder.codeword(message)

    def _heard(self, scheduler: Scheduler) -> tuple[Array, Array]:
        soft = scheduler.input(self.node, self._port, self.heard)[self.node.history(self._port) :]
        first, stop = (edge * self._message_bits - self._lag for edge in (self.heard.start, self.heard.stop))
        return soft, scheduler.output(self.stratum.link.counter.sources["sent"])[first:stop]

    def _sure_at_first(self, soft: Array, message: Array, count: int) -> Array:
        """With so many inputs beyond doubt, or the margin would lead to error events that begin among them."""
        try:
            signs = self.signs(message)[:count]
        except NotImplementedError:
            return soft
        return np.vstack(
            [(signs < 0).view(np.uint8) if soft.dtype == np.uint8 else signs * np.abs(soft).max(axis=0), soft[count:]]
        )

    def _steer(self, sample: Sample, read: Reading) -> Outcome:
        zeros, wrong = np.zeros(len(sample)), None
        if self.decoder.streams and read != "scores":  # its margin looks further ahead than it may itself
            self.play(scheduler := self._scheduler(len(sample)), sample)
            (soft, message), wrong = self._heard(scheduler), self.stratum.link.wrong_bits(scheduler)[-1]
        else:
            soft, message = self.listen(sample)
        self.decisions += len(sample) * self.stratum.symbols
        if early := (self.asked.start - self.heard.start) * self.inputs_a_firing:
            soft = self._sure_at_first(soft, message, early)
        with self.node.blamed():
            margins = self.decoder.margin(soft, message)
            if np.shape(margins) != (shape := (len(self.heard), len(sample))):
                raise ValueError(f"margin has the shape {np.shape(margins)}; it must be {shape}")
        least = margins[self.asked.start - self.heard.start :][: len(self.asked)].min(axis=0)
        scores, sent = np.stack([np.nan_to_num(least), zeros])[None], np.zeros((1, len(sample)), int)
        failed = least < 0 if wrong is None else wrong > 0
        errors = failed.astype(np.int64)
        return Outcome(scores, sent, errors, errors, zeros > 0, zeros > 0, zeros, zeros + 1)


def as_soft(values: Array) -> Array:
    """A hard input's bits as ±1."""
    return 1.0 - 2.0 * values if values.dtype == np.uint8 else values
