"""Decide what each column holds: numbers, dates or text."""

from __future__ import annotations

from collections.abc import Mapping
from datetime import date, datetime
from typing import Any

import numpy as np
import pandas as pd

from igsslab.errors import InputError
from igsslab.tables.files.options import FileOptions
from igsslab.tables.headers import unit_of
from igsslab.tables.notation.dates import is_date, to_dates, without_zones
from igsslab.tables.notation.numbers import MISSING, decimal_marks, is_number, to_number
from igsslab.tables.notation.periods import only_look_like_dates


def typed_columns(columns: Mapping[Any, list[Any]], options: FileOptions) -> dict[Any, pd.Series]:
    """A column becomes numbers or dates if all its cells are, gaps aside, or else stays text."""
    texts = {name: _distinct_texts(cells) for name, cells in columns.items()}
    numeric = {
        name: texts[name]
        for name, cells in columns.items()
        if _all_of_type(cells, int | float | np.number) and all(map(is_number, texts[name]))
    }
    marks = decimal_marks(numeric, options.separator, options.decimal)
    typed = {}
    for name, cells in columns.items():
        if name in numeric:
            typed[name] = _as_numbers(name, cells, texts[name], marks[name])
        else:
            typed[name] = _as_dates_or_text(name, cells, texts[name], options.dayfirst)
    return typed


def _as_dates_or_text(
    name: Any, cells: list[Any], texts: list[str], dayfirst: bool | None
) -> pd.Series:
    all_dates = _all_of_type(cells, date) and all(map(is_date, texts))
    if not all_dates or (texts and only_look_like_dates(str(name), texts)):
        return _as_text(cells, texts)
    try:
        return _as_dates(cells, to_dates(name, texts, dayfirst))
    except InputError:
        # One date in every row, like that of the last update, is not the table's time.
        same_in_every_row = len(texts) <= 1 and len(cells) != 1
        if same_in_every_row and not unit_of(name):
            return _as_text(cells, texts)
        raise


def _distinct_texts(cells: list[Any]) -> list[str]:
    written = dict.fromkeys(cell.strip() for cell in cells if isinstance(cell, str))
    return [text for text in written if text.lower() not in MISSING]


def _all_of_type(cells: list[Any], kind: Any) -> bool:
    """Whether the cells that are not text, as a workbook has them, are all of this type."""
    return all(issubclass(each, str | kind) for each in set(map(type, cells)))


def _translated(cells: list[Any], meanings: Mapping[str, Any], gap: Any) -> list[Any]:
    """Each text replaced by its meaning, or by `gap` if it has none. Other cells stay."""
    return [meanings.get(cell.strip(), gap) if isinstance(cell, str) else cell for cell in cells]


def _as_numbers(name: Any, cells: list[Any], texts: list[str], decimal: str) -> pd.Series:
    meanings = {text: to_number(text, decimal) for text in texts}
    if wrong := [text for text, value in meanings.items() if value is None]:
        raise InputError(
            f"The column {name!r} holds {wrong[0]}, which does not fit decimal={decimal!r}."
        )
    return pd.Series(_translated(cells, meanings, np.nan))


def _as_dates(cells: list[Any], meanings: Mapping[str, datetime]) -> pd.Series:
    dates = _translated(cells, meanings, None)
    zoned = [date for date in dates if getattr(date, "tzinfo", None)]
    if len({date.tzinfo for date in zoned}) > 1:  # a column has room for one zone only
        plain = iter(without_zones(zoned))
        dates = [next(plain) if getattr(date, "tzinfo", None) else date for date in dates]
    return pd.Series(pd.to_datetime(dates).as_unit("us"))


def _as_text(cells: list[Any], texts: list[str]) -> pd.Series:
    # Among words, X and NA may be a name. Among numbers with a stray word, they are gaps.
    mostly_numbers = 2 * sum(map(is_number, texts)) >= len(texts)
    gaps = MISSING if mostly_numbers else {""}
    stripped = [cell.strip() if isinstance(cell, str) else cell for cell in cells]
    return pd.Series([None if str(cell).lower() in gaps else cell for cell in stripped])
