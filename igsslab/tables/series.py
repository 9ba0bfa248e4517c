"""One regular series out of a table, such as a season of weekly counts."""

from __future__ import annotations

import numpy as np
import pandas as pd

from igsslab.errors import InputError
from igsslab.tables.columns import find_column, numbers_in, time_column
from igsslab.tables.read import TableSource, read_table
from igsslab.tables.timeline import count_periods


def read_series(
    source: TableSource, column: str | None = None, time: str | None = None
) -> pd.Series:
    """A column (by default the last) with a row per period from 0, and NaN where one is missing.

    `time` names the column of dates or period numbers. By default it is one that looks like
    it; without any, the rows are taken as consecutive periods.
    """
    table = read_table(source)
    name = table.columns[-1] if column is None else find_column(table, column)
    values, clock = numbers_in(table, name), time_column(table, time)
    if clock is None:
        return pd.Series(values, name=name)
    times = pd.Index(table[clock])
    if times.has_duplicates:
        raise InputError(
            f"The column {clock!r} has {times[times.duplicated()][0]} twice. Keep one row for each."
        )
    periods = None if times.hasnans else count_periods(times)
    if times.dtype.kind in "iuf" and times.is_monotonic_increasing and (times % 1 == 0).all():
        periods = (times - times.min()).to_numpy(int)
    if periods is None or periods.max() > 100 * len(periods):
        raise InputError(
            f"The column {clock!r} must hold evenly spaced dates, or whole numbers that only rise. "
            "Periods may be missing, but every row needs its time."
        )
    filled = np.full(periods.max() + 1, np.nan)
    filled[periods] = values
    unit = (
        "week"
        if times.dtype.kind == "M" and (times.day_of_week == times.day_of_week[0]).all()
        else "period"
    )
    return pd.Series(filled, pd.RangeIndex(len(filled), name=unit), name=name)
