"""The figure of one run with observers."""

from __future__ import annotations

from igsslab.methods.abstraction.observation import Observation
from igsslab.plots.figure import Plot
from igsslab.plots.style import INK, colour, marker, styled


@styled
def confidence(observation: Observation, threshold: float | None = None) -> Plot:
    """Draw the observers' confidence in each rule's pattern, step by step.

    Args:
        observation: A result of `observe_rules`.
        threshold: The confidence below which a pattern is revoked (0 to 1), drawn as a line.

    Returns:
        The figure, with the table `confidence`.
    """
    plot = Plot(7, 4, confidence=observation.confidence)
    axes = plot.subplots()
    rules = observation.confidence.groupby("rule", sort=False)
    for index, (rule, rows) in enumerate(rules):
        axes.plot(
            [0, *rows["step"]],
            [0, *rows["confidence"]],
            drawstyle="steps-post",
            lw=0.8,
            color=colour(index),
            marker=marker(index),
            markevery=slice(1, None),  # no marker on the starting point that was added above
            # Earlier rules get larger markers, so that rules which coincide all stay visible.
            markersize=11 - 8 * index / len(rules),
            markerfacecolor="none",
            label=rule,
        )
    if threshold is not None:
        axes.axhline(threshold, color=INK, ls="--", lw=0.8, label="Revoked below")
    axes.set(xlabel="Step", ylabel="Confidence", ylim=(-0.02, 1.02))
    if axes.lines:
        plot.legend(loc="outside right upper")
    return plot
