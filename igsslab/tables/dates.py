"""Dates as people write them."""

from __future__ import annotations

import re
from collections.abc import Collection
from datetime import UTC, datetime

from dateutil import parser

from igsslab.errors import InputError

_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?"
_DAY = r"\d\d?(?:st|nd|rd|th)?"
_CLOCK = r"(?:[ T,]+\d\d?:\d\d(?::\d\d(?:\.\d+)?)? ?(?:[ap]m)? ?(?:Z|UTC|[-+]\d\d:?\d\d)?)?"
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? )?"
# Only these say the year, month and day in an order that cannot be mistaken.
_CLEAR = re.compile(
    rf"{_WEEKDAY}(?:\d{{4}}([-/.])\d\d?\1\d\d?|{_DAY}\.?[- ]?{_MONTH},?[- ]?(?:\d\d){{1,2}}"
    rf"|{_MONTH} {_DAY},? \d{{4}}|\d{{4}}[- ]{_MONTH}(?:[- ]\d\d?)?){_CLOCK}"
    rf"|\d{{4}}[-/](?:0[1-9]|1[0-2])|\d\d?/\d{{4}}|{_MONTH}[- ,]+\d{{4}}",
    re.IGNORECASE,
)
_DAY_AND_MONTH = re.compile(rf"(\d\d?)([-/.])(\d\d?)\2(\d\d|\d{{4}})({_CLOCK})", re.IGNORECASE)
_MONTH_AND_SHORT_YEAR = re.compile(rf"({_MONTH})-(\d\d)", re.IGNORECASE)  # Excel's Jan-20


def is_date(text: str) -> bool:
    """By its shape alone."""
    return any(form.fullmatch(text) for form in (_CLEAR, _DAY_AND_MONTH, _MONTH_AND_SHORT_YEAR))


def to_dates(name: str, texts: Collection[str], dayfirst: bool | None) -> dict[str, datetime]:
    """Read the texts of one column, all of which pass `is_date`."""
    parts = {text: match for text in texts if (match := _DAY_AND_MONTH.fullmatch(text))}
    if parts and dayfirst is None:
        dayfirst = _day_comes_first(name, list(parts.values()))
    dates = {}
    for text in texts:
        spelled = text
        if match := parts.get(text):
            day, month = match.group(1, 3) if dayfirst else match.group(3, 1)
            spelled = f"{_full_year(match[4])}-{month}-{day}{match[5]}"
        elif match := _MONTH_AND_SHORT_YEAR.fullmatch(text):
            spelled = f"{match[1]} {_full_year(match[2])}"
        try:
            date = parser.parse(spelled, default=datetime(2000, 1, 1))
            if parts.get(text) and date.month != int(month):
                raise ValueError(text)
        except (ValueError, OverflowError):
            raise InputError(f"The column {name!r} holds {text}, which is no date.") from None
        dates[text] = date.astimezone(UTC).replace(tzinfo=None) if date.tzinfo else date
    return dates


def _full_year(digits: str) -> int:
    year = int(digits)
    return year if len(digits) == 4 else year + (2000 if year < 69 else 1900)  # as POSIX does


def _day_comes_first(name: str, dates: list[re.Match[str]]) -> bool:
    first, second = (next((d[0] for d in dates if int(d[at]) > 12), None) for at in (1, 3))
    if first and second:
        raise InputError(
            f"The column {name!r} has both {first} and {second}. Write its dates in one order."
        )
    if first or second:
        return bool(first)
    doubtful = [date[0] for date in dates if date[2] != "." and int(date[1]) != int(date[3])]
    if doubtful:
        raise InputError(
            f"In the column {name!r}, {doubtful[0]} could have the day or the month first, and no "
            "date settles it. Pass dayfirst=True or dayfirst=False."
        )
    return True  # nobody writes the month first with dots
