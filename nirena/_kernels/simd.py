"""Pointers and eight-lane vectors for kernels, in LLVM's portable vector types.

LLVM finds neither a transposition in registers nor a prefetch by itself, and a sum that it may
reorder has no fixed bits. Nothing here checks bounds, and the last axis must be contiguous.

Each ``@intrinsic`` runs while a kernel is compiled. It is given the types of its arguments, and
returns its signature and a function ``emit`` that writes its instructions. A kernel calls it with
values, and without the first argument.
"""

from collections.abc import Callable, Sequence
from typing import TypeAlias

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.base import BaseContext
from numba.core.datamodel import DataModelManager
from numba.core.typing import Context, Signature
from numba.extending import intrinsic, models, register_model

LANES = 8
_INT = ir.IntType(32)

# How to transpose 8 x 8 values in three rounds. Each round shuffles the rows that lie a gap apart.
# Lanes 0 to 7 are those of the upper row, and 8 to 15 those of the lower.
_INTERLEAVINGS = {
    1: [0, 8, 2, 10, 4, 12, 6, 14],
    2: [0, 1, 8, 9, 4, 5, 12, 13],
    4: [0, 1, 2, 3, 8, 9, 10, 11],
}

Pointer: TypeAlias = types.CPointer
Kind: TypeAlias = types.Type  # an intrinsic is called with the types of its arguments
Values: TypeAlias = Sequence[ir.Value]
Intrinsic: TypeAlias = tuple[Signature, Callable[..., ir.Value]]


class _Vector(types.Type):
    """numba's type for eight numbers in one register."""

    def __init__(self, dtype: Kind) -> None:
        self.dtype = dtype
        super().__init__(f"Vector({dtype})")


@register_model(_Vector)
class _Model(models.PrimitiveModel):
    """Tells numba how LLVM stores a ``_Vector``."""

    def __init__(self, manager: DataModelManager, kind: _Vector) -> None:
        lane_type = manager[kind.dtype].get_value_type()
        super().__init__(manager, kind, ir.VectorType(lane_type, LANES))


def _vector_address(
    context: BaseContext, builder: ir.IRBuilder, pointer: ir.Value, offset: ir.Value, dtype: Kind
) -> ir.Value:
    """The address of ``pointer[offset]``, as that of a vector."""
    vector_type = context.get_value_type(_Vector(dtype))
    address = builder.gep(pointer, [offset])
    return builder.bitcast(address, vector_type.as_pointer())


def _shuffle(builder: ir.IRBuilder, a: ir.Value, b: ir.Value, lanes: list[int]) -> ir.Value:
    """A vector of these lanes, out of the sixteen of a and b."""
    return builder.shuffle_vector(a, b, ir.VectorType(_INT, LANES)(lanes))


def _transpose_tile(builder: ir.IRBuilder, tile: list[ir.Value]) -> list[ir.Value]:
    """The eight columns of eight rows, by the interleavings of AVX and NEON."""
    for gap, upper_lanes in _INTERLEAVINGS.items():
        shuffled = []
        for index in range(LANES):
            upper = tile[index & ~gap]
            lower = tile[index | gap]
            shift = index & gap  # the lower row of a pair gets the lanes that the upper one left
            lanes = [lane + shift for lane in upper_lanes]
            shuffled.append(_shuffle(builder, upper, lower, lanes))
        tile = shuffled
    return tile


@intrinsic
def row(_: Context, array: Kind, i: Kind) -> Intrinsic:
    """A pointer to ``array[i]``. A view would be counted by reference, with threads contending."""

    def emit(context: BaseContext, builder: ir.IRBuilder, _: Signature, args: Values) -> ir.Value:
        array_value, index = args
        fields = context.make_array(array)(context, builder, array_value)
        stride = builder.extract_value(fields.strides, 0)
        return cgutils.pointer_add(builder, fields.data, builder.mul(index, stride))

    return types.CPointer(array.dtype)(array, types.intp), emit


@intrinsic
def prefetch(_: Context, pointer: Kind, offset: Kind) -> Intrinsic:
    """Ask for the cache line of ``pointer[offset]``. Any address is safe."""

    def emit(_: BaseContext, builder: ir.IRBuilder, __: Signature, args: Values) -> None:
        start, index = args
        function_type = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, _INT, _INT, _INT])
        function = cgutils.get_or_insert_function(builder.module, function_type, "llvm.prefetch.p0")
        address = builder.bitcast(builder.gep(start, [index]), cgutils.voidptr_t)
        for_reading = _INT(0)
        into_all_caches = _INT(3)
        as_data = _INT(1)
        builder.call(function, [address, for_reading, into_all_caches, as_data])

    return types.void(pointer, types.intp), emit


@intrinsic
def zeros(_: Context, like: Kind) -> Intrinsic:
    """A vector of zeros, in the precision of an array or a pointer."""
    kind = _Vector(like.dtype)

    def emit(context: BaseContext, _: ir.IRBuilder, __: Signature, args: Values) -> ir.Value:
        vector_type = context.get_value_type(kind)
        return vector_type([0] * LANES)

    return kind(like), emit


@intrinsic
def load(_: Context, pointer: Kind, offset: Kind) -> Intrinsic:
    """The vector ``pointer[offset : offset + 8]``."""

    def emit(context: BaseContext, builder: ir.IRBuilder, _: Signature, args: Values) -> ir.Value:
        start, index = args
        address = _vector_address(context, builder, start, index, pointer.dtype)
        return builder.load(address, align=1)

    return _Vector(pointer.dtype)(pointer, types.intp), emit


@intrinsic
def store(_: Context, pointer: Kind, offset: Kind, vector: Kind) -> Intrinsic:
    """``pointer[offset : offset + 8] = vector``"""

    def emit(context: BaseContext, builder: ir.IRBuilder, _: Signature, args: Values) -> None:
        start, index, values = args
        address = _vector_address(context, builder, start, index, pointer.dtype)
        builder.store(values, address, align=1)

    return types.void(pointer, types.intp, _Vector(pointer.dtype)), emit


@intrinsic
def add(_: Context, a: Kind, b: Kind) -> Intrinsic:
    """``a + b``, in the precision of a, which must be at least that of b."""

    def emit(_: BaseContext, builder: ir.IRBuilder, __: Signature, args: Values) -> ir.Value:
        left, right = args
        if a != b:
            right = builder.fpext(right, left.type)
        return builder.fadd(left, right)

    return a(a, b), emit


@intrinsic
def scale(_: Context, vector: Kind, factor: Kind, like: Kind) -> Intrinsic:
    """``vector * factor``, rounded to the precision of ``like``."""
    kind = _Vector(like.dtype)

    def emit(context: BaseContext, builder: ir.IRBuilder, _: Signature, args: Values) -> ir.Value:
        values, multiplier = args[:2]
        in_first_lane = builder.insert_element(values, multiplier, _INT(0))
        in_all_lanes = _shuffle(builder, in_first_lane, in_first_lane, [0] * LANES)
        product = builder.fmul(values, in_all_lanes)
        if kind == vector:
            return product
        return builder.fptrunc(product, context.get_value_type(kind))

    return kind(vector, vector.dtype, like), emit


@intrinsic
def subtract(_: Context, a: Kind, b: Kind) -> Intrinsic:
    """``a - b``, for vectors of one precision."""

    def emit(_: BaseContext, builder: ir.IRBuilder, __: Signature, args: Values) -> ir.Value:
        left, right = args
        return builder.fsub(left, right)

    return a(a, a), emit


@intrinsic
def square(_: Context, a: Kind) -> Intrinsic:
    """``a * a``"""

    def emit(_: BaseContext, builder: ir.IRBuilder, __: Signature, args: Values) -> ir.Value:
        values = args[0]
        return builder.fmul(values, values)

    return a(a), emit


@intrinsic
def add_lanes(_: Context, vector: Kind) -> Intrinsic:
    """The sum of the eight lanes, in a fixed order: those four apart, then two, then one."""

    def emit(_: BaseContext, builder: ir.IRBuilder, __: Signature, args: Values) -> ir.Value:
        total = args[0]
        for gap in (4, 2, 1):
            swapped = _shuffle(builder, total, total, [lane ^ gap for lane in range(LANES)])
            total = builder.fadd(total, swapped)
        return builder.extract_element(total, _INT(0))

    return vector.dtype(vector), emit


@intrinsic
def columns(_: Context, array: Kind, i: Kind, j: Kind) -> Intrinsic:
    """The columns of ``array[i : i + 8, j : j + 8]``, as a tuple of eight vectors."""

    def emit(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, args: Values
    ) -> ir.Value:
        array_value, top, left = args
        fields = context.make_array(array)(context, builder, array_value)
        stride = builder.extract_value(fields.strides, 0)
        row_start = cgutils.pointer_add(builder, fields.data, builder.mul(top, stride))

        tile = []
        for _ in range(LANES):
            address = _vector_address(context, builder, row_start, left, array.dtype)
            tile.append(builder.load(address, align=1))
            row_start = cgutils.pointer_add(builder, row_start, stride)
        return context.make_tuple(builder, signature.return_type, _transpose_tile(builder, tile))

    return types.UniTuple(_Vector(array.dtype), LANES)(array, types.intp, types.intp), emit
