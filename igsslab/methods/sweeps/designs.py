"""The points at which a sweep runs its model.

A grid takes every combination of the listed values, so its size multiplies with each parameter. A
Latin hypercube and a Sobol sequence instead spread a chosen number of points evenly over ranges.
Both come from `scipy.stats.qmc`.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np

from igsslab.errors import InputError, whole_number
from igsslab.methods.calibration.bounds import Bound, parameters_at, read_bounds


@dataclass(frozen=True)
class Grid:
    """Every combination of the parameters' values.

    Attributes:
        axes: The values of each parameter.
    """

    axes: dict[str, list[Any]]

    @property
    def size(self) -> int:
        """The number of points."""
        return math.prod(map(len, self.axes.values()))

    def points(self, seed: int) -> list[dict[str, Any]]:
        """Return the parameters at each point. A grid does not use the seed."""
        combinations = product(*self.axes.values())
        return [dict(zip(self.axes, values, strict=True)) for values in combinations]


@dataclass(frozen=True)
class Sample:
    """Points that are spread evenly over the parameters' ranges.

    Attributes:
        method: "latin_hypercube" or "sobol".
        bounds: The range of each parameter.
        size: The number of points.
    """

    method: str
    bounds: Mapping[str, Bound]
    size: int

    @property
    def axes(self) -> dict[str, tuple[float, float, str]]:
        """The low end, high end and scale of each parameter."""
        return {name: (bound.low, bound.high, bound.scale) for name, bound in self.bounds.items()}

    def points(self, seed: int) -> list[dict[str, Any]]:
        """Return the parameters at each point."""
        from scipy.stats import qmc  # slow to load, and workers import this file

        dimensions = len(self.bounds)
        if self.method == "sobol":
            power_of_two = math.ceil(math.log2(self.size))  # SciPy warns of any other count
            in_unit_cube = qmc.Sobol(dimensions, rng=seed).random_base2(power_of_two)[: self.size]
        else:
            in_unit_cube = qmc.LatinHypercube(dimensions, rng=seed).random(self.size)
        return [parameters_at(self.bounds, point) for point in in_unit_cube]


def read_design(design: str, parameters: Mapping[str, Any], points: int | None) -> Grid | Sample:
    """Check these three arguments of `sweep`, and return the design that they describe."""
    if design == "grid":
        if points is not None:
            raise InputError(
                "points is for design='latin_hypercube' or 'sobol'. Name one of those."
            )
        return Grid({name: _grid_values(name, given) for name, given in parameters.items()})
    if points is None:
        raise InputError(f"design={design!r} needs the number of points, like points=64.")
    return Sample(design, read_bounds(parameters), whole_number("points", points))


def _grid_values(name: str, given: Any) -> list[Any]:
    if isinstance(given, set | frozenset):
        raise InputError(f"A set has no order. Give the values of {name} as a list.")
    is_one_value = isinstance(given, str | Mapping) or not isinstance(given, Iterable)
    values = [given] if is_one_value else list(given)
    if not values:
        raise InputError(f"{name} has no values. Give one or more.")
    if isinstance(given, tuple) and len(given) == 3 and str(given[2]) in ("log", "integer"):
        raise InputError(
            f"{name} looks like a range. A grid takes lists of values; for ranges, pass "
            "design='latin_hypercube' or 'sobol', with points=."
        )
    return [value.item() if isinstance(value, np.number | np.bool_) else value for value in values]
