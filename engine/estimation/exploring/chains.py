"""Markov chains of trials that are held below a level: the moving parts of subset simulation."""

import math
from dataclasses import dataclass

import numpy as np

from tailwave.engine.common.kernel import Array, kernel, wide_vectors
from tailwave.engine.estimation.exploring.criteria import MOST_GROWTH, Criterion
from tailwave.engine.estimation.problem.sample import Sample
from tailwave.engine.estimation.problem.trials import Trials
from tailwave.engine.running.generator import Key, Normals, numpy_generator

#: Moves of each chain at each level. Every state visited is used.
MOVES = 4
_ACCEPTANCE = 0.3
#: Some moves are short in every source: one that is free in most chains may be what holds the rest.
_SHORT_MOVES, _SHORT_STEP = 0.4, 0.25
#: The share of the moves that change the data, with few bits and with many or with places.
_DATA_MOVES, _FEW_BITS = (0.15, 0.4), 24
#: The share of the moves that scramble a link's branches.
_SCRAMBLES = 0.15
_CHAINS_A_KIND = 8
#: The log of a step stays where jitter still changes it, or it could not be blamed for refusals.
_LONGEST_STEP = 0.0


@dataclass(frozen=True)
class Mixing:
    """The `moves` of each chain at each level, and whether some change its `data`."""

    moves: int = MOVES
    data: bool = True


USUAL_MIXING = Mixing()


@dataclass(frozen=True)
class Level:
    """Chains stay at or below `distance`, and move each input by about exp(log_steps)."""

    distance: float
    log_steps: Array
    passing: float = 1.0  # the share of the chains that reached it


class Chains:
    """The states that the chains visited at the present level: arrays of (moves, …, chains).

    exact: every state's distance is worked out, so that the levels are nested and the estimate is unbiased.
    """

    def __init__(
        self,
        trials: Trials,
        start: Sample,
        key: Key,
        criterion: Criterion,
        exact: bool = False,
        mixing: Mixing = USUAL_MIXING,
    ) -> None:
        stratum, moves, chains = trials.stratum, mixing.moves, len(start) // mixing.moves
        self._mixing = mixing
        self._trials, self._chains, self._criterion, self._exact = trials, chains, criterion, exact
        self._random = numpy_generator((*key, "choices"))
        self._picks = stratum.picks
        self._noise = Normals((*key, "moves"))
        self._bounds = np.array([0, *(one.place.stop for one in stratum.normals)])
        self.normals = np.empty((moves, stratum.dimensions, chains))
        self.bits = np.empty((moves, stratum.data_bits, chains), np.uint8)
        self.states = np.empty((moves, chains), np.int64)
        self.distances = np.empty((moves, chains))
        self.errors = np.empty((moves, chains), np.int64)
        self.kinds = np.empty((moves, 2, chains), np.int64)
        self.weights = np.ones(chains)
        self.log_steps = np.zeros(len(stratum.normals))
        for move in range(moves):
            sample = start[move * chains : (move + 1) * chains]
            self.normals[move], self.bits[move], self.states[move] = sample.normals, sample.bits, sample.states
            self._judge(move, MOST_GROWTH)

    def measure(self, level: float) -> None:
        """Find out which of the states are within a level, where the criterion has not told."""
        states = np.flatnonzero(np.isfinite(self.distances) & (self.distances > level))
        if len(states):
            distances, errors, labels = self._judged(self.gather(np.resize(states, self.distances.size)), level)
            (within,) = np.nonzero(distances[: len(states)] <= level)
            moves, chains = np.divmod(states[within], self._chains)
            self.distances[moves, chains], self.errors[moves, chains] = level, errors[within]
            self.kinds[moves, :, chains] = labels[:, within].T

    def regrow(self, passing: Array, level: Level) -> None:
        """Grow new chains from the states that pass a level, and find better step sizes for the next."""
        seeds, self.weights = self.resample(passing, self._chains)
        labels, moves = self.kinds_at(seeds), self._mixing.moves
        current, distances, errors = self.gather(seeds), self.distances.ravel()[seeds], self.errors.ravel()[seeds]
        jitter = self._random.uniform(-1, 1, (moves, len(level.log_steps), self._chains)) * math.sqrt(3)
        steps = np.exp(np.minimum(level.log_steps[:, None] + _spread(level.log_steps) * jitter, 0))
        short = self._random.random((moves, 1, self._chains)) < _SHORT_MOVES
        steps = np.where(short, np.minimum(steps, _SHORT_STEP), steps)
        accepted = np.empty((moves, self._chains), bool)
        data_share = _DATA_MOVES[len(current.bits) > _FEW_BITS or bool(self._picks)] * self._mixing.data
        with_data = self._random.random((moves, self._chains)) < data_share
        # A place or a row changes a trial at a stroke, as data do, and would seem to want ever shorter steps.
        picks = slice(self._picks.start, self._picks.stop)
        sizes = np.exp(self._random.uniform(math.log(0.03), 0, steps[:, picks].shape))
        steps[:, picks] = sizes * with_data[:, None] * (self._random.random(sizes.shape) < 0.6)
        branches, (flips, restarts) = self._trials.branches, self._changes_of_data(with_data)
        scrambled = (self._random.random(with_data.shape) < _SCRAMBLES * branches.can_scramble) & ~with_data
        for move in range(moves):
            _mix(current.normals, self._bounds, steps[move], self._noise.fill(self.normals[move]))
            if len(chains := np.flatnonzero(scrambled[move])):
                self.normals[move][:, chains] = branches.scramble(current.normals[:, chains], self._random)
            np.bitwise_xor(current.bits, flips[move], out=self.bits[move])
            self.states[move] = np.where(restarts[move] < 0, current.states, restarts[move])
            self._judge(move, level.distance)
            refused = ~np.less_equal(self.distances[move], level.distance, out=accepted[move])
            _keep(current.normals, refused, self.normals[move])
            np.copyto(self.bits[move], current.bits, where=refused)
            np.copyto(self.states[move], current.states, where=refused)
            np.copyto(self.distances[move], distances, where=refused)
            np.copyto(self.errors[move], errors, where=refused)
            np.copyto(self.kinds[move], labels, where=refused)
            current, distances, errors = self._visited(move), self.distances[move], self.errors[move]
            labels = self.kinds[move]
        telling = ~(with_data | scrambled | short[:, 0])
        self.log_steps = _adapt(level.log_steps, jitter.transpose(1, 0, 2)[:, telling], accepted[telling])

    def kinds_at(self, indices: Array) -> Array:
        moves, chains = np.divmod(indices, self._chains)
        return self.kinds[moves, :, chains].T

    def resample(self, weights: Array, count: int) -> tuple[Array, Array]:
        """Choose states by their weights, and return them with new weights whose mean is 1 on average.

        Rare kinds get more than their share, so that no way of failing dies out by chance. The choice is
        systematic, kind by kind and chain by chain, so that as few lines of descent as possible end.
        """
        chains, moves = np.nonzero(weights.T)
        states = moves * self._chains + chains
        shares = weights[moves, chains] / weights.sum()
        favour: Array = np.ones(len(states))
        for labels in self.kinds_at(states)[::-1]:
            kind = np.unique(labels).searchsorted(labels)
            if _CHAINS_A_KIND * kind.max() < self._chains:
                order = np.argsort(kind, kind="stable")
                states, shares, favour = states[order], shares[order], np.bincount(kind, shares)[kind[order]] ** -0.7
                break
        marks = np.cumsum(shares * favour)
        chosen = np.searchsorted(marks[:-1], (np.arange(count) + self._random.random()) / count * marks[-1])
        return states[chosen], marks[-1] / favour[chosen]

    def gather(self, indices: Array) -> Sample:
        moves, chains = np.divmod(indices, self._chains)
        normals = np.empty((self.normals.shape[1], len(indices)))
        _gather(self.normals, moves, chains, normals)
        return Sample(normals, self.bits[moves, :, chains].T.copy(), self.states[moves, chains])

    def _visited(self, move: int) -> Sample:
        return Sample(self.normals[move], self.bits[move], self.states[move])

    def _judge(self, move: int, level: float) -> None:
        self.distances[move], self.errors[move], self.kinds[move] = self._judged(self._visited(move), level)

    def _judged(self, sample: Sample, level: float) -> tuple[Array, Array, Array]:
        outcome, distances = self._criterion.judge(self._trials, sample, None if self._exact else level)
        labels = outcome.kinds
        if self._criterion.ignored:
            ignored = np.isin(labels[0], self._criterion.ignored)
            distances[ignored], outcome.errors[ignored] = np.inf, 0
        return distances, outcome.errors, labels

    def _changes_of_data(self, changing: Array) -> tuple[Array, Array]:
        """By move: the bits to flip, one of a few or up to a tenth of many; and the states to start from, or −1."""
        flips, restarts = np.zeros(self.bits.shape, np.uint8), np.full(self.states.shape, -1)
        moves, chains = np.nonzero(changing)
        restarted = (np.arange(len(moves)) % 3 == 0) & bool(self._trials.past)
        if past := self._trials.past:
            restarts[moves[restarted], chains[restarted]] = self._random.integers(past.size, size=restarted.sum())
        if count := flips.shape[1]:
            counts = np.maximum(count / 10 if count > _FEW_BITS else 1, 1) ** self._random.random(len(moves))
            flipped = ~restarted & (self._random.random(len(moves)) < (0.5 if self._picks else 1))
            each = np.repeat(np.arange(len(moves)), counts.round().astype(int) * flipped)
            flips[moves[each], self._random.integers(count, size=len(each)), chains[each]] = 1
        return flips, restarts


def _spread(log_steps: Array) -> float:
    """How widely the log step size varies, as it is drawn anew for each source, chain and move.

    Where a source is pinned down, as by a deep fade, it is so only in some chains, and the others must
    get their long steps too. Elsewhere any spread only wastes moves.
    """
    return float(np.clip(0.35 - 0.45 * (log_steps.min(initial=0) + 1.5), 0.35, 2.0))


def _adapt(log_steps: Array, jitter: Array, accepted: Array) -> Array:
    """Steer the acceptance rate, and shorten the steps of the sources that cause the most refusals."""
    if not jitter.size:
        return log_steps
    rate = accepted.mean()
    blame = -(jitter @ (accepted - rate)) / len(accepted)
    adapted: Array = np.minimum(log_steps + 1.5 * (rate - _ACCEPTANCE) - 4 * (blame - blame.mean()), _LONGEST_STEP)
    return adapted


@kernel
def _mix(current: Array, bounds: Array, steps: Array, noise: Array) -> None:
    """Crank-Nicolson moves, which keep the normal law in any dimension. They replace `noise`."""
    wide_vectors()
    for group in range(len(steps)):
        step = steps[group]
        stay = np.sqrt(1 - step * step)
        for row in range(bounds[group], bounds[group + 1]):
            old, new = current[row], noise[row]
            for chain in range(len(new)):
                new[chain] = stay[chain] * old[chain] + step[chain] * new[chain]


@kernel
def _keep(current: Array, refused: Array, proposed: Array) -> None:
    wide_vectors()
    for row in range(len(current)):
        old, new = current[row], proposed[row]
        for chain in range(len(new)):
            stays, moves = old[chain], new[chain]
            new[chain] = stays if refused[chain] else moves


@kernel
def _gather(history: Array, moves: Array, chains: Array, out: Array) -> None:
    for row in range(len(out)):
        for lane in range(len(moves)):
            out[row, lane] = history[moves[lane], row, chains[lane]]
