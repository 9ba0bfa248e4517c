"""The errors that users see, and the argument checks that raise them."""

from __future__ import annotations

import difflib
import math
from collections.abc import Iterable
from numbers import Integral, Real


class InputError(ValueError):
    """An argument or a table cannot be used. The message names the cause and the fix."""


class ModelError(RuntimeError):
    """The model failed on every candidate, so a search has nothing to go on."""


def whole_number(name: str, value: object, least: int = 1, most: int | None = None) -> int:
    """Return `value` as an int, or refuse it."""
    if isinstance(value, bool) or not isinstance(value, Integral):
        raise InputError(f"{name} must be a whole number, not {value!r}.")
    whole = int(value)
    if whole < least:
        raise InputError(f"{name} must be at least {least:,}, not {whole:,}.")
    if most is not None and whole > most:
        raise InputError(f"{name} must be at most {most:,}, not {whole:,}.")
    return whole


def number(name: str, value: object, least: float = -math.inf, most: float = math.inf) -> float:
    """Return `value` as a finite float within the limits, or refuse it."""
    if isinstance(value, bool) or not isinstance(value, Real) or not math.isfinite(value):
        raise InputError(f"{name} must be a finite number, not {value!r}.")
    real = float(value)
    if real < least:
        raise InputError(f"{name} must be at least {least:g}, not {real:g}.")
    if real > most:
        raise InputError(f"{name} must be at most {most:g}, not {real:g}.")
    return real


def positive(name: str, value: object) -> float:
    """Return `value` as a finite float above zero, or refuse it."""
    real = number(name, value)
    if real <= 0:
        raise InputError(f"{name} must be above 0, not {real:g}.")
    return real


def one_of(what: str, value: object, known: Iterable[str]) -> str:
    """Return `value` if it is a known name, or refuse it and suggest the nearest."""
    names = list(known)
    if isinstance(value, str) and value in names:
        return value
    nearest = difflib.get_close_matches(str(value), names, n=1)
    hint = f" Did you mean {nearest[0]!r}?" if nearest else ""
    raise InputError(f"Unknown {what} {value!r}.{hint} Choose from: {', '.join(names)}.")
