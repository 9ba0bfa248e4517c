"""Figures that explain optimizers, and compare them over repeated calibrations."""

from __future__ import annotations

from collections.abc import Callable, Mapping

import numpy as np
import pandas as pd

from igsslab.optimizers.pso import Swarm
from igsslab.plots.marks import boxes, legend_below, letter_panels, log_axis
from igsslab.plots.style import BLUE, GREY, RED, Plot, colour, marker, styled


@styled
def surfaces(functions: Mapping[str, Callable[[np.ndarray, np.ndarray], np.ndarray]]) -> Plot:
    """Functions of x and y from -2 to 2, side by side."""
    x, y = np.meshgrid(*[np.linspace(-2, 2, 61)] * 2)
    heights = {name: function(x, y) for name, function in functions.items()}
    table = pd.DataFrame({name: z.ravel() for name, z in ({"x": x, "y": y} | heights).items()})
    plot = Plot(3.9 * len(heights), 3.5, surfaces=table)
    panels = plot.subplots(1, len(heights), subplot_kw={"projection": "3d"}, squeeze=False)[0]
    for axes, (name, z) in zip(panels, heights.items(), strict=True):
        axes.plot_surface(x, y, z, cmap="viridis", rstride=1, cstride=1, rasterized=True)
        axes.set(title=name, xlabel="x", ylabel="y", zlabel="f(x, y)")
        axes.set_box_aspect(None, zoom=0.85)
    letter_panels(panels)
    return plot


@styled
def topologies(swarms: Mapping[str, Swarm]) -> Plot:
    """Who hears whom in each swarm. The links of particle 0 are picked out."""
    links = pd.DataFrame(
        {"swarm": name, "particle": row[0], "hears": other}
        for name, swarm in swarms.items()
        for row in swarm.neighbours()
        for other in row[1:]
    )
    plot = Plot(2.7 * len(swarms), 2.9, links=links)
    panels = plot.subplots(1, len(swarms), squeeze=False)[0]
    for axes, (name, swarm) in zip(panels, swarms.items(), strict=True):
        own, torus = np.arange(swarm.particles), swarm.topology == "von_neumann"
        angle = np.pi / 2 - 2 * np.pi * own / swarm.particles
        rows, columns = np.divmod(own, swarm.grid[1])
        at = np.column_stack([columns, -rows] if torus else [np.cos(angle), np.sin(angle)])
        for _, one, other in links.query("swarm == @name and particle < hears").to_numpy():
            bend = 0.13 if torus and np.abs(at[one] - at[other]).sum() > 1 else 0
            line = {"color": GREY, "lw": 0.5, "zorder": 1} if one else {"color": RED, "zorder": 2}
            arrow = {"arrowstyle": "-", "connectionstyle": f"arc3,rad={bend}", **line}
            axes.annotate("", at[one], at[other], arrowprops=arrow, zorder=line["zorder"])
        axes.scatter(*at.T, s=45, color=[RED] + [BLUE] * (swarm.particles - 1), zorder=3)
        axes.set(title=name, aspect="equal", adjustable="datalim")
        axes.margins(0.12)
        axes.axis("off")
    panels[0].plot([], "o-", color=RED, label="One particle and its links")
    letter_panels(panels)
    legend_below(plot, panels[0])
    return plot


@styled
def method_errors(results: pd.DataFrame, columns: Mapping[str, str]) -> Plot:
    """Boxes by `method` and `size`, with a panel for each of `columns`, which maps to its label."""
    plot = Plot(2.6 + 3 * len(columns), 4, results=results)
    panels = plot.subplots(1, len(columns), sharex=True, squeeze=False)[0]
    names = results["method"] + ", " + results["size"]
    for axes, (column, label) in zip(panels, columns.items(), strict=True):
        boxes(axes, dict(list(results[column].groupby(names, sort=False))), sideways=True)
        axes.set_xlabel(label)
        errors = results[list(columns)].to_numpy()
        if errors.max() > 3 * errors.min() > 0:
            axes.set_xlim(0.9 * errors.min(), 1.1 * errors.max())
            log_axis(axes.xaxis)
        axes.tick_params(labelleft=axes is panels[0])
    if len(panels) > 1:
        letter_panels(panels)
    return plot


@styled
def cost_against_error(results: pd.DataFrame, column: str, label: str) -> Plot:
    """A point per calibration: its `evaluations` against `column`, marked by `method`."""
    plot = Plot(6.6, 4, results=results)
    axes = plot.subplots()
    for index, (method, rows) in enumerate(results.groupby("method", sort=False)):
        style = {"color": colour(index), "marker": marker(index), "linewidths": 0}
        axes.scatter(rows["evaluations"], rows[column], s=16, alpha=0.75, label=method, **style)
    axes.set(xlabel="Evaluations of the model", ylabel=label)
    legend_below(plot, axes)
    return plot
