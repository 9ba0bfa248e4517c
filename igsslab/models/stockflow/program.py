"""Equations as arrays of instructions, so that nothing compiles per model."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

ADD, SUBTRACT, MULTIPLY, DIVIDE, POWER, EXP, LOG, SIN, COS = range(9)
FUNCTIONS = {"exp": EXP, "log": LOG, "sin": SIN, "cos": COS}


class Program(NamedTuple):
    """The registers hold the stocks, then the inputs, then the parameters, then the rest."""

    code: np.ndarray  # (instructions, 4): operation, result, left, right
    rates: np.ndarray  # (stocks,): the register of each stock's rate of change
    registers: np.ndarray  # their starting values, which matter for literals only


class Builder:
    """Records arithmetic on `variables`, computing a repeated part only once."""

    def __init__(self, variables: int) -> None:
        self._values = [0.0] * variables
        self._known: dict[object, int] = {}
        self._code: list[tuple[int, int, int, int]] = []
        self.variables = [Value(self, register) for register in range(variables)]

    def apply(self, operation: int, left: Value | float, right: Value | float = 0.0) -> Value:
        key = (operation, self._register(left), self._register(right))
        if key not in self._known:
            self._known[key] = len(self._values)
            self._code.append((operation, len(self._values), *key[1:]))
            self._values.append(0.0)
        return Value(self, self._known[key])

    def value(self, value: Value | float) -> Value:
        return Value(self, self._register(value))

    def finish(self, rates: Sequence[Value | float]) -> Program:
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
        self._builder, self.register = builder, register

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
        if isinstance(other, Value) or other not in range(-8, 9) or other == 0:
            return self._builder.apply(POWER, self, other)
        if other < 0:
            return 1 / self**-other
        return self if other == 1 else self ** (other - 1) * self

    def __rpow__(self, other: float) -> Value:
        return self._builder.apply(POWER, other, self)

    __radd__, __rmul__ = __add__, __mul__

    def call(self, function: str) -> Value:
        return self._builder.apply(FUNCTIONS[function], self)
