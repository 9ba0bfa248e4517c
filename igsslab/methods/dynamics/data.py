"""The user's runs, checked and sorted into time, stocks, inputs and constants."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from igsslab.errors import InputError, number
from igsslab.models.stockflow.simulation import sample_input
from igsslab.tables.columns import find_column, index_as_column, match_name, numbers_in, time_column
from igsslab.tables.read import TableSource, read_table
from igsslab.tables.timeline import elapsed

FEWEST_ROWS, MOST_ROWS = 8, 20_000
MOST_VARIABLES = 12


@dataclass(frozen=True, eq=False)
class Data:
    """Each run is indexed by time, with a column per stock (NaN for gaps) and per input.

    A column that is constant within each run, but differs between them, is an input.
    """

    runs: list[pd.DataFrame]
    stocks: list[str]
    inputs: list[str]
    held: tuple[str, ...]
    constants: dict[str, float]
    time: str
    notes: list[str]

    @property
    def variables(self) -> list[str]:
        return self.stocks + self.inputs

    @property
    def scale(self) -> np.ndarray:
        """Each stock's SD, which errors are measured against."""
        rows = pd.concat(self.runs)[self.stocks]
        return np.maximum(rows.std(), 1e-9 * rows.abs().max()).replace(0, 1).to_numpy()

    @property
    def never_negative(self) -> np.ndarray:
        """Of each variable, allowing for noise around 0."""
        rows = pd.concat(self.runs)[self.variables]
        return (rows.min() >= -0.2 * rows.std()).to_numpy()

    @property
    def interval(self) -> float:
        """The usual time between rows."""
        return float(np.median(np.concatenate([np.diff(run.index) for run in self.runs])))

    @property
    def evenly_spaced(self) -> bool:
        """Whether every gap between rows is a whole number of intervals."""
        gaps = np.concatenate([np.diff(run.index) for run in self.runs]) / self.interval
        return bool((np.abs(gaps - np.maximum(gaps.round(), 1)) < 1e-3).all())


def read_runs(
    source: TableSource | Sequence[TableSource],
    time: str | None,
    run: str | None,
    stocks: Sequence[str] | None,
    inputs: Sequence[str],
    constants: Mapping[str, float],
) -> Data:
    given = list(source) if isinstance(source, list | tuple) else [source]
    tables = [read_table(each).rename(columns=str) for each in given]
    tables = [index_as_column(table) for table in tables]
    if run is not None:
        tables = [part for table in tables for part in _split(table, run)]
    if not tables:
        raise InputError("No runs were given. Pass a table, or a list of tables.")
    first = tables[0]
    clock = time_column(first, time)
    if clock is None:
        raise InputError(f"Name the column of times with time=. The columns are {list(first)}.")
    outside = [find_column(first, name) for name in _names(inputs)]
    others = [name for name in first if name != clock and name not in outside]
    inside = others if stocks is None else [find_column(first, name) for name in _names(stocks)]
    if overlap := [name for name in inside if name not in others or inside.count(name) > 1]:
        raise InputError(f"{overlap[0]!r} is named twice among time, stocks and inputs. Keep one.")

    runs, notes = [], list[str]()
    for index, table in enumerate(tables):
        try:
            if stocks is None and (extra := [n for n in table if not match_name(n, first.columns)]):
                raise InputError(
                    f"The column {extra[0]!r} is not in the first run. Choose with stocks=."
                )
            runs.append(_one_run(table, clock, inside, outside, notes))
        except InputError as error:
            raise InputError(
                f"In run {index + 1}: {error}" if len(tables) > 1 else str(error)
            ) from None
    if len({each.index.name for each in runs}) > 1:
        raise InputError(
            "The runs' dates are spaced in different units. Give the times as numbers."
        )
    known = {name: number(name, value) for name, value in constants.items()}
    if clash := [name for name in known if name in inside + outside]:
        raise InputError(f"{clash[0]!r} is both a column and in constants. Keep one.")
    return _sort_out(runs, inside, outside, known, notes)


def _names(names: str | Sequence[str]) -> list[str]:
    return [names] if isinstance(names, str) else list(names)


def _split(table: pd.DataFrame, run: str) -> list[pd.DataFrame]:
    name = find_column(table, run)
    if table[name].isna().any():
        raise InputError(f"The column {name!r} is empty in some rows. Name each row's run.")
    return [rows.drop(columns=name) for _, rows in table.groupby(name, sort=False)]


def _one_run(
    table: pd.DataFrame, clock: str, stocks: list[str], inputs: list[str], notes: list[str]
) -> pd.DataFrame:
    stamps, label = table[find_column(table, clock)], clock
    if stamps.dtype.kind == "M":
        if stamps.isna().any():
            raise InputError(
                f"The column {clock!r} lacks a date in row {stamps.isna().argmax() + 1}."
            )
        times, unit = elapsed(pd.DatetimeIndex(stamps))
        label = f"{clock} ({unit})"
        notes.append(f"Time counts {unit} from {stamps.min():%Y-%m-%d}.")
    else:
        times = numbers_in(table, stamps.name, gaps=False)
    if (repeated := pd.Index(times).duplicated()).any():
        row = int(repeated.argmax())
        raise InputError(
            f"The column {clock!r} repeats the time {stamps.iloc[row]} in data row {row + 1}. Keep "
            "one row a time. For several runs, pass a list of tables, or name a column with run=."
        )
    columns = {name: numbers_in(table, find_column(table, name)) for name in stocks + inputs}
    run = pd.DataFrame(columns, pd.Index(times, name=label)).sort_index()
    if len(run) < FEWEST_ROWS:
        raise InputError(f"There are {len(run)} rows, too few: it takes at least {FEWEST_ROWS}.")
    for name, count in run.count().items():
        if count < (1 if name in inputs or run[name].nunique() == count == 1 else FEWEST_ROWS):
            raise InputError(
                f"The column {name!r} has {count} rows with values, too few: a stock needs "
                f"{FEWEST_ROWS}. Fill it in, or leave it out with stocks=."
            )
    return run


def _sort_out(
    runs: list[pd.DataFrame],
    stocks: list[str],
    inputs: list[str],
    constants: dict[str, float],
    notes: list[str],
) -> Data:
    def steady(values: pd.Series) -> bool:
        return bool(values.max() - values.min() <= 1e-12 * values.abs().max())

    for name in stocks + inputs:
        if all(steady(run[name]) for run in runs):
            stocks, inputs = ([n for n in names if n != name] for names in (stocks, inputs))
            if steady(everywhere := pd.concat(run[name] for run in runs)):
                constants[name] = float(everywhere.max())
            else:
                inputs.append(name)
            notes.append(f"{name} does not change over time, so it is treated as a constant.")
    if not stocks:
        raise InputError("No column changes over time, so there is no stock to explain.")
    if len(stocks + inputs) > MOST_VARIABLES:
        raise InputError(
            f"The limit is {MOST_VARIABLES} stocks and inputs. Choose some with stocks=."
        )
    if sum(map(len, runs)) > MOST_ROWS:
        raise InputError(f"The limit is {MOST_ROWS:,} rows. Keep every n-th row, or fewer runs.")
    # An input that mostly stands still moves in steps, not in ramps.
    held = tuple(
        n for n in inputs if np.mean([(r[n].dropna().diff() != 0).mean() for r in runs]) < 0.3
    )
    for run in runs:
        for name in inputs:
            run[name] = sample_input(run[name], run.index.to_numpy(), name in held)
    runs = [run[stocks + inputs] for run in runs]
    return Data(
        runs, stocks, inputs, held, constants, runs[0].index.name, list(dict.fromkeys(notes))
    )
