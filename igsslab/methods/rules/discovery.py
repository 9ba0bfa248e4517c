"""The result of a search for rules."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from statistics import median_low
from typing import Any

import numpy as np
import pandas as pd

from igsslab.errors import InputError, whole_number
from igsslab.methods.result import Result, as_html
from igsslab.methods.rules.advice import candidate_setups, rank_setups
from igsslab.methods.rules.behaviours import simplicity
from igsslab.methods.rules.setups import station_from
from igsslab.methods.run_search import Options
from igsslab.models.rule import SELECTORS, Rule
from igsslab.runs.journal.run_folder import RunDir
from igsslab.runs.runner import Watcher
from igsslab.runs.workers.pool import Workers

# A rule is plausible above this p-value. A race also drops some true rules in its early rounds, and
# the two losses together come to about 5% (see benchmarks/rule_search.py).
SIGNIFICANCE = 0.025
MOST_NAMED = 8  # the plausible rules that the notes list
# A test is weak with fewer runs than this, or than half the observed runs. A rule of thumb.
FEW_RUNS = 20


def rank_candidates(tested: pd.DataFrame, tie_break: pd.Series) -> pd.DataFrame:
    """Return the table for `Discovery.candidates`: simplest first, with a column `plausible`.

    Args:
        tested: A row for each rule, with its `rule`, `runs` and `p_value`.
        tie_break: A number for each row. Among equally simple rules, the lowest comes first.
    """
    order = sorted(tested.index, key=lambda row: (simplicity(tested["rule"][row]), tie_break[row]))
    ranked = tested.loc[order].reset_index(drop=True)
    return ranked.assign(plausible=ranked["p_value"] > SIGNIFICANCE)


def _forest_score(forest: Any, inputs: np.ndarray, values: pd.Series) -> float:
    """What `forest.score` gives, without checking the inputs again for every tree."""
    from sklearn.metrics import r2_score

    rows = np.ascontiguousarray(inputs)
    total = sum(tree.predict(rows, check_input=False) for tree in forest.estimators_)
    return float(r2_score(values, total / len(forest.estimators_)))


@dataclass(frozen=True, eq=False, repr=False)
class Discovery(Result):
    """What `discover_rules` found.

    Attributes:
        finalists: A row for each leading rule, with `best` first: its mean `error` on fresh runs,
            that mean's `standard_error`, and its `p_value`. Racing adds `runs_to_separate`, the
            observed runs that would tell the rule from `best`. Genetic programming adds
            `lowest_seen`, the rule's lowest error during the search.
        candidates: A row for each rule that was tested, simplest first: its `runs`, whether it is
            `plausible`, and its `p_value`, the chance of a target this far off if it were true.
            With records of pedestrians or several set-ups, it also has its `distance` from the
            target, and the number of its `group` of rules that act identically.
        history: A row per evaluation, with its `round`, `rule`, `error`, `seed` and any `failure`.
            Genetic programming adds the `generation`, `tree` and the `fitness` that it selected on.
        factors: The names of the model's factors.
        observed_runs: The number of runs behind the target.
        simulations: The number of runs of the model that the search made.
        comparison: A row for each measure that racing tested, with its mean and SD as observed and
            under `best`. None after genetic programming.
        reading: Which columns of a table of pedestrians were used, in sentences.
        station_settings: The arguments of the (first) station. None for your own model.
        columns: The columns of its table of pedestrians. Empty for any other target.
    """

    finalists: pd.DataFrame
    candidates: pd.DataFrame
    history: pd.DataFrame
    factors: tuple[str, ...]
    observed_runs: int
    simulations: int
    comparison: pd.DataFrame | None = None
    reading: str = ""
    station_settings: dict[str, Any] | None = None
    columns: tuple[str, ...] = ()

    @property
    def best(self) -> Rule:
        """The method's answer, simplified. If no rule `fits`, it is only the least bad one."""
        return self.finalists["rule"].iloc[0]

    @property
    def error(self) -> float:
        """The mean error of `best` on fresh runs, which were not used to choose it."""
        return float(self.finalists["error"].iloc[0])

    @property
    def plausible(self) -> list[Rule]:
        """The tested rules that the data cannot reject, simplest first."""
        return list(self.candidates["rule"][self.candidates["plausible"]])

    @property
    def groups(self) -> list[list[Rule]]:
        """The plausible rules, in groups that act identically in the station, simplest first.

        Only a search against records of pedestrians finds such groups. After any other, each rule
        is a group of its own.
        """
        plausible = self.candidates[self.candidates["plausible"]]
        labels = plausible.get("group", plausible.index)
        return [list(rules) for _, rules in plausible["rule"].groupby(labels, sort=False)]

    @property
    def unresolved(self) -> list[Rule]:
        """The rules that were not rejected, but for whose strong test the budget did not reach."""
        table = self.candidates
        return list(table["rule"][(table["p_value"] > SIGNIFICANCE) & ~table["plausible"]])

    @property
    def fits(self) -> bool:
        """Whether any rule is plausible."""
        return bool(self.candidates["plausible"].any())

    @property
    def factor_status(self) -> dict[str, str]:
        """For each factor, "needed", "excluded" or "undecided".

        A factor is needed if every plausible rule has it, and excluded if none has. If no rule is
        plausible, all factors are undecided. Any `unresolved` rules count as plausible here.
        """
        uses = [rule.used_factors for rule in self.plausible + self.unresolved]
        status = dict.fromkeys(self.factors, "undecided")
        if self.fits:
            for factor in self.factors:
                if all(factor in used for used in uses):
                    status[factor] = "needed"
                elif not any(factor in used for used in uses):
                    status[factor] = "excluded"
        return status

    @property
    def more_runs(self) -> float | None:
        """Roughly how many more observed runs would tell `best` from half the other finalists.

        It is infinite if even our own simulations cannot tell them apart. It is None if no rule
        fits, if there is only one finalist, after genetic programming, and with records of
        pedestrians or several set-ups. See `next_observation` for those.
        """
        needed = self.finalists.get("runs_to_separate", pd.Series()).dropna()
        if not self.fits or needed.empty:
            return None
        return max(float(median_low(needed)) - self.observed_runs, 0)

    @property
    def notes(self) -> list[str]:
        """What the data support, in sentences."""
        notes = self._notes_on_plausible_rules()
        if self.unresolved:
            notes.append(
                f"{len(self.unresolved):,} further rules are neither rejected nor well tested. "
                "Raise the budget to settle them."
            )
        if self.reading:
            notes.append(self.reading)
        if self.more_runs == math.inf:
            notes.append(
                "The leaders are too much alike for more runs of this experiment to separate them."
            )
        elif self.more_runs:
            notes.append(
                f"About {self.more_runs:,.0f} more observed runs would separate the leaders."
            )
        failures = self.history["failure"].dropna()
        if len(failures):
            notes.append(
                f"The model failed in {len(failures):,} evaluations. The first: {failures.iloc[0]}"
            )
        return [*notes, *self.cautions]

    def _notes_on_plausible_rules(self) -> list[str]:
        plausible = self.plausible
        tested = len(self.candidates)
        if not plausible:
            if self.unresolved:
                return [f"None of the {tested:,} rules has passed a strong test."]
            return [f"No rule fits: the data reject all {tested:,} that were tested."]
        groups = self.groups
        named = ", ".join(
            f"{first} (and {len(others):,} acting identically)" if others else str(first)
            for first, *others in groups[:MOST_NAMED]
        )
        if len(groups) > MOST_NAMED:
            named += " and others"
        in_groups = f", in {len(groups):,} group(s)" if len(groups) < len(plausible) else ""
        verdicts = []
        for status in ("excluded", "needed", "undecided"):
            factors = [name for name, found in self.factor_status.items() if found == status]
            if factors:
                verdicts.append(f"{status.capitalize()}: {', '.join(factors)}.")
        notes = [
            f"The data cannot reject {len(plausible):,} of {tested:,} rules tested{in_groups}: "
            f"{named}.",
            " ".join(verdicts),
        ]
        has_few_runs = self.candidates["runs"] < max(self.observed_runs / 2, FEW_RUNS)
        weakly_tested = (self.candidates["plausible"] & has_few_runs).sum()
        if weakly_tested and "group" not in self.candidates:
            notes.append(
                f"{weakly_tested:,} of those had few runs. A larger budget may reject them."
            )
        return notes

    def next_observation(
        self,
        setups: Sequence[Any] | Mapping[str, Any] | None = None,
        *,
        runs: int | None = None,
        seed: int | None = None,
        run_dir: RunDir = None,
        workers: Workers = None,
        time_limit: float | None = None,
        progress: Watcher = None,
    ) -> pd.DataFrame:
        """Rank what could be observed next, by how many plausible rules each would separate.

        Args:
            setups: A list of stations, or of your own functions `(rule, seed)`, or a dict of them
                by name. A station needs none: by default its exits' widths and places, its crowd
                and the recorded columns are changed, one at a time.
            runs: How many runs you would observe. By default, as many as the target has.
            seed: The same seed gives the same result. By default it is the search's.
            run_dir: A folder in which the simulations are stored, to resume from.
            workers: A number of workers, or an executor, as in `calibrate`.
            time_limit: The seconds after which a call of the model counts as failed.
            progress: Whether to show a progress bar, or a function that is given the result so far.

        Returns:
            A row for each `change`, most useful first. `separated` is the number of plausible
            rules that it is expected to rule out, and `remaining` the others. `setup` is the model
            to observe, and `columns` what to record of each pedestrian.
        """
        if not self.fits:
            raise InputError("No rule fits, so there are none to separate. Change the model first.")
        station = station_from(self.station_settings) if self.station_settings else None
        candidates = candidate_setups(setups, station, self.columns)
        runs = whole_number("runs", self.observed_runs if runs is None else runs)
        seed = self.seed if seed is None else seed
        options = Options(seed, run_dir, workers, time_limit, progress)
        return rank_setups(candidates, self.plausible, runs, options)

    def plot(self) -> Any:
        """The finalists' errors, and how many plausible rules use each factor.

        Returns:
            A `Plot`.
        """
        return self._plot("discovery")

    @property
    def _evolved(self) -> pd.DataFrame:
        """The history of a search by genetic programming. Racing has none of that kind."""
        if "tree" not in self.history:
            raise InputError(
                "Racing has no trees or generations. Use method='adaptive' or 'standard'."
            )
        return self.history

    def generations(self) -> pd.DataFrame:
        """Summarise each generation of a search by genetic programming.

        Returns:
            A row for each `round` and `generation`, with its `population`, `mean_error` and
            `mean_fitness`. `best_rule` is its fittest rule, with `best_fitness` and `best_error`.
        """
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
        """List the rules with the lowest errors in genetic programming, like the paper's Table 2.

        Args:
            count: The number of rules. `rand(Fc)` and `rand(2Fc)` count as two.

        Returns:
            A row for each `rule`, with its lowest `error` and the `round` and `generation` of that.
        """
        ranked = self._evolved.sort_values("error", kind="stable")
        ranked = ranked[~ranked["rule"].astype(str).duplicated()]
        return ranked[["round", "generation", "rule", "error"]].head(count).reset_index(drop=True)

    def primitives(self) -> pd.DataFrame:
        """Count the primitives, or kinds of node, in each tree of the genetic programming.

        Returns:
            A row for each row of `history`. Each selector's column is 1 or 0, `add` and `subtract`
            count those operators, and each factor's column holds its weight. If any rule has a
            product or ratio, `multiply` and `divide` count those operators too.
        """
        trees = self._evolved["tree"]
        rules = self.history["rule"]
        selectors = {name: [int(rule.selector == name) for rule in rules] for name in SELECTORS}
        operators = {"add": trees.str.count(r"\+"), "subtract": trees.str.count("-")}
        weights = {name: [rule.weights.get(name, 0) for rule in rules] for name in self.factors}
        if any(rule.has_products for rule in rules):
            operators |= {"multiply": trees.str.count(r"\*"), "divide": trees.str.count("/")}
        return pd.DataFrame(selectors | operators | weights)

    def importance(self, errors: pd.Series | None = None) -> pd.DataFrame:
        """Measure how well each column of `primitives()` predicts the error.

        This describes the rules that the search happened to visit. It is not evidence that the
        true rule has a factor; `factor_status` is.

        Args:
            errors: A value for each row of `history`. By default, `history["error"]`.

        Returns:
            A row for each primitive, most important first. `importance` is the fall in a random
            forest's R-squared when that column is shuffled, and `importance_sd` is its SD over ten
            shuffles. `correlation` is Pearson's correlation with the errors.
        """
        # Imported here because scikit-learn takes a second to load.
        from sklearn.ensemble import RandomForestRegressor
        from sklearn.inspection import permutation_importance

        features = self.primitives()
        state = self.seed % 2**32  # scikit-learn takes seeds of 32 bits
        values = self.history["error"] if errors is None else errors
        inputs = features.to_numpy(np.float32)  # the type that scikit-learn's trees work in
        forest = RandomForestRegressor(random_state=state).fit(inputs, values)
        falls = permutation_importance(
            forest, inputs, values, scoring=_forest_score, n_repeats=10, random_state=state
        )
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
