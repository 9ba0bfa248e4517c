"""Who is in a walker's way.

A few walkers are all compared with each other, eight at a time. More go on a grid of square cells,
so that the cost grows only with their number.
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
    NEW_X,
    NEW_Y,
    STATUS,
    UNUSUAL,
    WALKING,
    X0,
    Y0,
    Floor,
    Settings,
    X,
    Y,
)

FEW = 40
# Enough for cells of the smallest size at the paper's density. A sparser floor gets larger cells.
CELLS_PER_AGENT = 80


@helper
def grid_shape(station: Settings) -> tuple[float, int, int]:
    """Cells per unit of length, columns and rows. Any blocker lies in one of 2 x 2 cells."""
    most = CELLS_PER_AGENT * station.agents
    side = max(
        2.001 * station.separation,
        math.sqrt(station.width * station.height / most),
        max(station.width, station.height) / most,
    )
    return 1 / side, int(station.width / side) + 4, int(station.height / side) + 4


@helper
def _cells(floor: Floor, x: Vector, y: Vector) -> Vector:
    row = simd.floor(y * floor.cells_per_unit + 1)
    return row * floor.columns + simd.floor(x * floor.cells_per_unit + 1)


@helper
def _block_of_cells(floor: Floor, corner: int) -> tuple[np.uint64, ...]:
    low, high, one = np.uint64(corner), np.uint64(corner + floor.columns), np.uint64(1)
    return low, low + one, high, high + one


@helper
def note_positions(floor: Floor, count: int) -> None:
    """Note where everyone stands at the start of the step."""
    walkers = floor.walkers
    for start in range(0, count, VECTOR_SIZE):
        x, y = load(walkers, X, start), load(walkers, Y, start)
        store(walkers, X0, start, x)
        store(walkers, Y0, start, y)
        if count > FEW:
            store(walkers, CELL, start, _cells(floor, x, y))
    for slot in range(count if count > FEW else 0):
        cell = np.uint64(int(walkers[CELL, slot]))
        floor.links[slot], floor.heads[cell] = floor.heads[cell], slot + 1
        floor.occupants[cell] += 1


@helper
def forget_positions(floor: Floor, count: int) -> None:
    for slot in range(count if count > FEW else 0):
        cell = np.uint64(int(floor.walkers[CELL, slot]))
        floor.heads[cell] = floor.occupants[cell] = 0


@helper
def flag_company(station: Settings, floor: Floor, count: int, start: int) -> None:
    """Mark as unusual the plans, in the lanes from `start`, that may end near someone else."""
    walkers = floor.walkers
    x, y = load(walkers, NEW_X, start), load(walkers, NEW_Y, start)
    if count <= FEW:
        agents, unusual = load(walkers, AGENT, start), load(walkers, UNUSUAL, start)
        reach = where(load(walkers, STATUS, start) == WALKING, station.separation**2, -1)
        for other in range(count):
            to_x, to_y = walkers[X0, other] - x, walkers[Y0, other] - y
            near = where(to_x * to_x + to_y * to_y <= reach, 1, unusual)
            unusual = where(agents == walkers[AGENT, other], unusual, near)
        store(walkers, UNUSUAL, start, unusual)
        return
    store(walkers, CORNER, start, _cells(floor, x - station.separation, y - station.separation))
    for slot in range(start, min(start + VECTOR_SIZE, count)):
        own, others = np.uint64(int(walkers[CELL, slot])), 0
        for cell in _block_of_cells(floor, int(walkers[CORNER, slot])):
            others += floor.occupants[cell] - (cell == own)
        walkers[UNUSUAL, slot] += others


@helper
def blocked(
    station: Settings, floor: Floor, count: int, slot: int, gate: np.void, x: float, y: float
) -> bool:
    """Whether someone who stood within reach of (x, y) is now no further from the exit's wall."""
    walkers, reach = floor.walkers, station.separation**2
    if count <= FEW:
        blockers = broadcast(0)
        for start in range(0, count, VECTOR_SIZE):
            to_x, to_y = load(walkers, X0, start) - x, load(walkers, Y0, start) - y
            lead = (load(walkers, X, start) - x) * gate["out_x"]
            lead = lead + (load(walkers, Y, start) - y) * gate["out_y"]
            found = where(to_x * to_x + to_y * to_y <= reach, lead >= 0, 0)
            found = where(load(walkers, AGENT, start) == walkers[AGENT, slot], 0, found)
            blockers = blockers + where(load(walkers, STATUS, start) == WALKING, found, 0)
        return bool(total(blockers) > 0)
    row = int((y - station.separation) * floor.cells_per_unit + 1)
    column = int((x - station.separation) * floor.cells_per_unit + 1)
    for cell in _block_of_cells(floor, row * floor.columns + column):
        link = floor.heads[cell]
        while link:
            other = np.uint32(link - 1)
            gap = (walkers[X0, other] - x) ** 2 + (walkers[Y0, other] - y) ** 2
            if (gap <= reach) & (other != slot):
                ahead = (walkers[X, other] - x) * gate["out_x"]
                ahead += (walkers[Y, other] - y) * gate["out_y"]
                if ahead >= 0 and walkers[STATUS, other] == WALKING:
                    return True
            link = floor.links[other]
    return False
