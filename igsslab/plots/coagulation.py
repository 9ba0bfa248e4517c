"""Figures of the coagulation model and its observers."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import pandas as pd
from matplotlib.patches import Circle, Rectangle

from igsslab.methods.abstraction.observation import Observation
from igsslab.models.coagulation.blood import LENGTH, RADIUS
from igsslab.plots.marks import band, legend_below, letter_panels
from igsslab.plots.style import (
    BLUE,
    GREEN,
    GREY,
    INK,
    ORANGE,
    PURPLE,
    RED,
    SKY,
    Plot,
    colour,
    marker,
    styled,
)

_LOOKS = {
    "red cell": (RED, "o"), "platelet": (SKY, "s"), "activated platelet": (BLUE, "s"),
    "fibrinogen": (ORANGE, "^"), "fibrin": (GREEN, "^"), "prothrombin": (GREY, "D"),
    "thrombin": (INK, "D"), "serotonin": (PURPLE, "P"),
}  # fmt: skip


@styled
def vessel(snapshots: Mapping[str, pd.DataFrame]) -> Plot:
    """The first segment from the side and end on, for each table of `Coagulation.agents`."""
    plot = Plot(8.4, 0.9 + 2.05 * len(snapshots), agents=pd.concat(snapshots, names=["snapshot"]))
    panels = plot.subplots(len(snapshots), 2, width_ratios=(4.4, 1), squeeze=False)
    for (side, inside), (name, agents) in zip(panels, snapshots.items(), strict=True):
        agents = agents[agents["x"] < LENGTH]
        side.add_patch(Rectangle((0, -RADIUS), LENGTH, 2 * RADIUS, fc="#FBF1EE", ec=GREY))
        inside.add_patch(Circle((0, 0), RADIUS, fc="#FBF1EE", ec=GREY))
        for axes, across in ((side, "x"), (inside, "y")):
            for (kind, in_clot), rows in agents.groupby(["kind", "in_clot"]):
                if kind in _LOOKS:
                    look = (
                        {"ms": 5, "mec": INK, "mew": 0.4, "zorder": 3}
                        if in_clot
                        else {"ms": 2.8, "mew": 0}
                    )
                    axes.plot(
                        rows[across], rows["z"], _LOOKS[kind][1], color=_LOOKS[kind][0], **look
                    )
            wound = agents[agents["kind"] == "wound"]
            axes.plot(wound[across], wound["z"] - 0.5, "_", color=INK, ms=26, mew=3, label="Wound")
            axes.set(
                aspect="equal", ylim=(-RADIUS - 1, RADIUS + 1), frame_on=False, yticks=(-5, 0, 5)
            )
            axes.grid(False)
        side.set(
            title=f"{name}: {agents['in_clot'].sum()} agents in the clot",
            ylabel="z",
            xlim=(-1, LENGTH + 1),
        )
    for kind, (tint, shape) in _LOOKS.items():
        panels[0, 0].plot([], shape, color=tint, label=kind.capitalize())
    panels[0, 0].plot([], "o", mfc="w", mec=INK, ms=5, label="In the clot (outlined)")
    panels[-1, 0].set_xlabel("x, along the flow (model units)")
    panels[-1, 1].set_xlabel("y")
    panels[0, 1].set_title("Along the axis")
    legend_below(plot, panels[0, 0], columns=5)
    return plot


@styled
def runs_over_time(runs: Mapping[str, Sequence[pd.DataFrame]], columns: Mapping[str, str]) -> Plot:
    """Mean and SD over each group of runs. `columns` maps each panel's column to its label."""
    tables = {
        name: pd.concat(group)[list(columns)].groupby(level=0).agg(["mean", "std"])
        for name, group in runs.items()
    }
    flat = pd.concat(tables, names=["runs"])
    plot = Plot(
        0.4 + 3.8 * len(columns), 3.4, runs=flat.set_axis(flat.columns.map("_".join), axis=1)
    )
    panels = plot.subplots(1, len(columns), squeeze=False)[0]
    for axes, (column, words) in zip(panels, columns.items(), strict=True):
        for index, (name, table) in enumerate(tables.items()):
            mean, sd = table[column, "mean"], table[column, "std"]
            label = f"{name} (mean ± SD of {len(runs[name])} runs)"
            band(axes, table.index, mean, sd, colour(index), label, ls="--" if index else "-")
        axes.set(xlabel="Step", ylabel=words, ylim=(0, None))
    if len(panels) > 1:
        letter_panels(panels)
    legend_below(plot, panels[0], columns=2)
    return plot


@styled
def confidence(observation: Observation, threshold: float | None = None) -> Plot:
    """The confidence in each rule's pattern."""
    plot = Plot(7, 4, confidence=observation.confidence)
    axes = plot.subplots()
    rules = observation.confidence.groupby("rule", sort=False)
    for index, (rule, rows) in enumerate(rules):
        # Earlier rules get larger marks, so that those which coincide all stay visible.
        look = {
            "color": colour(index),
            "marker": marker(index),
            "ms": 11 - 8 * index / len(rules),
            "mfc": "none",
        }
        steps, values = [0, *rows["step"]], [0, *rows["confidence"]]
        axes.plot(
            steps,
            values,
            drawstyle="steps-post",
            markevery=slice(1, None),
            lw=0.8,
            label=rule,
            **look,
        )
    if threshold is not None:
        axes.axhline(threshold, color=INK, ls="--", lw=0.8, label="Revoked below")
    axes.set(xlabel="Step", ylabel="Confidence", ylim=(-0.02, 1.02))
    if axes.lines:
        plot.legend(loc="outside right upper")
    return plot
