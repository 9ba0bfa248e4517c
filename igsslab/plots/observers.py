"""The figure of one run with observers."""

from __future__ import annotations

import math

from igsslab.methods.abstraction.observation import Observation
from igsslab.plots.figure import Plot
from igsslab.plots.marks import legend_below
from igsslab.plots.style import BLUE, INK, styled

MOST_COLUMNS = 5


@styled
def confidence(observation: Observation, threshold: float | None = None) -> Plot:
    """Draw the observers' confidence in each rule's pattern, step by step.

    Args:
        observation: A result of `observe_rules`.
        threshold: The confidence below which a pattern is revoked (0 to 1), drawn as a line.

    Returns:
        The figure, with the table `confidence`.
    """
    rules = list(observation.confidence.groupby("rule", sort=False))
    columns = min(max(len(rules), 1), MOST_COLUMNS)
    rows = max(math.ceil(len(rules) / columns), 1)
    plot = Plot(max(1 + 1.5 * columns, 4), 1 + 1.5 * rows, confidence=observation.confidence)
    # A panel for each rule, since the rules' lines often coincide.
    grid = plot.subplots(rows, columns, sharex=True, sharey=True, squeeze=False)
    for index, axes in enumerate(grid.flat):
        axes.set_visible(index < max(len(rules), 1))
        axes.set(ylim=(-0.04, 1.04), ylabel="" if index % columns else "Confidence")
        if index + columns >= len(rules):  # no panel below it
            axes.set_xlabel("Step")
            axes.tick_params(labelbottom=True)
        if threshold is not None:
            axes.axhline(threshold, color=INK, ls="--", lw=0.8, label="Revoked below")
    for axes, (rule, checks) in zip(grid.flat, rules, strict=False):
        axes.set_title(str(rule))
        axes.plot(
            [0, *checks["step"]],
            [0, *checks["confidence"]],
            "o-",
            drawstyle="steps-post",
            color=BLUE,
            markersize=3,
            markevery=slice(1, None),  # no marker on the starting point that was added above
            label="After learning, and after each validation",
        )
    if grid[0, 0].lines:
        legend_below(plot, grid[0, 0])
    return plot
