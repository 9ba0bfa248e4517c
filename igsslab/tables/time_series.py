"""From any table to its series over time, with an account of what was read."""

from __future__ import annotations

import textwrap
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from igsslab.errors import InputError, one_of
from igsslab.tables.columns import (
    find_column,
    in_data_row,
    is_flag,
    is_text,
    match_name,
    numbers_in,
)
from igsslab.tables.headers import is_unnamed, names_a_run, names_a_seed, unit_of
from igsslab.tables.read import read_table
from igsslab.tables.reshape import Reshaped, from_long, from_wide, without_agents
from igsslab.tables.time.axis import TimeAxis
from igsslab.tables.time.find import find_time, has_calendar_index
from igsslab.tables.time.read import read_time

MOST_LISTED = 8  # names or lines in one sentence
FEWEST_COUNTING_STEPS = 0.7  # as a share; just below that of quarters, which count on 3 times in 4
NOTHING_DROPPED = "Nothing was dropped."
_CALENDAR_PARTS = ("year", "season", "quarter", "month", "week", "day", "weekday")


@dataclass(frozen=True, eq=False)
class TimeSeries:
    """One run's columns beside their time.

    Attributes:
        table: The columns other than the time, in the file's order of rows.
        axis: The rows' times. None if the table has none.
        unused: Why each column that is not a series is left out, unless it is asked for by name.
        notes: What was changed or assumed so far, in sentences.
        set_aside: The file's titles and footnotes.
        reshaped: How the series were given columns of their own, if they had none.
    """

    table: pd.DataFrame
    axis: TimeAxis | None
    unused: dict[Any, str] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    set_aside: tuple[str, ...] = ()
    reshaped: Reshaped | None = None

    @property
    def names(self) -> list[Any]:
        """The columns that are series."""
        return [name for name in self.table if name not in self.unused]

    @property
    def order(self) -> np.ndarray:
        """The rows from the earliest to the latest."""
        return self.axis.times.argsort() if self.axis else np.arange(len(self.table))

    def find(self, wanted: Any) -> Any:
        """The column that `wanted` means, by its name or by a part such as a country's code."""
        if (name := match_name(wanted, self.table.columns)) is not None:
            return name
        aliases = self.reshaped.aliases if self.reshaped else {}
        found = [name for name, also in aliases.items() if match_name(wanted, set(also))]
        if len(found) > 1:
            raise InputError(f"{wanted!r} could be any of {listed(found)}. Name one of those.")
        return found[0] if found else one_of("column", wanted, map(str, self.table.columns))

    def numbers(self, names: Iterable[Any]) -> pd.DataFrame:
        """These columns as floats, in time order, indexed by the time's labels."""
        axis = self.axis

        def place(row: int) -> str:  # after reshaping, the file's row numbers no longer apply
            return f"at {axis.label(row)}" if axis and self.reshaped else in_data_row(row)

        columns = {name: numbers_in(self.table, name, place=place) for name in names}
        return pd.DataFrame(columns, axis.labels if axis else self.table.index).iloc[self.order]

    def changes(self, names: Sequence[Any]) -> list[str]:
        """What was assumed or dropped in order to read these columns."""
        notes = [*self.notes, *(self.axis.notes if self.axis else ())]
        if (np.diff(self.order) < 0).any():
            notes.append("The rows were put in time order.")
        dropped = [
            f"{name} ({self.unused.get(name, 'not chosen')})"
            for name in self.table
            if name not in names
        ]
        if dropped:
            notes.append(f"Dropped: {listed(dropped)}.")
        return notes

    def describe(self, names: Sequence[Any]) -> list[str]:
        """The rows, period, first and last time, gaps, and what was dropped, in sentences."""
        axis, order = self.axis, self.order
        text = f"Read {len(order):,} rows of {listed(names)}"
        gaps = []
        if axis is None:
            text += ", taken as consecutive periods because no column holds the time."
        else:
            period = f"with a period of {axis.period}" if axis.period else "at uneven times"
            text += f" {period}, from {axis.label(order[0])} to {axis.label(order[-1])}."
            steps = np.diff([] if axis.periods is None else axis.periods[order])
            if missing := int((steps - 1).sum()):
                before = [axis.label(row) for row in order[:-1][steps > 1]]
                gaps.append(f"{missing:,} period(s) with no row, after {listed(before)}")
        if empty := int(self.table[list(names)].isna().sum().sum()):
            gaps.append(f"{empty:,} empty cell(s)")
        text += f" Gaps: {'; '.join(gaps)}." if gaps else " There are no gaps."
        notes = self.changes(names)
        if self.set_aside:
            lines = [repr(textwrap.shorten(line, 60, placeholder="...")) for line in self.set_aside]
            notes.append(f"Dropped the lines {listed(lines)}.")
        if not any("Dropped" in note for note in notes):
            notes.append(NOTHING_DROPPED)
        return [text, *notes]


def listed(names: Sequence[Any]) -> str:
    """Names with commas between, cut short if there are many."""
    more = f" and {len(names) - MOST_LISTED:,} more" if len(names) > MOST_LISTED else ""
    return ", ".join(map(str, names[:MOST_LISTED])) + more


def index_as_column(table: pd.DataFrame, name: Any = None) -> pd.DataFrame:
    """Move the index among the columns, if it says more than the row's number."""
    index = table.index
    if index.nlevels > 1:
        return table.reset_index()
    name = name or index.name
    if name is None and (index.dtype.kind == "f" or has_calendar_index(table)):
        name = "time"
    elif name is None and index.dtype.kind == "O":
        name = "name"
    if name is None or name in table:
        return table
    return read_table(table.rename_axis(name).reset_index())  # text in it may be dates


def read_one_run(table: pd.DataFrame, time: str | None, guess_time: bool = False) -> TimeSeries:
    """The series of a table from `read_table`. If it has several runs, each gives its own series.

    With `guess_time`, a first column that counts up or down is the time if no other is.
    """
    (series,) = _read(table, time, None, guess_time, split=False)
    parameters = {
        name: "a parameter of the run"
        for name, cells in series.table.items()
        if any(map(names_a_run, table.columns)) and cells.nunique() == 1
    }
    if len(parameters.keys() | series.unused.keys()) == series.table.shape[1]:
        return series
    return replace(series, unused=parameters | series.unused)


def read_each_run(table: pd.DataFrame, time: str | None, run: str | None) -> list[TimeSeries]:
    """The runs of a table from `read_table`, told apart by `run` or by a column like `RunId`."""
    return _read(table, time, run, guess_time=True, split=True)


def _read(
    table: pd.DataFrame, time: str | None, run: str | None, guess_time: bool, split: bool
) -> list[TimeSeries]:
    """Turn the table if need be, find its time, and with `split` look for a column of runs."""
    notes = list(table.attrs.get("changes", ()))
    set_aside = tuple(line for line in table.attrs.get("notes", ()) if line not in notes)
    if table.empty:
        raise InputError("The table is empty.")
    if wide := from_wide(table, time):
        table = read_table(wide.table)
        notes.append(wide.note)
    time_columns = find_time(table, time)
    if not time_columns and guess_time and table.shape[1] > 1 and _counts_rows(table.iloc[:, 0]):
        time_columns = [table.columns[0]]
        notes.append(f"{table.columns[0]} was taken as the time.")
    if not time_columns:
        return [TimeSeries(table, None, _unused(table, None), tuple(notes), set_aside)]

    table = table[table.notna().any(axis=1)].reset_index(drop=True)
    if model_rows := without_agents(table, time_columns):
        table = model_rows.table
        notes.append(model_rows.note)
    if run is None and split and table.duplicated(time_columns).any():
        run = next(filter(names_a_run, table.columns), None)
    parts = [table] if run is None else _split_runs(table, run)
    runs = []
    for number, part in enumerate(parts, 1):
        try:
            long = from_long(part.reset_index(drop=True), time_columns)
            rows = long.table if long else part
            axis = _without_repeats(read_time(rows, time_columns))
        except InputError as error:
            raise type(error)(f"In run {number}: {error}" if len(parts) > 1 else error) from None
        values = rows.drop(columns=time_columns)
        run_notes = (*notes, long.note) if long else tuple(notes)
        runs.append(
            TimeSeries(values, axis, _unused(values, axis), run_notes, set_aside, long or wide)
        )
    return runs


def _split_runs(table: pd.DataFrame, run: str) -> list[pd.DataFrame]:
    column = find_column(table, run)
    if table[column].isna().any():
        raise InputError(f"The column {column!r} is empty in some rows. Name each row's run.")
    return [rows.drop(columns=column) for _, rows in table.groupby(column, sort=False)]


def _counts_rows(cells: pd.Series) -> bool:
    """Whether whole numbers only rise or only fall, and mostly by 1."""
    if cells.dtype.kind not in "iu" or len(cells) < 3:
        return False
    steps = np.diff(cells.to_numpy(np.int64))
    return bool(abs(np.median(steps)) == 1 and (steps * steps[0] > 0).all())


def _without_repeats(axis: TimeAxis) -> TimeAxis:
    if (repeated := axis.times.duplicated()).any():
        row = int(repeated.argmax())
        raise InputError(
            f"The column {axis.labels.name!r} repeats the time {axis.label(row)} in data row "
            f"{row + 1}, so that it is there twice. Keep one row a time. For several runs, "
            "infer_dynamics takes a list of tables, or a column named with run=."
        )
    return axis


def _unused(table: pd.DataFrame, axis: TimeAxis | None) -> dict[Any, str]:
    """The columns that are not series, each with the reason."""
    unused = {}
    for name, cells in table.items():
        if is_flag(cells):
            if cells.dtype.kind == "O" or cells.nunique() == 1:
                unused[name] = "true or false"
        elif is_text(cells):
            unused[name] = "text"
        elif axis and is_unnamed(name):
            unused[name] = "row names"
        elif axis and (names_a_run(name) or names_a_seed(name)) and cells.nunique() == 1:
            unused[name] = "names the run"
        elif axis and _repeats_the_time(cells, axis):
            unused[name] = "repeats the time"
    return unused


def _repeats_the_time(cells: pd.Series, axis: TimeAxis) -> bool:
    """Such as the year beside a date, or NetLogo's ticks beside its step."""
    if cells.dtype.kind == "M":
        return True
    unit = unit_of(cells.name) if cells.name != "T" else None
    if unit is None or cells.dtype.kind not in "iuf" or cells.hasnans or len(cells) < 3:
        return False
    order = axis.times.argsort()
    steps = np.diff(cells.to_numpy(float)[order])
    elapsed = np.diff(axis.elapsed()[0][order])
    if np.allclose(steps / elapsed, steps[0] / elapsed[0], atol=0):
        return True
    # A part of the date stands still or counts up, but for where it starts again.
    counts_up = (
        unit in _CALENDAR_PARTS and np.isin(steps, (0, 1, 7)).mean() >= FEWEST_COUNTING_STEPS
    )
    return bool(counts_up and (axis.is_dated or unit in ("year", "season")))
