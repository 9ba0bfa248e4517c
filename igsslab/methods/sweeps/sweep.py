"""Run a model over a design of parameter values."""

from __future__ import annotations

import copy
import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from igsslab.errors import InputError, one_of, whole_number
from igsslab.methods.calibration.bounds import parameters_at, read_bounds
from igsslab.methods.calibration.objective import Model, check_model
from igsslab.methods.run_search import Options, run_search
from igsslab.runs.evaluation import Outcome, Task
from igsslab.runs.journal.description import RunDescription, plain_values
from igsslab.runs.journal.run_folder import RunDir
from igsslab.runs.runner import Runner, Watcher
from igsslab.runs.sweep_table import OWN_COLUMNS, output_columns, sweep_table
from igsslab.runs.workers.pool import Workers
from igsslab.seeds import derive_seed

DESIGNS = ("grid", "latin_hypercube", "sobol")
MOST_CALLS = 2_000_000


@dataclass(frozen=True, eq=False)
class _Simulation:
    model: Model
    fixed: Mapping[str, Any]

    def run(self, row: Mapping[str, Any], seed: int) -> Outcome:
        parameters = {name: value for name, value in row.items() if name not in OWN_COLUMNS}
        for name, value in parameters.items():  # the grid's own must stay as it is
            if isinstance(value, list | dict | set | np.ndarray):
                parameters[name] = copy.deepcopy(value)
        try:
            output = self.model({**self.fixed, **parameters}, seed)
        except Exception as error:
            return Outcome.failed(error)
        try:
            return Outcome(0.0, output_columns(output))
        except InputError as mismatch:
            return Outcome(math.inf, failure=str(mismatch), unusable=True)


def sweep(
    model: Model,
    parameters: Mapping[str, Any],
    *,
    design: str = "grid",
    points: int | None = None,
    replicates: int = 1,
    fixed: Mapping[str, Any] | None = None,
    seed: int | None = None,
    run_dir: RunDir = None,
    workers: Workers = None,
    time_limit: float | None = None,
    progress: Watcher = None,
) -> pd.DataFrame:
    """Run a model at many parameter values, and gather what it returns in one tidy table.

    Args:
        model: A function `(parameters, seed)` that returns a number, an array, a dict, a Series or
            a DataFrame.
        parameters: For a grid, `{name: values}`, of which every combination is run. For the other
            designs, `{name: (low, high)}`, with "log" or "integer" as an optional third item.
        design: "grid", "latin_hypercube" or "sobol".
        points: How many the last two draw. Sobol's are most even in powers of two.
        replicates: The runs at each point. Every run has a seed of its own.
        fixed: Further parameters, passed to the model unchanged.
        seed, run_dir, workers, time_limit, progress: As in `calibrate`.

    Returns:
        A row per run and row of its output: the parameters, `replicate`, `seed`, the output's
        labels (by default `step`) and columns (by default `value`), and the `failure`, if any.
        `attrs` has the `seed`, `settings` and `versions`, and `notes` on the model.
    """
    design = one_of("design", "latin_hypercube" if design == "lhs" else design, DESIGNS)
    if not isinstance(parameters, Mapping) or not parameters:
        raise InputError("parameters must name one or more, like {'rate': [0.1, 0.2, 0.4]}.")
    fixed = check_model(model, parameters, fixed, OWN_COLUMNS)
    if design == "grid":
        if points is not None:
            raise InputError(
                "points is for design='latin_hypercube' or 'sobol'. Name one of those."
            )
        axes: dict[str, Any] = {name: _values(name, given) for name, given in parameters.items()}
        count = math.prod(map(len, axes.values()))
    else:
        if points is None:
            raise InputError(f"design={design!r} needs the number of points, like points=64.")
        bounds, count = read_bounds(parameters), whole_number("points", points)
        axes = {name: (b.low, b.high, b.scale) for name, b in bounds.items()}
    replicates = whole_number("replicates", replicates)
    calls = whole_number("The number of points x replicates", count * replicates, most=MOST_CALLS)
    simulation = _Simulation(model, fixed)

    def work(runner: Runner) -> pd.DataFrame:
        if design == "grid":
            chosen = [dict(zip(axes, point, strict=True)) for point in product(*axes.values())]
        else:
            shares = _sample(design, len(axes), count, derive_seed(runner.seed, "design"))
            chosen = [parameters_at(bounds, row) for row in shares]
        # Each point once before any twice: a sweep that is cut short still covers the design.
        rows = [
            {**values, "point": point, "replicate": replicate}
            for replicate in range(replicates)
            for point, values in enumerate(chosen)
        ]
        runner.share(simulation)
        runner.patience = math.inf  # a grid may well start in a corner where the model fails
        threaded = bool(getattr(model, "releases_gil", False))
        task = Task(simulation.run, releases_gil=threaded, describe=dict, keeps_details=True)
        finished = runner.evaluate(task, rows)
        runner.insist_on_a_success()
        return sweep_table([(each.candidate, each.seed, each.outcome) for each in finished])

    settings = {"parameters": axes, "design": design, "points": count, "replicates": replicates}
    inputs = {"model": model, "fixed": fixed, "parameters": axes}
    problem = RunDescription("sweep", settings | {"fixed": plain_values(fixed)}, inputs)
    return run_search(problem, work, Options(seed, run_dir, workers, time_limit, progress), calls)


def _values(name: str, given: Any) -> list[Any]:
    single = isinstance(given, str | Mapping) or not isinstance(given, Iterable)
    if isinstance(given, set | frozenset):
        raise InputError(f"A set has no order. Give the values of {name} as a list.")
    values = [given] if single else list(given)
    if not values:
        raise InputError(f"{name} has no values. Give one or more.")
    if isinstance(given, tuple) and len(given) == 3 and str(given[2]) in ("log", "integer"):
        raise InputError(
            f"{name} looks like a range. A grid takes lists of values; for ranges, pass "
            "design='latin_hypercube' or 'sobol', with points=."
        )
    return [value.item() if isinstance(value, np.number | np.bool_) else value for value in values]


def _sample(design: str, size: int, count: int, seed: int) -> np.ndarray:
    from scipy.stats import qmc  # slow to load, and workers import this file

    if design == "sobol":
        return qmc.Sobol(size, rng=seed).random_base2(math.ceil(math.log2(count)))[:count]
    return qmc.LatinHypercube(size, rng=seed).random(count)
