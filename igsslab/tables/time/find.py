"""Find the columns that hold a table's time, by their values and by their names."""

from __future__ import annotations

import contextlib
from typing import Any

import numpy as np
import pandas as pd

from igsslab.errors import InputError
from igsslab.tables.columns import find_column
from igsslab.tables.headers import has_other_meanings, is_unnamed, may_count_time, unit_of
from igsslab.tables.notation.dates import is_date
from igsslab.tables.notation.periods import (
    PARTS_OF_A_YEAR,
    YEARS,
    is_period,
)
from igsslab.tables.time.read import (
    as_counts,
    axis_from_labels,
    is_evenly_spaced,
    unit_of_labels,
    unit_of_part,
)

MOST_TURNS = 0.25  # of the steps between rows; quarters, which start again most often, reach this
MOST_MEAN_SPACING = 1.5  # times the smallest, in shuffled times with gaps; a rule of thumb
_MOST_IN_A_YEAR = PARTS_OF_A_YEAR | {"day": 366}


def find_time(table: pd.DataFrame, time: str | None = None) -> list[Any]:
    """The columns that hold the time: none, one, or parts such as a year and a week.

    `time` names one of them. By default dates come first, then columns with a time's name.
    """
    if time is None and table.shape[1] < 2:
        return []
    chosen = _likeliest(table) if time is None else find_column(table, time)
    if chosen is None:
        return []
    if table[chosen].dtype.kind == "M":
        clock_times = [name for name in table if unit_of_labels(table[name]) == "second"]
        return [chosen, *clock_times[:1]] if table[chosen].duplicated().any() else [chosen]
    parts = _calendar_parts(table)
    one_row_a_year = parts and chosen == parts[0] and table[chosen].is_unique
    return parts if chosen in parts and not one_row_a_year else [chosen]


def holds_calendar_labels(cells: pd.Series) -> bool:
    """Whether the values alone show that they are times: dates, periods, or a run of years."""
    if cells.dtype.kind in "mM" or isinstance(cells.dtype, pd.PeriodDtype):
        return True
    distinct = cells.dropna().unique()
    if cells.dtype.kind == "O":
        return len(distinct) > 1 and all(is_period(str(t)) or is_date(str(t)) for t in distinct)
    if cells.dtype.kind not in "iu" or len(distinct) < 4 or distinct.min() < YEARS.start:
        return False
    with contextlib.suppress(InputError):
        axis = axis_from_labels(pd.Series(np.sort(distinct), name=cells.name))
        years = int(distinct.min()) in YEARS and int(distinct.max()) in YEARS
        if (axis.is_dated or years) and axis.periods is not None:
            return bool(np.median(np.diff(axis.periods if axis.is_dated else axis.times)) == 1)
    return False


def has_calendar_index(table: pd.DataFrame) -> bool:
    """Whether the index holds dates, periods or years, rather than a filtered table's rows."""
    index = table.index
    if index.dtype.kind in "iu" and find_time(table):
        return False
    years = index.dtype.kind in "iuf" and index.isin(YEARS).all()
    newest_first = len(index) > 1 and index.is_monotonic_decreasing
    return bool(years and newest_first) or holds_calendar_labels(index.to_series())


def _likeliest(table: pd.DataFrame) -> Any:
    """The name of the column that is most likely the time, or None."""
    # Whole numbers may only look like years. They count in the first column alone, and even there
    # a column with a time's name comes before them.
    whole = [name for name in table if table[name].dtype.kind in "iu"]
    eligible = [name for place, name in enumerate(table) if place == 0 or name not in whole]
    dated = [name for name in eligible if holds_calendar_labels(table[name])]
    dated.sort(key=lambda name: table[name].dtype.kind != "M")
    named = _named_like_time(table)
    certain = [name for name in dated if name not in whole or name in named]
    counted = [name for name in table if unit_of_labels(table[name])]
    candidates = certain + named + dated + counted
    if not candidates:
        return next(filter(is_unnamed, table.columns), None) or _loosely_named(table)
    # A date of download, or a year beside a count of days, tells fewer rows apart.
    rivals = [name for name in candidates[1:] if name in dated or is_evenly_spaced(table[name])]
    return max([candidates[0], *rivals], key=lambda name: table[name].nunique())


def _named_like_time(table: pd.DataFrame) -> list[Any]:
    """The columns that have a time's name. Those whose values behave like a time come first."""
    named = [name for name in table if unit_of(name) not in (None, "weekday")]
    named = [name for name in named if not (has_other_meanings(name) and _wanders(table[name]))]
    named.sort(key=lambda name: _wanders(table[name]) or table[name].nunique() == 1)
    # T may be a temperature or a count of cells, so it counts only if there is no other.
    return [name for name in named if name != "T"] or named


def _loosely_named(table: pd.DataFrame) -> Any:
    """A column like `days_since_start` is the time if its numbers behave like one."""
    for name, cells in table.items():
        if not may_count_time(name) or cells.dtype.kind not in "iuf" or _wanders(cells):
            continue
        # Generation may be of electricity, so it must also stand first or count evenly.
        if not has_other_meanings(name) or name == table.columns[0] or is_evenly_spaced(cells):
            return name
    return None


def _wanders(cells: pd.Series) -> bool:
    """Whether numbers rise and fall like a measurement. Shuffled times fill their range instead."""
    if cells.dtype.kind not in "iuf" or cells.nunique() < 3:
        return False
    values = cells.dropna().to_numpy(float)
    steps = np.diff(values)
    share_rising = (steps[steps != 0] > 0).mean()
    turns_often = min(share_rising, 1 - share_rising) > MOST_TURNS
    spacing = np.diff(np.unique(values))
    return bool(turns_often and spacing.mean() > MOST_MEAN_SPACING * spacing.min())


def _calendar_parts(table: pd.DataFrame) -> list[Any]:
    """A year or season with its weeks, months or quarters, or a year, a month and a day."""
    found: dict[str, Any] = {}
    for name, cells in table.items():
        unit = unit_of_part(cells)
        if unit in ("year", "season", *_MOST_IN_A_YEAR):
            values = pd.Series(as_counts(cells)).dropna()
            most = _MOST_IN_A_YEAR.get(str(unit), YEARS[-1])
            if len(values) and values.between(0, most).all() and not (values % 1).any():
                found.setdefault(str(unit), name)
    year = found.get("year", found.get("season"))
    for units in (("month", "day"), ("week",), ("month",), ("quarter",), ("day",)):
        if year is not None and all(unit in found for unit in units):
            return [year, *(found[unit] for unit in units)]
    return []
