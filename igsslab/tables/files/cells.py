"""From a text file's bytes to rows of cells."""

from __future__ import annotations

import codecs
import csv
import io
import re
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import islice, pairwise
from typing import Any

from igsslab.errors import InputError
from igsslab.tables.headers import unit_of
from igsslab.tables.notation.dates import is_date
from igsslab.tables.notation.numbers import is_number

MAX_BYTES = 200_000_000
MAX_CELLS = 20_000_000
MAX_CELLS_ONE_BY_ONE = 3_000_000  # where pandas cannot read the bulk, which takes 20 times as long
SNIFFED_LINES = 300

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
    """A file's cells, which are text, except that a workbook keeps its numbers and dates.

    Attributes:
        rows, lines: `rows[i]` starts on line `lines[i]`.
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
    if size > limit:
        raise InputError(f"It has over {limit:,} {unit}, which is the limit. {fix}.")


def decode(raw: bytes, encoding: str | None) -> str:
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


def find_separator(text: str, given: str | None) -> tuple[str, str | None]:
    """The text with its lines ending in \\n or \\r\\n, and the character between its cells."""
    if hint := re.match(r'"?sep=(.)"?(?=[\r\n])', text):  # Excel's own convention
        given, text = given or hint[1], text[hint.end() :]
    if given is not None and len(given) != 1:
        raise InputError(f"separator must be one character, like ';', not {given!r}.")
    if "\n" not in text:
        text = text.replace("\r", "\n")
    if given:
        return text, given
    head = [line[0] for line in islice(re.finditer(r"[^\r\n]+", text), SNIFFED_LINES)]
    try:
        best = max(_SEPARATORS, key=lambda separator: _agreement(head, separator))
        found = best if _agreement(head, best) else None
        return text, " " if _is_spaced(head, found) else found
    except csv.Error as error:
        raise InputError(f"Its first lines cannot be split ({error}). Check its quotes.") from None


def count_cells(text: str, separator: str | None) -> int:
    """Exactly near the limit, and otherwise perhaps a little high."""
    count = text.count("\n") + 1 + (text.count(separator) if separator else 0)
    if count > MAX_CELLS:  # separators may be inside quotes, or spaces may align the columns
        count = 0
        for row in _split((line[0] for line in re.finditer(r".+", text)), separator):
            within_limit(count := count + len(row), MAX_CELLS, "cells")
    return count


def split_text(text: str, separator: str | None) -> Cells:
    if separator == " ":
        text = re.sub(r"(?m)^# ", "", text.replace("\t", " "))  # NumPy marks its header so
    else:  # spaces after a closing quote are harmless, but the strict reader refuses them
        text = re.sub(rf'" +(?=[{re.escape(separator or "")}\r\n]|$)', '"', text)
    rows, lines, line = [], [], 1
    reader = _split(io.StringIO(text, newline=""), separator, strict=True)
    try:
        for row in reader:
            rows.append(row)
            lines.append(line)
            line = reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"Line {line} cannot be split ({error}). Check its quotes.") from None
    return Cells(rows, lines, separator, quoted=text.startswith('"'))


def _split(lines: Iterable[str], separator: str | None, strict: bool = False) -> Any:
    return csv.reader(lines, delimiter=separator or "\x00", skipinitialspace=True, strict=strict)


def _agreement(lines: list[str], separator: str) -> float:
    """High if the separator gives most rows the same number of cells, and 0 if it parts few."""
    rows = [row for row in _split(lines, separator) if row]
    widths = Counter(len(row) for row in rows if len(row) > 1)
    if not widths:
        return 0
    # Below a header with no comma, commas between digits belong to the numbers.
    numbers = all(re.fullmatch(r"[-+\d.,eE]+", ",".join(row)) for row in rows if len(row) > 1)
    if separator == "," and numbers and len(rows[0]) == 1:
        return 0
    return max(widths.values()) + 0.9 * widths.total() if widths.total() > len(rows) / 5 else 0


def _is_spaced(lines: list[str], other: str | None) -> bool:
    """Whether spaces part the cells: a line of names, over rows with as many cells or one more."""
    rows = list(_split((line.removeprefix("# ").expandtabs().strip() for line in lines), " "))
    data = [at for at, row in enumerate(rows) if len(row) > 1 and any(map(is_number, row))]
    if not data:
        return False
    width = Counter(len(rows[at]) for at in data).most_common(1)[0][0]
    start = next(at for at in data if len(rows[at]) == width)
    # With no line of words above the values, the header may be a row of years.
    above = [at for at in range(start) if rows[at] and not any(map(is_number, rows[at]))]
    at = above[-1] if above else start
    header, body = rows[at], [row for row in rows[at + 1 :] if row]
    if not body or (other and other in lines[at]) or len(header) not in (width, width - 1):
        return False
    if sum(len(row) == width for row in body) < 0.8 * len(body) or not (above or width > 2):
        return False
    if is_date(" ".join(body[0])):
        return False
    if '"' in lines[at] or not all(is_number(" ".join(row)) for row in body):
        return len(header) > 1 or '"' in lines[at]
    # Every row could be one number with spaces between its thousands.
    firsts = [float(row[0]) for row in body]
    counting = len({after - before for before, after in pairwise(firsts)} - {0}) == 1
    if len(header) < width or unit_of(header[0]) or (counting and len(set(firsts)) == len(firsts)):
        return len(header) == width
    # No count starts with a 0, as in 1 050, and "Confirmed cases" is one name.
    if any(row[-1].startswith("0") for row in body) or re.fullmatch(
        r"[A-Z][a-z]+ [a-z ]+", lines[at]
    ):
        return False
    raise InputError(
        f"{' '.join(body[0])} could be one number or {width}. Pass separator=' ' for {width} "
        "columns, or separator=';' for one."
    )
