"""A channel's bursts of errors, each with the rate at which it begins.

A burst's first error comes by importance sampling. It is then followed with unbiased noise, and the lanes in
which it goes on are cloned as the others end, so that bursts of any length are seen (fixed-effort splitting).
"""

from dataclasses import dataclass, field

import numpy as np

from tailwave.engine.common.kernel import Array, kernel
from tailwave.engine.contract.block import bits_to_symbols
from tailwave.engine.estimation.fitting.proposal import Proposal
from tailwave.engine.estimation.fitting.spreading import spread
from tailwave.engine.estimation.logs import systematic
from tailwave.engine.estimation.problem.link import Link
from tailwave.engine.estimation.problem.sample import Outcome
from tailwave.engine.estimation.problem.trials import Trials
from tailwave.engine.estimation.sampling.importance import Importance
from tailwave.engine.running.feed import RandomFeed
from tailwave.engine.running.generator import Key, numpy_generator
from tailwave.engine.running.scheduler import Scheduler, Snapshot

#: Bits in a frame of the channel.
MOST_BITS = 24
#: Lanes that follow the bursts once most have ended: one for so many trials, within these limits.
_TRIALS_A_LANE, _LANES = 3, (512, 16384)
_MOST_KINDS = 600


@dataclass
class Bursts:
    """Each burst's wrong `bits`, counted from the start of its first frame, and its `rates` a frame.

    gap:     clean frames that follow a burst by definition.
    endless: the rate of those that had not ended when they were given up.
    starts:  how many first errors they come from.
    """

    bits: list[Array]
    rates: Array
    gap: int = 0
    endless: float = 0.0
    starts: int = 0


@dataclass
class BurstSampler:
    """`strata` are the channel's, each with its chance and its share of the trials.

    longest: frames for which a burst is followed; and it is left once its rate is below `least_rate`.
    """

    strata: list[tuple[Importance, float, float]]
    longest: int
    least_rate: float = 1e-40

    @property
    def work(self) -> float:
        """Samples on all wires that a trial costs."""
        return sum(share * method.work * method.least for method, _, share in self.strata)

    def draw(self, size: int, key: Key) -> Bursts:
        window = self.strata[0][0].stratum.window
        parts = [
            part
            for index, (method, chance, share) in enumerate(self.strata)
            for part in _first_errors(method, chance, max(256, int(share * size) // 64 * 64), (*key, index))
        ]
        patterns, rates = (np.concatenate([part[column] for part in parts]) for column in range(2))
        tree = _Tree(window.link.counter.firings)
        nodes, endless = tree.grow(np.full(len(rates), -1), 0, patterns), 0.0
        if window.gap and len(rates):
            snapshot = {name: np.concatenate([part[2][name] for part in parts], axis=-1) for name in parts[0][2]}
            lanes = int(np.clip(size // _TRIALS_A_LANE, *_LANES)) // 64 * 64
            endless = self._follow(window.link, window.clean(1), tree, _Lanes(snapshot, nodes, rates), lanes, key)
        else:
            tree.end(nodes, rates)
        return Bursts(*tree.kinds(numpy_generator((*key, "kinds"))), window.clean(1), endless, len(rates))

    def _follow(self, link: Link, gap: int, tree: "_Tree", going: "_Lanes", lanes: int, key: Key) -> float:
        random = numpy_generator((*key, "clones"))
        scheduler = None
        for frame in range(1, self.longest):
            if frame > 2 * gap or scheduler is None:  # until then, few have ended
                size = lanes if frame > 2 * gap else len(going.rates)
                if scheduler is None or scheduler.lanes != size:
                    scheduler, feed = link.scheduler(size, 1), RandomFeed((*key, "following", frame))
                    cloning = True
                if cloning or np.count_nonzero(going.rates) < 0.6 * size:
                    going.clone(scheduler, tree, random, evenly=frame > 1)
                    cloning = False
            scheduler.advance(1, feed)
            going.scheduler, patterns = scheduler, bits_to_symbols(scheduler.output(link.last_errors), tree.width)[0]
            (wrong,) = np.nonzero((patterns | scheduler.output(link.errors).any(axis=0)) * going.rates)
            going.nodes[wrong] = tree.grow(going.nodes[wrong], frame, patterns[wrong])
            (ended,) = np.nonzero((frame - tree.frames[going.nodes] >= gap) & (going.rates > 0))
            tree.end(going.nodes[ended], going.rates[ended])
            going.rates[ended] = 0
            if going.rates.sum() <= self.least_rate:
                break
        tree.end(going.nodes, going.rates)
        return float(going.rates.sum())


@dataclass
class _Lanes:
    """Bursts that may go on. One that has ended has the rate 0. Their states are in `scheduler`, once there is one."""

    snapshot: Snapshot
    nodes: Array
    rates: Array
    scheduler: Scheduler | None = None

    def clone(self, into: Scheduler, tree: "_Tree", random: np.random.Generator, evenly: bool) -> None:
        """Fill a scheduler's lanes, about as many for each count of errors, if `evenly`; or else copy them all."""
        chosen = np.arange(len(self.rates))
        if evenly:
            counts = tree.counts[self.nodes]
            odds = self.rates / np.bincount(counts, self.rates).clip(min=1e-300)[counts] ** 0.8
            chosen = systematic(odds, into.lanes, random)
            self.nodes, self.rates = self.nodes[chosen], self.rates[chosen] / odds[chosen] * odds.sum() / into.lanes
        into.restore(self.scheduler.snapshot() if self.scheduler else self.snapshot, chosen)


@dataclass
class _Tree:
    """Every burst so far, as a node: the burst before its last wrong frame, that frame, and its wrong bits."""

    width: int
    parents: Array = field(default_factory=lambda: np.empty(0, np.int64))
    frames: Array = field(default_factory=lambda: np.empty(0, np.int64))
    patterns: Array = field(default_factory=lambda: np.empty(0, np.int64))
    counts: Array = field(default_factory=lambda: np.empty(0, np.int64))
    _ended: list[tuple[Array, Array]] = field(default_factory=list)

    def grow(self, nodes: Array, frame: int, patterns: Array) -> Array:
        keys, new = np.unique((nodes + 1) << self.width | patterns, return_inverse=True)
        parents, size = (keys >> self.width) - 1, len(self.parents)
        self.counts = np.append(self.counts, (self.counts[parents] if frame else 0) + (keys & (2**self.width - 1) > 0))
        self.parents, self.frames = np.append(self.parents, parents), np.append(self.frames, np.full(len(keys), frame))
        self.patterns = np.append(self.patterns, keys & (2**self.width - 1))
        grown: Array = size + new
        return grown

    def end(self, nodes: Array, rates: Array) -> None:
        self._ended.append((nodes, rates))

    def kinds(self, random: np.random.Generator) -> tuple[list[Array], Array]:
        """Not too many bursts, and their rates. Those of each length keep their sum."""
        ended, their_rates = map(np.concatenate, zip(*self._ended, strict=True))
        rates: Array = np.bincount(ended, their_rates, len(self.parents))
        (nodes,) = np.nonzero(rates * self.counts)
        if len(nodes) > _MOST_KINDS:
            lengths = (25 * np.log(self.frames[nodes] + 25)).astype(int)  # single frames at first, then 4% apart
            kept = np.zeros(len(rates))
            for length in (classes := np.unique(lengths)):
                alike, room = nodes[lengths == length], max(4, _MOST_KINDS // len(classes))
                if len(alike) <= room:
                    kept[alike] = rates[alike]
                    continue
                odds = rates[alike] / np.bincount(self.counts[alike], rates[alike])[self.counts[alike]] ** 0.5
                chosen = systematic(odds, room, random)
                np.add.at(kept, alike[chosen], rates[alike[chosen]] / odds[chosen] * odds.sum() / room)
            rates, (nodes,) = kept, np.nonzero(kept)
        bits, bounds = _spell(nodes, self.parents, self.frames, self.patterns, self.counts, self.width)
        return np.split(bits, bounds[1:-1]) if len(nodes) else [], rates[nodes]


@kernel
def _spell(
    nodes: Array, parents: Array, frames: Array, patterns: Array, counts: Array, width: int
) -> tuple[Array, Array]:
    """The wrong bits of some bursts, one after another, and the bounds between them."""
    bits, bounds, end = np.empty(counts[nodes].sum() * width, np.int64), np.zeros(len(nodes) + 1, np.int64), 0
    for index, node in enumerate(nodes):
        while node >= 0:
            for place in range(width):
                if patterns[node] >> place & 1:
                    bits[end], end = (frames[node] + 1) * width - 1 - place, end + 1
            node = parents[node]
        bits[bounds[index] : end] = bits[bounds[index] : end][::-1].copy()
        bounds[index + 1] = end
    return bits[:end], bounds


def _first_errors(method: Importance, chance: float, size: int, key: Key) -> list[tuple[Array, Array, Snapshot]]:
    """Tile by tile: their wrong bits as a number, their rates, and the states after them."""
    link, found, states = method.stratum.link, [], []

    def keep(scheduler: Scheduler, outcome: Outcome) -> None:
        (failed,) = np.nonzero(outcome.errors)
        wrong = scheduler.output(link.last_errors)[-link.counter.firings :, failed]
        snapshot = scheduler.snapshot() if method.stratum.window.gap else {}
        patterns = bits_to_symbols(wrong, len(wrong))[0] if len(failed) else failed
        states.append((patterns, {name: value[..., failed] for name, value in snapshot.items()}))

    trials = Trials(method.stratum, backdrop=key, fresh=True)
    trials.follower, bias = keep, method.bias
    if isinstance(bias, Proposal):
        bias = spread(bias, size, numpy_generator((*key, "spread")))
    for lanes in trials.tiles(size):
        sample = trials.draw(lanes.stop - lanes.start, (*key, lanes.start))
        outcome, log_weights = bias.run(trials, sample, (*key, lanes.start))
        patterns, snapshot = states.pop()
        found.append((patterns, chance * np.exp(log_weights[outcome.errors > 0]) / size, snapshot))
    return found
