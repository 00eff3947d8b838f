"""A SIMD register of float32 as a type in kernels, with arithmetic, and with &, |, ^, << and >> on its bits.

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
SIGN_BIT, _EXPONENT_BITS = -0.0, math.inf

Vector = Any
_FLOATS, _INTEGERS = ir.VectorType(ir.FloatType(), WIDTH), ir.VectorType(ir.IntType(32), WIDTH)


class _VectorType(numba.types.Type):  # type: ignore[misc]
    pass


_VECTOR = _VectorType(f"float32x{WIDTH}")
register_model(_VectorType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _FLOATS))


def _lowering(build: Callable[..., Any]) -> Callable[..., Any]:
    """Code that spreads any scalar arguments over the lanes, and hands all to `build`."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        def spread(value: Any, kind: Any) -> Any:
            if kind == _VECTOR:
                return value
            scalar = context.cast(builder, value, kind, numba.float32)
            first = builder.insert_element(_FLOATS(None), scalar, ir.IntType(32)(0))
            return builder.shuffle_vector(first, first, _INTEGERS(None))

        return build(builder, *map(spread, arguments, signature.args))

    return generate


def _define(operations: tuple[Any, ...], build: Callable[..., Any]) -> None:
    for operation in operations:
        type_callable(operation)(lambda context: lambda a, b: _VECTOR if _VECTOR in (a, b) else None)
        for kinds in ((_VECTOR, _VECTOR), (_VECTOR, numba.types.Number), (numba.types.Number, _VECTOR)):
            lower_builtin(operation, *kinds)(_lowering(build))


def _arithmetic(name: str) -> Callable[..., Any]:
    return lambda builder, a, b: getattr(builder, name)(a, b, flags=["contract"])


def _bitwise(name: str, second: str = "bitcast") -> Callable[..., Any]:
    def build(builder: Any, a: Any, b: Any) -> Any:
        bits = getattr(builder, name)(builder.bitcast(a, _INTEGERS), getattr(builder, second)(b, _INTEGERS))
        return builder.bitcast(bits, _FLOATS)

    return build


_define((operator.add, operator.iadd), _arithmetic("fadd"))
_define((operator.sub, operator.isub), _arithmetic("fsub"))
_define((operator.mul, operator.imul), _arithmetic("fmul"))
_define((operator.truediv, operator.itruediv), _arithmetic("fdiv"))
_define((operator.and_, operator.iand), _bitwise("and_"))
_define((operator.or_, operator.ior), _bitwise("or_"))
_define((operator.xor, operator.ixor), _bitwise("xor"))
_define((operator.lshift,), _bitwise("shl", second="fptosi"))
_define((operator.rshift,), _bitwise("lshr", second="fptosi"))


def _spread(typing_context: Any, scalar: Any) -> Any:
    return _VECTOR(scalar), _lowering(lambda builder, vector: vector)


def _lesser(typing_context: Any, a: Any, b: Any) -> Any:
    return _VECTOR(a, b), _lowering(lambda builder, a, b: builder.select(builder.fcmp_ordered("<", a, b), a, b))


def _greater(typing_context: Any, a: Any, b: Any) -> Any:
    return _VECTOR(a, b), _lowering(lambda builder, a, b: builder.select(builder.fcmp_ordered(">", a, b), a, b))


def _has_sign_bit(builder: Any, vector: Any) -> Any:
    return builder.icmp_signed("<", builder.bitcast(vector, _INTEGERS), _INTEGERS(None))


def _if_negative(typing_context: Any, test: Any, then: Any, otherwise: Any) -> Any:
    def build(builder: Any, test: Any, then: Any, otherwise: Any) -> Any:
        return builder.select(_has_sign_bit(builder, test), then, otherwise)

    return _VECTOR(test, then, otherwise), _lowering(build)


def _sign_bits(typing_context: Any, vector: Any) -> Any:
    def build(builder: Any, vector: Any) -> Any:
        return builder.zext(builder.bitcast(_has_sign_bit(builder, vector), ir.IntType(WIDTH)), ir.IntType(32))

    return numba.uint32(vector), _lowering(build)


def _permute(typing_context: Any, vector: Any, sources: Any) -> Any:
    def build(builder: Any, vector: Any, sources: Any) -> Any:
        indices, permuted = builder.fptosi(sources, _INTEGERS), _FLOATS(None)
        for lane in map(ir.IntType(32), range(WIDTH)):
            value = builder.extract_element(vector, builder.extract_element(indices, lane))
            permuted = builder.insert_element(permuted, value, lane)
        return permuted

    return _VECTOR(vector, sources), _lowering(build)


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    data = cgutils.create_struct_proxy(signature.args[0])(context, builder, arguments[0]).data
    row = context.cast(builder, arguments[1], signature.args[1], numba.intp)
    stored = ir.VectorType(context.get_data_type(signature.args[0].dtype), WIDTH)
    return builder.gep(builder.bitcast(data, stored.as_pointer()), [row])


def _load(typing_context: Any, array: Any, row: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        stored = builder.load(_address(context, builder, signature, arguments), align=1)
        convert = builder.uitofp if array.dtype == numba.uint8 else builder.fptrunc
        return stored if array.dtype == numba.float32 else convert(stored, _FLOATS)

    return _VECTOR(array, row), generate


def _store(typing_context: Any, array: Any, row: Any, vector: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        builder.store(arguments[2], _address(context, builder, signature, arguments), align=4)
        return context.get_dummy_value()

    return numba.none(array, row, _VECTOR), generate


spread, lesser, greater, if_negative = map(intrinsic, (_spread, _lesser, _greater, _if_negative))
#: Each lane takes the value of the lane that `sources` names.
permute = intrinsic(_permute)
#: A whole number with a bit for each lane, the first lowest.
sign_bits = intrinsic(_sign_bits)
#: A row of a contiguous array that is taken as (rows, WIDTH). It is of float32; `load` converts float64 and uint8.
load, store = map(intrinsic, (_load, _store))

#: Added to a small number, it rounds it and leaves it in the low bits as a float32's exponent is written.
_ROUNDER = 2.0**23 + 127
_POWER_SERIES = tuple(math.log(2) ** k / math.factorial(k) for k in range(6, -1, -1))
_ATANH_SERIES = tuple(2 / k for k in (7, 5, 3, 1))


@inlined
def magnitude(x: Vector) -> Vector:
    return x ^ (x & SIGN_BIT)


@inlined
def _polynomial(coefficients: tuple[float, ...], x: Vector) -> Vector:
    total = spread(coefficients[0])
    for coefficient in coefficients[1:]:
        total = total * x + coefficient
    return total


@inlined
def exp_minus(x: Vector) -> Vector:
    """exp(−x), for x from 0 to 87."""
    power = x * (-1 / math.log(2))
    rounded = power + _ROUNDER
    return (rounded << 23) * _polynomial(_POWER_SERIES, power - (rounded - _ROUNDER))


@inlined
def log(x: Vector) -> Vector:
    """For x from 1e-37 to 1e37."""
    power = (x * math.sqrt(2)) & _EXPONENT_BITS
    ratio = (x - power) / (x + power)
    exponent = ((power >> 23) | 2.0**23) - _ROUNDER
    return exponent * math.log(2) + ratio * _polynomial(_ATANH_SERIES, ratio * ratio)
