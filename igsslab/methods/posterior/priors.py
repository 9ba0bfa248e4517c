"""Priors, and the standard coordinates in which the inference works.

Every parameter gets a coordinate whose prior is simple: uniform from 0 to 1 if the parameter is
bounded on both sides, and standard normal otherwise. A point is a row of such coordinates. So the
sampler and the networks need not know about units, logarithms or the user's distributions.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import astuple, dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import special

from igsslab.errors import InputError
from igsslab.methods.calibration.bounds import MAX_PARAMETERS, Bound, read_bounds

FURTHEST = 8.0  # SDs; a normal's tail beyond this is too small to represent


@dataclass(frozen=True, eq=False)
class Priors:
    """Each parameter's prior, as a `Bound` or a frozen `scipy.stats` distribution."""

    by_name: Mapping[str, Any]

    @cached_property
    def bounded(self) -> np.ndarray:
        """For each parameter, whether its coordinate is uniform rather than normal."""
        return np.array([_is_bounded(prior) for prior in self.by_name.values()])

    @property
    def logarithmic(self) -> tuple[str, ...]:
        """The parameters whose bounds were marked "log"."""
        bounds = {name: prior for name, prior in self.by_name.items() if isinstance(prior, Bound)}
        return tuple(name for name, bound in bounds.items() if bound.scale == "log")

    def draw(self, count: int, generator: np.random.Generator) -> np.ndarray:
        """Points (count, parameters) from the prior."""
        shape = count, len(self.by_name)
        return np.where(self.bounded, generator.random(shape), generator.normal(size=shape))

    def log_density(self, points: np.ndarray) -> np.ndarray:
        """At each point, up to a constant. It is -inf outside the bounds."""
        bounded = self.bounded
        inside = np.where(bounded, (points > 0) & (points < 1), abs(points) < FURTHEST)
        return np.where(inside.all(axis=1), -0.5 * (points[:, ~bounded] ** 2).sum(axis=1), -np.inf)

    def values(self, points: np.ndarray) -> dict[str, np.ndarray]:
        """Each parameter's values at the points, in the user's units."""
        columns = zip(self.by_name.items(), points.T, strict=True)
        return {name: _values(prior, column) for (name, prior), column in columns}

    def snap(self, points: np.ndarray) -> np.ndarray:
        """Give all the points that mean one whole number the same coordinate."""
        points = points.copy()
        for axis, prior in enumerate(self.by_name.values()):
            if isinstance(prior, Bound) and prior.levels:
                points[:, axis] = (np.floor(points[:, axis] * prior.levels) + 0.5) / prior.levels
            elif hasattr(prior, "pmf"):
                whole = _values(prior, points[:, axis])
                middle = prior.cdf(whole) - prior.pmf(whole) / 2
                centre = middle if _is_bounded(prior) else special.ndtri(middle)
                points[:, axis] = np.clip(centre, -FURTHEST, FURTHEST)
        return points

    def described(self) -> dict[str, Any]:
        """The priors in plain values, for a run's settings."""
        return {
            name: astuple(prior)
            if isinstance(prior, Bound)
            else (prior.dist.name, *map(float, prior.args), dict(prior.kwds))
            for name, prior in self.by_name.items()
        }


def read_priors(priors: Mapping[str, Any]) -> Priors:
    """Check `{name: (low, high)}`, `{name: (low, high, scale)}` or `{name: distribution}`."""
    if not isinstance(priors, Mapping) or not 0 < len(priors) <= MAX_PARAMETERS:
        raise InputError(
            f"priors must give 1 to {MAX_PARAMETERS} parameters a range or a distribution, like "
            "{'rate': (0, 1), 'size': scipy.stats.norm(50, 10)}."
        )
    return Priors({name: _read_prior(name, given) for name, given in priors.items()})


def _read_prior(name: str, given: Any) -> Any:
    if isinstance(given, tuple | list | np.ndarray | int | float):
        return read_bounds({name: given})[name]  # type: ignore[dict-item]
    if not (hasattr(given, "dist") and hasattr(given, "ppf")):
        raise InputError(
            f"The prior of {name} must be (low, high), or a scipy.stats distribution of one number "
            f"with its arguments given, like scipy.stats.norm(0, 1). It is {given!r:.60}."
        )
    median = given.median()
    if np.ndim(median) or not np.isfinite(median):
        raise InputError(
            f"The prior of {name} has the median {median}, where it needs one number. Check the "
            "distribution's arguments."
        )
    return given


def _is_bounded(prior: Any) -> bool:
    return isinstance(prior, Bound) or bool(np.isfinite(prior.support()).all())


def _values(prior: Any, coordinates: np.ndarray) -> np.ndarray:
    if isinstance(prior, Bound):
        return prior.values(coordinates)
    if prior.dist.name == "norm":  # the commonest, and SciPy's round trip is slow
        return prior.mean() + prior.std() * coordinates
    if _is_bounded(prior):
        values = prior.ppf(coordinates)
    else:  # each tail is computed from its own side, or the upper one would round to infinity
        tail = special.ndtr(-abs(coordinates))
        values = np.where(coordinates < 0, prior.ppf(tail), prior.isf(tail))
    return values.astype(int) if _is_whole(prior) else values


def _is_whole(prior: Any) -> bool:
    """A discrete distribution may also list fractions (`xk`), or be shifted by one."""
    if not hasattr(prior, "pmf"):
        return False
    listed = np.append(getattr(prior.dist, "xk", []), prior.median())
    return not (listed % 1).any()
