"""Numbers as people write them."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping

from igsslab.errors import InputError

MISSING = frozenset(
    ["", "-", "--", "\N{EN DASH}", "\N{EM DASH}", ".", "..", "?", "x", "na", "n/a", "n.a.", "#n/a",
     ":", ":na:", "<na>", "nan", "nat", "null", "none"]
)  # fmt: skip

_SPACERS = (
    " '\N{NO-BREAK SPACE}\N{NARROW NO-BREAK SPACE}\N{THIN SPACE}\N{RIGHT SINGLE QUOTATION MARK}"
)


def _pattern(decimal: str, other: str) -> re.Pattern[str]:
    group = f"[{other}{_SPACERS}]"
    whole = rf"\d+|[1-9]\d{{0,2}}(?:{group}\d{{3}})+|[1-9]\d?(?:{group}\d\d)+{group}\d{{3}}"
    mantissa = rf"(?:{whole})(?:[{decimal}]\d*)?|[{decimal}]\d+"
    return re.compile(rf"[-+\N{{MINUS SIGN}}]?(?:(?:{mantissa})(?:[eE][-+]?\d+)?|[iI]nf)", re.ASCII)


_PATTERNS = {".": _pattern(".", ","), ",": _pattern(",", ".")}
_TRANSLATIONS = {
    decimal: str.maketrans({decimal: ".", "\N{MINUS SIGN}": "-"} | dict.fromkeys(other + _SPACERS))
    for decimal, other in (".,", ",.")
}


def is_number(text: str) -> bool:
    """Under either decimal mark."""
    return any(pattern.fullmatch(text) for pattern in _PATTERNS.values())


def to_number(text: str, decimal: str) -> int | float | None:
    if not _PATTERNS[decimal].fullmatch(text):
        return None
    plain = text.translate(_TRANSLATIONS[decimal])
    return int(plain) if len(plain) < 19 and plain.lstrip("+-").isdigit() else float(plain)


def find_decimal_mark(
    columns: Mapping[str, Iterable[str]], separator: str | None
) -> dict[str, str]:
    """The decimal mark of each column of numbers: by its own values, or else by the table's."""
    proven: dict[str, dict[str, str]] = {}
    doubtful: dict[str, str] = {}
    for name, texts in columns.items():
        proven[name] = {}
        for text in texts:
            if "," in text or "." in text:
                fits = [mark for mark, pattern in _PATTERNS.items() if pattern.fullmatch(text)]
                if len(fits) == 1:
                    proven[name].setdefault(fits[0], text)
                else:  # such as 1,234
                    doubtful.setdefault(name, text)
        if len(proven[name]) > 1:
            raise InputError(
                f"The column {name!r} has both {proven[name]['.']} and {proven[name][',']}. "
                "Write its numbers with one decimal mark."
            )
    anywhere = {mark for marks in proven.values() for mark in marks}
    found = {}
    for name, texts in columns.items():
        if proven[name] or name not in doubtful:
            found[name] = next(iter(proven[name]), ".")
        elif len(anywhere) == 1:
            found[name] = next(iter(anywhere))
        else:
            found[name] = _customary_mark(name, doubtful[name], texts, separator)
    return found


def _customary_mark(name: str, example: str, texts: Iterable[str], separator: str | None) -> str:
    """Where commas part the cells, the point is decimal. Where semicolons do, mostly the comma."""
    if separator == "," or (separator != ";" and "." in example):
        return "."
    if separator == ";" and all("," in text or text == "0" for text in texts):
        return ","
    mark = "," if "," in example else "."
    raise InputError(
        f"In the column {name!r}, {example} could be {to_number(example, mark)} or "
        f"{example.replace(mark, '')}. Say which mark is decimal, with decimal='.' or decimal=','."
    )
