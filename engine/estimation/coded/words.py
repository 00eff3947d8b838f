"""From a channel's bursts to the words that they ruin.

After a burst and its gap the channel has forgotten it, so bursts form a renewal process. That process is tilted by
exp(θ) for each symbol of the word that is hit, until t + 1 are usual. A backward recursion over the word's frames
normalizes the tilt exactly, and words are drawn from it with their weights.
"""

import math
from dataclasses import dataclass

import numpy as np

from tailwave.engine.common.kernel import Array, kernel
from tailwave.engine.estimation.coded.bursts import Bursts
from tailwave.engine.running.generator import Key, numpy_generator

_SEARCH_STEPS, _SAMPLED = 18, 8192
_LARGEST_LOG = 600


@dataclass
class Words:
    """Drawn words: their weights, wrong symbols, bursts, and the kind and the start of each of those."""

    weights: Array
    wrong: Array
    counts: Array
    kinds: Array
    starts: Array


class WordModel:
    """Bursts as they fall on a word whose layout is `symbols`. A burst counts for at most `enough` symbols."""

    def __init__(self, bursts: Bursts, symbols: Array, frame_bits: int, enough: int) -> None:
        self._symbols, self._frame_bits, self._enough = symbols, frame_bits, enough
        self._bits = np.concatenate(bursts.bits).astype(np.int64)
        self._bounds = np.cumsum([0, *map(len, bursts.bits)])
        lengths = self._bits[self._bounds[1:] - 1] // frame_bits + 1
        self._lead, self._spans = int(lengths.max()) - 1 + bursts.gap, lengths + bursts.gap
        # Bursts begin only in the frames that no earlier one has taken.
        self._hazards = bursts.rates / max(1 - bursts.rates @ (self._spans - 1), bursts.rates.sum())
        period = _period(symbols, frame_bits)
        self._hits = _hits(self._bits, self._bounds, symbols, frame_bits, self._lead, period, enough)

    def tilt_for(self, wrong: int) -> float:
        """The θ that makes so many wrong symbols usual: that of the Chernoff bound, by golden section."""
        low, high = 0.0, _LARGEST_LOG / self._enough

        def exponent(tilt: float) -> float:
            total = self._normalizers(tilt)[0]
            return math.log(total) - tilt * wrong if total < math.inf else 1e300 * (1 + tilt)

        inner = low + 0.382 * (high - low)
        least = exponent(inner)
        for _ in range(_SEARCH_STEPS):
            other = low + high - inner
            if (value := exponent(other)) < least:
                inner, other, least = other, inner, value
            low, high = (low, other) if other > inner else (other, high)
        return inner

    def tilted_rates(self, tilt: float) -> Array:
        """How often each kind of burst comes in a tilted word, roughly."""
        rates: Array = self._hazards * np.expm1(tilt * self._hits).sum(axis=0)
        return rates

    def importance(self, tilt: float, key: Key) -> Array:
        """Each kind's part in the words that are beyond correction."""
        words = self.draw(tilt, _SAMPLED, numpy_generator((*key, "importance")))
        present = np.arange(words.kinds.shape[1]) < words.counts[:, None]
        hits = self._hits[(words.starts + self._lead) * present, words.kinds] * present
        ruined = words.weights * (words.wrong >= self._enough) / hits.sum(axis=1).clip(min=1)
        return np.bincount(words.kinds.ravel(), (hits * ruined[:, None]).ravel(), len(self._hazards))

    def draw(self, tilt: float, count: int, random: np.random.Generator) -> Words:
        gains, totals = np.exp(tilt * np.arange(self._enough + 1)), self._normalizers(tilt)
        most = 8 * self._enough + int(4 * len(self._hits) * self._hazards.sum()) + 32
        kinds, starts, counts, hits = _draw(self._hazards, self._hits, gains, self._spans, totals, count, most, random)
        starts -= self._lead
        wrong = _wrong_symbols(self._bits, self._bounds, self._symbols, self._frame_bits, kinds, starts, counts)
        return Words(totals[0] * np.exp(-tilt * hits) / count, wrong, counts, kinds, starts)

    def errors(self, words: Words, chosen: Array) -> Array:
        """The wrong bits of some words: (bits of the layout, words)."""
        errors = np.zeros((len(self._symbols), len(chosen)), np.uint8)
        _mark(
            self._bits,
            self._bounds,
            self._frame_bits,
            words.kinds[chosen],
            words.starts[chosen],
            words.counts[chosen],
            errors,
        )
        errors[self._symbols < 0] = 0
        return errors

    def _normalizers(self, tilt: float) -> Array:
        return _normalizers(self._hazards, self._hits, np.exp(tilt * np.arange(self._enough + 1)), self._spans)


def _period(symbols: Array, frame_bits: int) -> int:
    """Frames after which a layout repeats with other symbols, or all of them."""
    frames = len(symbols) // frame_bits
    for period in range(1, min(frames // 2, 1024)):
        early, late = symbols[: -period * frame_bits], symbols[period * frame_bits :]
        if np.array_equal(early < 0, late < 0) and not np.ptp((late - early)[early >= 0]):
            return period
    return frames


@kernel
def _hits(bits: Array, bounds: Array, symbols: Array, frame_bits: int, lead: int, period: int, enough: int) -> Array:
    """How many of the word's symbols each kind of burst hits from each frame, beginning `lead` before the word."""
    hits = np.zeros((lead + len(symbols) // frame_bits, len(bounds) - 1), np.uint8)
    seen, stamp = np.zeros(symbols.max() + 1, np.int64), 0
    for frame in range(len(hits)):
        origin = (frame - lead) * frame_bits
        for kind in range(len(bounds) - 1):
            last = origin + bits[bounds[kind + 1] - 1]
            if origin >= period * frame_bits and last < len(symbols):
                hits[frame, kind] = hits[frame - period, kind]
            elif last >= 0:
                stamp, count = stamp + 1, 0
                for bit in bits[bounds[kind] : bounds[kind + 1]]:
                    symbol = symbols[origin + bit] if 0 <= origin + bit < len(symbols) else -1
                    if symbol >= 0 and seen[symbol] != stamp:
                        seen[symbol], count = stamp, count + 1
                hits[frame, kind] = min(count, enough)
    return hits


@kernel
def _normalizers(hazards: Array, hits: Array, gains: Array, spans: Array) -> Array:
    """From each frame in which a burst can begin, the mean of exp(θ · symbols hit from then on)."""
    totals, quiet = np.ones(len(hits) + spans.max()), 1 - hazards.sum()
    for frame in range(len(hits) - 1, -1, -1):
        total = quiet * totals[frame + 1]
        for kind in range(len(hazards)):
            total += hazards[kind] * gains[hits[frame, kind]] * totals[frame + spans[kind]]
        totals[frame] = total
    return totals


@kernel
def _draw(
    hazards: Array,
    hits: Array,
    gains: Array,
    spans: Array,
    totals: Array,
    count: int,
    most: int,
    random: np.random.Generator,
) -> tuple[Array, Array, Array, Array]:
    kinds, starts = np.zeros((count, most), np.int32), np.zeros((count, most), np.int32)
    counts, hit, frames = np.zeros(count, np.int64), np.zeros(count), len(hits)
    quiet = np.maximum((1 - hazards.sum()) * totals[1 : frames + 1] / totals[:frames], 1e-30)
    waits = np.concatenate((np.zeros(1), np.cumsum(-np.log(np.minimum(quiet, 1.0)))))
    for word in range(count):
        frame = 0
        while frame < frames and counts[word] < most:
            frame = np.searchsorted(waits, waits[frame] + random.exponential()) - 1
            if frame >= frames:
                break
            left, kind = random.random() * totals[frame] * (1 - quiet[frame]), -1
            while left >= 0 and kind < len(hazards) - 1:
                kind += 1
                left -= hazards[kind] * gains[hits[frame, kind]] * totals[frame + spans[kind]]
            if hits[frame, kind]:
                kinds[word, counts[word]], starts[word, counts[word]] = kind, frame
                counts[word] += 1
                hit[word] += hits[frame, kind]
            frame += spans[kind]
    return kinds, starts, counts, hit


@kernel
def _wrong_symbols(
    bits: Array, bounds: Array, symbols: Array, frame_bits: int, kinds: Array, starts: Array, counts: Array
) -> Array:
    wrong, seen = np.zeros(len(counts), np.int64), np.full(symbols.max() + 1, -1)
    for word in range(len(counts)):
        for burst in range(counts[word]):
            kind, origin = kinds[word, burst], starts[word, burst] * frame_bits
            for bit in bits[bounds[kind] : bounds[kind + 1]]:
                symbol = symbols[origin + bit] if 0 <= origin + bit < len(symbols) else -1
                if symbol >= 0 and seen[symbol] != word:
                    seen[symbol] = word
                    wrong[word] += 1
    return wrong


@kernel
def _mark(bits: Array, bounds: Array, frame_bits: int, kinds: Array, starts: Array, counts: Array, out: Array) -> None:
    for word in range(len(counts)):
        for burst in range(counts[word]):
            kind, origin = kinds[word, burst], starts[word, burst] * frame_bits
            for bit in bits[bounds[kind] : bounds[kind + 1]]:
                if 0 <= origin + bit < len(out):
                    out[origin + bit, word] = 1
