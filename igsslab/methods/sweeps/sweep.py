"""Run a model over a design of parameter values."""

from __future__ import annotations

import math
from collections.abc import Mapping
from functools import partial
from typing import Any

import pandas as pd

from igsslab.errors import InputError, one_of, whole_number
from igsslab.methods.calibration.objective import Model, check_model
from igsslab.methods.run_search import Options, run_search
from igsslab.methods.sweeps.designs import Grid, Sample, read_design
from igsslab.methods.sweeps.simulation import Simulation
from igsslab.runs.evaluation import Task
from igsslab.runs.journal.description import RunDescription, plain_values
from igsslab.runs.journal.run_folder import RunDir
from igsslab.runs.runner import Runner, Watcher
from igsslab.runs.sweep_table import OWN_COLUMNS, sweep_table
from igsslab.runs.workers.pool import Workers
from igsslab.seeds import derive_seed

DESIGNS = ("grid", "latin_hypercube", "sobol")
MOST_CALLS = 2_000_000  # a rule of thumb, so that a mistyped grid is refused before it fills memory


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
        points: The number of points in a Latin hypercube or a Sobol design. A Sobol design is
            most even if this is a power of two.
        replicates: The runs at each point. Every run has a seed of its own.
        fixed: Further parameters, passed to the model unchanged.
        seed: Fixes the result, whatever the workers. By default a new one, or the stored run's.
        run_dir: A folder that keeps each finished run, so that the same call can resume.
        workers: A number of workers, a `concurrent.futures` executor or a Dask client.
        time_limit: The seconds that one call of the model may take.
        progress: Whether to show a bar. Or a function, which is called with a `Partial`.

    Returns:
        A row per run and row of its output: the parameters, `replicate`, `seed`, the output's
        labels (by default `step`) and columns (by default `value`), and the `failure`, if any.
        `attrs` has the `seed`, `settings` and `versions`, and `notes` on the model.

    Example:
        >>> def area(parameters, seed):
        ...     return parameters["width"] * parameters["height"]
        >>> table = sweep(area, {"width": [1, 2], "height": [10, 20]}, seed=1)
        >>> table["value"].tolist()
        [10, 20, 20, 40]
    """
    design = one_of("design", "latin_hypercube" if design == "lhs" else design, DESIGNS)
    if not isinstance(parameters, Mapping) or not parameters:
        raise InputError("parameters must name one or more, like {'rate': [0.1, 0.2, 0.4]}.")
    fixed = check_model(model, parameters, fixed, OWN_COLUMNS)
    plan = read_design(design, parameters, points)
    replicates = whole_number("replicates", replicates)
    calls = plan.size * replicates
    whole_number("The number of points x replicates", calls, most=MOST_CALLS)

    settings = {
        "parameters": plan.axes,
        "design": design,
        "points": plan.size,
        "replicates": replicates,
        "fixed": plain_values(fixed),
    }
    inputs = {"model": model, "fixed": fixed, "parameters": plan.axes}
    return run_search(
        RunDescription("sweep", settings, inputs),
        partial(_run_design, Simulation(model, fixed), plan, replicates),
        Options(seed, run_dir, workers, time_limit, progress),
        budget=calls,
    )


def _run_design(
    simulation: Simulation, design: Grid | Sample, replicates: int, runner: Runner
) -> pd.DataFrame:
    points = design.points(derive_seed(runner.seed, "design"))
    # Every point runs once before any runs twice, so a sweep that is cut short covers the design.
    rows = [
        {**values, "point": point, "replicate": replicate}
        for replicate in range(replicates)
        for point, values in enumerate(points)
    ]
    runner.share(simulation)
    runner.patience = math.inf  # a grid may well start in a corner where the model fails
    releases_gil = bool(getattr(simulation.model, "releases_gil", False))
    task = Task(simulation.run, releases_gil=releases_gil, describe=dict, keeps_details=True)
    finished = runner.evaluate(task, rows)
    runner.insist_on_a_success()
    return sweep_table([(each.candidate, each.seed, each.outcome) for each in finished])
