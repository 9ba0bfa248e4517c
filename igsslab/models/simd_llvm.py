"""The fast implementation of `simd`: a vector is an LLVM vector of eight floats.

LLVM compiles it to whatever SIMD instructions the processor has. Each `@intrinsic` below returns a
Numba signature, and a function that emits the LLVM instructions. Its first argument is Numba's
typing context, which callers do not pass. Nothing here checks an index.
"""

from __future__ import annotations

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from igsslab.kernels import kernel

VECTOR_SIZE = 8  # the floats in one AVX-512 register; other processors use several registers

_LLVM_VECTOR = ir.VectorType(ir.DoubleType(), VECTOR_SIZE)
_ZEROS = _LLVM_VECTOR([0.0] * VECTOR_SIZE)
_INT32 = ir.IntType(32)


class _VectorType(types.Type):
    """The type that a vector has in Numba."""


@register_model(_VectorType)
class _VectorModel(models.PrimitiveModel):
    """Tells Numba to hold a vector as an LLVM vector."""

    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _LLVM_VECTOR)


_VECTOR = _VectorType("Vector")


def repeat(builder: Any, value: Any, size: int) -> Any:
    """Emit an LLVM vector of `size` copies of a value."""
    first_only = builder.insert_element(ir.VectorType(value.type, size)(None), value, _INT32(0))
    always_the_first = ir.VectorType(_INT32, size)([0] * size)
    return builder.shuffle_vector(first_only, first_only, always_the_first)


def _on_vectors(emit: Callable[..., Any]) -> Callable[..., Any]:
    """Make a Numba code generator of `emit(builder, *vectors)`. Numbers are broadcast first."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        vectors = []
        for value, numba_type in zip(arguments, signature.args, strict=True):
            if numba_type != _VECTOR:
                number = context.cast(builder, value, numba_type, types.float64)
                value = repeat(builder, number, VECTOR_SIZE)
            vectors.append(value)
        return emit(builder, *vectors)

    return generate


def _llvm_function(name: str) -> Callable[..., Any]:
    """Return a code generator that applies one of LLVM's own functions to each element."""

    def emit(builder: Any, vector: Any) -> Any:
        function_type = ir.FunctionType(_LLVM_VECTOR, [_LLVM_VECTOR])
        full_name = f"llvm.{name}.v{VECTOR_SIZE}f64"
        function = cgutils.get_or_insert_function(builder.module, function_type, full_name)
        return builder.call(function, [vector])

    return _on_vectors(emit)


def _comparison(sign: str) -> Callable[..., Any]:
    def emit(builder: Any, left: Any, right: Any) -> Any:
        return builder.uitofp(builder.fcmp_ordered(sign, left, right), _LLVM_VECTOR)

    return emit


def _define_operator(function: Callable[..., Any], emit: Callable[..., Any]) -> None:
    """Teach Numba an operator between two vectors, or between a vector and a number."""

    def result_type(left: Any, right: Any) -> Any:
        return _VECTOR if _VECTOR in (left, right) else None

    type_callable(function)(lambda typing_context: result_type)
    for operands in ((_VECTOR, _VECTOR), (_VECTOR, types.Number), (types.Number, _VECTOR)):
        lower_builtin(function, *operands)(_on_vectors(emit))


_define_operator(operator.add, ir.IRBuilder.fadd)
_define_operator(operator.sub, ir.IRBuilder.fsub)
_define_operator(operator.mul, ir.IRBuilder.fmul)
_define_operator(operator.truediv, ir.IRBuilder.fdiv)
_define_operator(operator.le, _comparison("<="))
_define_operator(operator.ge, _comparison(">="))
_define_operator(operator.gt, _comparison(">"))
_define_operator(operator.eq, _comparison("=="))


@intrinsic
def broadcast(_: Any, value: Any) -> Any:
    """Return a vector with `value` in every element."""
    return _VECTOR(value), _on_vectors(lambda builder, vector: vector)


@intrinsic
def sqrt(_: Any, vector: Any) -> Any:
    """Return the square root of each element."""
    return _VECTOR(vector), _llvm_function("sqrt")


@intrinsic
def floor(_: Any, vector: Any) -> Any:
    """Return each element rounded down."""
    return _VECTOR(vector), _llvm_function("floor")


@intrinsic
def absolute(_: Any, vector: Any) -> Any:
    """Return the absolute value of each element."""
    return _VECTOR(vector), _llvm_function("fabs")


@intrinsic
def where(_: Any, condition: Any, then: Any, otherwise: Any) -> Any:
    """Return `otherwise` where `condition` is 0 or NaN, and `then` elsewhere."""

    def emit(builder: Any, test: Any, if_true: Any, if_false: Any) -> Any:
        return builder.select(builder.fcmp_ordered("!=", test, _ZEROS), if_true, if_false)

    return _VECTOR(condition, then, otherwise), _on_vectors(emit)


@intrinsic
def total(_: Any, vector: Any) -> Any:
    """Return the sum of a vector's elements."""

    def emit(builder: Any, sums: Any) -> Any:
        # Add the elements that are 4 apart, then 2, then 1. Every element then holds the total.
        for distance in (4, 2, 1):
            partners = [element ^ distance for element in range(VECTOR_SIZE)]
            order = ir.VectorType(_INT32, VECTOR_SIZE)(partners)
            sums = builder.fadd(sums, builder.shuffle_vector(sums, sums, order))
        return builder.extract_element(sums, _INT32(0))

    return types.float64(vector), _on_vectors(emit)


@intrinsic
def nonzero_bits(_: Any, vector: Any) -> Any:
    """Return a uint64, of which bit n is set unless element n is 0 or NaN."""

    def emit(builder: Any, values: Any) -> Any:
        bits = builder.bitcast(builder.fcmp_ordered("!=", values, _ZEROS), ir.IntType(VECTOR_SIZE))
        return builder.zext(bits, ir.IntType(64))

    return types.uint64(vector), _on_vectors(emit)


def _vector_address(
    context: Any, builder: Any, signature: Any, arguments: Any, vector_type: Any = _LLVM_VECTOR
) -> Any:
    """Emit the address of `table[row, start]`, which are the first three arguments."""
    table_type = signature.args[0]
    table = context.make_array(table_type)(context, builder, arguments[0])
    pointer = cgutils.get_item_pointer(context, builder, table_type, table, list(arguments[1:3]))
    return builder.bitcast(pointer, vector_type.as_pointer())


def _item_address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    """Emit the address of `values[index]`, which are the first two arguments."""
    values = context.make_array(signature.args[0])(context, builder, arguments[0])
    return builder.gep(values.data, [arguments[1]])


@intrinsic
def load(_: Any, table: Any, row: Any, start: Any) -> Any:
    """Return `table[row, start : start + VECTOR_SIZE]` of a C-ordered float64 array."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_vector_address(context, builder, signature, arguments), align=8)

    return _VECTOR(types.float64[:, ::1], types.intp, types.intp), generate


@intrinsic
def store(_: Any, table: Any, row: Any, start: Any, vector: Any) -> Any:
    """Write a vector to `table[row, start : start + VECTOR_SIZE]`."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address = _vector_address(context, builder, signature, arguments)
        builder.store(arguments[3], address, align=8)
        return context.get_dummy_value()

    return types.none(types.float64[:, ::1], types.intp, types.intp, _VECTOR), generate


@intrinsic
def store_whole(_: Any, table: Any, row: Any, start: Any, vector: Any) -> Any:
    """Like `store`, but to a uint16 table: numbers from 0 to 2^31, rounded down, modulo 2^16."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        short_type = ir.VectorType(ir.IntType(16), VECTOR_SIZE)
        whole = builder.fptosi(arguments[3], ir.VectorType(_INT32, VECTOR_SIZE))
        address = _vector_address(context, builder, signature, arguments, short_type)
        builder.store(builder.trunc(whole, short_type), address, align=2)
        return context.get_dummy_value()

    return types.none(types.uint16[:, ::1], types.intp, types.intp, _VECTOR), generate


@intrinsic
def matches(_: Any, values: Any, start: Any, wanted: Any) -> Any:
    """Return 64 bits, of which bit n is set if `values[start + n] == wanted`, for whole values."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        block_type = ir.VectorType(context.get_data_type(values.dtype), 64)
        address = _item_address(context, builder, signature, arguments)
        block = builder.load(builder.bitcast(address, block_type.as_pointer()), align=1)
        equal = builder.icmp_unsigned("==", block, repeat(builder, arguments[2], 64))
        return builder.bitcast(equal, ir.IntType(64))

    return types.uint64(values, types.intp, values.dtype), generate


@intrinsic
def within(_: Any, table: Any, row: Any, start: Any, low_row: Any, low_start: Any, by: Any) -> Any:
    """Compare 32 pairs of uint16 values, and return a bit for each.

    Bit n is set if `table[row, start + n] - table[low_row, low_start + n]`, modulo 2^16, is at most
    `by`.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        block_type = ir.VectorType(ir.IntType(16), 32)
        blocks = []
        for place in (arguments[1:3], arguments[3:5]):
            at = _vector_address(context, builder, signature, [arguments[0], *place], block_type)
            blocks.append(builder.load(at, align=2))
        near = builder.icmp_unsigned("<=", builder.sub(*blocks), repeat(builder, arguments[5], 32))
        return builder.zext(builder.bitcast(near, ir.IntType(32)), ir.IntType(64))

    return types.uint64(types.uint16[:, ::1], *[types.intp] * 4, types.uint16), generate


@intrinsic
def lowest_bit(_: Any, bits: Any) -> Any:
    """Return the position of the lowest bit that is set. `bits` must not be 0."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.cttz(arguments[0], cgutils.true_bit)

    return types.intp(types.uint64), generate


@intrinsic
def prefetch(_: Any, values: Any, index: Any) -> Any:
    """Ask the processor to start loading `values[index]` into its cache. Any index is safe."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address = _item_address(context, builder, signature, arguments)
        function_type = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, _INT32, _INT32, _INT32])
        function = cgutils.get_or_insert_function(builder.module, function_type, "llvm.prefetch.p0")
        for_reading, keep_in_cache, is_data = _INT32(0), _INT32(3), _INT32(1)
        pointer = builder.bitcast(address, cgutils.voidptr_t)
        builder.call(function, [pointer, for_reading, keep_in_cache, is_data])
        return context.get_dummy_value()

    return types.none(values, types.intp), generate


@intrinsic
def keep_loops_rolled(_: Any) -> Any:
    """Keep LLVM from unrolling the loops of the calling function. Call it on the first line.

    For loops of a few rounds, the unrolled code is slower both to run and to compile.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        builder.function.attributes.add("optsize")
        return context.get_dummy_value()

    return types.none(), generate


@kernel
def _use_everything(table: np.ndarray, codes: np.ndarray, pairs: np.ndarray) -> tuple[float, ...]:
    keep_loops_rolled()
    x = load(table, 0, 0)
    store(table, 1, 0, where(x > 0, sqrt(x), absolute(x)) + floor(x / 2) * 3 - broadcast(1))
    prefetch(codes, 0)
    count = total((x <= 1) + (x >= 2) * (x == 4))
    position = lowest_bit(matches(codes, 0, 37))
    store_whole(pairs, 0, 0, x + (2**16 + 3.5))  # 0 to 7, which they hold already
    return count, position, nonzero_bits(x > 2), within(pairs, 1, 0, 0, 0, 32)


def self_test() -> None:
    """Run every operation once, and raise an error unless the results are NumPy's.

    The compiled test is cached like any kernel, so it is compiled anew for a new version of Numba.
    """
    x = np.arange(VECTOR_SIZE) - 3.0
    table = np.array([x, np.zeros(VECTOR_SIZE)])
    codes = np.arange(64, dtype=np.uint16)
    results = _use_everything(table, codes, codes.reshape(2, 32))
    expected_row = np.where(x > 0, np.sqrt(abs(x)), abs(x)) + np.floor(x / 2) * 3 - 1
    expected = np.sum(x <= 1) + np.sum(x == 4), 37, 0b11000000, 2**32 - 1
    if not np.array_equal(table[1], expected_row) or results != expected:
        raise ArithmeticError("The vector operations give wrong results.")
