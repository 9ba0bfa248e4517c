"""`read_table`: the one way in for users' tables."""

from __future__ import annotations

import os
from dataclasses import replace
from pathlib import Path
from typing import TypeAlias

import pandas as pd

from igsslab.errors import InputError, one_of
from igsslab.tables.columns import tidy_name
from igsslab.tables.files import cells
from igsslab.tables.files.bulk import read_bulk, sample_ends
from igsslab.tables.files.column_types import typed_columns
from igsslab.tables.files.exports import fill_constants, from_export, from_vensim_dat
from igsslab.tables.files.layout import Layout, find_table
from igsslab.tables.files.options import FileOptions
from igsslab.tables.files.separators import find_separator
from igsslab.tables.headers import is_unnamed, unit_of

TableSource: TypeAlias = pd.DataFrame | str | os.PathLike[str]
# The first bytes of each kind of workbook.
_XLSX_SIGNATURE = b"PK\x03\x04"
_XLS_SIGNATURE = b"\xd0\xcf\x11\xe0"


def read_table(
    source: TableSource,
    *,
    decimal: str | None = None,
    dayfirst: bool | str | None = None,
    encoding: str | None = None,
    separator: str | None = None,
    sheet: str | None = None,
    header_line: int | None = None,
) -> pd.DataFrame:
    """Read a CSV, TSV or xlsx file as people save them, or tidy a DataFrame in the same way.

    The options are needed only where an error asks for one. Empty text counts as None.

    Args:
        source: A DataFrame, or the path of a file. Exports of NetLogo, Vensim and Stella are read.
        decimal: "." or ",". The other mark then groups thousands.
        dayfirst: Whether 03/04/2020 is in April.
        encoding: A code page, such as "cp1251".
        separator: The character between cells.
        sheet: The name of a workbook's sheet.
        header_line: The line, from 1, that names the columns.

    Returns:
        A table whose columns hold numbers, dates or text. `attrs["notes"]` has the file's titles
        and footnotes, and a sentence for anything that was dropped or filled in.

    Example:
        >>> read_table(pd.DataFrame({" Cases ": ["1.200,5", "980"]}))["Cases"].tolist()
        [1200.5, 980.0]
    """
    if isinstance(dayfirst, str):  # from a notebook's parameter or a text box
        answers = {"": None, "true": True, "false": False}
        dayfirst = answers[one_of("dayfirst", dayfirst.lower(), answers)]
    options = FileOptions(
        decimal=one_of("decimal mark", decimal, ".,") if decimal else None,
        dayfirst=dayfirst,
        encoding=encoding or None,
        separator=separator or None,
        sheet=None if sheet in (None, "") else str(sheet),
        header_line=header_line,
    )
    if isinstance(source, pd.DataFrame):
        return _tidy_frame(source, options)
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"A table must be a DataFrame or a path, not {type(source).__name__}.")
    path = Path(source).expanduser()
    try:
        table = _read_file(path, options)
    except InputError as error:
        raise InputError(f"Cannot read {path.name}: {error}") from None
    return _without_row_names(table)


def _read_file(path: Path, options: FileOptions) -> pd.DataFrame:
    raw = _read_bytes(path)
    if raw.startswith(_XLSX_SIGNATURE):
        from igsslab.tables.files.workbook import read_workbook  # openpyxl is slow to load

        return _from_cells(read_workbook(raw, options.sheet), options)
    if options.sheet is not None:
        raise InputError("It is not a workbook, so leave out sheet=.")
    text = cells.decode(raw, options.encoding)
    del raw  # it may be large

    vensim = None
    if not (options.separator or options.header_line):
        vensim = from_vensim_dat(text, path.suffix.lower())
    text, separator = find_separator(text, "\t" if vensim else options.separator)
    cell_count = cells.count_cells(text, separator)
    # A long file is left to pandas, which is much faster, if its ends show a plain table.
    sample = None if vensim else sample_ends(text, separator, cell_count)
    if sample and (layout := _plain_layout(sample, options.header_line)):
        columns = read_bulk(text, layout, replace(options, separator=separator))
        return _with_notes(pd.DataFrame(columns), layout.notes, [])
    cells.within_limit(cell_count, cells.MAX_CELLS_ONE_BY_ONE, "cells, in this layout")
    return _from_cells(vensim or cells.split_text(text, separator), options)


def _from_cells(found: cells.Cells, options: FileOptions) -> pd.DataFrame:
    """Find the table among a file's cells, and give each column its type."""
    table_cells = found if options.header_line else from_export(found)
    layout = find_table(table_cells, options.header_line)
    changes = fill_constants(layout.columns, found.separator, turned=layout.body is None)
    columns = typed_columns(layout.columns, replace(options, separator=found.separator))
    return _with_notes(pd.DataFrame(columns), layout.notes, changes)


def _read_bytes(path: Path) -> bytes:
    if not path.is_file():
        problem = "is a folder" if path.is_dir() else "does not exist"
        raise InputError(f"{path} {problem}. Give the path of a CSV, TSV or xlsx file.")
    cells.within_limit(path.stat().st_size, cells.MAX_BYTES, "bytes")
    raw = path.read_bytes()
    if raw.startswith(_XLS_SIGNATURE):
        raise InputError("It is an old .xls or a password-protected workbook. Save it as .xlsx.")
    return raw


def _plain_layout(sample: cells.Cells, header_line: int | None) -> Layout | None:
    """The layout of a long file, if its rows can be taken just as they stand."""
    rewritten = from_export(sample)
    if rewritten.rows is not sample.rows:  # a program's export, whose rows need rearranging
        return None
    layout = find_table(rewritten, header_line)
    times = next(iter(layout.columns.values()))
    times_run_across = layout.body is None
    has_words_for_times = times[0] == "Initial" or times[-1] == "Final"  # as Stella writes them
    if times_run_across or has_words_for_times:
        return None
    return None if fill_constants(layout.columns, sample.separator, turned=False) else layout


def _with_notes(table: pd.DataFrame, set_aside: list[str], changes: list[str]) -> pd.DataFrame:
    """Note the titles and footnotes that were `set_aside`, and the `changes` made to the data.

    The changes are also kept under a key of their own, because results repeat only those.
    """
    for key, more in (("notes", set_aside + changes), ("changes", changes)):
        if more:
            table.attrs[key] = [*table.attrs.get(key, []), *more]
    return table


def _tidy_frame(frame: pd.DataFrame, options: FileOptions) -> pd.DataFrame:
    """Tidy the names, and read columns of text as if they came from a file."""
    table = frame.rename(columns=lambda name: tidy_name(name) if isinstance(name, str) else name)
    if table.columns.has_duplicates:
        name = table.columns[table.columns.duplicated()][0]
        raise InputError(f"Two columns are named {name!r}. Rename one.")
    text_columns = {
        name: ["" if gap else cell for cell, gap in zip(column, column.isna(), strict=True)]
        for name, column in table.items()
        if column.dtype.kind == "O" and not isinstance(column.dtype, pd.PeriodDtype)
    }
    for name, values in typed_columns(text_columns, replace(options, separator=None)).items():
        table[name] = values.set_axis(table.index)
    return table


def _without_row_names(table: pd.DataFrame) -> pd.DataFrame:
    """R and pandas write row numbers under a blank name. Years or dates there are data."""
    if table.shape[1] < 2 or not is_unnamed(table.columns[0]):
        return table
    first = table.columns[0]
    numbers = table[first]
    rest = table.drop(columns=first)
    if numbers.dtype.kind not in "iu" or not numbers.is_unique:
        return table
    has_named_time = any(unit_of(name) for name in rest if name != "T")  # T may be a temperature
    has_dates = any(rest[name].dtype.kind == "M" for name in rest)
    if has_named_time or has_dates:
        if rest.columns[0] == "X" and rest["X"].equals(numbers):
            rest = rest.drop(columns="X")  # row names that R has read, and written once more
        return _with_notes(rest, [], ["Dropped the row names in the first column."])
    if numbers.min() in (0, 1) and numbers.max() - numbers.min() == len(numbers) - 1:
        # With no column of times, the row numbers may be the steps, as in Mesa's tables. Keep them.
        note = "The row names in the first column are not a series, and became the index."
        return _with_notes(table.set_index(first), [], [note])
    return table
