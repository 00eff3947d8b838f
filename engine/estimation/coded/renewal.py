"""The method behind a decoder: each batch measures the channel's bursts anew, and combines them into words."""

import math
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from tailwave.engine.common.kernel import Array
from tailwave.engine.estimation.coded.bursts import Bursts
from tailwave.engine.estimation.coded.cut import Cut, Layout
from tailwave.engine.estimation.coded.words import WordModel
from tailwave.engine.estimation.logs import systematic
from tailwave.engine.estimation.sampling.tally import Tally
from tailwave.engine.running.generator import Key, numpy_generator

#: Words of a batch that are drawn, and that go through the decoder.
_DRAWN, _DECODED = 8192, 64
#: Batches of one size. If more are needed, they were too small, and the next are twice as large.
_ALIKE, _MOST_DOUBLINGS = 10, 4


class Sampler(Protocol):
    @property
    def work(self) -> float:
        """Samples on all wires that a trial costs."""

    def draw(self, size: int, key: Key) -> Bursts:
        """The channel's bursts, from so many trials."""


@dataclass
class Renewal:
    """`tilt` is the θ of the words, and `trials` are a batch's.

    A word needs many bursts, so a batch's noise biases its result, by about half its relative variance. The batches
    are made large enough for that to be lost in the interval.
    """

    cut: Cut
    sampler: Sampler
    tilt: float
    trials: int
    fineness: float = 1.0

    @property
    def least(self) -> int:
        return self.trials * self.cut.channel.link.symbols

    @property
    def work(self) -> float:
        return self.sampler.work / self.cut.channel.link.symbols

    def size(self, index: int) -> int:
        return self.least << min(index // _ALIKE, _MOST_DOUBLINGS)

    def batch(self, key: Key, size: int) -> Tally:
        scale = max(1, size // self.least)
        bursts, finer = self.sampler.draw(scale * self.trials, key), replace(self, fineness=scale * self.fineness)
        ber, fer, ruined = np.sum([finer._rates(bursts, layout, key) for layout in self.cut.layouts], axis=0)
        tally = Tally.of_run(size, int(ruined), ber, fer, weight=scale)
        tally.endless = tally.x * min(1.0, bursts.endless * self.cut.word_frames / fer) if fer else 0.0
        return tally

    def _rates(self, bursts: Bursts, layout: Layout, key: Key) -> tuple[float, float, int]:
        """A layout's parts of the BER and the FER, and how many of its words were beyond correction."""
        if not bursts.bits:
            return 0.0, 0.0, 0
        cut, random = self.cut, numpy_generator((*key, "words", layout.word))
        model = word_model(cut, bursts, layout)
        words = model.draw(self.tilt, math.ceil(_DRAWN * self.fineness * layout.share), random)
        ruined = words.weights * (words.wrong > cut.word.corrects)
        if not ruined.any():
            return 0.0, 0.0, 0
        chosen = systematic(ruined, max(16, math.ceil(_DECODED * min(self.fineness, 8) * layout.share)), random)
        wrong, chance = cut.wrong_bits(layout, model.errors(words, chosen), key), layout.share * ruined.sum()
        return chance * wrong.mean() / cut.code.message_bits, chance * np.mean(wrong > 0), int(np.count_nonzero(ruined))

    def with_trials(self, trials: float, fineness: float) -> "Renewal":
        return replace(self, trials=math.ceil(trials / 64) * 64, fineness=fineness)


def word_model(cut: Cut, bursts: Bursts, layout: Layout) -> WordModel:
    return WordModel(bursts, layout.symbols, cut.frame_bits, min(cut.word.corrects + 1, 255))


def wrong_symbols(cut: Cut, bursts: Bursts, key: Key) -> Array:
    """The chance of 0, 1, … t wrong symbols in a word, and of more. Each comes from the tilt that hits it most."""
    most, chances = cut.word.corrects + 1, np.zeros(cut.word.corrects + 2)
    model, hits = word_model(cut, bursts, cut.layouts[0]), np.zeros(most + 1)
    for tilt in model.tilt_for(most) * np.linspace(0, 1, 7):
        words = model.draw(tilt, _DRAWN, numpy_generator((*key, "histogram")))
        wrong = np.minimum(words.wrong, most)
        sums, squares = (np.bincount(wrong, words.weights**power, most + 1) for power in (1, 2))
        worth = sums**2 / squares.clip(min=1e-300)
        chances, hits = np.where(worth > hits, sums, chances), np.maximum(worth, hits)
    return chances
