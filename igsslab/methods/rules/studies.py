"""A model together with its target: all that a search needs to know about either."""

from __future__ import annotations

import os
from collections.abc import Callable, Mapping, Sequence
from typing import Any, Protocol

import numpy as np
import pandas as pd

from igsslab.errors import InputError, whole_number
from igsslab.methods.rules.departures import read_departures
from igsslab.methods.rules.target import Target, read_target
from igsslab.models import StationSim
from igsslab.models.rule import SELECTORS, Rule
from igsslab.runs.evaluation import ON_NEXT_CALL
from igsslab.seeds import evaluation_seed
from igsslab.tables.columns import find_column, match_name, numbers_in
from igsslab.tables.read import read_table

CHECKPOINTS, MOST_MEASURES = 12, 36
MOST_FACTORS = 20

Simulator = Callable[[Rule, int], Any]


class Study(Protocol):
    factors: tuple[str, ...]
    target: Target
    parts: tuple[str, str]  # the names of the error's halves
    observed: np.ndarray  # (2, measures): the target's mean and SD of each of `measures`
    labels: list[str]  # of the measures
    releases_gil: bool
    usual_budget: int

    def simulate(self, rule: Rule, runs: int, seed: int) -> np.ndarray:
        """The outcome of each run, along the first axis."""

    def summarise(self, outcomes: np.ndarray) -> np.ndarray:
        """In the form of the target's curves."""

    def measures(self, outcomes: np.ndarray) -> np.ndarray:
        """(runs, measures): a few numbers a run, on which rules are tested."""


class StationStudy:
    """Its measures are the cumulative exits at the steps by which equal shares have left."""

    parts, releases_gil, usual_budget = ("cumulative_error", "flow_error"), True, 100_000

    def __init__(self, station: StationSim, source: Any, target_runs: int | None) -> None:
        self._station, self.factors = station, station.factors
        self.target = read_target(read_departures(source, station, runs=target_runs), station)
        means, sds, flows, _ = self.target.curves
        means = np.where(np.isnan(means), flows.cumsum(axis=1), means)
        count, places = min(CHECKPOINTS, max(MOST_MEASURES // len(means), 3)), []
        progress = pd.DataFrame(means.T).ffill().fillna(0).sum(axis=1).cummax().to_numpy()
        for gate, row in enumerate(means):
            seen = np.flatnonzero(~np.isnan(row))
            marks = np.linspace(0.4 / count, 1, count) * progress[-1]
            chosen = (
                seen[np.minimum(np.searchsorted(progress[seen], marks), len(seen) - 1)]
                if len(seen)
                else []
            )
            places += [(gate, step) for step in np.unique(chosen)]
        self._gates, self._steps = np.array(places, dtype=int).reshape(-1, 2).T
        self.labels = [f"Exit {gate} by step {step}" for gate, step in places]
        self.observed = np.array([means, sds])[:, self._gates, self._steps]

    def simulate(self, rule: Rule, runs: int, seed: int) -> np.ndarray:
        return self._station._departures(rule, runs, seed)

    def summarise(self, outcomes: np.ndarray) -> np.ndarray:
        return self._station._curves(outcomes)

    def measures(self, outcomes: np.ndarray) -> np.ndarray:
        left, gate = outcomes[:, 0, None], outcomes[:, 1, None]
        return ((gate == self._gates[:, None]) & (left <= self._steps[:, None])).sum(axis=2)


class FunctionStudy:
    """A user's simulator. Its outputs are compared in units of their SD between observed runs."""

    parts, releases_gil, usual_budget = ("mean_error", "sd_error"), False, 10_000

    def __init__(
        self, simulator: Simulator, factors: Sequence[str], source: Any, target_runs: int | None
    ) -> None:
        self._simulator, self.factors = simulator, _checked_factors(factors)
        self._names, moments, runs = _read_outputs(source, target_runs)
        if np.isnan(moments[0]).any():
            raise InputError("Some output has no observed value. Leave it out.")
        sizes = np.where(np.abs(moments[0]) > 0, np.abs(moments[0]), 1)
        self._scale = np.where(moments[1] > 1e-9 * sizes, moments[1], sizes)
        self.target = Target((moments / self._scale)[:, None], runs)
        self._chosen = np.unique(np.linspace(0, len(sizes) - 1, MOST_MEASURES).round().astype(int))
        self.observed = moments[:, self._chosen]
        self.labels = [str(self._names[n]) if self._names else f"Output {n}" for n in self._chosen]

    def simulate(self, rule: Rule, runs: int, seed: int) -> np.ndarray:
        outcomes = np.empty((runs, len(self._scale)))
        for run in range(runs):
            ON_NEXT_CALL.get()()
            outcomes[run] = self._values(self._simulator(rule, evaluation_seed(seed, run)))
        if not np.isfinite(outcomes).all():
            raise ArithmeticError("The model returned NaN or infinity.")
        return outcomes

    def _values(self, output: Any) -> np.ndarray:
        if self._names and isinstance(output, Mapping | pd.Series):
            found = [match_name(name, output.keys()) for name in self._names]
            if None in found and not isinstance(getattr(output, "index", None), pd.RangeIndex):
                raise InputError(
                    f"The target has {self._names}, but the model returns {list(output.keys())}."
                )
            output = output if None in found else [output[name] for name in found]
        values = _flattened(output)
        if len(values) != len(self._scale):
            raise InputError(
                f"The model returns {len(values)} numbers a run; the target has {len(self._scale)}."
            )
        return values

    def summarise(self, outcomes: np.ndarray) -> np.ndarray:
        spread = outcomes.std(axis=0, ddof=1) if len(outcomes) > 1 else outcomes[0] * np.nan
        return (np.array([outcomes.mean(axis=0), spread]) / self._scale)[:, None]

    def measures(self, outcomes: np.ndarray) -> np.ndarray:
        return outcomes[:, self._chosen]


def _flattened(output: Any) -> np.ndarray:
    try:
        return np.asarray(
            list(output.values()) if isinstance(output, Mapping) else output, dtype=float
        ).ravel()
    except (TypeError, ValueError) as error:
        raise InputError(f"A run's outputs must be numbers ({error}).") from None


def _checked_factors(factors: Sequence[str]) -> tuple[str, ...]:
    names = (factors,) if isinstance(factors, str) else tuple(factors)
    whole_number("The number of factors", len(names), most=MOST_FACTORS)
    for name in names:
        if (
            not (isinstance(name, str) and name.isidentifier())
            or name in SELECTORS
            or names.count(name) > 1
        ):
            raise InputError(
                f"Factors need distinct one-word names, not a selector's. Rename {name!r}."
            )
    return names


def _read_outputs(source: Any, target_runs: int | None) -> tuple[list[Any], np.ndarray, int]:
    """The outputs' names if any, their means and SDs, and the number of runs."""
    if not isinstance(source, pd.DataFrame | str | os.PathLike):
        if not isinstance(source, list | tuple | np.ndarray) or not len(source):
            raise InputError(
                "The target must be a list of observed runs, or a table with a row for each."
            )
        named = isinstance(source[0], Mapping | pd.Series) and all(
            np.ndim(v) == 0 for v in dict(source[0]).values()
        )
        source = pd.DataFrame(list(source) if named else [_flattened(run) for run in source])
    table = read_table(source)
    if mean := match_name("mean", table.columns):  # a summary, with a row per output
        sd, runs = (
            match_name("sd", table.columns) or match_name("std", table.columns),
            match_name("runs", table.columns),
        )
        if not (target_runs or runs):
            raise InputError(
                "A summary needs its number of runs. Add a column runs, or pass target_runs=."
            )
        labels = [name for name in table if table[name].dtype.kind == "O"]
        names = list(
            table[labels[0]] if labels else table.index if table.index.dtype.kind == "O" else []
        )
        moments = np.array(
            [
                numbers_in(table, mean),
                numbers_in(table, sd, least=0) if sd else np.full(len(table), np.nan),
            ]
        )
        count = target_runs or int(
            numbers_in(table, find_column(table, "runs"), gaps=False, least=1).min()
        )
        return names, moments, whole_number("target_runs", count)
    columns = [name for name in table if match_name(name, ("run", "seed", "replicate")) is None]
    values = pd.DataFrame({name: numbers_in(table, name, gaps=False) for name in columns})
    names = columns if all(isinstance(name, str) for name in columns) else []
    return (
        names,
        np.array([values.mean(), values.std()]),
        whole_number("The number of observed runs", len(values)),
    )


def make_study(
    model: Any, target: Any, factors: Sequence[str] | None, target_runs: int | None
) -> Study:
    if isinstance(model, StationSim):
        if factors is not None:
            raise InputError(f"StationSim's factors are {model.factors}, so leave out factors=.")
        return StationStudy(model, target, target_runs)
    if not callable(model) or factors is None:
        raise InputError(
            "The model must be a StationSim(...), or a function (rule, seed) with factors=[...]."
        )
    return FunctionStudy(model, factors, target, target_runs)
