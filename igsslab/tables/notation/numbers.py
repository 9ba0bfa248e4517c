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
    """Match numbers with this decimal mark. Digits may be grouped as 1,234,567 or 12,34,567."""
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
    """Whether the text is a number, under either decimal mark."""
    return any(pattern.fullmatch(text) for pattern in _PATTERNS.values())


def to_number(text: str, decimal: str) -> int | float | None:
    """The number that the text means with this decimal mark, or None if it does not fit."""
    if not _PATTERNS[decimal].fullmatch(text):
        return None
    plain = text.translate(_TRANSLATIONS[decimal])
    return int(plain) if len(plain) < 19 and plain.lstrip("+-").isdigit() else float(plain)


def decimal_marks(
    columns: Mapping[str, Iterable[str]], separator: str | None, given: str | None
) -> dict[str, str]:
    """Each column's decimal mark: the `given` one, or else the one that the values show."""
    if given:
        return dict.fromkeys(columns, given)
    evidence = {name: _own_mark(name, texts) for name, texts in columns.items()}
    shown_anywhere = {mark for mark, _ in evidence.values() if mark}
    marks = {}
    for name, (mark, ambiguous) in evidence.items():
        if mark or not ambiguous:
            marks[name] = mark or "."
        elif len(shown_anywhere) == 1:
            (marks[name],) = shown_anywhere
        else:
            marks[name] = _customary_mark(name, ambiguous, columns[name], separator)
    return marks


def _own_mark(name: str, texts: Iterable[str]) -> tuple[str | None, str | None]:
    """The mark that a column's values prove, and its first value that fits both, such as 1,234."""
    proofs: dict[str, str] = {}
    ambiguous = None
    for text in texts:
        if "," in text or "." in text:
            fitting = [mark for mark, pattern in _PATTERNS.items() if pattern.fullmatch(text)]
            if len(fitting) == 1:
                proofs.setdefault(fitting[0], text)
            else:
                ambiguous = ambiguous or text
    if len(proofs) > 1:
        raise InputError(
            f"The column {name!r} has both {proofs['.']} and {proofs[',']}. "
            "Write its numbers with one decimal mark."
        )
    return next(iter(proofs), None), ambiguous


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
