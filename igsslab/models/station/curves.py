"""Exit curves: the mean and SD over runs of cumulative exits and of flow, by step and exit.

They are equations 3 and 4 of doi:10.18564/jasss.5737. A run has far fewer departures than steps, so
the sums and sums of squares are built from the departures alone, in exact whole numbers.
"""

from __future__ import annotations

import math

import numpy as np
import pandas as pd

from igsslab.kernels import helper, kernel

STATISTICS = ("cumulative_mean", "cumulative_sd", "flow_mean", "flow_sd")


@helper
def _sd(total: float, sum_of_squares: float, runs: int) -> float:
    return math.sqrt(max(sum_of_squares - total**2 / runs, 0.0) / (runs - 1))


@kernel
def _fill_curves(departures: np.ndarray, curves: np.ndarray) -> None:
    """Fill `curves` (STATISTICS, exits, steps) from departures that are in the order of leaving."""
    runs, _, agents = departures.shape
    _, exits, steps = curves.shape
    # Sums over the runs: of the flow, of its square, and of the rise in the squared cumulative sum.
    flow = np.zeros((exits, steps), np.int64)
    flow_squares = np.zeros((exits, steps), np.int64)
    added_squares = np.zeros((exits, steps), np.int64)
    # For each exit in the present run: its departures so far, and those in its latest step.
    so_far = np.empty(exits, np.int64)
    latest_step = np.empty(exits, np.int64)
    in_latest_step = np.empty(exits, np.int64)
    for run in range(runs):
        for gate in range(exits):
            so_far[gate] = 0
            latest_step[gate] = -1
        for agent in range(agents):
            step, gate = departures[run, 0, agent], departures[run, 1, agent]
            if step < 0:
                continue
            if step != latest_step[gate]:
                latest_step[gate] = step
                in_latest_step[gate] = 0
            flow[gate, step] += 1
            # When a count rises from n to n + 1, its square rises by 2n + 1.
            flow_squares[gate, step] += 2 * in_latest_step[gate] + 1
            added_squares[gate, step] += 2 * so_far[gate] + 1
            in_latest_step[gate] += 1
            so_far[gate] += 1

    for gate in range(exits):
        cumulative = cumulative_squares = 0.0
        for step in range(steps):
            leaving = float(flow[gate, step])
            cumulative += leaving
            cumulative_squares += added_squares[gate, step]
            curves[0, gate, step] = cumulative / runs
            curves[1, gate, step] = _sd(cumulative, cumulative_squares, runs)
            curves[2, gate, step] = leaving / runs
            curves[3, gate, step] = _sd(leaving, flow_squares[gate, step], runs)


def in_order(departures: np.ndarray) -> np.ndarray:
    """Return `departures` (runs, 2, agents) with each run's agents in the order of leaving."""
    departures = np.take_along_axis(departures, departures[:, :1].argsort(axis=2), axis=2)
    return np.ascontiguousarray(departures, np.int32)


def exit_curves(departures: np.ndarray, exits: int, steps: int) -> np.ndarray:
    """Return the curves as an array (STATISTICS, exits, steps). With one run, the SDs are NaN.

    `departures` is (runs, 2, agents): the step at which each agent left, or -1, and its exit. It
    must come from `in_order`.
    """
    curves = np.empty((len(STATISTICS), exits, steps))
    _fill_curves(departures, curves)
    if len(departures) == 1:
        curves[1::2] = np.nan
    return curves


def curves_table(curves: np.ndarray, runs: int) -> pd.DataFrame:
    """Return the array of `exit_curves` as a table, with one row per step and exit."""
    _, exits, steps = curves.shape
    return pd.DataFrame(
        {
            "step": np.repeat(np.arange(steps), exits),
            "exit": np.tile(np.arange(exits), steps),
            **{name: values.T.ravel() for name, values in zip(STATISTICS, curves, strict=True)},
            "runs": runs,
        }
    )
