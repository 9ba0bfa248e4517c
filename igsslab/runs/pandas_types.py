"""How tables, and the values in them, are stored."""

from __future__ import annotations

import datetime
from typing import Any

import numpy as np
import pandas as pd


def take_apart(value: Any) -> tuple[str, Any] | None:
    match value:
        case pd.DataFrame():
            return "table", [value.index, value.columns, [c.array for _, c in value.items()]]
        case pd.Series():
            return "series", [value.index, value.name, value.array]
        case pd.RangeIndex():
            return "range_index", [value.start, value.stop, value.step, value.name]
        case pd.MultiIndex():
            return "multi_index", [value.get_level_values(n) for n in range(value.nlevels)]
        case pd.Index():
            regular = isinstance(value, pd.DatetimeIndex | pd.TimedeltaIndex)
            return "index", [value.array, value.name, value.freqstr if regular else None]
        case pd.Categorical():
            return "categories", [value.codes, value.categories, value.ordered]
        case pd.api.extensions.ExtensionArray():
            plain = isinstance(value, pd.arrays.NumpyExtensionArray) or isinstance(
                value.dtype, np.dtype
            )
            cells = np.asarray(value) if plain else np.asarray(value, dtype=object)
            return "column", [cells, str(value.dtype)]
        case _ if value is pd.NA or value is pd.NaT:
            return "missing", "NA" if value is pd.NA else "NaT"
        case datetime.datetime():
            return "time", value.isoformat()
        case datetime.date():
            return "date", value.isoformat()
        case datetime.timedelta():
            return "duration", pd.Timedelta(value).isoformat()
        case pd.Period():
            return "period", [value.ordinal, value.freqstr]
    return None


def put_together(tag: str, parts: Any) -> Any:
    match tag, parts:
        case "table", [index, names, columns]:
            rows = pd.RangeIndex(len(index))
            table = pd.DataFrame({n: _series(cells) for n, cells in enumerate(columns)}, rows)
            return table.set_axis(index).set_axis(names, axis=1)
        case "series", [index, name, cells]:
            series = _series(cells).set_axis(index)
            series.name = name
            return series
        case "range_index", [start, stop, step, name]:
            return pd.RangeIndex(start, stop, step, name=name)
        case "multi_index", levels:
            return pd.MultiIndex.from_arrays(levels)
        case "index", [cells, name, frequency]:
            index = pd.Index(cells, dtype=cells.dtype, name=name)
            return type(index)(index, freq=frequency) if frequency else index
        case "categories", [codes, categories, ordered]:
            return pd.Categorical.from_codes(codes, categories, ordered)
        case "column", [cells, name]:
            kind = pd.api.types.pandas_dtype(name)  # before pandas 3, "str" is NumPy's
            return cells if isinstance(kind, np.dtype) else pd.array(cells, kind)
        case "missing", name:
            return pd.NA if name == "NA" else pd.NaT
        case "time", text:
            return pd.Timestamp(text)
        case "date", text:
            return datetime.date.fromisoformat(text)
        case "duration", text:
            return pd.Timedelta(text)
        case "period", [ordinal, frequency]:
            return pd.Period(ordinal=ordinal, freq=frequency)
    return NotImplemented


def _series(cells: Any) -> pd.Series:
    return pd.Series(cells, dtype=cells.dtype)  # or pandas would guess at a column of objects
