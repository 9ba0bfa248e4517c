"""Tests of a model beyond its fit, as section 4.4 of doi:10.3390/systems7040047 asks for."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
import sympy

from igsslab.methods.dynamics.data import Data
from igsslab.models.stockflow.model import StockFlow

# All of these are rules of thumb.
TRAINING_SHARE = 0.75  # of each run, for the refit; the rest is the held-out time
POOR_FIT = 0.6  # an error over whole runs, in SDs of the stock
POOR_FORECAST = 0.75  # an error over the held-out time, likewise
EXTREME_STARTS = {"near 0": 1e-4, "at three times its peak": 3}  # times the stock's peak
EXPLOSION = 1e4  # times the stock's peak
NEGLIGIBLE_DRAIN = 1e-3  # as a share of the stock's fastest change


class Verdict(NamedTuple):
    """Whether a model passed one check, and what was found, in a sentence."""

    passed: bool
    finding: str


def simulate_runs(model: StockFlow, data: Data, initials: np.ndarray) -> list[pd.DataFrame]:
    """Simulate each whole run, with its own inputs, from its row of `initials` (runs, stocks)."""
    paths = []
    for run, initial in zip(data.runs, initials, strict=True):
        start = {name: initial[data.stocks.index(name)] for name in model.stocks}
        inputs = run[data.inputs] if data.inputs else None
        paths.append(model.simulate(run.index, start, inputs=inputs, report=data.flows))
    return paths


def relative_errors(data: Data, simulated: Sequence[pd.DataFrame], skip: float = 0) -> np.ndarray:
    """Each column's root mean square error in its own SDs, past the share `skip` of each run."""
    residuals = (
        (path[data.columns].fillna(np.inf) - run[data.columns]).iloc[int(skip * len(run)) :]
        for run, path in zip(data.runs, simulated, strict=True)
    )
    with np.errstate(over="ignore"):
        return (
            np.sqrt((pd.concat(residuals) ** 2).mean().to_numpy()) / data.scale[: len(data.columns)]
        )


def run_checks(
    model: StockFlow,
    data: Data,
    simulated: Sequence[pd.DataFrame],
    forecast: Sequence[pd.DataFrame] | None,
) -> pd.DataFrame:
    """Test a model.

    Args:
        model: The model to test.
        data: The runs that it was fitted to.
        simulated: The model's version of each run.
        forecast: Each run as simulated with constants that were refitted without the held-out time.
            With None, that check is left out.

    Returns:
        A table with a row per check, and the columns `passed` and `finding`.
    """
    verdicts = {"whole run": _errors_within(data, relative_errors(data, simulated), POOR_FIT)}
    if forecast is not None:
        held_out_errors = relative_errors(data, forecast, skip=TRAINING_SHARE)
        verdicts["held-out time"] = _errors_within(data, held_out_errors, POOR_FORECAST)
    verdicts["extreme conditions"] = _survives_extremes(model, data)
    verdicts["stocks stay positive"] = _stays_positive(model, data)
    return pd.DataFrame(list(verdicts.values()), pd.Index(list(verdicts), name="check"))


def verdict_notes(checks: pd.DataFrame, conserved: list[sympy.Expr]) -> list[str]:
    """A sentence for each conserved total and each failed check. A poor fit is told first."""
    notes = [f"{total} is conserved." for total in conserved]
    for name, (passed, finding) in checks.iterrows():
        if not passed and name == "whole run":
            notes.insert(0, f"Nothing fits: the best model does not reproduce the data. {finding}")
        elif not passed:
            notes.append(f"It fails the check '{name}'. {finding}")
    return notes


def _errors_within(data: Data, errors: np.ndarray, limit: float) -> Verdict:
    errors = np.nan_to_num(errors, posinf=np.inf)  # NaN means that there was nothing to compare
    worst = errors.max()
    if not np.isfinite(worst):
        return Verdict(False, "The simulation diverges.")
    stock = data.stocks[errors.argmax()]
    finding = f"The largest error is {worst:.2g} SDs, in {stock} (limit {limit})."
    return Verdict(bool(worst <= limit), finding)


def _survives_extremes(model: StockFlow, data: Data) -> Verdict:
    """Start each stock in turn from nearly nothing, and from three times its largest value."""
    peaks = pd.concat(data.runs)[list(model.stocks)].abs().max()
    times = np.linspace(model.start, model.stop, 2001)
    if data.hidden:
        peaks = peaks.fillna(model.simulate(times).abs().max())
    failures = []
    for stock in model.stocks:
        for description, factor in EXTREME_STARTS.items():
            path = model.simulate(times, {stock: factor * peaks[stock]})
            if not (path.abs() <= EXPLOSION * peaks).all(axis=None):
                failures.append(f"{stock} {description}")
    if failures:
        return Verdict(False, f"The run explodes when it starts with {', or '.join(failures)}.")
    return Verdict(
        True, "The run stays bounded with any stock starting near 0, or at three times its peak."
    )


def _stays_positive(model: StockFlow, data: Data) -> Verdict:
    """A stock that the data never show below 0 should not drain when it is empty."""
    path = model.simulate(np.linspace(model.start, model.stop, 200)).dropna()
    fastest_change = model.rates(path).abs().max()
    leaking = []
    for stock, never_negative in zip(data.stocks, data.never_negative, strict=False):
        if stock in data.flows or (stock in data.hidden and path[stock].min() < 0):
            continue
        rate_when_empty = model.rates(path.assign(**{stock: 0.0}))[stock]
        if never_negative and (rate_when_empty < -NEGLIGIBLE_DRAIN * fastest_change[stock]).any():
            leaking.append(stock)
    if leaking:
        return Verdict(
            False, f"{', '.join(leaking)} would go on draining when empty, and so turn negative."
        )
    return Verdict(True, "No stock that was never negative drains when it is empty.")
