"""A numba type for a position in an array: ``pointer[i]`` reads and writes, ``pointer + n`` moves.

Unlike an array, a pointer is one word, counts no references and never wraps a negative index,
which makes kernels quicker to compile and to run. Nothing checks bounds, so each kernel's
Python wrapper sizes the arrays, and keeps them alive during the call.
"""

import operator
from typing import Any, TypeAlias

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from xgeostat.arrays import Array
from xgeostat.kernels.simd.vector import DOUBLES, INT32, INT64, LANES, repeat, vector_type, widen

#: An array in Python, and after `pointers` a pointer to its first element in a kernel.
Pointer: TypeAlias = Any

_CACHE_LINE = 64
#: The vectors that `stacked_vectors` makes room for.
STACKED = 64


class _PointerType(types.Type):
    def __init__(self, element: Any) -> None:
        self.element = element
        super().__init__(f"xgeostat.Pointer({element})")


@register_model(_PointerType)
class _PointerModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _PointerType) -> None:
        super().__init__(manager, kind, manager.lookup(kind.element).get_value_type().as_pointer())


def vectors(count: int) -> Array:
    """Allocate room for `count` vectors, uninitialised, starting on a cache line."""
    buffer = np.empty((count + 1) * LANES)
    skip = -buffer.ctypes.data % _CACHE_LINE // buffer.itemsize
    return buffer[skip : skip + count * LANES].reshape(count, LANES)


def _pointer_type(kind: Any) -> Any:
    if isinstance(kind, types.BaseNamedTuple):
        return types.BaseTuple.from_types([*map(_pointer_type, kind)], kind.instance_class)
    if not isinstance(kind, types.Array):
        return kind
    if kind.layout != "C" or kind.ndim > 2 or (kind.ndim == 2 and kind.dtype != types.float64):
        raise TypeError(f"Kernels take flat contiguous arrays or arrays of vectors, not {kind}.")
    return _PointerType(vector_type if kind.ndim == 2 else kind.dtype)


def _emit_pointers(context: Any, builder: Any, kind: Any, value: Any) -> Any:
    if isinstance(kind, types.BaseNamedTuple):
        fields = zip(kind, cgutils.unpack_tuple(builder, value), strict=True)
        converted = [_emit_pointers(context, builder, *field) for field in fields]
        return context.make_tuple(builder, _pointer_type(kind), converted)
    if not isinstance(kind, types.Array):
        return value
    data = context.make_array(kind)(context, builder, value).data
    return builder.bitcast(data, context.get_value_type(_pointer_type(kind)))


@intrinsic
def pointers(_: Any, value: Any) -> Any:
    """Turn an array, or each array in a named tuple, into a pointer.

    A flat array gives a pointer to numbers; one from `vectors` gives a pointer to vectors.
    """

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return _emit_pointers(context, builder, value, values[0])

    return _pointer_type(value)(value), emit


def _emit_cast(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    return builder.bitcast(values[0], context.get_value_type(signature.return_type))


@intrinsic
def as_numbers(_: Any, pointer: Any) -> Any:
    """View vectors as their lanes, one after another."""
    return _PointerType(types.float64)(pointer), _emit_cast


@intrinsic
def as_vectors(_: Any, pointer: Any) -> Any:
    """View doubles as vectors. They need not be aligned."""
    return _PointerType(vector_type)(pointer), _emit_cast


@intrinsic
def stacked_vectors(_: Any) -> Any:
    """Return room on the stack, which lasts until the calling function returns."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        with builder.goto_entry_block():
            return builder.alloca(DOUBLES, STACKED)

    return _PointerType(vector_type)(), emit


def _indexes(pointer: Any, index: Any) -> bool:
    return isinstance(pointer, _PointerType) and isinstance(index, types.Integer)


def _loaded_type(element: Any) -> Any:
    """Widen all integers alike, so that a helper is not compiled once for each width."""
    return types.int64 if isinstance(element, types.Integer) else element


@type_callable(operator.add)
def _type_move(context: Any) -> Any:
    return lambda pointer, index: pointer if _indexes(pointer, index) else None


@type_callable(operator.getitem)
def _type_read(context: Any) -> Any:
    return lambda pointer, index: (
        _loaded_type(pointer.element) if _indexes(pointer, index) else None
    )


@type_callable(operator.setitem)
def _type_write(context: Any) -> Any:
    return lambda pointer, index, value: types.none if _indexes(pointer, index) else None


@lower_builtin(operator.add, _PointerType, types.Integer)
def _move(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    index = context.cast(builder, values[1], signature.args[1], types.int64)
    return builder.gep(values[0], [index], inbounds=True)


def _alignment(element: Any) -> int:
    return 8 if element == vector_type else int(element.bitwidth) // 8


@lower_builtin(operator.getitem, _PointerType, types.Integer)
def _read(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    address = _move(context, builder, signature, values)
    element = signature.args[0].element
    value = builder.load(address, align=_alignment(element))
    return context.cast(builder, value, element, signature.return_type)


@lower_builtin(operator.setitem, _PointerType, types.Integer, types.Any)
def _write(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    element, kind = signature.args[0].element, signature.args[2]
    if element == vector_type:
        value = widen(context, builder, kind, values[2])
    else:
        value = context.cast(builder, values[2], kind, element)
    builder.store(value, _move(context, builder, signature, values), align=_alignment(element))
    return context.get_dummy_value()


@intrinsic
def is_set(_: Any, flag: Any) -> Any:
    """Read an array of one byte that another thread may set. No loop keeps it in a register."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        byte = builder.load_atomic(
            _emit_pointers(context, builder, flag, values[0]), "monotonic", 1
        )
        return builder.icmp_unsigned("!=", byte, byte.type(0))

    return types.boolean(flag), emit


_SET_LANES = [[lane for lane in range(LANES) if mask >> lane & 1] for mask in range(2**LANES)]


@intrinsic
def append_lanes(_: Any, destination: Any, first: Any, mask_bits: Any) -> Any:
    """Write ``first + lane`` for each lane set in `mask_bits`, and return how many those are.

    It does not branch, and so always writes eight int32: leave room for them.
    """

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        destination, first, mask_bits = values
        row = ir.VectorType(INT32, LANES)
        rows = [row(lanes + [0] * (LANES - len(lanes))) for lanes in _SET_LANES]
        constant = ir.ArrayType(row, len(rows))(rows)
        table = context.insert_unique_const(builder.module, "xgeostat_set_lanes", constant)
        lanes = builder.load(builder.gep(table, [INT64(0), mask_bits]), align=4)
        moved = builder.add(lanes, repeat(builder, builder.trunc(first, INT32)))
        builder.store(moved, builder.bitcast(destination, row.as_pointer()), align=4)
        return builder.ctpop(mask_bits)

    return types.int64(_PointerType(types.int32), types.int64, types.int64), emit


@intrinsic
def byte_bits(_: Any, source: Any, bit: Any) -> Any:
    """Collect one bit from each of eight consecutive bytes."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        row = ir.VectorType(ir.IntType(8), LANES)
        loaded = builder.load(builder.bitcast(values[0], row.as_pointer()), align=1)
        wanted = builder.trunc(builder.shl(INT64(1), values[1]), row.element)
        flags = builder.icmp_unsigned(
            "!=", builder.and_(loaded, repeat(builder, wanted)), row(None)
        )
        return builder.zext(builder.bitcast(flags, ir.IntType(LANES)), INT64)

    return types.int64(_PointerType(types.uint8), types.int64), emit


@intrinsic
def gather(_: Any, numbers: Any, first: Any, second: Any) -> Any:
    """Return the vector of ``numbers[first[lane] + second[lane]]``."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        result = DOUBLES(None)
        for lane in range(LANES):
            address = values[0]
            for offsets in values[1:]:
                offset = builder.load(builder.gep(offsets, [INT64(lane)]))
                address = builder.gep(address, [builder.zext(offset, INT64)])
            result = builder.insert_element(result, builder.load(address), INT32(lane))
        return result

    offsets = _PointerType(types.int32)
    return vector_type(_PointerType(types.float64), offsets, offsets), emit
