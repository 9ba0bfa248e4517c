"""The figures of runs with meta-agents: their work and values, and who was in which meta-agent."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from igsslab.methods.abstraction.meta_result import Abstraction
from igsslab.plots.figure import Plot
from igsslab.plots.marks import legend_below, letter_panels
from igsslab.plots.style import BLUE, GREY, INK, ORANGE, colour, dash, styled

# Rules of thumb: more are hard to tell apart.
MOST_LINES = 8
MOST_NUMBERS = 8  # panels, where agents hold several numbers...
MOST_AGENTS = 3  # ...and the lines in each of them
MOST_NAMES = 20  # along an axis

# How a meta-agent came about, with its entry in the legend and its colour.
ORIGINS = {
    "formed": ("Formed from single agents", "#A9D3EE"),
    "merged": ("Absorbed smaller meta-agents", BLUE),
    "released": ("Released intact by a break", ORANGE),
}


@styled
def abstraction(run: Abstraction, reference: pd.DataFrame | None = None) -> Plot:
    """Draw a run's work over time, and the values of its first eight agents.

    Where agents hold several numbers, each of the first eight numbers gets a panel. It shows three
    of the agents, and the span of all.

    Args:
        run: A result of `abstract_agents`.
        reference: Values to compare with, with the same rows and columns as `run.values`.

    Returns:
        The figure, with the run's tables `values` and `work`.
    """
    if run.values.columns.nlevels > 1:
        return _panel_for_each_number(run, reference)
    plot = Plot(8, 3.4, values=run.values, work=run.work)
    work_axes, value_axes = plot.subplots(1, 2, sharex=True)
    _draw_work(work_axes, run)
    for index, name in enumerate(run.values.columns[:MOST_LINES]):
        _draw_value(value_axes, run.values[name], reference, index, name)
    shows_all = len(run.values.columns) <= MOST_LINES
    ylabel = "Value" if shows_all else f"Value (first {MOST_LINES} agents)"
    value_axes.set(xlabel="Time", ylabel=ylabel)
    letter_panels([work_axes, value_axes])
    legend_below(plot, value_axes, work_axes, columns=5)
    return plot


def _panel_for_each_number(run: Abstraction, reference: pd.DataFrame | None) -> Plot:
    agents, all_numbers = run.values.columns.unique(0), run.values.columns.unique(1)
    numbers = all_numbers[:MOST_NUMBERS]
    shown = agents[np.unique(np.linspace(0, len(agents) - 1, MOST_AGENTS).astype(int))]
    columns = 2 if len(numbers) in (1, 3) else 3
    rows = math.ceil((1 + len(numbers)) / columns)
    flat = run.values.set_axis([f"{agent}: {name}" for agent, name in run.values.columns], axis=1)

    plot = Plot(8.4, 0.8 + 1.9 * rows, values=flat, work=run.work)
    panels = [plot.add_subplot(rows, columns, 1 + index) for index in range(1 + len(numbers))]
    _draw_work(panels[0], run)
    for axes, number in zip(panels[1:], numbers, strict=True):
        values = run.values.xs(number, axis=1, level=1)
        if len(agents) > len(shown):
            span = (values.index, values.min(axis=1), values.max(axis=1))
            axes.fill_between(*span, color="#DCECF7", lw=0, label=f"All {len(agents):,} agents")
        for index, agent in enumerate(shown):
            if agent in values:
                _draw_value(axes, run.values[agent, number], reference, index, agent)
        axes.set(title=str(number), xlabel="Time", ylabel="Value")
    if len(numbers) < len(all_numbers):
        plot.suptitle(f"The first {len(numbers)} of {len(all_numbers)} numbers")
    letter_panels(panels)
    legend_below(plot, *panels[1:], panels[0], columns=4)
    return plot


def _draw_work(axes: Axes, run: Abstraction) -> None:
    """Draw the number of agents or, where stand-ins form no groups, the true updates."""
    times = run.values.index
    if run.settings.get("accuracy") is None:
        axes.plot(times[:-1], run.work["agents"], drawstyle="steps-post", color=INK)
        axes.set(xlabel="Time", ylabel="Agents", ylim=(0, None))
        axes.yaxis.set_major_locator(MaxNLocator(integer=True))
        return
    exact_updates = len(run.values.columns.unique(0)) * len(run.work)
    share = 100 * run.work["updates"].cumsum() / exact_updates
    axes.plot(times[[0, -1]], [0, 100], color=GREY, ls="--", label="Updates of an exact run")
    axes.plot(times[1:], share, color=INK, lw=1, label="Updates of this run")
    axes.set(xlabel="Time", ylabel="True updates so far (%)", ylim=(0, None))


def _draw_value(
    axes: Axes, value: pd.Series, reference: pd.DataFrame | None, index: int, label: str
) -> None:
    if reference is not None:
        true = reference[value.name]
        axes.plot(value.index, true, color="#D8D8D8", lw=4, zorder=1, label="Reference")
    axes.plot(value, color=colour(index), ls=dash(index), label=str(label))


def lifetimes(run: Abstraction) -> pd.DataFrame:
    """Return a row for each unbroken stretch of steps in which a meta-agent was at work.

    The columns are its `members`, its `origin` (a key of `ORIGINS`), the step of its `start`, and
    the step of its `end`, at which it broke, was absorbed, or the run was over.
    """
    rows: list[dict[str, Any]] = []
    at_work: list[dict[str, Any]] = []
    for step, event, members in run.events[["step", "event", "members"]].to_numpy():
        ended = [row for row in at_work if set(row["members"]) & set(members)]
        for row in ended:
            row["end"] = step
            at_work.remove(row)
        if event != "broken":
            origin = "released" if event == "restored" else "merged" if ended else "formed"
            row = {"members": members, "origin": origin, "start": step, "end": len(run.work)}
            rows.append(row)
            at_work.append(row)
    return pd.DataFrame(rows, columns=["members", "origin", "start", "end"])


@styled
def memberships(runs: Mapping[str, Abstraction | None]) -> Plot:
    """Draw which agents were in which meta-agent at each step, with a panel for each run.

    Args:
        runs: Results of `abstract_agents`, by title. None stands for a run that diverged.

    Returns:
        The figure, with the table `lifetimes`.
    """
    table = pd.DataFrame(
        [
            {"run": name, **row, "members": ", ".join(map(str, row["members"]))}
            for name, run in runs.items()
            if run is not None
            for row in lifetimes(run).to_dict("records")
        ]
    )
    plot = Plot(8, 0.8 + 1.6 * len(runs), lifetimes=table)
    panels = plot.subplots(len(runs), squeeze=False)[:, 0]
    for axes, (name, run) in zip(panels, runs.items(), strict=True):
        if run is None:
            axes.set_title(f"{name}: diverged")
            continue
        draw_memberships(axes, run)
        axes.set_title(name)
        if len(run.events):  # leave out the wait before the first meta-agent
            axes.set_xlim(left=0.98 * run.events["step"].min())
    panels[-1].set_xlabel("Step")
    if len(panels) > 1:
        letter_panels(panels)
    legend_below(plot, *panels)
    return plot


def draw_memberships(axes: Axes, run: Abstraction, step_length: float = 1) -> None:
    """Draw a row for each agent, and a block over the members of each meta-agent while it works.

    A chain of dots at a block's start ties its members together, since they may not be adjacent.
    """
    names = list(run.values.columns.unique(0))
    for members, origin, start, end in lifetimes(run).to_numpy():
        rows = np.sort([names.index(member) for member in members])
        left, width = start * step_length, (end - start) * step_length
        shade = ORIGINS[origin][1]
        for block in np.split(rows, np.flatnonzero(np.diff(rows) > 1) + 1):
            axes.broken_barh([(left, width)], (block[0] - 0.36, len(block) - 0.28), color=shade)
        dot = shade if origin == "released" else INK  # a release shows, however short its life
        axes.plot([left] * len(rows), rows, "o-", color=INK, lw=0.6, ms=2.8, mfc=dot, mew=0.4)
    for label, shade in ORIGINS.values():
        axes.plot([], color=shade, lw=6, solid_capstyle="butt", label=label)
    every = math.ceil(len(names) / MOST_NAMES)
    axes.set_yticks(range(0, len(names), every), names[::every], size=7)
    axes.set(xlim=(0, len(run.work) * step_length), ylim=(len(names) - 0.4, -0.6))
