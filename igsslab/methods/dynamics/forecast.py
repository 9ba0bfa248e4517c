"""How far a simulation can be trusted: its band, and whether it leaves what the data covered."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

# Rules of thumb. The first two are shares of each stock's range in the data.
BEYOND_RANGE = 0.1
FAR_FROM_DATA = 0.25
POINTS_A_RUN = 2_000  # at which the fitted runs are compared with a simulation


def band_limits(paths: Sequence[pd.DataFrame], level: float) -> pd.DataFrame:
    """The columns "x low" and "x high", between which the share `level` of the paths lie.

    The first path names the columns. A path that has diverged counts as beyond both limits.
    """
    limits = {}
    for name in paths[0]:
        values = np.array([path[name] for path in paths if name in path])
        diverged = np.isnan(values)
        lows, highs = np.where(diverged, -np.inf, values), np.where(diverged, np.inf, values)
        limits[f"{name} low"] = np.quantile(lows, (1 - level) / 2, axis=0, method="lower")
        limits[f"{name} high"] = np.quantile(highs, (1 + level) / 2, axis=0, method="higher")
    return pd.DataFrame(limits, paths[0].index)


def extrapolation_warning(path: pd.DataFrame, fitted_runs: Sequence[pd.DataFrame]) -> str | None:
    """Say where a path first leaves the states that the fitted runs passed through, if it does."""
    runs = [run[path.columns].dropna() for run in fitted_runs]
    traced = [_traced(run) for run in runs if len(run)]
    path = path.dropna()
    if not traced or path.empty:
        return None
    covered = np.vstack(traced)
    low = covered.min(axis=0)
    span = np.ptp(covered, axis=0)
    span = np.where(span > 0, span, np.maximum(np.abs(low), 1e-12))
    states = (path.to_numpy() - low) / span
    beyond = (states < -BEYOND_RANGE) | (states > 1 + BEYOND_RANGE)
    distances, _ = KDTree((covered - low) / span).query(states.clip(-1, 2), p=np.inf)
    outside = beyond.any(axis=1) | (distances > FAR_FROM_DATA)
    if not outside.any():
        return None
    row = outside.argmax()
    state = ", ".join(f"{name} = {value:.3g}" for name, value in path.iloc[row].items())
    return (
        f"At time {path.index[row]:g} the run is outside the states that the data covered "
        f"({state}). A model that fits the data may be wrong there: see simulate(band=0.9)."
    )


def _traced(run: pd.DataFrame) -> np.ndarray:
    """Closely spaced states along a run, with shape (points, stocks)."""
    times = np.union1d(run.index, np.linspace(run.index[0], run.index[-1], POINTS_A_RUN))
    return np.column_stack([np.interp(times, run.index, run[name]) for name in run])
