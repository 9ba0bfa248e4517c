"""Search for the rule with which a model reproduces observations."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import asdict
from typing import Any

import pandas as pd

from igsslab.errors import InputError, one_of, positive, whole_number
from igsslab.methods.rules.discovery import Discovery
from igsslab.methods.rules.evolving import ALGORITHMS, evolve
from igsslab.methods.rules.racing import Race
from igsslab.methods.rules.scoring import Scorer
from igsslab.methods.rules.studies import Simulator, Study, make_study
from igsslab.methods.run_search import Options, run_search
from igsslab.models import StationSim
from igsslab.models.rule import Rule, as_rule
from igsslab.optimizers.tree_gp import Evolution
from igsslab.runs.journal.description import RunDescription
from igsslab.runs.journal.run_folder import RunDir
from igsslab.runs.runner import Runner, Watcher
from igsslab.runs.workers.pool import Workers


def discover_rules(
    model: StationSim | Simulator,
    target: Any,
    *,
    factors: Sequence[str] | None = None,
    target_runs: int | None = None,
    method: str = "racing",
    runs: int = 20,
    evolution: Evolution | None = None,
    error_cap: float | None = None,
    finalists: int = 10,
    budget: int | None = None,
    seed: int | None = None,
    run_dir: RunDir = None,
    workers: Workers = None,
    time_limit: float | None = None,
    progress: Watcher = None,
) -> Discovery:
    """Find the choice rules with which the model reproduces the target.

    Args:
        model: A station, or your own function `(rule, seed)` that returns one run's numbers.
        target: For a station, any table that `read_departures` reads. For your own model, a list
            of observed runs, a table with a row for each, or a summary with `mean` and `sd`.
        factors: The names of your own model's factors.
        target_runs: The number of runs behind a summary that does not say.
        method: "racing", or the genetic programming of doi:10.18564/jasss.5737: "adaptive" or
            "standard".
        runs: The runs of the model behind each error.
        evolution: The settings of the genetic programming.
        error_cap: A limit on each half of the error. The authors use 1, which hides differences.
        finalists: How many of the leading behaviours are scored on fresh runs.
        budget: The most runs of the model in all. By default racing takes 100,000 of a station
            and 10,000 of your own model, and genetic programming runs to its end.
        seed, run_dir, workers, time_limit, progress: As in `calibrate`.
    """
    racing = one_of("method", method, ["racing", *ALGORITHMS]) == "racing"
    scorer = _scorer(make_study(model, target, factors, target_runs), runs, error_cap)
    finalists = whole_number("finalists", finalists)
    if not isinstance(evolution, Evolution | None):
        raise InputError(f"evolution must be an igsslab.Evolution(...), not {evolution!r}.")
    if racing and evolution is not None:
        raise InputError("evolution is for method='adaptive' or 'standard'. Name one of those.")
    if racing and budget is None:
        budget = scorer.study.usual_budget

    def work(runner: Runner) -> Discovery:
        runner.share(scorer)
        if racing:
            return Race(scorer, finalists, runner).run()
        return evolve(method, scorer, evolution or Evolution(), finalists, runner)

    problem = _problem(
        "discover_rules",
        model,
        scorer,
        method=method,
        evolution=None if racing else asdict(evolution or Evolution()),
        finalists=finalists,
        budget=budget,
    )
    return run_search(problem, work, Options(seed, run_dir, workers, time_limit, progress), budget)


def score_rules(
    model: StationSim | Simulator,
    target: Any,
    rules: Rule | str | Iterable[Rule | str],
    *,
    factors: Sequence[str] | None = None,
    target_runs: int | None = None,
    repeats: int = 50,
    runs: int = 20,
    error_cap: float | None = None,
    seed: int | None = None,
    run_dir: RunDir = None,
    workers: Workers = None,
    time_limit: float | None = None,
    progress: Watcher = None,
) -> pd.DataFrame:
    """Score each rule `repeats` times, on `runs` fresh runs each time.

    Returns a row per score: `rule`, `repeat`, `error`, its two uncapped parts, and the `seed` with
    which `StationSim.summary` repeats those runs. `attrs["notes"]` has any cautions about the
    model. Other arguments are as in `discover_rules`.
    """
    study = make_study(model, target, factors, target_runs)
    scorer = _scorer(study, runs, error_cap)
    given = [rules] if isinstance(rules, Rule | str) else list(rules)
    if not given:
        raise InputError("rules is empty. Give one or more, like ['rand(Fd + Fc)'].")
    repeats = whole_number("repeats", repeats)
    candidates = [as_rule(rule, study.factors) for rule in given for _ in range(repeats)]

    def work(runner: Runner) -> pd.DataFrame:
        runner.share(scorer)
        return pd.DataFrame(
            {"rule": e.candidate, "repeat": e.index % repeats, "error": e.score}
            | {**e.outcome.details, "seed": e.seed}
            | ({"failure": e.outcome.failure} if e.outcome.failure else {})
            for e in runner.evaluate(scorer.task(scorer.rule, scorer.runs), candidates)
        )

    names = [str(rule) for rule in candidates[::repeats]]
    problem = _problem("score_rules", model, scorer, rules=names, repeats=repeats)
    options = Options(seed, run_dir, workers, time_limit, progress)
    return run_search(problem, work, options, scorer.runs * len(candidates))


def _problem(kind: str, model: Any, scorer: Scorer, **settings: Any) -> RunDescription:
    study = scorer.study
    shared = {
        "factors": list(study.factors),
        "target_runs": study.target.runs,
        "runs": scorer.runs,
        "error_cap": scorer.cap,
    }
    target = study.target.curves, study.observed, study.labels
    return RunDescription(kind, shared | settings, {"model": model, "the target data": target})


def _scorer(study: Study, runs: int, cap: float | None) -> Scorer:
    runs = whole_number("runs", runs, least=2)  # the error compares SDs
    return Scorer(study, runs, None if cap is None else positive("error_cap", cap))
