"""What XMILE, and PySD as its strictest reader, let variables and the unit of time be called."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Sequence

_STANDARD = (
    "and else if mod not or then "
    "abs arccos arcsin arctan cos exp inf int ln log10 max min pi sin sqrt tan "
    "exprnd lognormal normal poisson random "
    "delay delay1 delay3 delayn forcst smth1 smth3 smthn trend pulse ramp step "
    "dt starttime stoptime time if_then_else init previous self "
    "mean rank size stddev sum safediv nan"
)
# PySD's settings of a run, and names that the Python it writes relies on.
_PYSD = "initial_time final_time time_step saveper component np xr"
_RESERVED = frozenset(f"{_STANDARD} {_PYSD}".split())
# Brackets would be read as subscripts, and the others as the end of a name or an escape.
_STAND_INS = str.maketrans('[]"\\', "()'/")

# Each unit, with the short forms that are clear anywhere in a name.
_UNITS = {
    "nanoseconds": (),
    "microseconds": (),
    "milliseconds": ("ms", "msec"),
    "seconds": ("sec", "secs"),
    "minutes": ("min", "mins"),
    "hours": ("hr", "hrs"),
    "days": (),
    "weeks": ("wk", "wks"),
    "months": (),
    "quarters": (),
    "years": ("yr", "yrs"),
}
_SPELLINGS = {word: unit for unit, short in _UNITS.items() for word in (unit, unit[:-1], *short)}
_SYMBOLS = {"s": "seconds", "h": "hours", "d": "days", "y": "years"}  # clear only after "time"


def xmile_names(names: Sequence[str]) -> dict[str, str]:
    """Each name as it is in the file: itself if possible, else tidied, with a number if taken."""
    chosen: dict[str, str] = {}
    taken: set[str] = set()

    def claim(name: str, new: str) -> bool:
        """Give the variable `name` the `new` name if that is free, and say whether it was."""
        # XMILE ignores case, and reads _ as a space.
        key = re.sub(r"[ _]+", " ", new).strip().casefold()
        if key in taken or _is_reserved(new):
            return False
        taken.add(key)
        chosen[name] = new
        return True

    # Names that can stay go first, so that no changed name takes the place of one.
    to_rename = []
    for name in names:
        if name != _tidy(name) or not claim(name, name):
            to_rename.append(name)
    for name in to_rename:
        new = _tidy(name)
        count = 1
        while not claim(name, new):
            count += 1
            new = f"{_tidy(name)} {count}"
    return {name: chosen[name] for name in names}


def _tidy(name: str) -> str:
    """Replace the characters that XMILE or PySD cannot have in a name."""
    printable = "".join(letter if letter.isprintable() else " " for letter in name)
    tidied = " ".join(printable.translate(_STAND_INS).split())
    return tidied if tidied.strip("_ ") else "unnamed"


def _is_reserved(name: str) -> bool:
    """PySD drops accents and signs from a name, so that "Tíme!" would replace its clock."""
    bare = re.sub(r"[^a-z0-9_ ]", "", unicodedata.normalize("NFD", name.lower()))
    return re.sub(r"[ _]+", "_", bare).strip("_") in _RESERVED


def reference(name: str) -> str:
    """A variable's name as an equation spells it."""
    spelled = name.replace(" ", "_")
    plain = re.fullmatch(r"[A-Za-z][A-Za-z0-9_]*", spelled)
    # Without quotes, PySD would read Notified as NOT ified.
    starts_like_keyword = spelled.lower().startswith(("not", "if"))
    return spelled if plain and not starts_like_keyword else f'"{spelled}"'


def time_unit(label: str) -> str | None:
    """The unit that the name of a time axis states, if it states exactly one.

    >>> [time_unit(label) for label in ("Year", "date (weeks)", "day_of_year", "t", "year_month")]
    ['years', 'weeks', 'days', None, None]
    """
    # Split TimeInDays and time_in_days into words.
    text = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", label).lower().replace("_", " ").strip()
    # A unit in brackets at the end, as in "date (weeks)" or "t [s]".
    bracketed = re.search(r"[(\[]\s*(?:in )?(\w+)\s*[)\]]$", text)
    if bracketed and (unit := (_SPELLINGS | _SYMBOLS).get(bracketed[1])):
        return unit
    # A single letter after the word for time, as in "time h".
    if symbol := re.fullmatch(r"(?:t|time)\W+(\w)", text):
        return _SYMBOLS.get(symbol[1])
    # In "day of year" or "days since March", the unit comes first.
    counted = re.split(r" (?:of|since|after|from) ", text)[0]
    if re.search(r"(\d|half|thousand|million)\W*[a-z]", counted):
        return None  # a multiple, as in "time (10 days)"
    units = {_SPELLINGS[word] for word in re.findall(r"[a-z]+", counted) if word in _SPELLINGS}
    return units.pop() if len(units) == 1 else None
