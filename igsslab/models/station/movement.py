"""Walking: plans for a vector of walkers at once, and the careful move of a single walker."""

from __future__ import annotations

import numpy as np

from igsslab.kernels import helper
from igsslab.models import simd
from igsslab.models.simd import (
    VECTOR_SIZE,
    broadcast,
    keep_loops_rolled,
    load,
    store,
    where,
)
from igsslab.models.station.neighbours import Neighbours, blocked
from igsslab.models.station.records import (
    CLOSENESS,
    ENTERED,
    EXIT,
    EXIT_CLOSENESS,
    NEAREST,
    NEEDS_CARE,
    OLD_EXIT,
    OLD_X,
    OLD_Y,
    ROWS_PER_EXIT,
    STATUS,
    TOP_SPEED,
    WALKING,
    ExitRule,
    Floor,
    Settings,
    X,
    Y,
)

# Slightly above 1, so that rounding cannot hide that a step may end within `gate_space` of an exit.
_ROUNDING_MARGIN = 1.001


@helper
def plan_steps(
    station: Settings, rule: ExitRule, floor: Floor, step: int, first: int, stop: int
) -> None:
    """Move the walkers from slot `first` up to `stop` at top speed, as if nobody were in the way.

    One that arrives or may leave is not moved, but marked as NEEDS_CARE.
    """
    keep_loops_rolled()
    walkers, exits, uses_distance = floor.walkers, floor.exits, rule.uses_distance
    commit_distance, margin = station.commit_distance, _ROUNDING_MARGIN * station.gate_space
    for start in range(first, stop, VECTOR_SIZE):
        x, y = load(walkers, OLD_X, start), load(walkers, OLD_Y, start)
        chosen, old_exit = load(walkers, EXIT, start), load(walkers, OLD_EXIT, start)
        to_x = to_y = closeness = number = broadcast(0)
        for index in range(len(exits)):
            gate = exits[index]
            gate_x, gate_y = gate["x"] - x, gate["y"] - y
            # A walker that is close to the wall of its present exit keeps that exit.
            is_near_wall = gate_x * gate["out_x"] + gate_y * gate["out_y"] <= commit_distance
            chosen = where(where(old_exit == number, is_near_wall, 0), number, chosen)
            to_x, to_y = (
                where(chosen == number, gate_x, to_x),
                where(chosen == number, gate_y, to_y),
            )
            known = load(walkers, EXIT_CLOSENESS + ROWS_PER_EXIT * index, start)
            closeness = where(chosen == number, known, closeness)
            number = number + 1
        if not uses_distance:  # square roots are slow, so such rules take only this one
            closeness = 1 / simd.sqrt(to_x * to_x + to_y * to_y + NEAREST**2)

        speed, walking = load(walkers, TOP_SPEED, start), load(walkers, STATUS, start) == WALKING
        may_leave = (speed + margin) * closeness > 1
        share_of_way = where(may_leave, 0, where(walking, speed * closeness, 0))
        store(walkers, X, start, x + share_of_way * to_x)
        store(walkers, Y, start, y + share_of_way * to_y)
        store(walkers, EXIT, start, where(walking, chosen, old_exit))
        store(walkers, CLOSENESS, start, closeness)
        arrives = load(walkers, ENTERED, start) == step
        store(walkers, NEEDS_CARE, start, where(walking, may_leave, arrives))


@helper
def try_speeds(
    station: Settings, floor: Floor, neighbours: Neighbours, slot: int
) -> tuple[int, bool]:
    """Step at the highest free speed. Return the number of blocked tries, and whether all were."""
    keep_loops_rolled()
    walkers = floor.walkers
    gate = floor.exits[int(walkers[EXIT, slot])]
    closeness = walkers[CLOSENESS, slot]
    old_x, old_y = walkers[OLD_X, slot], walkers[OLD_Y, slot]
    speed = top_speed = walkers[TOP_SPEED, slot]
    collisions = 0
    while speed > station.speed_min:
        share_of_way = speed * closeness
        x = old_x + share_of_way * (gate["x"] - old_x)
        y = old_y + share_of_way * (gate["y"] - old_y)
        # Exits are on the walls, so a step that passes the exit would leave the floor.
        if share_of_way <= 1 and not blocked(station, floor, neighbours, slot, gate, x, y):
            walkers[X, slot], walkers[Y, slot] = x, y
            return collisions, False
        collisions += 1
        speed = top_speed - collisions * station.speed_step
    return collisions, True


@helper
def wiggle(station: Settings, gate: np.void, walkers: np.ndarray, slot: int, chance: float) -> None:
    """Sidestep parallel to the exit's wall, either way or not at all, by a uniform `chance`."""
    direction = int(3 * chance) - 1
    shift = direction * min(station.max_wiggle, walkers[TOP_SPEED, slot])
    x = walkers[OLD_X, slot] + shift * abs(gate["out_y"])
    y = walkers[OLD_Y, slot] + shift * abs(gate["out_x"])
    walkers[X, slot] = min(max(x, 0.0), station.width)
    walkers[Y, slot] = min(max(y, 0.0), station.height)
