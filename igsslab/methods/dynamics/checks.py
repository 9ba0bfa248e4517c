"""Tests of a model beyond its fit, as section 4.4 of doi:10.3390/systems7040047 asks for."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd

from igsslab.methods.dynamics.data import Data
from igsslab.models.stockflow.model import StockFlow

KEPT = 0.75  # the share of each run that a refit sees; the rest is held out
POOR_FIT, POOR_FORECAST = 0.6, 0.75  # in SDs of the stock


def replay(model: StockFlow, data: Data, initials: np.ndarray) -> list[pd.DataFrame]:
    """Each whole run, from its row of `initials` and with its own inputs."""
    return [
        model.simulate(
            run.index, dict(zip(data.stocks, start, strict=True)), inputs=run[data.inputs]
        )
        for run, start in zip(data.runs, initials, strict=True)
    ]


def relative_errors(data: Data, simulated: Sequence[pd.DataFrame], skip: float = 0) -> np.ndarray:
    """Each stock's root mean square error in its own SDs, past the first `skip` of each run."""
    gaps = (
        (path.fillna(np.inf) - run[data.stocks]).iloc[int(skip * len(run)) :]
        for run, path in zip(data.runs, simulated, strict=True)
    )
    with np.errstate(over="ignore"):
        return np.sqrt((pd.concat(gaps) ** 2).mean().to_numpy()) / data.scale


def run_checks(
    model: StockFlow,
    data: Data,
    simulated: Sequence[pd.DataFrame],
    forecast: Sequence[pd.DataFrame] | None,
) -> pd.DataFrame:
    """`forecast` comes from constants refitted without the held-out time, where there are any."""
    errors = relative_errors(data, simulated)
    results = {"whole run": _errors_within(data, errors, POOR_FIT)}
    if forecast is not None:
        ahead = relative_errors(data, forecast, KEPT)
        results["held-out time"] = _errors_within(data, ahead, POOR_FORECAST)
    results["extreme conditions"] = _extremes(model, data)
    results["stocks stay positive"] = _stay_positive(model, data)
    table = pd.DataFrame.from_dict(results, orient="index", columns=["passed", "finding"])
    return table.rename_axis("check")


def _errors_within(data: Data, errors: np.ndarray, limit: float) -> tuple[bool, str]:
    errors = np.nan_to_num(errors, posinf=np.inf)
    stock, worst = data.stocks[errors.argmax()], errors.max()
    if not np.isfinite(worst):
        return False, "The simulation diverges."
    return bool(
        worst <= limit
    ), f"The largest error is {worst:.2g} SDs, in {stock} (limit {limit})."


def _extremes(model: StockFlow, data: Data) -> tuple[bool, str]:
    """Start each stock in turn from nearly nothing, and from three times its largest value."""
    largest = pd.concat(data.runs)[data.stocks].abs().max()
    times, broken = np.linspace(model.start, model.stop, 2001), []
    for stock in data.stocks:
        for words, share in (("near 0", 1e-4), ("at three times its peak", 3)):
            path = model.simulate(times, {stock: share * largest[stock]})
            if not (path.abs() <= 1e4 * largest).all(axis=None):
                broken.append(f"{stock} {words}")
    if broken:
        return False, f"The run explodes when it starts with {', or '.join(broken)}."
    return True, "The run stays bounded with any stock starting near 0, or at three times its peak."


def _stay_positive(model: StockFlow, data: Data) -> tuple[bool, str]:
    """A stock that the data never show below 0 should not drain when it is empty."""
    path = model.simulate(np.linspace(model.start, model.stop, 200)).dropna()
    leaking = []
    for at, stock in enumerate(data.stocks):
        usual, when_empty = (
            model.rates(states)[stock] for states in (path, path.assign(**{stock: 0.0}))
        )
        if data.never_negative[at] and (when_empty < -1e-3 * usual.abs().max()).any():
            leaking.append(stock)
    if leaking:
        return False, f"{', '.join(leaking)} would go on draining when empty, and so turn negative."
    return True, "No stock that was never negative drains when it is empty."
