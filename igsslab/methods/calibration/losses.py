"""How far simulated series are from observed ones."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from igsslab.errors import InputError, one_of

LOSSES = ("rmse", "mae", "share_l1")
WORST_SHARE_L1 = 200.0  # percentage points, between two series that never overlap


@dataclass(frozen=True, eq=False)
class Loss:
    """A loss bound to the observations. Several series count equally; gaps are left out."""

    kind: str | Callable[[Any, Any], float]
    observed: pd.DataFrame

    def __post_init__(self) -> None:
        if callable(self.kind):
            return
        one_of("loss", self.kind, LOSSES)
        values = self.observed.fillna(0)
        zero = [str(name) for name in values if not values[name].any()]
        if len(zero) == values.shape[1] or (zero and self.kind == "share_l1"):
            raise InputError(
                f"The observations are all zero (in {', '.join(zero)}), so there is no pattern to "
                "fit. Check the column. If zero really is the target, pass a loss function."
            )
        if self.kind == "share_l1" and (values < 0).any(axis=None):
            raise InputError("share_l1 compares shares, so it needs observations of 0 or more.")

    @property
    def name(self) -> str:
        """The loss's name, or that of the user's function."""
        return self.kind if isinstance(self.kind, str) else getattr(self.kind, "__name__", "loss")

    @cached_property
    def seen(self) -> np.ndarray:
        """Where there is an observation."""
        return self.observed.notna().to_numpy()

    @cached_property
    def _counts(self) -> np.ndarray:
        return self.seen.sum(axis=0)

    @cached_property
    def target(self) -> np.ndarray:
        """The observations, in the units that the loss compares."""
        return self.comparable(self.observed.to_numpy())

    def comparable(self, values: np.ndarray) -> np.ndarray:
        """For share_l1, each series as percentages of its total over the observed rows."""
        if self.kind != "share_l1":
            return values
        totals = np.where(self.seen, values, 0).sum(axis=0)
        return 100 * values / np.where(totals > 0, totals, 1)

    def __call__(self, simulated: np.ndarray) -> tuple[float, np.ndarray]:
        """The loss, and the residuals where there are observations."""
        residuals = np.where(self.seen, self.comparable(simulated) - self.target, 0)
        if callable(self.kind):
            return self._custom_loss(self.kind, simulated), residuals[self.seen]
        with np.errstate(over="ignore"):
            if self.kind == "rmse":
                per_series = np.sqrt((residuals**2).sum(axis=0) / self._counts)
            elif self.kind == "mae":
                per_series = np.abs(residuals).sum(axis=0) / self._counts
            else:  # a series of zeros has no shares; scoring it 100 would beat most real outbreaks
                happened = np.where(self.seen, simulated, 0).sum(axis=0) > 0
                per_series = np.where(happened, np.abs(residuals).sum(axis=0), WORST_SHARE_L1)
            return float(per_series.sum()) / len(per_series), residuals[self.seen]

    def _custom_loss(self, function: Callable[[Any, Any], float], simulated: np.ndarray) -> float:
        """Call the user's `function(simulated, observed)` on the rows that have observations."""
        rows = self.seen.any(axis=1)
        pair = [self.observed.where(~self.seen, simulated)[rows], self.observed[rows]]
        value = function(*(part.iloc[:, 0] if part.shape[1] == 1 else part for part in pair))
        if np.size(value) != 1 or np.asarray(value).dtype.kind not in "iuf":
            raise InputError(f"The loss must return one number, not {value!r:.80}.")
        return float(np.asarray(value).item())
