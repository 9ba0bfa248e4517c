"""The terms that flows are made of, such as S * I or x / (c + x)."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

ARITHMETIC = ("+", "-", "*", "/")
FUNCTIONS = ("exp", "log", "sin", "cos", "power")


class Shape(NamedTuple):
    """A formula without its numbers: a product of variables, times at most one nonlinear form.

    Variables are given by their positions in `Data.variables`. With the arguments x and y, and a
    positive constant theta that is fitted, the forms are:

        ""              1
        "divide"        1 / (x + y + ...)
        "saturate"      1 / (theta + x ** power)
        "power"         x ** theta
        "exp"           exp(power * theta * x)
        "log"           log(x)
        "sin", "cos"    sin(x) or sin(x - y), and likewise for the cosine

    Attributes:
        factors: The variables in the product. One that appears twice is squared.
        form: One of the names above.
        arguments: The variables inside the form.
        power: The exponent in "saturate", or the sign, +1 or -1, in "exp".
    """

    factors: tuple[int, ...]
    form: str = ""
    arguments: tuple[int, ...] = ()
    power: int = 1

    @property
    def has_theta(self) -> bool:
        """Whether the form has a constant inside it."""
        return self.form in ("saturate", "exp", "power")

    @property
    def plain(self) -> bool:
        """Whether it is constant, linear or a product of two variables, as most terms are."""
        return not self.form and len(self.factors) <= 2

    @property
    def variables(self) -> set[int]:
        """All the variables that it depends on."""
        return {*self.factors, *self.arguments}

    def vanishes_with(self, variable: int) -> bool:
        """Whether it is 0 whenever that variable is."""
        return variable in self.factors or (self.form == "power" and variable in self.arguments)

    def text(self, names: Sequence[str]) -> str:
        """Like "S*I*divide(S, I)". A journal knows a candidate by this, so it may not change."""
        parts = [names[index] for index in self.factors]
        if self.form:
            inner = [names[index] for index in self.arguments]
            if self.power != 1:
                inner.append(str(self.power))
            parts.append(f"{self.form}({', '.join(inner)})")
        return "*".join(parts) or "1"

    def value(self, variables: Sequence[Any], theta: Any, call: Callable[[str, Any], Any]) -> Any:
        """Compute the formula on arrays, on SymPy symbols or on a `Builder`'s values.

        `call(name, x)` must apply a function such as "exp" to that kind of value.
        """
        product = math.prod(variables[index] for index in self.factors)
        inner = [variables[index] for index in self.arguments]
        match self.form:
            case "":
                return product
            case "divide":
                return product / sum(inner)
            case "saturate":
                return product / (theta + inner[0] ** self.power)
            case "power":
                return product * inner[0] ** theta
            case "exp":
                return product * call("exp", self.power * theta * inner[0])
        return product * call(self.form, inner[0] - inner[1] if len(inner) > 1 else inner[0])


class Term(NamedTuple):
    """A shape with a value for its theta, which is 0 if it has none."""

    shape: Shape
    theta: float = 0.0
