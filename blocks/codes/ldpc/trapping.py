"""Small trapping sets and light codewords, found by impulses (Cole, Wilson, Hall and Giallorenzi, arXiv cs/0605051).

All bits are received without noise, but for a few that are pushed the wrong way just far enough for the decoder to
fail. The bits on which it then sticks are a trapping set, which is pushed in its turn to measure its reach.
"""

import math
from collections.abc import Iterable, Iterator
from functools import lru_cache, partial
from itertools import islice, zip_longest

import numpy as np

from tailwave.blocks.codes.ldpc.encoding import encoding
from tailwave.blocks.codes.ldpc.impulses import Impulses
from tailwave.blocks.codes.ldpc.matrix import ParityChecks
from tailwave.blocks.codes.ldpc.propagation import decisions
from tailwave.blocks.codes.ldpc.rules import Settings
from tailwave.blocks.codes.ldpc.symmetry import orbit, orbit_leaders, symmetries
from tailwave.engine.common.deadline import check_time
from tailwave.engine.common.kernel import Array
from tailwave.engine.contract.soft_decoder import Rival

Bits = tuple[int, ...]

#: The decoder is not told the channel. Noiseless LLRs are taken as those of BPSK at 5 dB, where floors tend to lie.
_EBN0 = 10**0.5
#: The search runs no more iterations than this, since sets that hold so long seldom let go.
_MOST_ITERATIONS = 100
#: A reach's excess over 1 is bisected between these, on a log scale, to within 6% of itself.
_LEAST_EXCESS, _MOST_EXCESS, _HALVINGS = 0.01, 15.0, 7
#: Bounds on the impulses of a round: their number, and their number times the matrix's ones and the iterations.
_MOST_IMPULSES, _MOST_WORK = 1024, 2**29
#: What an edge costs in sum-product, against min-sum.
_SUM_PRODUCT_COST = 2
_LARGEST_SET, _LARGEST_ORBIT, _MOST_RIVALS = 48, 2**11, 2**15
#: Bits in the words that are decoded at once.
_BATCH_BITS = 2**19


@lru_cache(maxsize=8)
def find_rivals(matrix: ParityChecks, settings: Settings) -> tuple[Rival, ...]:
    """The likeliest first. Sets of all sizes are tried, and then more of the classes that did most harm."""
    settings = settings._replace(iterations=min(settings.iterations, _MOST_ITERATIONS), early_stop=True)
    cost = len(matrix.bits) * settings.iterations * (1 if settings.min_sum else _SUM_PRODUCT_COST)
    quota = min(_MOST_IMPULSES, max(16, _MOST_WORK // cost))
    search = _Search(matrix, settings)
    impulses = Impulses(matrix, np.unique(orbit_leaders(matrix.n, search.generators)))
    turns = zip_longest(*(search.untried(impulses.best_first(size)) for size in impulses.sizes))
    search.explore((bits for turn in turns for bits in turn if bits), quota)
    classes = dict.fromkeys((len(trap), int(_odd_checks(matrix, list(trap)).sum())) for trap in search.ranked())
    search.explore(search.untried(bits for a, b in classes for bits in impulses.of_class(a, b)), quota)
    return tuple(islice(search.rivals(), _MOST_RIVALS))


def name_set(matrix: ParityChecks, bits: Array) -> str:
    """The class of a set of a wrong bits that leave b checks unsatisfied.

    Punctured bits are not seen to be wrong, so they are taken in one by one for as long as that lowers b.
    """
    wrong, is_punctured = set(bits.tolist()), np.ones(matrix.n, bool)
    is_punctured[matrix.sent] = False
    while (is_odd := _odd_checks(matrix, list(wrong))).any():
        gains = is_punctured * np.bincount(matrix.bits, 2 * is_odd[matrix.checks] - 1, matrix.n)
        if gains.max() <= 0:
            return f"({len(wrong)}, {is_odd.sum()}) trapping set"
        wrong ^= {int(gains.argmax())}
    return f"codeword of weight {len(wrong)}"


def _odd_checks(matrix: ParityChecks, bits: list[int]) -> Array:
    is_odd = np.zeros(matrix.m, np.int8)
    for bit in bits:
        is_odd[matrix.by_columns.row(bit)] ^= 1
    return is_odd


class _Search:
    """Pushes one set of each orbit of the code's symmetries."""

    def __init__(self, matrix: ParityChecks, settings: Settings) -> None:
        self._matrix, self.generators = matrix, symmetries(matrix)
        self._decide = partial(decisions, matrix, settings, np.arange(matrix.n, dtype=np.uint32), nearest=True)
        self._level = 4 * _EBN0 * encoding(matrix).k / len(matrix.sent)
        self._places = {bit: place for place, bit in enumerate(matrix.sent.tolist())}
        #: For each set that has been met, the first of its orbit to have been.
        self._leaders: dict[Bits, Bits] = {}
        self._reaches: dict[Bits, float] = {}
        #: The sets on which the decoder has stuck, each with the shortest push that led there.
        self._traps: dict[Bits, float] = {}

    def untried(self, sets: Iterable[Bits]) -> Iterator[Bits]:
        offered = set[Bits]()
        for leader in map(self._leader, sets):
            if leader not in self._reaches and leader not in offered:
                offered.add(leader)
                yield leader

    def explore(self, impulses: Iterable[Bits], quota: int) -> None:
        """Push some sets, then the most promising of those that they lead to, and so on."""
        self._push(list(islice(impulses, quota)))
        for share in (2, 8):
            waiting = [trap for trap in self._traps if trap not in self._reaches]
            self._push(sorted(waiting, key=self._traps.__getitem__)[: quota // share])

    def ranked(self) -> list[Bits]:
        measured = [trap for trap in self._traps if self._reaches.get(trap, math.inf) < math.inf]
        return sorted(measured, key=self._squared_length)

    def rivals(self) -> Iterator[Rival]:
        """A set's images share its reach, though a layered schedule makes that only nearly true."""
        message = set(encoding(self._matrix).message.tolist())
        for trap in self.ranked():
            name = name_set(self._matrix, np.array([bit for bit in trap if bit in self._places]))
            for image in orbit(trap, self.generators, _LARGEST_ORBIT):
                if not message.isdisjoint(image):  # errors in parity alone do no harm
                    yield Rival(self._inputs(image), name, self._reaches[trap])

    def _inputs(self, bits: Bits) -> Bits:
        return tuple(self._places[bit] for bit in bits if bit in self._places)

    def _squared_length(self, bits: Bits) -> float:
        return self._reaches[bits] ** 2 * len(self._inputs(bits))

    def _leader(self, bits: Bits) -> Bits:
        if bits not in self._leaders:
            self._leaders |= dict.fromkeys(orbit(bits, self.generators, _LARGEST_ORBIT), bits)
        return self._leaders[bits]

    def _push(self, sets: list[Bits]) -> None:
        lanes = max(16, _BATCH_BITS // self._matrix.n)
        for batch in (sets[first : first + lanes] for first in range(0, len(sets), lanes)):
            for bits, reach, wrong in zip(batch, *self._bisect(batch), strict=True):
                self._reaches[bits] = float(reach) if wrong.any() else math.inf
                if 0 < wrong.sum() <= _LARGEST_SET:
                    trap = self._leader(tuple(np.flatnonzero(wrong).tolist()))
                    self._traps[trap] = min(self._traps.get(trap, math.inf), self._squared_length(bits))

    def _bisect(self, sets: list[Bits]) -> tuple[Array, Array]:
        """For each set, the longest push that is seen to be harmless, and the wrong bits after one just longer."""
        struck = np.zeros((len(self._places), len(sets)), bool)
        for lane, bits in enumerate(sets):
            struck[list(self._inputs(bits)), lane] = True
        harmless, fatal = np.full(len(sets), _LEAST_EXCESS), np.full(len(sets), _MOST_EXCESS)
        stuck = np.zeros((self._matrix.n, len(sets)), np.uint8)
        for _ in range(_HALVINGS):
            check_time()
            excess = np.sqrt(harmless * fatal)
            wrong = self._decide(np.where(struck, -self._level * excess, self._level))
            fails = wrong.any(axis=0)
            harmless, fatal = np.where(fails, harmless, excess), np.where(fails, excess, fatal)
            stuck = np.where(fails, wrong, stuck)
        return 1 + np.where(harmless > _LEAST_EXCESS, harmless, 0), stuck.T
