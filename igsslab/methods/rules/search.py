"""Search for the rule with which a model reproduces observations."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

import pandas as pd

from igsslab.errors import InputError, positive, whole_number
from igsslab.methods.rules.discovery import Discovery
from igsslab.methods.rules.evolving import evolve
from igsslab.methods.rules.joint import race_jointly
from igsslab.methods.rules.racing import Race
from igsslab.methods.rules.scoring import Scorer
from igsslab.methods.rules.settings import SearchSettings
from igsslab.methods.rules.setups import station_settings
from igsslab.methods.rules.studies import RecordsStudy, Simulator, Study, make_study
from igsslab.methods.run_search import Options, run_search
from igsslab.models import StationSim
from igsslab.models.rule import Rule, as_rule
from igsslab.optimizers.tree_gp import Evolution
from igsslab.runs.journal.description import RunDescription
from igsslab.runs.journal.run_folder import RunDir
from igsslab.runs.runner import Runner, Watcher
from igsslab.runs.workers.pool import Workers


def discover_rules(
    model: StationSim | Simulator | Sequence[tuple[Any, Any]],
    target: Any = None,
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
            For observations of several set-ups, give a list of (model, target) pairs instead.
        target: For a station, any table that `read_records` or `read_departures` reads. For your
            own model, a list of observed runs, a table with a row for each, or a summary with
            `mean` and `sd`.
        factors: The names of your own model's factors.
        target_runs: The number of observed runs behind a summary that has no column `runs`.
        method: "racing", or the genetic programming of doi:10.18564/jasss.5737: "adaptive" or
            "standard".
        runs: The runs of the model in a batch. Each batch gives one error.
        evolution: The settings of the genetic programming.
        error_cap: A limit on each of the error's two parts. The paper's authors use 1, which makes
            all poor rules look alike.
        finalists: How many of the leading rules are scored on fresh runs.
        budget: The most runs of the model in all. By default racing takes 100,000 of a station
            (up to 160,000 with a row for each pedestrian) and 10,000 of your own model, for each
            set-up. Genetic programming runs to its end.
        seed: The same seed gives the same result. By default a new one is drawn, and reported.
        run_dir: A folder in which the search is stored. The same call resumes it from there.
        workers: A number of workers, or an executor, as in `calibrate`.
        time_limit: The seconds after which a call of the model counts as failed.
        progress: Whether to show a progress bar, or a function that is given the result so far.

    Returns:
        A `Discovery`, with the `best` rule and all the `plausible` ones.

    Example:
        Two hundred shoppers choose among three shops, which are scored on two factors.

        >>> import numpy as np
        >>> import igsslab
        >>> factors = ["near", "cheap"]
        >>> shops = np.array([[0.9, 0.1], [0.5, 0.7], [0.1, 0.8]])
        >>> def shoppers(rule, seed):
        ...     return np.random.default_rng(seed).multinomial(200, rule.chances(shops))
        >>> truth = igsslab.Rule.parse("rand(cheap)", factors)
        >>> observed = [shoppers(truth, seed) for seed in range(50)]
        >>> found = igsslab.discover_rules(
        ...     shoppers, observed, factors=factors, budget=2000, seed=1, workers=1
        ... )
        >>> print(found.best)
        rand(cheap)
    """
    settings = SearchSettings.checked(method, evolution, finalists)
    pairs = _pairs(model, target)
    scorers = [_scorer(make_study(*pair, factors, target_runs), runs, error_cap) for pair in pairs]
    scorer = scorers[0]
    if any(other.study.factors != scorer.study.factors for other in scorers):
        raise InputError("All set-ups need the same factors, in the same order.")
    if method != "racing" and len(pairs) > 1:
        raise InputError("Genetic programming takes one set-up. For several, use method='racing'.")
    if method == "racing" and budget is None:
        budget = sum(each.study.default_budget for each in scorers)

    def search(runner: Runner) -> Discovery:
        for each in scorers:
            runner.share(each)
            runner.share(each.study)
        if method != "racing":
            found = evolve(scorer, settings, runner)
        elif len(pairs) > 1 or isinstance(scorer.study, RecordsStudy):
            found = race_jointly(scorers, settings, runner)
        else:
            found = Race(scorer, settings, runner).run()
        return _with_setup(found, pairs[0][0], [each.study for each in scorers])

    models = [model for model, _ in pairs]
    description = _describe("discover_rules", models, scorers, settings.plain | {"budget": budget})
    options = Options(seed, run_dir, workers, time_limit, progress)
    return run_search(description, search, options, budget)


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
    """Score each of your own choice of rules several times, on fresh runs each time.

    Args:
        model: A station, or your own function `(rule, seed)` that returns one run's numbers.
        target: The observations, in any form that `discover_rules` takes.
        rules: One rule or several, each a `Rule` or its text.
        factors: The names of your own model's factors.
        target_runs: The number of observed runs behind a summary that has no column `runs`.
        repeats: How many times each rule is scored.
        runs: The runs of the model behind each score.
        error_cap: A limit on each of the error's two parts.
        seed: The same seed gives the same result. By default a new one is drawn, and reported.
        run_dir: A folder in which the scores are stored. The same call resumes from there.
        workers: A number of workers, or an executor, as in `calibrate`.
        time_limit: The seconds after which a call of the model counts as failed.
        progress: Whether to show a progress bar, or a function that is given the result so far.

    Returns:
        A row for each score: the `rule`, the `repeat`, the `error`, its two uncapped parts, and the
        `seed` with which `StationSim.summary` repeats those runs. A station's error is in
        pedestrians, and your own model's in SDs between observed runs. If the model ever failed,
        a column `failure` says why. `attrs["notes"]` has any cautions about the model.

    Example:
        >>> import numpy as np
        >>> import igsslab
        >>> shops = np.array([[0.9], [0.5], [0.1]])  # how near each shop is
        >>> def shoppers(rule, seed):
        ...     return np.random.default_rng(seed).multinomial(200, rule.chances(shops))
        >>> observed = [[121, 66, 13], [115, 70, 15], [126, 63, 11]]
        >>> rules = ["max(near)", "rand(near)"]
        >>> scores = igsslab.score_rules(
        ...     shoppers, observed, rules, factors=["near"], repeats=3, seed=1, workers=1
        ... )
        >>> print(scores.groupby("rule", sort=False)["error"].mean().idxmin())
        rand(near)
    """
    study = make_study(model, target, factors, target_runs)
    scorer = _scorer(study, runs, error_cap)
    given = [rules] if isinstance(rules, Rule | str) else list(rules)
    if not given:
        raise InputError("rules is empty. Give one or more, like ['rand(Fd + Fc)'].")
    repeats = whole_number("repeats", repeats)
    candidates = [as_rule(rule, study.factors) for rule in given for _ in range(repeats)]

    def score_all(runner: Runner) -> pd.DataFrame:
        runner.share(scorer)
        rows = []
        for evaluation in runner.evaluate(scorer.task(scorer.score_rule, scorer.runs), candidates):
            row = {
                "rule": evaluation.candidate,
                "repeat": evaluation.index % repeats,
                "error": evaluation.score,
                **evaluation.outcome.details,
                "seed": evaluation.seed,
            }
            if evaluation.outcome.failure:
                row["failure"] = evaluation.outcome.failure
            rows.append(row)
        return pd.DataFrame(rows)

    names = [str(rule) for rule in candidates[::repeats]]
    description = _describe("score_rules", [model], [scorer], {"rules": names, "repeats": repeats})
    options = Options(seed, run_dir, workers, time_limit, progress)
    return run_search(description, score_all, options, scorer.runs * len(candidates))


def _pairs(model: Any, target: Any) -> list[tuple[Any, Any]]:
    """The first two arguments of `discover_rules`, as a list of (model, target)."""
    if not isinstance(model, list | tuple):
        if target is None:
            raise InputError("The target is missing. Call discover_rules(model, target).")
        return [(model, target)]
    pairs = list(model)
    if isinstance(target, list | tuple) and len(target) == len(model):
        pairs = list(zip(model, target, strict=True))
        target = None
    are_pairs = all(isinstance(pair, list | tuple) and len(pair) == 2 for pair in pairs)
    if target is not None or not pairs or not are_pairs:
        raise InputError(
            "For several set-ups, call discover_rules([(model, target), (model_2, target_2)])."
        )
    return pairs


def _with_setup(found: Discovery, model: Any, studies: Sequence[Study]) -> Discovery:
    """Add how the targets were read, and what `next_observation` needs of the first set-up."""
    tables = [study.records for study in studies if isinstance(study, RecordsStudy)]
    found = replace(found, reading=" ".join(table.attrs["reading"] for table in tables))
    if not isinstance(model, StationSim):
        return found
    columns = tuple(tables[0].columns) if isinstance(studies[0], RecordsStudy) else ()
    return replace(found, station_settings=station_settings(model), columns=columns)


def _describe(
    job: str, models: Sequence[Any], scorers: Sequence[Scorer], settings: dict[str, Any]
) -> RunDescription:
    """The call as the journal records it, so that only the same call resumes a stored run."""
    scorer = scorers[0]
    study = scorer.study
    scoring = {
        "factors": list(study.factors),
        "target_runs": study.target.runs,
        "runs": scorer.runs,
        "error_cap": scorer.error_cap,
    }
    inputs: dict[str, Any] = {}
    for number, (model, each) in enumerate(zip(models, scorers, strict=True), start=1):
        target: Any = each.study.target.curves, each.study.observed, each.study.labels
        if isinstance(each.study, RecordsStudy):
            target = each.study.records
        suffix = f" of set-up {number}" if number > 1 else ""
        inputs |= {f"model{suffix}": model, f"the target data{suffix}": target}
    return RunDescription(job, scoring | settings, inputs)


def _scorer(study: Study, runs: int, error_cap: float | None) -> Scorer:
    runs = whole_number("runs", runs, least=2)  # the error compares SDs, which take two runs
    return Scorer(study, runs, None if error_cap is None else positive("error_cap", error_cap))
