"""What a column's name says about it: that it holds a time, a run's number or row names."""

from __future__ import annotations

import re

from igsslab.tables.columns import plain_name

# English, and the spellings in the exports of European and Latin American health agencies.
_UNITS = {
    "date": "datetime|timestamp|dates?|datum|fecha|yyyymmdd",
    "second": "seconds?|secs?",
    "minute": "minutes?",
    "hour": "hours?|hrs?",
    "day": "days?|tage?|jours?|d[ií]as?|doy",
    "week": "weeks?|wk|kw|ew|wochen?|semaines?|semanas?|settimana|yyyyww|yw",
    "month": "months?|monate?|mon|mois|mese?|maand|yyyymm|ym",
    "quarter": "quarters?|qtr|quartal|trimestre",
    "season": "seasons?|saison",
    "year": "years?|yrs?|jahre?|jaar|ann[ée]e|a[ñn]n?o",
    "step": "steps?|ticks?",
    "time": "time|zeit|temps|tiempo|period[eo]?",
}
_QUALIFIERS = (
    "iso|mmwr|epidemiological|epi|cdc|calendar|kalender|melde|reporting|reported|report|rep|onset"
    "|starting|start|beginning|commencing|ending|ended|end|number|num|no|nr|index|code|of|and"
    "|simulation|sim|model|elapsed|fiscal|flu|specimen|sample|observation|obs"
)
_WORD = "|".join([*(f"(?P<{unit}>{words})" for unit, words in _UNITS.items()), _QUALIFIERS])
_TIME_WITH_UNIT = re.compile(r"(?i:time|t)[_ ./]+(?:ms|s|min|h|d)")
_LOOSE_TIME = re.compile(
    r"generations?|(?:second|minute|hour|day|week|month|year|time)s?(?:since|after|post).+"
)
_RUN = re.compile(r"(?:run|replicate|replication|rep|trial|simulation|sim)(?:id|number|no|nr)?")
_GROUP = re.compile(r"(?:species|site|plot|station|region|group|patch)(?:id|code|no|nr)?|id|code")
_SEED = re.compile(r"(?:random)?seed|rng|iteration")
_ROW_NAMES = re.compile(r"Unnamed: 0(?:\.\d)?|\.\.\.1")  # what pandas and readr call a blank name


def _letters(name: object) -> str:
    return re.sub(r"[\W_]", "", plain_name(name))


def units_in(name: object) -> set[str]:
    """The units in a name that is made of time words alone, or an empty set.

    >>> sorted(units_in("ISO year-week")), units_in("[step]"), units_in("cases per week")
    (['week', 'year'], {'step'}, set())
    """
    letters = _letters(name)
    if letters == "t" or _TIME_WITH_UNIT.fullmatch(str(name)):
        return {"time"}
    words = list(re.finditer(_WORD, letters))
    if sum(len(word[0]) for word in words) < len(letters):
        return set()
    return {word.lastgroup for word in words if word.lastgroup}


def unit_of(name: object) -> str | None:
    """What a column of this name counts: "week" for `year_week`. None if it is not a time."""
    units = units_in(name)
    if {"day", "week"} <= units:
        return "weekday"
    return next((unit for unit in _UNITS if unit in units), None)


def has_other_meanings(name: object) -> bool:
    """Like `period`, which may be a pendulum's, and `tag`, which is a day only in German."""
    doubtful = ("period", "season", "temps", "tag", "sec", "mon", "mes", "ano", "generation")
    return _letters(name) in doubtful


def may_count_time(name: object) -> bool:
    """Like `generation` and `days_since_start`, which are the time if no other column is."""
    return bool(_LOOSE_TIME.fullmatch(_letters(name)))


def names_a_group(name: object) -> bool:
    """Like `species` and `site_id`, whose numbers are codes rather than measurements."""
    return bool(_GROUP.fullmatch(_letters(name)))


def names_a_run(name: object) -> bool:
    """Like NetLogo's `[run number]` and Mesa's `RunId`."""
    return bool(_RUN.fullmatch(_letters(name)))


def names_a_seed(name: object) -> bool:
    """Like `seed`, and Mesa's `iteration`, which counts the repeats of one setting."""
    return bool(_SEED.fullmatch(_letters(name)))


def is_unnamed(name: object) -> bool:
    """Whether this is a first column that had no name, as R and pandas write row names."""
    return bool(_ROW_NAMES.fullmatch(str(name)))
