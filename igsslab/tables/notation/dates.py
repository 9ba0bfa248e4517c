"""Dates as people write them.

A column is read as a whole, because one date may not show its century, or whether its day comes
before its month. The other dates in the column usually do.
"""

from __future__ import annotations

import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from datetime import UTC, datetime

import numpy as np
import pandas as pd
from dateutil import parser

from igsslab.errors import InputError

MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?"
_DAY = r"\d\d?(?:st|nd|rd|th)?"
_ZONE = r"(?:Z|UTC|GMT|[-+]\d\d(?::?\d\d)?)"
_CLOCK = rf"(?:[ T,]+\d\d?:\d\d(?::\d\d(?:\.\d+)?)? ?(?:[ap]m)? ?{_ZONE}?)?"
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? )?"
# Only these say the year, month and day in an order that cannot be mistaken.
_CLEAR_DAYS = (
    r"\d{4}(?P<mark>[-/.])\d\d?(?P=mark)\d\d?",  # 2020-01-19
    rf"{_DAY}\.?[-/ ]?{MONTH},?[-/ ]?\d{{4}}",  # 19 Jan 2020
    rf"{MONTH}[- ]{_DAY}(?:,? |-)\d{{4}}",  # Jan 19, 2020
    rf"\d{{4}}[- ]{MONTH}(?:[- ]\d\d?)?",  # 2020 Jan 19
)
_CLEAR_MONTHS = (
    r"\d{4}[-/](?:0[1-9]|1[0-2])",  # 2020-01
    r"(?:0?[1-9]|1[0-2])/\d{4}",  # 1/2020
    rf"{MONTH}[- ,]*\d{{4}}",  # Jan 2020
)
_CLEAR = re.compile(
    rf"{_WEEKDAY}(?:{'|'.join(_CLEAR_DAYS)}){_CLOCK}|{'|'.join(_CLEAR_MONTHS)}", re.IGNORECASE
)
# The other forms have a year of two digits, or a day and a month in either order.
_DAY_AND_MONTH = re.compile(  # 03/04/2020 and 3.4.20
    rf"(?P<first>\d\d?)(?P<mark>[-/.])(?P<second>\d\d?)(?P=mark)(?P<year>\d\d|\d{{4}})"
    rf"(?P<clock>{_CLOCK})",
    re.IGNORECASE,
)
_SHORT_YEAR = re.compile(  # Excel's Jan-20 and 19-Jan-20
    rf"{_WEEKDAY}(?:(?P<day>{_DAY})\.?[-/ ]?)?(?P<month>{MONTH}),?[-/ ']*(?P<year>\d\d)"
    rf"(?P<clock>{_CLOCK})",
    re.IGNORECASE,
)
FIRST_SHORT_YEAR = 1930  # as in Excel, 30 is 1930 and 29 is 2029
LAST_SHORT_YEAR = 2049  # a series that starts by 2029 may run on to here, as a forecast does


def is_date(text: str) -> bool:
    """Whether the text has the shape of a date. It may still be impossible, like 31/02/2020."""
    return any(form.fullmatch(text) for form in (_CLEAR, _DAY_AND_MONTH, _SHORT_YEAR))


def to_dates(name: str, texts: Collection[str], dayfirst: bool | None) -> dict[str, datetime]:
    """Read the distinct texts of the column `name`, all of which pass `is_date`."""
    unclear = {
        text: match
        for text in texts
        if (match := _DAY_AND_MONTH.fullmatch(text) or _SHORT_YEAR.fullmatch(text))
    }
    years = full_years(int(match["year"]) for match in unclear.values())

    def read(day_comes_first: bool) -> list[datetime]:
        dates = []
        for text in texts:
            match = unclear.get(text)
            try:
                dates.append(_fill_in(match, years, day_comes_first) if match else _parse(text))
            except (ValueError, OverflowError):
                raise InputError(f"The column {name!r} holds {text}, which is no date.") from None
        return without_zones(dates)

    numeric = [match for match in unclear.values() if match.re is _DAY_AND_MONTH]
    if dayfirst is None:
        dayfirst = _order_shown(name, numeric)
    if dayfirst is None:
        # The first of each month, over several years, is evenly spaced in one order only.
        even = [order for order in (True, False) if _evenly_spaced(read(order))]
        if len(even) != 1 or len(texts) < 4:
            example = next(m[0] for m in numeric if int(m["first"]) != int(m["second"]))
            raise InputError(
                f"In the column {name!r}, {example} could have the day or the month first, and "
                "no date settles it. Pass dayfirst=True or dayfirst=False."
            )
        dayfirst = even[0]
    return dict(zip(texts, read(dayfirst), strict=True))


def full_years(years: Iterable[int]) -> dict[int, int]:
    """Give a column's two-digit years the centuries that keep them together.

    >>> full_years([65, 72]), full_years([99, 0, 1])
    ({65: 1965, 72: 1972}, {99: 1999, 0: 2000, 1: 2001})
    """
    written = list(dict.fromkeys(years))
    short = [year for year in written if year < 100]
    if not short:
        return {year: year for year in written}
    # Start from the year that makes the span shortest: 99, for 99, 00 and 01.
    start = min(short, key=lambda first: max((year - first) % 100 for year in short))
    first = FIRST_SHORT_YEAR + (start - FIRST_SHORT_YEAR) % 100
    if first + max((year - start) % 100 for year in short) > LAST_SHORT_YEAR:
        first -= 100
    return {year: first + (year - start) % 100 if year < 100 else year for year in written}


def without_zones(dates: Sequence[datetime]) -> list[datetime]:
    """Drop the time zones, keeping UTC or the local time, whichever spaces the rows more evenly.

    When the clocks change, hourly rows stay even in UTC, but daily rows stay even in local time.
    """
    local = [date.replace(tzinfo=None) for date in dates]
    if not any(date.tzinfo for date in dates):
        return local
    utc = [d.astimezone(UTC).replace(tzinfo=None) if d.tzinfo else d for d in dates]

    def common_step(moments: list[datetime]) -> int:
        return int(np.gcd.reduce(np.diff(np.array(moments, "datetime64[s]").astype(np.int64))))

    on_the_hour = len(dates) > 1 and common_step(local) % 3600 == 0
    return local if on_the_hour and common_step(local) > common_step(utc) else utc


def _parse(text: str) -> datetime:
    try:
        return datetime.fromisoformat(text)  # a hundred times as fast as dateutil
    except ValueError:
        return parser.parse(text, default=datetime(2000, 1, 1))


def _fill_in(match: re.Match[str], years: Mapping[int, int], dayfirst: bool) -> datetime:
    """The date of a match whose century, or whose order of day and month, is now decided."""
    year = years[int(match["year"])]
    if match.re is _SHORT_YEAR:
        return _parse(f"{match['day'] or 1} {match['month']} {year}{match['clock']}")
    day, month = match.group("first", "second") if dayfirst else match.group("second", "first")
    date = datetime(year, int(month), int(day))
    return _parse(f"{date:%Y-%m-%d}{match['clock']}") if match["clock"] else date


def _order_shown(name: str, dates: list[re.Match[str]]) -> bool | None:
    """Whether the day comes first. None if that matters and no date shows it."""
    # A number above 12 must be the day.
    day_first = next((date[0] for date in dates if int(date["first"]) > 12), None)
    month_first = next((date[0] for date in dates if int(date["second"]) > 12), None)
    if day_first and month_first:
        raise InputError(
            f"The column {name!r} has both {day_first} and {month_first}. Write its dates in one "
            "order."
        )
    if day_first or month_first:
        return bool(day_first)
    # Nobody writes the month first with dots.
    doubtful = any(d["mark"] != "." and int(d["first"]) != int(d["second"]) for d in dates)
    return None if doubtful else True


def _evenly_spaced(dates: list[datetime]) -> bool:
    """Whether the dates are evenly spaced, with at most a quarter of the periods missing."""
    index = pd.DatetimeIndex(sorted(set(dates)))
    monthly = index.day.nunique() == 1  # then count in months, which differ in their days
    steps = np.diff(12 * index.year + index.month if monthly else index)
    return len(steps) == 0 or bool((steps / steps.min()).mean() <= 4 / 3)
