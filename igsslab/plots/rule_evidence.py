"""What the data say about rules and their factors."""

from __future__ import annotations

import numpy as np
import pandas as pd

from igsslab.errors import InputError
from igsslab.methods.rules.discovery import Discovery
from igsslab.plots.marks import legend_below, letter_panels
from igsslab.plots.style import BLUE, GREY, ORANGE, Plot, styled


@styled
def discovery(found: Discovery) -> Plot:
    """The finalists' errors on fresh runs, and how the plausible rules use each factor."""
    plausible, finalists = found.plausible, found.finalists
    # A rule for the lowest sum avoids what it weights.
    signs = pd.DataFrame(
        [np.sign(rule.vector) * (-1 if rule.selector == "min" else 1) for rule in plausible],
        columns=pd.Index(found.factors, name="factor"),
    )
    uses = pd.DataFrame(
        {
            "Seek it": (signs > 0).sum(),
            "Ignore it": (signs == 0).sum(),
            "Avoid it": (signs < 0).sum(),
        }
    )
    plot = Plot(8, 1.7 + 0.24 * max(len(finalists), len(uses)), finalists=finalists, factors=uses)
    errors, factors = plot.subplots(1, 2)
    kept, rows = finalists["rule"].isin(plausible).to_numpy(), np.arange(len(finalists))
    for chosen, label, style in ((kept, "Plausible", "o"), (~kept, "Rejected", "x")):
        if chosen.any():
            part = finalists[chosen]
            errors.errorbar(
                part["error"],
                rows[chosen],
                xerr=2 * part["standard_error"],
                fmt=style,
                color="black",
                label=label,
                linewidth=1,
            )
    errors.set_yticks(rows, [str(rule) for rule in finalists["rule"]])
    errors.set(
        title="Finalists",
        xlabel="Error on fresh runs (± 2 standard errors)",
        ylim=(len(rows) - 0.5, -0.5),
    )
    for (label, counts), shade, end in zip(
        uses.items(), (BLUE, GREY, ORANGE), uses.cumsum(axis=1).to_numpy().T, strict=True
    ):
        factors.barh(range(len(uses)), counts, 0.6, left=end - counts, color=shade, label=label)
    factors.set_yticks(
        range(len(uses)), [f"{name}: {status}" for name, status in found.factor_status.items()]
    )
    factors.set(
        title="Factors" if plausible else "No rule fits",
        xlabel="Plausible rules",
        xlim=(0, max(len(plausible), 1)),
    )
    factors.invert_yaxis()
    factors.locator_params(axis="x", integer=True, nbins=6)
    letter_panels([errors, factors])
    legend_below(plot, errors, factors, columns=5)
    return plot


@styled
def rule_fit(found: Discovery) -> Plot:
    """How far the best rule's outputs lie from the observed ones."""
    if (table := found.comparison) is None:
        raise InputError("This figure needs a search with method='racing'.")
    plot = Plot(6.4, 1.6 + 0.19 * len(table), comparison=table)
    axes, rows = plot.subplots(), np.arange(len(table))
    spread = table[["observed_sd", "simulated_sd"]].max(axis=1)
    gaps = (table["simulated_mean"] - table["observed_mean"]) / spread.where(spread > 0, 1)
    noise = 2 / np.sqrt(found.observed_runs)
    axes.axvspan(
        -noise,
        noise,
        color=GREY,
        alpha=0.25,
        linewidth=0,
        label="The observed mean ± 2 standard errors",
    )
    axes.plot(gaps, rows, "o", color=BLUE, label=str(found.best))
    axes.set_yticks(rows, table.index)
    axes.set(xlabel="Simulated less observed mean (SDs between runs)", ylim=(len(rows) - 0.5, -0.5))
    legend_below(plot, axes)
    return plot
