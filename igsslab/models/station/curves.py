"""Exit curves: the mean and SD over runs of cumulative exits and of flow, by step and exit."""

from __future__ import annotations

import math

import numpy as np
import pandas as pd

from igsslab.kernels import kernel

STATISTICS = ("cumulative_mean", "cumulative_sd", "flow_mean", "flow_sd")


@kernel
def _fill_curves(departures: np.ndarray, curves: np.ndarray) -> None:
    runs, (_, exits, steps) = len(departures), curves.shape
    # Whole-number sums over the departures alone: exact, and far fewer than the steps.
    flow = np.zeros((exits, steps), np.int64)
    flow_squares = np.zeros((exits, steps), np.int64)
    added_squares = np.zeros((exits, steps), np.int64)
    so_far, this_step = np.empty(exits, np.int64), np.empty(exits, np.int64)
    last_step = np.empty(exits, np.int64)
    for run in range(runs):
        for gate in range(exits):
            so_far[gate], last_step[gate] = 0, -1
        for agent in range(departures.shape[2]):
            step, gate = departures[run, 0, agent], departures[run, 1, agent]
            if step < 0:
                continue
            if step != last_step[gate]:
                last_step[gate], this_step[gate] = step, 0
            flow[gate, step] += 1
            flow_squares[gate, step] += 2 * this_step[gate] + 1  # (n + 1)^2 - n^2
            added_squares[gate, step] += 2 * so_far[gate] + 1
            this_step[gate] += 1
            so_far[gate] += 1
    for gate in range(exits):
        total = squares = 0.0
        for step in range(steps):
            now = float(flow[gate, step])
            total += now
            squares += added_squares[gate, step]
            curves[0, gate, step] = total / runs
            curves[1, gate, step] = math.sqrt(max(squares - total**2 / runs, 0.0) / (runs - 1))
            curves[2, gate, step] = now / runs
            spread = max(flow_squares[gate, step] - now**2 / runs, 0.0)
            curves[3, gate, step] = math.sqrt(spread / (runs - 1))


def in_order(departures: np.ndarray) -> np.ndarray:
    """With each run's agents in the order of leaving. Runs that are resampled are sorted once."""
    left = departures[:, :1]
    if not (left[..., 1:] >= left[..., :-1]).all():
        departures = np.take_along_axis(departures, left.argsort(axis=2), axis=2)
    return np.ascontiguousarray(departures, np.int32)


def exit_curves(departures: np.ndarray, exits: int, steps: int) -> np.ndarray:
    """Equations 3 and 4, as an array (STATISTICS, exits, steps). One run has no SD.

    `departures` is (runs, 2, agents): the step at which each agent left, or -1, and its exit.
    """
    curves = np.empty((len(STATISTICS), exits, steps))
    _fill_curves(in_order(departures), curves)
    if len(departures) == 1:
        curves[1::2] = np.nan
    return curves


def curves_table(curves: np.ndarray, runs: int) -> pd.DataFrame:
    """The curves with one row per step and exit."""
    _, exits, steps = curves.shape
    return pd.DataFrame(
        {
            "step": np.repeat(np.arange(steps), exits),
            "exit": np.tile(np.arange(exits), steps),
            **{name: values.T.ravel() for name, values in zip(STATISTICS, curves, strict=True)},
            "runs": runs,
        }
    )
