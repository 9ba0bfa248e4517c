"""Warnings that point at the user's own line."""

from __future__ import annotations

import inspect
import warnings


def warn(text: str) -> None:
    """Issue a UserWarning from the line that called igsslab.

    Python shows a warning only once for each line. If it came from a line of ours, the same
    warning about the user's next run would be hidden.
    """
    frame = inspect.currentframe()
    level = 1
    while frame and frame.f_globals.get("__name__", "").startswith("igsslab."):
        frame = frame.f_back
        level += 1
    warnings.warn(text, stacklevel=level)
