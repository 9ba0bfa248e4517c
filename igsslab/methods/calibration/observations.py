"""The observed series, and how a model's output is lined up with them."""

from __future__ import annotations

import os
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from igsslab.errors import InputError
from igsslab.tables.columns import match_name, numbers_in, time_column
from igsslab.tables.read import read_table
from igsslab.tables.timeline import count_periods


class ShapeError(InputError):
    """The model's output cannot be lined up with the observations."""


@dataclass(frozen=True, eq=False)
class Observations:
    """`table` has a column of floats per series, with NaN for gaps. An array has no labels."""

    table: pd.DataFrame
    labelled: bool
    named: bool

    def align(self, output: Any) -> np.ndarray:
        """The output in the shape of `table`."""
        if isinstance(output, Mapping):
            scalars = all(np.ndim(value) == 0 for value in output.values())
            output = _attempt(pd.Series if scalars else pd.DataFrame, output)
        if isinstance(output, pd.DataFrame):
            output = self._columns_of(output)
        values = _attempt(lambda x: np.asarray(x, dtype=float), output)
        if output is None or values.ndim > 2 or not values.size:
            raise ShapeError(f"The model must return one series or several, not {output!r:.80}.")
        values = values.reshape(len(values) if values.ndim else 1, -1)
        if values.shape[1] != self.table.shape[1]:
            raise self._wrong_size(values)
        if not isinstance(output, pd.Series | pd.DataFrame):
            return self._by_position(values)
        return self._by_label(values, output.index) if self.labelled else self._same_length(values)

    def _columns_of(self, output: pd.DataFrame) -> pd.DataFrame:
        label = self.table.index.name
        if label is not None and (own := match_name(label, output.columns)) is not None:
            output = output.set_index(own)
        found = [match_name(name, output.columns) for name in self.table.columns]
        if self.named and None not in found:
            return output[found]
        if output.shape[1] == self.table.shape[1] and (output.shape[1] == 1 or not self.named):
            return output
        raise ShapeError(
            f"The observations have the series {list(self.table)}, but the model returns "
            f"{list(output)}. Give them the same names. If one is the time, name it with time=."
        )

    def _by_label(self, values: np.ndarray, labels: pd.Index) -> np.ndarray:
        wanted = self.table.index
        if labels.equals(wanted):
            return values
        if wanted.dtype.kind == "M" and labels.dtype.kind in "iu":
            return self._by_position(values)
        if labels.has_duplicates:
            twice = labels[labels.duplicated()][0]
            raise ShapeError(f"The model returns the label {twice} twice. Return one row for each.")
        if {labels.dtype.kind, wanted.dtype.kind} <= set("iuf"):  # 0.1 + 0.2 is the label 0.3
            order = labels.argsort()
            slack = 1e-12 * np.abs(wanted).max()
            sorted_labels, numeric = labels[order].astype(float), wanted.astype(float)
            rows = sorted_labels.get_indexer(numeric, method="nearest", tolerance=slack)
            rows = np.where(rows < 0, -1, order[rows])
        else:
            rows = labels.get_indexer(wanted)
        absent = (rows < 0) & self.table.notna().any(axis=1).to_numpy()
        if absent.any():
            raise ShapeError(
                f"The model's {len(labels)} rows are labelled {labels[0]} to {labels[-1]}, so none "
                f"matches {wanted[absent][0]} among the {len(wanted)} observed. Label both alike, "
                "or pass the observations as an array to compare by position."
            )
        return np.where(rows[:, None] < 0, np.nan, values[rows])

    def _by_position(self, values: np.ndarray) -> np.ndarray:
        """Rows left out of the observations still count as periods of the model."""
        index = self.table.index
        if len(values) != len(index) and self.labelled:
            periods = count_periods(index)
            if periods is not None and periods.max() + 1 == len(values):
                return values[periods]
            if index.dtype.kind in "iu" and not index.equals(pd.RangeIndex(len(index))):
                return self._by_label(values, pd.RangeIndex(len(values)))
        return self._same_length(values)

    def _same_length(self, values: np.ndarray) -> np.ndarray:
        if len(values) != len(self.table):
            raise self._wrong_size(values)
        return values

    def _wrong_size(self, values: np.ndarray) -> ShapeError:
        return ShapeError(
            f"The model's output has the shape {values.shape}, but the observations have "
            f"{self.table.shape} (rows, series). Return one value for each observation, or label "
            "both with an index. If a column of the observations is the time, name it with time=."
        )


def _attempt(convert: Any, output: Any) -> Any:
    try:
        return convert(output)
    except (TypeError, ValueError) as error:
        raise ShapeError(f"The model must return series of numbers ({error}).") from None


def read_observations(observed: Any, time: str | None) -> Observations:
    """Accept an array, a Series, a dict, a DataFrame or a path."""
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
    indexed = table.index.name is not None and match_name(
        time or table.index.name, table.index.names
    )
    if not indexed and (clock := time_column(table, time)) is not None:
        table = table.set_index(clock)
    table = pd.DataFrame({name: numbers_in(table, name) for name in table}, table.index)
    if table.empty:
        raise InputError("The observations are empty.")
    if blank := [name for name in table if table[name].isna().all()]:
        raise InputError(f"The observed series {blank[0]!r} holds no numbers. Leave it out.")
    if table.index.nlevels == 1 and table.index.hasnans:
        raise InputError(f"A row of the observations has no {table.index.name or 'label'}. Add it.")
    if table.index.has_duplicates:
        twice = table.index[table.index.duplicated()][0]
        raise InputError(f"The observations have the label {twice} twice. Keep one row for each.")
    if table.index.dtype.kind == "M":
        table = table.sort_index()
    return Observations(table, labelled, named)
