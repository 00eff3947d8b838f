"""How a link fails: its typical errors, however rare, replayed for any probe."""

from collections import Counter
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from tailwave.engine.common import limits
from tailwave.engine.common.errors import TailwaveError
from tailwave.engine.common.kernel import Array
from tailwave.engine.contract.block import bits_to_symbols
from tailwave.engine.diagram.graph import End, Graph, Signal
from tailwave.engine.estimation.coded.cut import NotApplicable, find_cut
from tailwave.engine.estimation.fitting.response import slopes_at
from tailwave.engine.estimation.problem.link import Link
from tailwave.engine.estimation.problem.past import warm_up
from tailwave.engine.estimation.problem.pilot import EditedFeed
from tailwave.engine.estimation.problem.sample import Sample
from tailwave.engine.estimation.problem.strata import undivided
from tailwave.engine.estimation.problem.trials import Trials
from tailwave.engine.estimation.problem.window import Window, find_window
from tailwave.engine.estimation.typical import KEPT, behind_soft_decoder, by_strata
from tailwave.engine.planning.netlist import locate
from tailwave.engine.planning.plan import Stream
from tailwave.engine.running.feed import RandomFeed
from tailwave.engine.running.simulation import Probe

_CHAINS = 1024
#: Frames shown on either side of a trial's window.
_CONTEXT = 2


@dataclass
class _Errors:
    """Failures of one stratum."""

    trials: Trials
    sample: Sample

    def replay(self, end: End, lanes: Array, noiseless: bool = False) -> tuple[Array, Array]:
        """A signal in some of them, through the window and a little beyond; and the symbol that each asked about."""
        stratum, link, frames = self.trials.stratum, self.trials.stratum.link, self.trials.stratum.window.frames
        noises = {
            one.stream for one in stratum.normals if np.mean(self.sample.normals[one.place] ** 2, axis=1).min() > 0.3
        }

        def hush(stream: Stream, out: Array) -> None:
            if noiseless and stream in noises:
                out[:] = 0

        # All are run, so that the draws around a trial do not depend on which are asked for.
        trials, parts, symbols = Trials(stratum, self.trials.past, backdrop=("context",), fresh=True), [], []
        for tile in trials.tiles(len(self.sample)):
            wanted = lanes[(lanes >= tile.start) & (lanes < tile.stop)] - tile.start
            scheduler = link.scheduler(tile.stop - tile.start, max(frames, _CONTEXT), watch=[end])
            moment = trials.play(scheduler, self.sample[tile], edit=hush)
            symbols.append(np.broadcast_to(moment.symbol * stratum.symbols, scheduler.lanes)[wanted])
            during = scheduler.output(end)[:, wanted]
            scheduler.advance(_CONTEXT, EditedFeed(RandomFeed(("context", tile.start)), hush))
            parts.append(np.vstack([during, scheduler.output(end)[:, wanted]]))
        return np.hstack(parts), np.hstack(symbols)


class Failures:
    """Errors drawn from the link's own law of failure, without any bias.

    ber:     a rough value of the error rate that they stand for.
    sent, decided: each error's symbols, as the numbers that their bits spell.
    sources: by block, its share of the blame: how much of the margin comes back when its randomness is
             drawn again. Largest first.
    independent: whether they come from independent trials. If not, they are close relatives, and chance
             can make one pattern or source look far more important than it is.
    events:  behind a soft decoder, the classes of its failures with their shares, largest first.

    Behind a decoder of hard decisions, they are the errors of the channel before it, and `ber` is the raw one.
    """

    def __init__(self, graph: Graph, count: int, seed: int, counter: str | None) -> None:
        window, key = find_window(Link.of(graph, counter)), (seed, "failures")
        soft = window.link.soft_decoder and window.link.only_frame is None
        window = window if soft else _before_decoder(window)
        found = behind_soft_decoder(window, key) if soft else by_strata(_with_context(window), key)
        stratum, rates = found.groups[0][0].stratum, np.array([rate for *_, rate in found.groups])
        self._graph, self._link, self._frames = graph, stratum.link, stratum.window.frames
        self.ber, self.independent = float(rates.sum()), found.independent
        self.sources, self.events = found.sources, found.events
        counts = np.diff(np.round(np.cumsum(np.append(0, rates)) / self.ber * KEPT)).astype(int)
        self._errors = [
            _Errors(trials, sample[np.arange(size) * KEPT // size])
            for (trials, sample, _), size in zip(found.groups, counts, strict=True)
            if size
        ]
        self._all, self._shown = np.arange(KEPT), np.arange(min(count, KEPT)) * KEPT // min(count, KEPT)
        self._symbols, wrong = self._first_wrong_symbols()
        sent = self._replay(self._link.counter.sources["sent"], self._shown)
        self.sent = bits_to_symbols(sent.samples[-sent.first :][: self._link.symbol_bits], self._link.symbol_bits)[0]
        self.decided = self.sent ^ wrong[self._shown]

    def __len__(self) -> int:
        return len(self._shown)

    def probe(self, signal: Signal | str) -> Probe:
        """A signal around each error, one to a lane. Time 0 is where the wrong symbol begins."""
        return self._replay(locate(self._graph, signal), self._shown)

    def noiseless(self, signal: Signal | str) -> Probe:
        """The same, for the same data with the noise silent. A fade, which is no noise, is kept."""
        return self._replay(locate(self._graph, signal), self._shown, noiseless=True)

    def data(self, before: int = 1, after: int = 1) -> list[str]:
        """The sent symbols around each error, like `0 [1] 0`, as far as its trial reaches."""
        return self._spell(self._shown, before, after)

    def patterns(self, before: int = 1, after: int = 1) -> dict[str, float]:
        """The sent symbols around the errors, like `0 [1] 0`, with each one's share of them. Largest first."""
        counts = Counter(self._spell(self._all, before, after))
        return {pattern: count / KEPT for pattern, count in counts.most_common()}

    def __repr__(self) -> str:
        blamed = ", ".join(f"{name} {share:.0%}" for name, share in self.sources.items())
        return f"<Failures: {len(self)} errors near a BER of {self.ber:.0e}; {blamed}>"

    def _first_wrong_symbols(self) -> tuple[Array, Array]:
        """Of each error, its place in the frame and the bits that are wrong."""
        link = self._link
        bits, asked = self._signal(link.errors, self._all, False)
        frame = bits[(self._frames - 1) * link.counter.firings :][: link.counter.firings]
        wrong = bits_to_symbols(frame, link.symbol_bits)
        symbols = ((wrong != 0) & (np.arange(len(wrong))[:, None] >= asked + link.counted.start)).argmax(axis=0)
        return symbols, wrong[symbols, self._all]

    def _spell(self, errors: Array, before: int, after: int) -> list[str]:
        if min(before, after) < 0:
            raise TailwaveError(f"before={before} and after={after} count symbols. Give 0 or more.")
        probe = self._replay(self._link.counter.sources["sent"], errors)
        width = self._link.symbol_bits
        before = min(before, -probe.first // width)
        bits = probe.samples[-probe.first - before * width :][: (before + 1 + after) * width]
        return [
            " ".join(f"[{symbol}]" if place == before else str(symbol) for place, symbol in enumerate(symbols))
            for symbols in bits_to_symbols(bits[: len(bits) // width * width], width).T
        ]

    def _signal(self, end: End, errors: Array, noiseless: bool) -> tuple[Array, Array]:
        parts, start = [], 0
        for group in self._errors:
            stop = start + len(group.sample)
            parts.append(group.replay(end, errors[(errors >= start) & (errors < stop)] - start, noiseless))
            start = stop
        return np.hstack([samples for samples, _ in parts]), np.hstack([symbols for _, symbols in parts])

    def _replay(self, end: End, errors: Array, noiseless: bool = False) -> Probe:
        link, plan = self._link, self._link.plan
        if end.block not in plan.nodes:
            raise TailwaveError(f"{end} does not lead to these errors, so it has no part in them. Probe another.")
        wire, frames = plan.wire(end), self._frames + _CONTEXT
        limits.require(frames * wire.rate * len(errors), limits.PROBE_SAMPLES, "probe samples", "Show fewer.")
        sent = link.counter.inputs["sent"]
        origin = ((self._frames - 1) * sent.rate - sent.delay) * wire.rate // sent.rate + wire.delay
        if (pulse := wire.pulse) and pulse.origin == np.abs(pulse.shape).argmax() > 0:
            origin -= pulse.samples // 2  # the delay points at this pulse's peak, not at its start
        # Where a frame holds several symbols, each lane moves to its own.
        shifts = self._symbols * wire.rate // link.symbols
        rows = np.arange(frames * wire.rate - np.ptp(shifts))[:, None] + shifts[errors] - shifts.min()
        samples = np.take_along_axis(self._signal(end, errors, noiseless)[0], rows, axis=0)
        return Probe.of(plan, end, samples, -origin - int(shifts.min()))


def _before_decoder(window: Window) -> Window:
    if window.link.decoder and window.link.only_frame is None:
        with suppress(NotApplicable):
            return find_cut(window).channel
    return window


def _with_context(window: Window) -> Window:
    short = window.link.only_frame is None and window.link.symbols <= _CONTEXT
    return replace(window, frames=window.frames + _CONTEXT * short)


def sound(graph: Graph, source: str, counter: str | None) -> Array:
    """The slope of each score of the counted decision against each normal that a block draws."""
    whole = undivided(find_window(Link.of(graph, counter)))
    graph[source]
    inputs = [one for one in (whole.normals if whole else []) if one.source == source]
    noise = next((one for one in inputs if one.stream and not one.stream.draw.once), None)
    if not (whole and noise and noise.stream):
        raise TailwaveError(f"block {source!r} draws no noise that reaches the decision. Name a noise source.")
    trials = Trials(whole, warm_up(whole, 64, ("sound",)))
    slopes = slopes_at(trials, trials.draw(8, ("sound",)).zeroed(slice(None)))
    response = np.zeros((len(slopes), whole.window.frames * noise.stream.rate))
    response[:, noise.rows] = slopes[:, noise.place]
    return response
