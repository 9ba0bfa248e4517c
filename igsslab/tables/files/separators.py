"""Work out which character stands between a text file's cells.

`csv.Sniffer` is misled by title lines and decimal commas, and does not know aligned columns.
"""

from __future__ import annotations

import csv
import re
from collections import Counter
from itertools import islice, pairwise

from igsslab.errors import InputError
from igsslab.tables.files.cells import csv_rows
from igsslab.tables.headers import unit_of
from igsslab.tables.notation.dates import is_date
from igsslab.tables.notation.numbers import is_number

# Rules of thumb.
SNIFFED_LINES = 300
FEWEST_SPLIT_ROWS = 0.2  # the share of rows that a separator must split
FEWEST_EQUAL_ROWS = 0.8  # the share of rows that spaces must split into equally many cells
SPLIT_ROW_SCORE = 0.9  # a separator scores this for a split row, plus 1 for the usual width


def find_separator(text: str, given: str | None) -> tuple[str, str | None]:
    """The text with its lines ending in \\n or \\r\\n, and the character between its cells."""
    if hint := re.match(r'"?sep=(.)"?(?=[\r\n])', text):  # Excel's own convention
        given = given or hint[1]
        text = text[hint.end() :]
    if given is not None and len(given) != 1:
        raise InputError(f"separator must be one character, like ';', not {given!r}.")
    if "\n" not in text:
        text = text.replace("\r", "\n")
    if given:
        return text, given
    head = [line[0] for line in islice(re.finditer(r"[^\r\n]+", text), SNIFFED_LINES)]
    try:
        best = max("\t;,|", key=lambda separator: _agreement(head, separator))
        found = best if _agreement(head, best) else None
        return text, " " if _is_spaced(head, found) else found
    except csv.Error as error:
        raise InputError(f"Its first lines cannot be split ({error}). Check its quotes.") from None


def _agreement(lines: list[str], separator: str) -> float:
    """High if the separator gives most rows the same number of cells, and 0 if it splits few."""
    rows = [row for row in csv_rows(lines, separator) if row]
    split = [row for row in rows if len(row) > 1]
    if len(split) <= FEWEST_SPLIT_ROWS * len(rows):
        return 0
    # Below a header with no comma, commas between digits belong to the numbers.
    only_numbers = all(re.fullmatch(r"[-+\d.,eE]+", ",".join(row)) for row in split)
    if separator == "," and only_numbers and len(rows[0]) == 1:
        return 0
    rows_of_usual_width = max(Counter(map(len, split)).values())
    return rows_of_usual_width + SPLIT_ROW_SCORE * len(split)


def _is_spaced(lines: list[str], other: str | None) -> bool:
    """Whether spaces part the cells: a line of names, over rows with as many cells or one more.

    `other` is the best of the other separators, which wins if the header holds it.
    """
    rows = list(csv_rows((line.removeprefix("# ").expandtabs().strip() for line in lines), " "))
    data = [at for at, row in enumerate(rows) if len(row) > 1 and any(map(is_number, row))]
    if not data:
        return False
    width = Counter(len(rows[at]) for at in data).most_common(1)[0][0]
    start = next(at for at in data if len(rows[at]) == width)
    # With no line of words above the values, the header may be a row of years.
    words_above = [at for at in range(start) if rows[at] and not any(map(is_number, rows[at]))]
    header_at = words_above[-1] if words_above else start
    header, header_text = rows[header_at], lines[header_at]
    body = [row for row in rows[header_at + 1 :] if row]

    if not body or (other and other in header_text):
        return False
    # R gives the column of row names no header. A header of years needs three cells to convince.
    header_fits = len(header) in (width, width - 1) and (bool(words_above) or width > 2)
    rows_agree = sum(len(row) == width for row in body) >= FEWEST_EQUAL_ROWS * len(body)
    # A date such as 19 Jan 2020 is one cell, despite its spaces.
    if not (header_fits and rows_agree) or is_date(" ".join(body[0])):
        return False
    if '"' in header_text:  # quoted names, as R writes them
        return True
    may_be_thousands = all(is_number(" ".join(row)) for row in body)  # as in 1 120
    if not may_be_thousands:
        return len(header) > 1
    return len(header) == width and _are_several_numbers(header_text, header, body)


def _are_several_numbers(header_text: str, header: list[str], body: list[list[str]]) -> bool:
    """Whether rows like `1 120` hold a number under each name, or one number with its thousands."""
    firsts = [float(row[0]) for row in body]
    steps = {after - before for before, after in pairwise(firsts)}
    first_column_counts = len(steps) == 1 and 0 not in steps
    if unit_of(header[0]) or first_column_counts:
        return True
    leading_zero = any(row[-1].startswith("0") for row in body)  # as in 1 050
    one_name = re.fullmatch(r"[A-Z][a-z]+ [a-z ]+", header_text)  # as in "Confirmed cases"
    if leading_zero or one_name:
        return False
    raise InputError(
        f"{' '.join(body[0])} could be one number or {len(header)}. Pass separator=' ' for "
        f"{len(header)} columns, or separator=';' for one."
    )
