"""Small trapping sets and light codewords, found by impulses (Cole, Wilson, Hall and Giallorenzi, arXiv cs/0605051).

All bits are received without noise, but for a few that are pushed the wrong way just far enough for the decoder to
fail. The bits on which it then sticks are a trapping set, which is pushed in its turn to measure its reach.
"""

from collections.abc import Iterable, Iterator
from functools import lru_cache
from itertools import islice, zip_longest

import numpy as np

from tailwave.blocks.codes.ldpc.encoding import encoding
from tailwave.blocks.codes.ldpc.impulses import impulses
from tailwave.blocks.codes.ldpc.matrix import ParityChecks
from tailwave.blocks.codes.ldpc.propagation import Propagator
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
#: Reaches are bisected from 1 to the farthest, to within 0.6%.
_FARTHEST, _HALVINGS = 16.0, 9
#: Bounds on the impulses: their number, and their number times the matrix's ones and the iterations.
_MOST_IMPULSES, _MOST_WORK = 4096, 2**30
#: What an edge costs in sum-product, against min-sum.
_SUM_PRODUCT_COST = 2
_LARGEST_SET, _LARGEST_ORBIT, _MOST_RIVALS = 48, 2**11, 2**15
#: Bits in the words that are decoded at once.
_BATCH_BITS = 2**19


@lru_cache(maxsize=8)
def find_rivals(matrix: ParityChecks, settings: Settings) -> tuple[Rival, ...]:
    """The likeliest first, which are the nearest: a push's squared length is its reach squared times its inputs."""
    settings = settings._replace(iterations=min(settings.iterations, _MOST_ITERATIONS))
    cost = len(matrix.bits) * settings.iterations * (1 if settings.min_sum else _SUM_PRODUCT_COST)
    quota = min(_MOST_IMPULSES, max(16, _MOST_WORK // cost))
    generators = symmetries(matrix)
    by_size = impulses(matrix, np.unique(orbit_leaders(matrix.n, generators)))
    struck: set[Bits] = set()
    in_turn = zip_longest(*(_one_an_orbit(sets, generators, struck) for sets in by_size))
    first = list(islice((bits for turn in in_turn for bits in turn if bits), quota))
    pushed, reaches, known = _push(matrix, settings, first), dict[Bits, float](), set[Bits]()
    newest = pushed
    for share in (2, 4, 8):
        # A set that follows from a short push is likely to need a short one itself.
        outcomes = sorted((reach**2 * len(bits), trap) for bits, (reach, trap) in newest.items() if trap)
        traps = list(islice(_one_an_orbit((trap for _, trap in outcomes), generators, known), quota // share))
        pushed |= _push(matrix, settings, [trap for trap in traps if trap not in pushed])
        newest = {trap: pushed[trap] for trap in traps}
        reaches |= {trap: reach for trap, (reach, _) in newest.items() if reach < np.inf}
    return tuple(islice(_with_images(matrix, reaches, generators), _MOST_RIVALS))


def name_set(matrix: ParityChecks, bits: Array) -> str:
    """The class of a set of a wrong bits that leave b checks unsatisfied.

    Punctured bits are not seen to be wrong, so they are taken in one by one for as long as that lowers b.
    """
    wrong = np.isin(np.arange(matrix.n), bits)
    is_punctured = ~np.isin(np.arange(matrix.n), matrix.sent)
    while True:
        is_odd = np.bincount(matrix.checks[wrong[matrix.bits]], minlength=matrix.m) % 2
        if not is_odd.any():
            return f"codeword of weight {wrong.sum()}"
        gains = np.bincount(matrix.bits, 2 * is_odd[matrix.checks] - 1, matrix.n) * is_punctured
        if gains.max() <= 0:
            return f"({wrong.sum()}, {is_odd.sum()}) trapping set"
        wrong[gains.argmax()] ^= True


def _one_an_orbit(sets: Iterable[Bits], generators: tuple[Array, ...], seen: set[Bits]) -> Iterator[Bits]:
    for bits in sets:
        if bits not in seen:
            seen.update(orbit(bits, generators, _LARGEST_ORBIT))
            yield bits


def _push(matrix: ParityChecks, settings: Settings, sets: list[Bits]) -> dict[Bits, tuple[float, Bits]]:
    """For each set, its reach, and the bits on which the decoder sticks just past that, if they are few."""
    level = 4 * _EBN0 * encoding(matrix).k / len(matrix.sent)
    propagator = Propagator(matrix, settings, np.arange(matrix.n, dtype=np.uint32))

    def wrong_bits(struck: Array, reaches: Array, nearest: bool = False) -> Array:
        check_time()
        return propagator.decisions(np.where(struck, level * (1 - reaches), level), nearest)

    found, lanes = {}, max(16, _BATCH_BITS // matrix.n)
    for batch in (sets[first : first + lanes] for first in range(0, len(sets), lanes)):
        struck = np.zeros((matrix.n, len(batch)), bool)
        for lane, bits in enumerate(batch):
            struck[list(bits), lane] = True
        struck, safe, fatal = struck[matrix.sent], np.ones(len(batch)), np.full(len(batch), _FARTHEST)
        for _ in range(_HALVINGS):
            middle = np.sqrt(safe * fatal)
            fails = wrong_bits(struck, middle).any(axis=0)
            safe, fatal = np.where(fails, safe, middle), np.where(fails, middle, fatal)
        for bits, reach, trap in zip(batch, safe.tolist(), wrong_bits(struck, fatal, nearest=True).T, strict=True):
            stuck = tuple(np.flatnonzero(trap).tolist())
            found[bits] = reach if stuck else np.inf, stuck if len(stuck) <= _LARGEST_SET else ()
    return found


def _with_images(matrix: ParityChecks, reaches: dict[Bits, float], generators: tuple[Array, ...]) -> Iterator[Rival]:
    """A set's images share its reach, which a layered schedule makes only nearly true. Those in parity do no harm."""
    places = {bit: place for place, bit in enumerate(matrix.sent.tolist())}
    message = set(encoding(matrix).message.tolist())
    for bits in sorted(reaches, key=lambda bits: (reaches[bits] ** 2 * sum(bit in places for bit in bits), bits)):
        name = name_set(matrix, np.array([bit for bit in bits if bit in places]))
        for image in orbit(bits, generators, _LARGEST_ORBIT):
            if not message.isdisjoint(image) and (inputs := tuple(places[bit] for bit in image if bit in places)):
                yield Rival(inputs, name, reaches[bits])
