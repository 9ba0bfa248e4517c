"""Who is in a walker's way.

While there are few walkers, each is compared with all the others, a vector at a time. More walkers
are sorted into a grid of square cells, so that the cost grows only in proportion to their number.
A cell is over twice as wide as `separation`, so whoever blocks a point is in the 2 x 2 cells
around it. Cell numbers are unsigned, which spares Numba its check for negative indices.
"""

from __future__ import annotations

import math

import numpy as np

from igsslab.kernels import helper
from igsslab.models import simd
from igsslab.models.simd import VECTOR_SIZE, Vector, broadcast, load, store, total, where
from igsslab.models.station.records import (
    AGENT,
    CELL,
    CORNER,
    NEEDS_CARE,
    NEW_X,
    NEW_Y,
    OLD_X,
    OLD_Y,
    STATUS,
    WALKING,
    Floor,
    NeighbourGrid,
    Settings,
    X,
    Y,
)

# Up to this many walkers, no grid is used. A rule of thumb, which changes only the speed.
FEW = 40
# Bounds the grid's memory. At the paper's density it allows cells of the smallest size, and a
# sparser floor gets larger cells.
CELLS_PER_AGENT = 80
_SMALLEST_CELL = 2.001  # in separations; slightly above 2, to allow for rounding
_SPARE_CELLS = 4  # in each direction, so that the 2 x 2 cells around a point on a wall exist


@helper
def grid_shape(station: Settings) -> tuple[float, int, int]:
    """Return the grid's cells per unit of length, and its numbers of columns and rows."""
    most_cells = CELLS_PER_AGENT * station.agents
    side = max(
        _SMALLEST_CELL * station.separation,
        math.sqrt(station.width * station.height / most_cells),
        max(station.width, station.height) / most_cells,  # for a long and narrow floor
    )
    columns = int(station.width / side) + _SPARE_CELLS
    rows = int(station.height / side) + _SPARE_CELLS
    return 1 / side, columns, rows


@helper
def _cells_at(grid: NeighbourGrid, x: Vector, y: Vector) -> Vector:
    row = simd.floor(y * grid.cells_per_unit + 1)
    column = simd.floor(x * grid.cells_per_unit + 1)
    return row * grid.columns + column


@helper
def _two_by_two(grid: NeighbourGrid, corner: int) -> tuple[np.uint64, ...]:
    """The four cells of the block whose lowest cell is `corner`."""
    lower = np.uint64(corner)
    upper = np.uint64(corner + grid.columns)
    return lower, lower + np.uint64(1), upper, upper + np.uint64(1)


@helper
def note_positions(floor: Floor, count: int) -> None:
    """Note where everyone stands at the start of the step, on the grid too if they are many."""
    walkers, grid = floor.walkers, floor.grid
    for start in range(0, count, VECTOR_SIZE):
        x, y = load(walkers, X, start), load(walkers, Y, start)
        store(walkers, OLD_X, start, x)
        store(walkers, OLD_Y, start, y)
        if count > FEW:
            store(walkers, CELL, start, _cells_at(grid, x, y))
    if count > FEW:
        for slot in range(count):
            cell = np.uint64(int(walkers[CELL, slot]))
            grid.links[slot] = grid.heads[cell]
            grid.heads[cell] = slot + 1
            grid.occupants[cell] += 1


@helper
def clear_grid(floor: Floor, count: int) -> None:
    """Empty the cells that `note_positions` filled."""
    if count > FEW:
        for slot in range(count):
            cell = np.uint64(int(floor.walkers[CELL, slot]))
            floor.grid.heads[cell] = floor.grid.occupants[cell] = 0


@helper
def flag_crowded_plans(station: Settings, floor: Floor, count: int, start: int) -> None:
    """Set NEEDS_CARE where a plan may end near someone, for the vector of walkers at `start`."""
    walkers, grid = floor.walkers, floor.grid
    x, y = load(walkers, NEW_X, start), load(walkers, NEW_Y, start)
    if count <= FEW:
        agents = load(walkers, AGENT, start)
        flags = load(walkers, NEEDS_CARE, start)
        # A negative reach keeps empty slots from being flagged.
        squared_reach = where(load(walkers, STATUS, start) == WALKING, station.separation**2, -1)
        for other in range(count):
            to_x, to_y = walkers[OLD_X, other] - x, walkers[OLD_Y, other] - y
            flags_if_near = where(to_x * to_x + to_y * to_y <= squared_reach, 1, flags)
            flags = where(agents == walkers[AGENT, other], flags, flags_if_near)
        store(walkers, NEEDS_CARE, start, flags)
        return
    store(walkers, CORNER, start, _cells_at(grid, x - station.separation, y - station.separation))
    for slot in range(start, min(start + VECTOR_SIZE, count)):
        own_cell = np.uint64(int(walkers[CELL, slot]))
        others = 0
        for cell in _two_by_two(grid, int(walkers[CORNER, slot])):
            others += grid.occupants[cell] - (cell == own_cell)  # not counting the walker itself
        walkers[NEEDS_CARE, slot] += others


@helper
def blocked(
    station: Settings, floor: Floor, count: int, slot: int, gate: np.void, x: float, y: float
) -> bool:
    """Return whether another walker keeps the one in `slot` from stepping to (x, y).

    It does if it began the step within `separation` of that point, and is now at least as near to
    the wall of the exit `gate` as the point is.
    """
    walkers, grid = floor.walkers, floor.grid
    squared_reach = station.separation**2
    if count <= FEW:
        blockers = broadcast(0)
        for start in range(0, count, VECTOR_SIZE):
            to_x, to_y = load(walkers, OLD_X, start) - x, load(walkers, OLD_Y, start) - y
            leads = (load(walkers, X, start) - x) * gate["out_x"]
            leads = leads + (load(walkers, Y, start) - y) * gate["out_y"]
            in_the_way = where(to_x * to_x + to_y * to_y <= squared_reach, leads >= 0, 0)
            in_the_way = where(load(walkers, AGENT, start) == walkers[AGENT, slot], 0, in_the_way)
            blockers = blockers + where(load(walkers, STATUS, start) == WALKING, in_the_way, 0)
        return bool(total(blockers) > 0)
    row = int((y - station.separation) * grid.cells_per_unit + 1)
    column = int((x - station.separation) * grid.cells_per_unit + 1)
    for cell in _two_by_two(grid, row * grid.columns + column):
        link = grid.heads[cell]
        while link:
            other = np.uint32(link - 1)
            squared_distance = (walkers[OLD_X, other] - x) ** 2 + (walkers[OLD_Y, other] - y) ** 2
            if (squared_distance <= squared_reach) & (other != slot):
                lead = (walkers[X, other] - x) * gate["out_x"]
                lead += (walkers[Y, other] - y) * gate["out_y"]
                if lead >= 0 and walkers[STATUS, other] == WALKING:
                    return True
            link = grid.links[other]
    return False
