"""Figures of inferred equations against their data."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
import pandas as pd
from matplotlib.ticker import MaxNLocator

from igsslab.methods.dynamics.result import Dynamics
from igsslab.plots.marks import legend_below, letter_panels, log_axis
from igsslab.plots.style import BLUE, INK, RED, Plot, colour, dash, marker, styled


@styled
def dynamics(system: Dynamics) -> Plot:
    """Each stock's data and simulation, and the front of error against complexity."""
    stocks, runs = (
        list(system.model.stocks),
        list(zip(system.observed, system.simulated, strict=True)),
    )
    table = pd.concat(
        data.join(path.add_suffix(" (model)")).assign(run=n + 1)
        for n, (data, path) in enumerate(runs)
    )
    rows = len(stocks) // 2 + 1
    plot = Plot(7.6, 2.5 * rows + 0.4, runs=table, front=system.front)
    *panels, front = (plot.add_subplot(rows, 2, index + 1) for index in range(len(stocks) + 1))
    for axes, stock in zip(panels, stocks, strict=True):
        for index, (data, path) in enumerate(runs):
            which = f", run {index + 1}" if 1 < len(runs) <= 4 else ""
            axes.plot(
                data[stock],
                marker(index),
                color=colour(index),
                ms=2.5,
                alpha=0.7,
                label=f"Observed{which}",
            )
            axes.plot(path[stock], color=INK, lw=1, label="Model")
        axes.set(xlabel=system.model.time, ylabel=stock)
    errors = system.front["error"].clip(1e-7, 10)
    front.plot(system.front["constants"], errors, "o-", color=BLUE)
    chosen = system.front["chosen"]
    front.plot(
        system.front["constants"][chosen], errors[chosen], "*", color=RED, ms=12, label="Chosen"
    )
    front.set(
        xlabel="Fitted constants",
        ylabel="Error (SDs)" if errors.equals(system.front["error"]) else "Error (SDs, clipped)",
    )
    front.xaxis.set_major_locator(MaxNLocator(integer=True))
    if errors.max() > 3 * errors.min():
        log_axis(front.yaxis)
    letter_panels([*panels, front])
    legend_below(plot, panels[0], front)
    return plot


@styled
def trajectories(target: pd.DataFrame, models: Mapping[str, pd.DataFrame], unit: str = "") -> Plot:
    """A panel for each column of `target`, with the same column of each model's run."""
    table = pd.concat({"Target": target, **models}, names=["series"])
    plot = Plot(0.5 + 2.9 * target.shape[1], 3.1, trajectories=table)
    panels = plot.subplots(1, target.shape[1], squeeze=False)[0]
    for axes, name in zip(panels, target, strict=True):
        axes.plot(target[name], "o", color=INK, mfc="none", mew=0.6, ms=3.5, label="Target")
        for index, (model, path) in enumerate(models.items()):
            axes.plot(path[name], dash(index), color=colour(index), label=model)
        # A model that runs away must not flatten the target.
        (low, high), reach = axes.get_ylim(), np.ptp(target[name])
        limits = max(low, target[name].min() - reach), min(high, target[name].max() + reach)
        axes.set(xlabel=target.index.name, ylabel=f"{name} ({unit})" if unit else name, ylim=limits)
    letter_panels(panels)
    legend_below(plot, panels[0])
    return plot
