"""Find the name that a user means, among those that a model has."""

from __future__ import annotations

import difflib
import re
from collections.abc import Collection

from igsslab.errors import InputError

MOST_LISTED = 20  # names in a message; a model file may have thousands


def find_name(what: str, name: object, known: Collection[str]) -> str:
    """Return the known name that differs at most in case, quotes, spaces and underscores."""
    if isinstance(name, str) and name in known:
        return name
    alike = [each for each in known if _plain(each) == _plain(name)]
    if len(alike) == 1:
        return alike[0]
    raise unknown_name(what, name, known)


def unknown_name(what: str, name: object, known: Collection[str]) -> InputError:
    """Return the error for a name that the model lacks, with the nearest names that it has."""
    wanted = _plain(name)
    listed = sorted(known)
    spellings = {_plain(each) for each in known}
    close = difflib.get_close_matches(wanted, spellings)
    nearest = [each for spelling in close for each in listed if _plain(each) == spelling]
    # One element of an array, or one reaction's own constant, may be meant.
    nearest += [each for each in listed if wanted in re.split(r"[.\[]", _plain(each))]
    if nearest:
        offered = " or ".join(map(repr, list(dict.fromkeys(nearest))[:MOST_LISTED]))
        return InputError(f"Unknown {what} {name!r}. Did you mean {offered}?")
    first = ", ".join(listed[:MOST_LISTED]) or "none"
    more = f", and {len(known) - MOST_LISTED:,} more" if len(known) > MOST_LISTED else ""
    return InputError(f"Unknown {what} {name!r}. The model has: {first}{more}.")


def _plain(name: object) -> str:
    return re.sub(r'[\s_"]+', "", str(name)).casefold()
