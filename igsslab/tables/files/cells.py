"""From a text file's bytes to rows of cells."""

from __future__ import annotations

import codecs
import csv
import io
import re
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

from igsslab.errors import InputError

MAX_BYTES = 200_000_000
MAX_CELLS = 20_000_000
MAX_CELLS_ONE_BY_ONE = 3_000_000  # where pandas cannot read the bulk, which takes 20 times as long

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# What another code page looks like when read as Western: whole words of accents, or stray signs.
_NOT_WESTERN = re.compile(r"[À-ÿ]{4}|[^\W\d_][¹³¼½¾¿¥¦¨¯ƒ†‡‰Ÿ][^\W\d_]")


@dataclass(frozen=True)
class Cells:
    """A file's cells, which are text, except that a workbook keeps its numbers and dates.

    Attributes:
        rows: The cells of each row.
        lines: The line on which each row starts, from 1.
        separator: None for a workbook, and for text with one column.
        header_line: The line that names the columns, where the format fixes it.
        quoted: Whether the file starts with a quote, as R's do.
    """

    rows: list[list[Any]]
    lines: list[int]
    separator: str | None
    header_line: int | None = None
    quoted: bool = False


def within_limit(size: int, limit: int, unit: str, fix: str = "Keep what you need") -> None:
    """Refuse a file whose `size`, counted in `unit`, is over the `limit`."""
    if size > limit:
        raise InputError(f"It has over {limit:,} {unit}, which is the limit. {fix}.")


def decode(raw: bytes, encoding: str | None) -> str:
    """A file's text. With no `encoding`, try its byte order mark, UTF-8, then Western Windows."""
    marked = next((name for mark, name in _BYTE_ORDER_MARKS if raw.startswith(mark)), None)
    head = raw[:2000]
    # UTF-16 with no mark shows in its zero bytes: every other one, in Latin text.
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


def count_cells(text: str, separator: str | None) -> int:
    """The number of cells: exact near the limit, and otherwise perhaps a little high."""
    count = text.count("\n") + 1 + (text.count(separator) if separator else 0)
    if count > MAX_CELLS:  # separators may be inside quotes, or spaces may align the columns
        count = 0
        for row in csv_rows((line[0] for line in re.finditer(r".+", text)), separator):
            count += len(row)
            within_limit(count, MAX_CELLS, "cells")
    return count


def split_text(text: str, separator: str | None) -> Cells:
    """Split text into rows of cells. With no `separator`, each line is one cell."""
    if separator == " ":
        text = re.sub(r"(?m)^# ", "", text.replace("\t", " "))  # NumPy marks its header so
    else:  # spaces after a closing quote are harmless, but the strict reader refuses them
        text = re.sub(rf'" +(?=[{re.escape(separator or "")}\r\n]|$)', '"', text)
    rows, lines, line = [], [], 1
    reader = csv_rows(io.StringIO(text, newline=""), separator, strict=True)
    try:
        for row in reader:
            rows.append(row)
            lines.append(line)
            line = reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"Line {line} cannot be split ({error}). Check its quotes.") from None
    return Cells(rows, lines, separator, quoted=text.startswith('"'))


def csv_rows(lines: Iterable[str], separator: str | None, strict: bool = False) -> Any:
    """A `csv.reader` of the lines, which splits nothing if there is no `separator`."""
    return csv.reader(lines, delimiter=separator or "\x00", skipinitialspace=True, strict=strict)
