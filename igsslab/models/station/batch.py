"""Split a batch of runs into groups, and give the kernel its working memory for each."""

from __future__ import annotations

import math

import numpy as np

from igsslab.models.simd import VECTOR_SIZE
from igsslab.models.station.kernel import simulate_runs
from igsslab.models.station.neighbours import empty_neighbours
from igsslab.models.station.records import (
    BLOCK,
    NEARBY,
    ROWS_PER_EXIT,
    WALKER_ROWS,
    Floor,
    RichRule,
)

# The size of a group changes only the speed. On the paper's station, 10 to 20 runs were fastest.
WALKERS_AT_ONCE = 340
MOST_AGENTS = 5_000  # in a group of several runs, to bound its memory
_CACHE_LINE = 64  # bytes


def _group_size(station: np.void, runs: int) -> int:
    """The runs to simulate together, from a guess at the share of agents on the floor at once."""
    crossing_time = max(station["width"], station["height"]) / station["speed_mean"]
    share = min(crossing_time / station["steps"], 1)
    if station["waves"]:
        share = max(share, 1 / station["waves"])
    most = max(int(min(WALKERS_AT_ONCE / share, MOST_AGENTS) / station["agents"]), 1)
    return math.ceil(runs / math.ceil(runs / most))  # so that the groups are about equal


def _aligned_zeros(rows: int, columns: int) -> np.ndarray:
    """A table that starts on a cache line, so that no vector straddles two."""
    memory = np.zeros(rows * columns + _CACHE_LINE)
    start = -memory.ctypes.data % _CACHE_LINE // memory.itemsize
    return memory[start : start + rows * columns].reshape(rows, columns)


def simulate_batch(
    station: np.void,
    gates: tuple[np.ndarray, np.ndarray],
    rule: tuple[np.void, RichRule | None],
    seed: np.uint64,
    first_run: int,
    journeys: np.ndarray,
    trail: np.ndarray,
) -> None:
    """Fill (runs, agents) JOURNEY records, as `simulate_runs` does for one group.

    `gates` are the entrances and the exits, and `rule` comes from `as_exit_rule`.
    """
    entrances, exits = gates
    record, rich = rule
    size = _group_size(station, len(journeys))
    for start in range(0, len(journeys), size):
        group = journeys[start : start + size]
        # A block may start at the last walker. Rows whose length is a power of 2 would compete for
        # the same places in the processor's cache, so they get one vector more.
        slots = (group.size // BLOCK + 2) * BLOCK + VECTOR_SIZE
        floor = Floor(
            exits=exits,
            walkers=_aligned_zeros(WALKER_ROWS + ROWS_PER_EXIT * len(exits), slots),
            first_slots=np.zeros(len(group) + 1, np.int64),
            nearby=np.zeros((len(group), len(exits)), NEARBY),
            unscored=np.zeros(len(group), bool),
            scores=_aligned_zeros(len(exits), VECTOR_SIZE),
            factors=np.zeros((rich.product_powers.shape[1] if rich else 0, len(exits))),
        )
        neighbours = empty_neighbours(station, len(group), slots)
        number, agents = first_run + start, group.reshape(-1)
        simulate_runs(
            station, entrances, record, rich, floor, neighbours, seed, number, agents, trail
        )
