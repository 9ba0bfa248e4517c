"""Who is in a walker's way.

While a run has few walkers, each is compared with all the others. That is first done roughly, on
positions rounded to 16 bits, of which a processor compares 32 at once.

More walkers are sorted into a grid of square cells, so that the cost grows only in proportion to
their number. A cell is over twice as wide as `separation`, so whoever blocks a point is in the
2 x 2 cells around it. Indices are unsigned where that spares Numba its check for negative ones.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from igsslab.kernels import helper
from igsslab.models import simd
from igsslab.models.simd import (
    VECTOR_SIZE,
    Vector,
    keep_loops_rolled,
    load,
    lowest_bit,
    nonzero_bits,
    store,
    within,
)
from igsslab.models.station.records import (
    CELL,
    CORNER,
    OLD_X,
    OLD_Y,
    RUN,
    STATUS,
    WALKING,
    Floor,
    Settings,
    X,
    Y,
    as_int,
)

# Up to this many walkers in a run, no grid is used. With a bit for each, they fit in one number.
FEW = 64
# Bounds the grid's memory. At the paper's density it allows cells of the smallest size, and a
# sparser floor gets larger cells.
CELLS_PER_AGENT = 80
_SMALLEST_CELL = 2.001  # in separations; slightly above 2, to allow for rounding
_SPARE_CELLS = 4  # in each direction, so that the 2 x 2 cells around a point on a wall exist

# Rough positions are whole numbers of ticks, modulo 2^16. Walkers that are far apart may then seem
# near, which only costs time. Walkers that are near never seem far.
_TICKS_PER_SEPARATION = 32
_ROUGH_REACH = _TICKS_PER_SEPARATION + 1  # one more, to allow for rounding
_MOST_TICKS = 2**24  # across the floor, so that a tiny separation overflows nothing
_TICKS_BETWEEN_RUNS = 6151  # each run is shifted along y by this, to keep it away from the others
# The rows of `rough`: where a walker stood, and the low corner of the square around its plan.
_STOOD_X, _STOOD_Y, _LOW_X, _LOW_Y = range(4)

GRID = np.dtype(
    [(name, "f8") for name in ("ticks_per_unit", "cells_per_unit")]
    + [(name, "i8") for name in ("columns", "cells_per_run", "most_walkers")],
    align=True,
)


class Neighbours(NamedTuple):
    """Working memory. Each run has its own cells, and each cell a linked list of its walkers.

    A link is a walker's slot + 1, so that 0 can end the list.
    """

    grid: Any  # a GRID record; `most_walkers` is the present number in the fullest run
    rough: np.ndarray  # (4, FEW + slots + FEW) uint16
    heads: np.ndarray  # (cells,): the link to a cell's first walker
    occupants: np.ndarray  # (cells,): the number of walkers
    links: np.ndarray  # (slots,): the link to the next walker in the same cell


def empty_neighbours(station: np.void, runs: int, slots: int) -> Neighbours:
    """Return the working memory for so many runs and slots, given a SETTINGS record."""
    width, height, separation = station["width"], station["height"], station["separation"]
    most_cells = CELLS_PER_AGENT * station["agents"]
    side = max(
        _SMALLEST_CELL * separation,
        math.sqrt(width * height / most_cells),
        max(width, height) / most_cells,  # for a long and narrow floor
    )
    columns = int(width / side) + _SPARE_CELLS
    cells_per_run = columns * (int(height / side) + _SPARE_CELLS)
    tick = max(separation / _TICKS_PER_SEPARATION, max(width, height) / _MOST_TICKS)
    cells = runs * cells_per_run if station["agents"] > FEW else 0
    return Neighbours(
        grid=np.array([(1 / tick, 1 / side, columns, cells_per_run, 0)], GRID)[0],
        rough=np.zeros((4, FEW + slots + FEW), np.uint16),
        heads=np.zeros(cells, np.int32),
        occupants=np.zeros(cells, np.int32),
        links=np.zeros(slots, np.int32),
    )


@helper
def lowest_bits(count: int) -> np.uint64:
    """Return a number whose lowest `count` bits are set, for a count from 1 to 64."""
    return ~np.uint64(0) >> np.uint64(64 - count)


@helper
def _cells_at(grid: Any, run: Vector, x: Vector, y: Vector) -> Vector:
    row = simd.floor(y * grid.cells_per_unit + 1)
    column = simd.floor(x * grid.cells_per_unit + 1)
    return run * grid.cells_per_run + row * grid.columns + column


@helper
def _two_by_two(grid: Any, corner: int) -> tuple[np.uint64, ...]:
    """The four cells of the block whose lowest cell is `corner`."""
    lower = np.uint64(corner)
    upper = np.uint64(corner + grid.columns)
    return lower, lower + np.uint64(1), upper, upper + np.uint64(1)


@helper
def note_positions(walkers: np.ndarray, neighbours: Neighbours, count: int) -> None:
    """Note where everyone stands at the start of the step: roughly, or on the grid."""
    keep_loops_rolled()
    grid = neighbours.grid
    is_few, ticks = grid.most_walkers <= FEW, grid.ticks_per_unit
    for start in range(0, count, VECTOR_SIZE):
        run, x, y = load(walkers, RUN, start), load(walkers, X, start), load(walkers, Y, start)
        if is_few:
            rough_y = y * ticks + run * _TICKS_BETWEEN_RUNS
            simd.store_whole(neighbours.rough, _STOOD_X, FEW + start, x * ticks)
            simd.store_whole(neighbours.rough, _STOOD_Y, FEW + start, rough_y)
        else:
            store(walkers, CELL, start, _cells_at(grid, run, x, y))
    if not is_few:
        for slot in range(count):
            cell = np.uint64(int(walkers[CELL, slot]))
            neighbours.links[slot] = neighbours.heads[cell]
            neighbours.heads[cell] = slot + 1
            neighbours.occupants[cell] += 1


@helper
def clear_grid(walkers: np.ndarray, neighbours: Neighbours, count: int) -> None:
    """Empty the cells that `note_positions` filled."""
    keep_loops_rolled()
    if neighbours.grid.most_walkers > FEW:
        for slot in range(count):
            cell = np.uint64(int(walkers[CELL, slot]))
            neighbours.heads[cell] = neighbours.occupants[cell] = 0


@helper
def note_plans(
    station: Settings, walkers: np.ndarray, neighbours: Neighbours, first: int, stop: int
) -> None:
    """Note the square around each plan that must be empty, from slot `first` up to `stop`."""
    keep_loops_rolled()
    grid = neighbours.grid
    is_few, ticks = grid.most_walkers <= FEW, grid.ticks_per_unit
    shift = 2**16 - _ROUGH_REACH  # adding 2^16 only keeps the numbers positive
    for start in range(first, stop, VECTOR_SIZE):
        run, x, y = load(walkers, RUN, start), load(walkers, X, start), load(walkers, Y, start)
        if is_few:
            rough_y = y * ticks + run * _TICKS_BETWEEN_RUNS
            simd.store_whole(neighbours.rough, _LOW_X, FEW + start, x * ticks + shift)
            simd.store_whole(neighbours.rough, _LOW_Y, FEW + start, rough_y + shift)
        else:
            corner = _cells_at(grid, run, x - station.separation, y - station.separation)
            store(walkers, CORNER, start, corner)


@helper
def _seems_near(rough: np.ndarray, own: int, other: int) -> np.uint64:
    near_in_x = within(rough, _STOOD_X, other, _LOW_X, own, 2 * _ROUGH_REACH)
    return near_in_x & within(rough, _STOOD_Y, other, _LOW_Y, own, 2 * _ROUGH_REACH)


@helper
def crowded_plans(floor: Floor, neighbours: Neighbours, first: int, stop: int) -> np.uint64:
    """Return a bit for each slot of the block at `first` whose plan may end near someone."""
    keep_loops_rolled()
    walkers, grid, rough = floor.walkers, neighbours.grid, neighbours.rough
    crowded = np.uint64(0)
    if grid.most_walkers <= FEW:
        longest_run = 0
        for run in range(int(walkers[RUN, first]), int(walkers[RUN, stop - 1]) + 1):
            longest_run = max(longest_run, floor.first_slots[run + 1] - floor.first_slots[run])
        # Compare each walker with the one in the next slot, then with the next but one, and so on.
        own = FEW + first
        for apart in range(1, longest_run):
            crowded |= _seems_near(rough, own, own - apart) | _seems_near(rough, own, own + apart)
        return crowded
    for slot in range(first, stop):
        own_cell = np.uint64(int(walkers[CELL, slot]))
        others = 0
        for cell in _two_by_two(grid, int(walkers[CORNER, slot])):
            others += neighbours.occupants[cell] - (cell == own_cell)  # not the walker itself
        crowded |= np.uint64(others > 0) << np.uint64(slot - first)
    return crowded


@helper
def _leads(walkers: np.ndarray, other: int, slot: int, gate: np.void, x: float, y: float) -> bool:
    """Whether `other` is walking, and is now at least as near to the wall of `gate` as (x, y)."""
    has_moved = other < slot  # later walkers have only planned their step
    to_x = walkers[X if has_moved else OLD_X, np.uint64(other)] - x
    to_y = walkers[Y if has_moved else OLD_Y, np.uint64(other)] - y
    lead = to_x * gate["out_x"] + to_y * gate["out_y"]
    return (lead >= 0) & (walkers[STATUS, np.uint64(other)] == WALKING)


@helper
def blocked(
    station: Settings,
    floor: Floor,
    neighbours: Neighbours,
    slot: int,
    gate: np.void,
    x: float,
    y: float,
) -> bool:
    """Return whether another walker keeps the one in `slot` from stepping to (x, y).

    It does if it began the step within `separation` of that point, and now leads.
    """
    keep_loops_rolled()
    walkers, grid = floor.walkers, neighbours.grid
    squared_reach = station.separation * station.separation
    run = np.uint32(int(walkers[RUN, np.uint64(slot)]))
    if grid.most_walkers <= FEW:
        first, stop = floor.first_slots[run], floor.first_slots[run + 1]
        near = np.uint64(0)
        for start in range(first, stop, VECTOR_SIZE):
            to_x, to_y = load(walkers, OLD_X, start) - x, load(walkers, OLD_Y, start) - y
            is_near = to_x * to_x + to_y * to_y <= squared_reach
            near |= nonzero_bits(is_near) << np.uint64(start - first)
        near &= lowest_bits(stop - first) & ~(np.uint64(1) << np.uint64(slot - first))
        while near:
            if _leads(walkers, first + lowest_bit(near), slot, gate, x, y):
                return True
            near &= near - np.uint64(1)
        return False
    row = int((y - station.separation) * grid.cells_per_unit + 1)
    column = int((x - station.separation) * grid.cells_per_unit + 1)
    for cell in _two_by_two(grid, run * grid.cells_per_run + row * grid.columns + column):
        link = neighbours.heads[cell]
        while link:
            other = np.uint32(link - 1)
            to_x, to_y = walkers[OLD_X, other] - x, walkers[OLD_Y, other] - y
            is_near = (to_x * to_x + to_y * to_y <= squared_reach) & (other != slot)
            if is_near and _leads(walkers, as_int(other), slot, gate, x, y):
                return True
            link = neighbours.links[other]
    return False
