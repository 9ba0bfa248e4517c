"""Figures of meta-agents."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import networkx as nx
import numpy as np
import pandas as pd
from matplotlib.ticker import MaxNLocator

from igsslab.methods.abstraction.meta_result import Abstraction
from igsslab.plots.marks import legend_below, letter_panels, log_axis
from igsslab.plots.sketch import label
from igsslab.plots.style import GREY, INK, Plot, colour, dash, marker, styled

MOST_LINES = 8


class GraphPanel(NamedTuple):
    """`edges` maps pairs of agents to a correlation or None. `groups` lists the meta-agents."""

    edges: Mapping[tuple[str, str], float | None]
    groups: Sequence[Sequence[str]] = ()


@styled
def agent_graphs(panels: Mapping[str, GraphPanel], places: Mapping[str, Any] | None = None) -> Plot:
    """Interaction graphs, with each meta-agent's members in a colour of its own."""
    table = pd.DataFrame(
        {"panel": name, "one": a, "other": b, "correlation": value}
        | {
            "meta_agent": next(
                (n + 1 for n, group in enumerate(panel.groups) if {a, b} <= set(group)), None
            )
        }
        for name, panel in panels.items()
        for (a, b), value in panel.edges.items()
    )
    places = places or nx.kamada_kawai_layout(nx.Graph(table[["one", "other"]].to_numpy().tolist()))
    plot = Plot(3.9 * len(panels), 3.4, edges=table)
    all_axes = plot.subplots(1, len(panels), squeeze=False)[0]
    for axes, (name, (edges, groups)) in zip(all_axes, panels.items(), strict=True):
        owner = {agent: index for index, group in enumerate(groups) for agent in group}
        for (a, b), value in edges.items():
            inside, ends = a in owner and owner[a] == owner.get(b), np.array([places[a], places[b]])
            axes.plot(
                *ends.T, color=colour(owner[a]) if inside else GREY, lw=2.2 if inside else 0.9
            )
            if value is not None:
                label(axes, (0.45, 0.55) @ ends, f"{value:.2f}", size=7)
        for agent, place in places.items():
            text = f"{agent}\nin M{owner[agent] + 1}" if agent in owner else agent
            look = (
                {"edgecolor": colour(owner[agent]), "linewidth": 2}
                if agent in owner
                else {"edgecolor": INK}
            )
            label(axes, place, text, size=7.5).set(alpha=1, **look)
        axes.set_title(name)
        axes.margins(0.16)
        axes.axis("off")
    letter_panels(all_axes)
    return plot


@styled
def abstraction(run: Abstraction, reference: pd.DataFrame | None = None) -> Plot:
    """The number of agents, and the values of the first few, beside the `reference` if given."""
    plot = Plot(8, 3.4, values=run.values, work=run.work)
    count, level = plot.subplots(1, 2, sharex=True)
    times, shown = run.values.index, run.values.columns[:MOST_LINES]
    count.plot(times[:-1], run.work["agents"], drawstyle="steps-post", color=INK)
    count.set(xlabel="Time", ylabel="Agents", ylim=(0, None))
    count.yaxis.set_major_locator(MaxNLocator(integer=True))
    for index, name in enumerate(shown):
        if reference is not None:
            level.plot(times, reference[name], color="#D8D8D8", lw=4, zorder=1, label="Reference")
        level.plot(run.values[name], color=colour(index), ls=dash(index), label=name)
    part = f" (first {len(shown)} agents)" * (len(shown) < run.values.shape[1])
    level.set(xlabel="Time", ylabel=f"Value{part}")
    letter_panels([count, level])
    legend_below(plot, level, columns=5)
    return plot


@styled
def abstraction_runs(
    runs: Mapping[str, Mapping[str, Abstraction]],
    references: Mapping[str, pd.DataFrame],
    agent: str,
    unit: str,
) -> Plot:
    """A row for each model: its number of agents, and one agent's value against the reference."""
    table = pd.concat(
        {
            (model, name): run.work.assign(
                value=run.values[agent].to_numpy()[:-1],
                reference=references[model][agent].to_numpy()[:-1],
            )
            for model, group in runs.items()
            for name, run in group.items()
        },
        names=["model", "run"],
    )
    plot = Plot(8, 0.5 + 2.6 * len(runs), runs=table)
    panels = plot.subplots(len(runs), 2, squeeze=False)
    for (count, level), (model, group) in zip(panels, runs.items(), strict=True):
        true = references[model][agent].to_numpy()
        level.plot(true, color="#C8C8C8", lw=4, label="Equations")
        for index, (name, run) in enumerate(group.items()):
            look = {
                "color": colour(index),
                "ls": dash(index),
                "lw": 1.2,
                "label": name,
            }
            count.plot(run.work["agents"], drawstyle="steps-post", **look)
            level.plot(run.values[agent].to_numpy(), **look)
        count.set(title=model, xlabel="Step", ylabel="Agents", ylim=(0, None))
        count.yaxis.set_major_locator(MaxNLocator(integer=True))
        level.set(title=model, xlabel="Step", ylabel=f"{agent} ({unit})")
    letter_panels(panels.flat)
    legend_below(plot, panels[0, 1])
    return plot


@styled
def savings_against_error(results: pd.DataFrame, limit: float | None = None) -> Plot:
    """A point per run, from the columns `method`, `replaced` and `error` (both shares).

    Runs with an infinite error are counted in the legend.
    """
    plot = Plot(7, 4.2, results=results)
    axes = plot.subplots()
    for index, (method, rows) in enumerate(results.groupby("method", sort=False)):
        diverged = np.isinf(rows["error"]).sum()
        name = f"{method} ({diverged} more diverged)" if diverged else method
        look = {"color": colour(index), "alpha": 0.8, "label": name}
        axes.plot(100 * rows["replaced"], 100 * rows["error"], marker(index), **look)
    if limit is not None:
        axes.axhline(100 * limit, color=INK, ls="--", lw=0.8, label=f"{limit:.0%} of the range")
    axes.set(
        xlabel="Updates replaced, less spot checks (%)",
        ylabel="Largest error (% of the range)",
        xlim=(0, 100),
    )
    log_axis(axes.yaxis)
    legend_below(plot, axes, columns=2)
    return plot
