"""The library of candidate terms, and how unlikely each is before seeing the data.

Terms come in families, such as "products of two variables". A term costs its family's surcharge,
plus twice the logarithm of the family's size: among many like terms, one will fit by chance. Costs
are in units of deviance, which is twice the negative logarithm of a probability.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from itertools import combinations, combinations_with_replacement

import numpy as np

from igsslab.methods.dynamics.sparse.terms import Shape, Term

# The surcharges are rules of thumb for how rare each form is in models.
PRODUCT_SURCHARGES = {0: 1, 1: 0, 2: 1, 3: 3, 4: 8, 5: 10}  # by the number of factors
SATURATION_SURCHARGES = {1: 2.5, 2: 4.5, 3: 8, 4: 8}  # x^n / (c + x^n), by n
INHIBITION_EXTRA = 1  # on top of that, for 1 / (c + x^n)
SELF_SATURATION_EXTRA = 8  # on top of that, for x * x^n / (c + x^n)
RATIO_SURCHARGE = 5  # y / x
CONTACT_SURCHARGE = 5  # S * I / (S + I + R)
SHARE_SURCHARGE = 8  # I / (S + I + R)
EXP_SURCHARGE = 2
LOG_OR_POWER_SURCHARGE = 1
SCALED_WAVE_SURCHARGE = 3  # y * sin(x). A lone sin(x) has none.
WAVE_OF_DIFFERENCE_SURCHARGE = 2  # sin(x - y)

# To keep the search quick, the largest families are only for systems of up to so many variables.
MOST_VARIABLES_BY_DEGREE = {3: 8, 4: 2, 5: 2}
MOST_VARIABLES_FOR_RICH_RATIOS = 6  # y * z / x, and y / (c + x^2)
MOST_VARIABLES_FOR_ALL_SUMS = 5  # beyond this, a denominator sums two variables or all of them

# A denominator must stay above this share of its own largest value. Also rules of thumb.
LOWEST_VARIABLE = 1e-4
LOWEST_SUM = 0.01

POWER_GUESSES = (0.2, 0.35, 0.5, 0.67, 0.8, 1.25, 1.5, 1.75, 2.5)

PricedShapes = Iterator[tuple[float, Shape]]  # each shape, after its family's surcharge


@dataclass(frozen=True)
class Library:
    """The terms that a search may use.

    Attributes:
        terms: Each shape, once for each starting value of its theta.
        cost: Each shape's cost, in units of deviance.
    """

    terms: list[Term]
    cost: dict[Shape, float]


def build_library(
    values: np.ndarray, never_negative: np.ndarray, functions: Collection[str]
) -> Library:
    """List the terms that are allowed, and defined over the range of the data.

    Args:
        values: The smoothed stocks and the inputs, with shape (points, variables).
        never_negative: Whether each variable is an amount, which cannot fall below 0.
        functions: The operators and functions that the user allows.

    Returns:
        The terms and their costs.
    """
    families = defaultdict(list)
    for surcharge, shape in _shapes(values, never_negative, functions):
        needs_multiplying = len(shape.factors) + bool(shape.form) > 1
        if "*" in functions or not needs_multiplying:
            degree = 0 if shape.form else len(shape.factors)
            families[surcharge, shape.form, shape.power, degree].append(shape)

    cost: dict[Shape, float] = {}
    for (surcharge, *_), shapes in families.items():
        cost |= dict.fromkeys(shapes, surcharge + 2 * math.log(len(shapes)))
    for shape in cost:
        if shape.form == "divide":  # a ratio always costs more than its numerator alone
            cost[shape] = max(cost[shape], cost.get(Shape(shape.factors), 0) + 1)
    terms = [Term(shape, theta) for shape in cost for theta in _theta_guesses(shape, values)]
    return Library(terms, cost)


def _products(variables: int, *degrees: int) -> list[tuple[int, ...]]:
    """Every product of each degree, as the numbers of its factors. Degree 0 is the constant 1."""
    return [
        factors
        for degree in degrees
        for factors in combinations_with_replacement(range(variables), degree)
    ]


def _shapes(
    values: np.ndarray, never_negative: np.ndarray, functions: Collection[str]
) -> PricedShapes:
    variables = values.shape[1]
    positive = values.min(axis=0) > LOWEST_VARIABLE * values.max(axis=0)
    for degree, surcharge in PRODUCT_SURCHARGES.items():
        if variables <= MOST_VARIABLES_BY_DEGREE.get(degree, math.inf):
            for factors in _products(variables, degree):
                yield surcharge, Shape(factors)
    for x in range(variables):
        if "/" in functions:
            if positive[x]:
                yield from _ratios(x, variables)
            yield from _saturations(x, variables, bool(never_negative[x]))
        yield from _functions_of(x, variables, bool(positive[x]), functions)
    for form in ("sin", "cos"):
        if form in functions:
            for pair in combinations(range(variables), 2):
                yield WAVE_OF_DIFFERENCE_SURCHARGE, Shape((), form, pair)
    if "/" in functions:
        yield from _ratios_to_totals(values, np.flatnonzero(never_negative).tolist())


def _ratios(x: int, variables: int) -> PricedShapes:
    """Terms with the variable x alone as their denominator."""
    degrees = (0, 1, 2) if variables <= MOST_VARIABLES_FOR_RICH_RATIOS else (0, 1)
    for numerator in _products(variables, *degrees):
        if x not in numerator:
            yield RATIO_SURCHARGE, Shape(numerator, "divide", (x,))


def _saturations(x: int, variables: int, never_negative: bool) -> PricedShapes:
    """Hill functions, x^n / (c + x^n) and 1 / (c + x^n), alone or times one more variable."""
    highest_multiplied_power = 2 if variables <= MOST_VARIABLES_FOR_RICH_RATIOS else 1
    for power, surcharge in SATURATION_SURCHARGES.items():
        if power % 2 == 1 and not never_negative:
            continue  # the denominator could reach 0
        degrees = (0, 1) if power <= highest_multiplied_power else (0,)
        for multiplier in _products(variables, *degrees):
            times_itself = multiplier == (x,)
            numerator = tuple(sorted(multiplier + (x,) * power))
            extra = SELF_SATURATION_EXTRA if times_itself else 0
            yield surcharge + extra, Shape(numerator, "saturate", (x,), power)
            if not (times_itself and power == 1):  # x / (c + x) is already there
                yield surcharge + INHIBITION_EXTRA, Shape(multiplier, "saturate", (x,), power)


def _functions_of(
    x: int, variables: int, positive: bool, functions: Collection[str]
) -> PricedShapes:
    """The allowed functions of the variable x, alone or times one more variable."""
    for multiplier in _products(variables, 0, 1):
        if "exp" in functions:
            for sign in (1, -1):
                yield EXP_SURCHARGE, Shape(multiplier, "exp", (x,), sign)
        if positive and "log" in functions:
            yield LOG_OR_POWER_SURCHARGE, Shape(multiplier, "log", (x,))
        if positive and "power" in functions and multiplier != (x,):  # x * x^c is a power of x
            yield LOG_OR_POWER_SURCHARGE, Shape(multiplier, "power", (x,))
        for form in ("sin", "cos"):
            if form in functions:
                yield SCALED_WAVE_SURCHARGE if multiplier else 0, Shape(multiplier, form, (x,))


def _ratios_to_totals(values: np.ndarray, amounts: list[int]) -> PricedShapes:
    """Contacts and shares within a population, which is a sum of the variables in `amounts`."""
    for count in range(2, len(amounts) + 1):
        if values.shape[1] > MOST_VARIABLES_FOR_ALL_SUMS and count not in (2, len(amounts)):
            continue
        for population in combinations(amounts, count):
            totals = values[:, population].sum(axis=1)
            if totals.min() > LOWEST_SUM * totals.max():
                for pair in combinations(population, 2):
                    yield CONTACT_SURCHARGE, Shape(pair, "divide", population)
                for x in population:
                    yield SHARE_SURCHARGE, Shape((x,), "divide", population)


def _theta_guesses(shape: Shape, values: np.ndarray) -> list[float]:
    """Starting values for theta, on a coarse grid by rule of thumb. The fit moves it freely."""
    if not shape.has_theta:
        return [0.0]
    if shape.form == "power":
        return list(POWER_GUESSES)
    x = values[:, shape.arguments[0]]
    largest = np.abs(x).max()
    if shape.form == "exp":
        # The exponent changes by 0.5 to 12 over the range of x. A narrow range is widened, so that
        # the exponential cannot overflow.
        return (np.geomspace(0.5, 12, 8) / max(np.ptp(x), largest / 30)).tolist()

    # In c + x^n, c is the nth power of the x at which the term is half saturated.
    if shape.power == 1:
        half_saturation = largest * np.geomspace(0.01, 3, 11)
    else:
        half_saturation = largest * np.geomspace(0.04, 1.5, 10)
    if shape.power % 2 == 1:  # noise can take x below 0, where the denominator must stay positive
        half_saturation = half_saturation[half_saturation > -2 * x.min()]
    return (half_saturation**shape.power).tolist()
