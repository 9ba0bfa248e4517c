"""The end of a race: pick a few finalists, score them on fresh runs, and name the best.

The runs that made a rule a leader flatter it, so the errors that are reported come from new runs.
Among rules whose errors cannot be told apart, the simplest is preferred.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial

import pandas as pd

from igsslab.errors import ModelError
from igsslab.methods.rules.behaviours import simplicity
from igsslab.methods.rules.scoring import Scorer
from igsslab.models.rule import Rule
from igsslab.runs.runner import Runner
from igsslab.seeds import derive_seed

# Both are rules of thumb.
WELL_TESTED = 0.25  # a rule is well tested with more than this share of the most runs of any rule
TIED = 2  # errors within this many standard errors of the lowest count as equally good


def choose_finalists(candidates: pd.DataFrame, nearest: Sequence[Rule], count: int) -> list[Rule]:
    """Return up to `count` rules: half are the simplest plausible ones, the rest the nearest.

    Args:
        candidates: The table for `Discovery.candidates`, simplest first.
        nearest: Rules in order of their distance from the target. One with few runs may be near
            by luck, so it is passed over unless all have few.
        count: The number of finalists wanted.
    """
    simplest = candidates["rule"][candidates["plausible"]].head(count // 2)
    has_many_runs = candidates["runs"] > WELL_TESTED * candidates["runs"].max()
    well_tested = set(candidates["rule"][has_many_runs])
    others = [rule for rule in nearest if rule in well_tested] or nearest
    return list(dict.fromkeys([*simplest, *others]))[:count]


def score_finalists(
    finalists: Sequence[Rule], batches: int, scorer: Scorer, runner: Runner
) -> pd.DataFrame:
    """Return each finalist's `rule`, `error` and `standard_error` over `batches` fresh batches.

    The best rule comes first: the simplest of those tied with the lowest error. The others follow
    in order of error. A finalist with which the model fails is left out.
    """
    # All finalists get the same random numbers, so their errors can be compared batch by batch.
    errors = batch_errors(finalists, batches, scorer, runner, derive_seed(runner.seed, "finalists"))
    lowest = errors.mean().idxmin()
    differences = errors.sub(errors[lowest], axis=0)
    tied = errors.columns[differences.mean() <= TIED * differences.sem()]
    best = min(tied, key=lambda rule: (simplicity(rule), errors[rule].mean()))

    # The best rule was chosen on those runs, so its reported error comes from yet more runs.
    errors[best] = batch_errors([best], batches, scorer, runner, None)[best]
    rules = [best, *(rule for rule in errors.mean().sort_values().index if rule != best)]
    return pd.DataFrame(
        {
            "rule": rules,
            "error": errors[rules].mean().to_numpy(),
            "standard_error": errors[rules].sem().to_numpy(),
        }
    )


def batch_errors(
    rules: Sequence[Rule], batches: int, scorer: Scorer, runner: Runner, common_seed: int | None
) -> pd.DataFrame:
    """Return the errors of fresh batches: a row for each, and a column for each working rule."""
    score = partial(scorer.score_batches, batches=batches, common_seed=common_seed)
    evaluations = runner.evaluate(scorer.task(score, batches * scorer.runs), rules)
    worked = [each for each in evaluations if not each.outcome.failure]
    if not worked:
        failure = evaluations[0].outcome.failure
        raise ModelError(f"The model failed on fresh runs of {rules[0]}: {failure}")
    return pd.DataFrame({each.candidate: each.outcome.details["errors"] for each in worked})
