"""The paper's searches, with a check of their leaders afterwards."""

from __future__ import annotations

from functools import partial

import pandas as pd

from igsslab.errors import InputError
from igsslab.methods.rules.behaviours import simplicity
from igsslab.methods.rules.discovery import SIGNIFICANCE, Discovery
from igsslab.methods.rules.scoring import Scorer
from igsslab.methods.rules.trees import OPERATORS, tree_rule, tree_text
from igsslab.models.rule import SELECTORS, Rule
from igsslab.optimizers.deap_adapter import Grammar
from igsslab.optimizers.tree_gp import AdaptiveGP, Evolution, StandardGP
from igsslab.runs.evaluation import Task
from igsslab.runs.runner import Runner
from igsslab.seeds import derive_seed

ALGORITHMS = {"adaptive": AdaptiveGP, "standard": StandardGP}
CHECK_BATCHES = 20


def evolve(
    method: str, scorer: Scorer, evolution: Evolution, finalists: int, runner: Runner
) -> Discovery:
    study, runs = scorer.study, scorer.runs
    as_rule = partial(tree_rule, factors=study.factors)
    score = Task(
        scorer.tree,
        runs,
        study.releases_gil,
        describe=lambda tree: {"rule": str(as_rule(tree)), "runs": runs},
        answer=lambda tree: as_rule(tree).simplified(),
    )
    check = scorer.task(partial(scorer.check, CHECK_BATCHES), CHECK_BATCHES * runs)
    if runner.remaining < (least := finalists * check.cost + evolution.population * runs):
        raise InputError(
            f"A budget of {runner.budget:,} runs is too small: one generation and the check of the "
            f"finalists take {least:,}. Raise it, or lower runs or finalists."
        )
    # An adaptive round usually stalls soon after its patience, with a shrunken population.
    adaptive = evolution.rounds * min(evolution.patience, evolution.generations)
    generations = adaptive if method == "adaptive" else evolution.generations
    runner.expect(generations * evolution.population * runs + finalists * check.cost)
    grammar = Grammar(SELECTORS, OPERATORS, study.factors)
    optimizer = ALGORITHMS[method](grammar, evolution, derive_seed(runner.seed, "evolution"))
    evaluations = runner.search(score, optimizer, finalists * check.cost)
    history = pd.DataFrame(
        {
            "round": individual.round,
            "generation": individual.generation,
            "tree": tree_text(individual.tree),
            "rule": tree_rule(individual.tree, study.factors),
            "error": evaluation.score,
            **evaluation.outcome.details,
            "fitness": individual.fitness,
            "seed": evaluation.seed,
            "failure": evaluation.outcome.failure,
        }
        for individual, evaluation in zip(optimizer.log, evaluations, strict=True)
    )
    assert optimizer.best is not None
    lowest: dict[Rule, float] = {}
    for rule, error in history.sort_values("error", kind="stable")[["rule", "error"]].to_numpy():
        lowest.setdefault(rule.simplified(), error)
    best = tree_rule(optimizer.best.tree, study.factors).simplified()
    checked = pd.DataFrame(
        {"rule": e.candidate, "lowest_seen": lowest[e.candidate], "error": e.score}
        | {
            name: e.outcome.details.get(name, float("nan"))
            for name in ("standard_error", "p_value")
        }
        for e in runner.evaluate(check, list(dict.fromkeys([best, *lowest]))[:finalists])
    )
    order = sorted(
        checked.index, key=lambda row: (*simplicity(checked["rule"][row]), checked["error"][row])
    )
    candidates = checked.loc[order, ["rule", "p_value"]].reset_index(drop=True)
    return Discovery(
        finalists=checked,
        candidates=candidates.assign(
            runs=check.cost, plausible=candidates["p_value"] > SIGNIFICANCE
        ),
        history=history,
        factors=study.factors,
        observed_runs=study.target.runs,
        simulations=runner.spent,
        method=method,
        seed=runner.seed,
    )
