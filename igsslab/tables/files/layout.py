"""Find the table among a file's rows: its header, and the titles and notes around it."""

from __future__ import annotations

import re
from collections import Counter
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, NamedTuple

from igsslab.errors import InputError
from igsslab.tables.columns import plain_name, tidy_name
from igsslab.tables.files.cells import Cells
from igsslab.tables.headers import unit_of
from igsslab.tables.notation.counters import read_count
from igsslab.tables.notation.dates import is_date
from igsslab.tables.notation.numbers import MISSING, is_number
from igsslab.tables.notation.periods import is_period

Row = tuple[int, list[Any]]


_TIME_UNIT = re.compile(r"ms|s|min|h|d|w|y|a|[dmy]{2,4}(?:\W[dmyw]{2,4})+", re.IGNORECASE)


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


def _is_value(cell: Any) -> bool:
    return not isinstance(cell, str) or is_number(cell) or is_date(cell) or is_period(cell)


def _filled(cells: list[Any]) -> int:
    return sum(cell != "" for cell in cells)


def find_table(cells: Cells, header_line: int | None) -> Layout:
    """Blank rows and columns go. Titles, units, totals and footnotes are kept aside as notes."""
    rows: list[Row] = []
    for line, row in zip(cells.lines, cells.rows, strict=True):
        row = [cell.strip() if isinstance(cell, str) else cell for cell in row]
        while row and row[-1] == "":
            row.pop()
        if row and str(row[0]).startswith("```"):
            continue  # a fence, from text pasted out of a chat or a README
        if row:
            rows.append((line, row))
        elif cells.separator is None and rows and max(len(rows[0][1]), len(rows[-1][1])) == 1:
            rows.append((line, [""]))  # in a single column, a blank row is a gap
    while rows and rows[-1][1] == [""]:
        rows.pop()
    if not rows:
        raise InputError("It is empty.")

    header_line = header_line if header_line is not None else cells.header_line
    if header_line is None and (sideways := _turned_upright(rows)):
        return sideways
    start = _header_index(rows, header_line, quoted=cells.quoted and cells.separator == " ")
    header, stop = rows[start][1], len(rows)
    if cells.separator == " ":  # spaces have cut the footnotes into words
        for at in range(stop - 1, start + 1, -1):
            line, words = rows[at]
            if not re.match(r"#|[^\W\d]+:", words[0]) and any(map(_is_value, words)):
                break
            rows[at] = line, [" ".join(words)]
    while (
        _filled(header) > 1 and stop > start + 2 and _is_note(rows[stop - 1][1], rows[start + 1][1])
    ):
        stop -= 1
    if _is_total(rows[start + 1 : stop]):
        stop -= 1
    first = start + 1
    if stop > first + 1 and _is_units(rows[first][1], header):
        first += 1
    body = rows[first:stop]
    if not body:
        raise InputError(f"It has a header on line {rows[start][0]}, but no rows below it.")
    aside = rows[:start] + rows[start + 1 : first] + rows[stop:]
    notes = [" ".join(str(c) for c in row if c != "") for _, row in aside]
    header = _with_group_names(header, rows[start - 1][1] if start else [])
    if (cells.quoted or cells.separator in (" ", "\t")) and _has_row_names(header, body):
        header = ["", *header]
    places = _places(header, body)
    extent = Body(body[0][0], body[-1][0], places)
    return Layout(_by_column(places, body), [note for note in notes if note], extent)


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
    if _filled(row) != 1 or _is_value(row[-1]) or row[-1].lower() in MISSING:
        return False
    worded = bool(re.search(r"^#|[^\W\d]{2,}\W+[^\W\d]{2,}", row[-1]))
    return worded and len(row) == 1 and (_is_value(first[0]) or bool(re.search(r"^#|:", row[0])))


def _is_units(row: list[Any], header: list[Any]) -> bool:
    """Units in brackets, or a row with no values that has a unit or a dash where the time is."""
    if all(map(_is_filler, row)) and any(cell[:1] in ("(", "[") for cell in row):
        return True
    under_time = [cell for name, cell in zip(header, row, strict=False) if unit_of(name)]
    if not under_time or len(row) > len(header) or any(_is_value(c) and c != "1" for c in row):
        return False
    if "Mon" in under_time:  # a weekday here, rather than short for months
        return False
    return all(_is_filler(c) or unit_of(c) or _TIME_UNIT.fullmatch(c) for c in under_time)


def _is_total(body: list[Row]) -> bool:
    """A last row called Total, under a first column of numbers or dates."""
    named = len(body) > 1 and plain_name(body[-1][1][0]) in ("total", "totals", "sum", "grandtotal")
    return named and _is_value(body[0][1][0])


def _header_index(rows: list[Row], header_line: int | None, quoted: bool) -> int:
    """The last row of names before the values start, or with no values the first full row."""
    if header_line is not None:
        for index, (line, _) in enumerate(rows):
            if line == header_line:
                return index
        raise InputError(f"Line {header_line} is blank or past the end, so it is not the header.")
    head = [row for _, row in rows[:200]]
    width = max(Counter(map(len, head[len(head) // 2 :])).items(), key=lambda n: n[::-1])[0]
    if below_settings := _header_below_settings(rows[:200], width):
        return below_settings
    for index, (names, below) in enumerate(pairwise(head)):
        if any(map(_is_value, names)):
            break
        # R writes no heading above its row names, so the header is one cell short.
        row_name = _is_value(below[0]) or (quoted and any(map(_is_value, below)))
        if len(names) + 1 == len(below) == width > 2 and row_name:
            return index
    candidates = []
    for index, row in enumerate(head):
        commented = str(row[0]).startswith("#")
        values = sum(map(_is_value, row))
        if values == 0 or commented:
            candidates.append(index)
        elif len(row) >= width:
            # Periods across the top may have a blank above the rows' names.
            corner = row[0] == "" and any(not _is_value(r[0]) and r[0] for r in head[index + 1 :])
            if values == _filled(row) and not corner:
                break
            if candidates and len(head[candidates[-1]]) >= width:
                break
            candidates.append(index)  # names of which some are numbers, such as years
    if not candidates:
        raise InputError(
            f"Line {rows[0][0]} holds values where the names of the columns should be. Add a line "
            "of names, or pass header_line= if these are the names."
        )
    if width == 1:
        named = [index for index in candidates if head[index][0].lower() not in MISSING]
        return named[-1] if named and len(candidates) < len(head) else candidates[0]
    uncommented = [index for index in candidates if not str(head[index][0]).startswith("#")]
    full = [index for index in uncommented if len(head[index]) >= width] or candidates[-1:]
    if len(full) > 1 and _is_units(head[full[-1]], head[full[-2]]):
        # Where a merged cell repeats the time's name, the lower row has the other names.
        full = full if head[full[-1]][0] == head[full[-2]][0] else full[:-1]
    if len(candidates) == len(head):  # a table of words
        return full[0]
    # A title that holds the separator is as wide as the header, so the last one counts.
    names = [index for index in full if not any(map(_is_filler, head[index][1:]))]
    return names[-1] if names else max(full, key=lambda index: _filled(head[index]))


def _header_below_settings(rows: list[Row], width: int) -> int | None:
    """Lines like `Updated,2024-01-05` look like data, until a blank line and a time's name."""
    for index, ((previous, above), (line, row)) in enumerate(pairwise(rows[:-1]), 1):
        if _is_value(above[0]) or any(map(unit_of, above[1:])):
            return None
        names = len(row) >= width and not any(map(_is_value, row)) and any(map(unit_of, row))
        if names and line > previous + 1 and _is_value(rows[index + 1][1][0]):
            return index
    return None


def _is_filler(cell: Any) -> bool:
    """A gap or a unit, where a header would have a name. A column may well be called X."""
    return bool(re.fullmatch(r"[(\[].*[)\]]", str(cell))) or str(cell).lower() in MISSING - {"x"}


def _places(header: list[Any], body: list[Row]) -> dict[str, int]:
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
        if len(times) > 3 and unit_of(times[0]) and all(map(_is_value, times[1:])):
            body = [row for _, row in rows[start:]]
            if any(_is_value(row[0]) or len(row) > len(times) for row in body):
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
