"""Find the parameters with which a model reproduces the observations."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, astuple, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from igsslab.errors import ModelError, one_of, whole_number
from igsslab.methods.calibration.bounds import Bound, parameters_at, read_bounds
from igsslab.methods.calibration.fit import Fit
from igsslab.methods.calibration.losses import Loss
from igsslab.methods.calibration.noise_parameters import find_noise_axes
from igsslab.methods.calibration.objective import Model, Objective, check_model
from igsslab.methods.calibration.observations import read_observations
from igsslab.methods.calibration.region import describe_region, find_trade_offs, fit_threshold
from igsslab.methods.calibration.short_runs import (
    alignment_notes,
    fail_short_runs,
    full_run,
    short_model_as_bad_input,
)
from igsslab.methods.reporting import at_observed_times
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
from igsslab.runs.warn import warn
from igsslab.runs.workers.pool import Workers
from igsslab.seeds import derive_seed

METHODS: dict[str, Callable[[Cube, int, int], BoxSearch]] = {
    "guided_cma": GuidedCMA,
    "pso": ParticleSwarm,
    "monte_carlo": MonteCarlo,
    "annealing": Annealing,
}
HISTORY_COLUMNS = ("error", "stage", "seed", "failure")

# How the budget is shared out. These are rules of thumb.
CALLS_FOR_EACH_FRESH_RUN, FEWEST_FRESH_RUNS, MOST_FRESH_RUNS = 25, 5, 50
EXPLORE_SHARE = 0.15
MOST_EXPLORING = 50  # calls for each parameter
LEAST_EXPLORING = 4  # calls for each parameter: a step each way, and two to check for a trade-off


class _Budget(NamedTuple):
    """The calls of the model in each stage."""

    search: int
    fresh: int
    explore: int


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

    Returns:
        A `Fit`, with the best parameters, their error, and the range of each that fits as well.

    Example:
        >>> def line(parameters, seed):
        ...     return parameters["slope"] * np.arange(10)
        >>> fit = calibrate(line, 0.5 * np.arange(10), {"slope": (0, 2)}, budget=100, seed=1)
        >>> round(fit.parameters["slope"], 2)
        0.5
    """
    limits = read_bounds(bounds)
    fixed = check_model(model, limits, fixed, HISTORY_COLUMNS)
    reporting, observations = at_observed_times(model, read_observations(observed, time), fixed)
    objective = Objective(reporting, limits, fixed, observations, Loss(loss, observations.table))
    name = "pso" if isinstance(method, Swarm) else one_of("method", method, METHODS)
    shares = _split_budget(budget, fresh_runs, explore, len(limits))
    settings = {
        "bounds": {key: astuple(bound) for key, bound in limits.items()},
        "fixed": plain_values(fixed),
        "loss": objective.loss.name,
        "budget": int(budget),
        "method": name,
        "swarm": asdict(method) if isinstance(method, Swarm) else None,
        "fresh_runs": shares.fresh,
        "explore": bool(explore),
    }
    inputs = {"model": model, "the observed data": observations.table, "fixed": fixed, "loss": loss}
    fit = run_search(
        RunDescription("calibrate", settings, inputs),
        partial(_calibrate, objective, method, shares),
        Options(seed, run_dir, workers, time_limit, progress),
        budget,
    )
    for note in fit.noise_notes:
        warn(note)
    # A stored fit may have read the same numbers from a file that was laid out differently.
    return replace(fit, reading=observations.reading, reading_notes=observations.notes)


def _calibrate(objective: Objective, method: str | Swarm, budget: _Budget, runner: Runner) -> Fit:
    """Search for the best point, measure its error on fresh seeds, and explore around it."""
    bounds, observations = objective.bounds, objective.observations
    cube = unit_cube(bounds)
    runner.share(objective)
    as_parameters = partial(parameters_at, bounds)
    threaded = bool(getattr(objective.model, "releases_gil", False))
    score = Task(
        objective.score, releases_gil=threaded, describe=as_parameters, answer=as_parameters
    )
    score_and_keep = replace(score, score=partial(objective.score, keep_output=True))

    optimizer = _optimizer(method, cube, budget.search, derive_seed(runner.seed, "search"))
    with short_model_as_bad_input(runner):
        stages = {"search": runner.search(score, optimizer)}
    best = optimizer.best

    fresh = runner.evaluate(score_and_keep, [best] * budget.fresh)
    full = full_run(stages["search"] + fresh)
    stages["fresh"] = fail_short_runs(fresh, full, observations)
    fresh = [call for call in stages["fresh"] if call.outcome.failure is None]
    if not fresh:
        raise ModelError(
            f"The model failed in every fresh run at its best parameters, "
            f"{as_parameters(best)}: {stages['fresh'][0].outcome.failure}"
        )
    errors = np.array([call.score for call in fresh])
    threshold = fit_threshold(errors, objective.loss)

    walk_seed = derive_seed(runner.seed, "walk")
    levels = errors.mean(), threshold
    walk = LevelSetWalk(cube, budget.explore, walk_seed, optimizer.archive, best, levels)
    trade_offs = None
    if budget.explore:
        stages["explore"] = runner.search(score, walk)
        trade_offs = find_trade_offs(list(bounds), walk.fitting, walk.compensated)

    stages = {stage: fail_short_runs(calls, full, observations) for stage, calls in stages.items()}
    table = observations.table
    noise_axes = (
        find_noise_axes(optimizer.archive, best) if errors.std() > 1e-9 * abs(errors.mean()) else []
    )
    return Fit(
        parameters={**objective.fixed, **as_parameters(best)},
        error=float(errors.mean()),
        standard_error=float(pd.Series(errors).sem()),
        history=_history(bounds, stages),
        threshold=threshold,
        region=describe_region(bounds, best, walk.fitting),
        trade_offs=trade_offs,
        observed=pd.DataFrame(objective.loss.target, table.index, table.columns),
        runs=np.array([call.outcome.details["output"] for call in fresh]),
        bounds=bounds,
        loss=objective.loss.name,
        reading=observations.reading,
        reading_notes=observations.notes,
        alignment_notes=tuple(alignment_notes(full, observations)),
        times=observations.axis.times if observations.axis else None,
        noise_parameters=tuple(list(bounds)[axis] for axis in noise_axes),
        method="pso" if isinstance(method, Swarm) else method,
        seed=runner.seed,
    )


def _optimizer(method: str | Swarm, cube: Cube, budget: int, seed: int) -> BoxSearch:
    if isinstance(method, Swarm):
        return ParticleSwarm(cube, budget, seed, method)
    return METHODS[method](cube, budget, seed)


def unit_cube(bounds: Mapping[str, Bound]) -> Cube:
    """The optimizers' view of the bounds: an axis from 0 to 1 for each parameter."""
    origins = np.full(len(bounds), math.nan)
    for axis, bound in enumerate(bounds.values()):
        if bound.scale == "linear" and bound.low >= 0:
            origins[axis] = -bound.low / (bound.high - bound.low)
    return Cube(tuple(bound.levels for bound in bounds.values()), origins)


def _split_budget(budget: int, fresh_runs: int | None, explore: bool, parameters: int) -> _Budget:
    budget = whole_number("budget", budget, least=5)
    if fresh_runs is None:
        usual = max(budget // CALLS_FOR_EACH_FRESH_RUN, FEWEST_FRESH_RUNS)
        fresh_runs = min(usual, MOST_FRESH_RUNS, budget // 2)
    whole_number("fresh_runs", fresh_runs, least=2, most=budget - 1)
    exploring = min(int(EXPLORE_SHARE * (budget - fresh_runs)), MOST_EXPLORING * parameters)
    if not explore or exploring < LEAST_EXPLORING * parameters:
        exploring = 0
    return _Budget(budget - fresh_runs - exploring, fresh_runs, exploring)


def _history(
    bounds: Mapping[str, Bound], stages: Mapping[str, list[Evaluation[np.ndarray]]]
) -> pd.DataFrame:
    return pd.DataFrame(
        {
            **parameters_at(bounds, call.candidate),
            "error": call.score,
            "stage": stage,
            "seed": call.seed,
            "failure": call.outcome.failure,
        }
        for stage, calls in stages.items()
        for call in calls
    )
