"""A number for each of LANES scenarios, as one value that kernels keep in vector registers.

These recurrences run along the states, which no compiler vectorises, so the vectors are spelled
out. Arithmetic and comparisons work lane by lane, and a plain number stands for itself in every
lane. A lane's result never depends on the others.
"""

import math
import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable
from numpy.typing import NDArray

LANES = 8  # With 16, a batch gains a sixth and one scenario alone loses a third.
_BYTES = 4 * LANES

Vectors = NDArray[np.float32]  # Its last axis is the lanes.
Vector = Any  # A 32-bit float in each lane.
Mask = Any  # A truth value in each lane.
Rows = Any  # A pointer to vectors, indexed like an array but never checked against its end.


class _LanesType(types.Type):
    def __init__(self, element: ir.Type) -> None:
        self.llvm = ir.VectorType(element, LANES)
        super().__init__(f"{LANES} lanes of {element}")


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, lanes: _LanesType) -> None:
        super().__init__(manager, lanes, lanes.llvm)


_VECTOR, _MASK = _LanesType(ir.FloatType()), _LanesType(ir.IntType(1))
_ROWS = types.CPointer(_VECTOR)


def new_vectors(*shape: int) -> Vectors:
    """An unfilled array of vectors for `rows_at`, which loads them as aligned."""
    space = np.empty((math.prod(shape) + 1) * LANES, np.float32)
    first = -space.ctypes.data % _BYTES // 4
    return space[first : first + len(space) - LANES].reshape(*shape, LANES)


def _primitive(definition: Callable[..., Any]) -> Callable[..., Any]:
    """A function for kernels, given by its types and its code. Callers leave `context` out."""
    return intrinsic(prefer_literal=True)(definition)


def _in_lanes(context: Any, builder: Any, kind: Any, value: Any) -> Any:
    if isinstance(kind, _LanesType):
        return value
    number = context.cast(builder, value, kind, types.float32)
    first = builder.insert_element(_VECTOR.llvm(ir.Undefined), number, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), LANES)(None))


def _lowering(emit: Callable[..., Any]) -> Callable[..., Any]:
    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        given = zip(signature.args, values, strict=True)
        return emit(builder, *(_in_lanes(context, builder, *each) for each in given))

    return lower


def _define_operator(function: Any, operand: Any, result: Any, emit: Callable[..., Any]) -> None:
    def binary(left: Any, right: Any) -> Any:
        return result if operand in (left, right) else None

    type_callable(function)(lambda context: binary)
    for kinds in ((_LanesType, _LanesType), (_LanesType, types.Number), (types.Number, _LanesType)):
        lower_builtin(function, *kinds)(_lowering(emit))


def _comparison(sign: str) -> Callable[..., Any]:
    return lambda builder, left, right: builder.fcmp_ordered(sign, left, right)


for _name, _instruction in {"add": "fadd", "sub": "fsub", "mul": "fmul", "truediv": "fdiv"}.items():
    for _prefix in ("", "i"):
        _function = getattr(operator, _prefix + _name)
        _define_operator(_function, _VECTOR, _VECTOR, getattr(ir.IRBuilder, _instruction))
for _name, _sign in {"lt": "<", "le": "<=", "gt": ">", "ge": ">=", "eq": "==", "ne": "!="}.items():
    _define_operator(getattr(operator, _name), _VECTOR, _MASK, _comparison(_sign))
for _function in (operator.and_, operator.iand):
    _define_operator(_function, _MASK, _MASK, ir.IRBuilder.and_)
for _function in (operator.or_, operator.ior):
    _define_operator(_function, _MASK, _MASK, ir.IRBuilder.or_)


def _llvm(name: str, result: ir.Type = _VECTOR.llvm) -> Callable[..., Any]:
    def emit(builder: Any, *values: Any) -> Any:
        kind = ir.FunctionType(result, [value.type for value in values])
        function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.v{LANES}f32")
        return builder.call(function, values)

    return emit


def _picking(sign: str) -> Callable[..., Any]:
    return lambda builder, a, b: builder.select(builder.fcmp_ordered(sign, a, b), a, b)


@_primitive
def each(context: Any, number: Any) -> Any:
    """The same number in each lane."""
    return _VECTOR(number), _lowering(lambda builder, value: value)


@_primitive
def fma(context: Any, a: Any, b: Any, c: Any) -> Any:
    """a × b + c"""
    return _VECTOR(a, b, c), _lowering(_llvm("fmuladd"))


@_primitive
def where(context: Any, mask: Any, yes: Any, no: Any) -> Any:
    return _VECTOR(mask, yes, no), _lowering(ir.IRBuilder.select)


@_primitive
def lesser(context: Any, a: Any, b: Any) -> Any:
    return _VECTOR(a, b), _lowering(_picking("<"))


@_primitive
def greater(context: Any, a: Any, b: Any) -> Any:
    return _VECTOR(a, b), _lowering(_picking(">"))


@_primitive
def magnitude(context: Any, vector: Any) -> Any:
    return _VECTOR(vector), _lowering(_llvm("fabs"))


@_primitive
def root(context: Any, vector: Any) -> Any:
    return _VECTOR(vector), _lowering(_llvm("sqrt"))


@_primitive
def floor(context: Any, vector: Any) -> Any:
    return _VECTOR(vector), _lowering(_llvm("floor"))


@_primitive
def ceil(context: Any, vector: Any) -> Any:
    return _VECTOR(vector), _lowering(_llvm("ceil"))


@_primitive
def exp(context: Any, vector: Any) -> Any:
    return _VECTOR(vector), _lowering(_llvm("exp"))


@_primitive
def unless(context: Any, mask: Any, exception: Any) -> Any:
    """The lanes of `mask` that are not those of `exception`."""
    return _MASK(mask, exception), _lowering(lambda builder, a, b: builder.and_(a, builder.not_(b)))


@_primitive
def any_of(context: Any, mask: Any) -> Any:
    def emit(builder: Any, value: Any) -> Any:
        bits = builder.bitcast(value, ir.IntType(LANES))
        return builder.icmp_unsigned("!=", bits, bits.type(0))

    return types.boolean(mask), _lowering(emit)


@_primitive
def highest(context: Any, vector: Any) -> Any:
    """The largest of the lanes' whole numbers, as an integer."""

    def emit(builder: Any, value: Any) -> Any:
        largest = _llvm("vector.reduce.fmax", ir.FloatType())(builder, value)
        return builder.fptosi(largest, ir.IntType(64))

    return types.int64(vector), _lowering(emit)


@_primitive
def in_lane(context: Any, vector: Any, lane: Any) -> Any:
    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.extract_element(*values)

    return types.float32(vector, types.int64), lower


@_primitive
def rows_at(context: Any, array: Any, first: Any) -> Any:
    """The vectors of an array from `new_vectors`, from the `first` on."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        data = context.make_array(array)(context, builder, values[0]).data
        start = builder.bitcast(data, context.get_value_type(_ROWS))
        return builder.gep(start, [values[1]])

    return _ROWS(array, types.int64), lower


@_primitive
def numbers_of(context: Any, rows: Any) -> Any:
    """The same memory as single numbers, at row × LANES + lane."""
    numbers = types.CPointer(types.float32)

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.bitcast(values[0], context.get_value_type(numbers))

    return numbers(rows), lower


@_primitive
def registers(context: Any, count: Any) -> Any:
    """A constant number of zero vectors that live until the calling function returns."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        block = ir.ArrayType(_VECTOR.llvm, count.literal_value)
        space = cgutils.alloca_once_value(builder, block(None))
        return builder.bitcast(space, context.get_value_type(_ROWS))

    return _ROWS(count), lower
