"""Turn whatever a model returns into columns, and a sweep's runs into one tidy table."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from enum import Enum
from typing import Any

import numpy as np
import pandas as pd

from igsslab.errors import InputError
from igsslab.runs.evaluation import Outcome
from igsslab.runs.journal.codec import Packer

TIME_NAMES = ("step", "tick", "t", "time", "date", "day", "week", "month", "year")
OWN_COLUMNS = ("point", "replicate", "seed", "failure")

Columns = dict[Any, np.ndarray]


def output_columns(output: Any) -> dict[str, Any]:
    """Return one run's output as the details of an outcome. An output with no rows gives {}.

    Under "columns" are arrays of equal length, by name. "labels" names those that say which row is
    which, such as the step, and are not values.
    """
    labels, values = _labels_and_values(output)
    columns = labels | {str(name): _storable(cells) for name, cells in values.items()}
    if not values or not len(next(iter(columns.values()))):
        return {}
    if any(cells.dtype == object for cells in columns.values()):
        packer = Packer()
        packer.pack(columns)
        if packer.lost:
            raise _not_a_table(f"a {packer.lost[0]}")
    return {"columns": columns, "labels": list(labels)}


def _labels_and_values(output: Any) -> tuple[Columns, Columns]:
    output = _as_table_or_dict(output)
    if isinstance(output, Mapping) and all(np.ndim(value) == 0 for value in output.values()):
        one_row = {name: np.nan if value is None else value for name, value in output.items()}
        return {}, {name: np.array([value]) for name, value in one_row.items()}
    if isinstance(output, Mapping | pd.Series | pd.DataFrame):
        return _columns_of_table(output)
    array = _converted(np.asarray, output)
    if output is None or array.ndim > 2:
        raise _not_a_table(f"{output!r:.80}")
    if array.ndim == 0:
        return {}, {"value": np.atleast_1d(array)}
    labels = {"step": np.arange(len(array))}
    if array.ndim == 1:
        return labels, {"value": array}
    return labels, {f"value_{n}": column for n, column in enumerate(array.T)}


def _as_table_or_dict(output: Any) -> Any:
    """Convert the outputs that are a table or a dict in all but type. Leave others as they are."""
    if isinstance(output, tuple) and output and all(np.ndim(part) == 1 for part in output):
        return {f"value_{n}": part for n, part in enumerate(output)}
    is_list_of_dicts = isinstance(output, list) and output and isinstance(output[0], Mapping)
    is_record_array = isinstance(output, np.ndarray) and output.dtype.names
    if is_list_of_dicts or is_record_array:
        return _converted(pd.DataFrame, output)
    has_unnamed_index = isinstance(output, pd.Series) and output.index.name is None
    if has_unnamed_index and all(isinstance(label, str) for label in output.index):
        return output.to_dict()
    return output


def _columns_of_table(output: Any) -> tuple[Columns, Columns]:
    if isinstance(output, pd.Series):
        values = {"value" if output.name is None else output.name: output.to_numpy()}
    else:
        output = _converted(pd.DataFrame, output)
        values = {name: column.to_numpy() for name, column in output.items()}
        if len(set(map(str, values))) < output.shape[1]:
            raise _not_a_table("two columns of one name")

    index = output.index
    if isinstance(index, pd.RangeIndex) and index.name is None and len(values) > 1:
        for name in values:  # the index only counts rows, so a column of times is a better label
            if str(name).lower() in TIME_NAMES:
                return {str(name): _storable(values.pop(name))}, values
    labels = {}
    value_names = set(map(str, values))
    for level, name in enumerate(index.names):
        default = f"step_{level}" if level else "step"
        label = default if name is None else str(name)
        if label in value_names:
            label += "_index"
        labels[label] = _storable(index.get_level_values(level).to_numpy())
    return labels, values


def _storable(cells: np.ndarray) -> np.ndarray:
    """Return a copy, since the model may use its array again, with any enums as their names."""
    cells = cells.astype(object if cells.dtype.kind in "US" else cells.dtype)
    if cells.dtype == object:
        for row, cell in enumerate(cells):
            if isinstance(cell, Enum):
                cells[row] = cell.name
    return cells


def _converted(convert: Callable[[Any], Any], output: Any) -> Any:
    try:
        return convert(output)
    except (TypeError, ValueError) as error:
        raise _not_a_table(f"this: {error}") from None


def _not_a_table(what: str) -> InputError:
    return InputError(
        f"The model must return a number, an array, a dict, a Series or a DataFrame, not {what}."
    )


def sweep_table(runs: Sequence[tuple[Mapping[str, Any], int, Outcome]]) -> pd.DataFrame:
    """Return the table of runs, each given as its parameters, its seed and its outcome.

    The parameters include `point` and `replicate`, by which the runs are sorted.
    """
    runs = sorted(runs, key=lambda run: (run[0]["point"], run[0]["replicate"]))
    outputs = [outcome.details.get("columns", {}) for *_, outcome in runs]
    row_counts = [max(map(len, columns.values()), default=1) for columns in outputs]
    first_rows = np.cumsum([0, *row_counts])

    row_per_run = pd.DataFrame(
        [{**point, "seed": seed, "failure": outcome.failure} for point, seed, outcome in runs],
        columns=None if runs else ["replicate", "seed", "failure", "point"],
    )
    table = row_per_run.take(np.repeat(np.arange(len(runs)), row_counts)).reset_index(drop=True)
    del table["point"]
    failures = table.pop("failure")  # it goes last
    parameters = [name for name in table if name not in OWN_COLUMNS]

    headings = {}  # of each output's column, which must not be that of another
    for name in dict.fromkeys(name for columns in outputs for name in columns):
        heading = name
        while heading in table or heading == "failure":
            heading += "_output"
        headings[name] = heading
        table[heading] = _joined_column(name, outputs, first_rows)
    table["failure"] = failures

    labels = {label for *_, outcome in runs for label in outcome.details.get("labels", ())}
    table.attrs = {
        "parameters": parameters,
        "labels": [heading for name, heading in headings.items() if name in labels],
        "outputs": [heading for name, heading in headings.items() if name not in labels],
    }
    return table


def _joined_column(name: str, outputs: list[Columns], first_rows: np.ndarray) -> pd.Series:
    """Return one output of all the runs that have it, indexed by the rows of the whole table."""
    runs = [run for run, columns in enumerate(outputs) if name in columns]
    pieces = [outputs[run][name] for run in runs]
    kinds = {piece.dtype.kind for piece in pieces}
    if len(kinds) > 1 and not kinds <= set("biuf"):  # NumPy can mix only numbers
        pieces = [piece.astype(object) for piece in pieces]
    cells = np.concatenate(pieces)
    if kinds == {"b"} and len(runs) < len(outputs):  # booleans with gaps would become objects
        cells = cells.astype(float)
    rows = np.concatenate([np.arange(first_rows[run], first_rows[run + 1]) for run in runs])
    return pd.Series(cells, rows)
