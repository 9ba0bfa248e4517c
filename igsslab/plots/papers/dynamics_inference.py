"""Figures of the paper on inferring system dynamics models from data."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
import pandas as pd

from igsslab.models.stockflow.diagram import Diagram
from igsslab.plots.causal_loops import UNKNOWN_SIGN_NOTE, draw_links
from igsslab.plots.figure import Plot
from igsslab.plots.loop_layout import figure_size, lay_out
from igsslab.plots.marks import legend_below, letter_panels
from igsslab.plots.style import BLUE, GREEN, INK, RED, colour, dash, styled

STATUS_COLOURS = {"correct": GREEN, "extra": RED, "missing": BLUE}


@styled
def trajectories(target: pd.DataFrame, models: Mapping[str, pd.DataFrame], unit: str = "") -> Plot:
    """Draw each stock of the target as points, with the same stock of each model as a line.

    Args:
        target: The data, indexed by time, with a column for each stock.
        models: Simulations with the same columns, by their name in the legend.
        unit: The unit of the stocks, for the labels.

    Returns:
        The figure, with the table `trajectories`.
    """
    table = pd.concat({"Target": target, **models}, names=["series"])
    stocks = target.columns
    plot = Plot(0.5 + 2.9 * len(stocks), 3.1, trajectories=table)
    panels = plot.subplots(1, len(stocks), squeeze=False)[0]
    for axes, stock in zip(panels, stocks, strict=True):
        data = target[stock]
        axes.plot(data, "o", color=INK, mfc="none", mew=0.6, ms=3.5, label="Target")
        for index, (name, simulated) in enumerate(models.items()):
            axes.plot(simulated[stock], dash(index), color=colour(index), label=name)
        # Show at most one range of the data beyond it, or a diverging model would flatten the data.
        low, high = axes.get_ylim()
        axes.set_ylim(max(low, data.min() - np.ptp(data)), min(high, data.max() + np.ptp(data)))
        axes.set(xlabel=target.index.name, ylabel=f"{stock} ({unit})" if unit else stock)
    letter_panels(panels)
    legend_below(plot, panels[0])
    return plot


@styled
def link_comparison(found: Diagram, known: Diagram) -> Plot:
    """Draw a known causal loop diagram, then the correct, extra and missing links of a found one.

    Args:
        found: The diagram of an inferred model.
        known: The diagram of the true model.

    Returns:
        The figure, with the table `links` from `found.compare(known)`.
    """
    table = found.compare(known)
    found = found.renamed_like(known).without_parameters()
    known = known.without_parameters()
    kinds = {**found.kinds, **known.kinds}
    # The known model is laid out as by itself. Other links only place the variables that it lacks.
    beyond = {link: 0 for link in found.links if not set(link) <= set(known.kinds)}
    places = lay_out(Diagram(kinds, {**known.links, **beyond}))
    width, height = 0.85 * figure_size(places)
    plot = Plot(2 * max(width, 3), 2 * height + 0.4, links=table)
    known_axes, *status_panels = plot.subplots(2, 2, sharex=True, sharey=True).flat

    draw_links(known_axes, Diagram(kinds, known.links), places, known.links, INK)
    known_axes.set_title(f"Known model: {len(known.links)} links")
    # Shared links keep the known model's curves, and show the found sign.
    shared = {link: found.links.get(link, sign) for link, sign in known.links.items()}
    extra = {link: sign for link, sign in found.links.items() if link not in known.links}
    for axes, status in zip(status_panels, STATUS_COLOURS, strict=True):
        rows = table[table["status"] == status]
        links = zip(rows["cause"], rows["effect"], strict=True)
        diagram = Diagram(kinds, extra if status == "extra" else shared)
        draw_links(axes, diagram, places, links, STATUS_COLOURS[status])
        axes.set_title(f"{status.capitalize()}: {len(rows)}")
    if 0 in found.links.values():
        plot.supxlabel(UNKNOWN_SIGN_NOTE, size=8)
    letter_panels([known_axes, *status_panels])
    return plot
