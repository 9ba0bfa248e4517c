"""Read the observed outputs of a user's own model: a list of runs, a table, or a summary."""

from __future__ import annotations

import os
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from igsslab.errors import InputError, whole_number
from igsslab.tables.columns import match_name, numbers_in
from igsslab.tables.read import read_table

RUN_LABELS = ("run", "seed", "replicate")  # columns that say which run a row is, and are no output


class ObservedOutputs(NamedTuple):
    """The statistics of each output over the observed runs.

    Attributes:
        names: The outputs' names. It is empty if they have none, and are matched by position.
        means: Shape (outputs,).
        sds: Shape (outputs,), with NaN where the SD is unknown.
        runs: The number of observed runs.
    """

    names: list[Any]
    means: np.ndarray
    sds: np.ndarray
    runs: int


def read_outputs(source: Any, target_runs: int | None) -> ObservedOutputs:
    """Return the statistics of a target. `target_runs` is for a summary with no column `runs`."""
    if not isinstance(source, pd.DataFrame | str | os.PathLike):
        source = _table_of_runs(source)
    table = read_table(source)
    if mean_column := match_name("mean", table.columns):
        return _read_summary(table, mean_column, target_runs)
    return _read_runs(table)


def flatten_outputs(outputs: Any) -> np.ndarray:
    """Return one run's outputs, which may be a number, an array or a dict, as a flat array."""
    if isinstance(outputs, Mapping):
        outputs = list(outputs.values())
    try:
        return np.asarray(outputs, dtype=float).ravel()
    except (TypeError, ValueError) as error:
        raise InputError(f"A run's outputs must be numbers ({error}).") from None


def _table_of_runs(runs: Any) -> pd.DataFrame:
    """A row for each run. The columns have names if a run is a dict or Series of single numbers."""
    if not isinstance(runs, list | tuple | np.ndarray) or not len(runs):
        raise InputError(
            "The target must be a list of observed runs, or a table with a row for each."
        )
    has_names = isinstance(runs[0], Mapping | pd.Series)
    if has_names and all(np.ndim(value) == 0 for value in dict(runs[0]).values()):
        return pd.DataFrame(list(runs))
    return pd.DataFrame([flatten_outputs(run) for run in runs])


def _read_runs(table: pd.DataFrame) -> ObservedOutputs:
    """Read a table with a row for each run and a column for each output."""
    columns = [name for name in table if match_name(name, RUN_LABELS) is None]
    values = pd.DataFrame({name: numbers_in(table, name, gaps=False) for name in columns})
    return ObservedOutputs(
        names=columns if all(isinstance(name, str) for name in columns) else [],
        means=values.mean().to_numpy(),
        sds=values.std().to_numpy(),
        runs=whole_number("The number of observed runs", len(values)),
    )


def _read_summary(table: pd.DataFrame, mean_column: Any, runs: int | None) -> ObservedOutputs:
    """Read a table with a row for each output, and the columns `mean`, `sd` and `runs`."""
    if not runs:
        runs_column = match_name("runs", table.columns)
        if not runs_column:
            raise InputError(
                "A summary needs its number of runs. Add a column runs, or pass target_runs=."
            )
        runs = int(numbers_in(table, runs_column, gaps=False, least=1).min())
    sd_column = match_name("sd", table.columns) or match_name("std", table.columns)
    return ObservedOutputs(
        names=_row_names(table),
        means=numbers_in(table, mean_column),
        sds=numbers_in(table, sd_column, least=0) if sd_column else np.full(len(table), np.nan),
        runs=whole_number("target_runs", runs),
    )


def _row_names(table: pd.DataFrame) -> list[Any]:
    """The first column that holds text, or else the index if that does, or else nothing."""
    for labels in [*(table[name] for name in table), table.index]:
        if labels.dtype.kind == "O":
            return list(labels)
    return []
