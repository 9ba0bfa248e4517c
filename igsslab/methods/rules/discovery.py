"""The result of a search for rules."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import pandas as pd

from igsslab.errors import InputError
from igsslab.methods.result import Result, as_html
from igsslab.models.rule import SELECTORS, Rule

SIGNIFICANCE = 0.025  # with the race's early exits, about 5% in all
MOST_NAMED = 8


@dataclass(frozen=True, eq=False, repr=False)
class Discovery(Result):
    """What `discover_rules` found.

    Attributes:
        finalists: The leading behaviours, `best` first, each with its `error` on fresh runs, a
            `standard_error` and a `p_value`. Racing adds the observed `runs_to_separate` it from
            `best`; genetic programming adds the `lowest_seen` error.
        candidates: Every behaviour that was tested, simplest first: its `runs`, whether it is
            `plausible`, and its `p_value`, the chance of a target this far off if it were true.
        history: A row per evaluation, with its `round`, `rule`, `error`, `seed` and any `failure`.
            Genetic programming adds the `generation`, `tree` and the `fitness` that it selected on.
        factors: The model's factors.
        observed_runs, simulations: The runs behind the target, and the runs of the model.
        comparison: From racing, each tested measure's mean and SD, as observed and under `best`.
    """

    finalists: pd.DataFrame
    candidates: pd.DataFrame
    history: pd.DataFrame
    factors: tuple[str, ...]
    observed_runs: int
    simulations: int
    comparison: pd.DataFrame | None = None

    @property
    def best(self) -> Rule:
        """The method's answer, in its plainest form. If nothing `fits`, only the least bad."""
        return self.finalists["rule"].iloc[0]

    @property
    def error(self) -> float:
        """The mean error of `best` on fresh runs, which its luck in the search has no part in."""
        return float(self.finalists["error"].iloc[0])

    @property
    def plausible(self) -> list[Rule]:
        """The tested rules that the data cannot reject, simplest first."""
        return list(self.candidates["rule"][self.candidates["plausible"]])

    @property
    def fits(self) -> bool:
        """Whether any rule is plausible."""
        return bool(self.candidates["plausible"].any())

    @property
    def factor_status(self) -> dict[str, str]:
        """A factor is needed if every plausible rule has it, and excluded if none has."""
        uses = {name: {name in rule.weights for rule in self.plausible} for name in self.factors}
        return {
            n: "needed" if u == {True} else "excluded" if u == {False} else "undecided"
            for n, u in uses.items()
        }

    @property
    def more_runs(self) -> float | None:
        """Roughly the further observed runs that would separate `best` from half its rivals.

        Infinite if even our simulations cannot tell them apart. None with no rivals or no estimate.
        """
        needs = self.finalists.get("runs_to_separate", pd.Series()).dropna()
        if not (self.fits and len(needs)):
            return None
        return max(float(needs.sort_values().iloc[(len(needs) - 1) // 2]) - self.observed_runs, 0)

    @property
    def notes(self) -> list[str]:
        """What the data support, in sentences."""
        plausible, notes = self.plausible, []
        if plausible:
            named = ", ".join(map(str, plausible[:MOST_NAMED]))
            named += " and others" * (len(plausible) > MOST_NAMED)
            notes.append(
                f"The data cannot reject {len(plausible):,} of {len(self.candidates):,} rules "
                f"tested: {named}."
            )
            by_status = pd.Series(list(self.factor_status)).groupby(
                list(self.factor_status.values())
            )
            notes.append(
                " ".join(
                    f"{status.capitalize()}: {', '.join(names)}." for status, names in by_status
                )
            )
        else:
            notes.append(
                f"No rule fits: the data reject all {len(self.candidates):,} that were tested."
            )
        thin = self.candidates["plausible"] & (
            self.candidates["runs"] < max(self.observed_runs / 2, 20)
        )
        if thin.any():
            notes.append(f"{thin.sum():,} of those had few runs. A larger budget may reject them.")
        if self.more_runs == math.inf:
            notes.append(
                "The leaders are too much alike for more runs of this experiment to separate them."
            )
        elif self.more_runs:
            notes.append(
                f"About {self.more_runs:,.0f} more observed runs would separate the leaders."
            )
        if len(failures := self.history["failure"].dropna()):
            notes.append(
                f"The model failed in {len(failures):,} evaluations. The first: {failures.iloc[0]}"
            )
        return [*notes, *self.cautions]

    def plot(self) -> Any:
        """The finalists' errors, and how many plausible rules use each factor."""
        return self._plot("discovery")

    @property
    def _evolved(self) -> pd.DataFrame:
        if "tree" not in self.history:
            raise InputError(
                "Racing has no trees or generations. Use method='adaptive' or 'standard'."
            )
        return self.history

    def generations(self) -> pd.DataFrame:
        """A row per generation: its size, its mean and lowest errors, and its fittest rule."""
        table = self._evolved.groupby(["round", "generation"]).agg(
            population=("error", "size"),
            mean_error=("error", "mean"),
            mean_fitness=("fitness", "mean"),
            best_fitness=("fitness", "min"),
        )
        ranked = self.history.sort_values(["round", "generation", "fitness", "error"])
        leaders = ranked.drop_duplicates(["round", "generation"])
        table["best_error"] = leaders["error"].to_numpy()
        table["best_rule"] = leaders["rule"].to_numpy()
        return table.reset_index()

    def leaders(self, count: int = 5) -> pd.DataFrame:
        """The lowest errors seen, a row per rule as written, like the paper's Table 2."""
        ranked = self._evolved.sort_values("error", kind="stable")
        ranked = ranked[~ranked["rule"].astype(str).duplicated()]
        return ranked[["round", "generation", "rule", "error"]].head(count).reset_index(drop=True)

    def primitives(self) -> pd.DataFrame:
        """A row per evaluation: its selector, its counts of + and -, and each factor's weight."""
        rules, trees = self.history["rule"], self._evolved["tree"]
        return pd.DataFrame(
            {name: [int(rule.selector == name) for rule in rules] for name in SELECTORS}
            | {"add": trees.str.count(r"\+"), "subtract": trees.str.count("-")}
            | {name: [rule.weights.get(name, 0) for rule in rules] for name in self.factors}
        )

    def importance(self, errors: pd.Series | None = None) -> pd.DataFrame:
        """How much each primitive says about the error (by default `history["error"]`).

        `importance` is the fall in a random forest's R-squared when the primitive is shuffled, with
        its SD over ten shuffles. `correlation` is Pearson's. Both describe the rules that the
        search happened to visit, not the evidence for a factor.
        """
        # Imported here because scikit-learn takes a second to load.
        from sklearn.ensemble import RandomForestRegressor
        from sklearn.inspection import permutation_importance

        features, state = self.primitives(), self.seed % 2**32
        values = self.history["error"] if errors is None else errors
        forest = RandomForestRegressor(random_state=state).fit(features, values)
        falls = permutation_importance(forest, features, values, n_repeats=10, random_state=state)
        table = pd.DataFrame(
            {"importance": falls.importances_mean, "importance_sd": falls.importances_std},
            index=features.columns.rename("primitive"),
        )
        table["correlation"] = features.assign(error=values).corr()["error"]
        return table.sort_values("importance", ascending=False)

    def _lines(self) -> list[str]:
        headline = (
            f"Best rule: {self.best}, with error {self.error:.3f} on fresh runs "
            f"({self.method}, {self.simulations:,} simulations, seed {self.seed})."
        )
        return [headline, *self.notes]

    def __repr__(self) -> str:
        return "\n".join(self._lines())

    def _repr_html_(self) -> str:
        return as_html(*self._lines(), self.finalists)
