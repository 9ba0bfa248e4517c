"""Find how much each parameter matters to a model's output."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import astuple, dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from igsslab.errors import InputError, ModelError, one_of, whole_number
from igsslab.methods.calibration.bounds import Bound, parameters_at, read_bounds
from igsslab.methods.calibration.objective import Model, check_model
from igsslab.methods.reporting import can_be_asked, output_named
from igsslab.methods.run_search import Options, run_search
from igsslab.methods.sensitivity.estimators import FEWEST_BLOCKS, METHODS, Estimator
from igsslab.methods.sensitivity.result import Sensitivity
from igsslab.methods.sweeps.sweep import MOST_CALLS
from igsslab.runs.evaluation import Evaluation, Outcome, Task
from igsslab.runs.journal.description import RunDescription, plain_values
from igsslab.runs.journal.run_folder import RunDir
from igsslab.runs.runner import Runner, Watcher
from igsslab.runs.sweep_table import output_columns
from igsslab.runs.workers.pool import Workers
from igsslab.seeds import derive_seed

SUMMARIES = ("max", "mean", "sum", "last", "series")
HISTORY_COLUMNS = ("error", "seed", "failure")
MOST_TIMES = 200  # at which a series is analysed; about as many as a figure can show


@dataclass(frozen=True, eq=False)
class _Simulation:
    """What a worker needs to run the model, and to keep one of its outputs."""

    model: Any
    fixed: Mapping[str, Any]
    output: str | None

    def run(self, parameters: Mapping[str, Any], seed: int) -> Outcome:
        only = {"outputs": [self.output]} if can_be_asked(self.model) else {}
        try:
            returned = self.model({**self.fixed, **parameters}, seed, **only)
        except Exception as error:
            return Outcome.failed(error)
        try:
            return self._chosen_output(output_columns(returned))
        except InputError as mismatch:
            return Outcome(math.inf, failure=str(mismatch), unusable=True)

    def _chosen_output(self, table: Mapping[str, Any]) -> Outcome:
        if not table:
            return Outcome(math.inf, failure="The model returned no rows.")
        columns, labels = table["columns"], table["labels"]
        offered = [
            name
            for name, cells in columns.items()
            if name not in labels and cells.dtype.kind in "biuf"
        ]
        if not offered:
            raise InputError("The model has no output of numbers.")
        name = one_of("output", self.output or offered[0], offered)
        values = columns[name].astype(float)
        if np.isinf(values).any() or np.isnan(values[-1]):
            return Outcome(math.inf, failure="The model returned NaN or infinity.")
        details = {"output": name, "values": values}
        if labels:
            details |= {"time": labels[0], "times": columns[labels[0]]}
        return Outcome(0.0, details)


def sensitivity(
    model: Model,
    bounds: Mapping[str, Sequence[Any]],
    *,
    method: str = "sobol",
    budget: int = 10_000,
    output: str | None = None,
    summary: str = "mean",
    fixed: Mapping[str, Any] | None = None,
    seed: int | None = None,
    run_dir: RunDir = None,
    workers: Workers = None,
    time_limit: float | None = None,
    progress: Watcher = None,
) -> Sensitivity:
    """Find which parameters matter to an output, when each varies evenly over its bounds.

    Args:
        model: A function `(parameters, seed)` that returns anything that `sweep` takes.
        bounds: `{name: (low, high)}`, with "log" or "integer" as an optional third item.
        method: "sobol" shares the output's variance out among the parameters. "morris" only ranks
            them, but needs far fewer calls.
        budget: The most calls of the model.
        output: The name of one of the model's outputs. By default the first that holds numbers.
        summary: How a series is reduced to one number: "mean", "max", "sum" or "last". With
            "series", the indices at each time are averaged, weighted by the variance at that time.
        fixed: Further parameters, passed to the model unchanged.
        seed: Fixes the result, whatever the workers. By default a new one, kept in the result.
        run_dir: A folder that keeps every finished call. The same call resumes from it.
        workers: A number of cores, a `concurrent.futures` executor or a Dask client.
        time_limit: The seconds that one call of the model may take.
        progress: Whether to show a bar, or a function to call with a `Partial`.

    Returns:
        A `Sensitivity`, with each parameter's indices, the share of the model's own noise, and for
        a series the indices over time.

    Example:
        >>> def total(parameters, seed):
        ...     return 2 * parameters["a"] + parameters["b"]
        >>> effects = sensitivity(total, {"a": (0, 1), "b": (0, 1)}, budget=1280, seed=1)
        >>> effects.table["first"].round(1).to_dict()
        {'a': 0.8, 'b': 0.2}
    """
    limits = read_bounds(bounds)
    fixed = check_model(model, limits, fixed, HISTORY_COLUMNS)
    block_size = METHODS[one_of("method", method, METHODS)].block_size(len(limits))
    budget = whole_number("budget", budget, least=FEWEST_BLOCKS * block_size, most=MOST_CALLS)
    if can_be_asked(model):
        output = output_named(model, output or model.outputs[0])  # type: ignore[attr-defined]
    settings = {
        "bounds": {name: astuple(bound) for name, bound in limits.items()},
        "fixed": plain_values(fixed),
        "method": method,
        "budget": budget,
        "output": output,
        "summary": one_of("summary", summary, SUMMARIES),
    }
    return run_search(
        RunDescription("sensitivity", settings, {"model": model, "fixed": fixed}),
        partial(_analyse, _Simulation(model, fixed, output), limits, method, summary),
        Options(seed, run_dir, workers, time_limit, progress),
        budget - budget % block_size,
    )


def _analyse(
    simulation: _Simulation, bounds: Mapping[str, Bound], method: str, summary: str, runner: Runner
) -> Sensitivity:
    """Run the method's design, and estimate the indices of the summary and at each time."""
    seed = derive_seed(runner.seed, "design")
    estimator = METHODS[method](list(bounds), int(runner.remaining), seed)
    runner.share(simulation)
    releases_gil = bool(getattr(simulation.model, "releases_gil", False))
    task = Task(simulation.run, releases_gil=releases_gil, describe=dict)
    calls = runner.evaluate(task, [parameters_at(bounds, point) for point in estimator.points])
    runner.insist_on_a_success()

    failures = [call.outcome.failure for call in calls if call.outcome.failure]
    runs = _table_of_runs(calls)
    summaries = _summaries(runs, "mean" if summary == "series" else summary)
    effects = estimator.estimate(summaries)
    if effects is None:
        raise ModelError(
            f"{len(failures):,} of {len(calls):,} calls failed, which leaves too few to compare. "
            f"Narrow the bounds. The first failure: {failures[0]}"
        )
    table, noise = effects.table, effects.noise
    over_time = None
    if runs.shape[1] > 1:
        over_time, average = _over_time(estimator, runs)
        if summary == "series" and average is not None:
            table, noise = average

    notes = []
    if failures:
        notes.append(
            f"{len(failures):,} of {len(calls):,} calls failed, and those that they were to be "
            "compared with are left out too. If the failures lie in one part of the ranges, the "
            f"indices are biased. The first failure: {failures[0]}"
        )
    if runs.dropna(how="all").isna().any(axis=None):
        notes.append("Some runs lack some times. Each is summarised over the times that it has.")
    return Sensitivity(
        table=table,
        noise=noise,
        over_time=over_time,
        output=next(call.outcome.details["output"] for call in calls if not call.outcome.failure),
        summary=summary if runs.shape[1] > 1 else None,
        calls=len(calls),
        run_notes=tuple(notes),
        method=method,
        seed=runner.seed,
    )


def _table_of_runs(calls: Sequence[Evaluation[Any]]) -> pd.DataFrame:
    """A row for each call and a column for each time, with NaN where a call has no value."""
    worked = {row: call.outcome.details for row, call in enumerate(calls) if call.outcome.details}
    first = next(iter(worked.values()))
    if len(outputs := {run["output"] for run in worked.values()}) > 1:
        raise InputError(f"The runs begin with different outputs, {outputs}. Name one in output=.")
    times = first.get("times", np.zeros(1))
    if all(np.array_equal(run.get("times", times), times) for run in worked.values()):
        runs = pd.DataFrame(np.array([run["values"] for run in worked.values()]), worked, times)
    else:
        runs = _on_common_times(worked)
    return runs.reindex(range(len(calls))).rename_axis(columns=first.get("time"))


def _on_common_times(runs: Mapping[int, Mapping[str, Any]]) -> pd.DataFrame:
    """Line up runs that report at different times: by time if they share most, else by row."""
    longest = max(len(run["values"]) for run in runs.values())
    times = pd.Index(np.concatenate([run["times"] for run in runs.values()])).unique()
    has_repeats = any(len(set(run["times"])) < len(run["times"]) for run in runs.values())
    by_row = has_repeats or len(times) > 2 * longest
    if not by_row and times.dtype.kind in "iufM":
        times = times.sort_values()
    table = np.full((len(runs), longest if by_row else len(times)), np.nan)
    for row, run in zip(table, runs.values(), strict=True):
        places = slice(len(run["values"])) if by_row else times.get_indexer(run["times"])
        row[places] = run["values"]
    return pd.DataFrame(table, list(runs), pd.Index([None] * longest) if by_row else times)


def _summaries(runs: pd.DataFrame, summary: str) -> np.ndarray:
    """One number for each run, which is NaN for one that failed."""
    if summary == "last":
        return runs.ffill(axis=1).iloc[:, -1].to_numpy()
    return runs.agg(summary, axis=1).where(runs.notna().any(axis=1)).to_numpy()


def _over_time(
    estimator: Estimator, runs: pd.DataFrame
) -> tuple[pd.DataFrame | None, tuple[pd.DataFrame, float] | None]:
    """The indices at each time, and the table and noise that are their means, by variance."""
    if not runs.columns.is_unique:
        return None, None
    chosen = np.unique(np.linspace(0, runs.shape[1] - 1, MOST_TIMES).round().astype(int))
    at_times = {
        time: effects
        for time, values in runs.iloc[:, chosen].items()
        if (effects := estimator.estimate(values.to_numpy())) and effects.variance
    }
    if not at_times:
        return None, None
    tables = {time: each.table.assign(noise=each.noise) for time, each in at_times.items()}
    over_time = pd.concat(tables, names=[runs.columns.name])
    weights = [each.variance for each in at_times.values()]
    mean = np.average(list(tables.values()), axis=0, weights=weights)
    any_table = next(iter(tables.values()))
    table = pd.DataFrame(mean, any_table.index, any_table.columns)
    noise = float(table.pop("noise").iloc[0])
    return over_time, (table, noise)
