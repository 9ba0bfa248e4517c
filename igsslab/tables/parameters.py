"""Parameters and their ranges, written on one line, as on a command line."""

from __future__ import annotations

from typing import Any

from igsslab.errors import InputError


def read_parameters(text: str, spaced_names: bool = False) -> dict[str, Any]:
    """Read bounds or fixed values from text. A name with several words after it gets a tuple.

    Args:
        text: Entries like "name value", "name low high" or "name low high log", with ; between.
        spaced_names: Whether names may have spaces, as in Vensim. A name then ends before the last
            one or two numbers, or at an =, which a name that ends in a number needs.

    Returns:
        Each name's value or tuple, to pass as `fixed` or as `bounds`.

    Example:
        >>> read_parameters("people 5000; rate 0.001 1 log")
        {'people': 5000, 'rate': (0.001, 1, 'log')}
        >>> read_parameters("Room Temperature 50 90; Stage 2 = 0.5", spaced_names=True)
        {'Room Temperature': (50, 90), 'Stage 2': 0.5}
    """
    found: dict[str, Any] = {}
    for entry in filter(str.strip, text.split(";")):
        name, *words = _name_and_words(entry) if spaced_names else entry.split()
        if not 1 <= len(words) <= 3 or name in found:
            raise InputError(
                f"Cannot read {entry.strip()!r}. Write each parameter once, as 'name value' or "
                "'name low high', with ; between."
            )
        values = tuple(map(_typed, words))
        found[name] = values if len(values) > 1 else values[0]
    return found


def _name_and_words(entry: str) -> list[str]:
    name, equals, values = entry.rpartition("=")
    if equals:
        return [name.strip(), *values.split()]
    words = entry.split()
    numbers = [at for at, word in enumerate(words) if at and not isinstance(_typed(word), str)]
    if not numbers:
        return [entry.strip()]
    last = numbers[-1]
    first = last - 1 if last - 1 in numbers else last
    return [" ".join(words[:first]), *words[first:]]


def _typed(word: str) -> int | float | str:
    for kind in (int, float):
        try:
            return kind(word)
        except ValueError:
            continue
    return word
