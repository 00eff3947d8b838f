"""Random numbers: many SFC64 generators, stepped together so that the loops vectorize.

SFC64 is Chris Doty-Humphrey's generator from PractRand, as in NumPy. Normals are by Box and Muller (1958), worked
out in float32, which is twice as many to a vector; each radius takes 62 random bits, so the tails lose nothing.
A stream gives the same numbers however they are asked for, so chunks do not change them.
"""

import math
from hashlib import blake2b
from typing import Any

import numba
import numpy as np
from numba.extending import intrinsic

from tailwave.engine.common.kernel import Array, inlined, kernel, wide_vectors

#: Names one stream of random numbers: the user's seed, then what the numbers are for.
Key = tuple[int | str, ...]

U64, I32, F32 = np.uint64, np.int32, np.float32
_LOG_SERIES = tuple(F32(2 / (2 * k + 1)) for k in range(4, -1, -1))
_SINE_SERIES = tuple(F32((-1) ** k / math.factorial(2 * k + 1)) for k in range(4, -1, -1))
_COSINE_SERIES = tuple(F32((-1) ** k / math.factorial(2 * k)) for k in range(4, -1, -1))
_ROOT_HALF_BITS = F32(math.sqrt(0.5)).view(I32)
#: Normals are made a block at a time, by so many generators. Each gives four, from the halves of three words.
_GENERATORS = 256
_BLOCK = 4 * _GENERATORS


def _digest(key: Key) -> Array:
    return np.frombuffer(blake2b(repr(key).encode(), digest_size=24).digest(), dtype="<u8").astype(U64)


def numpy_generator(key: Key) -> np.random.Generator:
    """For an estimator's own choices, where speed does not matter."""
    return np.random.Generator(np.random.SFC64(_digest(key)))


class Normals:
    """Standard normals, each good to 7 digits. Their tails reach 9.3 standard deviations."""

    def __init__(self, key: Key) -> None:
        self._state, self._block, self._used = _seed(_digest(key), _GENERATORS), np.empty(_BLOCK), _BLOCK

    def fill(self, out: Array) -> Array:
        if out.flags.c_contiguous:
            self._used = _fill_normals(self._state, self._block, self._used, out.reshape(-1))
        else:
            out[:] = self.fill(np.empty(out.shape))
        return out


class Bits:
    """Fair bits as uint8, `lanes` to a row."""

    def __init__(self, key: Key, lanes: int) -> None:
        self._state = _seed(_digest(key), (lanes + 7) // 8)

    def fill(self, out: Array) -> Array:
        if out.shape[1] % 8:
            words = np.empty((len(out), self._state.shape[1]), U64)
            _fill_bits(self._state, words)
            out[:] = words.view(np.uint8)[:, : out.shape[1]]
        else:
            _fill_bits(self._state, out.view(U64))
        return out


@inlined
def _step(a: Any, b: Any, c: Any, count: Any) -> tuple[Any, Any, Any, Any]:
    """A word, and the new a, b and c."""
    word = a + b + count
    return word, b ^ (b >> U64(11)), c + (c << U64(3)), ((c << U64(24)) | (c >> U64(40))) + word


@inlined
def _next(a: Array, b: Array, c: Array, count: Array, lane: int) -> Any:
    word, a[lane], b[lane], c[lane] = _step(a[lane], b[lane], c[lane], count[lane])
    count[lane] += U64(1)
    return word


@kernel
def _seed(words: Array, lanes: int) -> Array:
    state = np.empty((4, lanes), U64)
    for lane in range(lanes):
        for row in range(3):  # SplitMix64 (Steele, Lea and Flood, 2014) spreads the key over the lanes
            x = words[row] + U64(lane) * U64(0x9E3779B97F4A7C15)
            x = (x ^ (x >> U64(30))) * U64(0xBF58476D1CE4E5B9)
            x = (x ^ (x >> U64(27))) * U64(0x94D049BB133111EB)
            state[row, lane] = x ^ (x >> U64(31))
        state[3, lane] = 1
    a, b, c, count = state[0], state[1], state[2], state[3]
    for _ in range(12):
        for lane in range(lanes):
            _next(a, b, c, count, lane)
    return state


@kernel
def _fill_bits(state: Array, out: Array) -> None:
    a, b, c, count = state[0], state[1], state[2], state[3]
    for row in range(len(out)):
        words = out[row]
        for lane in range(len(a)):
            words[lane] = (_next(a, b, c, count, lane) >> U64(7)) & U64(0x0101010101010101)


def _reinterpret(source: Any, target: Any) -> Any:
    def typed(typing_context: Any, value: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            return builder.bitcast(arguments[0], context.get_value_type(target))

        return target(source), generate

    return intrinsic(typed)


_float_bits = _reinterpret(numba.float32, numba.int32)
_bits_float = _reinterpret(numba.int32, numba.float32)


@inlined
def _polynomial(coefficients: tuple[Any, ...], x: Any) -> Any:
    total = F32(0)
    for coefficient in coefficients:
        total = total * x + coefficient
    return total


@inlined
def _squared_radius(high: Any, low: Any) -> Any:
    """−2 log u, for u = (the low 31 bits of each + ½) / 2⁶², kept below 1. libm's log would not vectorize."""
    fraction = (F32(I32(low & 0x7FFFFFFF)) + F32(0.5)) * F32(2.0**-31)
    bits = _float_bits(F32(I32(high & 0x7FFFFFFF)) + fraction)
    exponent = I32(I32(bits - _ROOT_HALF_BITS) >> 23)
    mantissa = _bits_float(I32(bits - (exponent << 23)))
    ratio = (mantissa - F32(1)) / (mantissa + F32(1))
    logarithm = F32(I32(exponent - 31)) * F32(math.log(2)) + ratio * _polynomial(_LOG_SERIES, ratio * ratio)
    squared = F32(-2) * logarithm
    return squared if squared > F32(2.0**-25) else F32(2.0**-25)


@inlined
def _direction(word: Any) -> tuple[Any, Any]:
    """A uniform point on the circle: an angle within ±45°, then two bits choose the quadrant."""
    angle = F32(I32(word | 1)) * F32(math.pi / 2.0**33)
    sine = angle * _polynomial(_SINE_SERIES, angle * angle)
    cosine = _polynomial(_COSINE_SERIES, angle * angle)
    cosine = -cosine if word & 1 else cosine
    swap = word & 2
    return (sine if swap else cosine), (cosine if swap else sine)


@kernel
def _fill_normals(state: Array, block: Array, used: int, out: Array) -> int:
    """Begin with what is left of the last `block`, and return how much of the new last one is used."""
    words, radii, done = np.empty((3, _GENERATORS), U64), np.empty(_BLOCK // 2, F32), 0
    while done < len(out):
        if used == _BLOCK and len(out) - done >= _BLOCK:
            _make_block(state, words, radii, out[done:])
            done += _BLOCK
            continue
        if used == _BLOCK:
            _make_block(state, words, radii, block)
            used = 0
        count, source, target = min(_BLOCK - used, len(out) - done), block[used:], out[done:]
        for index in range(count):
            target[index] = source[index]
        used, done = used + count, done + count
    return used


@kernel
def _make_block(state: Array, words: Array, radii: Array, out: Array) -> None:
    wide_vectors()
    a, b, c, count, first, second, third = state[0], state[1], state[2], state[3], words[0], words[1], words[2]
    steps = count[0]  # every generator has taken as many
    for lane in range(len(a)):
        first[lane], next_a, next_b, next_c = _step(a[lane], b[lane], c[lane], steps)
        second[lane], next_a, next_b, next_c = _step(next_a, next_b, next_c, steps + U64(1))
        third[lane], a[lane], b[lane], c[lane] = _step(next_a, next_b, next_c, steps + U64(2))
    count[0] = steps + U64(3)
    highs, lows, angles, sines = first.view(I32), second.view(I32), third.view(I32), out[len(radii) :]
    # The division and the square root are slow, so each has a loop with other work to overlap it.
    for pair in range(len(radii)):
        radii[pair] = _squared_radius(highs[pair], lows[pair])
    for pair in range(len(radii)):
        radius, (x, y) = np.sqrt(radii[pair]), _direction(angles[pair])
        out[pair], sines[pair] = radius * x, radius * y
