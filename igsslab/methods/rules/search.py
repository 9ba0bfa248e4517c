"""Search for the rule that reproduces observed exit curves."""

from __future__ import annotations

from collections.abc import Iterable
from functools import partial

import pandas as pd

from igsslab.errors import InputError, one_of, positive, whole_number
from igsslab.methods.rules.discovery import Discovery
from igsslab.methods.rules.scoring import Scorer
from igsslab.methods.rules.target import read_target
from igsslab.methods.rules.trees import OPERATORS, tree_rule, tree_text
from igsslab.models import StationSim
from igsslab.models.rule import SELECTORS, Rule, as_rule
from igsslab.optimizers.deap_adapter import Grammar
from igsslab.optimizers.tree_gp import AdaptiveGP, Evolution, StandardGP
from igsslab.runs.evaluation import Task
from igsslab.runs.runner import Runner
from igsslab.runs.workers import Workers
from igsslab.seeds import derive_seed

METHODS = {"adaptive": AdaptiveGP, "standard": StandardGP}
CHECK_BATCHES = 20


def discover_rules(
    model: StationSim,
    target: pd.DataFrame,
    *,
    method: str = "adaptive",
    runs: int = 20,
    evolution: Evolution | None = None,
    error_cap: float | None = None,
    finalists: int = 10,
    budget: int | None = None,
    seed: int | None = None,
    workers: Workers = None,
    progress: bool | None = None,
) -> Discovery:
    """Evolve exit-choice rules until the model reproduces the target, then check the leaders.

    Args:
        model: The station.
        target: Observed curves, with the columns of `StationSim.summary`.
        method: "adaptive" or "standard" genetic programming, as in doi:10.18564/jasss.5737.
        runs: The runs of the model behind each score.
        evolution: The settings of the genetic programming.
        error_cap: A limit on each half of the error. The authors use 1, which hides differences.
        finalists: How many of the leading behaviours are checked on 20 fresh batches of runs.
        budget: The most runs of the model in all. By default the method runs to its end.
        seed: Fixes the result, whatever the workers. By default a new one, kept in the result.
        workers: A number of cores (default: all) or a `concurrent.futures` executor.
        progress: Whether to show a bar. By default, in a terminal or a notebook.
    """
    algorithm = METHODS[one_of("method", method, METHODS)]
    scorer = _scorer(model, target, runs, error_cap)
    evolution = Evolution() if evolution is None else evolution
    if not isinstance(evolution, Evolution):
        raise InputError(f"evolution must be an igsslab.Evolution(...), not {evolution!r}.")
    score = Task(scorer.tree, cost=runs, releases_gil=True)
    check = Task(partial(scorer.check, CHECK_BATCHES), CHECK_BATCHES * runs, releases_gil=True)
    reserve = whole_number("finalists", finalists) * check.cost
    least = reserve + evolution.population * runs
    if budget is not None and whole_number("budget", budget) < least:
        raise InputError(
            f"A budget of {budget:,} runs is too small: one generation and the check of the "
            f"finalists take {least:,}. Raise it, or lower runs or finalists."
        )

    with Runner("Rules", seed=seed, budget=budget, workers=workers, progress=progress) as runner:
        grammar = Grammar(SELECTORS, OPERATORS, model.factors)
        optimizer = algorithm(grammar, evolution, derive_seed(runner.seed, "evolution"))
        evaluations = runner.search(score, optimizer, reserve)
        history = pd.DataFrame(
            {
                "round": individual.round,
                "generation": individual.generation,
                "tree": tree_text(individual.tree),
                "rule": tree_rule(individual.tree),
                "error": evaluation.score,
                **evaluation.outcome.details,
                "fitness": individual.fitness,
                "seed": evaluation.seed,
            }
            for individual, evaluation in zip(optimizer.log, evaluations, strict=True)
        )
        assert optimizer.best is not None
        best = tree_rule(optimizer.best.tree).simplified()
        lowest: dict[Rule, float] = {}
        for rule, error in history.sort_values("error", kind="stable")[
            ["rule", "error"]
        ].to_numpy():
            lowest.setdefault(rule.simplified(), error)
        leaders = list(dict.fromkeys([best, *lowest]))[:finalists]
        checked = pd.DataFrame(
            {"rule": e.candidate, "lowest_seen": lowest[e.candidate], "error": e.score}
            | dict(e.outcome.details)
            for e in runner.evaluate(check, leaders)
        )
    return Discovery(best, checked, history, model.factors, runner.spent, method, runner.seed)


def score_rules(
    model: StationSim,
    target: pd.DataFrame,
    rules: Iterable[Rule | str],
    *,
    repeats: int = 50,
    runs: int = 20,
    error_cap: float | None = None,
    seed: int | None = None,
    workers: Workers = None,
    progress: bool | None = None,
) -> pd.DataFrame:
    """Score each rule `repeats` times, on `runs` fresh runs each time.

    Returns a row per score: `rule`, `repeat`, `error`, its two uncapped parts, and the `seed` with
    which `StationSim.summary` repeats those runs. Other arguments are as in `discover_rules`.
    """
    task = Task(_scorer(model, target, runs, error_cap).rule, cost=runs, releases_gil=True)
    given = [rules] if isinstance(rules, Rule | str) else list(rules)
    if not given:
        raise InputError("rules is empty. Give one or more, like ['rand(Fd + Fc)'].")
    repeats = whole_number("repeats", repeats)
    candidates = [as_rule(rule, model.factors) for rule in given for _ in range(repeats)]
    calls = runs * len(candidates)
    with Runner("Scores", seed=seed, budget=calls, workers=workers, progress=progress) as runner:
        return pd.DataFrame(
            {"rule": e.candidate, "repeat": e.index % repeats, "error": e.score}
            | {**e.outcome.details, "seed": e.seed}
            for e in runner.evaluate(task, candidates)
        )


def _scorer(model: StationSim, target: pd.DataFrame, runs: int, cap: float | None) -> Scorer:
    if not isinstance(model, StationSim):
        raise InputError(f"The model must be a StationSim(...), not {model!r}.")
    runs = whole_number("runs", runs, least=2)  # the error compares SDs
    cap = None if cap is None else positive("error_cap", cap)
    return Scorer(model, read_target(target, model), runs, cap)
