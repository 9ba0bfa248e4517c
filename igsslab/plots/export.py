"""Tables as CSV that a spreadsheet cannot mistake for formulas."""

from __future__ import annotations

from numbers import Number
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

LONG_TABLE = 50_000  # rows


def write_csv(table: pd.DataFrame, path: str | Path, exact: bool = False) -> None:
    """The index is written if it has a name. A very long table is compressed, to PATH.gz."""
    long = len(table) > LONG_TABLE
    table = pd.DataFrame(table).reset_index(drop=not any(table.index.names), allow_duplicates=True)
    for at in np.flatnonzero([kind.kind == "O" for kind in table.dtypes]):
        table.isetitem(at, table.iloc[:, at].map(_as_text))
    table.rename(columns=_as_text).to_csv(
        f"{path}.gz" if long else path,
        index=False,
        float_format=None if exact else "%.4g" if long else "%.6g",
        lineterminator="\n",
        compression={"method": "gzip", "mtime": 0} if long else None,
    )


def _as_text(cell: Any) -> Any:
    """Spreadsheets run text that starts like a formula, unless an apostrophe leads it."""
    if isinstance(cell, Number) or not str(cell).startswith(("=", "+", "-", "@", "\t", "\r")):
        return cell
    return f"'{cell}"
