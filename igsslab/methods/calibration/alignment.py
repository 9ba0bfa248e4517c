"""Line a model's output up with the observations, row by row and series by series."""

from __future__ import annotations

import contextlib
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from igsslab.errors import InputError
from igsslab.methods.calibration.observations import Observations
from igsslab.tables.columns import match_name
from igsslab.tables.headers import unit_of
from igsslab.tables.notation.periods import YEARS
from igsslab.tables.read import read_table
from igsslab.tables.time.axis import TimeAxis
from igsslab.tables.time.find import find_time
from igsslab.tables.time.read import read_time

ENDED_EARLY = "The run ended early"


class ShapeError(InputError):
    """The model's output cannot be lined up with the observations."""


class EndedEarlyError(ShapeError):
    """The output stops before the observations do, as when an epidemic dies out."""


@dataclass(frozen=True, eq=False)
class Aligned:
    """A model's output, and where the observed rows are in it.

    Attributes:
        whole: The output, as (the model's rows, the observed series).
        rows: For each observed row, its place in `whole`. It is -1 for a gap that has none.
        labels: The model's own labels, if the rows were matched by them.
    """

    whole: np.ndarray
    rows: np.ndarray
    labels: pd.Index | None

    @cached_property
    def values(self) -> np.ndarray:
        """The output in the shape of the observations."""
        return np.where(self.rows[:, None] < 0, np.nan, self.whole[self.rows])

    @property
    def extent(self) -> tuple[int, bool]:
        """The number of rows, and whether they were matched by label."""
        return len(self.whole), self.labels is not None


def align(output: Any, observations: Observations) -> Aligned:
    """Line up a model's output: by label where both have labels, and otherwise by position."""
    if isinstance(output, Mapping):
        scalars = all(np.ndim(value) == 0 for value in output.values())
        output = _converted(pd.Series if scalars else pd.DataFrame, output)
    if isinstance(output, pd.DataFrame) and len(output):
        output = _observed_columns(output, observations)
    values = _converted(lambda x: np.asarray(x, dtype=float), output)
    if values.ndim and not len(values):
        raise EndedEarlyError(f"{ENDED_EARLY}: the model returned no rows.")
    if output is None or values.ndim > 2 or not values.size:
        raise ShapeError(f"The model must return one series or several, not {output!r:.80}.")
    one_number = values.ndim == 0
    values = values.reshape(1 if one_number else len(values), -1)
    observed_rows, observed_series = observations.table.shape
    if values.shape[1] != observed_series or (one_number and observed_rows > 1):
        raise ShapeError(_wrong_size(values.shape, observations))
    if observations.labelled and isinstance(output, pd.Series | pd.DataFrame):
        rows = _rows_by_label(output.index, observations)
        if rows is not None:
            return Aligned(values, rows, output.index)
    return Aligned(values, rows_by_position(len(values), observations), None)


def rows_by_position(length: int, observations: Observations) -> np.ndarray:
    """For each observed row, its place in an output of `length` rows that has no labels.

    Periods that the observations leave out still count as periods of the model. The first of these
    readings that fits the output's length is used. The examples are for the days 3, 4 and 6.
    """
    axis = observations.axis
    count = len(observations.table)
    if length == count:  # a row for each observation: 3 rows
        return np.arange(count)
    needed = count  # the fewest rows that a full run could have
    if axis and axis.is_count:
        labels = axis.times.to_numpy(int)
        first, last = labels.min(), labels.max()
        span = last - first + 1
        # Small whole numbers, unlike years, may be the model's own steps.
        are_steps = 0 <= first < YEARS.start and not observations.only_rows
        # Data labelled 0, 1, 2 with no gap may only be numbered, so a longer output is refused.
        skips_steps = first > 0 or span > count
        if are_steps and skips_steps and length > last:  # from day 0 on: 7 rows or more
            return labels - 1 if first == 1 else labels  # data that start on day 1 have no day 0
        if length == span:  # from the first observation to the last: 4 rows
            return labels - first
        if are_steps and first > 0 and length == last:  # from day 1 to the last: 6 rows
            return labels - 1
        needed = last if are_steps and first > 0 else span
    # For any times on a regular grid, such as weekly dates: a row a period, from the first on.
    if axis and axis.periods is not None and not observations.only_rows:
        periods = axis.periods.max() + 1
        # The model may run on past the data, but twice as many rows suggests another unit of time.
        if length == periods or max(periods, needed) < length < 2 * periods:
            return axis.periods
        needed = max(needed, periods)
    size = _wrong_size((length, observations.table.shape[1]), observations)
    if length < needed:
        raise EndedEarlyError(f"{ENDED_EARLY}, after {length:,} of {needed:,} rows. {size}")
    raise ShapeError(size)


def explain_positions(length: int, observations: Observations) -> list[str]:
    """A note, if there was more than one way to line up an output of `length` rows."""
    axis = observations.axis
    rows = rows_by_position(length, observations)
    if axis is None or axis.periods is None:
        return []
    periods = axis.periods.max() + 1
    if length == len(rows) < periods:
        return [
            f"The model returns a value for each of the {length} rows, so it is taken to skip the "
            f"gaps as the data do. If it runs through every period, make it return {periods}."
        ]
    if (rows.min(), rows.max()) == (0, length - 1):
        return []
    return [
        f"The model returns {length} rows with no times, and {axis.label(int(rows.argmin()))} was "
        f"compared with row {rows.min() + 1} of them. If that is wrong, index its output by time."
    ]


def _observed_columns(output: pd.DataFrame, observations: Observations) -> pd.DataFrame:
    """The output's columns in the order of the observed series, indexed by its time if any."""
    table, named = observations.table, observations.named
    if (own := _own_time(output, table)) is not None:
        output = output.set_index(own)
    found = [match_name(name, output.columns) for name in table.columns]
    if named and None not in found:
        return output[found]
    if output.shape[::-1] == table.shape and len(output) == 1 < len(table):
        return output.T  # one row with the periods across the top, as the data may have had
    if output.shape[1] == table.shape[1] and (output.shape[1] == 1 or not named):
        return output
    raise ShapeError(
        f"The observations have the series {list(table)[:20]}, but the model returns "
        f"{list(output)}. Give them the same names, or choose one with igsslab.read_series. If one "
        "is the time, name it with time=."
    )


def _own_time(output: pd.DataFrame, observed: pd.DataFrame) -> Any:
    """The output's column of times: named as in the data, or like `t` and with all their times."""
    label = observed.index.name
    if label is not None and (own := match_name(label, output.columns)) is not None:
        return own
    if label is None or not output.index.equals(pd.RangeIndex(len(output))):
        return None
    for name, cells in output.items():
        if name == "T" or match_name(name, observed.columns) is not None or not cells.is_unique:
            continue
        is_time = unit_of(name) in ("time", "step", "date", unit_of(label) or "time")
        if is_time and (_places(observed.index, pd.Index(cells)) >= 0).all():
            return name
    return None


def _rows_by_label(labels: pd.Index, observations: Observations) -> np.ndarray | None:
    """Each observed row's place among `labels`, or -1. None if they only number the rows."""
    wanted = observations.table.index
    axis = observations.axis
    if labels.equals(wanted):
        return np.arange(len(labels))
    if labels.has_duplicates:
        twice = labels[labels.duplicated()][0]
        raise ShapeError(f"The model returns the label {twice} twice. Return one row for each.")
    rows = _places(wanted, labels)
    seen = observations.table.notna().any(axis=1).to_numpy()
    if axis and _only_number_the_rows(labels, axis, rows, seen):
        return None
    # Rows 0, 1, 2 may hold the labels of a calendar, such as weeks 52, 1, 2, by coincidence.
    coincidence = axis and _on_a_calendar(axis) and labels.equals(pd.RangeIndex(len(labels)))
    if (rows[seen] >= 0).all() and not coincidence:
        return rows

    ends_early = False
    times = _times_of(labels, wanted.name) if axis else None
    if axis and times is not None:  # the same times may be written in another way
        times = _on_the_same_day_of_the_month(times, axis)
        rows = _places(axis.times, times)
        absent = axis.times[(rows < 0) & seen]
        if absent.empty:
            return rows
        comparable = axis.is_dated == (times.dtype.kind == "M")
        ends_early = comparable and absent.min() > times.max()
    message = (
        f"The model's {len(labels)} rows are labelled {labels[0]} to {labels[-1]}, so none "
        f"matches {wanted[(rows < 0) & seen][0]} among the {len(wanted)} observed. Label both "
        "alike, or pass the observations as an array to compare by position."
    )
    raise EndedEarlyError(f"{ENDED_EARLY}. {message}") if ends_early else ShapeError(message)


def _only_number_the_rows(
    labels: pd.Index, axis: TimeAxis, rows: np.ndarray, seen: np.ndarray
) -> bool:
    """Whether the model's labels say nothing about the observed times.

    `rows` has each observed row's place among them, and `seen` whether that row has a value.
    """
    if labels.dtype.kind not in "iu":
        return False
    from_zero = labels.equals(pd.RangeIndex(len(labels)))
    if _on_a_calendar(axis):
        return from_zero or bool((rows < 0).all())
    if not (from_zero and axis.is_count) or (rows[seen] >= 0).all():
        return False
    # Rows 0 to 19 against days 1 to 20, or against the years 2001 to 2020.
    first, last = axis.times.min(), axis.times.max()
    return bool((first == 1 and last == len(labels)) or first >= YEARS.start)


def _on_a_calendar(axis: TimeAxis) -> bool:
    """Whether the labels stand for dates or periods, rather than being the times themselves."""
    return axis.is_dated or not axis.times.equals(axis.labels)


def _on_the_same_day_of_the_month(times: pd.Index, axis: TimeAxis) -> pd.Index:
    """A month may be labelled by its first day or by its last. Use the one that the data use."""
    observed = axis.times
    if not (isinstance(times, pd.DatetimeIndex) and isinstance(observed, pd.DatetimeIndex)):
        return times
    if axis.period == "1 month":
        if observed.is_month_start.all() and times.is_month_end.all():
            return times - pd.offsets.MonthBegin()
        if observed.is_month_end.all() and times.is_month_start.all():
            return times + pd.offsets.MonthEnd()
    return times


def _times_of(labels: pd.Index, name: Any) -> pd.Index | None:
    """What the model's labels mean as times, read like a table's column `name`. Else None."""
    with contextlib.suppress(InputError):
        named = labels if any(labels.names) or labels.nlevels > 1 else labels.rename(name or "time")
        table = read_table(named.to_frame(index=False))
        time_columns = find_time(table) if labels.nlevels > 1 else list(table)
        if time_columns:
            times = read_time(table, time_columns).times
            return times if times.is_unique else None
    return None


def _places(wanted: pd.Index, labels: pd.Index) -> np.ndarray:
    """The place of each wanted label among `labels`, or -1."""
    if not {labels.dtype.kind, wanted.dtype.kind} <= set("iuf"):
        return labels.get_indexer(wanted)
    order = labels.argsort()
    slack = 1e-12 * np.abs(wanted).max()  # 0.1 + 0.2 is the label 0.3
    in_order = labels[order].astype(float)
    rows = in_order.get_indexer(wanted.astype(float), method="nearest", tolerance=slack)
    return np.where(rows < 0, -1, order[rows])


def _wrong_size(shape: tuple[int, ...], observations: Observations) -> str:
    return (
        f"The model's output has the shape {shape}, but the observations have "
        f"{observations.table.shape} (rows, series). Return one value for each observation, or "
        "label both with an index. If a column of the observations is the time, name it with time=."
    )


def _converted(convert: Any, output: Any) -> Any:
    try:
        return convert(output)
    except (TypeError, ValueError) as error:
        raise ShapeError(f"The model must return series of numbers ({error}).") from None
