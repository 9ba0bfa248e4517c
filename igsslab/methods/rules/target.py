"""The observed curves, and the error of simulated curves against them.

The error is that of doi:10.18564/jasss.5737, as the authors' code computes it. Their equation 5, as
printed, does not give the numbers that they report.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from igsslab.errors import InputError
from igsslab.methods.rules.departures import whole_numbers
from igsslab.models import StationSim
from igsslab.models.station.curves import STATISTICS
from igsslab.tables.columns import numbers_in


@dataclass(frozen=True, eq=False)
class Target:
    """Observed means and SDs, which the error compares with simulated ones.

    Attributes:
        curves: For a station, the shape is (4, exits, steps): the mean and SD of cumulative exits,
            and then of the flow. For another model it is (2, 1, outputs): the mean and the SD.
            NaN marks what was not observed.
        runs: The number of observed runs.
    """

    curves: np.ndarray
    runs: int

    def errors(self, simulated: np.ndarray) -> tuple[float, float]:
        """Return the error's two parts, for simulated curves of the same shape as `curves`.

        The parts belong to the two halves of the first axis: cumulative exits and flow for a
        station, or means and SDs for another model. Each is the mean of the RMSEs of its curves,
        and is NaN if none of them was observed.
        """
        residuals = simulated - self.curves
        points, observed_curves = self._counts
        if points.min() < residuals.shape[2]:
            residuals[np.isnan(self.curves)] = 0
        squares = np.einsum("set,set->se", residuals, residuals)  # summed along each curve
        rmse = np.sqrt(squares / np.maximum(points, 1))
        first, second = rmse.reshape(2, -1).sum(axis=1) / observed_curves
        return float(first), float(second)

    @cached_property
    def _counts(self) -> tuple[np.ndarray, np.ndarray]:
        """The observed points of each curve, and the observed curves of each part (NaN for 0)."""
        is_missing = np.isnan(self.curves)
        points = np.full(self.curves.shape[:2], self.curves.shape[2])
        if is_missing.any():
            points -= is_missing.sum(axis=2)
        observed_curves = (points > 0).reshape(2, -1).sum(axis=1)
        return points, np.where(observed_curves, observed_curves, np.nan)

    def with_curves(self, curves: np.ndarray) -> Target:
        """Return a target of other curves, which is unobserved wherever this one is."""
        return Target(np.where(np.isnan(self.curves), np.nan, curves), self.runs)


def overall_error(parts: tuple[float, float], cap: float | None = None) -> float:
    """Return the mean of the observed parts, each limited to `cap`: the paper's equation 6."""
    observed = [part for part in parts if not math.isnan(part)]
    if cap is not None:
        observed = [min(part, cap) for part in observed]
    return sum(observed) / len(observed)


def read_target(summary: pd.DataFrame, station: StationSim) -> Target:
    """Return the target in a table from `read_departures`. Rows or statistics may be missing."""
    exits = len(station.exit_points)
    step = whole_numbers(summary, "step", station.steps, f"the model runs {station.steps:,} steps")
    gate = whole_numbers(summary, "exit", exits, f"the model has {exits} exits")
    repeated = summary.duplicated(["step", "exit"]).to_numpy()
    if repeated.any():
        raise InputError(
            f"The target has step {step[repeated][0]} at exit {gate[repeated][0]} twice. "
            "Give one row for each step and exit."
        )
    curves = np.full((len(STATISTICS), exits, station.steps), np.nan)
    for index, name in enumerate(STATISTICS):
        if name in summary:
            curves[index, gate, step] = numbers_in(summary, name, least=0)
    means, sds = curves[::2], curves[1::2]  # views of `curves`
    if np.isnan(means).all():
        raise InputError("The target has no cumulative_mean or flow_mean values to fit.")
    runs = np.unique(numbers_in(summary, "runs"))
    if len(runs) != 1 or runs[0] < 1 or runs[0] % 1 != 0:
        raise InputError(
            "The target's column 'runs' must give the number of observed runs, the same in every "
            f"row. It holds {runs[:5].tolist()}."
        )
    if runs[0] == 1:
        sds[:] = np.nan  # one run has no SD, whatever the table says
    return Target(curves, int(runs[0]))
