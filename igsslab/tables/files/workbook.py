"""From an xlsx workbook to rows of cells."""

from __future__ import annotations

import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from itertools import islice
from typing import Any

import openpyxl

from igsslab.errors import InputError, one_of
from igsslab.tables.files import cells
from igsslab.tables.files.cells import Cells, within_limit

# What to look for in a workbook's XML.
_FORMULA = rb"<(?:\w+:)?f[ >/]"
_MERGED_CELL = rb"<(?:\w+:)?mergeCell "
_RECALCULATE = rb'fullCalcOnLoad="(?:1|true)"'  # set by libraries that cannot calculate formulas


def read_workbook(raw: bytes, sheet: str | None) -> Cells:
    """One sheet's values, with a merged cell's value in each of its parts."""
    try:
        with zipfile.ZipFile(io.BytesIO(raw)) as archive, warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions, never about values
            size = sum(part.file_size for part in archive.infolist())
            within_limit(size, 5 * cells.MAX_BYTES, "bytes unpacked")
            book = openpyxl.load_workbook(io.BytesIO(raw), read_only=True, data_only=True)
            name = _choose_sheet(book, sheet)
            rows = _rows(book[name])
            # openpyxl shows formulas and merged cells only on a second reading, which is slow.
            if _mentions(archive, _FORMULA):
                formulas = openpyxl.load_workbook(io.BytesIO(raw), read_only=True)[name]
                _check_formulas(book[name], formulas, _mentions(archive, _RECALCULATE))
            if _mentions(archive, _MERGED_CELL):
                _fill_merged(rows, openpyxl.load_workbook(io.BytesIO(raw))[name].merged_cells)
    except InputError:
        raise
    except Exception as error:  # openpyxl raises whatever the damage leads to
        raise InputError(f"It is not a readable xlsx workbook ({error}). Save it again.") from None
    return Cells(rows, list(range(1, len(rows) + 1)), None)


def _mentions(archive: zipfile.ZipFile, pattern: bytes) -> bool:
    """Whether the XML of the workbook or of any sheet matches the pattern."""
    parts = (name for name in archive.namelist() if re.search(r"work(sheets/|book)[^/]*xml$", name))
    return any(re.search(pattern, archive.read(name)) for name in parts)


def _choose_sheet(book: Any, sheet: str | None) -> str:
    """The name of the sheet that was asked for, or else of the only one with a table."""
    if sheet is not None:
        return one_of("sheet", sheet, book.sheetnames)
    for page in book.worksheets:
        page.reset_dimensions()  # some programs store wrong ones
    visible = [page for page in book.worksheets if page.sheet_state == "visible"]
    # A sheet of notes has one cell a row. It counts only if no sheet has a wider table.
    filled = [page.title for page in visible if any(map(_has_several_cells, _first_rows(page)))]
    if not filled:
        filled = [page.title for page in book.worksheets if any(map(any, _first_rows(page)))]
    if len(filled) > 1:
        raise InputError(f"It has data on the sheets {filled}. Choose one with sheet=.")
    return str((filled or book.sheetnames)[0])


def _first_rows(page: Any) -> Iterator[tuple[Any, ...]]:
    return islice(page.values, 1000)


def _has_several_cells(row: tuple[Any, ...]) -> bool:
    return len(row) - row.count(None) > 1


def _rows(page: Any) -> list[list[Any]]:
    page.reset_dimensions()
    rows, count = [], 0
    for row in page.values:
        count += len(row)
        within_limit(count, cells.MAX_CELLS_ONE_BY_ONE, "cells, in a workbook", "Save it as CSV")
        rows.append(["" if value is None else value for value in row])
    return rows


def _check_formulas(values: Any, formulas: Any, never_calculated: bool) -> None:
    """Refuse a sheet whose formulas have no results, given its `values` and its `formulas`.

    Libraries that write formulas cannot calculate them, and store nothing or a 0 instead. A 0 may
    be a true result, so zeros are refused only if the file is marked as `never_calculated`, and
    every formula in their column gives 0.
    """
    formulas.reset_dimensions()
    first_zeros: dict[int, str] = {}  # a cell's name, such as B2, for each column
    columns_with_results = set()
    for row, written in zip(values.iter_rows(), formulas.iter_rows(), strict=True):
        for cell, source in zip(row, written, strict=True):
            if source.data_type != "f":
                continue
            if cell.value is None and cell.data_type != "str":  # a result may be empty text
                raise _not_calculated(source.coordinate)
            # A 0 in a column of dates reads as midnight.
            if str(cell.value) in ("0", "00:00:00"):
                first_zeros.setdefault(source.column, source.coordinate)
            else:
                columns_with_results.add(source.column)
    for column, coordinate in first_zeros.items():
        if never_calculated and column not in columns_with_results:
            raise _not_calculated(coordinate)


def _not_calculated(coordinate: str) -> InputError:
    return InputError(
        f"The formula in {coordinate} was never calculated. Open the workbook in a spreadsheet "
        "program, let it recalculate, and save it."
    )


def _fill_merged(rows: list[list[Any]], merged: Any) -> None:
    """Copy the value of each merged area, which only its top left cell holds, to all its cells."""
    for area in merged.ranges:
        left, top, right, bottom = area.bounds
        first_row = rows[top - 1] if top <= len(rows) else []
        value = first_row[left - 1] if left <= len(first_row) else ""
        alone_in_row = sum(cell != "" for cell in first_row) == 1
        is_title_or_footnote = alone_in_row and right > left and isinstance(value, str)
        if value == "" or is_title_or_footnote:
            continue
        for row in rows[top - 1 : bottom]:
            row += [""] * (right - len(row))
            row[left - 1 : right] = [value] * (right - left + 1)
