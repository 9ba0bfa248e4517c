"""How tables, and the values in them, are stored."""

from __future__ import annotations

import contextlib
import datetime
from typing import Any

import numpy as np
import pandas as pd


def take_apart(value: Any) -> tuple[str, Any] | None:
    """Return the tag and the parts of a pandas value or a date, or None for anything else."""
    match value:
        case pd.DataFrame():
            columns = [column.array for _, column in value.items()]
            return "table", [value.index, value.columns, columns]
        case pd.Series():
            return "series", [value.index, value.name, value.array]
        case pd.RangeIndex():
            return "range_index", [value.start, value.stop, value.step, value.name]
        case pd.MultiIndex():
            return "multi_index", [value.get_level_values(n) for n in range(value.nlevels)]
        case pd.Index():
            return "index", [value.array, value.name, _frequency(value)]
        case pd.arrays.DatetimeArray() if value.tz is not None:
            return "zoned", [np.asarray(value.tz_convert(None)), _zone(value.tz)]
        case pd.arrays.IntervalArray():
            return "intervals", [value.left, value.right, value.closed]
        case pd.Interval():
            return "interval", [value.left, value.right, value.closed]
        case np.datetime64() | np.timedelta64():
            return "scalar", np.array(value)
        case pd.Categorical():
            return "categories", [value.codes, value.categories, value.ordered]
        case pd.api.extensions.ExtensionArray():
            wraps_numpy = isinstance(value, pd.arrays.NumpyExtensionArray)
            has_numpy_type = wraps_numpy or isinstance(value.dtype, np.dtype)
            cells = np.asarray(value) if has_numpy_type else np.asarray(value, dtype=object)
            return "column", [cells, str(value.dtype)]
        case _ if value is pd.NA or value is pd.NaT:
            return "missing", "NA" if value is pd.NA else "NaT"
        case datetime.datetime():
            return "time", [value.isoformat(), value.tzinfo and _zone(value.tzinfo)]
        case datetime.date():
            return "date", value.isoformat()
        case datetime.timedelta():
            return "duration", pd.Timedelta(value).isoformat()
        case pd.Period():
            return "period", [value.ordinal, value.freqstr]
    return None


def put_together(tag: str, parts: Any) -> Any:
    """Return the value with this tag and these parts, or NotImplemented for another tag."""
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
        case "zoned", [moments, zone]:
            return pd.DatetimeIndex(moments, tz="UTC").tz_convert(zone).array
        case "intervals", [left, right, closed]:
            return pd.arrays.IntervalArray.from_arrays(left, right, closed)
        case "interval", [left, right, closed]:
            return pd.Interval(left, right, closed)
        case "scalar", cell:
            return cell[()]
        case "time", [text, zone]:
            return pd.Timestamp(text).tz_convert(zone) if zone else pd.Timestamp(text)
        case "date", text:
            return datetime.date.fromisoformat(text)
        case "duration", text:
            return pd.Timedelta(text)
        case "period", [ordinal, frequency]:
            return pd.Period(ordinal=ordinal, freq=frequency)
    return NotImplemented


def _frequency(index: pd.Index) -> str | None:
    """Return the name of an index's frequency, if pandas can rebuild the frequency from it."""
    if isinstance(index, pd.DatetimeIndex | pd.TimedeltaIndex) and index.freq is not None:
        with contextlib.suppress(ValueError):
            if pd.tseries.frequencies.to_offset(index.freqstr) == index.freq:
                return index.freqstr
    return None


def _zone(zone: datetime.tzinfo) -> str:
    """Return the zone's name if pandas can look it up. Otherwise the times are stored as UTC."""
    for name in (str(zone), str(getattr(zone, "_filename", "")).partition("zoneinfo/")[2]):
        with contextlib.suppress(LookupError, ValueError, OSError):
            if name and pd.DatetimeTZDtype(tz=name):
                return name
    return "UTC"


def _series(cells: Any) -> pd.Series:
    return pd.Series(cells, dtype=cells.dtype)  # or pandas would guess at a column of objects
