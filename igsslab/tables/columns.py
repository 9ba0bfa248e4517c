"""Find a tidy table's columns whatever their case, and insist on numbers in them."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
import pandas as pd

from igsslab.errors import InputError, one_of
from igsslab.tables.notation.numbers import is_number


def tidy_name(name: object) -> str:
    """The name without stray spaces, and with accents in one spelling."""
    return " ".join(unicodedata.normalize("NFC", str(name)).replace("\u200b", "").split())


def plain_name(name: object) -> str:
    """What is left to compare when case, spacing and a unit in brackets are set aside."""
    return re.sub(r"[\s_-]+|(?<=.)[(\[].*[)\]]$", "", tidy_name(name)).casefold()


def match_name(wanted: object, names: Iterable[Any]) -> Any:
    """The name that `wanted` means, or None."""
    names = list(names)
    if wanted in names:
        return wanted
    for loosen in (lambda name: tidy_name(name).casefold(), plain_name):
        found = [name for name in names if loosen(name) == loosen(wanted)]
        if len(found) > 1:
            raise InputError(f"{wanted!r} could be any of the columns {found}. Rename one.")
        if found:
            return found[0]
    return None


def find_column(table: pd.DataFrame, *spellings: str) -> Any:
    """The table's own name for the first of these columns that it has. Having none is an error."""
    for wanted in spellings:
        if (found := match_name(wanted, table.columns)) is not None:
            return found
    return one_of("column", spellings[0], map(str, table.columns))


def is_flag(cells: pd.Series) -> bool:
    """Whether a column holds nothing but true and false."""
    if cells.dtype.kind not in "bO":
        return False
    words = {str(cell).lower() for cell in cells.dropna().unique()}
    return bool(words) and words <= {"true", "false"}


def is_text(cells: pd.Series) -> bool:
    """Whether a column holds words. One of numbers with a stray word among them does not."""
    if cells.dtype.kind != "O":
        return False
    distinct = cells.dropna().unique()
    return 2 * sum(is_number(str(cell)) for cell in distinct) < len(distinct)


def in_data_row(row: int) -> str:
    """Where a row is, for a message. `row` counts from 0, and the text from 1."""
    return f"in data row {row + 1}"


def numbers_in(
    table: pd.DataFrame,
    column: Any,
    *,
    gaps: bool = True,
    least: float = -np.inf,
    place: Callable[[int], str] = in_data_row,
) -> np.ndarray:
    """A column as floats, with NaN for gaps. Anything else is refused, at its `place`."""
    cells = table[column]
    if cells.dtype.kind in "mM":
        raise InputError(f"The column {column!r} holds dates, where numbers are needed.")
    if is_flag(cells):
        cells = cells.astype(str).str.lower().map({"true": 1, "false": 0})
    values = pd.to_numeric(cells, errors="coerce").to_numpy(float, na_value=np.nan)
    wrong = ~(np.isfinite(values) & (values >= least))
    if gaps:
        wrong &= cells.notna().to_numpy()
    if wrong.any():
        rows = np.flatnonzero(wrong)
        # One word keeps a whole column as text. Name that word, not the 1,5 above it.
        words = (row for row in rows if not is_number(str(cells.iloc[row])))
        row = next(words, rows[0])
        found = "nothing" if pd.isna(cells.iloc[row]) else repr(str(cells.iloc[row]))
        limit = "" if least == -np.inf else f" of {least:g} or more"
        raise InputError(
            f"The column {column!r} holds {found} {place(int(row))}, where it needs a "
            f"number{limit}. Correct that cell{', or leave it empty' if gaps else ''}."
        )
    return values
