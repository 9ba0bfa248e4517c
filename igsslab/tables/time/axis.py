"""The time of each row: in which order the rows stand, how far apart, and where the gaps are."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

MONTHS_IN = {"month": 1, "quarter": 3, "half-year": 6, "year": 12}
# Rules of thumb.
SHORTEST_MONTH = 26  # days between month ends, when they move to the last working day
JITTER = 0.15  # of a period, which lets a weekly report come a day late
MOST_PERIODS_A_ROW = 100  # beyond this the times are uneven, rather than regular with gaps
LONGEST_SINGLE_STEP = 1.5  # times the shortest step; a longer one spans a gap
_SECONDS_IN = {"week": 604_800, "day": 86_400, "hour": 3_600, "minute": 60, "second": 1}


class _Grid(NamedTuple):
    """Each row's period from 0, and the length and unit of one period."""

    periods: np.ndarray
    length: float
    unit: str | None


@dataclass(frozen=True, eq=False)
class TimeAxis:
    """The times of a table's rows.

    Attributes:
        labels: As the table has them, under the column's name. Dates if several columns made them.
        times: What the labels mean, as dates or numbers.
        unit: Such as "week", where the labels or the column's name say so.
        notes: What was assumed, in sentences.
    """

    labels: pd.Index
    times: pd.Index
    unit: str | None = None
    notes: tuple[str, ...] = ()

    @property
    def is_dated(self) -> bool:
        """Whether the times are dates, rather than numbers."""
        return isinstance(self.times, pd.DatetimeIndex)

    @property
    def is_count(self) -> bool:
        """Whether the times are whole numbers that stand in the table as they are."""
        return not self.is_dated and self.times.equals(self.labels) and not any(self.times % 1)

    def take(self, rows: np.ndarray) -> TimeAxis:
        """The axis of these rows, in this order."""
        return replace(self, labels=self.labels[rows], times=self.times[rows])

    def elapsed(self) -> tuple[np.ndarray, str | None]:
        """The time since the earliest row, and its unit.

        Dates are counted in their labels' unit, or else in the longest of years, months, weeks
        and days that gives whole numbers.
        """
        times = self.times
        if not isinstance(times, pd.DatetimeIndex):
            return (times - times.min()).to_numpy(float), self.unit
        days = ((times - times.min()) / pd.Timedelta(days=1)).to_numpy()
        months = _months(times)
        if self.unit in MONTHS_IN:
            return months / MONTHS_IN[self.unit], self.unit
        same_day = times.day.nunique() == 1 or times.is_month_end.all()
        if same_day and len(set(months)) == len(set(days)):
            return (months * 1.0, "month") if (months % 12).any() else (months / 12, "year")
        return (days, "day") if (days % 7).any() else (days / 7, "week")

    @cached_property
    def _grid(self) -> _Grid | None:
        """The regular periods that the times fall on, or None if they are uneven."""
        elapsed, unit = self.elapsed()
        distinct, rows = np.unique(elapsed, return_inverse=True)
        if len(distinct) == 1:
            return _Grid(rows, 1, unit)
        uneven_days = self.is_dated and unit == "day"
        if uneven_days and np.diff(distinct).min() >= SHORTEST_MONTH:
            months = np.unique(_months(self.times))
            if len(months) == len(distinct):
                distinct, unit = months, "month"
                uneven_days = False
        steps = np.diff(distinct)
        if not (uneven_days or (steps % 1).any()):
            length = float(np.gcd.reduce(steps.astype(np.int64)))
        else:
            length = float(np.median(steps[steps <= LONGEST_SINGLE_STEP * steps.min()]))
        counts = (steps / length).round()
        if abs(steps / length - counts).max() > JITTER or counts.mean() > MOST_PERIODS_A_ROW:
            return None
        return _Grid(np.cumsum([0, *counts]).astype(int)[rows], length, unit)

    @property
    def periods(self) -> np.ndarray | None:
        """Each row's period from 0, such as 0, 1, 2, 4 after a gap. None if they are uneven."""
        return self._grid.periods if self._grid else None

    @property
    def period(self) -> str | None:
        """The length of a period, like "1 week", or like "0.25" if the unit is not known."""
        if not self._grid:
            return None
        _, length, unit = self._grid
        if unit in ("day", "second") and not self.is_count:
            seconds = round(length * _SECONDS_IN[unit], 3)
            unit = next((u for u, size in _SECONDS_IN.items() if seconds % size == 0), "second")
            length = seconds / _SECONDS_IN[unit]
        if not unit:
            return f"{length:.4g}"
        return f"1 {unit}" if length == 1 else f"{length:.4g} {unit}s"

    def label(self, row: int) -> str:
        """A row's time, for a message."""
        return show_time(self.labels[row])


def show_time(time: Any) -> str:
    """A time as text, with no clock time for midnight and no rounding noise."""
    if isinstance(time, pd.Timestamp):
        return str(time).removesuffix(" 00:00:00")
    return f"{time:.12g}" if isinstance(time, float) else str(time)


def _months(dates: pd.DatetimeIndex) -> np.ndarray:
    """Each date's calendar month, counted from the earliest."""
    months = (12 * dates.year + dates.month).to_numpy()
    return months - months.min()
