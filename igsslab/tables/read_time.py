"""Find the columns that hold a table's time, and read them as a `TimeAxis`.

Every job that reads times comes through `find_time` and `read_time`.
"""

from __future__ import annotations

import contextlib
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from igsslab.errors import InputError
from igsslab.tables.columns import find_column, numbers_in
from igsslab.tables.counters import CYCLES, OFF_SEASON, counted_on, read_count
from igsslab.tables.dates import is_date, without_zones
from igsslab.tables.headers import has_other_meanings, is_unnamed, unit_of
from igsslab.tables.numbers import is_number
from igsslab.tables.periods import (
    PARTS_OF_A_YEAR,
    YEARS,
    Periods,
    is_period,
    periods_from_numbers,
    periods_from_text,
    periods_in_years,
    season_years,
)
from igsslab.tables.time_axis import TimeAxis

FIRST_FLU_WEEK = 40  # where a season starts if its rows do not show that
MOST_TURNS = 0.25  # of the steps between rows; quarters, which start again most often, reach this
_MOST_IN_A_YEAR = PARTS_OF_A_YEAR | {"day": 366}
_FOOTNOTE_MARK = r"(?<=\d) ?(?:\*+|[(\[]\w[)\]])$"  # as in 2023* and 2023 (p)
_NO_UNIT = ("time", "date", "season", "weekday")
_PANDAS_UNITS = {"Y": "year", "A": "year", "Q": "quarter", "M": "month", "W": "week"}


class NotTimesError(InputError):
    """A column's labels, such as spring and summer, give no order. None of them is a date."""


def find_time(table: pd.DataFrame, time: str | None = None) -> list[Any]:
    """The columns that hold the time: none, one, or parts such as a year and a week.

    `time` names one of them. By default dates come first, then columns with a time's name.
    """
    if time is not None:
        chosen = find_column(table, time)
    elif table.shape[1] < 2 or (chosen := _likeliest(table)) is None:
        return []
    if table[chosen].dtype.kind == "M":
        clocks = [name for name in table if _unit_of_labels(table[name]) == "second"]
        return [chosen, *clocks[:1]] if table[chosen].duplicated().any() else [chosen]
    parts = _calendar_parts(table)
    a_row_a_year = parts and chosen == parts[0] and table[chosen].is_unique
    return parts if chosen in parts and not a_row_a_year else [chosen]


def read_time(table: pd.DataFrame, columns: Sequence[Any]) -> TimeAxis:
    """The axis of the columns that `find_time` chose, with the rows in the table's order."""
    if len(columns) > 1 and table[columns[0]].dropna().is_unique:
        table = table.copy()
        table[columns[0]] = table[columns[0]].ffill()  # reports print each year only once
    for name in columns:
        if (empty := table[name].isna().to_numpy()).any():
            raise InputError(
                f"The column {name!r} has no time in data row {empty.argmax() + 1}. Fill it in, or "
                "remove that row."
            )
    if len(columns) == 1:
        return _from_labels(table[columns[0]])
    first, last = table[columns[0]], table[columns[-1]]
    if first.dtype.kind == "M":
        dates = pd.Index(first + pd.to_timedelta(_counts(last), unit="s"), name=first.name)
        return TimeAxis(dates, dates)
    return _from_parts(table[list(columns)])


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
        axis = _from_labels(pd.Series(np.sort(distinct), name=cells.name))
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
    dated = [
        name
        for place, (name, cells) in enumerate(table.items())
        if (cells.dtype.kind not in "iu" or place == 0) and holds_calendar_labels(cells)
    ]
    named = [name for name in table if unit_of(name) not in (None, "weekday")]
    named = [name for name in named if not (has_other_meanings(name) and _wanders(table[name]))]
    named.sort(key=lambda name: _wanders(table[name]) or table[name].nunique() == 1)
    # T may be a temperature or a count of cells, so it comes last.
    named = [name for name in named if name != "T"] or named
    counted = [name for name in table if _unit_of_labels(table[name])]
    dated.sort(key=lambda name: table[name].dtype.kind != "M")
    # Whole numbers may only look like years, so a column with a time's name comes before them.
    certain = [name for name in dated if table[name].dtype.kind not in "iu" or name in named]
    candidates = certain + named + dated + counted
    if not candidates:
        return next(filter(is_unnamed, table.columns), None)
    # A date of download, or a year beside a count of days, tells fewer rows apart.
    finer = [name for name in candidates[1:] if name in dated or _is_even(table[name])]
    return max([candidates[0], *finer], key=lambda name: table[name].nunique())


def _wanders(cells: pd.Series) -> bool:
    """Whether numbers rise and fall like a measurement. Shuffled times fill their range instead."""
    if cells.dtype.kind not in "iuf" or cells.nunique() < 3:
        return False
    values = cells.dropna().to_numpy(float)
    steps, spacing = np.diff(values), np.diff(np.unique(values))
    rising = (steps[steps != 0] > 0).mean()
    return bool(min(rising, 1 - rising) > MOST_TURNS and spacing.mean() > 1.5 * spacing.min())


def _is_even(cells: pd.Series) -> bool:
    if cells.dtype.kind not in "iuf":
        return _unit_of_labels(cells) not in (None, "second")
    steps = np.diff(np.sort(cells.dropna().unique()))
    return len(steps) > 0 and bool(np.isclose(np.median(steps), steps.min()))


def _unit_of_labels(cells: pd.Series) -> str | None:
    """The unit of a column of text like "Day 3" or "March"."""
    if cells.dtype.kind != "O":
        return None
    units = set()
    for label in cells.dropna().unique():
        if not (count := read_count(str(label))):
            return None
        units.add(count[1])
    # Labels like T1 or X2 name treatments as often as times.
    return units.pop() if len(units) == 1 and units != {"time"} else None


def _unit_of_part(cells: pd.Series) -> str | None:
    """MW is the RKI's reporting week, where its values can be weeks. Megawatts are not a time."""
    weeks = cells.name == "MW" and cells.dtype.kind in "iu" and _is_even(cells)
    return "week" if weeks else _unit_of_labels(cells) or unit_of(cells.name)


def _counts(cells: pd.Series) -> np.ndarray:
    """Numbers, seasons or labels like "W05" as numbers, with NaN for anything else."""
    if cells.dtype.kind in "iuf":
        return cells.to_numpy(float, na_value=np.nan)
    labels = list(cells.dropna().astype(str).unique())
    numbers: Sequence[float] = season_years(labels)
    if len(numbers) < len(labels):
        numbers = [(read_count(label) or [np.nan])[0] for label in labels]
    return cells.astype(str).map(dict(zip(labels, numbers, strict=True))).to_numpy(float)


def _calendar_parts(table: pd.DataFrame) -> list[Any]:
    """A year or season with its weeks, months or quarters, or a year, a month and a day."""
    found: dict[str, Any] = {}
    for name, cells in table.items():
        unit = _unit_of_part(cells)
        if unit in ("year", "season", *_MOST_IN_A_YEAR):
            values = pd.Series(_counts(cells)).dropna()
            most = _MOST_IN_A_YEAR.get(str(unit), YEARS[-1])
            if len(values) and values.between(0, most).all() and not (values % 1).any():
                found.setdefault(str(unit), name)
    year = found.get("year", found.get("season"))
    for units in (("month", "day"), ("week",), ("month",), ("quarter",), ("day",)):
        if year is not None and all(unit in found for unit in units):
            return [year, *(found[unit] for unit in units)]
    return []


def _from_parts(parts: pd.DataFrame) -> TimeAxis:
    name, header = parts.columns[-1], " and ".join(map(str, parts.columns))
    years, *_, numbers = (_counts(cells).astype(int) for _, cells in parts.items())
    unit, seasons = str(_unit_of_part(parts[name])), unit_of(parts.columns[0]) == "season"
    off_season = seasons and np.diff(np.unique(numbers)).max(initial=0) > OFF_SEASON
    counts_on = len(set(numbers)) == len(numbers) and (np.diff(years[numbers.argsort()]) >= 0).all()
    if parts.shape[1] == 3:
        written = {"year": years, "month": _counts(parts.iloc[:, 1]), "day": numbers}
        found = Periods(pd.DatetimeIndex(pd.to_datetime(pd.DataFrame(written), errors="coerce")))
        if found.dates.hasnans:
            row = found.dates.isna().argmax() + 1
            raise InputError(f"In data row {row}, {header} do not make a date. Correct that row.")
    elif counts_on and not off_season:
        # The numbers do not start again with the year, so the year adds nothing.
        return _from_labels(parts[name], year_known=unit_of(parts.columns[0]) == "year")
    elif int(years.min()) not in YEARS:  # a simulation's years, which are all equally long
        length = CYCLES[unit][0] if unit != "day" else 365
        times = pd.Index((years - years.min()) * max(length, np.ptp(numbers) + 1) + numbers)
        return TimeAxis(times.rename(name), times, unit)
    elif unit == "day":
        written_days = [f"{year} {day}" for year, day in zip(years, numbers, strict=True)]
        found = Periods(pd.to_datetime(written_days, format="%Y %j", errors="coerce"))
        if found.dates.hasnans:
            raise InputError(f"Number the days of each year under {name!r} from 1.")
    else:
        first = _start_of_season(years, numbers, unit, seasons)
        found = periods_in_years(header, list(years + (numbers < first)), list(numbers), unit)
    return TimeAxis(found.dates.rename(name), found.dates, found.unit, _sentences(found.note))


def _start_of_season(years: np.ndarray, numbers: np.ndarray, unit: str, seasons: bool) -> int:
    """The week or month at which the column of years moves on: 1 if they are calendar years."""
    same_year, steps = np.diff(years) == 0, np.diff(numbers)
    across_new_year = abs(steps) >= CYCLES[unit][0] - 1
    in_order = (abs(steps[same_year]) == 1).sum() > same_year.sum() / 2
    if not (seasons or (in_order and (same_year & across_new_year).any())):
        return 1
    distinct = np.unique(numbers)
    gaps = np.diff(distinct, prepend=distinct[-1] - CYCLES[unit][0])
    if gaps.max() > 2:
        return int(distinct[gaps.argmax()])
    changes = np.flatnonzero(~same_year)
    if in_order and len(changes):
        return int(numbers[changes[0] + (years[changes[0] + 1] > years[changes[0]])])
    return FIRST_FLU_WEEK if unit == "week" else 1


def _from_labels(cells: pd.Series, year_known: bool = False) -> TimeAxis:
    name, labels, unit = str(cells.name), pd.Index(cells), unit_of(cells.name)
    if isinstance(labels, pd.PeriodIndex):
        return TimeAxis(labels, labels.start_time, _PANDAS_UNITS.get(labels.freqstr[0]))
    if isinstance(labels, pd.DatetimeIndex):
        dates = pd.DatetimeIndex(without_zones(labels.to_pydatetime())) if labels.tz else labels
        return TimeAxis(labels, dates)
    if isinstance(labels, pd.TimedeltaIndex):
        return TimeAxis(labels, labels.total_seconds(), "second")
    if cells.dtype.kind == "O":
        cells = cells.astype(str).str.replace(_FOOTNOTE_MARK, "", regex=True)
    if cells.dtype.kind in "iuf" or 2 * sum(is_number(str(c)) for c in cells) > len(cells):
        numbers = numbers_in(cells.to_frame(name), name, gaps=False)
        found = periods_from_numbers(name, numbers)
    else:
        rows, distinct = pd.factorize(cells.astype(str))
        if found := periods_from_text(name, list(distinct)):
            found = found._replace(dates=found.dates[rows])
        else:
            numbers, unit = _read_counts(name, list(distinct))
            numbers = numbers[rows]
    if found:
        return TimeAxis(labels, found.dates, found.unit, _sentences(found.note))
    counted = counted_on(numbers, str(unit), year_known)
    restarts = f"The {unit}s start again along the rows, and were counted on from there."
    notes = _sentences(restarts if (counted != numbers).any() else "")
    return TimeAxis(labels, pd.Index(counted), None if unit in _NO_UNIT else unit, notes)


def _read_counts(name: str, texts: list[str]) -> tuple[np.ndarray, str]:
    counts = [count for text in texts if (count := read_count(text))]
    if len(counts) == len(texts) and len({unit for _, unit in counts}) == 1:
        return np.array([number for number, _ in counts], float), counts[0][1]
    odd = [t for t in texts if not (read_count(t) or is_period(t) or is_date(t))]
    dated = any(is_period(text) or is_date(text) for text in texts)
    if dated and not odd:
        raise InputError(
            f"The column {name!r} writes its times in more than one way. Write them all like "
            f"{texts[0]}."
        )
    raise (InputError if dated else NotTimesError)(
        f"The column {name!r} holds {(odd or texts)[0]!r}, which is not a time. Write times as "
        "numbers, as dates, or like 2024-W05, 2024-03, 2024Q1 or 2023-24, or name another column "
        "with time=."
    )


def _sentences(note: str) -> tuple[str, ...]:
    return (note,) if note else ()
