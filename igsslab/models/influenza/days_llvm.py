"""A vector instruction for an array of days, which are unsigned integers of any width.

It is written as those in `simd_llvm` are, and used only if that passes its self-test.
`days_plain` shows what it does. Nothing here checks an index, so the arrays must be padded.
"""

from __future__ import annotations

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from igsslab.models.simd_llvm import repeat

LANES = 8  # the largest household that `expose_household` takes

_INT32 = ir.IntType(32)


def _address(context: Any, builder: Any, array_type: Any, array: Any, start: Any, size: int) -> Any:
    """Emit the address of `array[start : start + size]`, as that of one vector."""
    data = context.make_array(array_type)(context, builder, array).data
    vector_type = ir.VectorType(context.get_data_type(array_type.dtype), size)
    return builder.bitcast(builder.gep(data, [start]), vector_type.as_pointer())


@intrinsic
def expose_household(
    _: Any,
    days: Any,
    first: Any,
    size: Any,
    waits: Any,
    draw: Any,
    start: Any,
    scale: Any,
    end: Any,
) -> Any:
    """Bring forward the day of each of `size` members whose contact comes before `end`."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        day_array, first, size, wait_array, draw, *numbers = arguments
        sizes, starts, scales, ends = (repeat(builder, each, LANES) for each in (size, *numbers))
        address = _address(context, builder, days, day_array, first, LANES)
        known = builder.load(address, align=1)
        drawn = builder.load(_address(context, builder, waits, wait_array, draw, LANES), align=1)

        times = builder.fadd(starts, builder.fmul(scales, drawn))
        new = builder.trunc(builder.fptosi(times, ir.VectorType(_INT32, LANES)), known.type)
        earliest = builder.select(builder.icmp_unsigned("<", new, known), new, known)
        is_member = builder.icmp_unsigned("<", sizes.type(list(range(LANES))), sizes)
        is_reached = builder.and_(is_member, builder.fcmp_ordered("<", times, ends))
        builder.store(builder.select(is_reached, earliest, known), address, align=1)
        return context.get_dummy_value()

    indices = days, types.intp, days.dtype, waits, types.intp
    return types.none(*indices, types.float64, types.float64, types.float64), generate
