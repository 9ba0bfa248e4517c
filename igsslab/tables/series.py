"""One regular series out of a table, such as a season of weekly counts."""

from __future__ import annotations

import warnings

import numpy as np
import pandas as pd

from igsslab.errors import InputError
from igsslab.tables.columns import match_name
from igsslab.tables.read import TableSource, read_table
from igsslab.tables.reshape import from_wide
from igsslab.tables.time.axis import MOST_PERIODS_A_ROW
from igsslab.tables.time.find import find_time
from igsslab.tables.time.read import NotTimesError
from igsslab.tables.time_series import TimeSeries, index_as_column, listed, read_one_run


def read_series(
    source: TableSource | pd.Series, column: str | None = None, time: str | None = None
) -> pd.Series:
    """One series in time order, with a row per period from 0, and NaN where one is missing.

    Args:
        source: A table, or the path of one.
        column: The series' name: a column, a place in a table with the periods across the top,
            or a species in one like `year, species, count`. By default the last column of numbers.
        time: The column of dates, periods or numbers. By default one that looks like it. Without
            any, the rows are taken as consecutive periods.

    Returns:
        The values. `attrs["reading"]` says what was read, and `attrs["period"]` is the time from
        one row to the next, like "1 week", or None if the table does not say.

    Example:
        >>> table = pd.DataFrame({"week": ["2024-W01", "2024-W02", "2024-W04"], "n": [3, 5, 9]})
        >>> read_series(table).tolist()
        [3.0, 5.0, nan, 9.0]
    """
    table = read_table(
        source.to_frame(source.name or "value") if isinstance(source, pd.Series) else source
    )
    series = _read(index_as_column(table), column, time)
    names = series.names or list(series.table)
    if column is None and series.reshaped and len(names) > 1:
        raise InputError(
            f"The table has {len(names)} series. Set column= to one of {listed(names)}."
        )
    if not names:
        raise InputError("The table holds the time and nothing else. Add a column of values.")
    name = names[-1] if column is None else series.find(column)
    values = pd.Series(series.numbers([name])[name].to_numpy(), name=name)
    period = None
    if series.axis:
        axis = series.axis.take(series.order)
        # Whole numbers count their own periods, even where every other one is missing.
        if axis.is_count:
            periods: np.ndarray | None = axis.elapsed()[0].astype(int)
            period = f"1 {axis.unit}" if axis.unit else None
        else:
            periods, period = axis.periods, axis.period
        if periods is None or periods.max() > MOST_PERIODS_A_ROW * len(periods):
            raise InputError(
                f"The times under {axis.labels.name!r} are not evenly spaced, so they do not make "
                "a row per period. Periods may be missing. calibrate and infer_dynamics take "
                "uneven times: pass them the table itself."
            )
        weekly = not axis.is_count and str(period).endswith(("week", "weeks"))
        index = pd.RangeIndex(periods.max() + 1, name="week" if weekly else "period")
        values = values.set_axis(np.asarray(periods)).reindex(index)
    values.attrs = {
        "reading": " ".join(series.describe([name])),
        "notes": series.changes([name]),
        "period": period,
    }
    return values


def _read(table: pd.DataFrame, column: str | None, time: str | None) -> TimeSeries:
    own = None if column is None else match_name(column, table.columns)
    wide = None if own is None else from_wide(table, time)
    if wide and own in set(wide.table.iloc[:, 0]):
        table = table[[own]]  # a column was asked for, so the table is not to be turned
    try:
        return read_one_run(table, time, guess_time=True)
    except NotTimesError as error:
        if time is not None:
            raise
        warnings.warn(f"The rows were taken in the order given. {error}", stacklevel=3)
        return read_one_run(table.drop(columns=find_time(table)), None)
