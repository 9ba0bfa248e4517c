"""Figures of the paper on rule discovery: how a search went, and what its rules have in common."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
import seaborn as sns
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from igsslab.methods.rules.discovery import Discovery
from igsslab.models.rule import Rule
from igsslab.plots.figure import Plot
from igsslab.plots.marks import boxes, jitter, legend_below, letter_panels, log_axis, shared_legend
from igsslab.plots.style import BLUE, GREEN, GREY, INK, RED, by_group, styled


@styled
def search_progress(found: Discovery) -> Plot:
    """Draw the population's mean error and its size, by generation and round.

    Args:
        found: A result of `discover_rules` by genetic programming.

    Returns:
        The figure, with the table `generations`.
    """
    generations = found.generations()
    plot = Plot(7.4, 3.3, generations=generations)
    error_axes, size_axes = plot.subplots(1, 2)

    _draw_rounds(error_axes, generations, "mean_error")
    error_axes.set(title="Error", ylabel="Mean error (log scale)")
    log_axis(error_axes.yaxis)

    _draw_rounds(size_axes, generations, "population")
    largest = generations["population"].max()
    size_axes.set(title="Population size", ylabel="Population (rules)", ylim=(0, 1.1 * largest))
    # Earlier rounds get larger markers, so that rounds which coincide all stay visible.
    rounds = generations["round"].nunique()
    for index, line in enumerate(size_axes.lines[:rounds]):
        later_rounds = rounds - 1 - index
        line.set_markersize(4 + 8 * later_rounds / rounds)

    letter_panels([error_axes, size_axes])
    legend_below(plot, error_axes, columns=5)
    return plot


def _draw_rounds(axes: Axes, generations: pd.DataFrame, column: str) -> None:
    """Draw `column` against the generation, with a line for each round."""
    named = generations.assign(round="Round " + generations["round"].astype(str))
    sns.lineplot(
        named,
        x="generation",
        y=column,
        **by_group("round", named["round"]),
        estimator=None,
        dashes=False,
        linewidth=1,
        markersize=4,
        markeredgewidth=0,
        ax=axes,
    )
    axes.set_xlabel("Generation")
    axes.xaxis.set_major_locator(MaxNLocator(6, integer=True))


@styled
def sensitivity(searches: Mapping[int, Sequence[Discovery]], setting: str) -> Plot:
    """Compare searches at each value of a setting: all individuals' fitness, then convergence.

    Args:
        searches: For each value of the setting, searches by genetic programming with different
            seeds. The first is drawn in colour, and the others in grey.
        setting: The name of the setting, for the labels.

    Returns:
        The figure, with the tables `fitness` (statistics for each value) and `generations`.
    """
    fitness = {
        str(value): pd.concat(found.history["fitness"] for found in group)
        for value, group in searches.items()
    }
    generations = pd.concat(
        found.generations().assign(value=value, seed=found.seed)
        for value, group in searches.items()
        for found in group
    )
    statistics = pd.DataFrame({value: scores.describe() for value, scores in fitness.items()})
    count = len(searches) + 1
    rows = math.ceil(count / 2)
    plot = Plot(
        7.4, 2.6 * rows + 0.3, fitness=statistics.T.rename_axis("value"), generations=generations
    )
    box_axes, *value_panels = (plot.add_subplot(rows, 2, index + 1) for index in range(count))

    boxes(box_axes, fitness, outliers=False)
    box_axes.set(title="All individuals, outliers not drawn", xlabel=setting, ylabel="Fitness")
    for axes, value in zip(value_panels, searches, strict=True):
        chosen = generations[generations["value"] == value]
        is_first_seed = chosen["seed"] == chosen["seed"].iloc[0]
        for _, other in chosen[~is_first_seed].groupby(["seed", "round"]):
            axes.plot(
                other["generation"],
                other["mean_fitness"],
                color=GREY,
                lw=0.5,
                alpha=0.6,
                label="Other seeds",
            )
        _draw_rounds(axes, chosen[is_first_seed], "mean_fitness")
        axes.set(
            title=f"{setting}: {value}",
            ylabel="Mean fitness (log scale)",
            xlim=(-1, generations["generation"].max() + 1),
            ylim=(0.9 * generations["mean_fitness"].min(), 1.1 * generations["mean_fitness"].max()),
        )
        log_axis(axes.yaxis)
    letter_panels([box_axes, *value_panels])
    legend_below(plot, *value_panels)
    return plot


@styled
def adaptive_against_standard(adaptive: Discovery, standard: Discovery, truth: Rule) -> Plot:
    """Draw the error of each generation's fittest rule under both kinds of genetic programming.

    Args:
        adaptive: A result of `discover_rules` with `method="adaptive"`.
        standard: A result with `method="standard"`.
        truth: The rule that made the data. Generations in which it is the fittest get a star.

    Returns:
        The figure, with the tables `adaptive` and `standard`, which have a row a generation.
    """
    tables = {"adaptive": adaptive.generations(), "standard": standard.generations()}
    plot = Plot(7.4, 5.4, **tables)
    panels = plot.subplots(2, 1, sharey=True)
    for axes, found, table in zip(panels, (adaptive, standard), tables.values(), strict=True):
        errors = table["best_error"]
        axes.plot(errors, ".-", color=BLUE, lw=1, label="Raw error of the fittest rule")
        if found is adaptive:
            _draw_memory_and_restarts(axes, table)
        at_truth = errors[table["best_rule"] == truth]
        axes.plot(at_truth, "*", color=RED, ms=9, label=f"Fittest rule is {truth}")
        axes.axhline(
            found.error, color=INK, ls="--", lw=1, label="The answer's error on fresh runs"
        )
        axes.set(title=f"{found.method.capitalize()} GP returns {found.best}", ylabel="Error")
    panels[0].set_xlabel("Generation, counted across rounds")
    panels[1].set_xlabel("Generation")
    letter_panels(panels)
    legend_below(plot, *panels, columns=3)
    return plot


def _draw_memory_and_restarts(axes: Axes, generations: pd.DataFrame) -> None:
    """In the adaptive method, a rule's fitness is the lowest error that it has ever had."""
    lowest = generations["best_fitness"]
    records = lowest[lowest == generations["best_error"]]
    axes.plot(lowest, color=GREEN, label="Its remembered lowest error")
    axes.plot(records, "o", color=GREEN, mfc="none", ms=7, label="Lowest error set here")
    round_starts = generations.index[generations["generation"] == 0]
    for start in round_starts[1:]:
        axes.axvline(start - 0.5, color=GREY, linestyle=":", label="Restart")


@styled
def answer_counts(searches: Sequence[Discovery], truth: Rule) -> Plot:
    """Draw how often repeated searches returned each rule, with a panel for each method.

    Args:
        searches: Results of `discover_rules`.
        truth: The rule that made the data. It is listed first, in red.

    Returns:
        The figure, with the table `counts`.
    """
    answers = Counter(found.best for found in searches)
    other_rules = [rule for rule, _ in answers.most_common() if rule != truth]
    methods = list(dict.fromkeys(found.method for found in searches))
    counts = Counter((found.method, found.best) for found in searches)
    table = pd.DataFrame(
        {method: [counts[method, rule] for rule in [truth, *other_rules]] for method in methods},
        index=pd.Index([f"{truth} (true)", *map(str, other_rules)], name="rule"),
    )
    plot = Plot(7.4, 1.2 + 0.2 * len(table), counts=table)
    panels = plot.subplots(1, len(methods), sharex=True, sharey=True, squeeze=False)[0]
    for axes, method in zip(panels, methods, strict=True):
        sns.barplot(table, x=method, y="rule", errorbar=None, color=BLUE, saturation=1, ax=axes)
        (bars,) = axes.containers
        bars[0].set_facecolor(RED)
        axes.bar_label(bars, padding=2)
        axes.set(
            title=f"{method.capitalize()} GP",
            xlabel=f"Searches that return it, of {table[method].sum()}",
            ylabel="",
        )
        axes.xaxis.set_major_locator(MaxNLocator(6, integer=True))
        axes.set_xlim(0, 1.12 * table.to_numpy().max())  # room for the longest bar's label
    letter_panels(panels)
    return plot


@styled
def primitive_importance(found: Discovery, importance: pd.DataFrame | None = None) -> Plot:
    """Draw how much each primitive of the rules matters to their error, and the correlations.

    Args:
        found: A result of `discover_rules`.
        importance: Permutation importances, as from `found.importance()`, which is the default.

    Returns:
        The figure, with the tables `importance` and `correlations`.
    """
    table = found.importance() if importance is None else importance
    matrix = found.primitives().assign(error=found.history["error"]).corr()
    plot = Plot(9, 4.3, importance=table, correlations=matrix.rename_axis("primitive"))
    bar_axes, matrix_axes = plot.subplots(1, 2, width_ratios=(1, 1.9))

    bar_axes.barh(table.index, table["importance"], xerr=table["importance_sd"], color=BLUE)
    bar_axes.set(title="Permutation importance", xlabel="Fall in R² (mean ± SD of 10 shuffles)")
    bar_axes.invert_yaxis()

    matrix_axes.grid(False)
    sns.heatmap(
        matrix.round(2) + 0.0,  # adding 0.0 turns -0.0 into 0.0, so that no cell reads -0.00
        ax=matrix_axes,
        cmap="RdBu_r",
        vmin=-1,
        vmax=1,
        annot=True,
        fmt=".2f",
        annot_kws={"size": 7},
        cbar_kws={"label": "Pearson correlation"},
    )
    matrix_axes.set_title("Correlations")
    letter_panels([bar_axes, matrix_axes])
    return plot


def _commonest_rules(found: Discovery, count: int) -> pd.DataFrame:
    """The rows of the history for the `count` rules that were scored most often, commonest first.

    Rules count as the same only if they are written the same.
    """
    names = found.history["rule"].astype(str)
    frequency = names.value_counts(sort=False).sort_values(ascending=False, kind="stable")
    return pd.concat(found.history[names == name] for name in frequency.index[:count])


@styled
def complexity(found: Discovery, rules: int = 12) -> Plot:
    """Draw error against the size of the rule, for every evaluation of the commonest rules.

    Args:
        found: A result of `discover_rules`.
        rules: How many rules to show.

    Returns:
        The figure, with the table `evaluations`.
    """
    rows = _commonest_rules(found, rules)
    table = pd.DataFrame(
        {
            "rule": rows["rule"].astype(str),
            "nodes": [rule.nodes for rule in rows["rule"]],
            "error": rows["error"],
        }
    )
    # Rules of equal size stand side by side, each in a strip of its own.
    same_size = table.groupby("nodes")["rule"]
    strips = same_size.transform("nunique")
    strip = same_size.transform(lambda names: pd.factorize(names)[0]).astype(int)
    spacing = 1.5 / strips
    middle = table["nodes"] + (strip - (strips - 1) / 2) * spacing
    x = middle + np.minimum(0.7 * spacing, 0.3) * jitter(table.groupby("rule").cumcount())

    plot = Plot(7.4, 3.9, evaluations=table)
    axes = plot.subplots()
    groups = by_group("rule", table["rule"])
    sns.scatterplot(table, x=x, y="error", **groups, s=12, alpha=0.7, linewidth=0, ax=axes)
    axes.set_xticks(sorted(table["nodes"].unique()))
    # A band for each size, or a strip far from its tick would read as another size.
    axes.grid(False, axis="x")
    for nodes in table["nodes"].unique():
        axes.axvspan(nodes - 0.85, nodes + 0.85, color=GREY, alpha=0.12, linewidth=0, zorder=0)
    axes.set(
        xlabel="Nodes in the simplified tree (points spread sideways)", ylabel="Error (log scale)"
    )
    log_axis(axes.yaxis)
    shared_legend(plot, [axes], loc="outside right upper", markerscale=1.8, title="Commonest rules")
    return plot


@styled
def factor_presence(found: Discovery, rules: int = 12) -> Plot:
    """Draw the errors of the commonest rules, split by whether they use each factor.

    Args:
        found: A result of `discover_rules`.
        rules: How many rules to include.

    Returns:
        The figure, with the table `evaluations`.
    """
    table = _commonest_rules(found, rules)[["rule", "error"]].copy()
    for factor in found.factors:
        table[factor] = [factor in rule.weights for rule in table["rule"]]

    # Each factor has two strips of points: absent to the left of its tick, present to the right.
    points = pd.concat(
        (
            table[["error"]].assign(
                presence=np.where(table[factor], "Present", "Absent"),
                middle=tick + np.where(table[factor], 0.2, -0.2),
            )
            for tick, factor in enumerate(found.factors)
        ),
        ignore_index=True,
    )
    strips = points.groupby("middle")["error"]
    x = points["middle"] + 0.28 * jitter(strips.cumcount())
    medians = strips.median()

    plot = Plot(7.4, 3.6, evaluations=table)
    axes = plot.subplots()
    groups = by_group("presence", ["Absent", "Present"])
    sns.scatterplot(
        points, x=x, y="error", **groups, s=7, alpha=0.6, linewidth=0, rasterized=True, ax=axes
    )
    axes.hlines(medians, medians.index - 0.18, medians.index + 0.18, INK, label="Median")
    axes.set_xticks(range(len(found.factors)), found.factors)
    axes.set(xlabel="Factor", ylabel="Error (log scale)")
    log_axis(axes.yaxis)
    legend_below(plot, axes, markerscale=2)
    return plot


@styled
def rule_errors(scores: pd.DataFrame) -> Plot:
    """Draw a box of errors for each rule.

    Args:
        scores: A table from `score_rules`.

    Returns:
        The figure, with the table `scores`.
    """
    names = scores["rule"].astype(str).replace("rand(0)", "rand(0), the coin flip")
    errors_by_rule = dict(list(scores["error"].groupby(names, sort=False)))
    plot = Plot(6.4, 1 + 0.36 * len(errors_by_rule), scores=scores)
    axes = plot.subplots()
    boxes(axes, errors_by_rule, sideways=True)
    axes.set_xlabel(f"Error ({scores['repeat'].nunique()} independent scores a rule)")
    return plot
