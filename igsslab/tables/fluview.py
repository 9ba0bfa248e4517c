"""Weekly surveillance exports, as CDC FluView writes them."""

from __future__ import annotations

import re

import numpy as np
import pandas as pd

from igsslab.errors import InputError, one_of
from igsslab.tables.columns import find_column, match_name, numbers_in, tidy_name
from igsslab.tables.notation.weeks import is_week, week_start
from igsslab.tables.read import TableSource, read_table
from igsslab.tables.time.axis import TimeAxis
from igsslab.tables.time.read import FIRST_FLU_WEEK
from igsslab.tables.time_series import TimeSeries


def read_fluview(
    source: TableSource,
    region: str | None = None,
    column: str | None = None,
    season: str | int | None = None,
) -> pd.Series:
    """One region's weekly values, by the Sunday that starts each week, with NaN for missing weeks.

    Args:
        source: The export, as a path or a DataFrame.
        region: Needed if the file has several.
        column: By default ILITOTAL.
        season: Like "2017-18", or its first year. It runs from week 40 to its last week in the
            file, week 39 at most. By default all weeks.

    Returns:
        A value for each week. `attrs["reading"]` says what was read.
    """
    table = read_table(source)
    name = find_column(table, column or "ILITOTAL")
    series = pd.Series(numbers_in(table, name), _weeks(table), name=name)
    series = series[_in_region(table, region)]
    first = series.index.min()
    if season is not None:
        year = _first_year(season)
        first, after = (pd.Timestamp(week_start(y, FIRST_FLU_WEEK)) for y in (year, year + 1))
        if not (inside := (series.index >= first) & (series.index < after)).any():
            raise InputError(
                f"The file has no week of the season {season}. Choose one between "
                f"{series.index.min():%Y-%m-%d} and {series.index.max():%Y-%m-%d}."
            )
        series = series[inside]
    if (twice := series.index.duplicated()).any():
        raise InputError(
            f"The week of {series.index[twice][0]:%Y-%m-%d} is there twice. Keep one row for each."
        )
    if series.isna().all():
        raise InputError(
            f"The column {series.name!r} has no value for that region and season. Choose another."
        )
    weeks = series.reindex(pd.date_range(first, series.index.max(), freq="7D", name="week_start"))
    left_out = len(table) - len(series)
    notes = [f"Dropped {left_out:,} rows of other regions or seasons."] if left_out else []
    notes.append("Dropped the other columns.")
    read = TimeSeries(series.to_frame(), TimeAxis(series.index, series.index), notes=tuple(notes))
    weeks.attrs = {"reading": " ".join(read.describe([series.name])), "period": "1 week"}
    return weeks


def _weeks(table: pd.DataFrame) -> pd.DatetimeIndex:
    years, weeks = (
        numbers_in(table, find_column(table, n, f"MMWR {n}"), gaps=False, least=1)
        for n in ("year", "week")
    )
    starts = []
    for row, (year, week) in enumerate(zip(years, weeks, strict=True), 1):
        known = year % 1 == week % 1 == 0 and 1900 <= year <= 2200
        if not (known and is_week(int(year), int(week))):
            raise InputError(
                f"Data row {row} has week {week:g} of {year:g}, which is no MMWR week. Correct it."
            )
        starts.append(week_start(int(year), int(week)))
    if not starts:
        raise InputError("The table has no rows. Export it again.")
    return pd.DatetimeIndex(starts)


def _in_region(table: pd.DataFrame, region: str | None) -> np.ndarray:
    column, kind = (match_name(name, table.columns) for name in ("region", "region type"))
    if column is None and region is None:
        return np.ones(len(table), bool)
    cells = table[find_column(table, "region")].astype(object)
    if kind is not None:  # a national export has X for its region
        cells = cells.where(cells.notna() & (cells != "X"), table[kind])
    names = cells.map(tidy_name)
    choices = list(names.unique())
    if region is None and len(choices) > 1:
        raise InputError(f"The file has {len(choices)} regions. Set region to one of {choices}.")
    if region is None:
        return np.ones(len(table), bool)
    chosen = match_name(region, choices) or one_of("region", region, choices)
    return (names == chosen).to_numpy()


def _first_year(season: str | int) -> int:
    found = re.fullmatch(
        r"((?:19|20|21)\d\d)(?:\s*[-/_\u2013]\s*(\d\d|\d{4}))?", str(season).strip()
    )
    if not found or (found[2] and not str(int(found[1]) + 1).endswith(found[2])):
        raise InputError(f"season must be like '2017-18', not {season!r}.")
    return int(found[1])
