"""Equations as arrays of instructions, so that nothing compiles per model.

A search tries thousands of models, and compiling each with Numba would take far longer than running
it. So a model becomes data for one small interpreter, in `kernel.py`. Each number has a register,
which is a row of an array, and each instruction combines two registers into a third.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

ADD, SUBTRACT, MULTIPLY, DIVIDE, POWER, EXP, LOG, SIN, COS = range(9)
FUNCTIONS = {"exp": EXP, "log": LOG, "sin": SIN, "cos": COS}
MAX_MULTIPLIED_POWER = 8  # whole powers up to this become products, which are faster


class Program(NamedTuple):
    """Instructions for the kernel.

    The registers hold the stocks, then the inputs, then the parameters. After those come the
    numbers written in the formulas, and the results of instructions.

    Attributes:
        code: Shape (instructions, 4): the operation, and the registers of its result, its left
            operand and its right operand.
        rates: The register of each output. In a simulation those are the stocks' rates of change.
        registers: Each register's first value, which matters only for the numbers in formulas.
    """

    code: np.ndarray
    rates: np.ndarray
    registers: np.ndarray


class Builder:
    """Records arithmetic on `variables`, computing a repeated part only once."""

    def __init__(self, variables: int) -> None:
        self._values = [0.0] * variables
        self._known: dict[object, int] = {}  # the register of each number and each operation
        self._code: list[tuple[int, int, int, int]] = []
        self.variables = [Value(self, register) for register in range(variables)]

    def apply(self, operation: int, left: Value | float, right: Value | float = 0.0) -> Value:
        """Record an operation, unless it is already there, and return its result."""
        operands = self._register(left), self._register(right)
        key = (operation, *operands)
        if key not in self._known:
            result = len(self._values)
            self._known[key] = result
            self._code.append((operation, result, *operands))
            self._values.append(0.0)
        return Value(self, self._known[key])

    def value(self, value: Value | float) -> Value:
        """Give a plain number a register. A `Value` keeps the one that it has."""
        return Value(self, self._register(value))

    def finish(self, rates: Sequence[Value | float]) -> Program:
        """The program recorded so far, with these outputs."""
        outputs = np.array([self._register(rate) for rate in rates], np.int64)
        code = np.array(self._code, np.int64).reshape(-1, 4)
        return Program(code, outputs, np.array(self._values))

    def _register(self, value: Value | float) -> int:
        if isinstance(value, Value):
            return value.register
        if value not in self._known:
            self._known[value] = len(self._values)
            self._values.append(float(value))
        return self._known[value]


class Value:
    """A register, with the arithmetic of a number."""

    def __init__(self, builder: Builder, register: int) -> None:
        self._builder = builder
        self.register = register

    def __add__(self, other: Value | float) -> Value:
        return self if other == 0 else self._builder.apply(ADD, self, other)

    def __sub__(self, other: Value | float) -> Value:
        return self._builder.apply(SUBTRACT, self, other)

    def __rsub__(self, other: float) -> Value:
        return self._builder.apply(SUBTRACT, other, self)

    def __mul__(self, other: Value | float) -> Value:
        return self if other == 1 else self._builder.apply(MULTIPLY, self, other)

    def __truediv__(self, other: Value | float) -> Value:
        return self._builder.apply(DIVIDE, self, other)

    def __rtruediv__(self, other: float) -> Value:
        return self._builder.apply(DIVIDE, other, self)

    def __pow__(self, other: Value | float) -> Value:
        whole_powers = range(1, MAX_MULTIPLIED_POWER + 1)
        if isinstance(other, Value) or abs(other) not in whole_powers:
            return self._builder.apply(POWER, self, other)
        if other < 0:
            return 1 / self**-other
        return self if other == 1 else self ** (other - 1) * self

    def __rpow__(self, other: float) -> Value:
        return self._builder.apply(POWER, other, self)

    __radd__ = __add__
    __rmul__ = __mul__

    def call(self, function: str) -> Value:
        """Apply one of `FUNCTIONS`, given by its name."""
        return self._builder.apply(FUNCTIONS[function], self)
