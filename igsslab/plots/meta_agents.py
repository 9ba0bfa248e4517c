"""The figure of one run with meta-agents."""

from __future__ import annotations

import pandas as pd
from matplotlib.ticker import MaxNLocator

from igsslab.methods.abstraction.meta_result import Abstraction
from igsslab.plots.figure import Plot
from igsslab.plots.marks import legend_below, letter_panels
from igsslab.plots.style import INK, colour, dash, styled

MOST_LINES = 8  # a rule of thumb: more are hard to tell apart


@styled
def abstraction(run: Abstraction, reference: pd.DataFrame | None = None) -> Plot:
    """Draw the number of agents over time, and the values of the first eight agents.

    Args:
        run: A result of `abstract_agents`.
        reference: Values to compare with, with the same rows and columns as `run.values`.

    Returns:
        The figure, with the run's tables `values` and `work`.
    """
    plot = Plot(8, 3.4, values=run.values, work=run.work)
    count_axes, value_axes = plot.subplots(1, 2, sharex=True)
    times = run.values.index

    count_axes.plot(times[:-1], run.work["agents"], drawstyle="steps-post", color=INK)
    count_axes.set(xlabel="Time", ylabel="Agents", ylim=(0, None))
    count_axes.yaxis.set_major_locator(MaxNLocator(integer=True))

    for index, name in enumerate(run.values.columns[:MOST_LINES]):
        if reference is not None:
            value_axes.plot(
                times, reference[name], color="#D8D8D8", lw=4, zorder=1, label="Reference"
            )
        value_axes.plot(run.values[name], color=colour(index), ls=dash(index), label=name)
    shows_all = len(run.values.columns) <= MOST_LINES
    ylabel = "Value" if shows_all else f"Value (first {MOST_LINES} agents)"
    value_axes.set(xlabel="Time", ylabel=ylabel)

    letter_panels([count_axes, value_axes])
    legend_below(plot, value_axes, columns=5)
    return plot
