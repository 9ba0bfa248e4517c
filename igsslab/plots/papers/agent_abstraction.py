"""Figures of the paper on abstracting agents: meta-agents, and observers of blood coagulation."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import networkx as nx
import numpy as np
import pandas as pd
import seaborn as sns
from matplotlib.axes import Axes
from matplotlib.patches import Circle, Rectangle
from matplotlib.ticker import MaxNLocator

from igsslab.methods.abstraction.meta_result import Abstraction
from igsslab.models.coagulation.blood import LENGTH, RADIUS
from igsslab.plots.figure import Plot
from igsslab.plots.marks import band, legend_below, letter_panels, log_axis
from igsslab.plots.sketch import label
from igsslab.plots.style import (
    BLUE,
    GREEN,
    GREY,
    INK,
    LIGHT_GREY,
    ORANGE,
    PURPLE,
    RED,
    SKY,
    by_group,
    colour,
    dash,
    marker,
    styled,
)

PLASMA_COLOUR = "#FBF1EE"
AGENT_STYLES = {
    "red cell": {"color": RED, "marker": "o"},
    "platelet": {"color": SKY, "marker": "s"},
    "activated platelet": {"color": BLUE, "marker": "s"},
    "fibrinogen": {"color": ORANGE, "marker": "^"},
    "fibrin": {"color": GREEN, "marker": "^"},
    "prothrombin": {"color": GREY, "marker": "D"},
    "thrombin": {"color": INK, "marker": "D"},
    "serotonin": {"color": PURPLE, "marker": "P"},
}
IN_CLOT_STYLE = {"markersize": 5, "markeredgecolor": INK, "markeredgewidth": 0.4, "zorder": 3}
IN_FLOW_STYLE = {"markersize": 2.8, "markeredgewidth": 0}
NEGLIGIBLE = 1e-3  # a dip below zero of this share of the range is not marked; a rule of thumb


class GraphPanel(NamedTuple):
    """One panel of `agent_graphs`.

    Attributes:
        edges: For each pair of agents that interact, their correlation, or None to write none.
        groups: The meta-agents, each as the names of the agents in it.
    """

    edges: Mapping[tuple[str, str], float | None]
    groups: Sequence[Sequence[str]] = ()


@styled
def agent_graphs(panels: Mapping[str, GraphPanel], places: Mapping[str, Any] | None = None) -> Plot:
    """Draw graphs of which agents interact, with each meta-agent in a colour of its own.

    Args:
        panels: The graphs, by title.
        places: The (x, y) of each agent, the same in all panels. By default a spring layout.

    Returns:
        The figure, with the table `edges`.
    """
    table = pd.DataFrame(
        {
            "panel": name,
            "one": one,
            "other": other,
            "correlation": correlation,
            "meta_agent": _meta_agent_of_both(panel, one, other),
        }
        for name, panel in panels.items()
        for (one, other), correlation in panel.edges.items()
    )
    if not places:
        places = nx.kamada_kawai_layout(nx.from_pandas_edgelist(table, "one", "other"))
    plot = Plot(3.9 * len(panels), 3.4, edges=table)
    all_axes = plot.subplots(1, len(panels), squeeze=False)[0]
    for axes, (name, panel) in zip(all_axes, panels.items(), strict=True):
        _draw_graph(axes, panel, places)
        axes.set_title(name)
    letter_panels(all_axes)
    return plot


def _meta_agent_of_both(panel: GraphPanel, one: str, other: str) -> int | None:
    """The number, counted from 1, of the meta-agent that holds both agents, if there is one."""
    for number, group in enumerate(panel.groups, start=1):
        if one in group and other in group:
            return number
    return None


def _draw_graph(axes: Axes, panel: GraphPanel, places: Mapping[str, Any]) -> None:
    group_of = {agent: index for index, group in enumerate(panel.groups) for agent in group}
    for (one, other), correlation in panel.edges.items():
        ends = np.array([places[one], places[other]])
        if one in group_of and group_of[one] == group_of.get(other):
            axes.plot(*ends.T, color=colour(group_of[one]), lw=2.2)
        else:
            axes.plot(*ends.T, color=GREY, lw=0.9)
        if correlation is not None:
            # Slightly off the middle, so that the labels of edges that cross do not coincide.
            label(axes, 0.45 * ends[0] + 0.55 * ends[1], _with_minus(f"{correlation:.2f}"), size=7)
    for agent, place in places.items():
        if agent in group_of:
            box = label(axes, place, f"{agent}\nin M{group_of[agent] + 1}", size=7.5)
            box.set(alpha=1, edgecolor=colour(group_of[agent]), linewidth=2)
        else:
            label(axes, place, agent, size=7.5).set(alpha=1, edgecolor=INK)
    axes.margins(0.16)
    axes.axis("off")


def _with_minus(text: str) -> str:
    return text.replace("-", "\N{MINUS SIGN}")


@styled
def abstraction_runs(
    runs: Mapping[str, Mapping[str, Abstraction | None]],
    references: Mapping[str, pd.DataFrame],
    agent: str,
    unit: str,
) -> Plot:
    """Draw a row for each model: its number of agents, and one agent's value against a reference.

    A value that goes below zero, where the reference never does, is marked as impossible.

    Args:
        runs: For each model's name, results of `abstract_agents` by their name in the legend.
            None stands for a run that diverged, which the panel then says.
        references: For each model's name, the solution of its equations, shaped like `values`.
        agent: The name of the agent whose value is drawn.
        unit: The unit of that value, for the label.

    Returns:
        The figure, with the table `runs`.
    """
    tables = {
        (model, name): _steps_of(run, references[model][agent])
        for model, group in runs.items()
        for name, run in group.items()
    }
    plot = Plot(8, 0.5 + 2.6 * len(runs), runs=pd.concat(tables, names=["model", "run"]))
    panels = plot.subplots(len(runs), 2, squeeze=False)
    for (count_axes, value_axes), (model, group) in zip(panels, runs.items(), strict=True):
        reference = references[model][agent].to_numpy()
        value_axes.plot(reference, color=LIGHT_GREY, lw=4, label="Equations")
        for index, (name, run) in enumerate(group.items()):
            if run is not None:
                line = {"color": colour(index), "ls": dash(index), "lw": 1.2, "label": name}
                count_axes.plot(run.work["agents"], drawstyle="steps-post", **line)
                value_axes.plot(run.values[agent].to_numpy(), **line)
        if diverged := [name for name, run in group.items() if run is None]:
            _remark(count_axes, [f"{name}: diverged" for name in diverged])
        values = {name: tables[model, name]["value"] for name in group if name not in diverged}
        _mark_negative_values(value_axes, values, reference)
        count_axes.set(title=model, xlabel="Step", ylabel="Agents", ylim=(0, None))
        count_axes.yaxis.set_major_locator(MaxNLocator(integer=True))
        value_axes.set(title=model, xlabel="Step", ylabel=f"{agent} ({unit})")
    letter_panels(panels.flat)
    legend_below(plot, *panels[:, 1])
    return plot


def _steps_of(run: Abstraction | None, reference: pd.Series) -> pd.DataFrame:
    """A row for each step, with the work and the value at its start. Only the reference if None."""
    true = pd.DataFrame({"reference": reference.to_numpy()[:-1]}).rename_axis("step")
    if run is None:
        return true
    return run.work.assign(value=run.values[reference.name].to_numpy()[:-1]).join(true)


def _mark_negative_values(
    axes: Axes, values: Mapping[str, pd.Series], reference: np.ndarray
) -> None:
    """Shade the region below zero if a run enters it, and keep that run from dwarfing the rest."""
    span = np.ptp(reference)
    negative = {name: value for name, value in values.items() if value.min() < -NEGLIGIBLE * span}
    if reference.min() < 0 or not negative:
        return
    lines = ["Below zero, which is impossible:"]
    for name, value in negative.items():
        lowest = _with_minus(f"{float(f'{value.min():.3g}'):,g}")
        lines.append(f"{name} from step {value.lt(0).idxmax():,}, down to {lowest}")
    highest = max(reference.max(), *(value.max() for value in values.values()))
    axes.axhspan(-span, 0, color=RED, alpha=0.1, lw=0)
    axes.set_ylim(-span, min(highest, reference.max() + span) + 0.05 * span)
    _remark(axes, lines)


def _remark(axes: Axes, lines: Sequence[str]) -> None:
    """Write in the lower left corner."""
    box = {"facecolor": "white", "edgecolor": "none", "alpha": 0.85, "pad": 2}
    axes.text(0.03, 0.04, "\n".join(lines), transform=axes.transAxes, size=7.5, bbox=box)


@styled
def savings_against_error(results: pd.DataFrame, limit: float | None = None) -> Plot:
    """Draw each run's error against the work that its meta-agents saved, marked by method.

    Args:
        results: A row for each run, with its `method`, the share of updates that it `replaced`,
            and its `error` as a share of the range. Infinite errors are counted in the legend.
        limit: An acceptable error, as a share of the range. It is drawn as a line.

    Returns:
        The figure, with the table `results`.
    """
    diverged = np.isinf(results["error"]).groupby(results["method"]).sum()
    names = {
        method: f"{method} ({count} more diverged)" if count else method
        for method, count in diverged.items()
    }
    percent = (100 * results[["replaced", "error"]]).assign(method=results["method"].map(names))

    plot = Plot(7, 4.2, results=results)
    axes = plot.subplots()
    groups = by_group("method", percent["method"])
    sns.scatterplot(percent, x="replaced", y="error", **groups, s=25, alpha=0.8, lw=0, ax=axes)
    if limit is not None:
        axes.axhline(100 * limit, color=INK, ls="--", lw=0.8, label=f"{limit:.0%} of the range")
    axes.set(
        xlabel="Updates replaced, less spot checks (%)",
        ylabel="Largest error (% of the range)",
        xlim=(-2, 100),
    )
    log_axis(axes.yaxis)
    legend_below(plot, axes, columns=2)
    return plot


@styled
def vessel(snapshots: Mapping[str, pd.DataFrame]) -> Plot:
    """Draw the agents in the first segment of the blood vessel, from the side and end on.

    Args:
        snapshots: By title, tables from `Coagulation.agents`. Each gets a row of the figure.

    Returns:
        The figure, with the table `agents`.
    """
    plot = Plot(8.4, 0.9 + 2.05 * len(snapshots), agents=pd.concat(snapshots, names=["snapshot"]))
    panels = plot.subplots(len(snapshots), 2, width_ratios=(4.4, 1), squeeze=False)
    for (side_view, end_view), (name, all_agents) in zip(panels, snapshots.items(), strict=True):
        agents = all_agents[all_agents["x"] < LENGTH]
        side_view.add_patch(Rectangle((0, -RADIUS), LENGTH, 2 * RADIUS, fc=PLASMA_COLOUR, ec=GREY))
        end_view.add_patch(Circle((0, 0), RADIUS, fc=PLASMA_COLOUR, ec=GREY))
        _draw_agents(side_view, agents, across="x")
        _draw_agents(end_view, agents, across="y")
        title = f"{name}: {agents['in_clot'].sum()} agents in the clot"
        side_view.set(title=title, ylabel="z", xlim=(-1, LENGTH + 1))

    first = panels[0, 0]  # empty lines in it make the entries of the legend
    for kind, look in AGENT_STYLES.items():
        first.plot([], linestyle="", label=kind.capitalize(), **look)
    first.plot([], "o", mfc="w", mec=INK, ms=5, label="In the clot (outlined)")
    panels[-1, 0].set_xlabel("x, along the flow (model units)")
    panels[-1, 1].set_xlabel("y")
    panels[0, 1].set_title("Along the axis")
    legend_below(plot, first, columns=5)
    return plot


def _draw_agents(axes: Axes, agents: pd.DataFrame, across: str) -> None:
    """Draw the agents' height z against the coordinate `across`."""
    for (kind, in_clot), rows in agents.groupby(["kind", "in_clot"]):
        if kind in AGENT_STYLES:
            look = AGENT_STYLES[kind] | (IN_CLOT_STYLE if in_clot else IN_FLOW_STYLE)
            axes.plot(rows[across], rows["z"], linestyle="", **look)
    wound = agents[agents["kind"] == "wound"]
    axes.plot(wound[across], wound["z"] - 0.5, "_", color=INK, ms=26, mew=3, label="Wound")
    axes.set(aspect="equal", ylim=(-RADIUS - 1, RADIUS + 1), frame_on=False, yticks=(-5, 0, 5))
    axes.grid(False)


@styled
def runs_over_time(runs: Mapping[str, Sequence[pd.DataFrame]], columns: Mapping[str, str]) -> Plot:
    """Draw the mean and SD over each group of runs, step by step.

    Args:
        runs: For each group's name, a table a run, indexed by step, like `Coagulation.history`.
        columns: The columns to draw, a panel each, mapped to their axis labels.

    Returns:
        The figure, with the means and SDs in the table `runs`.
    """
    statistics = {
        name: pd.concat(group)[list(columns)].groupby(level=0).agg(["mean", "std"])
        for name, group in runs.items()
    }
    table = pd.concat(statistics, names=["runs"])
    table.columns = table.columns.map("_".join)
    plot = Plot(0.4 + 3.8 * len(columns), 3.4, runs=table)
    panels = plot.subplots(1, len(columns), squeeze=False)[0]
    for axes, (column, ylabel) in zip(panels, columns.items(), strict=True):
        for index, (name, steps) in enumerate(statistics.items()):
            band(
                axes,
                steps.index,
                steps[column, "mean"],
                steps[column, "std"],
                color=colour(index),
                linestyle="-" if index == 0 else "--",
                label=f"{name} (mean ± SD of {len(runs[name])} runs)",
            )
        axes.set(xlabel="Step", ylabel=ylabel, ylim=(0, None))
    if len(panels) > 1:
        letter_panels(panels)
    legend_below(plot, panels[0], columns=2)
    return plot


@styled
def clot_by_size(runs: pd.DataFrame, baseline: str) -> Plot:
    """Draw the mean and SD of the final clot at each size of the vessel, against a baseline's mean.

    Args:
        runs: A row for each run, with its `mode`, its `size` in segments and its final `clot`.
        baseline: The mode that the others are compared with.

    Returns:
        The figure, with the table `shifts`, in percent of the baseline's mean at the same size.
    """
    true_means = runs[runs["mode"] == baseline].groupby("size")["clot"].mean()
    shifts = 100 * (runs["clot"] / runs["size"].map(true_means) - 1)
    table = shifts.groupby([runs["mode"], runs["size"]]).agg(["mean", "std", "count"])
    modes = runs["mode"].unique()

    plot = Plot(6.4, 3.4, shifts=table)
    axes = plot.subplots()
    axes.axhline(0, color=GREY, lw=0.8)
    for index, mode in enumerate(modes):
        rows = table.loc[mode]
        places = np.arange(len(rows)) + 0.15 * (index - (len(modes) - 1) / 2)
        look = {"fmt": marker(index), "color": colour(index), "capsize": 3, "label": mode}
        axes.errorbar(places, rows["mean"], rows["std"], **look)
    counts = table.loc[baseline, "count"]
    axes.set_xticks(range(len(counts)), [f"{size} ({n} runs)" for size, n in counts.items()])
    axes.set(xlabel="Segments of the vessel", ylabel="Shift of the clot (%, mean ± SD)")
    legend_below(plot, axes)
    return plot
