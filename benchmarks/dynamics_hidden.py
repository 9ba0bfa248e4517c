"""Forecasts of partly observed systems: `infer_dynamics` beside PySINDy on delay coordinates.

Each is fitted to the first 60% of one run at 2% noise. Its error is the root mean square gap to the
truth over the rest, in SDs of the whole series, for the worst column. PySINDy is given every
advantage: of all its settings, the one whose forecast turns out best counts.
"""

from __future__ import annotations

import itertools
import sys
import time
import warnings
from typing import Any

import numpy as np
import pandas as pd
from scipy.signal import savgol_filter

import igsslab
from benchmarks.hidden_systems import HELD_OUT, TUNING, PartlyObserved

NOISE = 0.02
SEEN_ROWS = 60
GOOD = 0.15


def forecast_error(forecast: np.ndarray, truth: pd.DataFrame) -> float:
    """The worst column's error over the rows that were not seen."""
    gaps = (forecast - truth.to_numpy()[SEEN_ROWS:]) / truth.std().to_numpy()
    return float(np.nan_to_num(np.sqrt((gaps**2).mean(axis=0)), nan=np.inf).max())


def pysindy_error(seen: pd.DataFrame, truth: pd.DataFrame) -> float:
    """The best of 108 settings: delays, their spacing, the degree and the threshold."""
    import pysindy

    scale = seen.std().to_numpy()
    smooth = savgol_filter(seen / scale, 7, 3, axis=0)
    best = np.inf
    for delays, lag, degree in itertools.product((1, 2), (2, 4, 7), (1, 2, 3)):
        states = np.hstack([np.roll(smooth, lag * n, axis=0) for n in range(delays + 1)])
        states = states[lag * delays :]
        for threshold in (1e-4, 1e-3, 3e-3, 0.01, 0.03, 0.1):
            library = pysindy.PolynomialLibrary(degree)
            model = pysindy.SINDy(pysindy.STLSQ(threshold, alpha=1e-4), library).fit(states, t=1.0)
            path = _continued(states[-1], library.powers_, model.coefficients(), len(truth))
            best = min(best, forecast_error(path[:, : len(scale)] * scale, truth))
    return best


def _continued(state: np.ndarray, powers: np.ndarray, weights: np.ndarray, rows: int) -> np.ndarray:
    """RK4 at one step a row. PySINDy's own `simulate` can hang on a model that explodes."""

    def rates(x: np.ndarray) -> np.ndarray:
        return weights @ (x**powers).prod(axis=1)

    path = []
    for _ in range(rows - SEEN_ROWS):
        first = rates(state)
        second = rates(state + first / 2)
        third = rates(state + second / 2)
        state = state + (first + 2 * second + 2 * third + rates(state + third)) / 6
        path.append(state)
    return np.array(path)


def trial(system: PartlyObserved) -> dict[str, Any]:
    """Both methods' errors on one system, and our CPU time."""
    truth = system.table()
    seen = system.table(NOISE, seed=1).iloc[:SEEN_ROWS]
    started = time.process_time()
    found = igsslab.infer_dynamics(seen, "t", **system.options, seed=1, workers=1, progress=False)
    seconds = time.process_time() - started
    forecast = found.simulate(truth.index)[truth.columns].to_numpy()[SEEN_ROWS:]
    return {
        "hidden": len(found.hidden),
        "seconds": round(seconds, 1),
        "igsslab": round(forecast_error(forecast, truth), 3),
        "PySINDy": round(pysindy_error(seen, truth), 3),
    }


def report(systems: dict[str, PartlyObserved]) -> None:
    """Print a line for each system, and the totals."""
    rows = []
    for name, system in systems.items():
        rows.append(trial(system))
        print(name, rows[-1], flush=True)
    table = pd.DataFrame(rows)
    good = (table[["igsslab", "PySINDy"]] <= GOOD).sum().to_dict()
    print(f"Within {GOOD} SDs, of {len(table)}: {good}")
    print("CPU seconds a system:", table["seconds"].agg(["median", "max"]).to_dict())


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    halves = {"tuning": TUNING, "held-out": HELD_OUT}
    for half in sys.argv[1:] or halves:
        report(halves[half])
