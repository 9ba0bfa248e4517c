"""The figure of one calibration."""

from __future__ import annotations

import math
from itertools import combinations

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from igsslab.methods.calibration.fit import Fit
from igsslab.plots.figure import Plot
from igsslab.plots.marks import date_axis, legend_below, letter_panels, log_axis, needs_log_axis
from igsslab.plots.style import BLUE, GREY, INK, ORANGE, RED, styled

# Rules of thumb, which keep the figure to a readable size.
MOST_SERIES = 12
MOST_PAIRS = 6
GRID_COLUMNS = 6  # so that one, two or three panels can share a row equally


@styled
def calibration(fit: Fit) -> Plot:
    """Draw the data against the fitted model, the convergence, and pairs of parameters.

    Args:
        fit: A result of `calibrate`. The first 12 series and up to 6 pairs are drawn.

    Returns:
        The figure, with the tables `fit` (the data, and quantiles of fresh runs) and `history`.
    """
    series = _series_tables(fit)
    shown = series[:MOST_SERIES]
    pairs = _most_telling_pairs(fit)

    # The series and the convergence stand two to a row. Below them, the pairs stand three to a row.
    upper_rows = math.ceil((len(shown) + 1) / 2)
    rows = upper_rows + math.ceil(len(pairs) / 3)
    plot = Plot(8.4, 2.7 * rows + 0.6, fit=pd.concat(series), history=fit.history)
    grid = plot.add_gridspec(rows, GRID_COLUMNS)

    def add_panels(count: int, per_row: int, first_row: int) -> list[Axes]:
        width = GRID_COLUMNS // per_row
        cells = (divmod(index, per_row) for index in range(count))
        return [
            plot.add_subplot(grid[first_row + row, column * width : (column + 1) * width])
            for row, column in cells
        ]

    *series_panels, convergence = add_panels(len(shown) + 1, per_row=2, first_row=0)
    pair_panels = add_panels(len(pairs), per_row=min(len(pairs), 3), first_row=upper_rows)

    for axes, table in zip(series_panels, shown, strict=True):
        _draw_series(axes, table, fit)
    if len(series) > len(shown):
        plot.suptitle(f"The first {len(shown)} of {len(series)} series")
    _draw_convergence(convergence, fit)
    for axes, pair in zip(pair_panels, pairs, strict=True):
        _draw_pair(axes, pair, fit)
    letter_panels([*series_panels, convergence, *pair_panels])
    legend_below(plot, series_panels[0], convergence, pair_panels[0])
    return plot


def _row_label(fit: Fit) -> str:
    return fit.observed.index.name or "Row"


def _series_tables(fit: Fit) -> list[pd.DataFrame]:
    """A table for each observed series, with the median and the middle 90% of the fresh runs."""
    low, median, high = np.quantile(fit.runs, (0.05, 0.5, 0.95), axis=0)
    index = fit.observed.index
    index_names = _row_label(fit) if index.nlevels == 1 else index.names
    tables = []
    for column, name in enumerate(fit.observed):
        columns = {
            "series": name,
            "observed": fit.observed[name],
            "median": median[:, column],
            "low": low[:, column],
            "high": high[:, column],
        }
        tables.append(pd.DataFrame(columns).rename_axis(index_names))
    return tables


def _most_telling_pairs(fit: Fit) -> list[tuple[str, str]]:
    """Pairs that trade off come first, then pairs of the parameters that the data fix least.

    A single parameter is paired with the error.
    """
    shares = fit.region["share_of_range"]
    loosest_first = list(shares.sort_values(ascending=False, kind="stable").index)

    def priority(pair: tuple[str, str]) -> tuple[bool, int]:
        return not _trades_off(fit, pair), sum(loosest_first.index(name) for name in pair)

    pairs = sorted(combinations(fit.bounds, 2), key=priority)
    return pairs[:MOST_PAIRS] or [(loosest_first[0], "error")]


def _trades_off(fit: Fit, pair: tuple[str, str]) -> bool:
    return pair in (fit.trade_offs or [])


def _draw_series(axes: Axes, table: pd.DataFrame, fit: Fit) -> None:
    if fit.times is not None:
        table = table.set_axis(fit.times)
    if table.index.dtype.kind in "iufM":  # numbers or dates
        table = table.sort_index()
        x = table.index
    else:
        x = [str(row) for row in table.index]

    spread = {"color": BLUE, "label": f"Middle 90% of {len(fit.runs)} fresh runs"}
    if len(table) > 1:
        axes.fill_between(x, table["low"], table["high"], alpha=0.2, lw=0, **spread)
        median_style = "-"
    else:
        axes.vlines(x, table["low"], table["high"], alpha=0.3, lw=8, **spread)
        median_style = "_"
    axes.plot(x, table["median"], median_style, color=BLUE, label="Their median")
    axes.plot(x, table["observed"], "o", color=INK, ms=3, label="Observed")

    name = table["series"].iloc[0]
    is_unnamed = isinstance(name, int | np.integer)
    ylabel = "Output" if is_unnamed else str(name)
    if fit.loss == "share_l1":
        ylabel += " (% of its total)"
    axes.set(title="Data and model", xlabel=str(_row_label(fit)), ylabel=ylabel)
    if table.index.dtype.kind == "M":
        date_axis(axes.xaxis)


def _draw_convergence(axes: Axes, fit: Fit) -> None:
    errors = fit.history["error"].replace(np.inf, np.nan)
    lowest = errors[fit.history["stage"] == "search"].cummin().ffill()
    axes.plot(errors.index + 1, errors, ".", color=GREY, ms=2, label="One call")
    axes.plot(lowest.index + 1, lowest, color=ORANGE, label="Lowest in the search")
    axes.axhline(fit.error, color=RED, ls="--", lw=1, label="The answer's mean on fresh runs")
    axes.set(title="Convergence", xlabel="Calls of the model", ylabel=f"Error ({fit.loss})")
    if needs_log_axis(errors):
        log_axis(axes.yaxis)


def _draw_pair(axes: Axes, pair: tuple[str, str], fit: Fit) -> None:
    x, y = pair
    tried = fit.history[np.isfinite(fit.history[y])]
    plausible = fit.plausible
    best = fit.parameters | {"error": fit.error}
    axes.plot(tried[x], tried[y], ".", color=GREY, ms=2)
    axes.plot(plausible[x], plausible[y], "o", color=BLUE, ms=2.5, label="Fits about as well")
    axes.plot(best[x], best[y], "*", color=RED, mec="w", mew=0.5, ms=12, label="The answer")
    axes.set(title="Trade off" if _trades_off(fit, pair) else "", xlabel=x, ylabel=y)
    for name, axis in ((x, axes.xaxis), (y, axes.yaxis)):
        if name in fit.bounds and fit.bounds[name].scale == "log":
            log_axis(axis)
