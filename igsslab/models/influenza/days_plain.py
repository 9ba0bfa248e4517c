"""What `days_llvm` does, in ordinary Numba. It is used whenever `simd_plain` is."""

from __future__ import annotations

import numpy as np

from igsslab.kernels import helper

LANES = 8


@helper
def expose_household(
    days: np.ndarray,
    first: int,
    size: int,
    waits: np.ndarray,
    draw: int,
    start: float,
    scale: float,
    end: float,
) -> None:
    """Bring forward the day of each of `size` members whose contact comes before `end`."""
    for member in range(size):
        time = start + scale * waits[draw + member]
        if time < end:
            days[first + member] = min(days[first + member], int(time))
