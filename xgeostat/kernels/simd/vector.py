"""A numba type for eight doubles that stay in registers, with its arithmetic.

LLVM lowers it to whatever the processor has. Wherever a vector is expected, a number stands
for eight copies of itself. Operators round exactly as NumPy's do; only `multiply_add` fuses.
"""

import operator
from collections.abc import Callable
from typing import Any, TypeAlias

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

LANES = 8
#: What `bits` gives for a mask that is true in every lane.
ALL_LANES = 2**LANES - 1

Vector: TypeAlias = Any

INT32 = ir.IntType(32)
INT64 = ir.IntType(64)
DOUBLES = ir.VectorType(ir.DoubleType(), LANES)
_FLAGS = ir.VectorType(ir.IntType(1), LANES)


class _VectorType(types.Type):
    pass


class _MaskType(types.Type):
    pass


vector_type = _VectorType("xgeostat.Vector")
mask_type = _MaskType("xgeostat.Mask")
register_model(_VectorType)(lambda manager, kind: models.PrimitiveModel(manager, kind, DOUBLES))
register_model(_MaskType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _FLAGS))


def shuffle(builder: Any, first: Any, second: Any, lanes: list[int]) -> Any:
    """Emit a vector of the given lanes of `first` followed by `second`."""
    return builder.shuffle_vector(first, second, ir.VectorType(INT32, len(lanes))(lanes))


def repeat(builder: Any, value: Any) -> Any:
    """Emit a vector that holds `value` in every lane."""
    single = builder.insert_element(ir.VectorType(value.type, LANES)(None), value, INT32(0))
    return shuffle(builder, single, single, [0] * LANES)


def widen(context: Any, builder: Any, kind: Any, value: Any) -> Any:
    """Emit `value` as a vector if it is a number."""
    if isinstance(kind, types.Number):
        return repeat(builder, context.cast(builder, value, kind, types.float64))
    return value


def _lowering(emit: Callable[..., Any]) -> Callable[..., Any]:
    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pairs = zip(signature.args, values, strict=True)
        return emit(builder, *(widen(context, builder, kind, value) for kind, value in pairs))

    return lower


def _llvm(name: str) -> Callable[..., Any]:
    def emit(builder: Any, *values: Any) -> Any:
        kind = ir.FunctionType(DOUBLES, [DOUBLES] * len(values))
        function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.v{LANES}f64")
        return builder.call(function, values)

    return emit


def _define_binary(symbol: Any, operand: Any, result: Any, emit: Callable[..., Any]) -> None:
    def typer(left: Any, right: Any) -> Any:
        fits = all(kind == operand or isinstance(kind, types.Number) for kind in (left, right))
        return result if fits and operand in (left, right) else None

    type_callable(symbol)(lambda context: typer)
    for pair in (operand, operand), (operand, types.Number), (types.Number, operand):
        lower_builtin(symbol, *pair)(_lowering(emit))


def _comparison(symbol: str) -> Callable[..., Any]:
    return lambda builder, left, right: builder.fcmp_ordered(symbol, left, right)


for _symbol, _emit in [
    (operator.add, ir.IRBuilder.fadd),
    (operator.iadd, ir.IRBuilder.fadd),
    (operator.sub, ir.IRBuilder.fsub),
    (operator.isub, ir.IRBuilder.fsub),
    (operator.mul, ir.IRBuilder.fmul),
    (operator.truediv, ir.IRBuilder.fdiv),
]:
    _define_binary(_symbol, vector_type, vector_type, _emit)
for _symbol, _text in (
    (operator.lt, "<"),
    (operator.le, "<="),
    (operator.gt, ">"),
    (operator.ge, ">="),
):
    _define_binary(_symbol, vector_type, mask_type, _comparison(_text))
_define_binary(operator.and_, mask_type, mask_type, ir.IRBuilder.and_)


@intrinsic
def splat(_: Any, number: Any) -> Any:
    """Return a vector with `number` in every lane."""
    return vector_type(number), _lowering(lambda builder, value: value)


@intrinsic
def multiply_add(_: Any, left: Any, right: Any, addend: Any) -> Any:
    """Return ``addend + left * right``, fused where the processor can."""
    return vector_type(left, right, addend), _lowering(_llvm("fmuladd"))


@intrinsic
def multiply_subtract(_: Any, left: Any, right: Any, minuend: Any) -> Any:
    """Return ``minuend - left * right``, fused where the processor can."""

    def emit(builder: Any, left: Any, right: Any, minuend: Any) -> Any:
        return _llvm("fmuladd")(builder, builder.fneg(left), right, minuend)

    return vector_type(left, right, minuend), _lowering(emit)


@intrinsic
def sqrt(_: Any, value: Any) -> Any:
    """Return the square root of each lane."""
    return vector_type(value), _lowering(_llvm("sqrt"))


@intrinsic
def floor(_: Any, value: Any) -> Any:
    """Round each lane down."""
    return vector_type(value), _lowering(_llvm("floor"))


@intrinsic
def where(_: Any, mask: Any, chosen: Any, otherwise: Any) -> Any:
    """Choose lane by lane, as `numpy.where` does."""
    return vector_type(mask, chosen, otherwise), _lowering(ir.IRBuilder.select)


def _extreme(symbol: str) -> Callable[..., Any]:
    return _lowering(lambda builder, a, b: builder.select(builder.fcmp_ordered(symbol, a, b), a, b))


@intrinsic
def minimum(_: Any, left: Any, right: Any) -> Any:
    """Return the smaller of each pair of lanes."""
    return vector_type(left, right), _extreme("<")


@intrinsic
def maximum(_: Any, left: Any, right: Any) -> Any:
    """Return the larger of each pair of lanes."""
    return vector_type(left, right), _extreme(">")


@intrinsic
def total(_: Any, value: Any) -> Any:
    """Return the sum of the lanes."""

    def emit(builder: Any, value: Any) -> Any:
        for half in 4, 2, 1:
            swapped = shuffle(builder, value, value, [index ^ half for index in range(LANES)])
            value = builder.fadd(value, swapped)
        return builder.extract_element(value, INT32(0))

    return types.float64(value), _lowering(emit)


@intrinsic
def lane(_: Any, value: Any, index: Any) -> Any:
    """Return one lane."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.extract_element(*values)

    return types.float64(value, types.int64), emit


@intrinsic
def with_lane(_: Any, value: Any, index: Any, number: Any) -> Any:
    """Return a vector with one lane replaced."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.insert_element(values[0], values[2], values[1])

    return vector_type(value, types.int64, types.float64), emit


@intrinsic
def bits(_: Any, mask: Any) -> Any:
    """Return a mask as an integer, with lane 0 in the lowest bit."""

    def emit(builder: Any, mask: Any) -> Any:
        return builder.zext(builder.bitcast(mask, ir.IntType(LANES)), INT64)

    return types.int64(mask), _lowering(emit)
