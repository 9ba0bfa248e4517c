"""Read a long text table with pandas, after its first and last lines have shown the layout."""

from __future__ import annotations

import io
import re
import warnings
from dataclasses import replace
from itertools import islice
from typing import Any

import pandas as pd

from igsslab.errors import InputError
from igsslab.tables.files.cells import Cells, split_text
from igsslab.tables.files.column_types import typed_columns
from igsslab.tables.files.layout import Body, Layout
from igsslab.tables.files.options import FileOptions
from igsslab.tables.notation.numbers import MISSING, decimal_marks, is_number, to_number

SAMPLE_CELLS = 50_000  # from the top; enough to show each column's kind and its decimal mark
LAST_LINES = 30  # enough for any footnotes
_GAPS = sorted(
    {spelled for gap in MISSING for spelled in (gap, gap.upper(), gap.title())} | {"NaN"}
)


def sample_ends(text: str, separator: str | None, cells: int) -> Cells | None:
    """The first and last lines, with their true numbers. None if there is little between them."""
    lines = text.count("\n") + 1
    first_lines = max(SAMPLE_CELLS * lines // cells, 2 * LAST_LINES)
    if lines < 4 * first_lines:
        return None
    head = "".join(line[0] for line in islice(re.finditer(r".*\n", text), first_lines))
    # Step back over the blank lines at the end, and then over the last lines.
    end = len(text)
    while end and text[end - 1] in f" \r\n{separator}":
        end -= 1
    for _ in range(LAST_LINES):
        end = max(text.rfind("\n", 0, end), len(head) - 1)
    try:
        top, bottom = split_text(head, separator), split_text(text[end + 1 :], separator)
    except InputError:  # a cut fell inside a quoted cell
        return None
    skipped = text.count("\n", 0, end + 1)
    numbers = top.lines + [skipped + line for line in bottom.lines]
    return Cells(top.rows + bottom.rows, numbers, separator, quoted=top.quoted)


def read_bulk(text: str, sample: Layout, options: FileOptions) -> dict[str, pd.Series]:
    """All the columns of the table that `sample` shows the ends of.

    pandas converts the columns of plain numbers. It reads the others as text, for `typed_columns`.
    """
    body = sample.body
    assert body
    raw = _lines_between(text.encode(), body.first, body.last)
    mark_of = _plain_numbers(sample, options)
    marks = {mark for mark in mark_of.values() if mark}
    decimal = options.decimal or (min(marks) if len(marks) == 1 else ".")
    for_pandas = [name for name, mark in mark_of.items() if mark in (decimal, None)]
    as_text = [name for name in body.places if name not in for_pandas]
    table = _read_csv(raw, body, options.separator, decimal, as_text)

    # Further down, a column may have a word in it, or a 1.234 that the sample does not settle.
    decimal_is_certain = options.decimal or options.separator == "," or decimal in marks
    trusted_kinds = "iuf" if decimal_is_certain else "iu"
    surprises = [name for name in for_pandas if table[name].dtype.kind not in trusted_kinds]
    if surprises:
        as_text += surprises
        table = _read_csv(raw, body, options.separator, decimal, as_text)
    if len(body.places) > 1:  # in a single column, a blank row is a gap
        empty = table.isna()
        empty[as_text] = table[as_text] == ""
        table = table[~empty.all(axis=1)].reset_index(drop=True)
    if marks == {decimal}:
        options = replace(options, decimal=decimal)
    texts = {name: table[name].fillna("").tolist() for name in as_text}
    return dict(table.items()) | typed_columns(texts, options)


def _lines_between(raw: bytes, first: int, last: int) -> bytes:
    """The lines `first` to `last`, counted from 1, without splitting all the lines between."""
    start = sum(map(len, islice(io.BytesIO(raw), first - 1)))
    end = len(raw)
    for _ in range(raw.count(b"\n") + 1 - last):
        end = raw.rfind(b"\n", 0, end)
    return raw[start:end]


def _plain_numbers(sample: Layout, options: FileOptions) -> dict[str, str | None]:
    """The sample's columns of numbers with no thousands marks, and any decimal mark in each."""
    texts = {
        name: [cell for cell in cells if cell.lower() not in MISSING]
        for name, cells in sample.columns.items()
    }
    texts = {name: cells for name, cells in texts.items() if all(map(is_number, cells))}
    marks = decimal_marks(texts, options.separator, options.decimal)
    found = {}
    for name, cells in texts.items():
        mark = marks[name]
        plain = re.compile(rf"[-+\d{mark}eE]+")
        if all(plain.fullmatch(cell) and to_number(cell, mark) is not None for cell in cells):
            found[name] = mark if any(mark in cell for cell in cells) else None
    return found


def _read_csv(
    raw: bytes,
    body: Body,
    separator: str | None,
    decimal: str,
    as_text: list[str],
) -> pd.DataFrame:
    """The rows in `raw`, read by pandas, with the columns `as_text` left as they are written."""
    places = body.places
    # Spare columns take trailing separators, and show any cell that has no name above it.
    separators_in_first_row = raw.partition(b"\n")[0].count((separator or "\0").encode())
    width = max(separators_in_first_row, *places.values()) + 2
    text_places = {places[name] for name in as_text}
    options: dict[str, Any] = {
        "sep": r"\s+" if separator == " " else separator or "\0",
        "names": range(max(places.values()) + 2 if separator == " " else width),
        "dtype": dict.fromkeys(text_places, object),
        "na_values": {at: [] if at in text_places else _GAPS for at in range(width)},
        "skip_blank_lines": len(places) > 1,
    }
    if tuple(map(int, pd.__version__.split(".")[:2])) < (3, 1):
        options["float_precision"] = "round_trip"  # later versions are exact by default
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", pd.errors.DtypeWarning)  # such columns are read again
            table = pd.read_csv(
                io.BytesIO(raw),
                decimal=decimal,
                keep_default_na=False,
                skipinitialspace=True,
                **options,
            )
    except pd.errors.ParserError as error:
        raise InputError(
            f"Its rows cannot be split ({str(error).strip()}, counting from line {body.first}). "
            "Check its quotes and separators."
        ) from None
    stray = table.drop(columns=list(places.values())).notna().any(axis=1)
    if stray.any():
        raise InputError(
            f"Data row {stray.argmax() + 1} has a cell with no name above it. Name every column, "
            "or quote cells that hold the separator."
        )
    return table[list(places.values())].set_axis(list(places), axis=1)
