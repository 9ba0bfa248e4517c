"""Observed departures from a station, in any usual table, as the summary that a search fits."""

from __future__ import annotations

import re

import numpy as np
import pandas as pd

from igsslab.errors import InputError, positive, whole_number
from igsslab.models import StationSim
from igsslab.models.station.curves import STATISTICS, curves_table
from igsslab.tables.columns import find_column, is_text, match_name, numbers_in
from igsslab.tables.headers import is_unnamed, names_a_run
from igsslab.tables.read import TableSource, read_table
from igsslab.tables.time.find import find_time
from igsslab.tables.time.read import read_time

DAY = 86_400  # seconds
# Rules of thumb, in seconds.
LONGEST_STOPWATCH_START = 3600  # a first time after 01:00:00 is a time of day
LONGEST_OVER_MIDNIGHT = 6 * 3600  # times this close together around 00:00 are one night's

# The names that each column may have.
STEP = ("step", "time", "t", "time_step", "tick")
EXIT = ("exit", "gate")
_RUN = ("run", "replicate", "trial")
ENTERED = ("entry_time", "entry_time_s", "entry_step", "entered")
LEFT = ("exit_time", "exit_time_s", "exit_step", "left")
_COUNT = ("count", "flow", "exits")
_CUMULATIVE = ("cumulative", "cumulative_count", "cumulative_exits")


def column_named(table: pd.DataFrame, spellings: tuple[str, ...]) -> str | None:
    """The table's own name for the first of these columns that it has, or None."""
    return next((found for name in spellings if (found := match_name(name, table.columns))), None)


def read_departures(
    source: TableSource, station: StationSim, *, runs: int | None = None, step_length: float = 1.0
) -> pd.DataFrame:
    """Turn observations into a table like that of `StationSim.summary`.

    The table may be such a summary; a wide one, with columns like "exit 0 cumulative mean"; counts
    by `run`, `step` and exit; or a row per pedestrian, with `exit`, `exit_time` and perhaps `run`.

    Args:
        source: The observations, as a path or a DataFrame.
        station: The model that they are compared with, which has the exits and the steps.
        runs: The number of runs behind a summary that has no column `runs`.
        step_length: The time that one step takes, in the unit of `exit_time`. That is seconds
            for dates and clock times, which count from each run's first entry or exit.

    Returns:
        A row for each step and exit. `attrs["reading"]` says what was read.
    """
    table = with_index_as_columns(source)
    summary = _as_summary(_in_steps(table, station, step_length), station, runs)
    summary.attrs["reading"] = _describe(table, summary)
    return summary


def with_index_as_columns(source: TableSource) -> pd.DataFrame:
    """Return the table, with any named levels of its index as ordinary columns."""
    table = read_table(source)
    labels = [name for name in table.index.names if name and not is_unnamed(name)]
    return table.reset_index(drop=not labels)


def _in_steps(table: pd.DataFrame, station: StationSim, step_length: float) -> pd.DataFrame:
    """The table with its times as the station's steps, which count from 0."""
    step_length = positive("step_length", step_length)
    if left := column_named(table, LEFT):
        times = exit_and_entry_times(table)["exit_time"]
        return table.assign(**{left: np.floor(times / step_length + 1e-9)})
    if (step := column_named(table, STEP)) is None:
        step = next(iter(find_time(table)), None)
        if step is None or is_unnamed(step):
            return table
        table = table.rename(columns={step: "step"}).assign(step=_periods(table, step))
        step = "step"
    elif table[step].dtype.kind not in "iuf":
        table = table.assign(**{step: _periods(table, step)})
    if (table[step].min(), table[step].max()) == (1, station.steps):
        return table.assign(**{step: table[step] - 1})
    return table


def _periods(table: pd.DataFrame, column: str) -> np.ndarray:
    """Each period of dates or clock times is one step. Numbers stay as they are."""
    axis = read_time(table, [column])
    if not axis.is_dated and axis.unit != "second":
        return axis.times.to_numpy()
    steps = np.zeros(len(table), int)
    run = run_numbers(table)
    if axis.periods is None:
        raise InputError(f"The times under {column!r} are uneven. Number the steps from 0 instead.")
    for number in np.unique(run):  # runs may have been observed on different days
        steps[run == number] = axis.periods[run == number] - axis.periods[run == number].min()
    return steps


def exit_and_entry_times(table: pd.DataFrame) -> dict[str, np.ndarray]:
    """Return the `exit_time` and `entry_time` of each pedestrian, as far as the table has them.

    Numbers stay as they are. Dates and clock times become seconds since their run's first entry.
    """
    spellings = {"exit_time": LEFT, "entry_time": ENTERED}
    found = {key: name for key in spellings if (name := column_named(table, spellings[key]))}
    columns = list(found.values())
    is_clock = [is_text(table[name]) or table[name].dtype.kind in "mM" for name in columns]
    if not any(is_clock[:1]):
        times = {}
        for (key, name), has_other_clock in zip(found.items(), is_clock, strict=True):
            if key == "exit_time":
                times[key] = numbers_in(table, name, least=0)
            elif not has_other_clock:  # an entry before time 0 cannot be replayed, so it is a gap
                entries = pd.to_numeric(table[name], errors="coerce").astype(float)
                times[key] = np.where(entries >= 0, entries, np.nan)
        return times
    seconds = _clock_seconds(table, columns).reshape(len(columns), -1)
    return dict(zip(found, seconds, strict=True))


def _clock_seconds(table: pd.DataFrame, columns: list[str]) -> np.ndarray:
    """Columns of dates or clock times, one below the other, as seconds on the same clock."""
    moments = pd.concat([table[name] for name in columns], ignore_index=True).dropna()
    axis = read_time(moments.to_frame(columns[0]), columns[:1])
    times = axis.times
    if axis.is_dated:
        times = (times - times.min()).total_seconds()
    elif axis.unit == "second" and axis.notes:
        # The axis counted on past midnight by the order of the rows, which means nothing here.
        times = times % DAY
    # The exits, and below them any entries.
    seconds = pd.Series(times, moments.index).reindex(range(len(columns) * len(table)))
    run = np.tile(run_numbers(table), len(columns))
    next_day = _after_midnight(seconds, run) & (axis.unit == "second")
    seconds = seconds.mask(next_day, seconds + DAY)
    if axis.is_dated or next_day.any() or times.min() >= LONGEST_STOPWATCH_START:
        seconds -= seconds.groupby(run).transform("min")
    return seconds.to_numpy()


def _after_midnight(seconds: pd.Series, run: np.ndarray) -> pd.Series:
    """Which times of day belong to a run that began on the evening before."""
    morning = seconds < DAY / 2
    by_run = seconds.mask(morning, seconds + DAY).groupby(run)
    start, end = by_run.transform("min"), by_run.transform("max")
    return morning & (start < DAY) & (end - start <= LONGEST_OVER_MIDNIGHT)


def _describe(table: pd.DataFrame, summary: pd.DataFrame) -> str:
    values = summary[[name for name in STATISTICS[::2] if name in summary]]
    steps = summary.loc[values.notna().any(axis=1), "step"]
    absent = int(steps.max() - steps.min() + 1 - steps.nunique()) if len(steps) else 0
    gaps = f"Gaps: {absent:,} step(s) with no value." if absent else "There are no gaps."
    aside = [f"Dropped or changed: {note!r}." for note in table.attrs.get("notes", [])]
    return (
        f"Read {len(table):,} rows, as {summary['runs'].max()} run(s) at "
        f"{summary['exit'].nunique()} exit(s), with a period of 1 step, from {steps.min()} to "
        f"{steps.max()}. {gaps} {' '.join(aside) or 'No row was dropped.'}"
    )


def _as_summary(table: pd.DataFrame, station: StationSim, runs: int | None) -> pd.DataFrame:
    statistics = {name: found for name in STATISTICS if (found := match_name(name, table.columns))}
    if left := column_named(table, LEFT):
        return _from_pedestrians(table, station, left)
    if column_named(table, STEP) is None:
        raise InputError(
            f"The target lacks step, or exit_time for a row per pedestrian. It has {list(table)}."
        )
    if statistics and column_named(table, EXIT) is None:
        raise InputError(f"The target lacks exit. It has {list(table)}.")
    if column_named(table, EXIT) is None:
        table = _wide_to_long(table, len(station.exit_points))
        statistics = {name: name for name in STATISTICS if name in table}
    if not statistics:
        return _from_counts(table, station)
    summary = pd.DataFrame(
        {"step": table[find_column(table, *STEP)], "exit": table[find_column(table, *EXIT)]}
        | {name: table[column] for name, column in statistics.items()}
    )
    if runs is not None:
        return summary.assign(runs=whole_number("runs", runs))
    if (column := column_named(table, ("runs", "n"))) is None:
        raise InputError(
            "A summary needs its number of runs. Add a column runs, or pass target_runs=."
        )
    return summary.assign(runs=table[column])


def _wide_to_long(table: pd.DataFrame, exits: int) -> pd.DataFrame:
    """A column for each exit and statistic becomes a row for each exit."""
    found = column_named(table, STEP), _run_column(table), column_named(table, ("runs", "n"))
    shared = [name for name in found if name]
    parts: dict[int, dict[str, pd.Series]] = {}
    for column in (name for name in table if name not in shared):
        exit_number, name = _read_heading(column)
        own = parts.setdefault(exit_number, {})
        if name in own:
            raise InputError(f"Two columns hold the {name} of exit {exit_number}. Keep one.")
        own[name] = pd.Series(numbers_in(table, column, least=0))
    if not parts:
        raise InputError(f"The target has no counts or statistics. It has {list(table)}.")
    # A column for every exit may be numbered from anywhere; the paper's are 3 and 4.
    written = sorted(parts)
    renumbered = dict(zip(written, range(exits) if len(parts) == exits else written, strict=True))
    tables = [table[shared].assign(exit=renumbered[number], **own) for number, own in parts.items()]
    return pd.concat(tables, ignore_index=True)


def _read_heading(column: str) -> tuple[int, str]:
    """The exit and the statistic of a column: (1, "flow_sd") for "Exit 1 flow SD"."""
    words = str(column).lower()
    kind = measure = None
    if "cum" in words:
        kind = "cumulative"
    elif "flow" in words:
        kind = "flow"
    if re.search("sd|std|deviation", words):
        measure = "sd"
    elif re.search("mean|avg|average", words):
        measure = "mean"
    numbers = re.findall(r"\d+", words)
    if len(numbers) != 1 or (measure and not kind):
        raise InputError(
            f"Cannot tell what the column {column!r} holds. Name it like 'exit 0 cumulative "
            "mean' or 'exit 1 flow sd', or like 'exit 0' for counts, or leave it out."
        )
    statistic = f"{kind}_{measure}" if measure else kind
    return int(numbers[0]), statistic or "count"


def whole_numbers(table: pd.DataFrame, column: str, count: int, reason: str) -> np.ndarray:
    """A column as integers from 0 to `count - 1`. `reason` tells the user why that is the range."""
    values = numbers_in(table, column, gaps=False, least=0)
    if (wrong := (values % 1 != 0) | (values >= count)).any():
        raise InputError(
            f"The target has {column} {values[wrong][0]:g} in data row {wrong.argmax() + 1}, but "
            f"{reason}, numbered 0 to {count - 1:,}. Renumber the target, or change the model."
        )
    return values.astype(int)


def _run_column(table: pd.DataFrame) -> str | None:
    return column_named(table, _RUN) or next(filter(names_a_run, table.columns), None)


def run_numbers(table: pd.DataFrame) -> np.ndarray:
    """Return the number of each row's run, from 0. With no such column, all are one run."""
    if (column := _run_column(table)) is None:
        return np.zeros(len(table), int)
    if table[column].isna().any():
        raise InputError(f"The column {column!r} is empty in some rows. Name each row's run.")
    return pd.factorize(table[column])[0]


def _exit_numbers(table: pd.DataFrame, station: StationSim) -> np.ndarray:
    exits = len(station.exit_points)
    return whole_numbers(table, find_column(table, *EXIT), exits, f"the model has {exits} exits")


def _summary(flow: np.ndarray, cumulative: np.ndarray) -> pd.DataFrame:
    """The means and SDs over runs, from arrays with the shape (runs, exits, steps)."""
    spreads = [a.std(axis=0, ddof=1) if len(a) > 1 else a[0] * np.nan for a in (cumulative, flow)]
    return curves_table(
        np.array([cumulative.mean(axis=0), spreads[0], flow.mean(axis=0), spreads[1]]), len(flow)
    )


def _from_pedestrians(table: pd.DataFrame, station: StationSim, left: str) -> pd.DataFrame:
    """Those with no exit time had not left when the observation ended."""
    run = run_numbers(table)
    steps = table[left].to_numpy()
    if (late := steps >= station.steps).any():
        raise InputError(
            f"The pedestrian in data row {late.argmax() + 1} leaves at step {steps[late][0]:g}, "
            f"but the model runs {station.steps:,}. Raise steps, or set step_length in "
            "igsslab.read_departures."
        )
    gone = ~np.isnan(steps)
    gate = find_column(table, *EXIT)
    if not gone.any():
        raise InputError(f"The column {left!r} is empty, so nobody has left. Fill in the times.")
    gates = _exit_numbers(table.assign(**{gate: table[gate].where(gone, 0)}), station)
    flow = np.zeros((run.max(initial=0) + 1, len(station.exit_points), station.steps))
    np.add.at(flow, (run[gone], gates[gone], steps[gone].astype(int)), 1)
    return _summary(flow, flow.cumsum(axis=2))


def _from_counts(table: pd.DataFrame, station: StationSim) -> pd.DataFrame:
    """A step with no row had no departures. Cumulative counts are known only where given."""
    steps = whole_numbers(
        table, find_column(table, *STEP), station.steps, f"the model runs {station.steps:,} steps"
    )
    run = run_numbers(table)
    where = (run, _exit_numbers(table, station), steps)
    cumulative = column_named(table, _CUMULATIVE)
    if (twice := pd.MultiIndex.from_arrays(where).duplicated()).any():
        raise InputError(
            f"Data row {twice.argmax() + 1} repeats a run, step and exit. Keep one row for each."
        )
    counts = np.full(
        (run.max(initial=0) + 1, len(station.exit_points), station.steps),
        np.nan if cumulative else 0.0,
    )
    counts[where] = numbers_in(table, cumulative or find_column(table, *_COUNT), least=0)
    if cumulative:
        return _summary(np.diff(counts, axis=2, prepend=0), counts)
    if np.nansum(counts, axis=(1, 2)).max() > station.agents:
        raise InputError(
            f"A run has more departures than the model's {station.agents} agents. Raise agents, or "
            "if the counts are running totals, put 'cumulative' in their column's name."
        )
    return _summary(counts, counts.cumsum(axis=2))
