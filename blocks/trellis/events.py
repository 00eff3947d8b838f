"""The error events of a convolutional code: the paths that leave state 0 and come back to it once.

The code is linear, so they are also the ways in which any codeword's neighbours differ from it.
"""

from collections.abc import Iterator
from functools import lru_cache
from itertools import count, islice

import numpy as np

from tailwave.blocks.trellis.code import ConvolutionalCode
from tailwave.engine.contract.soft_decoder import Rival

#: How far beyond the least distance events are listed, and the most in a stream's firing and in a word.
_BEYOND, _MOST_IN_STREAM, _MOST_IN_WORD = 8, 5_000, 50_000


def distance_name(distance: int) -> str:
    return f"distance {distance}"


@lru_cache(maxsize=8)
def error_events(code: ConvolutionalCode) -> tuple[Rival, ...]:
    """Those that begin in one firing, the nearest first. A distance is listed whole or not at all; the least always."""
    most, paths = _MOST_IN_WORD if code.length else _MOST_IN_STREAM, _Paths(code)
    rivals: list[Rival] = []
    for distance in count(1):
        room = max(0, most - len(rivals))
        events = list(islice(paths.events(distance), room + 1 if rivals else None))
        if rivals and (len(events) > room or distance > len(rivals[0].inputs) + _BEYOND):
            break
        name = distance_name(distance)
        rivals += [Rival(inputs, name) for inputs in events]
    return tuple(rivals)


class _Paths:
    def __init__(self, code: ConvolutionalCode) -> None:
        self._code, self._period, self._states = code, len(code.pattern), 1 << code.memory
        #: By step of the period and branch, the places of its ones among the period's code bits.
        firsts = np.cumsum(code.pattern.sum(axis=1)) - code.pattern.sum(axis=1)
        self._ones = [
            [tuple((first + np.flatnonzero(bits)).tolist()) for bits in code.outputs[:, sent]]
            for first, sent in zip(firsts, code.pattern, strict=True)
        ]
        self._sent = int(code.pattern.sum())
        self._way_home = self._least_weights_home()

    def events(self, distance: int) -> Iterator[tuple[int, ...]]:
        """The places of the ones of each event of that weight, at each start where it fits."""
        code = self._code
        for phase in range(min(self._period, code.k)):
            for end, ones in self._detours(phase, distance):
                repeats = (len(code.sent) - end) // self._period + 1 if code.length else 1
                for shift in range(0, repeats * self._sent, self._sent):
                    yield tuple(place + shift for place in ones)

    def _detours(self, start: int, distance: int) -> Iterator[tuple[int, tuple[int, ...]]]:
        """Depth first, and only along branches that can still get home within the distance."""
        last = len(self._code.sent) if self._code.length else np.inf
        pending: list[tuple[int, int, tuple[int, ...]]] = [(start, 1, ())]
        while pending:
            step, branch, ones = pending.pop()
            periods, phase = divmod(step, self._period)
            ones += tuple(periods * self._sent + place for place in self._ones[phase][branch])
            state = branch % self._states
            if step >= last or len(ones) + self._way_home[(step + 1) % self._period][state] > distance:
                continue
            if state:
                pending += [(step + 1, 2 * state + bit, ones) for bit in (1, 0)]
            elif len(ones) == distance:
                yield step + 1, ones

    def _least_weights_home(self) -> list[list[float]]:
        """By step of the period and state, the least weight of a path from there to state 0."""
        home = np.full((self._period, self._states), np.inf)
        home[:, 0] = 0
        while True:
            onward = self._code.weights + np.tile(np.roll(home, -1, axis=0), 2)
            shorter = onward.reshape(self._period, self._states, 2).min(axis=2)
            if np.array_equal(shorter, home):
                return list(home.tolist())
            home = shorter
