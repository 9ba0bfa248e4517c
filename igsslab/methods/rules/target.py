"""The observed exit curves, and the error of simulated ones against them."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from igsslab.errors import InputError
from igsslab.methods.rules.departures import whole_numbers
from igsslab.models import StationSim
from igsslab.models.station.curves import STATISTICS
from igsslab.tables.columns import numbers_in


@dataclass(frozen=True, eq=False)
class Target:
    """Observed curves, with NaN where there are none: means and SDs by turns, along the first axis.

    For a station that is (STATISTICS, exits, steps), and for other models (2, 1, outputs).
    """

    curves: np.ndarray
    runs: int

    def errors(self, simulated: np.ndarray) -> tuple[float, float]:
        """The errors of the two halves (cumulative exits, flow), each NaN if it was not observed.

        Each is the mean of the RMSEs over time, of the mean and the SD at every exit. That is how
        the authors' code computes it; their equation 5 does not give their numbers.
        """
        gaps = simulated - self.curves
        seen = ~np.isnan(self.curves)
        gaps[~seen] = 0
        counts = seen.sum(axis=2)
        rmse = np.sqrt(np.einsum("set,set->se", gaps, gaps) / np.maximum(counts, 1))
        with np.errstate(invalid="ignore"):
            cumulative, flow = rmse.reshape(2, -1).sum(1) / (counts > 0).reshape(2, -1).sum(1)
        return float(cumulative), float(flow)

    def observing(self, curves: np.ndarray) -> Target:
        """The target that `curves` would be, if observed at the same places."""
        return Target(np.where(np.isnan(self.curves), np.nan, curves), self.runs)


def overall_error(parts: tuple[float, float], cap: float | None = None) -> float:
    """Equation 6: the mean of the two errors, each held to `cap`."""
    observed = [part if cap is None else min(part, cap) for part in parts if not np.isnan(part)]
    return sum(observed) / len(observed)


def read_target(summary: pd.DataFrame, station: StationSim) -> Target:
    """Check a table from `read_departures`. Any rows or statistics may be missing."""
    exits = len(station.exit_points)
    step = whole_numbers(summary, "step", station.steps, f"the model runs {station.steps:,} steps")
    gate = whole_numbers(summary, "exit", exits, f"the model has {exits} exits")
    if (repeated := summary.duplicated(["step", "exit"]).to_numpy()).any():
        raise InputError(
            f"The target has step {step[repeated][0]} at exit {gate[repeated][0]} twice. "
            "Give one row for each step and exit."
        )
    curves = np.full((len(STATISTICS), exits, station.steps), np.nan)
    for index, name in enumerate(STATISTICS):
        if name in summary:
            curves[index, gate, step] = numbers_in(summary, name, least=0)
    if np.isnan(curves[::2]).all():
        raise InputError("The target has no cumulative_mean or flow_mean values to fit.")
    runs = np.unique(numbers_in(summary, "runs"))
    if len(runs) != 1 or runs[0] < 1 or runs[0] % 1 != 0:
        raise InputError(
            "The target's column 'runs' must give the number of observed runs, the same in every "
            f"row. It holds {runs[:5].tolist()}."
        )
    if runs[0] == 1:
        curves[1::2] = np.nan  # one run has no SD, whatever stands in its place
    return Target(curves, int(runs[0]))
