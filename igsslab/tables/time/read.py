"""Read the columns that hold a table's time as a `TimeAxis`."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from igsslab.errors import InputError
from igsslab.tables.columns import numbers_in
from igsslab.tables.headers import unit_of
from igsslab.tables.notation.counters import CYCLES, OFF_SEASON, counted_on, read_count
from igsslab.tables.notation.dates import is_date, without_zones
from igsslab.tables.notation.numbers import is_number
from igsslab.tables.notation.periods import (
    YEARS,
    Periods,
    is_period,
    periods_from_numbers,
    periods_from_text,
    periods_in_years,
    season_years,
)
from igsslab.tables.time.axis import TimeAxis

FIRST_FLU_WEEK = 40  # where a season starts if its rows do not show that
_FOOTNOTE_MARK = r"(?<=\d) ?(?:\*+|[(\[]\w[)\]])$"  # as in 2023* and 2023 (p)
_NO_UNIT = ("time", "date", "season", "weekday")
_PANDAS_UNITS = {"Y": "year", "A": "year", "Q": "quarter", "M": "month", "W": "week"}


class NotTimesError(InputError):
    """A column's labels, such as spring and summer, give no order. None of them is a date."""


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
        return axis_from_labels(table[columns[0]])
    first, last = table[columns[0]], table[columns[-1]]
    if first.dtype.kind == "M":
        dates = pd.Index(first + pd.to_timedelta(as_counts(last), unit="s"), name=first.name)
        return TimeAxis(dates, dates)
    return _from_parts(table[list(columns)])


def is_evenly_spaced(cells: pd.Series) -> bool:
    """Whether most of a column's distinct values are one and the same step apart."""
    if cells.dtype.kind not in "iuf":
        return unit_of_labels(cells) not in (None, "second")
    steps = np.diff(np.sort(cells.dropna().unique()))
    return len(steps) > 0 and bool(np.isclose(np.median(steps), steps.min()))


def unit_of_labels(cells: pd.Series) -> str | None:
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


def unit_of_part(cells: pd.Series) -> str | None:
    """The unit of a column that may be one part of a date, by its labels or by its name."""
    # MW is the Robert Koch Institute's reporting week, unless the values look like megawatts.
    weeks = cells.name == "MW" and cells.dtype.kind in "iu" and is_evenly_spaced(cells)
    return "week" if weeks else unit_of_labels(cells) or unit_of(cells.name)


def as_counts(cells: pd.Series) -> np.ndarray:
    """Numbers, seasons or labels like "W05" as numbers, with NaN for anything else."""
    if cells.dtype.kind in "iuf":
        return cells.to_numpy(float, na_value=np.nan)
    labels = list(cells.dropna().astype(str).unique())
    numbers: Sequence[float] = season_years(labels)
    if len(numbers) < len(labels):
        numbers = [count[0] if count else np.nan for count in map(read_count, labels)]
    return cells.astype(str).map(dict(zip(labels, numbers, strict=True))).to_numpy(float)


def _from_parts(parts: pd.DataFrame) -> TimeAxis:
    """The axis of a year or season with a smaller unit, or of a year, a month and a day."""
    year_column, name = parts.columns[0], parts.columns[-1]
    header = " and ".join(map(str, parts.columns))
    years = as_counts(parts[year_column]).astype(int)
    numbers = as_counts(parts[name]).astype(int)
    unit = str(unit_of_part(parts[name]))
    seasons = unit_of(year_column) == "season"
    has_off_season = seasons and np.diff(np.unique(numbers)).max(initial=0) > OFF_SEASON
    distinct = len(set(numbers)) == len(numbers)
    never_restart = distinct and (np.diff(years[numbers.argsort()]) >= 0).all()

    if parts.shape[1] == 3:
        found = _dates_of(years, as_counts(parts.iloc[:, 1]), numbers, header)
    elif never_restart and not has_off_season:  # so the year adds nothing
        return axis_from_labels(parts[name], year_known=unit_of(year_column) == "year")
    elif int(years.min()) not in YEARS:  # a simulation's years, which are all equally long
        usual_length = 365 if unit == "day" else CYCLES[unit][0]
        year_length = max(usual_length, np.ptp(numbers) + 1)
        times = pd.Index((years - years.min()) * year_length + numbers)
        return TimeAxis(times.rename(name), times, unit)
    elif unit == "day":
        written = [f"{year} {day}" for year, day in zip(years, numbers, strict=True)]
        found = Periods(pd.to_datetime(written, format="%Y %j", errors="coerce"))
        if found.dates.hasnans:
            raise InputError(f"Number the days of each year under {name!r} from 1.")
    else:
        after_new_year = numbers < _start_of_season(years, numbers, unit, seasons)
        found = periods_in_years(header, list(years + after_new_year), list(numbers), unit)
    return TimeAxis(found.dates.rename(name), found.dates, found.unit, _sentences(found.note))


def _dates_of(years: np.ndarray, months: np.ndarray, days: np.ndarray, header: str) -> Periods:
    written = pd.DataFrame({"year": years, "month": months, "day": days})
    dates = pd.DatetimeIndex(pd.to_datetime(written, errors="coerce"))
    if dates.hasnans:
        row = dates.isna().argmax() + 1
        raise InputError(f"In data row {row}, {header} do not make a date. Correct that row.")
    return Periods(dates)


def _start_of_season(years: np.ndarray, numbers: np.ndarray, unit: str, seasons: bool) -> int:
    """The week or month at which the column of years moves on: 1 if they are calendar years."""
    same_year = np.diff(years) == 0
    steps = np.diff(numbers)
    across_new_year = abs(steps) >= CYCLES[unit][0] - 1
    in_order = (abs(steps[same_year]) == 1).sum() > same_year.sum() / 2
    year_outlasts_new_year = in_order and (same_year & across_new_year).any()
    if not (seasons or year_outlasts_new_year):
        return 1
    distinct = np.unique(numbers)
    gaps = np.diff(distinct, prepend=distinct[-1] - CYCLES[unit][0])
    if gaps.max() > 2:  # the season starts after the longest gap
        return int(distinct[gaps.argmax()])
    changes = np.flatnonzero(~same_year)
    if in_order and len(changes):
        row = changes[0]  # of this row and the next, the one in the later year starts a season
        return int(numbers[row + 1] if years[row + 1] > years[row] else numbers[row])
    return FIRST_FLU_WEEK if unit == "week" else 1


def axis_from_labels(cells: pd.Series, year_known: bool = False) -> TimeAxis:
    """The axis of one column. `year_known` says that another column has the calendar year."""
    name = str(cells.name)
    labels = pd.Index(cells)
    unit = unit_of(cells.name)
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
    """The numbers and the unit of labels like "Day 3". Any other labels are refused."""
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
