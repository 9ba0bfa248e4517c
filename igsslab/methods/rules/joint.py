"""Racing against records of pedestrians, or against several pairs of set-up and target.

The pairs are taken in turn, and each tests only the rules that the earlier ones could not reject.
A rule's p-values are combined by Fisher's method, with 1 for each target that it did not reach.
That adds up weak evidence, but lets a target that says nothing dilute one that says much. So the
Bonferroni p-value is taken where it is lower, at the cost of rejecting the truth a little more.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy import stats

from igsslab.errors import InputError
from igsslab.methods.rules.discovery import SIGNIFICANCE, Discovery, rank_candidates
from igsslab.methods.rules.elimination import SIZE_PENALTY, Elimination
from igsslab.methods.rules.finalists import batch_errors
from igsslab.methods.rules.racing import SMALLEST_BUDGET, Race
from igsslab.methods.rules.scoring import Scorer
from igsslab.methods.rules.settings import SearchSettings
from igsslab.methods.rules.studies import RecordsStudy
from igsslab.models.rule import Rule
from igsslab.runs.evaluation import Outcome
from igsslab.runs.runner import Runner

# Rules of thumb.
FINALIST_BATCHES = (2, 10)  # the fewest and the most batches on which a finalist is scored
FINALIST_SHARE = 0.05  # of the budget
COMPARISON_BATCHES = 5  # of the best rule, for `Discovery.comparison`


def race_jointly(scorers: Sequence[Scorer], settings: SearchSettings, runner: Runner) -> Discovery:
    """Test rules against each scorer's target. Errors and the comparison are for the first."""
    first = scorers[0]
    runs_for_all = settings.finalists * first.runs
    batches = int(np.clip(FINALIST_SHARE * runner.remaining // runs_for_all, *FINALIST_BATCHES))
    reserve = batches * runs_for_all + COMPARISON_BATCHES * first.runs
    smallest = SMALLEST_BUDGET * len(scorers) + reserve
    if runner.remaining < smallest:
        raise InputError(
            f"A budget of {runner.budget:,} runs is too small. Raise it to {smallest:,}, or lower "
            "finalists."
        )

    tables, histories = [], []
    rules: list[Rule] | None = None
    for number, scorer in enumerate(scorers):
        budget = int(runner.remaining - reserve) // (len(scorers) - number)
        if isinstance(scorer.study, RecordsStudy):
            race: Elimination | Race = Elimination(scorer, runner, budget)
        else:
            race = Race(scorer, settings, runner, budget)
        tables.append(race.test(rules))
        histories.append(pd.DataFrame(race.history).assign(setup=number))
        candidates = _combined(tables, len(scorers))
        rules = list(candidates["rule"][candidates["p_value"] > SIGNIFICANCE])
        if not rules:
            break

    chosen = _finalists(candidates, settings.finalists)
    errors = batch_errors(list(chosen["rule"]), batches, first, runner, common_seed=None)
    finalists = pd.DataFrame(
        {"rule": errors.columns, "error": errors.mean().array, "standard_error": errors.sem().array}
    )
    if not candidates["plausible"].any():  # distances mean little when all are far off
        finalists = finalists.sort_values("error", ignore_index=True)
    return Discovery(
        finalists=finalists.merge(chosen[["rule", "p_value"]], on="rule"),
        comparison=_comparison(finalists["rule"][0], first, runner),
        candidates=candidates.drop(columns=["strong", "targets"]),
        history=pd.concat(histories, ignore_index=True),
        factors=first.study.factors,
        observed_runs=first.study.target.runs,
        simulations=runner.spent,
        method=settings.method,
        seed=runner.seed,
    )


def _combined(tables: Sequence[pd.DataFrame], targets: int) -> pd.DataFrame:
    """The table for `Discovery.candidates`, from the tests against each target."""
    every = pd.concat(tables, ignore_index=True)
    # A race against means and SDs gives no distance. This one has the same p-value.
    p_values = every["p_value"].clip(lower=np.finfo(float).tiny)
    implied = stats.chi2.isf(p_values, 1)
    every["distance"] = every["distance"].where(every["distance"].notna(), implied)
    every["surprise"] = -2 * np.log(p_values)
    by_rule = every.groupby("rule", sort=False)
    tested = by_rule.agg(
        runs=("runs", "min"),
        p_value=("p_value", "min"),
        surprise=("surprise", "sum"),
        distance=("distance", "sum"),
        strong=("strong", "all"),
        targets=("runs", "size"),
        group=("group", tuple),  # rules are one group only if they are so in every set-up
    ).reset_index()
    fisher = stats.chi2.sf(tested.pop("surprise"), 2 * targets)
    tested["p_value"] = np.minimum(fisher, targets * tested["p_value"])
    candidates = rank_candidates(tested, tie_break=tested["distance"])
    candidates["plausible"] &= candidates["strong"]
    candidates["group"] = pd.factorize(candidates["group"])[0]
    return candidates


def _finalists(candidates: pd.DataFrame, count: int) -> pd.DataFrame:
    """The simplest rule of each leading group, best first."""
    groups = candidates.drop_duplicates("group")
    scores = groups["distance"] + SIZE_PENALTY * groups["rule"].map(lambda rule: rule.size)
    # Distances compare only between tests of equal size, and the leaders have had the largest.
    keys = ["plausible", "targets", "runs", "merit"]
    return groups.assign(merit=-scores).sort_values(keys, ascending=False).head(count)


def _comparison(best: Rule, scorer: Scorer, runner: Runner) -> pd.DataFrame:
    """Each measure's mean and SD, as observed and in fresh runs of the best rule."""
    runs = COMPARISON_BATCHES * scorer.runs

    def measure(rule: Rule, seed: int) -> Outcome:
        return Outcome(0.0, {"measures": scorer.study.sample(rule, runs, seed)})

    (evaluation,) = runner.evaluate(scorer.task(measure, runs), [best])
    means, sds = scorer.study.observed
    simulated = evaluation.outcome.details.get("measures", np.full((2, len(means)), np.nan))
    columns = {
        "observed_mean": means,
        "observed_sd": sds,
        "simulated_mean": simulated.mean(axis=0),
        "simulated_sd": simulated.std(axis=0, ddof=1),
    }
    return pd.DataFrame(columns, index=pd.Index(scorer.study.labels, name="measure"))
