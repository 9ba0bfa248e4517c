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
_COUNT = re.compile(r"([^\W\d_]+)[_ .]?(-?\d+(?:\.\d+)?)|(-?\d+(?:\.\d+)?) ?([^\W\d_]+)")
_CLOCK = re.compile(r"(?:(\d+) days?,? )?(\d+):(\d\d)(?::(\d\d(?:\.\d+)?))? ?([ap]m)?", re.I)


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
        days, hours, minutes, seconds = (float(part or 0) for part in clock.groups()[:4])
        if clock[5]:
            hours = hours % 12 + 12 * (clock[5].lower() == "pm")
        return ((24 * days + hours) * 60 + minutes) * 60 + seconds, "second"
    if count := _COUNT.fullmatch(text):
        word = (count[1] or count[4]).lower()
        if unit := _LETTERS.get(word) or unit_of(word):
            return float(count[2] or count[3]), unit
    return None


def counted_on(numbers: np.ndarray, unit: str, year_known: bool) -> np.ndarray:
    """Distinct or repeating numbers, counted on where they start again: 51, 52, 1 as 51, 52, 53.

    The order of the rows, forwards or backwards, is the evidence. `year_known` says that another
    column rules out a season whose rows were sorted or shuffled.
    """
    lengths = CYCLES.get(unit)
    if not lengths or len(numbers) < 3 or numbers.min() < 0 or numbers.max() > max(lengths):
        return numbers
    steps = np.diff(numbers)
    in_order = (steps >= 0).all() or (steps <= 0).all()
    if not in_order:
        for direction in (1, -1):
            if (found := _forwards(numbers[::direction], lengths)) is not None:
                return found[::direction]
    distinct = np.unique(numbers)
    gaps = np.diff(distinct)
    if unit != "week" or year_known or not {1, 2, 51, 52} <= set(distinct):
        return numbers
    if gaps.max() <= OFF_SEASON:
        return numbers
    first = distinct[gaps.argmax() + 1]
    if in_order:
        warnings.warn(
            f"The weeks were read as one calendar year, with a gap before week {first:g}. If they "
            "are a season that crosses New Year, put the rows in time order, or add a year column.",
            stacklevel=2,
        )
        return numbers
    return np.where(numbers < first, numbers + numbers.max(), numbers)


def _forwards(numbers: np.ndarray, lengths: Sequence[int]) -> np.ndarray | None:
    """The numbers counted on past each drop, where `lengths` are the cycle's possible lengths.

    None if a drop is too far from a cycle's end, as when a second run starts.
    """
    steps = np.diff(numbers)
    drops = steps < 0
    cycles = np.array([min(n for n in lengths if n >= last) for last in numbers[:-1][drops]])
    across = steps[drops] + cycles
    steps[drops] = across
    if not ((across > 0) & (across <= cycles / 4)).all():
        return None
    if len(set(numbers)) < len(numbers):
        plausible = (across <= steps[~drops].max()).all()
    else:
        plausible = steps.sum() < cycles.max()
    return numbers[0] + np.cumsum([0, *steps]) if plausible else None
