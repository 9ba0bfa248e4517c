"""The StationSim kernel: the schedule of a run.

Agents act one after another in the order of their numbers. Distances are to where the others stood
at the start of the step, but an agent that has just arrived or left counts as such at once.
"""

from __future__ import annotations

import numpy as np

from igsslab.kernels import helper, kernel, substream
from igsslab.models.simd import VECTOR_SIZE
from igsslab.models.station.arrivals import admit, draw, draw_agent, drop_departed, queue_up
from igsslab.models.station.choice import choose_exits, recount, score_crowds, survey_exits
from igsslab.models.station.movement import (
    advance,
    follow_plans,
    plan_steps,
    wiggle,
)
from igsslab.models.station.neighbours import (
    flag_company,
    forget_positions,
    grid_shape,
    note_positions,
)
from igsslab.models.station.records import (
    AGENT,
    ARRIVING,
    CHANCE,
    EXIT,
    GONE,
    NEARBY,
    NEW_EXIT,
    NEW_X,
    NEW_Y,
    STATUS,
    UNUSUAL,
    WALKER_ROWS,
    WALKING,
    Choice,
    Floor,
    Settings,
    X,
    Y,
)

PLANNED_AHEAD = 4 * VECTOR_SIZE


@helper
def _take_turn(
    station: Settings,
    gates: np.ndarray,
    floor: Floor,
    stream: np.uint64,
    step: int,
    count: int,
    slot: int,
) -> tuple[int, bool, float]:
    """Return the walker's collisions, whether it wiggled, and +1 if it arrived or -1 if it left."""
    walkers = floor.walkers
    if walkers[STATUS, slot] == ARRIVING:
        walkers[STATUS, slot] = WALKING
        return 0, False, 1.0
    walkers[EXIT, slot] = walkers[NEW_EXIT, slot]
    if not walkers[UNUSUAL, slot]:
        walkers[X, slot], walkers[Y, slot] = walkers[NEW_X, slot], walkers[NEW_Y, slot]
        return 0, False, 0.0
    gate = gates[int(walkers[EXIT, slot])]
    collisions, stuck = advance(station, gates, floor, count, slot)
    if stuck:
        chance = draw(station, stream, int(walkers[AGENT, slot]), 2 * step + 1)
        wiggle(station, gate, walkers, slot, chance)
    gap = (gate["x"] - walkers[X, slot]) ** 2 + (gate["y"] - walkers[Y, slot]) ** 2
    if gap < station.gate_space**2:
        walkers[STATUS, slot] = GONE
        return collisions, stuck, -1.0
    return collisions, stuck, 0.0


@helper
def _record(
    row: np.void, walkers: np.ndarray, slot: int, step: int, collisions: int, wiggled: bool
) -> None:
    row["step"], row["agent"], row["exit"] = step, walkers[AGENT, slot], walkers[EXIT, slot]
    row["x"], row["y"] = walkers[X, slot], walkers[Y, slot]
    row["collisions"], row["wiggled"] = collisions, wiggled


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
    for slot in range(count if rule.random else 0):
        walkers[CHANCE, slot] = draw(station, stream, int(walkers[AGENT, slot]), 2 * step)
    if survey_exits(station, rule, gates, floor, count):
        score_crowds(station, rule, gates, floor.nearby)
    note_positions(floor, count)
    slot, planned, anyone_left = 0, 0, False
    while slot < count:
        if slot >= planned:
            planned = min(slot - slot % VECTOR_SIZE + PLANNED_AHEAD, count)
            for start in range(slot - slot % VECTOR_SIZE, planned, VECTOR_SIZE):
                plan_steps(station, gates, floor, start, choose_exits(station, rule, floor, start))
            for start in range(slot - slot % VECTOR_SIZE, planned, VECTOR_SIZE):
                flag_company(station, floor, count, start)
        if slot % VECTOR_SIZE == 0 and not len(trail) and follow_plans(walkers, slot):
            slot += VECTOR_SIZE
            continue
        collisions, wiggled, change = _take_turn(station, gates, floor, stream, step, count, slot)
        if change:
            if recount(station, rule, floor, slot, change):
                score_crowds(station, rule, gates, floor.nearby)
                planned = 0  # the plans were made for the crowds as they were
            if change < 0:
                journey, anyone_left = journeys[int(walkers[AGENT, slot])], True
                journey["exit"], journey["left"] = walkers[EXIT, slot], step
        if len(trail):
            _record(trail[slot], walkers, slot, step, collisions, wiggled)
        slot += 1
    forget_positions(floor, count)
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
    slots = station.agents + -station.agents % VECTOR_SIZE
    floor = Floor(
        np.zeros((WALKER_ROWS, slots)),
        np.zeros((len(gates), slots)),
        np.zeros((len(gates), VECTOR_SIZE)),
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
