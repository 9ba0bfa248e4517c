"""The terms that a flow can be made of, and how unlikely each is before seeing the data."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass
from itertools import combinations, combinations_with_replacement
from typing import Any, NamedTuple

import numpy as np

ARITHMETIC = ("+", "-", "*", "/")
FUNCTIONS = ("exp", "log", "sin", "cos", "power")


class Shape(NamedTuple):
    """The product of the variables numbered in `factors`, times a `form` of those in `of`.

    `theta` is a positive constant inside the form. `power` is the exponent of a saturating form,
    or the sign in an exponential.
    """

    factors: tuple[int, ...]
    form: str = ""
    of: tuple[int, ...] = ()
    power: int = 1

    @property
    def has_theta(self) -> bool:
        return self.form in ("saturate", "exp", "power")

    @property
    def plain(self) -> bool:
        """Constant, linear or a product of two: the stuff of most models."""
        return not self.form and len(self.factors) <= 2

    @property
    def variables(self) -> set[int]:
        return {*self.factors, *self.of}

    def vanishes_with(self, variable: int) -> bool:
        return variable in self.factors or (self.form == "power" and variable in self.of)

    def text(self, names: Sequence[str]) -> str:
        """Like "S*I*divide(S, I)". A journal knows a candidate by this, so it may not change."""
        parts = [names[index] for index in self.factors]
        if self.form:
            inner = [names[index] for index in self.of] + [str(self.power)] * (self.power != 1)
            parts.append(f"{self.form}({', '.join(inner)})")
        return "*".join(parts) or "1"

    def value(self, variables: Sequence[Any], theta: Any, call: Callable[[str, Any], Any]) -> Any:
        """Works on arrays, SymPy symbols and a `Builder`'s values, given their way to `call`."""
        product = math.prod(variables[index] for index in self.factors)
        inner = [variables[index] for index in self.of]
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
    shape: Shape
    theta: float = 0.0


def on_arrays(function: str, values: np.ndarray) -> np.ndarray:
    return getattr(np, function)(values)


@dataclass(frozen=True)
class Library:
    """Each shape's `cost` is twice the negative log of its prior chance, to match a deviance."""

    terms: list[Term]
    cost: dict[Shape, float]


def build_library(
    values: np.ndarray, never_negative: np.ndarray, functions: Collection[str]
) -> Library:
    """`values` (points, variables) shows each variable's range, and so which forms are defined."""
    families = defaultdict(list)
    for surcharge, shape in _shapes(values, never_negative, functions):
        if "*" in functions or len(shape.factors) + bool(shape.form) <= 1:
            families[
                surcharge, shape.form, shape.power, len(shape.factors) * (not shape.form)
            ].append(shape)
    cost = {
        s: key[0] + 2 * math.log(len(shapes)) for key, shapes in families.items() for s in shapes
    }
    for shape in cost:  # a ratio is never likelier than its numerator alone
        if shape.form == "divide":
            cost[shape] = max(cost[shape], cost.get(Shape(shape.factors), 0) + 1)
    terms = [Term(shape, theta) for shape in cost for theta in _thetas(shape, values)]
    return Library(terms, cost)


def _products(size: int, *degrees: int) -> list[tuple[int, ...]]:
    return [p for degree in degrees for p in combinations_with_replacement(range(size), degree)]


def _shapes(
    values: np.ndarray, never_negative: np.ndarray, functions: Collection[str]
) -> Iterator[tuple[float, Shape]]:
    """Each shape, with the surcharge of its family."""
    size = values.shape[1]
    positive = values.min(axis=0) > 1e-4 * values.max(axis=0)
    degrees = (
        {0: 1, 1: 0, 2: 1} | ({3: 3} if size <= 8 else {}) | ({4: 8, 5: 10} if size <= 2 else {})
    )
    for degree, surcharge in degrees.items():
        yield from ((surcharge, Shape(product)) for product in _products(size, degree))
    partners = _products(size, 0, 1)
    for x in range(size):
        if "/" in functions:
            yield from _ratios(x, size, bool(positive[x]), bool(never_negative[x]))
        for partner in partners:
            if "exp" in functions:
                yield from ((2, Shape(partner, "exp", (x,), sign)) for sign in (1, -1))
            for form in ("log", "power") if positive[x] else ():
                if form in functions and (form, partner) != ("power", (x,)):
                    yield 1, Shape(partner, form, (x,))
            for form in ("sin", "cos"):
                if form in functions:
                    yield 3 * len(partner), Shape(partner, form, (x,))
    for form in ("sin", "cos"):
        if form in functions:
            yield from ((2, Shape((), form, pair)) for pair in combinations(range(size), 2))
    amounts = np.flatnonzero(never_negative).tolist() if "/" in functions else []
    for count in range(2, len(amounts) + 1):
        for total in (
            combinations(amounts, count) if size <= 5 or count in (2, len(amounts)) else ()
        ):
            sums = values[:, total].sum(axis=1)
            if sums.min() > 0.01 * sums.max():  # contacts or shares within a population
                yield from ((5, Shape(pair, "divide", total)) for pair in combinations(total, 2))
                yield from ((8, Shape((x,), "divide", total)) for x in total)


def _ratios(
    x: int, size: int, positive: bool, never_negative: bool
) -> Iterator[tuple[float, Shape]]:
    if positive:
        for product in _products(size, 0, 1, *[2] * (size <= 6)):
            if x not in product:
                yield 5, Shape(product, "divide", (x,))
    for power, surcharge in {1: 2.5, 2: 4.5, 3: 8, 4: 8}.items():
        if never_negative or power % 2 == 0:
            for partner in _products(size, 0, *[1] * (power <= (2 if size <= 6 else 1))):
                rising = Shape(tuple(sorted(partner + (x,) * power)), "saturate", (x,), power)
                yield surcharge + 8 * (partner == (x,)), rising
                if (partner, power) != ((x,), 1):
                    yield surcharge + 1, Shape(partner, "saturate", (x,), power)


def _thetas(shape: Shape, values: np.ndarray) -> list[float]:
    """A grid to start from. The fit moves theta freely."""
    if not shape.has_theta:
        return [0.0]
    inner = values[:, shape.of[0]]
    largest = np.abs(inner).max()
    if shape.form == "power":
        return [0.2, 0.35, 0.5, 0.67, 0.8, 1.25, 1.5, 1.75, 2.5]
    if shape.form == "exp":
        return (np.geomspace(0.5, 12, 8) / max(np.ptp(inner), largest / 30)).tolist()
    halfway = largest * np.geomspace(*((0.01, 3, 11) if shape.power == 1 else (0.04, 1.5, 10)))
    return (halfway[(halfway > -2 * inner.min()) | (shape.power % 2 == 0)] ** shape.power).tolist()
