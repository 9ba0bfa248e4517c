"""Figures of the station model."""

from __future__ import annotations

import numpy as np
import pandas as pd
from matplotlib.patches import Rectangle

from igsslab.models import StationRun, StationSim
from igsslab.plots.figure import Plot
from igsslab.plots.marks import band, legend_below, letter_panels
from igsslab.plots.style import BLUE, INK, RED, colour, styled


@styled
def trails(station: StationSim, run: StationRun) -> Plot:
    """Draw the floor with its gates, and every agent's path in the colour of its last chosen exit.

    Args:
        station: The station that was run.
        run: A result of `station.run`.

    Returns:
        The figure, with the run's tables `trails` and `agents`.
    """
    plot = Plot(6.6, 5.0, trails=run.trails, agents=run.agents)
    axes = plot.subplots()
    axes.add_patch(Rectangle((0, 0), station.width, station.height, fill=False, color=INK))

    paths = [path for _, path in run.trails.dropna(subset="exit").groupby("agent")]
    for path in sorted(paths, key=_last_exit):  # sorted, so that the legend is in order
        gate = _last_exit(path)
        label = f"Path to exit {gate}"
        axes.plot(path["x"], path["y"], color=colour(gate), linewidth=0.7, alpha=0.8, label=label)
    axes.plot(run.collisions["x"], run.collisions["y"], ".", color=INK, ms=2, label="Slowed")
    axes.plot(run.wiggles["x"], run.wiggles["y"], "x", color=RED, label="Wiggled")

    entrances = np.transpose(station.entrance_points)
    exits = np.transpose(station.exit_points)
    axes.plot(*entrances, "o", color=INK, mfc="w", ms=8, label="Entrance")
    axes.plot(*exits, "s", color=INK, ms=8, label="Exit")
    for gate, (x, y) in enumerate(station.exit_points):
        axes.annotate(str(gate), (x, y), color="w", size=7, ha="center", va="center_baseline")

    axes.set(aspect="equal", xlabel="x (floor units)", ylabel="y (floor units)", frame_on=False)
    axes.margins(0.03)
    axes.grid(False)
    legend_below(plot, axes, columns=3)
    return plot


def _last_exit(path: pd.DataFrame) -> int:
    return path["exit"].iloc[-1]


@styled
def exit_curves(summary: pd.DataFrame, published: pd.DataFrame | None = None) -> Plot:
    """Draw, for each exit, how many agents have left by it so far, and how many leave each step.

    Args:
        summary: A table from `StationSim.summary`.
        published: Values to compare with, drawn as points. Its columns are `step`, `exit`,
            `cumulative_mean` and `cumulative_sd`.

    Returns:
        The figure, with the table `curves`, and `published` if it was given.
    """
    gates = summary.groupby("exit")
    plot = Plot(0.6 + 3.3 * len(gates), 5.2, curves=summary)
    if published is not None:
        plot.data["published"] = published
    panels = plot.subplots(2, len(gates), sharex=True, sharey="row", squeeze=False)
    for (gate, rows), (cumulative_axes, flow_axes) in zip(gates, panels.T, strict=True):
        for axes, measure, ylabel, line_width in (
            (cumulative_axes, "cumulative", "Cumulative exits (agents)", 1.4),
            (flow_axes, "flow", "Flow (agents a step)", 0.6),
        ):
            band(
                axes,
                rows["step"],
                rows[f"{measure}_mean"],
                rows[f"{measure}_sd"],
                color=BLUE,
                label=f"Mean of {rows['runs'].iloc[0]:,} runs",
                band_label="± 1 SD",
                lw=line_width,
            )
            axes.set(title=f"Exit {gate}", xlabel="Time (steps)", ylabel=ylabel)
            axes.label_outer()
        if published is not None:
            points = published[published["exit"] == gate]
            cumulative_axes.errorbar(
                points["step"],
                points["cumulative_mean"],
                yerr=points["cumulative_sd"],
                fmt="o",
                color=RED,
                capsize=2,
                label="Published mean ± 1 SD",
            )
    letter_panels(panels.flat)
    legend_below(plot, panels[0, 0])
    return plot
