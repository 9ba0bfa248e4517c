"""Parameters' ranges, and the map between them and the optimizers' unit cube."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from igsslab.errors import InputError, number, one_of

SCALES = ("linear", "log", "integer")
MAX_PARAMETERS = 50


@dataclass(frozen=True)
class Bound:
    """One parameter's range.

    Attributes:
        low: The smallest value.
        high: The largest value.
        scale: "linear", "log" or "integer".
    """

    low: float
    high: float
    scale: str

    @property
    def levels(self) -> int:
        """The number of values of a whole-number parameter, or 0."""
        return int(self.high - self.low) + 1 if self.scale == "integer" else 0

    def value(self, share: float) -> float:
        """The parameter at this share of the way from `low` to `high`."""
        if self.levels:
            return int(self.low) + min(int(share * self.levels), self.levels - 1)
        if share in (0, 1):
            return self.high if share else self.low
        if self.scale == "log":
            value = math.exp((1 - share) * math.log(self.low) + share * math.log(self.high))
        else:
            value = float((1 - share) * self.low + share * self.high)
        return min(max(value, self.low), self.high)

    def values(self, shares: np.ndarray) -> np.ndarray:
        """The parameter at each of these shares."""
        if self.levels:
            return int(self.low) + np.minimum((shares * self.levels).astype(int), self.levels - 1)
        if self.scale == "log":
            return np.clip(self.low * (self.high / self.low) ** shares, self.low, self.high)
        return np.clip((1 - shares) * self.low + shares * self.high, self.low, self.high)


def read_bounds(bounds: Mapping[str, Sequence[Any]]) -> dict[str, Bound]:
    """Check `{name: (low, high)}` or `{name: (low, high, scale)}`."""
    if not isinstance(bounds, Mapping) or not 0 < len(bounds) <= MAX_PARAMETERS:
        raise InputError(
            f"bounds must give 1 to {MAX_PARAMETERS} parameters a range, like {{'rate': (0, 1)}}."
        )
    return {name: _read_bound(name, given) for name, given in bounds.items()}


def _read_bound(name: str, given: Sequence[Any]) -> Bound:
    if not isinstance(given, tuple | list | np.ndarray) or len(given) not in (2, 3):
        raise InputError(
            f"The bounds of {name} must be (low, high), (low, high, 'log') or (low, high, "
            f"'integer'), not {given!r}. To hold it constant, pass fixed={{{name!r}: value}}."
        )
    low, high = (number(f"A bound of {name}", limit) for limit in given[:2])
    scale = given[2] if len(given) == 3 else "linear"
    scale = one_of("scale", "integer" if scale in (int, "int") else scale, SCALES)
    if low > high:
        raise InputError(f"The bounds of {name} are reversed. Write ({high:g}, {low:g}).")
    if low == high:
        raise InputError(
            f"The bounds of {name} are equal. Pass fixed={{{name!r}: {low:g}}} instead."
        )
    if scale == "log" and low <= 0:
        raise InputError(f"The bounds of {name} are logarithmic, so they must be above 0.")
    if scale == "integer" and (low % 1 or high % 1):
        raise InputError(f"The bounds of {name} must be whole numbers, not {low:g} and {high:g}.")
    return Bound(low, high, scale)


def parameters_at(bounds: Mapping[str, Bound], point: np.ndarray) -> dict[str, float]:
    """Each parameter's value at a `point` of the unit cube, which has an axis for each bound."""
    shares = zip(bounds.items(), point.tolist(), strict=True)
    return {name: bound.value(share) for (name, bound), share in shares}
