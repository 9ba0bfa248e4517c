"""The figure of inferred equations against their data."""

from __future__ import annotations

import math

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from igsslab.methods.dynamics.result import Dynamics
from igsslab.plots.figure import Plot
from igsslab.plots.marks import legend_below, letter_panels, log_axis, needs_log_axis
from igsslab.plots.style import BLUE, INK, RED, colour, marker, styled

MOST_RUNS_IN_LEGEND = 4
# In standard deviations. Clipped to these, an exact or a diverged model still fits on the axis.
ERROR_LIMITS = (1e-7, 10)


@styled
def dynamics(system: Dynamics) -> Plot:
    """Draw each stock's data and simulation, and the Pareto front of error against complexity.

    Args:
        system: A result of `infer_dynamics`.

    Returns:
        The figure, with the tables `runs` (the data beside the simulation) and `front`.
    """
    stocks = [*system.flows, *system.model.stocks]
    runs = list(zip(system.observed, system.simulated, strict=True))
    table = pd.concat(
        observed.join(simulated.add_suffix(" (model)")).assign(run=number)
        for number, (observed, simulated) in enumerate(runs, start=1)
    )
    count = len(stocks) + 1
    columns = 3 if count % 3 == 0 else 2  # so that few places stay empty
    rows = math.ceil(count / columns)
    plot = Plot(4 + 1.8 * columns, 2.6 * rows + 0.4, runs=table, front=system.front)
    *stock_panels, front = (plot.add_subplot(rows, columns, index + 1) for index in range(count))

    name_each_run = 1 < len(runs) <= MOST_RUNS_IN_LEGEND
    for axes, stock in zip(stock_panels, stocks, strict=True):
        for index, (observed, simulated) in enumerate(runs):
            label = f"Observed, run {index + 1}" if name_each_run else "Observed"
            if stock in system.hidden:
                axes.plot(simulated[stock], "--", color=colour(index), lw=1.2)
                continue
            axes.plot(
                observed[stock], marker(index), color=colour(index), ms=2.5, alpha=0.7, label=label
            )
            is_last = index == len(runs) - 1  # so that the legend lists the runs first
            axes.plot(simulated[stock], color=INK, lw=1, label="Model" if is_last else None)
        axes.set(
            xlabel=system.model.time,
            ylabel=f"{stock} (hidden)" if stock in system.hidden else stock,
        )
    _draw_front(front, system.front)
    letter_panels([*stock_panels, front])
    legend_below(plot, stock_panels[0], front)
    return plot


def _draw_front(axes: Axes, front: pd.DataFrame) -> None:
    errors = front["error"].clip(*ERROR_LIMITS)
    chosen = front["chosen"]
    axes.plot(front["constants"], errors, "o-", color=BLUE)
    axes.plot(front["constants"][chosen], errors[chosen], "*", color=RED, ms=12, label="Chosen")
    ylabel = "Error (SDs)" if errors.equals(front["error"]) else "Error (SDs, clipped)"
    axes.set(xlabel="Fitted constants", ylabel=ylabel)
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    if needs_log_axis(errors):
        log_axis(axes.yaxis)
