"""Parameters and their ranges, written on one line, as on a command line."""

from __future__ import annotations

from typing import Any

from igsslab.errors import InputError


def read_parameters(text: str) -> dict[str, Any]:
    """Read bounds or fixed values from text. A name with several words after it gets a tuple.

    Args:
        text: Entries like "name value", "name low high" or "name low high log", with ; between.

    Returns:
        Each name's value or tuple, to pass as `fixed` or as `bounds`.

    Example:
        >>> read_parameters("people 5000; rate 0.001 1 log")
        {'people': 5000, 'rate': (0.001, 1, 'log')}
    """
    found: dict[str, Any] = {}
    for entry in filter(str.strip, text.split(";")):
        name, *words = entry.split()
        if not 1 <= len(words) <= 3 or name in found:
            raise InputError(
                f"Cannot read {entry.strip()!r}. Write each parameter once, as 'name value' or "
                "'name low high', with ; between."
            )
        values = tuple(map(_typed, words))
        found[name] = values if len(values) > 1 else values[0]
    return found


def _typed(word: str) -> int | float | str:
    for kind in (int, float):
        try:
            return kind(word)
        except ValueError:
            continue
    return word
