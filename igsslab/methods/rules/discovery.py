"""The result of a search for rules."""

from __future__ import annotations

import html
from dataclasses import dataclass

import pandas as pd

from igsslab.models.rule import SELECTORS, Rule

SIGNIFICANCE = 0.05


@dataclass(frozen=True, eq=False, repr=False)
class Discovery:
    """What `discover_rules` found.

    Attributes:
        best: The method's answer, in its plainest form.
        finalists: The behaviours that the search ranked highest, `best` first. Each has the
            `lowest_seen` error, its `error` on fresh runs with a `standard_error`, and a `p_value`:
            the chance of a target as far from the rule as this one, if the rule had made it.
        history: A row per evaluation: `round`, `generation`, the `tree` and its `rule`, the `error`
            with its two uncapped parts, the `fitness` that selection used, and the `seed`.
        factors: The model's factors.
        simulations: The runs of the model, in the search and the check of the finalists.
        method, seed: What repeats the search.
    """

    best: Rule
    finalists: pd.DataFrame
    history: pd.DataFrame
    factors: tuple[str, ...]
    simulations: int
    method: str
    seed: int

    @property
    def error(self) -> float:
        """The mean error of `best` on fresh runs, which its luck in the search has no part in."""
        return float(self.finalists["error"].iloc[0])

    @property
    def plausible(self) -> list[Rule]:
        """The finalists that the target does not reject at the 5% level, simplest first."""
        kept = self.finalists[self.finalists["p_value"] > SIGNIFICANCE].sort_values("error")
        return sorted(kept["rule"], key=lambda rule: rule.nodes)

    def generations(self) -> pd.DataFrame:
        """A row per generation: its size, its mean and lowest errors, and its fittest rule."""
        table = self.history.groupby(["round", "generation"]).agg(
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
        ranked = self.history.sort_values("error", kind="stable")
        ranked = ranked[~ranked["rule"].astype(str).duplicated()]
        return ranked[["round", "generation", "rule", "error"]].head(count).reset_index(drop=True)

    def primitives(self) -> pd.DataFrame:
        """A row per evaluation: its selector, its counts of + and -, and each factor's weight."""
        rules, trees = self.history["rule"], self.history["tree"]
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

    def _headline(self) -> str:
        plausible = ", ".join(map(str, self.plausible))
        return (
            f"Best rule by {self.method} GP: {self.best}, with error {self.error:.3f} on fresh "
            f"runs ({self.simulations:,} simulations, seed {self.seed}).\n"
            + (
                f"The data cannot reject: {plausible}."
                if plausible
                else "No finalist fits the data."
            )
        )

    def __repr__(self) -> str:
        return self._headline()

    def _repr_html_(self) -> str:
        lines = "".join(f"<p>{html.escape(line)}</p>" for line in self._headline().splitlines())
        return lines + self.finalists.to_html(index=False, float_format="{:.3f}".format)
