"""What the models share that can report chosen outputs at any times."""

from __future__ import annotations

from typing import Any

import numpy as np

from igsslab.errors import InputError


def checked_times(times: Any, start: float) -> np.ndarray:
    """Return the times at which to report as floats, given the time at which the model starts."""
    asked = np.asarray(times)
    if asked.dtype.kind not in "iuf" or asked.ndim != 1 or not len(asked):
        raise InputError(f"times must be a list of numbers, not {times!r:.80}.")
    asked = asked.astype(float)
    if not (np.isfinite(asked).all() and (asked[1:] > asked[:-1]).all()):
        raise InputError("times must be finite, and each later than the one before.")
    if asked[0] < start:
        raise InputError(
            f"The model starts at time {start:g}, so it cannot report at {asked[0]:g}. "
            "Count the times as the model does."
        )
    return asked
