"""Write tables as CSV, so that a spreadsheet cannot mistake their text for formulas."""

from __future__ import annotations

from numbers import Number
from pathlib import Path
from typing import Any

import pandas as pd

LONG_TABLE_ROWS = 50_000  # a rule of thumb: a few megabytes of text
FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def write_csv(table: pd.DataFrame, path: str | Path, exact: bool = False) -> None:
    """Write a table, with its index if that has a name.

    Args:
        table: The table to write.
        path: The file. A table of more than `LONG_TABLE_ROWS` is compressed, to PATH.gz.
        exact: Keep every digit. Otherwise numbers get six digits, or four in a long table.
    """
    has_named_index = any(table.index.names)
    table = pd.DataFrame(table).reset_index(drop=not has_named_index, allow_duplicates=True)
    for position, dtype in enumerate(table.dtypes):  # by position, as two columns may share a name
        if dtype.kind == "O":
            table.isetitem(position, table.iloc[:, position].map(_escape_formula))

    float_format = "%.6g"
    compression = None
    if len(table) > LONG_TABLE_ROWS:
        path = f"{path}.gz"
        float_format = "%.4g"
        compression = {"method": "gzip", "mtime": 0}  # no date, so equal tables give equal files
    table.rename(columns=_escape_formula).to_csv(
        path,
        index=False,
        float_format=None if exact else float_format,
        lineterminator="\n",
        compression=compression,
    )


def _escape_formula(cell: Any) -> Any:
    """Put an apostrophe before text that a spreadsheet would otherwise run as a formula."""
    if isinstance(cell, Number) or not str(cell).startswith(FORMULA_STARTS):
        return cell
    return f"'{cell}"
