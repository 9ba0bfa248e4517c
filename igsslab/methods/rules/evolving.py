"""Search for rules by genetic programming, as in doi:10.18564/jasss.5737.

Each tree is a selector over sums and differences of factors, and on request their products and
ratios. Its fitness is the error of one batch of runs. The lowest of many noisy errors is partly
luck. So, unlike the paper, we afterwards score the leading rules on fresh runs, and test whether
each could have produced the target.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import cache, partial

import numpy as np
import pandas as pd

from igsslab.errors import InputError
from igsslab.methods.rules.discovery import Discovery, rank_candidates
from igsslab.methods.rules.scoring import Scorer
from igsslab.methods.rules.settings import GP_METHODS, SearchSettings
from igsslab.methods.rules.trees import OPERATORS, SUM_OPERATORS, is_rule, tree_rule, tree_text
from igsslab.models.rule import SELECTORS, Rule
from igsslab.optimizers.deap_adapter import Grammar, Tree
from igsslab.optimizers.tree_gp import Individual
from igsslab.runs.evaluation import Evaluation, Task
from igsslab.runs.runner import Runner
from igsslab.seeds import derive_seed

FINAL_BATCHES = 20  # the fresh batches on which each finalist is scored; a rule of thumb


def evolve(scorer: Scorer, settings: SearchSettings, runner: Runner) -> Discovery:
    """Run the genetic programming, then score and test its finalists, and return the result."""
    assert settings.evolution is not None
    factors = scorer.study.factors
    runs_per_finalist = FINAL_BATCHES * scorer.runs
    reserve = settings.finalists * runs_per_finalist
    generation_runs = settings.evolution.population * scorer.runs
    if runner.remaining < generation_runs + reserve:
        raise InputError(
            f"A budget of {runner.budget:,} runs is too small: one generation and the check of the "
            f"finalists take {generation_runs + reserve:,}. Raise it, or lower runs or finalists."
        )

    grammar = Grammar(SELECTORS, SUM_OPERATORS, factors)
    if settings.evolution.products:
        grammar = Grammar(SELECTORS, OPERATORS, factors, partial(is_rule, factors=factors))
    seed = derive_seed(runner.seed, "evolution")
    optimizer = GP_METHODS[settings.method](grammar, settings.evolution, seed)
    runner.expect(optimizer.expected_generations * generation_runs + reserve)
    evaluations = runner.search(_tree_task(scorer), optimizer, reserve)
    history = _history_table(optimizer.log, evaluations, factors)

    assert optimizer.best is not None
    best = tree_rule(optimizer.best.tree, factors).simplified()
    lowest_errors = _lowest_errors(history)
    leaders = [best, *(rule for rule in lowest_errors if rule != best)][: settings.finalists]
    test = scorer.task(partial(scorer.score_and_test, batches=FINAL_BATCHES), runs_per_finalist)
    finalists = pd.DataFrame(
        {
            "rule": evaluation.candidate,
            "lowest_seen": lowest_errors[evaluation.candidate],
            "error": evaluation.score,
            # An evaluation that failed has no details.
            "standard_error": evaluation.outcome.details.get("standard_error", np.nan),
            "p_value": evaluation.outcome.details.get("p_value", np.nan),
        }
        for evaluation in runner.evaluate(test, leaders)
    )
    tested = finalists[["rule", "p_value"]].assign(runs=runs_per_finalist)
    return Discovery(
        finalists=finalists,
        candidates=rank_candidates(tested, tie_break=finalists["error"]),
        history=history,
        factors=factors,
        observed_runs=scorer.study.target.runs,
        simulations=runner.spent,
        method=settings.method,
        seed=runner.seed,
    )


def _tree_task(scorer: Scorer) -> Task[Tree]:
    """The task of scoring a tree. The journal and the progress bar show the tree as a rule."""
    as_rule = partial(tree_rule, factors=scorer.study.factors)
    as_text = cache(lambda tree: str(as_rule(tree)))
    runs = scorer.runs
    return Task(
        scorer.score_tree,
        cost=runs,
        releases_gil=scorer.study.releases_gil,
        describe=lambda tree: {"rule": as_text(tree), "runs": runs},
        answer=lambda tree: as_rule(tree).simplified(),
    )


def _history_table(
    log: Sequence[Individual], evaluations: Sequence[Evaluation[Tree]], factors: tuple[str, ...]
) -> pd.DataFrame:
    """A row for each evaluation, from the optimizer's log and the runner's outcomes."""
    return pd.DataFrame(
        {
            "round": individual.round,
            "generation": individual.generation,
            "tree": tree_text(individual.tree),
            "rule": tree_rule(individual.tree, factors),
            "error": evaluation.score,
            **evaluation.outcome.details,
            "fitness": individual.fitness,
            "seed": evaluation.seed,
            "failure": evaluation.outcome.failure,
        }
        for individual, evaluation in zip(log, evaluations, strict=True)
    )


def _lowest_errors(history: pd.DataFrame) -> dict[Rule, float]:
    """The lowest error seen for each behaviour, with the lowest of all first."""
    ranked = history.sort_values("error", kind="stable").drop_duplicates("rule")
    return dict(zip(map(Rule.simplified, ranked["rule"]), ranked["error"], strict=True))
