"""Timing and memory, for all benchmarks."""

from __future__ import annotations

import statistics
import time
import tracemalloc
from collections.abc import Callable


def side_by_side(
    *contestants: Callable[[int], object], rounds: int = 7, warm_up: bool = True
) -> list[float]:
    """Median seconds of each. They take turns, so a busy machine slows them alike."""
    times: list[list[float]] = [[] for _ in contestants]
    for seed in range(not warm_up, rounds + 1):
        for contestant, record in zip(contestants, times, strict=True):
            started = time.perf_counter()
            contestant(seed)
            record.append(time.perf_counter() - started)
    return [statistics.median(record[warm_up:]) for record in times]


def peak_bytes(work: Callable[[], object]) -> int:
    """The most memory that `work` holds at once, kernels' arrays included."""
    tracemalloc.start()
    try:
        work()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
