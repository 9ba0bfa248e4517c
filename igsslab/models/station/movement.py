"""Walking: plans for a vector of walkers at once, and the careful move of a single walker."""

from __future__ import annotations

import numpy as np

from igsslab.kernels import helper
from igsslab.models.simd import Vector, broadcast, load, store, total, where
from igsslab.models.station.neighbours import blocked
from igsslab.models.station.records import (
    EXIT,
    GONE,
    NEEDS_CARE,
    NEW_EXIT,
    NEW_X,
    NEW_Y,
    OLD_X,
    OLD_Y,
    STATUS,
    TOP_SPEED,
    WALKING,
    Floor,
    Settings,
    X,
    Y,
)

# Slightly above 1, so that rounding cannot hide that a step may end within `gate_space` of an exit.
_ROUNDING_MARGIN = 1.001


@helper
def plan_steps(station: Settings, floor: Floor, start: int, chosen: Vector) -> None:
    """Plan a step at top speed towards the `chosen` exits, for the vector of walkers at `start`."""
    walkers, exits = floor.walkers, floor.exits
    x, y = load(walkers, OLD_X, start), load(walkers, OLD_Y, start)

    # A walker that is close to the wall of its present exit keeps that exit.
    present_exit = load(walkers, EXIT, start)
    for index in range(len(exits)):
        gate = exits[index]
        to_wall = (gate["x"] - x) * gate["out_x"] + (gate["y"] - y) * gate["out_y"]
        committed = where(present_exit == index, to_wall <= station.commit_distance, 0)
        chosen = where(committed, index, chosen)

    to_x = to_y = closeness = broadcast(0)
    for index in range(len(exits)):
        to_x = where(chosen == index, exits[index]["x"] - x, to_x)
        to_y = where(chosen == index, exits[index]["y"] - y, to_y)
        closeness = where(chosen == index, load(floor.closeness, index, start), closeness)

    speed = load(walkers, TOP_SPEED, start)
    status = load(walkers, STATUS, start)
    far_from_exit = (speed + _ROUNDING_MARGIN * station.gate_space) * closeness <= 1
    routine = where(status == WALKING, far_from_exit, 0)
    share_of_way = where(routine, speed * closeness, 0)
    store(walkers, NEW_EXIT, start, chosen)
    store(walkers, NEW_X, start, x + share_of_way * to_x)
    store(walkers, NEW_Y, start, y + share_of_way * to_y)
    store(walkers, NEEDS_CARE, start, where(routine, 0, status > GONE))


@helper
def follow_plans(walkers: np.ndarray, start: int) -> bool:
    """Move the vector of walkers at `start`, unless one needs care. Return whether they moved."""
    if total(load(walkers, NEEDS_CARE, start)):
        return False
    store(walkers, X, start, load(walkers, NEW_X, start))
    store(walkers, Y, start, load(walkers, NEW_Y, start))
    store(walkers, EXIT, start, load(walkers, NEW_EXIT, start))
    return True


@helper
def try_speeds(station: Settings, floor: Floor, count: int, slot: int) -> tuple[int, bool]:
    """Step at the highest free speed. Return the number of blocked tries, and whether all were."""
    walkers = floor.walkers
    exit_number = int(walkers[EXIT, slot])
    gate = floor.exits[exit_number]
    closeness = floor.closeness[exit_number, slot]
    old_x, old_y = walkers[X, slot], walkers[Y, slot]
    speed = walkers[TOP_SPEED, slot]
    collisions = 0
    while speed > station.speed_min:
        share_of_way = speed * closeness
        x = old_x + share_of_way * (gate["x"] - old_x)
        y = old_y + share_of_way * (gate["y"] - old_y)
        # Exits are on the walls, so a step that passes the exit would leave the floor.
        if share_of_way <= 1 and not blocked(station, floor, count, slot, gate, x, y):
            walkers[X, slot], walkers[Y, slot] = x, y
            return collisions, False
        collisions += 1
        speed = walkers[TOP_SPEED, slot] - collisions * station.speed_step
    return collisions, True


@helper
def wiggle(station: Settings, gate: np.void, walkers: np.ndarray, slot: int, chance: float) -> None:
    """Sidestep parallel to the exit's wall, either way or not at all, by a uniform `chance`."""
    direction = int(3 * chance) - 1
    shift = direction * min(station.max_wiggle, walkers[TOP_SPEED, slot])
    walkers[X, slot] = min(max(walkers[X, slot] + shift * abs(gate["out_y"]), 0.0), station.width)
    walkers[Y, slot] = min(max(walkers[Y, slot] + shift * abs(gate["out_x"]), 0.0), station.height)
