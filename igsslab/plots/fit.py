"""The figure of one calibration."""

from __future__ import annotations

from itertools import combinations

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from igsslab.methods.calibration.fit import Fit
from igsslab.plots.marks import date_axis, legend_below, letter_panels, log_axis
from igsslab.plots.style import BLUE, GREY, INK, ORANGE, RED, Plot, styled

MOST_SERIES, MOST_PAIRS = 12, 6


@styled
def calibration(fit: Fit) -> Plot:
    """The data against the fitted model, the convergence, and telling pairs of parameters."""
    low, middle, high = np.quantile(fit.runs, (0.05, 0.5, 0.95), axis=0)
    label = fit.observed.index.name or "Row"
    bands = [
        pd.DataFrame(
            {"series": name, "observed": fit.observed[name]}
            | {"median": middle[:, at], "low": low[:, at], "high": high[:, at]}
        ).rename_axis(label if fit.observed.index.nlevels == 1 else fit.observed.index.names)
        for at, name in enumerate(fit.observed)
    ]
    pairs, shown = _pairs(fit), bands[:MOST_SERIES]
    top, bottom = len(shown) // 2 + 1, -(-len(pairs) // 3)
    plot = Plot(8.4, 2.7 * (top + bottom) + 0.6, fit=pd.concat(bands), history=fit.history)
    grid = plot.add_gridspec(top + bottom, 6)
    upper = [
        plot.add_subplot(grid[n // 2, n % 2 * 3 : n % 2 * 3 + 3]) for n in range(len(shown) + 1)
    ]
    width = 6 // min(len(pairs), 3)
    lower = [
        plot.add_subplot(grid[top + n // 3, n % 3 * width : (n % 3 + 1) * width])
        for n in range(len(pairs))
    ]
    for axes, band in zip(upper, shown, strict=False):
        _draw_band(axes, band, str(label), fit)
    if len(bands) > len(shown):
        plot.suptitle(f"The first {len(shown)} of {len(bands)} series")
    _draw_convergence(upper[-1], fit)
    for axes, pair in zip(lower, pairs, strict=True):
        _draw_pair(axes, pair, fit)
    letter_panels(upper + lower)
    legend_below(plot, upper[0], upper[-1], lower[0])
    return plot


def _pairs(fit: Fit) -> list[tuple[str, str]]:
    names = list(fit.region["share_of_range"].sort_values(ascending=False, kind="stable").index)
    ordered = list(combinations(fit.bounds, 2))
    ordered.sort(key=lambda pair: (pair not in (fit.trade_offs or []), sum(map(names.index, pair))))
    return ordered[:MOST_PAIRS] or [(names[0], "error")]


def _draw_band(axes: Axes, band: pd.DataFrame, label: str, fit: Fit) -> None:
    if fit.times is not None:
        band = band.set_axis(fit.times)
    if band.index.dtype.kind in "iufM":
        band = band.sort_index()
    x = band.index if band.index.dtype.kind in "iufM" else [str(each) for each in band.index]
    name = f"Middle 90% of {len(fit.runs)} fresh runs"
    if len(band) > 1:
        axes.fill_between(x, band["low"], band["high"], color=BLUE, alpha=0.2, lw=0, label=name)
    else:
        axes.vlines(x, band["low"], band["high"], color=BLUE, alpha=0.3, lw=8, label=name)
    axes.plot(x, band["median"], "-" if len(band) > 1 else "_", color=BLUE, label="Their median")
    axes.plot(x, band["observed"], "o", color=INK, ms=3, label="Observed")
    series = band["series"].iloc[0]
    series = "Output" if isinstance(series, int | np.integer) else str(series)
    unit = " (% of its total)" if fit.loss == "share_l1" else ""
    axes.set(title="Data and model", xlabel=label, ylabel=series + unit)
    if band.index.dtype.kind == "M":
        date_axis(axes.xaxis)


def _draw_convergence(axes: Axes, fit: Fit) -> None:
    errors = fit.history["error"].replace(np.inf, np.nan)
    searched = errors[fit.history["stage"] == "search"]
    axes.plot(errors.index + 1, errors, ".", color=GREY, ms=2, label="One call")
    axes.plot(
        searched.index + 1, searched.cummin().ffill(), color=ORANGE, label="Lowest in the search"
    )
    axes.axhline(fit.error, color=RED, ls="--", lw=1, label="The answer's mean on fresh runs")
    axes.set(title="Convergence", xlabel="Calls of the model", ylabel=f"Error ({fit.loss})")
    if errors.min() > 0 and errors.max() > 3 * errors.min():
        log_axis(axes.yaxis)


def _draw_pair(axes: Axes, pair: tuple[str, str], fit: Fit) -> None:
    x, y = pair
    tried = fit.history[np.isfinite(fit.history[y])]
    axes.plot(tried[x], tried[y], ".", color=GREY, ms=2)
    axes.plot(
        *(fit.plausible[n] for n in pair), "o", color=BLUE, ms=2.5, label="Fits about as well"
    )
    best = fit.parameters | {"error": fit.error}
    axes.plot(best[x], best[y], "*", color=RED, mec="w", mew=0.5, ms=12, label="The answer")
    axes.set(title="Trade off" if pair in (fit.trade_offs or []) else "", xlabel=x, ylabel=y)
    for name, axis in zip(pair, (axes.xaxis, axes.yaxis), strict=True):
        if name in fit.bounds and fit.bounds[name].scale == "log":
            log_axis(axis)
