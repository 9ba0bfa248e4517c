"""Find a tidy table's columns whatever their case, and insist on numbers in them."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from igsslab.errors import InputError, one_of
from igsslab.tables.numbers import is_number

_UNITS = ("second", "minute", "hour", "day", "week", "month", "quarter", "year", "step", "tick")
TIME_NAMES = frozenset(["t", "time", "date", *_UNITS, *(f"{unit}s" for unit in _UNITS)])


def tidy_name(name: object) -> str:
    """Without stray spaces, and with accents in one spelling."""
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
    """The first of these that the table has."""
    for wanted in spellings:
        if (found := match_name(wanted, table.columns)) is not None:
            return found
    return one_of("column", spellings[0], map(str, table.columns))


def time_column(table: pd.DataFrame, time: str | None) -> Any:
    """The named column, or else one that evidently holds the time, or None."""
    if time is not None:
        return find_column(table, time)
    if table.shape[1] > 1:
        dated = [name for name in table if table[name].dtype.kind == "M"]
        named = [name for name in table if plain_name(name) in TIME_NAMES]
        return next(iter(dated + named), None)
    return None


def index_as_column(table: pd.DataFrame) -> pd.DataFrame:
    """If the index says more than the row's number: it has a name, or holds dates or fractions."""
    name = table.index.name or ("time" if table.index.dtype.kind in "Mf" else None)
    return table if name is None or name in table else table.rename_axis(name).reset_index()


def numbers_in(
    table: pd.DataFrame, column: Any, *, gaps: bool = True, least: float = -np.inf
) -> np.ndarray:
    """A column as floats, with NaN for gaps. Anything else is refused with its row, from 1."""
    cells = table[column]
    if cells.dtype.kind in "mM":
        raise InputError(f"The column {column!r} holds dates, where numbers are needed.")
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
            f"The column {column!r} holds {found} in data row {row + 1}, where it needs a "
            f"number{limit}. Correct that cell{', or leave it empty' if gaps else ''}."
        )
    return values
