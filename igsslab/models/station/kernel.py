"""The StationSim kernel: the schedule of a run.

Agents act one after another in the order of their numbers. Distances are to where the others stood
at the start of the step, but an agent that has just arrived or left counts as such at once.
"""

from __future__ import annotations

import numpy as np

from igsslab.kernels import helper, kernel, substream
from igsslab.models.station.arrivals import admit, draw, draw_agent, drop_departed, queue_up
from igsslab.models.station.choice import choose_exits, recount, score_crowds, survey_exits
from igsslab.models.station.lanes import LANES
from igsslab.models.station.movement import (
    advance,
    empty_grid,
    fill_grid,
    follow_plan,
    grid_shape,
    plan_steps,
    wiggle,
)
from igsslab.models.station.records import (
    AGENT,
    ARRIVING,
    CHANCE,
    EXIT,
    GONE,
    NEARBY,
    NEW_EXIT,
    STATUS,
    WALKER_ROWS,
    WALKING,
    Choice,
    Floor,
    Settings,
    X,
    Y,
)


@helper
def _act(
    station: Settings, gates: np.ndarray, floor: Floor, stream: np.uint64, step: int, slot: int
) -> tuple[int, bool, float]:
    """The turn of a walker that cannot simply follow its plan.

    Return its collisions, whether it wiggled, and +1 if it arrived or -1 if it left.
    """
    walkers = floor.walkers
    if walkers[STATUS, slot] == ARRIVING:
        walkers[STATUS, slot] = WALKING
        return 0, False, 1.0
    walkers[EXIT, slot] = walkers[NEW_EXIT, slot]
    gate = gates[int(walkers[EXIT, slot])]
    collisions, stuck = advance(station, gates, floor, slot)
    if stuck:
        chance = draw(station, stream, int(walkers[AGENT, slot]), 2 * step + 1)
        wiggle(station, gate, walkers, slot, chance)
    gap = (gate["x"] - walkers[X, slot]) ** 2 + (gate["y"] - walkers[Y, slot]) ** 2
    if gap < station.gate_space**2:
        walkers[STATUS, slot] = GONE
        return collisions, stuck, -1.0
    return collisions, stuck, 0.0


@helper
def _step(
    station: Settings,
    gates: np.ndarray,
    rule: Choice,
    floor: Floor,
    stream: np.uint64,
    step: int,
    count: int,
    journeys: np.ndarray,
    trail: np.ndarray,
) -> int:
    """Give each of the `count` walkers its turn. Return how many remain."""
    walkers = floor.walkers
    if rule.random:
        for slot in range(count):
            walkers[CHANCE, slot] = draw(station, stream, int(walkers[AGENT, slot]), 2 * step)
    crowds_changed = survey_exits(station, gates, floor, count)
    fill_grid(floor, count)
    slot, anyone_left = 0, False
    # Planning ahead is safe until an arrival or a departure changes a crowd; then plan again.
    while slot < count:
        if crowds_changed:
            score_crowds(station, rule, gates, floor.nearby)
        first = slot - slot % LANES
        stop = min(first + 4 * LANES, count)
        for start in range(first, stop, LANES):
            plan_steps(station, gates, floor, start, choose_exits(station, rule, floor, start))
        crowds_changed = False
        while slot < stop and not crowds_changed:
            collisions, wiggled = 0, False
            if not follow_plan(floor, np.uint32(slot)):
                collisions, wiggled, change = _act(station, gates, floor, stream, step, slot)
                crowds_changed = change != 0 and recount(station, floor, slot, change)
                if change < 0:
                    journey, anyone_left = journeys[int(walkers[AGENT, slot])], True
                    journey["exit"], journey["left"] = walkers[EXIT, slot], step
            if len(trail):
                row = trail[slot]
                row["step"], row["agent"] = step, walkers[AGENT, slot]
                row["x"], row["y"] = walkers[X, slot], walkers[Y, slot]
                row["exit"] = walkers[EXIT, slot]
                row["collisions"], row["wiggled"] = collisions, wiggled
            slot += 1
    if crowds_changed:
        score_crowds(station, rule, gates, floor.nearby)
    empty_grid(floor, count)
    return drop_departed(walkers, count) if anyone_left else count


@kernel
def simulate_runs(
    station: Settings,
    entrances: np.ndarray,
    gates: np.ndarray,
    rule: Choice,
    seed: np.uint64,
    first_run: int,
    journeys: np.ndarray,
    trail: np.ndarray,
) -> None:
    """Fill `journeys` (runs, agents) with the runs numbered from `first_run`.

    `trail` is empty, or has a row for each step of each agent on the floor.
    """
    cells_per_unit, columns, rows = grid_shape(station)
    slots = station.agents + -station.agents % LANES
    floor = Floor(
        np.zeros((WALKER_ROWS, slots)),
        np.zeros((len(gates), slots)),
        np.zeros((len(gates), LANES)),
        np.zeros(len(gates), NEARBY),
        np.zeros(columns * rows, np.int32),
        np.zeros(columns * rows, np.int32),
        np.zeros(slots, np.int32),
        cells_per_unit,
        columns,
    )
    first_at, later = np.zeros(station.steps, np.int32), np.zeros(station.agents, np.int32)
    score_crowds(station, rule, gates, floor.nearby)
    for run in range(len(journeys)):
        stream, agents = substream(seed, first_run + run), journeys[run]
        for agent in range(station.agents):
            draw_agent(station, entrances, stream, agent, agents[agent])
        queue_up(agents, first_at, later)
        floor.walkers[STATUS] = GONE
        count = recorded = 0
        for step in range(station.steps):
            if first_at[step] >= 0:
                count = admit(floor.walkers, count, agents, first_at[step], later)
            if count:
                room, recorded = trail[recorded:], recorded + count
                count = _step(station, gates, rule, floor, stream, step, count, agents, room)
