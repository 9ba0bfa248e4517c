"""The observed exit curves, and the error of simulated ones against them."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from igsslab.errors import InputError
from igsslab.models import StationSim
from igsslab.models.station.curves import STATISTICS


@dataclass(frozen=True, eq=False)
class Target:
    """Observed curves as an array (STATISTICS, exits, steps), with NaN where there are none."""

    curves: np.ndarray
    runs: int

    def errors(self, simulated: np.ndarray) -> tuple[float, float]:
        """The error in cumulative exits and in flow, each NaN if it was not observed.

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


def read_target(table: pd.DataFrame, station: StationSim) -> Target:
    """Check a table like that of `StationSim.summary`. Any rows or statistics may be missing."""
    if not isinstance(table, pd.DataFrame):
        raise InputError(
            f"The target must be a DataFrame like StationSim.summary's, not {type(table).__name__}."
        )
    if table.columns.has_duplicates:
        name = table.columns[table.columns.duplicated()][0]
        raise InputError(f"The target has two columns named {name!r}. Keep one.")
    statistics = [name for name in STATISTICS if name in table.columns]
    missing = [name for name in ("step", "exit", "runs") if name not in table.columns]
    if missing or not statistics:
        raise InputError(
            f"The target needs the columns step, exit, runs and any of {', '.join(STATISTICS)}. "
            f"It lacks {', '.join(missing) or 'the statistics'}; it has {list(table.columns)}."
        )
    exits = len(station.exit_points)
    step = _counted(table, "step", station.steps, f"the model runs {station.steps:,} steps")
    gate = _counted(table, "exit", exits, f"the model has {exits} exits")
    repeated = table.duplicated(["step", "exit"]).to_numpy()
    if repeated.any():
        raise InputError(
            f"The target has step {step[repeated][0]} at exit {gate[repeated][0]} twice. "
            "Give one row for each step and exit."
        )
    curves = np.full((len(STATISTICS), exits, station.steps), np.nan)
    for name in statistics:
        curves[STATISTICS.index(name), gate, step] = _numbers(table, name)
    if np.isnan(curves[::2]).all():
        raise InputError("The target has no cumulative_mean or flow_mean values to fit.")
    runs = np.unique(_numbers(table, "runs"))
    if len(runs) != 1 or runs[0] < 1 or runs[0] % 1 != 0:
        raise InputError(
            "The target's column 'runs' must give the number of observed runs, the same in every "
            f"row. It holds {runs[:5].tolist()}."
        )
    if runs[0] == 1:
        curves[1::2] = np.nan  # one run has no SD, whatever stands in its place
    return Target(curves, int(runs[0]))


def _numbers(table: pd.DataFrame, column: str) -> np.ndarray:
    values = pd.to_numeric(table[column], errors="coerce").to_numpy(float, na_value=np.nan)
    wrong = table[column].notna().to_numpy() & ~(np.isfinite(values) & (values >= 0))
    if wrong.any():
        row = int(wrong.argmax())
        raise InputError(
            f"The target's column {column!r} holds '{table[column].iloc[row]}' in row "
            f"{table.index[row]}. It must be a number, 0 or more."
        )
    return values


def _counted(table: pd.DataFrame, column: str, count: int, reason: str) -> np.ndarray:
    values = _numbers(table, column)
    wrong = ~((values % 1 == 0) & (values < count))
    if wrong.any():
        raise InputError(
            f"The target has {column} {values[wrong][0]:g} in row {table.index[wrong][0]}, but "
            f"{reason}, numbered 0 to {count - 1:,}. Renumber the target, or change the model."
        )
    return values.astype(int)
