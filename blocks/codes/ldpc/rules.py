"""One iteration of belief propagation, on a vector of words. Arrays are float32 of (bits or edges, WIDTH)."""

from typing import NamedTuple

import numpy as np

from tailwave.blocks.codes.ldpc.vectors import (
    SIGN_BIT,
    Vector,
    exp_minus,
    greater,
    less,
    lesser,
    load,
    log_ratio,
    magnitude,
    spread,
    store,
    where,
)
from tailwave.engine.common.kernel import Array, inlined, kernel

#: No input or message is larger, so that their sums stay finite.
LARGEST = 1e30
#: An input so far above the clip moves no sum-product message by as much as float32 resolves.
_CERTAIN = 20.0
#: Sum-product's exponentials underflow past this clip.
LARGEST_SUM_PRODUCT = 60.0
#: Rows of `scratch` for each edge of the longest check.
SCRATCH_ROWS = 4


class Settings(NamedTuple):
    """All that makes one decoder of a matrix differ from another."""

    min_sum: bool
    layered: bool
    iterations: int
    early_stop: bool
    scale: float
    offset: float
    clip: float


@inlined
def _deliver(layered: bool, updated: Array, bit: int, extrinsic: Vector, message: Vector) -> None:
    store(updated, bit, (extrinsic if layered else load(updated, bit)) + message)


@inlined
def _answer(
    layered: bool,
    bits: Array,
    first: int,
    end: int,
    least: Vector,
    to_others: Vector,
    to_least: Vector,
    updated: Array,
    messages: Array,
) -> None:
    for edge in range(first, end):
        extrinsic = load(messages, edge)
        message = where(less(least, magnitude(extrinsic)), to_others, to_least) ^ (extrinsic & SIGN_BIT)
        store(messages, edge, message)
        _deliver(layered, updated, bits[edge], extrinsic, message)


@kernel
def min_sum(
    starts: Array,
    bits: Array,
    settings: Settings,
    posteriors: Array,
    updated: Array,
    messages: Array,
    begun: Array,
    scratch: Array,
) -> None:
    """Each check tells each bit the least magnitude among its other bits, scaled, offset and clipped.

    updated: for a layered schedule, `posteriors` itself; for flooding, the channel's values, to which it adds.
    begun:   0 in a lane whose `messages` are still those of an earlier word, and else 1.
    """
    kept = load(begun, 0)
    for check in range(len(starts) - 1):
        first, end = starts[check], starts[check + 1]
        least, second, signs = spread(LARGEST), spread(LARGEST), spread(0)
        for edge in range(first, end):
            extrinsic = load(posteriors, bits[edge]) - kept * load(messages, edge)
            store(messages, edge, extrinsic)
            size = magnitude(extrinsic)
            least, second = lesser(least, size), lesser(second, greater(least, size))
            signs ^= extrinsic
        signs &= SIGN_BIT
        to_others = lesser(greater(least * settings.scale - settings.offset, 0), settings.clip) ^ signs
        to_least = lesser(greater(second * settings.scale - settings.offset, 0), settings.clip) ^ signs
        # Constants, so that each schedule gets a loop without a branch.
        if settings.layered:
            _answer(True, bits, first, end, least, to_others, to_least, updated, messages)
        else:
            _answer(False, bits, first, end, least, to_others, to_least, updated, messages)


@inlined
def _include(even: Vector, odd: Vector, odds: Vector, edge: int) -> tuple[Vector, Vector]:
    even, odd = even + odds * odd, odd + odds * even
    if edge & 31 == 31:  # each bit may double them, and only their ratio counts
        even, odd = spread(1), odd / even
    return even, odd


@kernel
def sum_product(
    starts: Array,
    bits: Array,
    settings: Settings,
    posteriors: Array,
    updated: Array,
    messages: Array,
    begun: Array,
    scratch: Array,
) -> None:
    """As `min_sum`, with the magnitude log(even / odd): the odds that an even number of the other bits are wrong.

    A bit's sign is wrong with odds exp(−|L|). Summed forwards and backwards along the check, these never cancel,
    so float32 serves far past the 17 at which a product of tanh(L / 2) rounds to 1.
    """
    kept = load(begun, 0)
    for check in range(len(starts) - 1):
        first, degree = np.int64(starts[check]), np.int64(starts[check + 1]) - np.int64(starts[check])
        even, odd, signs = spread(1), spread(0), spread(0)
        for place in range(degree):
            extrinsic = load(posteriors, bits[np.uint64(first + place)]) - kept * load(messages, first + place)
            odds = exp_minus(lesser(magnitude(extrinsic), settings.clip + _CERTAIN))
            store(scratch, 4 * place, extrinsic)
            store(scratch, 4 * place + 1, odds)
            store(scratch, 4 * place + 2, even)
            store(scratch, 4 * place + 3, odd)
            even, odd = _include(even, odd, odds, place)
            signs ^= extrinsic
        even, odd = spread(1), spread(0)
        for place in range(degree - 1, -1, -1):
            extrinsic = load(scratch, 4 * place)
            even_before, odd_before = load(scratch, 4 * place + 2), load(scratch, 4 * place + 3)
            size = log_ratio(even_before * even + odd_before * odd, even_before * odd + odd_before * even)
            message = lesser(size, settings.clip) ^ ((signs ^ extrinsic) & SIGN_BIT)
            store(messages, first + place, message)
            _deliver(settings.layered, updated, bits[np.uint64(first + place)], extrinsic, message)
            even, odd = _include(even, odd, load(scratch, 4 * place + 1), place)
