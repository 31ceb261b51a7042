"""Numba intrinsics, in portable LLVM, for operations that Numba does not expose.

`Lanes` is a short SIMD vector of integers. `allocate_vectors` creates an array of them, whose dtype
tells the compiler the number and width of the lanes. No intrinsic checks bounds.
"""

import operator
from collections.abc import Callable, Sequence
from functools import cache, reduce
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from skrecip.counts._dyads import Array

_BYTE, _INT32, _INT64 = ir.IntType(8), ir.IntType(32), ir.IntType(64)
CACHE_LINE_BYTES = 64


def allocate_vectors(length: int, n_lanes: int, dtype: type) -> Array:
    """Return zero vectors; their field "lanes" is a plain matrix."""
    return allocate_aligned(length, _get_vector_dtype(n_lanes, dtype))


@cache  # Numba's fast dispatch identifies a structured dtype by its address, and keeps it alive
def _get_vector_dtype(n_lanes: int, dtype: type) -> np.dtype[Any]:
    return np.dtype([("lanes", dtype, n_lanes)])


def allocate_aligned(length: int, dtype: np.dtype[Any]) -> Array:
    """Return a zeroed array that is aligned to a cache line."""
    memory = np.zeros(length * dtype.itemsize + CACHE_LINE_BYTES, np.uint8)
    return np.ndarray(length, dtype, memory.data, -memory.ctypes.data % CACHE_LINE_BYTES)


class Lanes(types.Type):
    """The Numba type of a vector."""

    def __init__(self, bits: int, count: int) -> None:
        self.bits, self.count = bits, count
        super().__init__(f"Lanes({count} x {bits})")


@register_model(Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, lanes: Lanes) -> None:
        super().__init__(manager, lanes, ir.VectorType(ir.IntType(lanes.bits), lanes.count))


def _get_lanes_type(array: Any, name: str = "lanes") -> Lanes:
    field = array.dtype.typeof(name)
    return Lanes(field.dtype.bitwidth, field.shape[0])


def _get_address(context: Any, builder: Any, signature: Any, args: Any, item: Any = None) -> Any:
    """Return the address of ``args[0][args[1]]``, as a pointer to `item` if given."""
    if signature.args[0].layout != "C":
        raise TypeError(f"Expected a C-contiguous array; got {signature.args[0]}.")
    data = context.make_array(signature.args[0])(context, builder, args[0]).data
    index = context.cast(builder, args[1], signature.args[1], types.intp)
    address = builder.gep(data, [index])
    return address if item is None else builder.bitcast(address, item.as_pointer())


@intrinsic
def load(typing: Any, array: Any, index: Any) -> Any:
    """Return ``array[index]``: a vector, or an integer zero-extended to int64."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        item = context.get_value_type(array.dtype if is_number else signature.return_type)
        value = builder.load(_get_address(context, builder, signature, args, item), align=1)
        return builder.zext(value, _INT64) if is_number else value

    is_number = isinstance(array.dtype, types.Integer)
    return (types.int64 if is_number else _get_lanes_type(array))(array, index), emit


@intrinsic(prefer_literal=True)
def look_up(typing: Any, table: Any, row: Any, column: Any, name: Any) -> Any:
    """Return the vector ``table[row, column][name]`` of a table with eight columns."""
    lanes = _get_lanes_type(table, name.literal_value)

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        # In two steps, so that LLVM can hoist the row's address out of a loop over columns.
        first = _get_address(
            context, builder, signature, [args[0], builder.mul(args[1], _INT64(8))]
        )
        cell = builder.bitcast(builder.gep(first, [args[2]]), cgutils.voidptr_t)
        field = builder.gep(cell, [_INT64(table.dtype.offset(name.literal_value))])
        vector = context.get_value_type(lanes)
        return builder.load(builder.bitcast(field, vector.as_pointer()), align=1)

    return lanes(table, types.int64, types.int64, name), emit


@intrinsic
def store(typing: Any, array: Any, index: Any, value: Any) -> Any:
    """Set ``array[index] = value``."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        builder.store(
            args[2], _get_address(context, builder, signature, args, args[2].type), align=1
        )
        return context.get_dummy_value()

    item = array.dtype if isinstance(array.dtype, types.Integer) else _get_lanes_type(array)
    return types.void(array, index, item), emit


@intrinsic
def add(typing: Any, array: Any, index: Any, value: Any) -> Any:
    """Perform ``array[index] += value``, and return the previous value as `load` would."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        address = _get_address(context, builder, signature, args, args[2].type)
        previous = builder.load(address, align=1)
        builder.store(builder.add(previous, args[2]), address, align=1)
        return builder.zext(previous, _INT64) if is_number else previous

    is_number = isinstance(array.dtype, types.Integer)
    item = array.dtype if is_number else _get_lanes_type(array)
    return (types.int64 if is_number else item)(array, index, item), emit


@intrinsic
def get_zero_vector(typing: Any, array: Any) -> Any:
    """Return a zero vector of the array's element type."""
    lanes = _get_lanes_type(array)
    return lanes(array), lambda context, *_: ir.Constant(context.get_value_type(lanes), None)


@intrinsic
def get_lane(typing: Any, lanes: Any, index: Any) -> Any:
    """Return one lane, zero-extended to int64."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.zext(builder.extract_element(*args), _INT64)

    return types.int64(lanes, types.intp), emit


@intrinsic
def widen(typing: Any, lanes: Any) -> Any:
    """Zero-extend the lanes to at least 32 bits."""
    wide = Lanes(max(lanes.bits, 32), lanes.count)

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.zext(args[0], context.get_value_type(wide))

    return wide(lanes), emit


def make_shuffle(indices: dict[int, list[int]]) -> Any:
    """Return an intrinsic that selects ``indices[lane count]`` from two concatenated vectors."""

    def select(typing: Any, left: Any, right: Any) -> Any:
        chosen = indices[left.count]
        selected = Lanes(left.bits, len(chosen))
        return selected(left, left), lambda _, builder, __, args: _shuffle(builder, args, chosen)

    return intrinsic(select)


def make_fold(length: int) -> Any:
    """Return an intrinsic that splits a vector into parts of `length` lanes, and sums them."""

    def fold(typing: Any, lanes: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            parts = (range(start, start + length) for start in range(0, lanes.count, length))
            return reduce(builder.add, [_shuffle(builder, 2 * args, part) for part in parts])

        return Lanes(lanes.bits, length)(lanes), emit

    return intrinsic(fold)


def _shuffle(builder: Any, pair: Any, indices: Sequence[int]) -> Any:
    order = ir.Constant(ir.VectorType(_INT32, len(indices)), list(indices))
    return builder.shuffle_vector(*pair, order)


def _define_operator(instruction: str, *functions: Callable[..., Any]) -> None:
    """Register a lane-wise operator. An integer on the right is broadcast to every lane."""

    def get_result_type(left: Any, right: Any) -> Any:
        return left if isinstance(left, Lanes) and right in (left, types.int64) else None

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        left, right = args
        if right.type != left.type:
            for index in range(left.type.count):
                right = builder.insert_element(right if index else left, args[1], _INT32(index))
        return getattr(builder, instruction)(left, right)

    for function in functions:
        type_callable(function)(lambda _: get_result_type)
        lower_builtin(function, Lanes, types.Any)(emit)


_define_operator("add", operator.add, operator.iadd)
_define_operator("sub", operator.sub)
_define_operator("mul", operator.mul)
_define_operator("and_", operator.and_)


@intrinsic
def prefetch(typing: Any, array: Any, index: Any) -> Any:
    """Start loading ``array[index]`` into the cache."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, _INT32, _INT32, _INT32])
        function = builder.module.declare_intrinsic("llvm.prefetch", [cgutils.voidptr_t], kind)
        pointer = _get_address(context, builder, signature, args, _BYTE)
        read, locality, data = _INT32(0), _INT32(3), _INT32(1)
        builder.call(function, [pointer, read, locality, data])
        return context.get_dummy_value()

    return types.void(array, index), emit


@intrinsic
def prevent_unrolling(typing: Any, value: Any) -> Any:
    """Return `value` through an optimisation barrier, which stops LLVM unrolling the loop.

    On a short loop of unknown length, unrolling only adds branches that cannot be predicted.
    """

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        same = builder.asm(ir.FunctionType(_INT64, [_INT64]), "", "=r,0", args, side_effect=False)
        same.attributes.add("convergent")
        return same

    return types.int64(types.int64), emit


@intrinsic
def acquire_lock(typing: Any, locks: Any, index: Any) -> Any:
    """Acquire the spinlock ``locks[index]``. Do nothing if `locks` is None."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        if locks != types.none:
            flag = _get_address(context, builder, signature, args, _BYTE)
            attempt, held = (builder.append_basic_block(name) for name in ("attempt", "held"))
            builder.branch(attempt)
            builder.position_at_end(attempt)
            was_set = builder.atomic_rmw("xchg", flag, _BYTE(1), "acquire")
            builder.cbranch(cgutils.is_not_null(builder, was_set), attempt, held)
            builder.position_at_end(held)
        return context.get_dummy_value()

    return types.void(locks, index), emit


@intrinsic
def release_lock(typing: Any, locks: Any, index: Any) -> Any:
    """Release the spinlock ``locks[index]``. Do nothing if `locks` is None."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        if locks != types.none:
            flag = _get_address(context, builder, signature, args, _BYTE)
            builder.store_atomic(_BYTE(0), flag, "release", align=1)
        return context.get_dummy_value()

    return types.void(locks, index), emit


@intrinsic
def add_product(typing: Any, sums: Any, index: Any, left: Any, right: Any) -> Any:
    """Add left · right to ``sums[index]``, a vector of 16 bytes that is one signed integer."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        wide = ir.IntType(128)
        target = _get_address(context, builder, signature, args, wide)
        term = builder.mul(builder.sext(args[2], wide), builder.sext(args[3], wide))
        builder.store(builder.add(builder.load(target, align=8), term), target, align=8)
        return context.get_dummy_value()

    return types.void(sums, index, types.int64, types.int64), emit
