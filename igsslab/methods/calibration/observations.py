"""The observed series, from an array, a Series, a dict, a DataFrame or a file."""

from __future__ import annotations

import os
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from igsslab.errors import InputError
from igsslab.tables.columns import find_column, match_name, numbers_in
from igsslab.tables.headers import is_unnamed, unit_of
from igsslab.tables.read import read_table
from igsslab.tables.time.axis import TimeAxis
from igsslab.tables.time.find import find_time, has_calendar_index
from igsslab.tables.time.read import NotTimesError
from igsslab.tables.time_series import index_as_column, read_one_run


@dataclass(frozen=True, eq=False)
class Observations:
    """What a model is fitted to.

    Attributes:
        table: A column of floats per series, with NaN for gaps, in time order.
        labelled: Whether the user's data had labels for its rows.
        named: Whether the user's data had names for its series.
        axis: The rows' times, if their labels are times or numbers.
        reading: What was read, in sentences. Empty unless the data are a table or have times.
        notes: Those of the sentences that say what was assumed or dropped.
    """

    table: pd.DataFrame
    labelled: bool
    named: bool
    axis: TimeAxis | None = None
    reading: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()

    @property
    def only_rows(self) -> bool:
        """Whether the labels are pandas' default, which say nothing about time."""
        index = self.table.index
        return index.name is None and index.equals(pd.RangeIndex(len(index)))


def read_observations(observed: Any, time: str | None) -> Observations:
    """Read an array, a Series, a dict, a DataFrame or a file as the series to fit.

    `time` names the column or the index that holds the times. By default it is found.
    """
    labelled = isinstance(observed, pd.Series | pd.DataFrame | Mapping | str | os.PathLike)
    named = labelled
    if isinstance(observed, Mapping) and all(np.ndim(v) == 0 for v in observed.values()):
        observed = pd.Series(observed)
    if isinstance(observed, pd.Series):
        named = observed.name is not None
        observed = observed.to_frame(observed.name if named else "observed")
    elif not isinstance(observed, pd.DataFrame | str | os.PathLike):
        try:
            observed = pd.DataFrame(observed if labelled else np.atleast_1d(observed))
        except ValueError as error:
            raise InputError(f"The observations must be one series or several ({error}).") from None
    table = read_table(observed)
    if table.empty:
        raise InputError("The observations are empty.")
    found = _over_time(table, time, named) if labelled else None
    found = found or _by_their_labels(table, time, labelled, named)
    if blank := [name for name in found.table if found.table[name].isna().all()]:
        raise InputError(f"The observed series {blank[0]!r} holds no numbers. Leave it out.")
    return found


def _over_time(table: pd.DataFrame, time: str | None, named: bool) -> Observations | None:
    """None if the rows are labelled by something other than time, such as age groups."""
    index = table.index
    indexed = _indexed_by_time(table)
    if time is None or match_name(time, table.columns) is None:
        names_the_index = time is not None and match_name(time, index.names) is not None
        if indexed or names_the_index:
            table = index_as_column(table, index.name or "time")
            if not time:
                time = table.columns[0] if index.nlevels == 1 else None
        elif any(index.names) or (index.dtype.kind not in "iu" and not find_time(table)):
            return None
    try:
        series = read_one_run(table, time)
    except NotTimesError:
        return None
    if not (names := series.names):
        return None
    values = series.numbers(names)
    axis = series.axis.take(series.order) if series.axis else None
    if axis and index.name is None and indexed and index.nlevels == 1:
        values = values.rename_axis(None)
    if axis is None and (len(names) == table.shape[1] == 1 or not named):
        return None
    if axis is None:
        axis = _by_their_labels(values, None, labelled=True, named=named).axis
    reading = tuple(series.describe(names))
    notes = tuple(series.changes(names))
    return Observations(values, labelled=True, named=named, axis=axis, reading=reading, notes=notes)


def _indexed_by_time(table: pd.DataFrame) -> bool:
    index = table.index
    if index.nlevels > 1:
        return all(map(unit_of, index.names))
    return bool(unit_of(index.name) or is_unnamed(index.name)) or has_calendar_index(table)


def _by_their_labels(
    table: pd.DataFrame, time: str | None, labelled: bool, named: bool
) -> Observations:
    """Observations whose rows stay in the order given, since their labels are not read as times."""
    if time is not None and match_name(time, table.index.names) is None:
        table = table.set_index(find_column(table, time))
    elif labelled and not any(table.index.names) and (clock := find_time(table)):
        table = table.set_index(clock)
    index = table.index
    if index.nlevels == 1 and index.hasnans:
        raise InputError(f"A row of the observations has no {index.name or 'label'}. Add it.")
    if index.has_duplicates:
        twice = index[index.duplicated()][0]
        raise InputError(f"The observations have the label {twice} twice. Keep one row for each.")
    values = pd.DataFrame({name: numbers_in(table, name) for name in table}, index)
    axis = TimeAxis(index, index) if labelled and index.dtype.kind in "iuf" else None
    notes: tuple[str, ...] = ()
    if axis is None and index.nlevels == 1 and unit_of(index.name):
        notes = (
            f"Read {len(index):,} rows, from {index[0]} to {index[-1]}. These labels could not be "
            "read as times, so the rows were taken in the order given, and with no gaps.",
        )
    return Observations(values, labelled, named, axis, notes, notes)
