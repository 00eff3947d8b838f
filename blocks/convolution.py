"""The inner loop of a polyphase filter.

Four rows of output share each row of input, and their sums stay in registers, which the compiler does not manage for
a loop over lanes. Every sum takes its newest sample first, so no rounding depends on how rows and lanes are grouped.
"""

from typing import Any

import numba
import numpy as np
from llvmlite import binding, ir
from numba.core import cgutils
from numba.extending import intrinsic

from tailwave.engine.common.kernel import Array, kernel, wide_vectors

#: Rows and lanes whose sums fill half of the registers.
_ROWS, _LANES = 4, 32 if binding.get_host_cpu_features().get("avx512f") else 8


@kernel
def convolve(x: Array, taps: Array, up: int, down: int, phase: int, out: Array) -> None:
    """`x` begins with the history that the taps need. Both arrays are contiguous."""
    wide_vectors()
    history, rows, lanes = len(x) - len(out) * down // up, len(out) // _ROWS * _ROWS, out.shape[1] // _LANES * _LANES
    weights = np.empty(((len(taps) + _ROWS * down) // up + 2, _ROWS))
    for first in range(0, rows if lanes else 0, _ROWS):
        newest = ((first + _ROWS - 1) * down + phase) // up
        ages = newest + 1 + (len(taps) - 1 - first * down - phase) // up
        for age in range(ages if first == 0 or _ROWS * down % up else 0):
            for row in range(_ROWS):
                tap = (first + row) * down + phase - (newest - age) * up
                weights[age, row] = taps[tap] if 0 <= tap < len(taps) else 0.0
        for lane in range(0, lanes, _LANES):
            _sum_block(x, history + newest, weights, ages, out, first, lane)
    for row in range(0 if lanes < out.shape[1] else rows, len(out)):
        newest, tap = divmod(row * down + phase, up)
        _sum_row(x, history + newest, taps[tap::up], out[row], lanes if row < rows else 0)


@kernel
def _sum_row(x: Array, newest: int, taps: Array, out: Array, start: int) -> None:
    """The lanes from `start` on, with four taps to each pass over them."""
    wide_vectors()
    y, whole = out[start:], len(taps) // 4 * 4
    y[:] = 0
    for age in range(0, whole, 4):
        h0, h1, h2, h3, top = taps[age], taps[age + 1], taps[age + 2], taps[age + 3], newest - age
        x0, x1, x2, x3 = x[top][start:], x[top - 1][start:], x[top - 2][start:], x[top - 3][start:]
        for lane in range(len(y)):
            y[lane] = y[lane] + h0 * x0[lane] + h1 * x1[lane] + h2 * x2[lane] + h3 * x3[lane]
    for age in range(whole, len(taps)):
        h0, x0 = taps[age], x[newest - age][start:]
        for lane in range(len(y)):
            y[lane] += h0 * x0[lane]


def _typed_sum_block(typing: Any, x: Any, newest: Any, weights: Any, ages: Any, out: Any, first: Any, lane: Any) -> Any:
    """out[first + row, lanes] = Σ weights[age, row] · x[newest − age, lanes], for one block of rows and lanes."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        vector, index = ir.VectorType(ir.DoubleType(), _LANES), ir.IntType(64)
        _, top, _, count, _, first_row, first_lane = arguments

        def address(argument: int, indices: list[Any], pointee: Any) -> Any:
            kind = signature.args[argument]
            array = context.make_array(kind)(context, builder, arguments[argument])
            return builder.bitcast(
                cgutils.get_item_pointer(context, builder, kind, array, indices), pointee.as_pointer()
            )

        sums = [cgutils.alloca_once_value(builder, vector(None)) for _ in range(_ROWS)]
        with cgutils.for_range(builder, count) as loop:
            samples = builder.load(address(0, [builder.sub(top, loop.index), first_lane], vector), align=8)
            for row, total in enumerate(sums):
                weight = builder.load(address(2, [loop.index, index(row)], vector.element))
                lone = builder.insert_element(vector(None), weight, index(0))
                spread = builder.shuffle_vector(lone, lone, ir.VectorType(ir.IntType(32), _LANES)(None))
                product = builder.fmul(spread, samples, flags=["contract"])
                builder.store(builder.fadd(builder.load(total), product, flags=["contract"]), total)
        for row, total in enumerate(sums):
            target = address(4, [builder.add(first_row, index(row)), first_lane], vector)
            builder.store(builder.load(total), target, align=8)
        return context.get_dummy_value()

    if all(array.layout == "C" and array.dtype == numba.float64 for array in (x, weights, out)):
        return numba.none(x, numba.int64, weights, numba.int64, out, numba.int64, numba.int64), generate
    return None


_sum_block = intrinsic(_typed_sum_block)
