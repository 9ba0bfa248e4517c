"""Figures of what the rules met in a search have in common."""

from __future__ import annotations

import pandas as pd
import seaborn as sns

from igsslab.methods.rules.discovery import Discovery
from igsslab.plots.marks import boxes, jitter, legend_below, letter_panels, log_axis
from igsslab.plots.style import BLUE, INK, ORANGE, Plot, colour, marker, styled


def _commonest(found: Discovery, count: int) -> pd.DataFrame:
    """The evaluations of the rules that were generated most often, as written, commonest first."""
    names = found.history["rule"].astype(str)
    common = names.value_counts(sort=False).sort_values(ascending=False, kind="stable")
    return pd.concat(found.history[names == name] for name in common.index[:count])


@styled
def primitive_importance(found: Discovery, importance: pd.DataFrame | None = None) -> Plot:
    """Permutation importance, by default `found.importance()`, and the matrix of correlations."""
    table = found.importance() if importance is None else importance
    matrix = found.primitives().assign(error=found.history["error"]).corr()
    plot = Plot(9, 4.3, importance=table, correlations=matrix.rename_axis("primitive"))
    bars, heat = plot.subplots(1, 2, width_ratios=(1, 1.9))
    bars.barh(table.index, table["importance"], xerr=table["importance_sd"], color=BLUE)
    bars.set(title="Permutation importance", xlabel="Fall in R² (mean ± SD of 10 shuffles)")
    bars.invert_yaxis()
    heat.grid(False)
    sns.heatmap(
        matrix.round(2) + 0.0,  # so that no cell reads -0.00
        ax=heat,
        cmap="RdBu_r",
        vmin=-1,
        vmax=1,
        annot=True,
        fmt=".2f",
        annot_kws={"size": 7},
        cbar_kws={"label": "Pearson correlation"},
    )
    heat.set_title("Correlations")
    letter_panels([bars, heat])
    return plot


@styled
def complexity(found: Discovery, rules: int = 12) -> Plot:
    """Error against size, for every evaluation of the commonest rules."""
    rows = _commonest(found, rules)
    table = pd.DataFrame(
        {
            "rule": rows["rule"].astype(str),
            "nodes": [rule.nodes for rule in rows["rule"]],
            "error": rows["error"],
        }
    )
    plot = Plot(7.4, 3.9, evaluations=table)
    axes = plot.subplots()
    for index, (name, group) in enumerate(table.groupby("rule", sort=False)):
        nodes = group["nodes"].iloc[0]
        peers = list(table["rule"][table["nodes"] == nodes].unique())
        width = 1.5 / len(peers)
        middle = nodes + (peers.index(name) - (len(peers) - 1) / 2) * width
        x = middle + jitter(len(group), min(0.7 * width, 0.3))
        style = {"color": colour(index), "marker": marker(index), "linewidths": 0}
        axes.scatter(x, group["error"], s=12, alpha=0.7, label=name, **style)
    axes.set_xticks(sorted(table["nodes"].unique()))
    axes.set(
        xlabel="Nodes in the simplified tree (points spread sideways)", ylabel="Error (log scale)"
    )
    log_axis(axes.yaxis)
    plot.legend(loc="outside right upper", markerscale=1.8, title="Commonest rules")
    return plot


@styled
def factor_presence(found: Discovery, rules: int = 12) -> Plot:
    """The errors of the commonest rules, split by whether they use each factor."""
    rows = _commonest(found, rules)
    table = pd.DataFrame(
        {"rule": rows["rule"], "error": rows["error"]}
        | {name: [name in rule.weights for rule in rows["rule"]] for name in found.factors}
    )
    plot = Plot(7.4, 3.6, evaluations=table)
    axes = plot.subplots()
    for place, name in enumerate(found.factors):
        for present, label, tint in ((False, "Absent", BLUE), (True, "Present", ORANGE)):
            errors, middle = table["error"][table[name] == present], place + 0.4 * (present - 0.5)
            style = {"color": tint, "marker": marker(present), "linewidths": 0, "rasterized": True}
            x = middle + jitter(len(errors), 0.28)
            axes.scatter(x, errors, s=7, alpha=0.6, label=label, **style)
            if len(errors):
                axes.hlines(errors.median(), middle - 0.18, middle + 0.18, INK, label="Median")
    axes.set_xticks(range(len(found.factors)), found.factors)
    axes.set(xlabel="Factor", ylabel="Error (log scale)")
    log_axis(axes.yaxis)
    legend_below(plot, axes)
    return plot


@styled
def rule_errors(scores: pd.DataFrame) -> Plot:
    """A box for each rule in a table from `score_rules`."""
    names = scores["rule"].astype(str).replace("rand(0)", "rand(0), the coin flip")
    groups = dict(list(scores["error"].groupby(names, sort=False)))
    plot = Plot(6.4, 1 + 0.36 * len(groups), scores=scores)
    axes = plot.subplots()
    boxes(axes, groups, sideways=True)
    axes.set_xlabel(f"Error ({scores['repeat'].nunique()} independent scores a rule)")
    return plot
