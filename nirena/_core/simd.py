"""Pointers and eight-lane vectors for kernels, in LLVM's portable vector types.

LLVM finds neither a transposition in registers nor a prefetch by itself, and a sum that it may
reorder has no fixed bits. Nothing here checks bounds, and the last axis must be contiguous.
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
        super().__init__(manager, kind, ir.VectorType(manager[kind.dtype].get_value_type(), LANES))


def _vector_at(
    context: BaseContext, builder: ir.IRBuilder, pointer: ir.Value, offset: ir.Value, dtype: Kind
) -> ir.Value:
    kind = context.get_value_type(_Vector(dtype))
    return builder.bitcast(builder.gep(pointer, [offset]), kind.as_pointer())


def _shuffle(builder: ir.IRBuilder, a: ir.Value, b: ir.Value, lanes: list[int]) -> ir.Value:
    return builder.shuffle_vector(a, b, ir.VectorType(_INT, LANES)(lanes))


@intrinsic
def row(_: Context, array: Kind, i: Kind) -> Intrinsic:
    """A pointer to ``array[i]``. A view would be counted by reference, with threads contending."""

    def emit(context: BaseContext, builder: ir.IRBuilder, _: Signature, args: Values) -> ir.Value:
        fields = context.make_array(array)(context, builder, args[0])
        offset = builder.mul(args[1], builder.extract_value(fields.strides, 0))
        return cgutils.pointer_add(builder, fields.data, offset)

    return types.CPointer(array.dtype)(array, types.intp), emit


@intrinsic
def prefetch(_: Context, pointer: Kind, offset: Kind) -> Intrinsic:
    """Ask for the cache line of ``pointer[offset]``. Any address is safe."""

    def emit(_: BaseContext, builder: ir.IRBuilder, __: Signature, args: Values) -> None:
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, _INT, _INT, _INT])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        address = builder.bitcast(builder.gep(args[0], [args[1]]), cgutils.voidptr_t)
        builder.call(function, [address, _INT(0), _INT(3), _INT(1)])

    return types.void(pointer, types.intp), emit


@intrinsic
def zeros(_: Context, like: Kind) -> Intrinsic:
    kind = _Vector(like.dtype)
    return kind(like), lambda context, *_: context.get_value_type(kind)([0] * LANES)


@intrinsic
def load(_: Context, pointer: Kind, offset: Kind) -> Intrinsic:
    def emit(context: BaseContext, builder: ir.IRBuilder, _: Signature, args: Values) -> ir.Value:
        return builder.load(_vector_at(context, builder, args[0], args[1], pointer.dtype), align=1)

    return _Vector(pointer.dtype)(pointer, types.intp), emit


@intrinsic
def store(_: Context, pointer: Kind, offset: Kind, vector: Kind) -> Intrinsic:
    def emit(context: BaseContext, builder: ir.IRBuilder, _: Signature, args: Values) -> None:
        builder.store(
            args[2], _vector_at(context, builder, args[0], args[1], pointer.dtype), align=1
        )

    return types.void(pointer, types.intp, _Vector(pointer.dtype)), emit


@intrinsic
def add(_: Context, a: Kind, b: Kind) -> Intrinsic:
    """``a + b``, in the precision of a."""

    def emit(_: BaseContext, builder: ir.IRBuilder, __: Signature, args: Values) -> ir.Value:
        return builder.fadd(args[0], args[1] if a == b else builder.fpext(args[1], args[0].type))

    return a(a, b), emit


@intrinsic
def scale(_: Context, vector: Kind, factor: Kind, like: Kind) -> Intrinsic:
    """``vector * factor``, rounded to the precision of ``like``."""
    kind = _Vector(like.dtype)

    def emit(context: BaseContext, builder: ir.IRBuilder, _: Signature, args: Values) -> ir.Value:
        first = builder.insert_element(args[0], args[1], _INT(0))
        product = builder.fmul(args[0], _shuffle(builder, first, first, [0] * LANES))
        return product if kind == vector else builder.fptrunc(product, context.get_value_type(kind))

    return kind(vector, vector.dtype, like), emit


@intrinsic
def subtract(_: Context, a: Kind, b: Kind) -> Intrinsic:
    return a(a, a), lambda _, builder, __, args: builder.fsub(*args)


@intrinsic
def square(_: Context, a: Kind) -> Intrinsic:
    return a(a), lambda _, builder, __, args: builder.fmul(*args, *args)


@intrinsic
def add_lanes(_: Context, vector: Kind) -> Intrinsic:
    def emit(_: BaseContext, builder: ir.IRBuilder, __: Signature, args: Values) -> ir.Value:
        total = args[0]
        for gap in (4, 2, 1):
            swapped = _shuffle(builder, total, total, [lane ^ gap for lane in range(LANES)])
            total = builder.fadd(total, swapped)
        return builder.extract_element(total, _INT(0))

    return vector.dtype(vector), emit


@intrinsic
def columns(_: Context, array: Kind, i: Kind, j: Kind) -> Intrinsic:
    """The columns of ``array[i : i + 8, j : j + 8]``, by the interleavings of AVX and NEON."""
    rounds = {
        1: [0, 8, 2, 10, 4, 12, 6, 14],
        2: [0, 1, 8, 9, 4, 5, 12, 13],
        4: [0, 1, 2, 3, 8, 9, 10, 11],
    }

    def emit(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, args: Values
    ) -> ir.Value:
        fields = context.make_array(array)(context, builder, args[0])
        stride = builder.extract_value(fields.strides, 0)
        start, tile = cgutils.pointer_add(builder, fields.data, builder.mul(args[1], stride)), []
        for _ in range(LANES):
            address = _vector_at(context, builder, start, args[2], array.dtype)
            tile.append(builder.load(address, align=1))
            start = cgutils.pointer_add(builder, start, stride)
        for gap, lanes in rounds.items():
            tile = [
                _shuffle(builder, tile[r & ~gap], tile[r | gap], [c + (r & gap) for c in lanes])
                for r in range(LANES)
            ]
        return context.make_tuple(builder, signature.return_type, tile)

    return types.UniTuple(_Vector(array.dtype), LANES)(array, types.intp, types.intp), emit
