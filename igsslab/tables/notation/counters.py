"""Times with no year: counts such as "Day 3", month names, clock times, and weeks 52, 1, 2."""

from __future__ import annotations

import calendar
import re
import warnings
from collections.abc import Sequence

import numpy as np

from igsslab.tables.headers import unit_of
from igsslab.tables.notation.dates import MONTH

# The numbers after which each unit may start again.
CYCLES = {
    "second": (86_400,),
    "hour": (24,),
    "day": (28, 29, 30, 31, 365, 366),
    "week": (52, 53),
    "month": (12,),
    "quarter": (4,),
}
OFF_SEASON = 10  # weeks without a row that suggest a season's table was sorted by week number

_MONTHS = [name.lower() for name in calendar.month_abbr]
_LETTERS = {"d": "day", "w": "week", "m": "month", "q": "quarter", "h": "hour", "x": "time"}
_WORD, _NUMBER = r"(?P<word>[^\W\d_]+)", r"(?P<number>-?\d+(?:\.\d+)?)"
_WORD_FIRST = re.compile(rf"{_WORD}[_ .]?{_NUMBER}")  # Day 3, t_0
_NUMBER_FIRST = re.compile(rf"{_NUMBER} ?{_WORD}")  # 3 days, 12h
_CLOCK = re.compile(  # 9:30 pm, or 2 days 0:01:05
    r"(?:(?P<days>\d+) days?,? )?(?P<hours>\d+):(?P<minutes>\d\d)"
    r"(?::(?P<seconds>\d\d(?:\.\d+)?))? ?(?P<am_or_pm>[ap]m)?",
    re.IGNORECASE,
)


def read_count(text: str) -> tuple[float, str] | None:
    """A label's number and its unit.

    >>> read_count("Day 3"), read_count("March"), read_count("0:01:05"), read_count("north")
    ((3.0, 'day'), (3, 'month'), (65.0, 'second'), None)
    """
    if re.fullmatch(MONTH, text, re.IGNORECASE):
        month = _MONTHS.index(text[:3].lower())
        spelled_out = calendar.month_name[month].lower().startswith(text.lower().rstrip("."))
        return (month, "month") if spelled_out else None
    if clock := _CLOCK.fullmatch(text):
        parts = clock.group("days", "hours", "minutes", "seconds")
        days, hours, minutes, seconds = (float(part or 0) for part in parts)
        if clock["am_or_pm"]:
            hours = hours % 12 + 12 * (clock["am_or_pm"].lower() == "pm")
        return ((24 * days + hours) * 60 + minutes) * 60 + seconds, "second"
    if count := _WORD_FIRST.fullmatch(text) or _NUMBER_FIRST.fullmatch(text):
        word = count["word"].lower()
        if unit := _LETTERS.get(word) or unit_of(word):
            return float(count["number"]), unit
    return None


def counted_on(numbers: np.ndarray, unit: str, year_known: bool) -> np.ndarray:
    """Keep counting where the numbers start again, so that weeks 51, 52, 1 become 51, 52, 53.

    The rows may run forwards or backwards in time. Weeks in no order are taken for one season
    across New Year if they have a long gap, unless `year_known` says that a column gives the year.
    """
    lengths = CYCLES.get(unit)
    if not lengths or len(numbers) < 3 or numbers.min() < 0 or numbers.max() > max(lengths):
        return numbers
    steps = np.diff(numbers)
    in_order = (steps >= 0).all() or (steps <= 0).all()
    if not in_order:
        for direction in (1, -1):
            if (found := _count_past_drops(numbers[::direction], lengths)) is not None:
                return found[::direction]
    # The order of the rows shows no restart. These may still be a season, such as weeks 40 to 20.
    distinct = np.unique(numbers)
    gaps = np.diff(distinct)
    if unit != "week" or year_known or not {1, 2, 51, 52} <= set(distinct):
        return numbers
    if gaps.max() <= OFF_SEASON:
        return numbers
    first = distinct[gaps.argmax() + 1]  # the week in which that season starts
    if in_order:
        warnings.warn(
            f"The weeks were read as one calendar year, with a gap before week {first:g}. If they "
            "are a season that crosses New Year, put the rows in time order, or add a year column.",
            stacklevel=2,
        )
        return numbers
    return np.where(numbers < first, numbers + numbers.max(), numbers)


def _count_past_drops(numbers: np.ndarray, lengths: Sequence[int]) -> np.ndarray | None:
    """Add a cycle's length each time that the numbers drop. `lengths` are the possible lengths.

    None if a drop is too far from a cycle's end, as when a second run starts.
    """
    steps = np.diff(numbers)
    drops = steps < 0
    # Each cycle is the shortest that holds its last number: 53 weeks only if there is a week 53.
    cycles = np.array([min(n for n in lengths if n >= last) for last in numbers[:-1][drops]])
    steps_at_drops = steps[drops] + cycles  # from week 52 to week 1 is -51 + 52 = 1
    steps[drops] = steps_at_drops
    if not ((steps_at_drops > 0) & (steps_at_drops <= cycles / 4)).all():
        return None
    if len(set(numbers)) < len(numbers):
        # Repeated numbers may be a second run, unless the step at each drop is an ordinary one.
        plausible = (steps_at_drops <= steps[~drops].max()).all()
    else:  # if no number repeats, the rows should cover less than one cycle
        plausible = steps.sum() < cycles.max()
    return numbers[0] + np.cumsum([0, *steps]) if plausible else None
