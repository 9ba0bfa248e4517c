"""From whatever a model returns to one tidy table."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from enum import Enum
from typing import Any

import numpy as np
import pandas as pd

from igsslab.errors import InputError
from igsslab.runs.evaluation import Outcome
from igsslab.runs.journal.codec import Packer

TIME_NAMES = ("step", "tick", "t", "time", "date", "day", "week", "month", "year")
OWN_COLUMNS = ("point", "replicate", "seed", "failure")


def output_columns(output: Any) -> dict[str, Any]:
    """An outcome's details: `columns` of equal length, of which some are the rows' `labels`."""
    labels: dict[str, np.ndarray]
    if (
        type(output) is np.ndarray
        and output.ndim == 1
        and output.size
        and output.dtype.kind in "iuf"
    ):
        # The usual case, which should not wait for the tests below.
        return {
            "columns": {"step": np.arange(len(output)), "value": output.copy()},
            "labels": ["step"],
        }
    if isinstance(output, tuple) and output and all(np.ndim(part) == 1 for part in output):
        output = {f"value_{n}": part for n, part in enumerate(output)}
    records = isinstance(output, list) and output and isinstance(output[0], Mapping)
    if records or (isinstance(output, np.ndarray) and output.dtype.names):
        output = _attempt(pd.DataFrame, output)
    if isinstance(output, pd.Series) and output.index.name is None and _all_text(output.index):
        output = output.to_dict()
    if isinstance(output, Mapping) and all(np.ndim(value) == 0 for value in output.values()):
        labels, values = {}, {name: _cells([value]) for name, value in output.items()}
    elif isinstance(output, Mapping | pd.Series | pd.DataFrame):
        labels, values = _of_table(output)
    else:
        array = _attempt(np.asarray, output)
        if output is None or array.ndim > 2:
            raise _not_a_table(f"{output!r:.80}")
        labels = {"step": np.arange(len(array))} if array.ndim else {}
        values = {"value": np.atleast_1d(array)}
        if array.ndim == 2:
            values = {f"value_{n}": column for n, column in enumerate(array.T)}
    columns = labels | {str(name): _plain(cells) for name, cells in values.items()}
    if not values or not len(next(iter(columns.values()))):
        return {}
    if any(cells.dtype == object for cells in columns.values()):
        (packer := Packer()).pack(columns)
        if packer.lost:
            raise _not_a_table(f"a {packer.lost[0]}")
    return {"columns": columns, "labels": list(labels)}


def _of_table(output: Any) -> tuple[dict[str, np.ndarray], dict[Any, np.ndarray]]:
    if isinstance(output, pd.Series):
        values = {"value" if output.name is None else output.name: output.to_numpy()}
    else:
        output = _attempt(pd.DataFrame, output)
        values = {name: column.to_numpy() for name, column in output.items()}
        if len(set(map(str, values))) < output.shape[1]:
            raise _not_a_table("two columns of one name")
    index, labels, taken = output.index, {}, set(map(str, values))
    if isinstance(index, pd.RangeIndex) and index.name is None and len(values) > 1:
        for name in values:  # its own column of times labels its rows
            if str(name).lower() in TIME_NAMES:
                return {str(name): _plain(values.pop(name))}, values
    for level, name in enumerate(index.names):
        label = str(name) if name is not None else f"step_{level}" if level else "step"
        if label not in taken:
            labels[label] = _plain(index.get_level_values(level).to_numpy())
        else:
            labels[f"{label}_index"] = _plain(index.get_level_values(level).to_numpy())
    return labels, values


def _all_text(index: pd.Index) -> bool:
    return all(isinstance(label, str) for label in index)


def _cells(values: Sequence[Any]) -> np.ndarray:
    return np.array([np.nan if value is None else value for value in values])


def _plain(cells: np.ndarray) -> np.ndarray:
    """A copy, since the model may use its array again."""
    cells = cells.astype(object if cells.dtype.kind in "US" else cells.dtype)
    for at in range(len(cells)) if cells.dtype == object else ():
        if isinstance(cells[at], Enum):
            cells[at] = cells[at].name
    return cells


def _attempt(convert: Any, output: Any) -> Any:
    try:
        return convert(output)
    except (TypeError, ValueError) as error:
        raise _not_a_table(f"this: {error}") from None


def _not_a_table(what: str) -> InputError:
    return InputError(
        f"The model must return a number, an array, a dict, a Series or a DataFrame, not {what}."
    )


def sweep_table(runs: Sequence[tuple[Mapping[str, Any], int, Outcome]]) -> pd.DataFrame:
    """From each run's parameters (with `point` and `replicate`), seed and outcome."""
    runs = sorted(runs, key=lambda run: (run[0]["point"], run[0]["replicate"]))
    heads = pd.DataFrame(
        [{**point, "seed": seed, "failure": outcome.failure} for point, seed, outcome in runs],
        columns=None if runs else ["replicate", "seed", "failure", "point"],
    )
    outputs = [outcome.details.get("columns", {}) for *_, outcome in runs]
    lengths = [max(map(len, columns.values()), default=1) for columns in outputs]
    starts = np.cumsum([0, *lengths])
    table = heads.take(np.repeat(np.arange(len(runs)), lengths)).reset_index(drop=True)
    failures, names = table.pop("failure"), {}
    del table["point"]
    parameters = [name for name in table if name not in OWN_COLUMNS]
    for name in dict.fromkeys(name for columns in outputs for name in columns):
        have = [at for at, columns in enumerate(outputs) if name in columns]
        parts = [outputs[at][name] for at in have]
        kinds = {part.dtype.kind for part in parts}
        cells = np.concatenate(
            parts if len(kinds) == 1 or kinds <= set("biuf") else [p.astype(object) for p in parts]
        )
        if kinds == {"b"} and len(have) < len(outputs):  # gaps would make them objects
            cells = cells.astype(float)
        rows = np.concatenate([np.arange(starts[at], starts[at + 1]) for at in have])
        names[name] = name
        while names[name] in table or names[name] == "failure":
            names[name] += "_output"
        table[names[name]] = pd.Series(cells, rows)
    table["failure"] = failures
    labels = {label for *_, outcome in runs for label in outcome.details.get("labels", ())}
    table.attrs = {
        "parameters": parameters,
        "labels": [new for name, new in names.items() if name in labels],
        "outputs": [new for name, new in names.items() if name not in labels],
    }
    return table
