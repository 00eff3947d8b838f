"""Words on a channel whose bursts are not independent: a Feynman-Kac particle system.

Many lanes live through one word with unbiased noise. A lane's weight grows by exp(θ) at each wrong symbol up to
t + 1, heavy lanes are cloned in the place of light ones, and the factor is undone at the end (Del Moral and Garnier,
Ann. Appl. Probab. 15(4), 2005). It assumes nothing of the channel, but its errors must be common enough to count.
"""

import math
from dataclasses import dataclass, field

import numpy as np

from tailwave.engine.common.kernel import Array, kernel
from tailwave.engine.estimation.coded.cut import Cut, Layout
from tailwave.engine.estimation.logs import effective_count, systematic
from tailwave.engine.estimation.problem.past import settled_lanes
from tailwave.engine.estimation.sampling.tally import Tally
from tailwave.engine.running.feed import RandomFeed
from tailwave.engine.running.generator import Key, numpy_generator

#: Lanes are resampled when they are worth less than this share of their number.
_WORTH = 0.7
_DECODED = 128
_CHUNK_SAMPLES = 2**16
#: The relative variance that pairs of errors within one chunk may add to a population's estimate.
_FROM_PAIRS = 0.01


@dataclass
class Population:
    """Lanes at the end of a word.

    chances: of the words that each stands for.
    wrong:   symbols. One that an interleaver has scattered may count twice, which only steers.
    raw:     the wrong bits of all lanes as they ran, and `history` where they were: for each chunk its first bit,
             the rows and lanes of its errors, and the lane that each went on from.
    """

    chances: Array
    wrong: Array
    raw: int = 0
    history: list[tuple[int, Array, Array, Array | None]] = field(default_factory=list)

    def errors(self, chosen: Array, bits: int) -> Array:
        """Those of some lanes and their ancestors: (bits, lanes)."""
        errors = np.zeros((bits, len(chosen)), np.uint8)
        for start, rows, lanes, parents in reversed(self.history):
            chosen = chosen if parents is None else parents[chosen]
            (ours,) = np.nonzero(np.isin(lanes, chosen))
            error, heir = np.nonzero(lanes[ours, None] == chosen)
            errors[start + rows[ours[error]], heir] = 1
        return errors


@dataclass
class Cloning:
    """Each batch is one independent population of so many `lanes`, with `tilt` for its θ."""

    cut: Cut
    tilt: float
    lanes: int

    @property
    def least(self) -> int:
        return self.lanes * self.cut.word_frames * self.cut.channel.link.symbols

    @property
    def work(self) -> float:
        return self.cut.channel.link.plan.work / self.cut.channel.link.symbols

    def size(self, index: int) -> int:
        return self.least

    def batch(self, key: Key, size: int) -> Tally:
        cut, random = self.cut, numpy_generator((*key, "words"))
        layout = cut.layouts[systematic(np.array([one.share for one in cut.layouts]), 1, random)[0]]
        population = self.live(layout, key)
        ruined, ber, fer = population.chances * (population.wrong > cut.word.corrects), 0.0, 0.0
        if ruined.any():
            errors = population.errors(systematic(ruined, _DECODED, random), len(layout.symbols))
            wrong = cut.wrong_bits(layout, errors * (layout.symbols >= 0)[:, None], key)
            ber, fer = ruined.sum() * wrong.mean() / cut.code.message_bits, ruined.sum() * np.mean(wrong > 0)
        return Tally.of_run(size, int(np.count_nonzero(ruined)), ber, fer)

    def live(self, layout: Layout, key: Key) -> Population:
        """Take settled lanes through one word."""
        window, unit, enough = self.cut.channel, self.cut.frame_bits, self.cut.word.corrects + 1
        link, frames = window.link, len(layout.symbols) // unit
        scheduler, feed = settled_lanes(window, self.lanes, self._chunk(frames), key), RandomFeed((*key, "word"))
        random, start = numpy_generator((*key, "clones")), 0
        population, latest = (
            Population(np.ones(self.lanes) / self.lanes, np.zeros(self.lanes, int)),
            -np.ones(self.lanes, int),
        )
        gains = np.exp(self.tilt * np.arange(enough + 1))
        for count in scheduler.chunks(frames, feed):
            rows, lanes = _note_errors(scheduler.output(link.errors), layout.symbols[start:], latest, population.wrong)
            population.raw += len(rows)
            odds, parents = population.chances * gains[np.minimum(population.wrong, enough)], None
            if len(rows) and effective_count(odds / odds.max()) < _WORTH * self.lanes:
                parents = systematic(odds, self.lanes, random)
                population.chances = (population.chances / odds)[parents] * odds.mean()
                population.wrong, latest = population.wrong[parents], latest[parents]
                scheduler.restore(scheduler.snapshot(), parents)
            if len(rows):
                population.history.append((start, rows, lanes, parents))
            start += count * unit
        scheduler.check_finite()
        return population

    def _chunk(self, frames: int) -> int:
        """A second error that comes before the first is cloned is a rare lump in the estimate, and often never seen."""
        enough = self.cut.word.corrects + 1
        harmless = 1 + 0.4 * _FROM_PAIRS * frames * self.lanes * (math.exp(-self.tilt) / enough) ** 2
        cached = _CHUNK_SAMPLES // (self.lanes * self.cut.channel.link.plan.widest)
        return max(1, int(min(cached, frames // (4 * enough), harmless)))


def tilt_for(population: Population, enough: int) -> float:
    """The θ at which about half of these lanes' weight would have `enough` wrong symbols, or the most that any has."""
    chances = np.bincount(np.minimum(population.wrong, enough), population.chances)
    counts, tilts = np.arange(len(chances)), np.linspace(0, min(30, 600 / enough), 600)[:, None]
    odds = chances * np.exp(tilts * (counts - counts[-1]))
    means = odds @ counts / odds.sum(axis=1)
    return float(np.interp(counts[-1] - min(1.5, 0.4 * math.sqrt(counts[-1])), means, tilts[:, 0]))


@kernel
def _note_errors(errors: Array, symbols: Array, latest: Array, wrong: Array) -> tuple[Array, Array]:
    """Count the symbols that are newly wrong, and return the rows and lanes of the word's wrong bits."""
    found = [0][:0]
    for row in range(len(errors)):
        bits, symbol, total = errors[row], symbols[row], np.uint8(0)
        for lane in range(len(bits)):
            total |= bits[lane]
        for lane in range(len(bits) if total and symbol >= 0 else 0):
            if bits[lane]:
                found.append(row * len(bits) + lane)
                wrong[lane] += latest[lane] != symbol
                latest[lane] = symbol
    places = np.array(found)
    return places // errors.shape[1], places % errors.shape[1]
