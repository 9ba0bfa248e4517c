"""Arithmetic on several numbers at once, for use inside kernels.

Numba vectorises only long loops, and the station's floor holds about ten agents at a time. `Lanes`
is an LLVM vector, which compiles to whatever SIMD instructions the processor has. Its operators
also take plain numbers, and a comparison gives 1 or 0 in each lane.
"""

from __future__ import annotations

import operator
from collections.abc import Callable
from typing import Any, TypeAlias

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

LANES = 8
Lanes: TypeAlias = Any

_VECTOR = ir.VectorType(ir.DoubleType(), LANES)
_ZEROS = _VECTOR([0.0] * LANES)
_INDEX = ir.IntType(32)


class _LanesType(types.Type):
    pass


_LANES = _LanesType("Lanes")
register_model(_LanesType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _VECTOR))


def _spread(context: Any, builder: Any, value: Any, kind: Any) -> Any:
    """A number in every lane."""
    if kind == _LANES:
        return value
    number = context.cast(builder, value, kind, types.float64)
    first = builder.insert_element(_ZEROS, number, _INDEX(0))
    return builder.shuffle_vector(first, first, ir.VectorType(_INDEX, LANES)([0] * LANES))


def _lanewise(emit: Callable[..., Any]) -> Callable[..., Any]:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pairs = zip(values, signature.args, strict=True)
        return emit(builder, *(_spread(context, builder, value, kind) for value, kind in pairs))

    return generate


def _llvm(name: str) -> Callable[..., Any]:
    def emit(builder: Any, value: Any) -> Any:
        kind = ir.FunctionType(_VECTOR, [_VECTOR])
        function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.v{LANES}f64")
        return builder.call(function, [value])

    return emit


def _comparison(sign: str) -> Callable[..., Any]:
    return lambda builder, a, b: builder.uitofp(builder.fcmp_ordered(sign, a, b), _VECTOR)


def _define_operator(function: Callable[..., Any], emit: Callable[..., Any]) -> None:
    type_callable(function)(lambda _: lambda a, b: _LANES if _LANES in (a, b) else None)
    for kinds in ((_LANES, _LANES), (_LANES, types.Number), (types.Number, _LANES)):
        lower_builtin(function, *kinds)(_lanewise(emit))


for _function, _emit in {
    operator.add: ir.IRBuilder.fadd,
    operator.sub: ir.IRBuilder.fsub,
    operator.mul: ir.IRBuilder.fmul,
    operator.truediv: ir.IRBuilder.fdiv,
    operator.le: _comparison("<="),
    operator.ge: _comparison(">="),
    operator.gt: _comparison(">"),
    operator.eq: _comparison("=="),
}.items():
    _define_operator(_function, _emit)


@intrinsic
def every_lane(_: Any, value: Any) -> Any:
    return _LANES(value), _lanewise(lambda _, lanes: lanes)


@intrinsic
def sqrt(_: Any, value: Any) -> Any:
    return _LANES(value), _lanewise(_llvm("sqrt"))


@intrinsic
def floor(_: Any, value: Any) -> Any:
    return _LANES(value), _lanewise(_llvm("floor"))


@intrinsic
def absolute(_: Any, value: Any) -> Any:
    return _LANES(value), _lanewise(_llvm("fabs"))


@intrinsic
def where(_: Any, condition: Any, then: Any, otherwise: Any) -> Any:
    def emit(builder: Any, test: Any, a: Any, b: Any) -> Any:
        return builder.select(builder.fcmp_ordered("!=", test, _ZEROS), a, b)

    return _LANES(condition, then, otherwise), _lanewise(emit)


@intrinsic
def total(_: Any, value: Any) -> Any:
    """The sum of the lanes."""

    def emit(builder: Any, lanes: Any) -> Any:
        for shift in (4, 2, 1):
            order = ir.VectorType(_INDEX, LANES)([lane ^ shift for lane in range(LANES)])
            lanes = builder.fadd(lanes, builder.shuffle_vector(lanes, lanes, order))
        return builder.extract_element(lanes, _INDEX(0))

    return types.float64(value), _lanewise(emit)


def _address(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    kind = signature.args[0]
    table = context.make_array(kind)(context, builder, values[0])
    pointer = cgutils.get_item_pointer(context, builder, kind, table, list(values[1:3]))
    return builder.bitcast(pointer, _VECTOR.as_pointer())


@intrinsic
def load(_: Any, table: Any, row: Any, start: Any) -> Any:
    """`table[row, start : start + LANES]` of a C-ordered float64 array, unchecked."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_address(context, builder, signature, values), align=8)

    return _LANES(types.float64[:, ::1], types.intp, types.intp), generate


@intrinsic
def store(_: Any, table: Any, row: Any, start: Any, value: Any) -> Any:
    """Write where `load` reads."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        builder.store(values[3], _address(context, builder, signature, values), align=8)
        return context.get_dummy_value()

    return types.none(types.float64[:, ::1], types.intp, types.intp, _LANES), generate


@intrinsic
def matches(_: Any, values: Any, start: Any, wanted: Any) -> Any:
    """A bit for each of the 64 uint16 values from `start`, set where it is `wanted`. Unchecked."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        kind = ir.VectorType(ir.IntType(16), 64)
        data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
        pointer = builder.bitcast(builder.gep(data, [arguments[1]]), kind.as_pointer())
        first = builder.insert_element(kind(None), arguments[2], _INDEX(0))
        spread = builder.shuffle_vector(first, first, ir.VectorType(_INDEX, 64)(None))
        equal = builder.icmp_unsigned("==", builder.load(pointer, align=2), spread)
        return builder.bitcast(equal, ir.IntType(64))

    return types.uint64(types.uint16[::1], types.intp, types.uint16), generate


@intrinsic
def lowest_bit(_: Any, bits: Any) -> Any:
    """The position of the lowest bit that is set."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.cttz(arguments[0], cgutils.true_bit)

    return types.intp(types.uint64), generate


@intrinsic
def prefetch(_: Any, values: Any, index: Any) -> Any:
    """Ask the processor to start loading `values[index]`. Any index is safe."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
        pointer = builder.bitcast(builder.gep(data, [arguments[1]]), cgutils.voidptr_t)
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, _INDEX, _INDEX, _INDEX])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(function, [pointer, _INDEX(0), _INDEX(3), _INDEX(1)])  # read, keep, data
        return context.get_dummy_value()

    return types.none(values, types.intp), generate
