"""Warnings that point at the user's own line."""

from __future__ import annotations

import inspect
import warnings


def warn(text: str) -> None:
    """Python shows a warning once for each line, so naming one of ours would hide the next."""
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").startswith("igsslab."):
        frame, level = frame.f_back, level + 1
    warnings.warn(text, stacklevel=level)
