"""Figures of how a search for rules went."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from igsslab.methods.rules.discovery import Discovery
from igsslab.models.rule import Rule
from igsslab.plots.marks import boxes, legend_below, letter_panels, log_axis
from igsslab.plots.style import BLUE, GREEN, GREY, INK, RED, Plot, colour, marker, styled


def _by_round(axes: Axes, generations: pd.DataFrame, column: str, label: str) -> None:
    rounds = generations.groupby("round")
    for index, rows in rounds:
        # Earlier rounds get larger marks, so that rounds which coincide all stay visible.
        size = 3 + (len(rounds) - 1 - index) * 5 / len(rounds) if column == "population" else 3
        style = {"color": colour(index), "marker": marker(index), "ms": size, "linewidth": 1}
        axes.plot(rows["generation"], rows[column], label=f"Round {index}", **style)
    axes.set(xlabel="Generation", ylabel=label)
    axes.xaxis.set_major_locator(MaxNLocator(6, integer=True))


@styled
def search_progress(found: Discovery) -> Plot:
    """The population's mean error and its size, by generation and round."""
    generations = found.generations()
    plot = Plot(7.4, 3.3, generations=generations)
    error, size = plot.subplots(1, 2)
    _by_round(error, generations, "mean_error", "Mean error (log scale)")
    _by_round(size, generations, "population", "Population (rules)")
    log_axis(error.yaxis)
    error.set_title("Error")
    size.set(title="Population size", ylim=(0, 1.1 * generations["population"].max()))
    letter_panels([error, size])
    legend_below(plot, error, columns=5)
    return plot


@styled
def sensitivity(searches: Mapping[int, Sequence[Discovery]], setting: str) -> Plot:
    """Searches at each value of a setting: the fitness of all individuals, then convergence."""
    fitness = {
        str(value): pd.concat(found.history["fitness"] for found in group)
        for value, group in searches.items()
    }
    generations = pd.concat(
        found.generations().assign(value=value, seed=found.seed)
        for value, group in searches.items()
        for found in group
    )
    spread = pd.DataFrame({value: scores.describe() for value, scores in fitness.items()}).T
    rows = len(searches) // 2 + 1
    plot = Plot(7.4, 2.6 * rows + 0.3, fitness=spread.rename_axis("value"), generations=generations)
    panels = [plot.add_subplot(rows, 2, index + 1) for index in range(len(searches) + 1)]
    boxes(panels[0], fitness, outliers=False)
    panels[0].set(title="All individuals, outliers not drawn", xlabel=setting, ylabel="Fitness")
    for axes, value in zip(panels[1:], searches, strict=True):
        chosen = generations[generations["value"] == value]
        first = chosen["seed"] == chosen["seed"].iloc[0]
        for _, other in chosen[~first].groupby(["seed", "round"]):
            line = other["generation"], other["mean_fitness"]
            axes.plot(*line, color=GREY, lw=0.5, alpha=0.6, label="Other seeds")
        _by_round(axes, chosen[first], "mean_fitness", "Mean fitness (log scale)")
        axes.set(title=f"{setting}: {value}", xlim=(-1, generations["generation"].max() + 1))
        axes.set_ylim(
            0.9 * generations["mean_fitness"].min(), 1.1 * generations["mean_fitness"].max()
        )
        log_axis(axes.yaxis)
    letter_panels(panels)
    legend_below(plot, *panels[1:])
    return plot


@styled
def adaptive_against_standard(adaptive: Discovery, standard: Discovery, truth: Rule) -> Plot:
    """Each generation's fittest rule under both methods, marking where it is the true one."""
    tables = {"adaptive": adaptive.generations(), "standard": standard.generations()}
    plot = Plot(7.4, 5.4, **tables)
    panels = plot.subplots(2, 1, sharey=True)
    for axes, found, table in zip(panels, (adaptive, standard), tables.values(), strict=True):
        axes.plot(
            table["best_error"], ".-", color=BLUE, lw=1, label="Raw error of the fittest rule"
        )
        if found is adaptive:
            axes.plot(table["best_fitness"], color=GREEN, label="Its remembered lowest error")
            fresh = table["best_fitness"][table["best_fitness"] == table["best_error"]]
            axes.plot(fresh, "o", color=GREEN, mfc="none", ms=7, label="Lowest error set here")
            for start in table.index[table["generation"] == 0][1:]:
                axes.axvline(start - 0.5, color=GREY, linestyle=":", label="Restart")
        hits = table["best_error"][table["best_rule"] == truth]
        axes.plot(hits, "*", color=RED, ms=9, label=f"Fittest rule is {truth}")
        axes.axhline(
            found.error, color=INK, ls="--", lw=1, label="The answer's error on fresh runs"
        )
        axes.set(title=f"{found.method.capitalize()} GP returns {found.best}", ylabel="Error")
    panels[0].set_xlabel("Generation, counted across rounds")
    panels[1].set_xlabel("Generation")
    letter_panels(panels)
    legend_below(plot, *panels, columns=3)
    return plot


@styled
def answer_counts(searches: Sequence[Discovery], truth: Rule) -> Plot:
    """How often repeated searches returned each rule, by method."""
    counts = Counter(found.best for found in searches)
    rules = list(dict.fromkeys([truth, *(rule for rule, _ in counts.most_common())]))
    methods = list(dict.fromkeys(found.method for found in searches))
    tally = Counter((found.method, found.best) for found in searches)
    table = pd.DataFrame(
        {method: [tally[method, rule] for rule in rules] for method in methods},
        index=pd.Index([f"{truth} (true)", *map(str, rules[1:])], name="rule"),
    )
    plot = Plot(7.4, 1.2 + 0.2 * len(rules), counts=table)
    panels = plot.subplots(1, len(methods), sharex=True, sharey=True, squeeze=False)[0]
    for axes, method in zip(panels, methods, strict=True):
        colours = np.where(np.arange(len(rules)) == 0, RED, BLUE)
        bars = axes.barh(table.index, table[method], color=colours)
        axes.bar_label(bars, padding=2)
        label = f"Searches that return it, of {table[method].sum()}"
        axes.set(title=f"{method.capitalize()} GP", xlabel=label, ylim=(len(rules) - 0.4, -0.6))
        axes.xaxis.set_major_locator(MaxNLocator(6, integer=True))
        axes.grid(False, axis="y")
    letter_panels(panels)
    return plot
