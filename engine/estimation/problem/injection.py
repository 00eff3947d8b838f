"""Which of a slicer's decisions cause an error, found by making them wrong on purpose and watching the counter."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from tailwave.engine.common.kernel import Array
from tailwave.engine.estimation.problem.slicers import Slicer
from tailwave.engine.estimation.problem.votes import votes_by_pattern
from tailwave.engine.estimation.problem.window import Window
from tailwave.engine.planning.reach import full_reach

#: Some decisions, and how many of them an error needs.
Vote = tuple[Array, int]

#: Separate votes in the part of a frame that a trial asks about.
MOST_VOTES = 16
_NEIGHBOURS, _FEW_CANDIDATES = (2, 3, 5, 8), 200
#: Samples that may be simulated to try each of a slicer's decisions.
_MOST_WORK = 2**29
#: The share of the tries in which one wrong decision must make an error, to count as enough.
_USUALLY = 0.4
#: Random parts of a vote, of each size, that are tried together with the decisions outside it.
_PARTS = 8


@dataclass
class Injection:
    """Makes some of a slicer's decisions wrong, and watches one `symbol` of the last frame."""

    window: Window
    slicer: Slicer
    parts: int
    symbol: int

    def causes(self) -> list[Vote]:
        """The decisions that bear on the symbol, and how many of them an error needs: for each separate vote."""
        candidates = self._candidates()
        tries = int(np.clip(_MOST_WORK // (16 * self.window.work * max(len(candidates), 1)), 2, 32))
        singles, originals = list(np.repeat(candidates, tries)[:, None]), np.arange(tries * len(candidates)) % tries
        fails, moves = (part.reshape(-1, tries).mean(axis=1) for part in self.run(singles, originals))
        # A flip that only seldom makes an error may have met one that the noise made.
        if fails.max(initial=0) < _USUALLY and (votes := self._votes(candidates)):
            return votes
        return [(candidates[fails > 0], 1) if fails.any() else (candidates[moves > 0], 0)]

    def looks_ahead(self, vote: Vote) -> bool:
        """Whether decisions that seem to be those of later symbols help to make this one wrong."""
        later = np.arange(self._candidates().max(initial=-1) + 1, self.window.frames * self.slicer.decisions)
        halves = [later[half] for half in np.random.default_rng(0).random((_PARTS, len(later))) < 0.5]
        return bool(self.run([later, *halves, *self._completing(later, [vote] * (vote[1] > 1))])[0].any())

    def votes_by_symbol(self, vote: Vote, width: int) -> Array:
        """For each symbol of so many bits in a vote, the votes of each pattern of wrong bits. The slicer is bitwise."""
        positions, needed = vote
        _, symbols = np.unique(positions // width, return_inverse=True)
        separate, places = np.ones((symbols.max(initial=-1) + 1, width, width), bool), positions % width
        separate[:, range(width), range(width)] = False
        separate[symbols, places, places] = True
        if needed > 1 and len(pairs := np.argwhere(np.tril(symbols[:, None] == symbols, -1))):
            later, earlier = pairs[self._count_as_one(vote, positions[pairs])].T
            separate[symbols[later], places[later], places[earlier]] = False
        return np.array([votes_by_pattern(one) for one in separate]).reshape(-1, 2**width).clip(max=max(needed, 1))

    def _count_as_one(self, vote: Vote, pairs: Array) -> Array:
        """Whether two bits lie in one symbol of a code: beside the one, the other can replace no vote of an error.

        In doubt they count as two. That only wastes trials, where too few votes would hide ways to fail.
        """
        (left, needed), as_one = vote, np.zeros(len(pairs), bool)
        for _ in range(MOST_VOTES):  # words that share a decision are one vote, and each needs an error of its own
            if len(least := self._least_set(self._scattered(left))) != needed:
                break
            swapped, errs = self._replacing(np.tile(least, (len(left), 1)), left)
            errors, placed = swapped[np.arange(len(left)), errs.argmax(axis=1)], errs.any(axis=1)
            (tried,) = np.nonzero(np.isin(pairs[:, 0], left[placed]))
            with_first = errors[np.searchsorted(left, pairs[tried, 0])]
            both = self._replacing(with_first, pairs[tried, 1])[1] & (with_first != pairs[tried, :1])
            as_one[tried], left = ~both.any(axis=1), left[~placed]
            if len(left) < needed:
                break
        return as_one

    def _replacing(self, sets: Array, decisions: Array) -> tuple[Array, Array]:
        """Each set with its decision in each member's place, and whether that makes an error."""
        size = sets.shape[1]
        swapped = np.where(np.eye(size, dtype=bool), decisions[:, None, None], sets[:, None])
        return swapped, self.run(list(swapped.reshape(-1, size)))[0].reshape(-1, size)

    def run(self, flips: list[Array], originals: Array | None = None) -> tuple[Array, Array]:
        """For each set of decisions: whether making them wrong changes the errors, and the last slicer's margin."""
        originals = np.zeros(len(flips), int) if originals is None else originals
        fails, moves, room = [np.empty(0, bool)], [np.empty(0, bool)], self.window.pilot.room(self.window.frames)
        for start in range(0, len(flips), room):
            some = originals[start : start + room]
            controls = np.arange(some.max() + 1)
            errors, margins = self._outcome([*([] for _ in controls), *flips[start : start + room]], controls, some)
            fails.append(errors[len(controls) :] != errors[some])
            moves.append(~np.isclose(margins[len(controls) :], margins[some], rtol=0.05, atol=0))
        return np.concatenate(fails), np.concatenate(moves)

    def _outcome(self, flips: list[Any], controls: Array, originals: Array) -> tuple[Array, Array]:
        window, slicer = self.window, self.slicer
        mask = np.zeros((window.frames * slicer.decisions, len(flips)), bool)
        for lane, decisions in enumerate(flips):
            mask[decisions, lane] = True

        def flip(arguments: dict[str, Any], out: Array, firings: range) -> None:
            each = slicer.decisions // slicer.node.firings
            slicer.flip(out, mask[firings.start * each : firings.stop * each])

        scheduler = window.pilot.run(window.frames, np.append(controls, originals), None, {slicer.node.name: flip})
        last, at = window.slicers[-1], (window.frames - 1) * self.parts + self.symbol
        margins = last.clearance(scheduler, window.frames).reshape(window.frames * self.parts, -1, len(flips))
        wrong = window.link.wrong_bits(scheduler, self.parts)
        first = ~wrong[at - window.clean(self.parts) : at].any(axis=0)  # a trial asks only about a burst's first error
        return wrong[at] * first, margins[at].sum(axis=0)

    def _candidates(self) -> Array:
        """The decisions within reach of the symbol."""
        window, slicer = self.window, self.slicer
        each, start = slicer.decisions // slicer.node.firings, (window.frames - 1) * slicer.decisions
        first, last = full_reach(list(window.link.plan.nodes.values()), window.link.counter)[slicer.node.name]
        stride = slicer.decisions // self.parts
        stop = start + min((last + 1) * each, slicer.decisions) - (self.parts - 1) * stride
        if window.gap or not window.known:  # a state may remember further back than the reach says
            first = min(first, -max(window.gap, 8) * slicer.node.firings // window.link.symbols)
        # Where a frame holds many symbols, the reach is coarse. Those near the message's own delay are tried.
        lag = window.link.counter.inputs["received"].delay // window.link.symbol_bits + 64
        earliest = max(start + first * each, start - lag * stride if self.parts > 1 else 0, 0)
        return np.arange(earliest, max(stop, min(start + stride, start + (last + 1) * each)))

    def _votes(self, candidates: Array) -> list[Vote]:
        """They grow until no decision outside them helps to make an error. Those that share one are one vote."""
        votes, left = list[Vote](), candidates
        while len(left) and len(votes) <= MOST_VOTES:
            if not len(least := self._least_set(self._scattered(left) + self._completing(left, votes))):
                break
            swaps = [np.append(np.delete(least, member), other) for member in (0, -1) for other in candidates]
            swapped = self.run(swaps)[0].reshape(2, -1).any(axis=0)
            positions, needed = np.union1d(least, candidates[swapped]), len(least)
            if not np.isin(left, positions).any():  # an error that more wrong decisions would undo
                break
            for known, enough in [vote for vote in votes if np.isin(vote[0], positions).any()]:
                positions, needed = np.union1d(positions, known), min(needed, enough)
            votes = [vote for vote in votes if not np.isin(vote[0], positions).any()] + [(positions, needed)]
            left = np.setdiff1d(left, positions)
        return votes

    def _completing(self, left: Array, votes: list[Vote]) -> list[Array]:
        """Parts of the votes that make no error alone, each with all the decisions that are `left`."""
        random = np.random.default_rng(len(left))
        parts = [
            random.permutation(positions)[:size]
            for positions, needed in votes
            for size in np.repeat([needed - 1, needed, 2 * needed - 2], _PARTS)
        ]
        harmless = [part for part, fails in zip(parts, self.run(parts)[0], strict=True) if not fails]
        recent = left[left > min((positions[0] for positions, _ in votes), default=0)]  # earlier errors can hide one
        return [np.append(others, part) for others in (recent, left) for part in harmless]

    def _least_set(self, sets: list[Array]) -> Array:
        """Of the first set that makes an error, a part of which nothing can be spared; empty if none does."""
        least = np.empty(0, np.int64)
        while (fails := self.run(sets)[0]).any():
            least = sets[fails.argmax()]
            halves = np.array_split(least, 2) if len(least) > 8 else []
            sets = [*halves, *(np.delete(least, index) for index in range(len(least)))]
        return least

    @staticmethod
    def _scattered(candidates: Array) -> list[Array]:
        """Sets of all sizes."""
        random = np.random.default_rng(0)
        sizes = np.unique(np.geomspace(2, max(len(candidates), 2), 24).astype(int)).repeat(4)
        # Neighbours first: among scattered ones, an earlier error would often come before the one asked about.
        lengths = [length for length in _NEIGHBOURS if length <= len(candidates) <= _FEW_CANDIDATES]
        sets = [run for length in lengths for run in np.lib.stride_tricks.sliding_window_view(candidates, length)]
        return sets + [random.permutation(candidates)[:size] for size in sizes]
