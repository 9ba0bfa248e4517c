"""Figures of a sweep.

`SweepPanel` redraws these while a sweep runs, so they use Matplotlib alone. Seaborn's `heatmap`
draws the figure an extra time, and its `lineplot` computes each point's statistics separately.
"""

from __future__ import annotations

import math
import textwrap
from collections.abc import Mapping
from typing import Any

import matplotlib as mpl
import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from igsslab.errors import InputError, one_of
from igsslab.plots.figure import Plot
from igsslab.plots.marks import band, date_axis, legend_below, log_axis
from igsslab.plots.style import BLUE, styled

SUMMARIES = {"max": "Peak", "mean": "Mean", "sum": "Total", "last": "Final", "series": ""}
# What fits the figure, judged by eye.
SIZE = (6, 3.9)  # inches
MOST_IN_LEGEND = 12
MOST_TICKS = 7
LABEL_WIDTH = 42  # characters a line


@styled
def sweep(
    table: pd.DataFrame,
    output: str | None = None,
    summary: str = "max",
    labels: Mapping[str, str] | None = None,
) -> Plot:
    """Draw lines with bands of one SD for one varied parameter, or a heat map of the mean for two.

    Args:
        table: A table from `igsslab.sweep`, finished or not.
        output: The name of one of the model's outputs. By default the first that holds numbers.
        summary: How a run that has several rows is reduced to one number: "max", "mean", "sum" or
            "last". With one varied parameter, "series" draws all the rows instead.
        labels: Axis labels, such as names with units, by the name of a parameter or output.

    Returns:
        The figure, with the table `sweep`: the mean and SD over the runs at each point.
    """
    output = _checked_output(table, output)
    grid = _grid(table)
    one_of("summary", summary, SUMMARIES)
    # If a run has several rows, attrs["labels"] names the columns that label them, such as time.
    runs_are_series = bool(table.attrs["labels"])
    draws_series = runs_are_series and summary == "series"
    varied = [name for name, values in grid.items() if len(values) > 1] or list(grid)[:1]
    if len(varied) > (1 if draws_series else 2):
        # The user may have selected rows, to hold some of the planned parameters at one value.
        varied = [name for name in varied if table[name].nunique() > 1] or varied[:1]
    if len(varied) > 2:
        raise InputError(f"A figure shows one or two parameters, not {len(varied)}. Select rows.")
    labels = {name: name for name in table} | dict(labels or {})
    if draws_series:
        if len(varied) > 1:
            raise InputError("Whole series can be drawn for one parameter only. Choose a summary.")
        return _series_plot(table, output, varied[0], labels)

    by_run = table.groupby([*varied, "seed"], sort=False)[output]
    runs = by_run.agg(summary if runs_are_series else "last")
    runs = runs.where(by_run.count() > 0)  # the sum of a failed run is missing, not 0
    statistics = runs.groupby(varied, sort=False).agg(["mean", "std", "count"])
    quantity = f"{SUMMARIES[summary]} {labels[output]}" if runs_are_series else labels[output]
    quantity = textwrap.fill(quantity, LABEL_WIDTH)

    plot = Plot(*SIZE, sweep=statistics)
    axes = plot.subplots()
    axes.set_xlabel(labels[varied[0]])
    if len(varied) == 1:
        _draw_line(axes, statistics, grid[varied[0]], _band_floor(runs))
        axes.set_ylabel(quantity)
        legend_below(plot, axes)
        return plot
    x, y = varied
    means = statistics["mean"]
    if table.attrs["settings"]["design"] == "grid":
        drawn = _draw_heat_map(axes, means, grid[x], grid[y])
    else:
        points = means.index
        drawn = axes.scatter(points.get_level_values(x), points.get_level_values(y), c=means)
    axes.set_ylabel(labels[y])
    plot.colorbar(drawn, label=f"{quantity}\n(mean of runs)")
    return plot


def numeric_outputs(table: pd.DataFrame) -> list[str]:
    """The names of a sweep's outputs that hold numbers or booleans."""
    return [name for name in table.attrs["outputs"] if table[name].dtype.kind in "biuf"]


def _checked_output(table: pd.DataFrame, output: str | None) -> str:
    if "outputs" not in table.attrs:
        raise InputError("The table must come from igsslab.sweep or igsslab.load.")
    offered = numeric_outputs(table)
    if not offered:
        raise InputError("The sweep has no output of numbers to draw.")
    return one_of("output", output or offered[0], offered)


def _grid(table: pd.DataFrame) -> dict[str, list[Any]]:
    """Each parameter's values, including those that an unfinished grid has not reached yet."""
    settings = table.attrs["settings"]
    planned = settings["parameters"] if settings["design"] == "grid" else {}
    grid = {}
    for name in table.attrs["parameters"]:
        if name in planned and table[name].isin(planned[name]).all():
            grid[name] = list(dict.fromkeys(planned[name]))
        else:
            grid[name] = list(table[name].unique())
    return grid


def _short_labels(values: list[Any]) -> list[str]:
    """Write values with the fewest digits, from three up, that still tell them apart."""
    for digits in range(3, 18):
        texts = [_with_digits(value, digits) for value in values]
        if len(set(texts)) == len(texts):
            break
    return texts


def _with_digits(value: Any, digits: int) -> str:
    if not isinstance(value, float):
        return str(value)
    rounded = float(f"{value:.{digits}g}")
    return f"{rounded:.12g}"  # 2000 rather than 2e+03


def _band_floor(values: pd.Series) -> float:
    """The band of an output that is never negative stops at zero."""
    return -np.inf if (values < 0).any() else 0


def _looks_log_spaced(x: np.ndarray) -> bool:
    """Whether sorted values are positive, unevenly spaced and far apart. A rule of thumb."""
    if len(x) < 3 or x[0] <= 0:
        return False
    gaps = np.diff(x)
    return bool(gaps.max() > 5 * gaps.min() and x[-1] > 20 * x[0])


def _draw_heat_map(axes: Axes, means: pd.Series, x_values: list[Any], y_values: list[Any]) -> Any:
    """Draw a cell for each pair of values, and return the image, for its colour bar."""
    cells = means.unstack().reindex(index=x_values, columns=y_values)
    image = axes.imshow(cells.T.to_numpy(float), origin="lower", aspect="auto")
    for axis, values in ((axes.xaxis, x_values), (axes.yaxis, y_values)):
        every = math.ceil(len(values) / MOST_TICKS)
        axis.set_ticks(range(0, len(values), every), _short_labels(values)[::every])
    axes.grid(False)
    return image


def _draw_line(axes: Axes, statistics: pd.DataFrame, values: list[Any], floor: float) -> None:
    is_numeric = statistics.index.dtype.kind in "iuf"
    statistics = statistics.reindex(sorted(values) if is_numeric else values)
    x = statistics.index.to_numpy() if is_numeric else np.arange(len(values))
    band(
        axes,
        x,
        statistics["mean"],
        statistics["std"],
        color=BLUE,
        label="Mean of runs",
        band_label="± 1 SD",
        floor=floor,
        marker="o",
    )
    # Show the whole range from the start, so that the axis stands still as the sweep fills in.
    axes.update_datalim([(x[0], 0), (x[-1], 0)], updatey=False)
    axes.autoscale_view()
    if not is_numeric:
        axes.set_xticks(x, _short_labels(values))
    elif all(isinstance(value, int) for value in values):
        axes.locator_params("x", integer=True)
    elif _looks_log_spaced(x):
        log_axis(axes.xaxis)


def _series_plot(
    table: pd.DataFrame, output: str, parameter: str, labels: Mapping[str, str]
) -> Plot:
    """Draw the output over time, with a line and a band for each value of the parameter."""
    time = table.attrs["labels"][0]
    statistics = table.groupby([parameter, time], sort=False)[output].agg(["mean", "std"])
    values = _grid(table)[parameter]
    if table[parameter].dtype.kind in "iuf":
        values = sorted(values)
    colours = mpl.colormaps["viridis"](np.linspace(0, 0.9, len(values)))
    names = _short_labels(values)
    name_every = math.ceil(len(values) / MOST_IN_LEGEND)
    floor = _band_floor(table[output])

    plot = Plot(*SIZE, sweep=statistics)
    axes = plot.subplots()
    for index, value in enumerate(values):
        if value not in statistics.index.get_level_values(0):
            continue  # an unfinished sweep has not reached this value
        rows = statistics.loc[value]
        style = {
            "color": colours[index],
            "label": names[index] if index % name_every == 0 else None,
        }
        band(axes, rows.index, rows["mean"], rows["std"], floor=floor, **style)
    if table[time].dtype.kind == "M":
        date_axis(axes.xaxis)
    quantity = textwrap.fill(labels[output], LABEL_WIDTH)
    axes.set(xlabel=labels[time], ylabel=f"{quantity}\n(mean ± 1 SD)")
    plot.legend(loc="outside right upper", title=textwrap.fill(labels[parameter], 16))
    return plot
