"""Find the parameters with which a model reproduces the observations."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, astuple, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from igsslab.errors import InputError, ModelError, one_of, whole_number
from igsslab.methods.calibration.alignment import ENDED_EARLY
from igsslab.methods.calibration.bounds import Bound, parameters_at, read_bounds
from igsslab.methods.calibration.fit import Fit
from igsslab.methods.calibration.losses import Loss
from igsslab.methods.calibration.objective import Model, Objective, check_model
from igsslab.methods.calibration.observations import read_observations
from igsslab.methods.calibration.region import describe_region, find_trade_offs, fit_threshold
from igsslab.methods.calibration.short_runs import alignment_notes, fail_short_runs, full_run
from igsslab.methods.run_search import Options, run_search
from igsslab.optimizers.annealing import Annealing
from igsslab.optimizers.box import BoxSearch, Cube
from igsslab.optimizers.guided_cma import GuidedCMA
from igsslab.optimizers.level_set import LevelSetWalk
from igsslab.optimizers.monte_carlo import MonteCarlo
from igsslab.optimizers.pso import ParticleSwarm, Swarm
from igsslab.runs.evaluation import Evaluation, Task
from igsslab.runs.journal.description import RunDescription, plain_values
from igsslab.runs.journal.run_folder import RunDir
from igsslab.runs.runner import Runner, Watcher
from igsslab.runs.workers.pool import Workers
from igsslab.seeds import derive_seed

METHODS: dict[str, Callable[[Cube, int, int], BoxSearch]] = {
    "guided_cma": GuidedCMA,
    "pso": ParticleSwarm,
    "monte_carlo": MonteCarlo,
    "annealing": Annealing,
}
HISTORY_COLUMNS = ("error", "stage", "seed", "failure")


def calibrate(
    model: Model,
    observed: Any,
    bounds: Mapping[str, Sequence[Any]],
    *,
    loss: str | Callable[[Any, Any], float] = "rmse",
    budget: int = 500,
    method: str | Swarm = "guided_cma",
    fixed: Mapping[str, Any] | None = None,
    time: str | None = None,
    fresh_runs: int | None = None,
    explore: bool = True,
    seed: int | None = None,
    run_dir: RunDir = None,
    workers: Workers = None,
    time_limit: float | None = None,
    progress: Watcher = None,
) -> Fit:
    """Fit a noisy model to data, and say what the data leave open.

    Args:
        model: A function `(parameters, seed)` that returns an array, a Series or a DataFrame.
        observed: The same, or the path of a table. Labels are matched, and gaps are allowed.
        bounds: `{name: (low, high)}`, with "log" or "integer" as an optional third item.
        loss: "rmse", "mae", "share_l1", or a function `(simulated, observed)` of pandas objects.
        budget: The most calls of the model, in all stages together.
        method: "guided_cma", which is built for noise; "pso" or a `Swarm(...)`; "monte_carlo";
            "annealing".
        fixed: Further parameters, passed to the model unchanged.
        time: The column of `observed` that labels its rows. By default one that holds dates or
            periods, or has a name such as "week". The rows are put in time order.
        fresh_runs: The calls that measure the answer's error. By default 4% of the budget, from
            5 to 50.
        explore: Whether to spend about 15% of the budget on finding what else fits.
        seed: Fixes the result, whatever the workers. By default a new one, kept in the result.
        run_dir: A folder that keeps every finished evaluation. The same call resumes from it.
        workers: A number of cores, a `concurrent.futures` executor or a Dask client. By default the
            built-in models use all cores, and other functions run in this process.
        time_limit: The seconds that one call of the model may take. With it, a call that hangs or
            crashes its process counts as one failure.
        progress: Whether to show a bar; by default, in a terminal or a notebook. Or a function,
            which is called with a `Partial` up to ten times a second.
    """
    limits = read_bounds(bounds)
    fixed = check_model(model, limits, fixed, HISTORY_COLUMNS)
    observations = read_observations(observed, time)
    objective = Objective(model, limits, fixed, observations, Loss(loss, observations.table))
    name = "pso" if isinstance(method, Swarm) else one_of("method", method, METHODS)
    shares = _split_budget(budget, fresh_runs, explore, len(limits))
    settings = {
        "bounds": {key: astuple(bound) for key, bound in limits.items()},
        "fixed": plain_values(fixed),
        "loss": objective.loss.name,
        "budget": int(budget),
        "method": name,
        "swarm": asdict(method) if isinstance(method, Swarm) else None,
        "fresh_runs": shares[1],
        "explore": bool(explore),
    }
    inputs = {"model": model, "the observed data": observations.table, "fixed": fixed, "loss": loss}
    fit = run_search(
        RunDescription("calibrate", settings, inputs),
        partial(_calibrate, objective, method, *shares),
        Options(seed, run_dir, workers, time_limit, progress),
        budget,
    )
    # A stored fit may have read the same numbers from a file that was laid out differently.
    return replace(fit, reading=observations.reading, reading_notes=observations.notes)


def _calibrate(
    objective: Objective,
    method: str | Swarm,
    for_search: int,
    for_fresh: int,
    for_explore: int,
    runner: Runner,
) -> Fit:
    limits, cube = objective.bounds, unit_cube(objective.bounds)
    runner.share(objective)
    values = partial(parameters_at, limits)
    threaded = bool(getattr(objective.model, "releases_gil", False))
    score = Task(objective.score, releases_gil=threaded, describe=values, answer=values)
    record = replace(score, score=partial(objective.score, keep_output=True))
    algorithm = (
        partial(ParticleSwarm, settings=method) if isinstance(method, Swarm) else METHODS[method]
    )

    optimizer = algorithm(cube, for_search, derive_seed(runner.seed, "search"))
    try:
        stages = {"search": runner.search(score, optimizer)}
    except ModelError as error:
        if runner.so_far().history["failure"].str.startswith(ENDED_EARLY).all():
            raise InputError(str(error)) from None  # the model is simply shorter than the data
        raise
    best = optimizer.best
    observations = objective.observations
    stages["fresh"] = runner.evaluate(record, [best] * for_fresh)
    full = full_run(stages["search"] + stages["fresh"])
    stages["fresh"] = fail_short_runs(stages["fresh"], full, observations)
    fresh = [each for each in stages["fresh"] if each.outcome.failure is None]
    if not fresh:
        raise ModelError(
            f"The model failed in every fresh run at its best parameters, "
            f"{values(best)}: {stages['fresh'][0].outcome.failure}"
        )
    errors = np.array([each.score for each in fresh])
    threshold, walk_seed = fit_threshold(errors, objective.loss), derive_seed(runner.seed, "walk")
    levels = errors.mean(), threshold
    walk = LevelSetWalk(cube, for_explore, walk_seed, optimizer.archive, best, levels)
    if for_explore:
        stages["explore"] = runner.search(score, walk)

    stages = {stage: fail_short_runs(calls, full, observations) for stage, calls in stages.items()}
    fitting, table = walk.fitting, observations.table
    trade_offs = find_trade_offs(list(limits), fitting, walk.compensated) if for_explore else None
    return Fit(
        parameters={**objective.fixed, **values(best)},
        error=float(errors.mean()),
        standard_error=float(pd.Series(errors).sem()),
        history=_history(limits, stages),
        threshold=threshold,
        region=describe_region(limits, best, fitting),
        trade_offs=trade_offs,
        observed=pd.DataFrame(objective.loss.target, table.index, table.columns),
        runs=np.array([each.outcome.details["output"] for each in fresh]),
        bounds=limits,
        loss=objective.loss.name,
        reading=observations.reading,
        reading_notes=observations.notes,
        alignment_notes=tuple(alignment_notes(full, observations)),
        times=observations.axis.times if observations.axis else None,
        method="pso" if isinstance(method, Swarm) else method,
        seed=runner.seed,
    )


def unit_cube(bounds: Mapping[str, Bound]) -> Cube:
    origins = [
        -b.low / (b.high - b.low) if b.scale == "linear" and b.low >= 0 else math.nan
        for b in bounds.values()
    ]
    return Cube(tuple(bound.levels for bound in bounds.values()), np.array(origins))


def _split_budget(
    budget: int, fresh_runs: int | None, explore: bool, size: int
) -> tuple[int, int, int]:
    """The calls for the search, the fresh runs and the exploring."""
    budget = whole_number("budget", budget, least=5)
    if fresh_runs is None:
        fresh_runs = min(max(budget // 25, 5), 50, budget // 2)
    whole_number("fresh_runs", fresh_runs, least=2, most=budget - 1)
    exploring = min(int(0.15 * (budget - fresh_runs)), 50 * size)
    if not explore or exploring < 4 * size:  # too few for even a step each way and its checks
        exploring = 0
    return budget - fresh_runs - exploring, fresh_runs, exploring


def _history(
    bounds: Mapping[str, Bound], stages: Mapping[str, list[Evaluation[np.ndarray]]]
) -> pd.DataFrame:
    return pd.DataFrame(
        parameters_at(bounds, each.candidate)
        | dict(
            zip(HISTORY_COLUMNS, (each.score, stage, each.seed, each.outcome.failure), strict=True)
        )
        for stage, evaluations in stages.items()
        for each in evaluations
    )
