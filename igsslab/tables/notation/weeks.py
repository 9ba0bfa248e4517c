"""Numbered weeks as dates, under the ISO calendar or the US CDC's MMWR calendar.

ISO weeks start on Monday and MMWR weeks on Sunday, so different years have a week 53: 2015 in
ISO, for one, and 2014 in MMWR. The wrong calendar would invent or hide a gap at New Year.
"""

from __future__ import annotations

import re
from collections.abc import Iterable
from datetime import date, timedelta

import pandas as pd
from epiweeks import Week, Year

from igsslab.errors import InputError

_SYSTEMS = {"ISO": "iso", "MMWR": "cdc"}
_IN_HEADER = {"ISO": r"iso|kw|woche", "MMWR": r"mmwr|cdc|epi"}


def week_start(year: int, week: int, calendar: str = "MMWR") -> date:
    """The first day of a week. Past the year's last week, it counts on into the next year."""
    return Week(year, 1, _SYSTEMS[calendar]).startdate() + timedelta(weeks=week - 1)


def is_week(year: int, week: int, calendar: str = "MMWR") -> bool:
    """Whether the year has a week of this number."""
    return 1 <= week <= Year(year, _SYSTEMS[calendar]).totalweeks()


def week_dates(
    header: str, years: Iterable[int], weeks: Iterable[int], iso_notation: bool = False
) -> tuple[pd.DatetimeIndex, str]:
    """Each week's first day, and a note that names the calendar.

    A week 53 that only one calendar has settles which it is. Next comes the `header`, then
    `iso_notation` (as in 2020-W01), and last the calendar that leaves fewer gaps.
    """
    pairs = [(int(year), int(week)) for year, week in zip(years, weeks, strict=True)]
    dates = {}  # under each calendar, with NaT for a week that it does not have
    for name in _SYSTEMS:
        starts = {pair: week_start(*pair, name) for pair in set(pairs) if is_week(*pair, name)}
        dates[name] = pd.DatetimeIndex([starts.get(pair) for pair in pairs])
    possible = [name for name in _SYSTEMS if not dates[name].hasnans]
    if not possible:
        # Report the first impossible week of the calendar that has fewer of them.
        impossible = min((found.isna() for found in dates.values()), key=sum)
        year, week = pairs[impossible.argmax()]
        raise InputError(
            f"The column {header!r} has week {week} of {year}, so its weeks follow neither the ISO "
            "nor the MMWR calendar. Correct that row, or give each week's date instead."
        )
    named = [name for name in possible if re.search(_IN_HEADER[name], header, re.IGNORECASE)]
    spans = {name: dates[name].max() - dates[name].min() for name in possible}
    if named:
        calendar = named[0]
    elif iso_notation and "ISO" in possible:
        calendar = "ISO"
    else:  # the same weeks in a shorter span leave fewer gaps
        calendar = min(possible, key=lambda name: spans[name])
    note = f"The weeks were read as {calendar} weeks."
    if not named and len(set(spans.values())) > 1:
        other = "MMWR" if calendar == "ISO" else "ISO"
        note += (
            f" If they are {other} weeks, which differ in the years that have a week 53, name the "
            f"column {other.lower()}_week."
        )
    return dates[calendar], note
