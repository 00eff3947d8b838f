"""Plain Monte Carlo, on a stream."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from tailwave.engine.common.kernel import Array, kernel
from tailwave.engine.estimation.problem.window import Window
from tailwave.engine.estimation.sampling.method import BATCH_WORK, growing
from tailwave.engine.estimation.sampling.tally import Tally
from tailwave.engine.running.feed import RandomFeed
from tailwave.engine.running.generator import Key
from tailwave.engine.running.scheduler import CHUNK_SAMPLES, Scheduler, chunk_frames

_FIRST_BATCH_WORK = 2**21


@dataclass
class Counting:
    """Streams the link and counts its errors: without any bias, or with the bias that is drawn in it."""

    window: Window
    biased: bool = False

    @property
    def least(self) -> int:
        return len(self.window.link.counted)

    @property
    def work(self) -> float:
        link = self.window.link
        return link.plan.work * (1 if link.only_frame is None else self.window.frames) / self.least

    def size(self, index: int) -> int:
        work = int(self.work * self.least)
        # A long warm-up is paid again in every batch, so those batches are long too.
        first = max(64, min(2**14, _FIRST_BATCH_WORK // work), 16 * self._warm_up)
        return growing(first, max(BATCH_WORK // work, 512 * self._warm_up), index) * self.least

    def batch(self, key: Key, size: int) -> Tally:
        link, frames = self.window.link, size // self.least
        lanes = self._lanes(frames)
        scheduler = link.scheduler(lanes, chunk_frames(link.plan, lanes), biased=self.biased)
        feed, tally = RandomFeed(key), Tally()
        totals, ruined, left = np.zeros(lanes), np.zeros(lanes), frames
        for chunk, count in enumerate(self._decide(scheduler, feed, math.ceil(frames / lanes))):
            if chunk % 64 == 63:
                scheduler.check_finite()
            errors = link.wrong_bits(scheduler)
            left -= count * lanes
            if left < 0:  # the last row holds more than was asked for
                errors[-1, left:] = 0
            if link.words and not self.biased:
                ruined += (link.wrong_words(scheduler) * (errors > 0)).sum(axis=0)
            if self.biased and link.weighted:
                totals += tally.weigh(errors, link.drawn_log_weights(scheduler, range(count))).sum(axis=0)
            else:
                _add_rows(errors, totals)
        scheduler.check_finite()
        tally.trials = frames * self.least
        tally.raw_errors = tally.raw_errors or int(totals.sum())
        lengths = (frames + np.arange(lanes)[::-1]) // lanes
        tally.add_clusters(totals, lengths * link.counted_bits)
        if link.words and not self.biased:
            tally.words = Tally(trials=frames * link.words, raw_errors=int(ruined.sum()))
            tally.words.add_clusters(ruined, lengths * link.words)
        return tally

    def _decide(self, scheduler: Scheduler, feed: RandomFeed, rows: int) -> Iterator[int]:
        """Run chunks of frames that count: one long steady run, or one frame after each of many resets."""
        resets, length = (1, rows) if self.window.link.only_frame is None else (rows, 1)
        for _ in range(resets):
            scheduler.reset(feed)
            scheduler.skip(self.window.settle, feed)
            yield from scheduler.chunks(length, feed)

    @property
    def _warm_up(self) -> int:
        return self.window.settle if self.window.link.only_frame is None else 0

    def _lanes(self, frames: int) -> int:
        plan = self.window.link.plan
        # Loops need many lanes to share Python's overhead; slow fading needs many to see many fades.
        wanted = 4096 if plan.looped else 1024 if any(stream.draw.once for stream in plan.streams) else 128
        if not plan.looped:
            wanted = min(wanted, max(32, 2 * CHUNK_SAMPLES // plan.widest))
        lanes = min(
            wanted,
            max(512 if plan.looped else 64, frames // (8 * self._warm_up + 1)),
            max(8, 2**24 // (plan.work + plan.held)),
        )
        return min(frames, lanes // 32 * 32 or lanes)


@kernel
def _add_rows(errors: Array, totals: Array) -> None:
    counts = np.zeros(len(totals), np.uint32)
    for row in range(len(errors)):
        wrong = errors[row]
        for lane in range(len(counts)):
            counts[lane] += np.uint32(wrong[lane])
    for lane in range(len(counts)):
        totals[lane] += counts[lane]
