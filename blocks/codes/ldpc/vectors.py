"""A SIMD register of float32 as a type in kernels, with arithmetic, and with &, |, ^ and << on its bits.

A check's running minima and products must stay in registers while its edges go by. The compiler does not manage
that for loops over lanes. Every operation here treats each lane alone, and a scalar stands for itself in all lanes.
"""

import math
import operator
from collections.abc import Callable
from typing import Any

import numba
from llvmlite import binding, ir
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from tailwave.engine.common.kernel import inlined

#: Lanes a vector. It changes the speed, and no result.
WIDTH = 16 if binding.get_host_cpu_features().get("avx512f") else 8
SIGN_BIT = -0.0

Vector = Any


# Not constants: a type remembers its text once it is used, which would change the key of the kernels' cache.
def _floats() -> Any:
    return ir.VectorType(ir.FloatType(), WIDTH)


def _integers(bits: int = 32) -> Any:
    return ir.VectorType(ir.IntType(bits), WIDTH)


class _Vector(numba.types.Type):  # type: ignore[misc]
    def __init__(self) -> None:
        super().__init__(f"float32x{WIDTH}")


register_model(_Vector)(lambda manager, kind: models.PrimitiveModel(manager, kind, _floats()))


def _lowering(build: Callable[..., Any]) -> Callable[..., Any]:
    """Code that spreads any scalar arguments over the lanes, and hands all to `build`."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        def spread(value: Any, kind: Any) -> Any:
            if kind == _Vector():
                return value
            scalar = context.cast(builder, value, kind, numba.float32)
            first = builder.insert_element(_floats()(None), scalar, ir.IntType(32)(0))
            return builder.shuffle_vector(first, first, _integers()(None))

        return build(builder, *map(spread, arguments, signature.args))

    return generate


def _define(operations: tuple[Any, ...], build: Callable[..., Any]) -> None:
    for operation in operations:
        type_callable(operation)(lambda context: lambda a, b: _Vector() if _Vector() in (a, b) else None)
        for kinds in ((_Vector(), _Vector()), (_Vector(), numba.types.Number), (numba.types.Number, _Vector())):
            lower_builtin(operation, *kinds)(_lowering(build))


def _arithmetic(name: str) -> Callable[..., Any]:
    return lambda builder, a, b: getattr(builder, name)(a, b, flags=["contract"])


def _bitwise(name: str, second: str = "bitcast") -> Callable[..., Any]:
    def build(builder: Any, a: Any, b: Any) -> Any:
        bits = getattr(builder, name)(builder.bitcast(a, _integers()), getattr(builder, second)(b, _integers()))
        return builder.bitcast(bits, _floats())

    return build


_define((operator.add, operator.iadd), _arithmetic("fadd"))
_define((operator.sub, operator.isub), _arithmetic("fsub"))
_define((operator.mul, operator.imul), _arithmetic("fmul"))
_define((operator.truediv, operator.itruediv), _arithmetic("fdiv"))
_define((operator.and_, operator.iand), _bitwise("and_"))
_define((operator.or_, operator.ior), _bitwise("or_"))
_define((operator.xor, operator.ixor), _bitwise("xor"))
_define((operator.lshift,), _bitwise("shl", second="fptosi"))


def _spread(typing_context: Any, scalar: Any) -> Any:
    return _Vector()(scalar), _lowering(lambda builder, vector: vector)


def _lesser(typing_context: Any, a: Any, b: Any) -> Any:
    return _Vector()(a, b), _lowering(lambda builder, a, b: builder.select(builder.fcmp_ordered("<", a, b), a, b))


def _greater(typing_context: Any, a: Any, b: Any) -> Any:
    return _Vector()(a, b), _lowering(lambda builder, a, b: builder.select(builder.fcmp_ordered(">", a, b), a, b))


def _as_mask(builder: Any, flags: Any) -> Any:
    return builder.zext(builder.bitcast(flags, ir.IntType(WIDTH)), ir.IntType(32))


def _negative(typing_context: Any, vector: Any) -> Any:
    def build(builder: Any, vector: Any) -> Any:
        return _as_mask(builder, builder.icmp_signed("<", builder.bitcast(vector, _integers()), _integers()(None)))

    return numba.uint32(vector), _lowering(build)


def _less(typing_context: Any, a: Any, b: Any) -> Any:
    return numba.uint32(a, b), _lowering(lambda builder, a, b: _as_mask(builder, builder.fcmp_ordered("<", a, b)))


def _where(typing_context: Any, mask: Any, then: Any, otherwise: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        flags = builder.bitcast(builder.trunc(arguments[0], ir.IntType(WIDTH)), _integers(1))
        return builder.select(flags, *arguments[1:])

    return _Vector()(numba.uint32, then, otherwise), generate


def _bits_plus(typing_context: Any, a: Any, b: Any) -> Any:
    return _Vector()(a, b), _lowering(_bitwise("add"))


def _bits_minus(typing_context: Any, a: Any, b: Any) -> Any:
    return _Vector()(a, b), _lowering(_bitwise("sub"))


def _bits_value(typing_context: Any, vector: Any) -> Any:
    return _Vector()(vector), _lowering(lambda builder, a: builder.sitofp(builder.bitcast(a, _integers()), _floats()))


def _permute(typing_context: Any, vector: Any, sources: Any) -> Any:
    def build(builder: Any, vector: Any, sources: Any) -> Any:
        indices, permuted = builder.bitcast(sources, _integers()), _floats()(None)
        for lane in map(ir.IntType(32), range(WIDTH)):
            value = builder.extract_element(vector, builder.extract_element(indices, lane))
            permuted = builder.insert_element(permuted, value, lane)
        return permuted

    return _Vector()(vector, sources), _lowering(build)


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    data = cgutils.create_struct_proxy(signature.args[0])(context, builder, arguments[0]).data
    row = context.cast(builder, arguments[1], signature.args[1], numba.intp)
    stored = ir.VectorType(context.get_data_type(signature.args[0].dtype), WIDTH)
    return builder.gep(builder.bitcast(data, stored.as_pointer()), [row])


def _load(typing_context: Any, array: Any, row: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        stored = builder.load(_address(context, builder, signature, arguments), align=1)
        return (builder.fptrunc if array.dtype == numba.float64 else builder.bitcast)(stored, _floats())

    return _Vector()(array, row), generate


def _store(typing_context: Any, array: Any, row: Any, vector: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        builder.store(arguments[2], _address(context, builder, signature, arguments), align=4)
        return context.get_dummy_value()

    return numba.none(array, row, _Vector()), generate


spread, lesser, greater = map(intrinsic, (_spread, _lesser, _greater))
#: A mask is a whole number with a bit for each lane, the first lowest. `negative` reads the sign bits.
negative, less, where = map(intrinsic, (_negative, _less, _where))
#: These read a lane's bits as an int32.
bits_plus, bits_minus, bits_value = map(intrinsic, (_bits_plus, _bits_minus, _bits_value))
#: Each lane takes the value of the lane that `sources` names in int32.
permute = intrinsic(_permute)
#: A row of a contiguous array that is taken as (rows, WIDTH). It is of float32; `load` also takes float64 and int32.
load, store = map(intrinsic, (_load, _store))

#: Added to a small number, it rounds it and leaves it in the low bits as a float32's exponent is written.
_ROUNDER = 2.0**23 + 127
#: The bits of the exponent and the sign, and half of the lowest of them.
_UPPER_BITS, _HALF_AN_OCTAVE = -math.inf, 2.0**-127
#: Interpolated at Chebyshev nodes: 2^x for |x| ≤ 1/2, and 2 atanh(x) / x in powers of x² ≤ 0.041.
_POWER_OF_TWO = 0.00133813025, 0.00966636852, 0.0555038101, 0.24022349, 0.693147181, 1.0
_ATANH = 0.418224095, 0.666383581, 2.00000065


@inlined
def magnitude(x: Vector) -> Vector:
    return x ^ (x & SIGN_BIT)


@inlined
def exp_minus(x: Vector) -> Vector:
    """exp(−x), for x from 0 to 87."""
    rounded = x * (-1 / math.log(2)) + _ROUNDER
    rest, c = (_ROUNDER - rounded) - x * (1 / math.log(2)), _POWER_OF_TWO
    return (rounded << 23) * (((((c[0] * rest + c[1]) * rest + c[2]) * rest + c[3]) * rest + c[4]) * rest + c[5])


@inlined
def log_ratio(a: Vector, b: Vector) -> Vector:
    """log(a / b) with one division. A float's bits are nearly its logarithm, so they give the whole octaves."""
    octaves = bits_plus(bits_minus(a, b), _HALF_AN_OCTAVE) & _UPPER_BITS
    near = bits_plus(b, octaves)
    x = (a - near) / (a + near)
    square = x * x
    return bits_value(octaves) * (math.log(2) / 2**23) + x * ((_ATANH[0] * square + _ATANH[1]) * square + _ATANH[2])
