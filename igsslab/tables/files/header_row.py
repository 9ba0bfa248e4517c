"""Find the row that names the columns, below any titles, settings and comments."""

from __future__ import annotations

import re
from collections import Counter
from itertools import pairwise
from typing import Any

from igsslab.errors import InputError
from igsslab.tables.headers import unit_of
from igsslab.tables.notation.dates import is_date
from igsslab.tables.notation.numbers import MISSING, is_number
from igsslab.tables.notation.periods import is_period

Row = tuple[int, list[Any]]  # a line's number, and its cells

SEARCHED_ROWS = 200  # a rule of thumb: more than any block of titles
_TIME_UNIT = re.compile(r"ms|s|min|h|d|w|y|a|[dmy]{2,4}(?:\W[dmyw]{2,4})+", re.IGNORECASE)


def find_header(rows: list[Row], header_line: int | None, quoted: bool) -> int:
    """The header's index in `rows`: as a rule, the last row of names before the values start.

    `quoted` says that the file has spaces between quoted cells, as R writes them.
    """
    if header_line is not None:
        for index, (line, _) in enumerate(rows):
            if line == header_line:
                return index
        raise InputError(f"Line {header_line} is blank or past the end, so it is not the header.")
    head = [row for _, row in rows[:SEARCHED_ROWS]]
    # The table's width is the usual one below the titles. In a tie, take the wider.
    widths = Counter(map(len, head[len(head) // 2 :]))
    width = max(widths, key=lambda each: (widths[each], each))
    if (found := _header_below_settings(rows[:SEARCHED_ROWS], width)) is not None:
        return found
    if (found := _header_above_row_names(head, width, quoted)) is not None:
        return found
    if not (candidates := _rows_of_names(head, width)):
        raise InputError(
            f"Line {rows[0][0]} holds values where the names of the columns should be. Add a line "
            "of names, or pass header_line= if these are the names."
        )
    return _likeliest_header(head, candidates, width)


def _header_below_settings(rows: list[Row], width: int) -> int | None:
    """Lines like `Updated,2024-01-05` look like data, until a blank line and a time's name."""
    for index in range(1, len(rows) - 1):
        (line_above, above), (line, row), (_, below) = rows[index - 1 : index + 2]
        if is_value(above[0]) or any(map(unit_of, above[1:])):
            return None
        all_names = len(row) >= width and not any(map(is_value, row))
        after_blank_line = line > line_above + 1
        if all_names and any(map(unit_of, row)) and after_blank_line and is_value(below[0]):
            return index
    return None


def _header_above_row_names(head: list[list[Any]], width: int, quoted: bool) -> int | None:
    """R writes no heading above its row names, so the header is one cell short."""
    for index, (names, below) in enumerate(pairwise(head)):
        if any(map(is_value, names)):
            break
        has_row_name = is_value(below[0]) or (quoted and any(map(is_value, below)))
        if has_row_name and width > 2 and len(names) + 1 == len(below) == width:
            return index
    return None


def _rows_of_names(head: list[list[Any]], width: int) -> list[int]:
    """The indices of the rows above the values that could be the header."""
    candidates = []
    for index, row in enumerate(head):
        values = sum(map(is_value, row))
        if values == 0 or _is_comment(row):
            candidates.append(index)
        elif len(row) >= width:
            # Periods across the top may have a blank above the rows' names.
            firsts_below = (below[0] for below in head[index + 1 :])
            blank_corner = row[0] == "" and any(
                cell and not is_value(cell) for cell in firsts_below
            )
            only_values = values == count_filled(row) and not blank_corner
            below_full_header = bool(candidates) and len(head[candidates[-1]]) >= width
            if only_values or below_full_header:
                break
            candidates.append(index)  # names of which some are numbers, such as years
    return candidates


def _likeliest_header(head: list[list[Any]], candidates: list[int], width: int) -> int:
    """Tell the header from the titles above it, and from a row of units below it."""
    only_words = len(candidates) == len(head)
    if width == 1:
        named = [index for index in candidates if head[index][0].lower() not in MISSING]
        return named[-1] if named and not only_words else candidates[0]
    full = [at for at in candidates if len(head[at]) >= width and not _is_comment(head[at])]
    full = full or candidates[-1:]
    if len(full) > 1:
        upper, lower = head[full[-2]], head[full[-1]]
        # Where a merged cell repeats the time's name, the lower row has the other names.
        if is_units_row(lower, upper) and lower[0] != upper[0]:
            full.pop()
    if only_words:
        return full[0]
    # A title that holds the separator is as wide as the header, so the last one counts.
    names = [index for index in full if not any(map(_is_filler, head[index][1:]))]
    return names[-1] if names else max(full, key=lambda index: count_filled(head[index]))


def _is_comment(row: list[Any]) -> bool:
    return str(row[0]).startswith("#")


def is_value(cell: Any) -> bool:
    """Whether a cell holds a number, a date or a period, rather than a name."""
    return not isinstance(cell, str) or is_number(cell) or is_date(cell) or is_period(cell)


def count_filled(cells: list[Any]) -> int:
    """The number of cells that are not empty."""
    return sum(cell != "" for cell in cells)


def is_units_row(row: list[Any], header: list[Any]) -> bool:
    """Units in brackets, or a row with no values that has a unit or a dash where the time is."""
    if all(map(_is_filler, row)) and any(cell[:1] in ("(", "[") for cell in row):
        return True
    under_time = [cell for name, cell in zip(header, row, strict=False) if unit_of(name)]
    has_values = any(is_value(cell) and cell != "1" for cell in row)  # 1 means "no unit"
    if not under_time or has_values or len(row) > len(header):
        return False
    if "Mon" in under_time:  # a weekday here, rather than short for months
        return False
    return all(_is_filler(c) or unit_of(c) or _TIME_UNIT.fullmatch(c) for c in under_time)


def _is_filler(cell: Any) -> bool:
    """A gap or a unit, where a header would have a name. A column may well be called X."""
    return bool(re.fullmatch(r"[(\[].*[)\]]", str(cell))) or str(cell).lower() in MISSING - {"x"}
