"""Importance sampling of a stratum, with a frozen bias."""

import math
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from tailwave.engine.common.kernel import Array
from tailwave.engine.estimation.fitting.mixture import Mixture
from tailwave.engine.estimation.problem.past import Pool, live, warm_up
from tailwave.engine.estimation.problem.sample import Outcome, Sample
from tailwave.engine.estimation.problem.stratum import Stratum
from tailwave.engine.estimation.problem.trials import Trials
from tailwave.engine.estimation.sampling.method import BATCH_WORK, growing
from tailwave.engine.estimation.sampling.tally import Tally
from tailwave.engine.running.generator import Key, numpy_generator

#: Pasts in a batch. With fewer, Python's overhead shows; with more, they leave the cache.
_PASTS = (192, 1024)
#: The relative variance that the pasts are taken to add, once they are biased.
_VARIANCE_OF_PASTS = 0.7
#: Frames that cost as much as drawing and weighing a trial.
_OVERHEAD = 8


class Bias(Protocol):
    @property
    def runs(self) -> int:
        """Runs of the window that one trial takes."""

    def run(self, trials: Trials, sample: Sample, key: Key) -> tuple[Outcome, Array]:
        """Bias an unbiased sample and run it. Returns the outcome and the log weights."""


@dataclass
class Importance:
    """`bias` is of the window, and `past` of the slow inputs. A long past is shared by many trials.

    variance: of one trial over the estimate squared, roughly.
    expected: about how many trials the estimate will take.
    """

    stratum: Stratum
    bias: Bias
    past: Mixture | None = None
    variance: float = 1.0
    expected: float = 0.0
    frozen: bool = False

    @property
    def least(self) -> int:
        return self.stratum.symbols

    @property
    def work(self) -> float:
        window = self.stratum.window
        frames = window.frames * self.bias.runs + self._own_past / self.trials_a_past
        return frames * window.link.plan.work / self.least

    def size(self, index: int) -> int:
        window = self.stratum.window
        if self.stratum.slow:
            pasts = growing(*_PASTS, 2 * index) // 64 * 64 * (4 if self.stratum.shared_past else 1)
            return pasts * self.trials_a_past * self.least
        full: float = max(256, BATCH_WORK // (8 * window.work))
        first = min(max(512, self.expected / 6), full)
        if window.past:  # each batch warms up its own states
            first = max(first, min(16 * window.past // window.frames, 2 * self.expected))
            full = max(full, 4 * first)
        return growing(first, full, index) // 256 * 256 * self.least

    def batch(self, key: Key, size: int) -> Tally:
        count, stratum = size // self.least, self.stratum
        pool = self._biased_pasts(count, key) if stratum.slow else warm_up(stratum, count, key)
        trials, tally = Trials(stratum, pool, self.frozen, key, fresh=True), Tally()
        (errors, words), endless, log_weights = np.empty((2, count), np.int64), np.empty(count, bool), np.empty(count)
        for lanes in trials.groups(count):
            sample = trials.draw(lanes.stop - lanes.start, (*key, lanes.start))
            if pool:
                sample.states = np.arange(lanes.start, lanes.stop) % pool.size
                sample.normals[: stratum.slow] = pool.slow[:, sample.states]
            outcome, log_weights[lanes] = self.bias.run(trials, sample, (*key, lanes.start))
            errors[lanes], words[lanes], endless[lanes] = outcome.errors, outcome.words, outcome.endless
        if pool:
            log_weights += pool.log_weights[np.arange(count) % pool.size]
        shares = tally.weigh(errors, log_weights)
        tally.endless = float(shares[endless].sum())
        origins = np.arange(count) % pool.size % pool.lanes if pool else np.arange(count)  # twins share their past
        tally.add_clusters(np.bincount(origins, shares), np.bincount(origins) * stratum.bits_asked)
        if asked := stratum.words_asked:
            tally.words, ruined = Tally(trials=count * asked, raw_errors=int(words.sum())), shares * words
            tally.words.add_clusters(np.bincount(origins, ruined / errors.clip(min=1)), np.bincount(origins) * asked)
        tally.trials = count * self.least
        tally.overhead = trials.decisions - tally.trials
        return tally

    @property
    def trials_a_past(self) -> int:
        """For the least variance at a given cost, as in two-stage sampling (Cochran, Sampling Techniques, 10.6)."""
        within = min(self.variance, 4 * math.sqrt(self.variance))  # a guess at the part that a past leaves
        between = max(_VARIANCE_OF_PASTS, self.variance / within - 1)
        costs = self._own_past / ((self.stratum.window.frames + _OVERHEAD) * self.bias.runs)
        return int(np.clip(math.sqrt(within / between * costs), 1, 256))

    @property
    def _own_past(self) -> int:
        """Frames that each past has to itself."""
        return self.stratum.window.past - self.stratum.shared_past

    def _biased_pasts(self, trials: int, key: Key) -> Pool:
        count, random = -(-trials // self.trials_a_past), numpy_generator((*key, "pasts"))
        slow = Sample(
            random.standard_normal((self.stratum.slow, count)), np.empty((0, count), np.uint8), np.arange(count)
        )
        if self.past:
            self.past.apply(slow, random)
        pool = live(self.stratum, slow.normals, key)
        pool.log_weights -= self.past.log_ratio(slow) if self.past else 0
        return pool
