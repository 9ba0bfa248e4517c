"""Figures of a sweep."""

from __future__ import annotations

import textwrap
from collections.abc import Mapping
from typing import Any

import matplotlib as mpl
import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from igsslab.errors import InputError, one_of
from igsslab.plots.marks import band, date_axis, legend_below, log_axis
from igsslab.plots.style import BLUE, Plot, styled

SUMMARIES = {"max": "Peak", "mean": "Mean", "sum": "Total", "last": "Final", "series": ""}
MOST_IN_LEGEND = 12


@styled
def sweep(
    table: pd.DataFrame,
    output: str | None = None,
    summary: str = "max",
    labels: Mapping[str, str] | None = None,
) -> Plot:
    """Lines with bands of one SD for one varied parameter, or a heat map of the mean for two.

    Args:
        table: From `igsslab.sweep`, finished or not.
        output: One of the model's outputs. By default the first that holds numbers.
        summary: What stands for a run that has several rows: their "max", "mean", "sum" or "last".
            With one parameter, "series" draws them all.
        labels: Names with units, for any parameter or output.
    """
    if "outputs" not in table.attrs:
        raise InputError("The table must come from igsslab.sweep or igsslab.load.")
    offered = numeric_outputs(table)
    if not offered:
        raise InputError("The sweep has no output of numbers to draw.")
    output = one_of("output", output or offered[0], offered)
    grid = _grid(table)
    varied = [name for name, values in grid.items() if len(values) > 1] or list(grid)[:1]
    if len(varied) > 2:
        raise InputError(f"A figure shows one or two parameters, not {len(varied)}. Select rows.")
    names = {name: name for name in table} | dict(labels or {})
    along = table.attrs["labels"][:1]
    if one_of("summary", summary, SUMMARIES) == "series" and along:
        if len(varied) > 1:
            raise InputError("Whole series can be drawn for one parameter only. Choose a summary.")
        return _series(table, output, varied[0], along[0], grid[varied[0]], names)
    by_run = table.groupby([*varied, "seed"], sort=False)[output]
    runs = by_run.agg(summary if along else "last").where(by_run.count() > 0)
    means = runs.groupby(varied, sort=False).agg(["mean", "std", "count"])
    title = f"{SUMMARIES[summary]} {names[output]}" if along else names[output]
    title = textwrap.fill(title, 42)
    plot = Plot(6, 3.9, sweep=means)
    axes = plot.subplots()
    axes.set_xlabel(names[varied[0]])
    if len(varied) == 2 and table.attrs["settings"]["design"] == "grid":
        cells = means["mean"].unstack().reindex(index=grid[varied[0]], columns=grid[varied[1]])
        drawn = axes.imshow(cells.T.to_numpy(float), origin="lower", aspect="auto")
        for axis, name in zip((axes.xaxis, axes.yaxis), varied, strict=True):
            shown = range(0, len(grid[name]), -(-len(grid[name]) // 7))
            axis.set_ticks(shown, [_short(grid[name])[at] for at in shown])
        axes.grid(False)
    elif len(varied) == 2:
        drawn = axes.scatter(*map(means.index.get_level_values, varied), c=means["mean"])
    else:
        _line(axes, means, grid[varied[0]], _floor(runs))
        axes.set_ylabel(title)
        legend_below(plot, axes)
        return plot
    axes.set_ylabel(names[varied[1]])
    plot.colorbar(drawn, label=f"{title}\n(mean of runs)")
    return plot


def numeric_outputs(table: pd.DataFrame) -> list[str]:
    return [name for name in table.attrs["outputs"] if table[name].dtype.kind in "biuf"]


def _grid(table: pd.DataFrame) -> dict[str, list[Any]]:
    """Each parameter's values, also those that an unfinished grid has not reached."""
    settings = table.attrs["settings"]
    planned = settings["parameters"] if settings["design"] == "grid" else {}
    return {
        name: list(dict.fromkeys(planned[name]))
        if name in planned and table[name].isin(planned[name]).all()
        else list(table[name].unique())
        for name in table.attrs["parameters"]
    }


def _short(values: list[Any]) -> list[str]:
    """With the fewest digits that tell them apart."""
    for digits in range(3, 18):
        texts = [
            f"{float(f'{value:.{digits}g}'):.12g}" if isinstance(value, float) else str(value)
            for value in values
        ]
        if len(set(texts)) == len(texts):
            break
    return texts


def _floor(values: pd.Series) -> float:
    return -np.inf if (values < 0).any() else 0


def _line(axes: Axes, means: pd.DataFrame, values: list[Any], floor: float) -> None:
    numeric = means.index.dtype.kind in "iuf"
    means = means.reindex(sorted(values) if numeric else values)
    x = means.index.to_numpy() if numeric else np.arange(len(values))
    band(axes, x, means["mean"], means["std"], BLUE, "Mean of runs", "± 1 SD", floor, marker="o")
    axes.update_datalim([(x[0], 0), (x[-1], 0)], updatey=False)
    axes.autoscale_view()
    if not numeric:
        axes.set_xticks(x, _short(values))
    elif all(isinstance(value, int) for value in values):
        axes.locator_params("x", integer=True)
    elif len(x) > 2 and x[0] > 0 and np.diff(x).max() > 5 * np.diff(x).min() and x[-1] > 20 * x[0]:
        log_axis(axes.xaxis)


def _series(
    table: pd.DataFrame,
    output: str,
    parameter: str,
    along: str,
    values: list[Any],
    names: Mapping[str, str],
) -> Plot:
    means = table.groupby([parameter, along], sort=False)[output].agg(["mean", "std"])
    plot = Plot(6, 3.9, sweep=means)
    axes = plot.subplots()
    values = sorted(values) if table[parameter].dtype.kind in "iuf" else values
    tints = mpl.colormaps["viridis"](np.linspace(0, 0.9, len(values)))
    for at, (value, tint) in enumerate(zip(values, tints, strict=True)):
        if value in means.index.get_level_values(0):
            rows, named = means.loc[value], at % -(-len(values) // MOST_IN_LEGEND) == 0
            label, floor = _short(values)[at] if named else None, _floor(table[output])
            band(axes, rows.index, rows["mean"], rows["std"], tint, label, floor=floor)
    if table[along].dtype.kind == "M":
        date_axis(axes.xaxis)
    axes.set(xlabel=names[along], ylabel=f"{textwrap.fill(names[output], 42)}\n(mean ± 1 SD)")
    plot.legend(loc="outside right upper", title=textwrap.fill(names[parameter], 16))
    return plot
