"""The figure of a sensitivity analysis."""

from __future__ import annotations

import textwrap

import numpy as np
from matplotlib.axes import Axes

from igsslab.methods.sensitivity.result import Sensitivity
from igsslab.plots.figure import Plot
from igsslab.plots.marks import date_axis
from igsslab.plots.style import BLUE, COLOURS, GREY, INK, SKY, colour, dash, styled

# What fits the figure, judged by eye. Sizes are in inches.
PANEL_WIDTH = 4.8
LEAST_HEIGHT = 3.4
ROW_HEIGHT = 0.36
LABEL_WIDTH = 24  # characters a line
TITLE_WIDTH = 48

# For each method: the label and colour of each index that is drawn, with the main one last.
_BARS = {
    "sobol": {"first": ("Alone (first order)", SKY), "total": ("With interactions (total)", BLUE)},
    "morris": {"sigma": ("SD of the effect (sigma)", SKY), "mu_star": ("Mean size (mu*)", BLUE)},
}


@styled
def parameter_effects(effects: Sensitivity) -> Plot:
    """Draw each parameter's indices with their intervals, and for a series the indices over time.

    Args:
        effects: The result of `igsslab.sensitivity`.

    Returns:
        The figure, with the table `indices`, and for a series `over_time`.
    """
    tables = {"indices": effects.table}
    if effects.over_time is not None:
        tables["over_time"] = effects.over_time
    main_index = list(_BARS[effects.method])[-1]
    ranked = list(effects.table[main_index].sort_values(ascending=False).index)

    height = max(LEAST_HEIGHT, ROW_HEIGHT * len(ranked) + 1.5)
    plot = Plot(PANEL_WIDTH * len(tables) + 0.8, height, **tables)
    panels = plot.subplots(1, len(tables), squeeze=False)[0]
    _draw_bars(panels[0], effects, ranked)
    plot.legend(*panels[0].get_legend_handles_labels(), loc="outside lower left", ncols=3)
    if effects.over_time is not None:
        _draw_over_time(panels[1], effects, main_index, ranked[: len(COLOURS)])
    return plot


def _draw_bars(axes: Axes, effects: Sensitivity, ranked: list[str]) -> None:
    table = effects.table.loc[ranked]
    rows = np.arange(len(table))
    for shift, (index, (label, shade)) in zip(
        (-0.2, 0.2), _BARS[effects.method].items(), strict=True
    ):
        margin = table[f"{index}_high"] - table[index] if f"{index}_high" in table else None
        style = {"color": shade, "label": label, "error_kw": {"ecolor": INK, "elinewidth": 1}}
        axes.barh(rows + shift, table[index], 0.38, xerr=margin, **style)
    names = [textwrap.fill(str(name), LABEL_WIDTH) for name in ranked]
    if effects.method == "sobol" and effects.noise:
        axes.barh(len(rows), effects.noise, 0.38, color=GREY)
        names.append("(the model's noise)")
    axes.set_yticks(range(len(names)), names)
    axes.invert_yaxis()
    axes.grid(False, axis="y")
    axes.set_title(textwrap.fill(f"What matters to {effects.quantity}", TITLE_WIDTH))
    measure = "Share of variance" if effects.method == "sobol" else "Effect over the whole range"
    axes.set_xlabel(f"{measure}, with 95% interval")


def _draw_over_time(axes: Axes, effects: Sensitivity, index: str, names: list[str]) -> None:
    """Draw one index of these parameters at each time."""
    assert effects.over_time is not None
    for number, name in enumerate(names):
        rows = effects.over_time.xs(name, level="parameter")
        label = textwrap.fill(str(name), LABEL_WIDTH)
        shade = colour(number)
        axes.plot(rows.index, rows[index], color=shade, linestyle=dash(number), label=label)
        low, high = rows[f"{index}_low"], rows[f"{index}_high"]
        axes.fill_between(rows.index, low, high, color=shade, alpha=0.15, linewidth=0)
    if effects.method == "sobol" and rows["noise"].any():
        axes.plot(rows.index, rows["noise"], color=GREY, label="(the model's noise)")
    if rows.index.dtype.kind == "M":
        date_axis(axes.xaxis)
    axes.set_title(textwrap.fill(f"{effects.output} over time", TITLE_WIDTH))
    axes.set_xlabel(rows.index.name)
    axes.set_ylabel("Total share of variance" if effects.method == "sobol" else "Mean size (mu*)")
    axes.legend(loc="upper left", bbox_to_anchor=(1, 1))
