"""One run of a `StockFlow` model at the times that a user asks for."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from igsslab.errors import InputError
from igsslab.models.stockflow.kernel import Timeline, integrate
from igsslab.models.stockflow.program import Program

if TYPE_CHECKING:
    from igsslab.models.stockflow.model import StockFlow

MAX_STEPS = 20_000_000
DIVERGED = 1e150


def run_program(
    model: StockFlow,
    program: Program,
    times: Any,
    initial: Mapping[str, float],
    values: Mapping[str, float],
    inputs: Mapping[str, pd.Series],
) -> pd.DataFrame:
    span = (model.start, model.stop) if times is None else (asked := _checked(times))[[0, -1]]
    steps = (span[1] - span[0]) / model.step
    if steps > MAX_STEPS:
        raise InputError(
            f"That run takes {steps:.3g} steps, and the limit is {MAX_STEPS:,}. Shorten it."
        )
    if times is None:
        asked = model.start + model.step * np.arange(math.floor(steps + 1e-6) + 1)
    if model.method == "euler":  # the steps are part of the model, so other times are interpolated
        nodes = span[0] + model.step * np.arange(math.ceil(steps - 1e-6) + 1)
    else:
        knots = np.concatenate([asked, *(series.index for series in inputs.values())]).astype(float)
        nodes = np.unique(knots[(knots >= asked[0]) & (knots <= asked[-1])])
    held = np.array([name in model.held for name in inputs], dtype=bool)
    levels = [
        sample_input(series, nodes, hold)
        for series, hold in zip(inputs.values(), held, strict=True)
    ]
    starts = np.where(np.arange(len(nodes)), -1, 0)
    timeline = Timeline(nodes, starts, np.reshape(levels, (-1, len(nodes))).T.copy(), held)
    paths = np.full((len(nodes), len(initial), 1), np.nan)
    parameters = np.array(list(values.values()), dtype=float).reshape(-1, 1)
    start = np.array(list(initial.values()), dtype=float).reshape(1, -1, 1)
    limits, euler = np.full(len(initial), DIVERGED), model.method == "euler"
    filled = integrate(
        program, timeline, parameters, start, float(model.step), euler, limits, paths
    )
    paths[filled:] = np.nan
    columns = {name: np.interp(asked, nodes, paths[:, at, 0]) for at, name in enumerate(initial)}
    return pd.DataFrame(columns, pd.Index(asked, name=model.time))


def sample_input(series: pd.Series, times: np.ndarray, held: bool) -> np.ndarray:
    """An input at these times. Outside its own span it keeps its first or last value."""
    series = series.dropna().sort_index()
    knots, values = series.index.to_numpy(float), series.to_numpy(float)
    if not held:
        return np.interp(times, knots, values)
    slack = 1e-9 * np.ptp(knots)
    return values[np.maximum(np.searchsorted(knots, times + slack, side="right") - 1, 0)]


def _checked(times: Any) -> np.ndarray:
    asked = np.asarray(times)
    if asked.dtype.kind not in "iuf" or asked.ndim != 1 or not len(asked):
        raise InputError("times must be a list of numbers. Dates count from the data's first one.")
    if not (np.isfinite(asked).all() and (np.diff(asked) > 0).all()):
        raise InputError("times must be finite, and each later than the one before.")
    return asked.astype(float)
