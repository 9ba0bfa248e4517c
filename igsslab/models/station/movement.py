"""Walking: a plan for eight agents at once, and the careful move of one that has company."""

from __future__ import annotations

import math

import numpy as np

from igsslab.kernels import helper
from igsslab.models.station import lanes
from igsslab.models.station.lanes import LANES, Lanes, every_lane, load, store, where
from igsslab.models.station.records import (
    ALONE_AT,
    CELL,
    CORNER,
    EXIT,
    NEW_EXIT,
    NEW_X,
    NEW_Y,
    STATUS,
    TOP_SPEED,
    WALKING,
    X0,
    Y0,
    Floor,
    Settings,
    X,
    Y,
)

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
def _cells(floor: Floor, x: Lanes, y: Lanes) -> Lanes:
    row = lanes.floor(y * floor.cells_per_unit + 1)
    return row * floor.columns + lanes.floor(x * floor.cells_per_unit + 1)


@helper
def _block_of_cells(floor: Floor, corner: float) -> tuple[np.uint64, ...]:
    low, high, one = np.uint64(int(corner)), np.uint64(int(corner) + floor.columns), np.uint64(1)
    return low, low + one, high, high + one


@helper
def fill_grid(floor: Floor, count: int) -> None:
    """Note where everyone stands at the start of the step."""
    walkers = floor.walkers
    for start in range(0, count, LANES):
        x, y = load(walkers, X, start), load(walkers, Y, start)
        store(walkers, X0, start, x)
        store(walkers, Y0, start, y)
        store(walkers, CELL, start, _cells(floor, x, y))
    for slot in range(count):
        cell = np.uint64(int(walkers[CELL, slot]))
        floor.links[slot], floor.heads[cell] = floor.heads[cell], slot + 1
        floor.occupants[cell] += 1


@helper
def empty_grid(floor: Floor, count: int) -> None:
    for slot in range(count):
        cell = np.uint64(int(floor.walkers[CELL, slot]))
        floor.heads[cell] = floor.occupants[cell] = 0


@helper
def plan_steps(
    station: Settings, gates: np.ndarray, floor: Floor, start: int, chosen: Lanes
) -> None:
    """Aim the walkers in the lanes from `start` at their exits, and try top speed."""
    walkers = floor.walkers
    x, y, former = load(walkers, X0, start), load(walkers, Y0, start), load(walkers, EXIT, start)
    for index in range(len(gates)):
        gate = gates[index]
        to_wall = (gate["x"] - x) * gate["out_x"] + (gate["y"] - y) * gate["out_y"]
        committed = where(former == index, to_wall <= station.commit_distance, 0)
        chosen = where(committed, index, chosen)
    to_x = to_y = closeness = every_lane(0)
    for index in range(len(gates)):
        to_x = where(chosen == index, gates[index]["x"] - x, to_x)
        to_y = where(chosen == index, gates[index]["y"] - y, to_y)
        closeness = where(chosen == index, load(floor.closeness, index, start), closeness)
    speed = load(walkers, TOP_SPEED, start)
    far_from_exit = (speed + 1.001 * station.gate_space) * closeness <= 1
    routine = where(load(walkers, STATUS, start) == WALKING, far_from_exit, 0)
    share = where(routine, speed * closeness, 0)
    x, y = x + share * to_x, y + share * to_y
    corner = _cells(floor, x - station.separation, y - station.separation)
    # The walker may be in the block itself: 0, 1, columns or columns + 1 cells past its corner.
    past = load(walkers, CELL, start) - corner
    itself = lanes.absolute(lanes.absolute(past - 0.5 - floor.columns / 2) - floor.columns / 2)
    store(walkers, NEW_EXIT, start, chosen)
    store(walkers, NEW_X, start, x)
    store(walkers, NEW_Y, start, y)
    store(walkers, CORNER, start, corner)
    store(walkers, ALONE_AT, start, where(routine, itself == 0.5, -1))


@helper
def follow_plan(floor: Floor, slot: np.uint32) -> bool:
    """Take the planned step if no one else is around it. Return whether the walker did."""
    walkers, around = floor.walkers, 0
    for cell in _block_of_cells(floor, walkers[CORNER, slot]):
        around += floor.occupants[cell]
    if around != int(walkers[ALONE_AT, slot]):
        return False
    walkers[X, slot], walkers[Y, slot] = walkers[NEW_X, slot], walkers[NEW_Y, slot]
    walkers[EXIT, slot] = walkers[NEW_EXIT, slot]
    return True


@helper
def _blocked(station: Settings, floor: Floor, slot: int, gate: np.void, x: float, y: float) -> bool:
    """Whether someone who stood within reach of (x, y) is now no further from the exit's wall."""
    walkers = floor.walkers
    row = int((y - station.separation) * floor.cells_per_unit + 1)
    column = int((x - station.separation) * floor.cells_per_unit + 1)
    for cell in _block_of_cells(floor, row * floor.columns + column):
        link = floor.heads[cell]
        while link:
            other = np.uint32(link - 1)
            gap = (walkers[X0, other] - x) ** 2 + (walkers[Y0, other] - y) ** 2
            if (gap <= station.separation**2) & (other != slot):
                lead = (walkers[X, other] - x) * gate["out_x"]
                lead += (walkers[Y, other] - y) * gate["out_y"]
                if lead >= 0 and walkers[STATUS, other] == WALKING:
                    return True
            link = floor.links[other]
    return False


@helper
def advance(station: Settings, gates: np.ndarray, floor: Floor, slot: int) -> tuple[int, bool]:
    """Step at the highest free speed. Return the number of blocked tries, and whether all were."""
    walkers, index = floor.walkers, int(floor.walkers[EXIT, slot])
    gate, closeness = gates[index], floor.closeness[index, slot]
    x0, y0 = walkers[X, slot], walkers[Y, slot]
    speed, collisions = walkers[TOP_SPEED, slot], 0
    while speed > station.speed_min:
        share = speed * closeness
        x, y = x0 + share * (gate["x"] - x0), y0 + share * (gate["y"] - y0)
        # Exits are on the walls, so a step leaves the floor just when it passes the exit.
        if share <= 1 and not _blocked(station, floor, slot, gate, x, y):
            walkers[X, slot], walkers[Y, slot] = x, y
            return collisions, False
        collisions += 1
        speed = walkers[TOP_SPEED, slot] - collisions * station.speed_step
    return collisions, True


@helper
def wiggle(station: Settings, gate: np.void, walkers: np.ndarray, slot: int, chance: float) -> None:
    """Sidestep parallel to the exit's wall, either way or not at all."""
    shift = (int(3 * chance) - 1) * min(station.max_wiggle, walkers[TOP_SPEED, slot])
    walkers[X, slot] = min(max(walkers[X, slot] + shift * abs(gate["out_y"]), 0.0), station.width)
    walkers[Y, slot] = min(max(walkers[Y, slot] + shift * abs(gate["out_x"]), 0.0), station.height)
