"""Labels of periods, such as 2024-W05, 2019Q1, 2009-10 and 202401, as the dates that they start.

Start at `periods_from_text` or `periods_from_numbers`. One label may be ambiguous (2009-10 is a
month, a week or a season), so they read a whole column, with its `name` as a hint.
"""

from __future__ import annotations

import re
from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from igsslab.errors import InputError
from igsslab.tables.headers import unit_of
from igsslab.tables.notation.dates import MONTH, full_years, is_date
from igsslab.tables.notation.weeks import week_dates

YEARS = range(1500, 2301)  # whole numbers that may be calendar years
EXCEL_DAYS = range(10_000, 80_000)  # 1927 to 2119; smaller numbers are more likely a count of days
UNIX_SECONDS = range(10**8, 5 * 10**9)  # 1973 to 2128
PARTS_OF_A_YEAR = {"half-year": 2, "quarter": 4, "month": 12, "week": 53}

_YEAR, _GAP = r"(?P<year>[12]\d{3})", r"[-_/ .,:]*"
# A mark is the word or letter that gives a label's unit, like the Q in 2019Q1.
_MARKS = {"w": "week", "cw": "week", "se": "week", "m": "month", "q": "quarter", "t": "quarter"}
_MARKS |= {"h": "half-year", "s": "half-year"}
_YEAR_AND_NUMBER = [
    re.compile(form, re.IGNORECASE)
    for form in (
        rf"{_YEAR}(?!\d){_GAP}(?P<mark>[a-z]*){_GAP}(?P<number>\d\d?)",  # 2024-W05, 2004-42
        rf"{_YEAR}-?(?P<mark>w)(?P<number>\d\d)-?(?P<weekday>[1-7])",  # 2024-W05-1
        rf"(?P<mark>[a-z]*){_GAP}(?P<number>\d\d?)(?!\d){_GAP}(?:of )?{_YEAR}",  # KW 5/2024
        r"(?P<number>[1-4])(?P<mark>q) ?(?P<year>\d\d|\d{4})",  # 1Q19
        r"(?P<mark>q)(?P<number>[1-4])[-/ ']+(?P<year>\d\d)",  # Q1-19
        r"(?P<year>\d\d)-?(?P<mark>[qw])(?P<number>\d\d?)",  # 19Q1
    )
]
_SEASON = re.compile(  # 2009-10, FY 09/10, 2009-2010 season
    r"(?:[a-z]+ ?)?(\d{4}|\d\d) ?[-/_\N{EN DASH}] ?(\d{4}|\d\d)(?: [a-z]+)?", re.IGNORECASE
)
# 2019, FY2019, R's X2019, or the World Bank's 2019 [YR2019]
_LONE_YEAR = re.compile(rf"(?:x|y|yr|fy|cy|year)?[_ ]?{_YEAR}(?: \[yr\d{{4}}\])?", re.IGNORECASE)
_SPAN_OF_YEARS = re.compile(rf"{_YEAR} ?[-\N{{EN DASH}}] ?[12]\d{{3}}")  # 1990-1994
_DAY_WITHOUT_YEAR = re.compile(rf"{MONTH}[- ]\d\d?|\d\d?\.?[- ]{MONTH}", re.IGNORECASE)  # Jan-30
_DAY_IN_NUMBERS = re.compile(r"\d\d?[-/]\d\d?")  # 10/11, more likely a day than a season


class Periods(NamedTuple):
    """The date that each label starts. With no `unit`, the spacing of the dates decides it."""

    dates: pd.DatetimeIndex
    unit: str | None = None
    note: str = ""


def is_period(text: str) -> bool:
    """Whether one cell has the shape of a period with its year."""
    if len(text) < 4 or _DAY_IN_NUMBERS.fullmatch(text):
        return False
    return bool(_year_and_number(text) or _season(text) is not None or _LONE_YEAR.fullmatch(text))


def only_look_like_dates(name: str, texts: Collection[str]) -> bool:
    """Whether labels such as 2010-11 or Jan-30 are weeks, seasons or days, rather than months."""
    if all(map(_year_and_number, texts)):
        return unit_of(name) in ("week", "quarter") or _are_seasons(name, texts)
    return _days_without_year(list(texts)) is not None and unit_of(name) != "month"


def periods_from_text(name: str, texts: Sequence[str]) -> Periods | None:
    """Read a column's distinct labels. None unless all are periods of one kind."""
    if _are_seasons(name, texts):
        years = season_years(texts)
        return Periods(_first_days(years, 1), "year", "Each season counts as its first year.")
    matches = [_LONE_YEAR.fullmatch(text) or _SPAN_OF_YEARS.fullmatch(text) for text in texts]
    if all(matches):
        return Periods(_first_days([int(match["year"]) for match in matches if match], 1), "year")
    parts = [match.groupdict() for text in texts if (match := _year_and_number(text))]
    if len(parts) == len(texts):
        return _from_years_and_numbers(name, parts)
    return _days_without_year(texts)


def _from_years_and_numbers(name: str, parts: list[dict[str, str]]) -> Periods | None:
    """Read labels like 2024-W05, split by `_YEAR_AND_NUMBER`. None if they mix several units."""
    units = {_unit_of_mark(part["mark"]) for part in parts}
    if len(units) > 1:
        return None
    unit, mark = units.pop(), parts[0]["mark"].lower()
    full_year = full_years(int(part["year"]) for part in parts)
    years = [full_year[int(part["year"])] for part in parts]
    numbers = [int(part["number"]) for part in parts]
    if mark == "s" and (max(numbers) > 2 or unit_of(name) == "week"):
        unit = "week"  # S is a semester to Eurostat, and a week in French and Spanish
    found = periods_in_years(name, years, numbers, unit, iso_notation=mark in ("w", "kw", "cw"))
    weekdays = {part.get("weekday") for part in parts}
    if len(weekdays) > 1 and None not in weekdays:  # 2024-W05-1, 2024-W05-2 are days, not weeks
        days = pd.to_timedelta([int(part["weekday"]) - 1 for part in parts], unit="D")
        return Periods(found.dates + days, None, found.note)
    return found


def periods_from_numbers(name: str, values: np.ndarray) -> Periods | None:
    """Read numbers that stand for dates: 20230115, 202343, Excel's 44941. None for other ones."""
    unit, low, high = unit_of(name), values.min(), values.max()
    if unit in ("second", "minute", "hour", "step"):
        return None
    found = _from_decimals(name, values) if (values % 1).any() else _from_digits(name, values)
    if found:
        return found
    spacing = np.diff(np.unique(values)).min(initial=np.inf)
    # Under "month", numbers that are a week or more apart count days rather than months.
    may_count_days = unit == "date" or (unit in PARTS_OF_A_YEAR and spacing >= 7)
    if may_count_days and int(low) in EXCEL_DAYS and int(high) in EXCEL_DAYS:
        dates = pd.to_datetime(values, unit="D", origin="1899-12-30").round("s")
        return Periods(dates, None, f"The numbers under {name!r} were read as Excel's dates.")
    if unit == "date" and int(low) in UNIX_SECONDS and int(high) in UNIX_SECONDS:
        note = f"The numbers under {name!r} were read as seconds since 1970."
        return Periods(pd.to_datetime(values, unit="s"), None, note)
    return None


def _from_decimals(name: str, values: np.ndarray) -> Periods | None:
    """A year and its week, month or quarter around a point: 2024.05, 2024.1 or 05.2024."""
    unit = unit_of(name)
    if unit not in (*PARTS_OF_A_YEAR, "date"):
        return None
    year_first = values.min() >= YEARS.start
    digits_of_number = 1 if unit == "quarter" else 2
    digits = digits_of_number if year_first else 4  # after the point
    before, after = values // 1, (values % 1 * 10**digits).round(6)
    years, numbers = (before, after) if year_first else (after, before)
    most = PARTS_OF_A_YEAR.get(str(unit), PARTS_OF_A_YEAR["month"])
    if not (np.isin(years, YEARS).all() and np.isin(numbers, range(1, most + 1)).all()):
        return None
    return periods_in_years(name, years.astype(int).tolist(), numbers.astype(int).tolist())


def _from_digits(name: str, values: np.ndarray) -> Periods | None:
    """A year run together with its parts: 20230115, 202343, 20191, or the date 230115."""
    unit, whole = unit_of(name), values.astype(np.int64)

    def after_a_year(digits: int) -> bool:
        """Whether each value is a year, and then a number above 0 with this many digits."""
        years, numbers = np.divmod(whole, 10**digits)
        return bool(np.isin(years, YEARS).all() and numbers.all())

    if after_a_year(4):  # 20230115
        return _from_format(whole, "%Y%m%d")
    if after_a_year(2):  # 202343
        years, numbers = np.divmod(whole, 100)
        # Weeks would run to 52 before the next year, so 200131, 200201 are dates in 2020.
        are_days = unit == "date" and 12 < numbers.max() <= 31 and len(set(years)) > 1
        if not are_days and (numbers.max() <= 53 or unit in PARTS_OF_A_YEAR):
            return periods_in_years(name, years.tolist(), numbers.tolist())
    if unit == "quarter" and after_a_year(1):  # 20191
        years, numbers = np.divmod(whole, 10)
        if numbers.max() <= 4:
            return periods_in_years(name, years.tolist(), numbers.tolist())
    six_digits = whole.min() >= 10**5 and whole.max() < 10**6
    return _from_format(whole, "%y%m%d") if unit == "date" and six_digits else None


def _from_format(whole: np.ndarray, form: str) -> Periods | None:
    dates = pd.to_datetime(whole.astype(str), format=form, errors="coerce")
    return None if dates.hasnans else Periods(dates)


def periods_in_years(
    name: str,
    years: Sequence[int],
    numbers: Sequence[int],
    unit: str | None = None,
    iso_notation: bool = False,
) -> Periods:
    """Numbered weeks, months or quarters. With no `unit`, the name or the numbers decide it."""
    unit, note = unit or unit_of(name), ""
    if unit not in PARTS_OF_A_YEAR:
        unit = "week" if max(numbers) > 12 else "month"
        if unit == "month":
            note = f"{name!r} was read as years and months. If they are weeks, name it year_week."
    if unit == "week":
        dates, note = week_dates(name, years, numbers, iso_notation)
        return Periods(dates, unit, note)
    count = PARTS_OF_A_YEAR[unit]
    for number, year in zip(numbers, years, strict=True):
        if not 1 <= number <= count:
            raise InputError(
                f"The column {name!r} has {unit} {number} of {year}, but a year has {count}. "
                "Correct that row, or if these are weeks, name the column year_week."
            )
    first_months = (np.array(numbers) - 1) * 12 // count + 1
    return Periods(_first_days(years, first_months), unit, note)


def season_years(texts: Sequence[str]) -> list[int]:
    """The first year of each season, such as 2009 for 2009-10. Other labels are left out."""
    firsts = [year for text in texts if (year := _season(text)) is not None]
    full_year = full_years(firsts)
    return [full_year[year] for year in firsts]


def _first_days(years: Sequence[int], months: np.ndarray | int) -> pd.DatetimeIndex:
    months_since_1970 = 12 * (np.array(years) - 1970) + months - 1
    return pd.DatetimeIndex(months_since_1970.astype("datetime64[M]").astype("datetime64[s]"))


def _unit_of_mark(mark: str) -> str | None:
    return _MARKS.get(mark.lower()) or unit_of(mark)


def _year_and_number(text: str) -> re.Match[str] | None:
    for form in _YEAR_AND_NUMBER:
        match = form.fullmatch(text)
        if match and (not match["mark"] or _unit_of_mark(match["mark"]) in PARTS_OF_A_YEAR):
            return match
    return None


def _season(text: str) -> int | None:
    """The first year of a label like 2009-10, as it is written, or None."""
    match = _SEASON.fullmatch(text)
    return int(match[1]) if match and (int(match[2]) - int(match[1])) % 100 == 1 else None


def _are_seasons(name: str, texts: Collection[str]) -> bool:
    """2009-10 alone is October. Beside 2010-11, or under the name season, it is a season."""
    seasons = all(_season(text) is not None for text in texts)
    return seasons and (len(texts) > 1 or unit_of(name) == "season")


def _days_without_year(texts: Sequence[str]) -> Periods | None:
    """Labels like Jan-30, if they run through the days in order, forwards or backwards."""
    if len(texts) < 3 or not all(map(_DAY_WITHOUT_YEAR.fullmatch, texts)):
        return None
    months = [re.findall("[a-z]{3}", text.lower())[0] for text in texts]
    days = [re.findall(r"\d+", text)[0] for text in texts]
    # The number may be a year instead of a day. It is taken for one if the month never changes
    # (Jan-20, Jan-21), or if the numbers mostly repeat (Jan-20, Feb-20).
    numbers_repeat = 2 * len(set(days)) <= len(days) + 1
    if all(map(is_date, texts)) and (len(set(months)) == 1 or numbers_repeat):
        return None
    readings = []
    for year, length in ((2001, 365), (2000, 366)):  # an ordinary year, and a leap year
        spelled = [f"{year} {month} {day}" for month, day in zip(months, days, strict=True)]
        dates = pd.to_datetime(spelled, format="%Y %b %d", errors="coerce")
        # Days from each label to the next, the short way round the year.
        steps = (np.diff(dates.day_of_year) + length // 2) % length - length // 2
        if not dates.hasnans and ((steps > 0).all() or (steps < 0).all()):
            readings.append((dates[0], steps))
    if not readings:
        return None
    # Choose the year in which the steps are more regular.
    first, steps = min(readings, key=lambda reading: len(set(reading[1])))
    note = "The dates have no year, so the years shown are arbitrary."
    return Periods(first + pd.to_timedelta(np.cumsum([0, *steps]), unit="D"), None, note)
