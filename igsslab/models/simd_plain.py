"""The fallback for `simd`, in ordinary Numba: a vector is a single float."""

from __future__ import annotations

import numpy as np

from igsslab.kernels import helper

VECTOR_SIZE = 1


@helper
def broadcast(value: float) -> float:
    """Return a vector with `value` in every element."""
    return np.float64(value)


@helper
def load(table: np.ndarray, row: int, start: int) -> float:
    """Return `table[row, start : start + VECTOR_SIZE]` as a vector."""
    return table[row, start]


@helper
def store(table: np.ndarray, row: int, start: int, vector: float) -> None:
    """Write a vector to `table[row, start : start + VECTOR_SIZE]`."""
    table[row, start] = vector


@helper
def store_whole(table: np.ndarray, row: int, start: int, vector: float) -> None:
    """Like `store`, but to a uint16 table: numbers from 0 to 2^31, rounded down, modulo 2^16."""
    table[row, start] = int(vector) % 2**16


@helper
def where(condition: float, then: float, otherwise: float) -> float:
    """Return `otherwise` where `condition` is 0 or NaN, and `then` elsewhere."""
    return np.float64(then) if abs(np.float64(condition)) > 0 else np.float64(otherwise)


@helper
def total(vector: float) -> float:
    """Return the sum of a vector's elements."""
    return np.float64(vector)


@helper
def nonzero_bits(vector: float) -> np.uint64:
    """Return a uint64, of which bit n is set unless element n is 0 or NaN."""
    return np.uint64(abs(np.float64(vector)) > 0)


@helper
def sqrt(vector: float) -> float:
    """Return the square root of each element."""
    return np.sqrt(vector)


@helper
def floor(vector: float) -> float:
    """Return each element rounded down."""
    return np.floor(vector)


@helper
def absolute(vector: float) -> float:
    """Return the absolute value of each element."""
    return abs(vector)


@helper
def matches(values: np.ndarray, start: int, wanted: int) -> np.uint64:
    """Return 64 bits, of which bit n is set if `values[start + n] == wanted`."""
    bits = np.uint64(0)
    for offset in range(64):
        if values[start + offset] == wanted:
            bits |= np.uint64(1) << np.uint64(offset)
    return bits


@helper
def within(
    table: np.ndarray, row: int, start: int, low_row: int, low_start: int, by: int
) -> np.uint64:
    """Compare 32 pairs of uint16 values, and return a bit for each.

    Bit n is set if `table[row, start + n] - table[low_row, low_start + n]`, modulo 2^16, is at most
    `by`.
    """
    bits = np.uint64(0)
    for offset in range(32):
        if np.uint16(table[row, start + offset] - table[low_row, low_start + offset]) <= by:
            bits |= np.uint64(1) << np.uint64(offset)
    return bits


@helper
def lowest_bit(bits: np.uint64) -> int:
    """Return the position of the lowest bit that is set. `bits` must not be 0."""
    position = 0
    while not (bits >> np.uint64(position)) & np.uint64(1):
        position += 1
    return position


@helper
def prefetch(values: np.ndarray, index: int) -> None:
    """Do nothing. A prefetch is only a hint that `values[index]` will soon be read."""


@helper
def keep_loops_rolled() -> None:
    """Do nothing. It is only a hint that the calling function's loops are short."""
