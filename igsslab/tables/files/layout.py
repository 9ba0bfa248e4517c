"""Find the table among a file's rows: its header, and the titles and notes around it."""

from __future__ import annotations

import re
from dataclasses import dataclass
from typing import Any, NamedTuple

from igsslab.errors import InputError
from igsslab.tables.columns import plain_name, tidy_name
from igsslab.tables.files.cells import Cells
from igsslab.tables.files.header_row import Row, count_filled, find_header, is_units_row, is_value
from igsslab.tables.headers import unit_of
from igsslab.tables.notation.counters import read_count
from igsslab.tables.notation.numbers import MISSING


class Body(NamedTuple):
    """The first and last line of the values, and each column's place in a row, from 0."""

    first: int
    last: int
    places: dict[str, int]


@dataclass(frozen=True)
class Layout:
    """Each column's cells, and the lines around them. A table that was turned has no `body`."""

    columns: dict[str, list[Any]]
    notes: list[str]
    body: Body | None = None


def find_table(cells: Cells, header_line: int | None) -> Layout:
    """Blank rows and columns go. Titles, units, totals and footnotes are kept aside as notes."""
    rows = _rows_with_content(cells)
    if header_line is None:
        header_line = cells.header_line
    if header_line is None and (turned := _turned_upright(rows)):
        return turned
    start = find_header(rows, header_line, quoted=cells.quoted and cells.separator == " ")
    header = rows[start][1]
    if cells.separator == " ":
        _rejoin_footnotes(rows, start)
    first, stop = _extent_of_values(rows, start)
    body = rows[first:stop]
    if not body:
        raise InputError(f"It has a header on line {rows[start][0]}, but no rows below it.")
    aside = rows[:start] + rows[start + 1 : first] + rows[stop:]
    notes = [" ".join(str(cell) for cell in row if cell != "") for _, row in aside]
    header = _with_group_names(header, rows[start - 1][1] if start else [])
    may_be_from_r = cells.quoted or cells.separator in (" ", "\t")
    if may_be_from_r and _has_row_names(header, body):
        header = ["", *header]
    places = _places(header, body)
    extent = Body(first=body[0][0], last=body[-1][0], places=places)
    return Layout(_by_column(places, body), [note for note in notes if note], extent)


def _rows_with_content(cells: Cells) -> list[Row]:
    """The rows that are not blank, without stray spaces or empty cells at their ends."""
    rows: list[Row] = []
    for line, written in zip(cells.lines, cells.rows, strict=True):
        row = [cell.strip() if isinstance(cell, str) else cell for cell in written]
        while row and row[-1] == "":
            row.pop()
        if row and str(row[0]).startswith("```"):
            continue  # a fence, from text pasted out of a chat or a README
        if row:
            rows.append((line, row))
        elif cells.separator is None and rows and len(rows[0][1]) == len(rows[-1][1]) == 1:
            rows.append((line, [""]))  # in a single column, a blank row is a gap
    while rows and rows[-1][1] == [""]:
        rows.pop()
    if not rows:
        raise InputError("It is empty.")
    return rows


def _rejoin_footnotes(rows: list[Row], header_at: int) -> None:
    """Where spaces part the cells, they have cut the footnotes into words. Undo that in place."""
    for at in reversed(range(header_at + 2, len(rows))):
        line, words = rows[at]
        starts_like_note = re.match(r"#|[^\W\d]+:", words[0])  # as in "Source:"
        if not starts_like_note and any(map(is_value, words)):
            break
        rows[at] = line, [" ".join(words)]


def _extent_of_values(rows: list[Row], header_at: int) -> tuple[int, int]:
    """The start and stop of the rows of values: below any units, above a total and footnotes."""
    header = rows[header_at][1]
    first, stop = header_at + 1, len(rows)
    if count_filled(header) > 1:
        while stop > first + 1 and _is_note(rows[stop - 1][1], rows[first][1]):
            stop -= 1
    if _is_total(rows[first:stop]):
        stop -= 1
    if stop > first + 1 and is_units_row(rows[first][1], header):
        first += 1
    return first, stop


def _with_group_names(header: list[Any], above: list[Any]) -> list[Any]:
    """Repeated names, such as cases under both North and South, take the name above them."""
    if len(above) != len(header):
        return header
    return [
        f"{group} {name}" if name != "" and header.count(name) > 1 else name
        for group, name in zip(above, header, strict=True)
    ]


def _has_row_names(header: list[Any], body: list[Row]) -> bool:
    """R's write.table starts each row with its name, and has no heading for those."""
    longer = sum(len(row) == len(header) + 1 for _, row in body)
    return longer > 0.8 * len(body) and len({row[0] for _, row in body}) == len(body)


def _is_note(row: list[Any], first: list[Any]) -> bool:
    """Words alone on a line, under a column that does not hold words."""
    if count_filled(row) != 1 or is_value(row[-1]) or row[-1].lower() in MISSING:
        return False
    comment_or_two_words = re.search(r"^#|[^\W\d]{2,}\W+[^\W\d]{2,}", row[-1])
    if len(row) > 1 or not comment_or_two_words:
        return False
    return is_value(first[0]) or row[0].startswith("#") or ":" in row[0]


def _is_total(body: list[Row]) -> bool:
    """A last row called Total, under a first column of numbers or dates."""
    named = len(body) > 1 and plain_name(body[-1][1][0]) in ("total", "totals", "sum", "grandtotal")
    return named and is_value(body[0][1][0])


def _places(header: list[Any], body: list[Row]) -> dict[str, int]:
    """Each column's place in a row, by its name. Columns with no name and no cells are left out."""
    for line, row in body:
        if len(row) > len(header):
            raise InputError(
                f"Line {line} has {len(row)} cells, but the header has {len(header)}. Name every "
                "column, quote cells that hold the separator, or pass header_line= or separator=."
            )
    places: dict[str, int] = {}
    for index, cell in enumerate(header):
        name = tidy_name(cell)
        if name in places:
            raise InputError(f"Two columns are named {name!r}. Rename one.")
        if name or any(row[index] != "" for _, row in body if index < len(row)):
            places[name or f"Unnamed: {index}"] = index
    return places


def _by_column(places: dict[str, int], body: list[Row]) -> dict[str, list[Any]]:
    return {
        name: [row[index] if index < len(row) else "" for _, row in body]
        for name, index in places.items()
    }


def _turned_upright(rows: list[Row]) -> Layout | None:
    """Vensim and Stella can write a row per variable, with time across the top."""
    for start, (_, times) in enumerate(rows[:10]):
        if len(times) > 3 and unit_of(times[0]) and all(map(is_value, times[1:])):
            body = [row for _, row in rows[start:]]
            if any(is_value(row[0]) or len(row) > len(times) for row in body):
                return None
            count = read_count(str(body[-1][0]))
            if count and count[1] == unit_of(times[0]) != "time":
                return None  # the months run down, under a column for each year
            header = [row[0] for row in body]
            turned = [
                (rows[start][0], [row[at] if at < len(row) else "" for row in body])
                for at in range(1, len(times))
            ]
            notes = [" ".join(map(str, row)) for _, row in rows[:start]]
            return Layout(_by_column(_places(header, turned), turned), notes)
    return None
