"""The terms that flows are made of, such as S * I or x / (c + x)."""

from __future__ import annotations

import math
import operator
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, NamedTuple

ARITHMETIC = ("+", "-", "*", "/")
FUNCTIONS = ("exp", "log", "sin", "cos", "power")
_OPERATIONS = {"+": operator.add, "-": operator.sub, "*": operator.mul, "/": operator.truediv}

Call = Callable[[str, Any], Any]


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
        "evolved"       the formula in `tree`, which may have several thetas

    Attributes:
        factors: The variables in the product. One that appears twice is squared.
        form: One of the names above.
        arguments: The variables inside the form.
        power: The exponent in "saturate", or the sign, +1 or -1, in "exp".
        tree: A function, and then its argument in prefix order. "+" and "-" put a theta before
            their second operand, and "exp" is exp(-theta * ...). The leaves are "one",
            "variable 0" for x, "saturate 0" for x / (theta + x), "inhibit 0" for 1 / (theta + x),
            and likewise for the other variables.
    """

    factors: tuple[int, ...]
    form: str = ""
    arguments: tuple[int, ...] = ()
    power: int = 1
    tree: tuple[str, ...] = ()

    @property
    def theta_count(self) -> int:
        """The number of constants inside the form."""
        if self.tree:
            kinds = (node.split()[0] for node in self.tree)
            return sum(kind in ("+", "-", "saturate", "inhibit", "exp") for kind in kinds)
        return int(self.form in ("saturate", "exp", "power"))

    @property
    def has_theta(self) -> bool:
        """Whether the form has a constant inside it."""
        return self.theta_count > 0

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
        if self.tree and self.tree[0] == "identity":
            return _vanishes(iter(self.tree[1:]), variable)
        return variable in self.factors or (self.form == "power" and variable in self.arguments)

    def text(self, names: Sequence[str]) -> str:
        """Like "S*I*divide(S, I)". A journal knows a candidate by this, so it may not change."""
        parts = [names[index] for index in self.factors]
        if self.form:
            inner = list(self.tree) or [names[index] for index in self.arguments]
            if self.power != 1:
                inner.append(str(self.power))
            parts.append(f"{self.form}({', '.join(inner)})")
        return "*".join(parts) or "1"

    def value(self, variables: Sequence[Any], thetas: Any, call: Call) -> Any:
        """Compute the formula on arrays, on SymPy symbols or on a `Builder`'s values.

        `call(name, x)` must apply a function such as "exp" to that kind of value.
        """
        product = math.prod(variables[index] for index in self.factors)
        inner = [variables[index] for index in self.arguments]
        if self.tree:
            unused = iter(thetas)
            return product * self.tree_value(variables, lambda *_: next(unused), call)
        theta: Any = thetas[0] if self.has_theta else None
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

    def tree_value(
        self, variables: Sequence[Any], theta: Callable[[Any, Any], Any], call: Call
    ) -> Any:
        """Compute `tree`. `theta(a, b)` must give the next theta, for the sum a + theta * b."""
        function, *rest = self.tree
        nodes = iter(rest)

        def operand() -> Any:
            kind, _, number = next(nodes).partition(" ")
            if kind in ARITHMETIC:
                left = operand()
                right = operand()
                if kind in "+-":
                    right = theta(left, right) * right
                return _OPERATIONS[kind](left, right)
            if kind == "one":
                return 1
            x = variables[int(number)]
            if kind == "variable":
                return x
            return (x if kind == "saturate" else 1) / (x + theta(x, 1))

        argument = operand()
        if function == "exp":
            argument = -1 * theta(1, argument) * argument
        return argument if function == "identity" else call(function, argument)


def _vanishes(nodes: Iterator[str], variable: int) -> bool:
    """Whether the subtree that starts at the next node is 0 whenever the variable is."""
    node = next(nodes)
    if node not in ARITHMETIC:
        return node in (f"variable {variable}", f"saturate {variable}")
    left = _vanishes(nodes, variable)
    right = _vanishes(nodes, variable)
    if node == "*":
        return left or right
    return left and (not right if node == "/" else right)


class Term(NamedTuple):
    """A shape with a value for its first theta, which is 0 if it has none, and for any others."""

    shape: Shape
    theta: float = 0.0
    other_thetas: tuple[float, ...] = ()

    @property
    def thetas(self) -> tuple[float, ...]:
        """All its thetas."""
        return (self.theta, *self.other_thetas) if self.shape.has_theta else ()

    def with_thetas(self, thetas: Iterable[float]) -> Term:
        """A copy with other thetas."""
        first, *others = list(thetas) or [0.0]
        return Term(self.shape, first, tuple(others))
