"""Figures of what the data say about rules and their factors."""

from __future__ import annotations

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from igsslab.errors import InputError
from igsslab.methods.rules.discovery import Discovery
from igsslab.methods.rules.logit import LogitFit
from igsslab.models.rule_terms import powers
from igsslab.plots.figure import Plot
from igsslab.plots.marks import legend_below, letter_panels
from igsslab.plots.style import BLUE, GREY, ORANGE, styled

USE_COLOURS = {"Seek it": BLUE, "Ignore it": GREY, "Avoid it": ORANGE}


@styled
def discovery(found: Discovery) -> Plot:
    """Draw the finalists' errors on fresh runs, and how the plausible rules use each factor.

    Args:
        found: A result of `discover_rules`.

    Returns:
        The figure, with the tables `finalists` and `factors`.
    """
    uses = _factor_uses(found)
    rows = max(len(found.finalists), len(uses))
    plot = Plot(8, 1.7 + 0.24 * rows, finalists=found.finalists, factors=uses)
    finalist_axes, factor_axes = plot.subplots(1, 2)
    _draw_finalists(finalist_axes, found)
    _draw_factor_uses(factor_axes, uses, found)
    letter_panels([finalist_axes, factor_axes])
    legend_below(plot, finalist_axes, factor_axes, columns=6)
    return plot


def _factor_uses(found: Discovery) -> pd.DataFrame:
    """For each factor, count the plausible rules that seek it, ignore it and avoid it."""
    rows = []
    for rule in found.plausible:
        # A rule that picks the lowest sum avoids the factors that have a positive weight.
        direction = -1 if rule.selector == "min" else 1
        # In a product, a factor takes the sign of the weight. As a divisor, it takes the opposite.
        pulls = [
            sum(weight * powers(term).get(name, 0) for term, weight in rule.weights.items())
            for name in found.factors
        ]
        rows.append(direction * np.sign(pulls))
    signs = pd.DataFrame(rows, columns=pd.Index(found.factors, name="factor"))
    return pd.DataFrame(
        {
            "Seek it": signs.gt(0).sum(),
            "Ignore it": signs.eq(0).sum(),
            "Avoid it": signs.lt(0).sum(),
        }
    )


def _draw_finalists(axes: Axes, found: Discovery) -> None:
    finalists = found.finalists
    rows = np.arange(len(finalists))
    is_plausible = finalists["rule"].isin(found.plausible).to_numpy()
    is_unresolved = finalists["rule"].isin(found.unresolved).to_numpy()
    for chosen, label, shape in (
        (is_plausible, "Plausible", "o"),
        (is_unresolved, "Unresolved", "d"),
        (~is_plausible & ~is_unresolved, "Rejected", "x"),
    ):
        if chosen.any():
            axes.errorbar(
                finalists["error"][chosen],
                rows[chosen],
                xerr=2 * finalists["standard_error"][chosen],
                fmt=shape,
                color="black",
                label=label,
                linewidth=1,
            )
    axes.set_yticks(rows, [str(rule) for rule in finalists["rule"]])
    axes.set(
        title="Finalists",
        xlabel="Error on fresh runs (± 2 standard errors)",
        ylim=(len(rows) - 0.5, -0.5),
    )


def _draw_factor_uses(axes: Axes, uses: pd.DataFrame, found: Discovery) -> None:
    rows = range(len(uses))
    starts = uses.cumsum(axis=1) - uses  # the three bars of a factor are stacked
    for use, use_colour in USE_COLOURS.items():
        axes.barh(rows, uses[use], height=0.6, left=starts[use], color=use_colour, label=use)
    axes.set_yticks(rows, [f"{name}: {status}" for name, status in found.factor_status.items()])
    axes.set(
        title="Factors" if found.plausible else "No rule fits",
        xlabel="Plausible rules",
        xlim=(0, max(len(found.plausible), 1)),
    )
    axes.invert_yaxis()
    axes.locator_params(axis="x", integer=True, nbins=6)


@styled
def rule_fit(found: Discovery) -> Plot:
    """Draw how far each of the best rule's outputs lies from the observed one.

    Args:
        found: A result of `discover_rules` with `method="racing"`.

    Returns:
        The figure, with the table `comparison`.
    """
    table = found.comparison
    if table is None:
        raise InputError("This figure needs a search with method='racing'.")
    sd = table[["observed_sd", "simulated_sd"]].max(axis=1)
    gaps_in_sds = (table["simulated_mean"] - table["observed_mean"]) / sd.where(sd > 0, 1)
    two_standard_errors = 2 / np.sqrt(found.observed_runs)  # also in SDs

    plot = Plot(6.4, 1.6 + 0.19 * len(table), comparison=table)
    axes = plot.subplots()
    axes.axvspan(
        -two_standard_errors,
        two_standard_errors,
        color=GREY,
        alpha=0.25,
        linewidth=0,
        label="The observed mean ± 2 standard errors",
    )
    rows = np.arange(len(table))
    axes.plot(gaps_in_sds, rows, "o", color=BLUE, label=str(found.best))
    axes.set_yticks(rows, table.index)
    axes.set(xlabel="Simulated less observed mean (SDs between runs)", ylim=(len(rows) - 0.5, -0.5))
    legend_below(plot, axes)
    return plot


@styled
def logit_fit(fit: LogitFit) -> Plot:
    """Draw a logit rule's weights, and how often each option was taken and was expected to be.

    Args:
        fit: A result of `fit_logit`.

    Returns:
        The figure, with the tables `weights` and `counts`.
    """
    weights, counts = fit.weights, fit.counts
    plot = Plot(8, 1.7 + 0.24 * max(len(weights), len(counts)), weights=weights, counts=counts)
    weight_axes, count_axes = plot.subplots(1, 2)
    rows = np.arange(len(weights))
    weight_axes.axvline(0, color=GREY, linewidth=1)
    weight_axes.hlines(rows, weights["low"], weights["high"], color="black", linewidth=1)
    weight_axes.plot(weights["weight"], rows, "o", color="black")
    weight_axes.set_yticks(rows, weights.index)
    weight_axes.set(title="Factors", xlabel="Weight (95% interval)", ylim=(len(rows) - 0.5, -0.5))

    rows = np.arange(len(counts))
    band = {"color": BLUE, "alpha": 0.4, "label": "Predicted for held-out choices (90% band)"}
    count_axes.barh(rows, counts["high"] - counts["low"], 0.6, counts["low"], **band)
    count_axes.plot(counts["observed"], rows, "D", color=ORANGE, label="Observed")
    count_axes.set_yticks(rows, [str(option) for option in counts.index])
    count_axes.set_xlim(left=0)
    count_axes.set(title="Options", xlabel="Times chosen", ylim=(len(rows) - 0.5, -0.5))
    letter_panels([weight_axes, count_axes])
    legend_below(plot, count_axes)
    return plot
