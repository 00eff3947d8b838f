"""The two methods behind a soft decoder, and the line between them.

A failure whose weight under the rivals' proposal is at most a `ceiling` belongs to importance sampling, whose variance
that bounds. Any other belongs to splitting. So the two never count the same failure, and leave none out.
"""

import math
from dataclasses import dataclass

import numpy as np

from tailwave.engine.common.kernel import Array
from tailwave.engine.estimation.exploring.chains import Mixing
from tailwave.engine.estimation.exploring.criteria import ByMargin
from tailwave.engine.estimation.exploring.subset import Ladder, SubsetRun, simulate_subsets
from tailwave.engine.estimation.problem.sample import Outcome, Sample
from tailwave.engine.estimation.problem.stratum import Stratum
from tailwave.engine.estimation.problem.trials import Trials
from tailwave.engine.estimation.sampling.method import BATCH_WORK, growing
from tailwave.engine.estimation.sampling.tally import Tally
from tailwave.engine.estimation.soft.decodings import Decodings
from tailwave.engine.estimation.soft.selection import Selection
from tailwave.engine.estimation.soft.shift import Shift
from tailwave.engine.running.generator import Key

Proposal = Shift | Selection
#: Samples on all wires that a decoding is taken to cost, for each of its soft inputs.
_DECODING = 30


@dataclass(frozen=True, eq=False)
class Beyond(ByMargin):
    """The margin, among the trials that are heavier than the ceiling. Chains then do not gather at known rivals."""

    proposal: Shift | None = None
    ceiling: float = 0.0

    def judge(self, trials: Trials, sample: Sample, level: float | None) -> tuple[Outcome, Array]:
        assert self.proposal
        assert isinstance(trials, Decodings)
        outcome, distances = super().judge(trials, sample, level)
        known = self.proposal.log_weights(trials, sample, ()) <= math.log(self.ceiling)
        distances[known], outcome.errors[known] = np.inf, 0
        return outcome, distances


def decoding_work(stratum: Stratum) -> float:
    node = stratum.site.slicer.node
    return stratum.window.work + _DECODING * stratum.window.frames * next(iter(node.inputs.values())).rate


@dataclass
class TowardsRivals:
    """Importance sampling. `expected` is about how many trials it will take."""

    stratum: Stratum
    proposal: Proposal
    ceiling: float = math.inf
    expected: float = 0.0

    @property
    def least(self) -> int:
        return self.stratum.symbols

    @property
    def work(self) -> float:
        return (decoding_work(self.stratum) + self.proposal.runs * self.stratum.window.work) / self.least

    def size(self, index: int) -> int:
        full = max(512, 2 * BATCH_WORK / (self.work * self.least))
        return growing(min(max(512, self.expected / 6), full), full, index) // 256 * 256 * self.least

    def draw(self, decodings: Decodings, count: int, key: Key) -> tuple[Sample, Array]:
        sample = decodings.draw(count, key)
        return sample, self.proposal.apply(decodings, sample, key)

    def batch(self, key: Key, size: int) -> Tally:
        decodings, count, link = Decodings(self.stratum, key, fresh=True), size // self.least, self.stratum.link
        parts = []
        for lanes in decodings.tiles(count):
            sample, log_weights = self.draw(decodings, lanes.stop - lanes.start, (*key, lanes.start))
            outcome, words = decodings.count(sample, (*key, lanes.start))
            ours = log_weights <= math.log(self.ceiling)
            origins = sample.states % decodings.origins if decodings.past else np.arange(lanes.start, lanes.stop)
            parts.append((outcome.errors * ours, words * ours, outcome.endless, log_weights, origins))
        errors, words, endless, log_weights, origins = map(np.hstack, zip(*parts, strict=True))
        tally, trials = Tally(trials=count * self.least), np.bincount(origins)
        shares = tally.weigh(errors, log_weights)
        tally.endless = float(shares[endless].sum())
        tally.add_clusters(np.bincount(origins, shares), trials * self.stratum.bits_asked)
        if link.words:
            tally.words = Tally(trials=count * link.words, raw_errors=int(words.sum()))
            tally.words.add_clusters(np.bincount(origins, shares * words / errors.clip(min=1)), trials * link.words)
        return tally


@dataclass
class AlongMargin:
    """Splitting. Each batch is one independent run down the `ladder`."""

    stratum: Stratum
    ladder: Ladder
    chains: int
    mixing: Mixing
    proposal: Proposal | None = None
    ceiling: float = 0.0

    @property
    def least(self) -> int:
        return (len(self.ladder[0]) + 1) * self.mixing.moves * self.chains * self.stratum.symbols

    @property
    def work(self) -> float:
        return decoding_work(self.stratum) / self.stratum.symbols

    def size(self, index: int) -> int:
        return self.least

    def batch(self, key: Key, size: int) -> Tally:
        decodings, words_asked = Decodings(self.stratum, key), self.stratum.link.words
        found = simulate_subsets(decodings, self.chains, key, *self.ladder, mixing=self.mixing)
        if not found.ber:
            return Tally.of_run(size, 0, 0.0, 0.0 if words_asked else None)
        chances = chances_of(found, self.stratum)
        if self.proposal:
            chances *= self.proposal.log_weights(decodings, found.failures, key) > math.log(self.ceiling)
        outcome, words = decodings.count(found.failures, (*key, "count"))
        ber, fer = float(chances @ outcome.errors), float(chances @ words) / words_asked if words_asked else None
        tally = Tally.of_run(size, int(outcome.errors.sum()), ber / self.stratum.bits_asked, fer)
        tally.endless = float(chances @ (outcome.errors * outcome.endless)) / self.stratum.bits_asked
        return tally


def chances_of(found: SubsetRun, stratum: Stratum) -> Array:
    """Of the trials that each of a search's failures stands for."""
    chances: Array = found.ber * stratum.bits_asked * found.masses / found.errors.clip(min=1)
    return chances
