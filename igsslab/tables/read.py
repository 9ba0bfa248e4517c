"""`read_table`: the one way in for users' tables."""

from __future__ import annotations

import os
from datetime import date
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from igsslab.errors import InputError, one_of
from igsslab.tables.cells import read_cells
from igsslab.tables.columns import TIME_NAMES, plain_name, tidy_name
from igsslab.tables.dates import is_date, to_dates
from igsslab.tables.layout import find_table
from igsslab.tables.numbers import MISSING, find_decimal_mark, is_number, to_number

TableSource: TypeAlias = pd.DataFrame | str | os.PathLike[str]


def read_table(
    source: TableSource,
    *,
    decimal: str | None = None,
    dayfirst: bool | None = None,
    encoding: str | None = None,
    separator: str | None = None,
    sheet: str | None = None,
    header_line: int | None = None,
) -> pd.DataFrame:
    """Read a CSV, TSV or xlsx file as people save them, or tidy a DataFrame in the same way.

    The options are needed only where an error asks for one. Title lines and footnotes are kept in
    `table.attrs["notes"]`.

    Args:
        decimal: "." or ",". The other mark then groups thousands.
        dayfirst: Whether 03/04/2020 is in April.
        encoding: A code page, such as "cp1251".
        separator: The character between cells.
        sheet: The name of a workbook's sheet.
        header_line: The line, from 1, that names the columns.
    """
    if decimal is not None:
        one_of("decimal mark", decimal, ".,")
    if isinstance(source, pd.DataFrame):
        return _tidy_frame(source, decimal, dayfirst)
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"A table must be a DataFrame or a path, not {type(source).__name__}.")
    path = Path(source).expanduser()
    try:
        cells = read_cells(path, encoding, separator, sheet)
        layout = find_table(cells, header_line)
        _extend_constants(layout.columns)
        table = pd.DataFrame(_typed(layout.columns, cells.separator, decimal, dayfirst))
    except InputError as error:
        raise InputError(f"Cannot read {path.name}: {error}") from None
    if layout.notes:
        table.attrs["notes"] = layout.notes
    return table


def _tidy_frame(frame: pd.DataFrame, decimal: str | None, dayfirst: bool | None) -> pd.DataFrame:
    table = frame.rename(columns=lambda name: tidy_name(name) if isinstance(name, str) else name)
    if table.columns.has_duplicates:
        name = table.columns[table.columns.duplicated()][0]
        raise InputError(f"Two columns are named {name!r}. Rename one.")
    loose = {
        name: ["" if gap else cell for cell, gap in zip(cells, cells.isna(), strict=True)]
        for name, cells in table.items()
        if cells.dtype.kind == "O"
    }
    for name, values in _typed(loose, None, decimal, dayfirst).items():
        table[name] = values.set_axis(table.index)
    return table


def _extend_constants(columns: dict[str, list[Any]]) -> None:
    """Vensim and Stella start with time, and give a constant in the first row only."""
    if plain_name(next(iter(columns))) in TIME_NAMES:
        for cells in columns.values():
            first = cells[0]
            numeric = is_number(first) if isinstance(first, str) else isinstance(first, int | float)
            if numeric and len(cells) > 2 and all(cell == "" for cell in cells[1:]):
                cells[:] = [first] * len(cells)


def _typed(
    columns: dict[Any, list[Any]], separator: str | None, decimal: str | None, dayfirst: bool | None
) -> dict[Any, pd.Series]:
    """A column becomes numbers or dates if all its cells are, gaps aside, or else stays text."""
    kinds, texts = {}, {}
    for name, cells in columns.items():
        written = dict.fromkeys(cell.strip() for cell in cells if isinstance(cell, str))
        texts[name] = [text for text in written if text.lower() not in MISSING]
        others = [cell for cell in cells if not isinstance(cell, str)]
        if all(isinstance(c, int | float | np.number) for c in others) and all(
            map(is_number, texts[name])
        ):
            kinds[name] = "number"
        elif all(isinstance(c, date) for c in others) and all(map(is_date, texts[name])):
            kinds[name] = "date"
    numeric = {name: texts[name] for name, kind in kinds.items() if kind == "number"}
    marks = dict.fromkeys(numeric, decimal) if decimal else find_decimal_mark(numeric, separator)

    def read(name: Any, meanings: dict[str, Any], gap: Any) -> list[Any]:
        return [meanings.get(c.strip(), gap) if isinstance(c, str) else c for c in columns[name]]

    typed = {}
    for name, cells in columns.items():
        if name in numeric:
            meanings = {text: to_number(text, marks[name]) for text in texts[name]}
            if wrong := [text for text, value in meanings.items() if value is None]:
                raise InputError(
                    f"The column {name!r} holds {wrong[0]}, which does not fit decimal={decimal!r}."
                )
            typed[name] = pd.Series(read(name, meanings, np.nan))
        elif name in kinds:
            dates = read(name, to_dates(name, texts[name], dayfirst), None)
            typed[name] = pd.Series(pd.to_datetime(dates).as_unit("us"))
        else:
            # Among words, X and NA may be a name. Among numbers with a stray word, they are gaps.
            mostly_numbers = 2 * sum(map(is_number, texts[name])) >= len(texts[name])
            gaps = MISSING if mostly_numbers else {""}
            stripped = [cell.strip() if isinstance(cell, str) else cell for cell in cells]
            typed[name] = pd.Series([None if str(c).lower() in gaps else c for c in stripped])
    return typed
