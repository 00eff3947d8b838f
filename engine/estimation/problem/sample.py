"""What goes into some trials, and what comes out."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from tailwave.engine.common.kernel import Array, kernel


@dataclass
class Sample:
    """The random inputs of some trials, one trial a column. `states` picks the past that it starts from."""

    normals: Array
    bits: Array
    states: Array

    def __len__(self) -> int:
        return len(self.states)

    def __getitem__(self, lanes: slice | Array) -> "Sample":
        if isinstance(lanes, slice):
            return Sample(self.normals[:, lanes], self.bits[:, lanes], self.states[lanes])
        return Sample(self.normals.take(lanes, axis=1), self.bits.take(lanes, axis=1), self.states[lanes])

    @classmethod
    def joined(cls, parts: list["Sample"]) -> "Sample":
        return cls(*(np.hstack([getattr(part, name) for part in parts]) for name in ("normals", "bits", "states")))

    def with_normals(self, normals: Array) -> "Sample":
        return Sample(normals, self.bits, self.states)

    def zeroed(self, rows: slice | Array) -> "Sample":
        normals = self.normals.copy()
        normals[rows] = 0
        return self.with_normals(normals)


@dataclass
class Outcome:
    """What became of some trials.

    scores:      of the stratum's site: (positions, symbols, trials), and `sent` (positions, trials).
    errors:      wrong bits that belong to the stratum, and the codewords that they ruin in `words`.
    foreign:     whether any error would belong to another stratum, or to a burst that began earlier.
    endless:     whether the burst of errors had not ended when it was given up.
    log_weights: those that reached the counter of a graph biased by hand.
    last_margin: of the sites that must err too, where the stratum's cannot cause an error alone.
    intensities, values: of each shot-noise source, by the place of its first normal.
    """

    scores: Array
    sent: Array
    errors: Array
    words: Array
    foreign: Array
    endless: Array
    log_weights: Array
    last_margin: Array
    intensities: dict[int, Array] = field(default_factory=dict)
    values: dict[int, Array] = field(default_factory=dict)

    @classmethod
    def joined(cls, parts: list["Outcome"]) -> "Outcome":
        if len(parts) == 1:
            return parts[0]
        names = ("scores", "sent", "errors", "words", "foreign", "endless", "log_weights", "last_margin")
        return cls(
            **{name: np.concatenate([getattr(part, name) for part in parts], axis=-1) for name in names},
            intensities={place: np.hstack([part.intensities[place] for part in parts]) for place in parts[0].values},
            values={place: np.hstack([part.values[place] for part in parts]) for place in parts[0].values},
        )

    @cached_property
    def margins(self) -> Array:
        """(rivals, trials), where a rival is one wrong symbol at one position."""
        return margins(self.scores, self.sent).reshape(-1, len(self.errors))

    @property
    def least_margins(self) -> Array:
        return self._nearest[0]

    @property
    def kinds(self) -> Array:
        """As `kinds` labels them by their margins."""
        return self._nearest[1]

    @cached_property
    def _nearest(self) -> tuple[Array, Array]:
        return _nearest(np.ascontiguousarray(self.scores), self.sent.astype(np.int64))

    @property
    def own(self) -> Array:
        """For each rival, the row of the symbol that was sent: (rivals, trials)."""
        positions, symbols, _ = self.scores.shape
        return np.repeat(self.sent + symbols * np.arange(positions)[:, None], symbols, axis=0)


def margins(scores: Array, sent: Array) -> Array:
    """The sent symbol's score less each rival's, and infinity in its own place."""
    own = (np.arange(len(sent))[:, None], sent, np.arange(sent.shape[1]))
    gaps: Array = scores[own][:, None] - scores
    gaps[own] = np.inf
    return gaps


def kinds(own: Array, distances: Array) -> Array:
    """Two labels for each trial, from its rivals' distances: the symbol sent, and that with its nearest rival."""
    rival = distances.argmin(axis=0)
    sent = own[rival, np.arange(len(rival))]
    return np.array([sent, sent * len(own) + rival])


@kernel
def _nearest(scores: Array, sent: Array) -> tuple[Array, Array]:
    """The least margins and the kinds in one pass, as a search needs them at every move."""
    positions, symbols, lanes = scores.shape
    least, labels, own = np.full(lanes, np.inf), np.zeros((2, lanes), np.int64), np.empty(lanes)
    nearest = labels[1]
    for position in range(positions):
        right = sent[position]
        for lane in range(lanes):
            own[lane] = scores[position, right[lane], lane]
        for symbol in range(symbols):
            rival = scores[position, symbol]
            for lane in range(lanes):
                nearer = (own[lane] - rival[lane] < least[lane]) & (symbol != right[lane])
                nearest[lane] = position * symbols + symbol if nearer else nearest[lane]
                least[lane] = own[lane] - rival[lane] if nearer else least[lane]
    for lane in range(lanes):
        position = nearest[lane] // symbols
        labels[0, lane] = position * symbols + sent[position, lane]
        nearest[lane] += labels[0, lane] * positions * symbols
    return least, labels
