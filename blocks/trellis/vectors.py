"""Sixteen lanes of float32 or int32 as one value in a kernel.

A butterfly reads and writes so many rows that LLVM cannot tell them apart, and leaves a loop over lanes scalar.
With these it is written once for all its lanes, and what it accumulates stays in registers.
"""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, register_model

from tailwave.engine.common.kernel import inlined

WIDTH = 16


# Not constants: a type remembers its text once it is used, which would change the key of the kernels' cache.
def _floats() -> Any:
    return ir.VectorType(ir.FloatType(), WIDTH)


def _integers(bits: int = 32) -> Any:
    return ir.VectorType(ir.IntType(bits), WIDTH)


class _Vector(types.Type):  # type: ignore[misc]
    """512 bits, which each operation reads as floats or as integers."""

    def __init__(self) -> None:
        super().__init__("tailwave.Vector")


class _Model(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, vector: Any) -> None:
        super().__init__(manager, vector, _floats())


register_model(_Vector)(_Model)


def _address(context: Any, builder: Any, signature: Any, arguments: Any, vector: Any) -> Any:
    kind, index_kinds = signature.args[:2]
    array = context.make_array(kind)(context, builder, arguments[0])
    indices = cgutils.unpack_tuple(builder, arguments[1])
    index = [context.cast(builder, value, was, types.intp) for value, was in zip(indices, index_kinds, strict=True)]
    return builder.bitcast(cgutils.get_item_pointer(context, builder, kind, array, index), vector.as_pointer())


def _holds(array: Any, bits: int) -> bool:
    return bool(array.layout == "C" and array.dtype.bitwidth == bits)


def _load(typing_context: Any, array: Any, index: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, signature, arguments, _floats()), align=4)

    return (_Vector()(array, index), generate) if _holds(array, 32) else None


def _store(typing_context: Any, array: Any, index: Any, vector: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        builder.store(arguments[2], _address(context, builder, signature, arguments, _floats()), align=4)
        return context.get_dummy_value()

    return (types.none(array, index, vector), generate) if _holds(array, 32) else None


def _store_bytes(typing_context: Any, array: Any, index: Any, vector: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        low = builder.trunc(builder.bitcast(arguments[2], _integers()), _integers(8))
        builder.store(low, _address(context, builder, signature, arguments, low.type), align=1)
        return context.get_dummy_value()

    return (types.none(array, index, vector), generate) if _holds(array, 8) else None


def _same(typing_context: Any, left: Any, right: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        differ = builder.icmp_signed("!=", *(builder.bitcast(one, _integers()) for one in arguments))
        return builder.icmp_signed("==", builder.bitcast(differ, ir.IntType(WIDTH)), ir.IntType(WIDTH)(0))

    return types.boolean(_Vector(), _Vector()), generate


def _spread(typing_context: Any, number: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        value = builder.bitcast(arguments[0], ir.FloatType())
        first = builder.insert_element(_floats()(None), value, ir.IntType(32)(0))
        return builder.shuffle_vector(first, first, _integers()(None))

    return _Vector()(types.float32 if isinstance(number, types.Float) else types.int32), generate


def _lane_by_lane(kind: Callable[[], Any], operation: Callable[[Any, Any, Any], Any]) -> Callable[[Any, Any], Any]:
    def typed(typing_context: Any, left: Any, right: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            return builder.bitcast(operation(builder, *(builder.bitcast(one, kind()) for one in arguments)), _floats())

        return _Vector()(_Vector(), _Vector()), generate

    compiled: Callable[[Any, Any], Any] = intrinsic(typed)
    return compiled


#: The lanes of a contiguous array from an index on, which is a tuple. No bounds are checked.
load: Callable[[Any, Any], Any] = intrinsic(_load)
store: Callable[[Any, Any, Any], None] = intrinsic(_store)
store_bytes: Callable[[Any, Any, Any], None] = intrinsic(_store_bytes)
#: Whether two vectors agree in every bit.
same: Callable[[Any, Any], bool] = intrinsic(_same)
#: A float or an integer in every lane.
spread: Callable[[float], Any] = intrinsic(_spread)

plus = _lane_by_lane(_floats, lambda code, a, b: code.fadd(a, b))
minus = _lane_by_lane(_floats, lambda code, a, b: code.fsub(a, b))
times = _lane_by_lane(_floats, lambda code, a, b: code.fmul(a, b))
least = _lane_by_lane(_floats, lambda code, a, b: code.select(code.fcmp_ordered("<", a, b), a, b))
#: All ones where a < b, and else 0.
below = _lane_by_lane(_floats, lambda code, a, b: code.sext(code.fcmp_ordered("<", a, b), _integers()))

bit_and = _lane_by_lane(_integers, lambda code, a, b: code.and_(a, b))
bit_or = _lane_by_lane(_integers, lambda code, a, b: code.or_(a, b))
bit_xor = _lane_by_lane(_integers, lambda code, a, b: code.xor(a, b))
shift_right = _lane_by_lane(_integers, lambda code, a, b: code.lshr(a, code.and_(b, _integers()([31] * WIDTH))))
below_integer = _lane_by_lane(_integers, lambda code, a, b: code.sext(code.icmp_signed("<", a, b), _integers()))
least_integer = _lane_by_lane(_integers, lambda code, a, b: code.select(code.icmp_signed("<", a, b), a, b))
#: Bits moved up by one, with a 1 coming in where `below` said so.
shift_in = _lane_by_lane(_integers, lambda code, bits, mask: code.sub(code.add(bits, bits), mask))


@inlined
def bit_at(bits: Any, place: Any) -> Any:
    """0 or 1. The place counts from the lowest bit, modulo 32."""
    return bit_and(shift_right(bits, place), spread(1))


@inlined
def where(mask: Any, chosen: Any, other: Any) -> Any:
    return bit_xor(other, bit_and(mask, bit_xor(chosen, other)))
