"""The user's runs, checked and sorted into time, stocks, inputs and constants."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from igsslab.errors import InputError, number
from igsslab.models.stockflow.simulation import sample_input
from igsslab.tables.columns import match_name
from igsslab.tables.read import TableSource, read_table
from igsslab.tables.time_series import (
    NOTHING_DROPPED,
    TimeSeries,
    index_as_column,
    listed,
    read_each_run,
)

FEWEST_ROWS, MOST_ROWS = 8, 20_000
MOST_VARIABLES = 12
# Rules of thumb.
NOISE_BELOW_ZERO = 0.2  # in SDs; a variable that dips no further counts as never negative
MOST_CHANGES_IF_HELD = 0.3  # as a share of rows; an input that changes less often moves in steps


@dataclass(frozen=True, eq=False)
class Data:
    """The runs that equations are fitted to.

    Attributes:
        runs: Each is indexed by time, with a column per stock (NaN for gaps) and per input.
        stocks: The columns whose changes are to be explained.
        inputs: The columns that drive them. One that only differs between runs is an input too.
        held: The inputs that move in steps, and so are held between rows rather than interpolated.
        constants: Known values, by name.
        time: The name of the time.
        notes: What was assumed about the time and the columns, in sentences.
        reading: What was read, in sentences.
        reading_notes: Those sentences of `reading` that say what was changed.
        flows: Those of `stocks` that are columns of flows. The fit treats each as the rate of
            change of a running total, on which nothing depends.
        hidden: Those of `stocks` that were never observed. They come last, and are NaN in `runs`.
        lacking: The number of the run and the name of the stock, for each column that a run's
            table does not have. In `runs` it is 0.
    """

    runs: list[pd.DataFrame]
    stocks: list[str]
    inputs: list[str]
    held: tuple[str, ...]
    constants: dict[str, float]
    time: str
    notes: list[str]
    reading: tuple[str, ...] = ()
    reading_notes: tuple[str, ...] = ()
    flows: tuple[str, ...] = ()
    hidden: tuple[str, ...] = ()
    lacking: tuple[tuple[int, str], ...] = ()

    @property
    def variables(self) -> list[str]:
        """The stocks, and then the inputs."""
        return self.stocks + self.inputs

    @property
    def scale(self) -> np.ndarray:
        """Each stock's SD, which errors are measured against. For a hidden one, `peak`."""
        rows = pd.concat(self.runs)[self.stocks]
        scale = np.maximum(rows.std(), 1e-9 * rows.abs().max()).replace(0, 1)
        return scale.fillna(self.peak).to_numpy()

    @property
    def peak(self) -> float:
        """The largest size of any observed value."""
        return float(np.nanmax(np.abs(np.vstack([run[self.stocks] for run in self.runs]))))

    @property
    def columns(self) -> list[str]:
        """The stocks and flows that were observed."""
        return [name for name in self.stocks if name not in self.hidden]

    @cached_property
    def seen(self) -> np.ndarray:
        """Shape (runs, stocks): whether a stock has any value in a run."""
        return np.array([run[self.stocks].notna().any() for run in self.runs])

    @cached_property
    def absent(self) -> np.ndarray:
        """Shape (runs, stocks): whether a stock is exactly 0 throughout a run."""
        return np.array([run[self.stocks].abs().max() == 0 for run in self.runs])

    @cached_property
    def never_negative(self) -> np.ndarray:
        """Whether each variable stays at 0 or above, allowing for noise around 0.

        A hidden stock is expected to, if all the observed ones do.
        """
        rows = pd.concat(self.runs)[self.variables]
        never_negative = rows.min() >= -NOISE_BELOW_ZERO * rows.std()
        never_negative[list(self.hidden)] = never_negative[self.columns].all()
        return never_negative.to_numpy()

    @cached_property
    def interval(self) -> float:
        """The usual time between rows."""
        return float(np.median(np.concatenate([np.diff(run.index) for run in self.runs])))

    @property
    def evenly_spaced(self) -> bool:
        """Whether every gap between rows is a whole number of intervals."""
        gaps = np.concatenate([np.diff(run.index) for run in self.runs]) / self.interval
        return bool((np.abs(gaps - np.maximum(gaps.round(), 1)) < 1e-3).all())

    def with_hidden(self, names: Sequence[str]) -> Data:
        """A copy with these further hidden stocks."""
        stocks = [*self.stocks, *names]
        runs = [run.reindex(columns=stocks + self.inputs) for run in self.runs]
        return replace(self, runs=runs, stocks=stocks, hidden=(*self.hidden, *names))

    def with_lacking_unobserved(self) -> Data:
        """A copy in which a column that a run lacks is unknown there, and not 0."""
        runs = [run.copy() for run in self.runs]
        for run, name in self.lacking:
            runs[run][name] = np.nan
        return replace(self, runs=runs)


def read_runs(
    source: TableSource | Sequence[TableSource],
    time: str | None,
    run: str | None,
    stocks: Sequence[str] | None,
    inputs: Sequence[str],
    constants: Mapping[str, float],
    flows: Sequence[str] = (),
) -> Data:
    """Read one table or several as runs. The arguments are those of `infer_dynamics`."""
    given = list(source) if isinstance(source, list | tuple) else [source]
    found = [series for each in given for series in read_each_run(_table(each), time, run)]
    if not found:
        raise InputError("No runs were given. Pass a table, or a list of tables.")
    first = found[0]
    if first.axis is None:
        raise InputError(
            f"Name the column of times with time=. The columns are {list(first.table)}."
        )
    flow_names = [_find(found, name) for name in _names(flows)]
    stock_names, input_names = _choose_columns(found, stocks, inputs, flow_names)

    runs = []
    notes: list[str] = []
    for index, series in enumerate(found):
        try:
            runs.append(_one_run(series, stock_names, input_names, notes))
        except InputError as error:
            raise InputError(
                f"In run {index + 1}: {error}" if len(found) > 1 else str(error)
            ) from None
    axes = [series.axis for series in found if series.axis]
    if len({axis.elapsed()[1] if axis.is_dated else None for axis in axes}) > 1:
        raise InputError(
            "The runs' dates are spaced in different units. Give the times as numbers."
        )
    runs = [each.rename_axis(runs[0].index.name) for each in runs]
    known = {name: number(name, value) for name, value in constants.items()}
    if clash := [name for name in known if name in stock_names + input_names]:
        raise InputError(f"{clash[0]!r} is both a column and in constants. Keep one.")
    reading, changes = _describe(found, stock_names + input_names)
    data = _separate_constants(runs, stock_names, input_names, known, notes)
    if steady := [name for name in flow_names if name not in data.stocks]:
        raise InputError(f"The flow {steady[0]!r} never changes. Leave it out of flows.")
    lacking = tuple(
        (index, name)
        for index, series in enumerate(found)
        for name in data.stocks
        if not _has(series, name)
    )
    flow_names = [name for name in data.stocks if name in flow_names]
    return replace(
        data, reading=reading, reading_notes=changes, flows=tuple(flow_names), lacking=lacking
    )


def _table(source: TableSource) -> pd.DataFrame:
    return index_as_column(read_table(source)).rename(columns=str)


def _names(names: str | Sequence[str]) -> list[str]:
    return [names] if isinstance(names, str) else list(names)


def _has(series: TimeSeries, name: str) -> bool:
    try:
        series.find(name)
    except InputError:
        return False
    return True


def _find(runs: list[TimeSeries], name: str) -> str:
    """A column's name in the first run that has it. If none has, the first run's error."""
    return next((series for series in runs if _has(series, name)), runs[0]).find(name)


def _choose_columns(
    runs: list[TimeSeries], stocks: Sequence[str] | None, inputs: Sequence[str], flows: list[str]
) -> tuple[list[str], list[str]]:
    """The tables' own names for the stocks, with the flows, and for the inputs.

    By default every column of any run that is not an input is a stock.
    """
    series = runs[0]
    assert series.axis
    clock = series.axis.labels.name
    if twice := [n for n in (*_names(stocks or ()), *_names(inputs)) if match_name(n, [clock])]:
        raise InputError(f"{twice[0]!r} is named twice among time, stocks and inputs. Keep one.")
    if stocks is None and series.reshaped and series.reshaped.measures > 1:
        raise InputError(
            f"The table has several rows for each time, which give the series "
            f"{listed(series.names)}. Choose among those with stocks=, or if they are runs of one "
            "system, name the column that tells them apart with run=."
        )
    input_names = [series.find(name) for name in _names(inputs)]
    everything = dict.fromkeys(_find(runs, name) for run in runs for name in run.names)
    others = [name for name in everything if name not in input_names]
    stock_names = others if stocks is None else [_find(runs, name) for name in _names(stocks)]
    stock_names += [name for name in dict.fromkeys(flows) if name not in stock_names]
    if twice := [
        name for name in stock_names if name in input_names or stock_names.count(name) > 1
    ]:
        raise InputError(f"{twice[0]!r} is named twice among time, stocks and inputs. Keep one.")
    if series.reshaped and len(stock_names) > MOST_VARIABLES:
        raise InputError(
            f"The table has the series {listed(stock_names)}. Choose some with stocks=."
        )
    return stock_names, input_names


def _describe(runs: list[TimeSeries], names: list[str]) -> tuple[tuple[str, ...], tuple[str, ...]]:
    """What was read, and those of its sentences that say what was changed."""
    used = [[series.find(name) for name in names if _has(series, name)] for series in runs]
    accounts = [series.describe(own) for series, own in zip(runs, used, strict=True)]
    changes = [note for series, own in zip(runs, used, strict=True) for note in series.changes(own)]
    if len(runs) == 1:
        return tuple(accounts[0]), tuple(changes)
    numbers: dict[str, list[int]] = {}
    for at, account in enumerate(accounts, 1):
        numbers.setdefault(account[0], []).append(at)
    rows = sum(len(series.table) for series in runs)
    reading = [f"Read {len(runs)} runs, with {rows:,} rows in all."]
    reading += [f"Run {listed(at)}: {text.removeprefix('Read ')}" for text, at in numbers.items()]
    reading += [note for account in accounts for note in account[1:]]
    if any("Dropped" in note for note in reading):
        reading = [note for note in reading if note != NOTHING_DROPPED]
    return tuple(dict.fromkeys(reading)), tuple(dict.fromkeys(changes))


def _one_run(
    series: TimeSeries, stocks: list[str], inputs: list[str], notes: list[str]
) -> pd.DataFrame:
    """One run's stocks and inputs, indexed by time as a number. May add to `notes`."""
    if series.axis is None:
        raise InputError("No column holds the time. Name it with time=.")
    axis = series.axis.take(series.order)
    times, label = axis.times.to_numpy(), str(axis.labels.name)
    if axis.is_dated:
        times, unit = axis.elapsed()
        label = f"{label} ({unit}s)"
        notes.append(f"Time counts {unit}s from {axis.times[0]:%Y-%m-%d}.")
    present = [name for name in stocks if _has(series, name)]
    run = series.numbers(map(series.find, present + inputs))
    run = run.set_axis(present + inputs, axis=1).set_axis(pd.Index(times, float, name=label))
    if series.reshaped:  # other series in the table may start sooner, or end later
        run = run.loc[run.first_valid_index() : run.last_valid_index()]
    if len(run) < FEWEST_ROWS:
        raise InputError(f"There are {len(run)} rows, too few: it takes at least {FEWEST_ROWS}.")
    if run[present].isna().all(axis=None):
        raise InputError(f"There are no values of {listed(stocks)}. Fill them in, or leave it out.")
    for name, count in run.count().items():
        # One value alone is a constant, and an input is interpolated from however few it has.
        # A stock with no values was not observed in this run.
        too_few = count == 0 if name in inputs else 1 < count < FEWEST_ROWS
        if too_few:
            raise InputError(
                f"The column {name!r} has {count} rows with values, too few: a stock needs "
                f"{FEWEST_ROWS}. Fill it in, or leave it out with stocks=."
            )
    return run.reindex(columns=stocks + inputs, fill_value=0.0)


def _separate_constants(
    runs: list[pd.DataFrame],
    stocks: list[str],
    inputs: list[str],
    constants: dict[str, float],
    notes: list[str],
) -> Data:
    """Move the columns that never change out of the stocks, and fill the inputs' gaps."""

    def steady(values: pd.Series) -> bool:
        return bool(values.max() - values.min() <= 1e-12 * values.abs().max())

    for name in stocks + inputs:
        observed = [run[name] for run in runs if run[name].count()]
        if not observed:
            raise InputError(
                f"The column {name!r} has 0 rows with values. Fill it in, or leave it out with "
                "stocks=. To infer a stock that was never observed, use hidden=."
            )
        if all(map(steady, observed)):
            stocks = [other for other in stocks if other != name]
            inputs = [other for other in inputs if other != name]
            everywhere = pd.concat(run[name] for run in runs)
            if steady(everywhere):
                constants[name] = float(everywhere.max())
            elif len(observed) < len(runs):
                raise InputError(f"The constant {name!r} has no value in some run. Fill it in.")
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
    held = tuple(name for name in inputs if _moves_in_steps(name, runs))
    for run in runs:
        for name in inputs:
            run[name] = sample_input(run[name], run.index.to_numpy(), name in held)
    runs = [run[stocks + inputs] for run in runs]
    return Data(
        runs, stocks, inputs, held, constants, runs[0].index.name, list(dict.fromkeys(notes))
    )


def _moves_in_steps(name: str, runs: list[pd.DataFrame]) -> bool:
    """An input that mostly stands still moves in steps, not in ramps."""
    shares_changing = [(run[name].dropna().diff() != 0).mean() for run in runs]
    return bool(np.mean(shares_changing) < MOST_CHANGES_IF_HELD)
