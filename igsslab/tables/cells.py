"""From a file's bytes to rows of cells."""

from __future__ import annotations

import codecs
import csv
import io
import re
import warnings
import zipfile
from collections import Counter
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import Any

from igsslab.errors import InputError, one_of

MAX_BYTES = 200_000_000
MAX_CELLS = 20_000_000

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_SEPARATORS = "\t;,|"
# What another code page looks like when read as Western: whole words of accents, or stray signs.
_NOT_WESTERN = re.compile(r"[À-ÿ]{4}|[^\W\d_][¹³¼½¾¿¥¦¨¯ƒ†‡‰Ÿ][^\W\d_]")


@dataclass(frozen=True)
class Cells:
    """`rows[i]` starts on line `lines[i]`. Text has no `separator` if it has one column."""

    rows: list[list[Any]]
    lines: list[int]
    separator: str | None


def read_cells(path: Path, encoding: str | None, separator: str | None, sheet: str | None) -> Cells:
    """Cells are text, except that a workbook keeps its numbers and dates."""
    if not path.is_file():
        problem = "is a folder" if path.is_dir() else "does not exist"
        raise InputError(f"{path} {problem}. Give the path of a CSV, TSV or xlsx file.")
    _within(path.stat().st_size, MAX_BYTES, "bytes")
    raw = path.read_bytes()
    if raw.startswith(b"PK\x03\x04"):
        return _workbook_cells(raw, sheet)
    if raw.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError("It is an old .xls or a password-protected workbook. Save it as .xlsx.")
    if sheet is not None:
        raise InputError("It is not a workbook, so leave out sheet=.")
    return _text_cells(_decode(raw, encoding), separator)


def _within(size: int, limit: int, unit: str) -> None:
    if size > limit:
        raise InputError(f"It has over {limit:,} {unit}, which is the limit. Keep what you need.")


def _decode(raw: bytes, encoding: str | None) -> str:
    marked = next((name for mark, name in _MARKS if raw.startswith(mark)), None)
    head = raw[:2000]
    if not marked and head.count(0) > len(head) / 4:
        marked = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    chosen = encoding or marked or "utf-8"
    try:
        text = raw.decode(chosen)
    except LookupError:
        raise InputError(f"Unknown encoding {encoding!r}. Try 'utf-8' or 'cp1252'.") from None
    except UnicodeError:
        text = raw.decode("cp1252", errors="replace")
        if encoding or marked or "\ufffd" in text or _NOT_WESTERN.search(text):
            raise InputError(
                f"It is not valid {chosen} or Western Windows text. Save it as UTF-8, or name its "
                "code page, as in encoding='cp1251'."
            ) from None
    text = text.lstrip("\ufeff").rstrip("\x00\x1a")
    if "\x00" in text:
        raise InputError("It is not a text table. Save it as CSV, TSV or xlsx.")
    return text


def _split(text: str, separator: str | None, strict: bool) -> Any:
    lines = io.StringIO(text, newline="")
    return csv.reader(lines, delimiter=separator or "\x00", skipinitialspace=True, strict=strict)


def _find_separator(text: str) -> str | None:
    """The one that gives the most rows the same number of cells. A comma wins no tie."""

    def agreement(separator: str) -> float:
        rows = [row for row in islice(_split(text, separator, False), 300) if row]
        widths = Counter(len(row) for row in rows if len(row) > 1)
        if not widths:
            return 0
        # Below a header with no comma, commas between digits belong to the numbers.
        numbers = all(re.fullmatch(r"[-+\d.,eE]+", ",".join(row)) for row in rows if len(row) > 1)
        if separator == "," and numbers and len(rows[0]) == 1:
            return 0
        return max(widths.values()) + 0.9 * widths.total() if widths.total() > len(rows) / 5 else 0

    best = max(_SEPARATORS, key=agreement)
    return best if agreement(best) else None


def _text_cells(text: str, separator: str | None) -> Cells:
    if hint := re.match(r'"?sep=(.)"?(?=[\r\n])', text):  # Excel's own convention
        separator, text = separator or hint[1], text[hint.end() :]
    if separator is not None and len(separator) != 1:
        raise InputError(f"separator must be one character, like ';', not {separator!r}.")
    rows, lines, line = [], [], 1
    try:
        separator = separator or _find_separator(text)
        _within(text.count(separator or "\n"), MAX_CELLS, "cells")
        # Spaces after a closing quote are harmless, but the strict reader refuses them.
        text = re.sub(rf'" +(?=[{re.escape(separator or "")}\r\n]|$)', '"', text)
        reader = _split(text, separator, strict=True)
        for row in reader:
            rows.append(row)
            lines.append(line)
            line = reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"Line {line} cannot be split ({error}). Check its quotes.") from None
    return Cells(rows, lines, separator)


def _workbook_cells(raw: bytes, sheet: str | None) -> Cells:
    import openpyxl  # slow to load, and most files are text

    try:
        with zipfile.ZipFile(io.BytesIO(raw)) as archive, warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions, never about values
            _within(
                sum(part.file_size for part in archive.infolist()), 5 * MAX_BYTES, "bytes unpacked"
            )
            values, formulas = (
                openpyxl.load_workbook(io.BytesIO(raw), read_only=True, data_only=computed)
                for computed in (True, False)
            )
            name = _choose_sheet(values, sheet)
            rows = _sheet_rows(values[name], formulas[name])
    except InputError:
        raise
    except Exception as error:  # openpyxl raises whatever the damage leads to
        raise InputError(f"It is not a readable xlsx workbook ({error}). Save it again.") from None
    return Cells(rows, list(range(1, len(rows) + 1)), None)


def _choose_sheet(book: Any, sheet: str | None) -> str:
    if sheet is not None:
        return one_of("sheet", sheet, book.sheetnames)
    for page in book.worksheets:
        page.reset_dimensions()  # some programs store wrong ones
    filled = [
        page.title
        for page in book.worksheets
        if page.sheet_state == "visible"
        # A sheet of notes has one cell a row.
        and any(len(row) - row.count(None) > 1 for row in islice(page.values, 1000))
    ]
    filled = filled or [
        page.title for page in book.worksheets if any(map(any, islice(page.values, 1000)))
    ]
    if len(filled) > 1:
        raise InputError(f"It has data on the sheets {filled}. Choose one with sheet=.")
    return str((filled or book.sheetnames)[0])


def _sheet_rows(values: Any, formulas: Any) -> list[list[Any]]:
    values.reset_dimensions()
    formulas.reset_dimensions()
    rows, count = [], 0
    for row, written in zip(values.iter_rows(), formulas.iter_rows(), strict=True):
        _within(count := count + len(row), MAX_CELLS, "cells")
        for cell, source in zip(row, written, strict=True):
            if source.data_type == "f" and cell.value is None and cell.data_type != "str":
                raise InputError(
                    f"The formula in {source.coordinate} has no stored value. Open the workbook "
                    "in a spreadsheet program and save it."
                )
        rows.append(["" if cell.value is None else cell.value for cell in row])
    return rows
