"""Walking: plans for eight agents at once, and the careful move of one whose plan is unusual."""

from __future__ import annotations

import numpy as np

from igsslab.kernels import helper
from igsslab.models.simd import Vector, broadcast, load, store, total, where
from igsslab.models.station.neighbours import blocked
from igsslab.models.station.records import (
    EXIT,
    GONE,
    NEW_EXIT,
    NEW_X,
    NEW_Y,
    STATUS,
    TOP_SPEED,
    UNUSUAL,
    WALKING,
    X0,
    Y0,
    Floor,
    Settings,
    X,
    Y,
)


@helper
def plan_steps(
    station: Settings, gates: np.ndarray, floor: Floor, start: int, chosen: Vector
) -> None:
    """Aim the walkers in the lanes from `start` at their exits, and try top speed."""
    walkers = floor.walkers
    x, y, former = load(walkers, X0, start), load(walkers, Y0, start), load(walkers, EXIT, start)
    for index in range(len(gates)):
        gate = gates[index]
        to_wall = (gate["x"] - x) * gate["out_x"] + (gate["y"] - y) * gate["out_y"]
        committed = where(former == index, to_wall <= station.commit_distance, 0)
        chosen = where(committed, index, chosen)
    to_x = to_y = closeness = broadcast(0)
    for index in range(len(gates)):
        to_x = where(chosen == index, gates[index]["x"] - x, to_x)
        to_y = where(chosen == index, gates[index]["y"] - y, to_y)
        closeness = where(chosen == index, load(floor.closeness, index, start), closeness)
    speed = load(walkers, TOP_SPEED, start)
    far_from_exit = (speed + 1.001 * station.gate_space) * closeness <= 1
    routine = where(load(walkers, STATUS, start) == WALKING, far_from_exit, 0)
    share = where(routine, speed * closeness, 0)
    store(walkers, NEW_EXIT, start, chosen)
    store(walkers, NEW_X, start, x + share * to_x)
    store(walkers, NEW_Y, start, y + share * to_y)
    store(walkers, UNUSUAL, start, where(routine, 0, load(walkers, STATUS, start) > GONE))


@helper
def follow_plans(walkers: np.ndarray, start: int) -> bool:
    """Move all the lanes from `start` at once if no plan is unusual. Return whether they moved."""
    if total(load(walkers, UNUSUAL, start)):
        return False
    store(walkers, X, start, load(walkers, NEW_X, start))
    store(walkers, Y, start, load(walkers, NEW_Y, start))
    store(walkers, EXIT, start, load(walkers, NEW_EXIT, start))
    return True


@helper
def advance(
    station: Settings, gates: np.ndarray, floor: Floor, count: int, slot: int
) -> tuple[int, bool]:
    """Step at the highest free speed. Return the number of blocked tries, and whether all were."""
    walkers, index = floor.walkers, int(floor.walkers[EXIT, slot])
    gate, closeness = gates[index], floor.closeness[index, slot]
    x0, y0 = walkers[X, slot], walkers[Y, slot]
    speed, collisions = walkers[TOP_SPEED, slot], 0
    while speed > station.speed_min:
        share = speed * closeness
        x, y = x0 + share * (gate["x"] - x0), y0 + share * (gate["y"] - y0)
        # Exits are on the walls, so a step leaves the floor just when it passes the exit.
        if share <= 1 and not blocked(station, floor, count, slot, gate, x, y):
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
