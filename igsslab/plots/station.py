"""Figures of the station."""

from __future__ import annotations

import numpy as np
import pandas as pd
from matplotlib.patches import Rectangle

from igsslab.models import StationRun, StationSim
from igsslab.plots.marks import band, legend_below, letter_panels
from igsslab.plots.style import BLUE, INK, RED, Plot, colour, styled


@styled
def trails(station: StationSim, run: StationRun) -> Plot:
    """The floor with its gates, and every agent's path in the colour of its last choice of exit."""
    plot = Plot(6.6, 5.0, trails=run.trails, agents=run.agents)
    axes = plot.subplots()
    axes.add_patch(Rectangle((0, 0), station.width, station.height, fill=False, color=INK))
    paths = [path for _, path in run.trails.dropna(subset="exit").groupby("agent")]
    for path in sorted(paths, key=lambda path: path["exit"].iloc[-1]):
        gate = path["exit"].iloc[-1]
        label = f"Path to exit {gate}"
        axes.plot(path["x"], path["y"], color=colour(gate), linewidth=0.7, alpha=0.8, label=label)
    axes.plot(run.collisions["x"], run.collisions["y"], ".", color=INK, ms=2, label="Slowed")
    axes.plot(run.wiggles["x"], run.wiggles["y"], "x", color=RED, label="Wiggled")
    axes.plot(
        *np.transpose(station.entrance_points), "o", color=INK, mfc="w", ms=8, label="Entrance"
    )
    axes.plot(*np.transpose(station.exit_points), "s", color=INK, ms=8, label="Exit")
    for gate, (x, y) in enumerate(station.exit_points):
        axes.annotate(str(gate), (x, y), color="w", size=7, ha="center", va="center_baseline")
    axes.set(aspect="equal", xlabel="x (floor units)", ylabel="y (floor units)", frame_on=False)
    axes.margins(0.03)
    axes.grid(False)
    legend_below(plot, axes, columns=3)
    return plot


@styled
def exit_curves(summary: pd.DataFrame, published: pd.DataFrame | None = None) -> Plot:
    """Cumulative exits and flow at each exit. `published` adds cumulative values as points."""
    gates = summary.groupby("exit")
    extra = {} if published is None else {"published": published}
    plot = Plot(0.6 + 3.3 * len(gates), 5.2, curves=summary, **extra)
    panels = plot.subplots(2, len(gates), sharex=True, sharey="row", squeeze=False)
    labels = {"cumulative": "Cumulative exits (agents)", "flow": "Flow (agents a step)"}
    for column, (gate, rows) in enumerate(gates):
        for axes, name in zip(panels[:, column], labels, strict=True):
            mean, sd = rows[f"{name}_mean"], rows[f"{name}_sd"]
            label = f"Mean of {rows['runs'].iloc[0]:,} runs"
            width = 0.6 if name == "flow" else 1.4
            band(axes, rows["step"], mean, sd, BLUE, label, "± 1 SD", lw=width)
            axes.set(title=f"Exit {gate}", xlabel="Time (steps)", ylabel=labels[name])
            axes.label_outer()
        if published is not None:
            points = published[published["exit"] == gate]
            panels[0, column].errorbar(
                *(points[name] for name in ("step", "cumulative_mean", "cumulative_sd")),
                fmt="o",
                color=RED,
                capsize=2,
                label="Published mean ± 1 SD",
            )
    letter_panels(panels.flat)
    legend_below(plot, panels[0, 0])
    return plot
