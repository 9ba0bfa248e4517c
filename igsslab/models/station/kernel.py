"""The StationSim kernel: the loop over runs, steps and agents.

The model is that of Malleson et al. (2020), with the exit choice of doi:10.18564/jasss.5737. Agents
act one after another in the order of their numbers. Distances are to where the others stood at the
start of the step, but an agent that has just arrived or left counts as such at once.

Most moves are a free step at top speed. So the kernel plans such a step for a whole vector of
walkers at a time, and flags the plans that may not hold. Only the flagged walkers are then moved
one by one. The outcome is the same as if all were.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from igsslab.kernels import helper, kernel, substream
from igsslab.models.simd import VECTOR_SIZE
from igsslab.models.station.arrivals import (
    admit,
    choice_draw,
    draw_agent,
    drop_departed,
    list_arrivals,
    wiggle_draw,
)
from igsslab.models.station.choice import choose_exits, score_crowds, survey_exits, update_crowds
from igsslab.models.station.movement import follow_plans, plan_steps, try_speeds, wiggle
from igsslab.models.station.neighbours import (
    clear_grid,
    flag_crowded_plans,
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
    NEEDS_CARE,
    NEW_EXIT,
    NEW_X,
    NEW_Y,
    STATUS,
    WALKER_ROWS,
    WALKING,
    ExitRule,
    Floor,
    NeighbourGrid,
    Settings,
    X,
    Y,
)

# The walkers that are planned for at once. A rule of thumb, which changes only the speed: plans
# are thrown away whenever the crowd at an exit changes.
PLANNED_AHEAD = 4 * VECTOR_SIZE

ARRIVED, STAYED, LEFT = 1.0, 0.0, -1.0  # what a turn adds to the number of people walking


class _Run(NamedTuple):
    """What belongs to a single run."""

    stream: np.uint64
    journeys: np.ndarray  # (agents,) JOURNEY


@helper
def _take_turn(
    station: Settings, floor: Floor, run: _Run, step: int, count: int, slot: int
) -> tuple[int, bool, float]:
    """Move one walker. Return its collisions, whether it wiggled, and ARRIVED, STAYED or LEFT."""
    walkers = floor.walkers
    if walkers[STATUS, slot] == ARRIVING:
        walkers[STATUS, slot] = WALKING
        return 0, False, ARRIVED
    walkers[EXIT, slot] = walkers[NEW_EXIT, slot]
    if not walkers[NEEDS_CARE, slot]:
        walkers[X, slot], walkers[Y, slot] = walkers[NEW_X, slot], walkers[NEW_Y, slot]
        return 0, False, STAYED

    gate = floor.exits[int(walkers[EXIT, slot])]
    collisions, stuck = try_speeds(station, floor, count, slot)
    if stuck:
        chance = wiggle_draw(station, run.stream, int(walkers[AGENT, slot]), step)
        wiggle(station, gate, walkers, slot, chance)
    squared_distance = (gate["x"] - walkers[X, slot]) ** 2 + (gate["y"] - walkers[Y, slot]) ** 2
    if squared_distance < station.gate_space**2:
        walkers[STATUS, slot] = GONE
        return collisions, stuck, LEFT
    return collisions, stuck, STAYED


@helper
def _record(
    row: np.void, walkers: np.ndarray, slot: int, step: int, collisions: int, wiggled: bool
) -> None:
    """Fill one TRAIL record."""
    row["step"] = step
    row["agent"] = walkers[AGENT, slot]
    row["exit"] = walkers[EXIT, slot]
    row["x"], row["y"] = walkers[X, slot], walkers[Y, slot]
    row["collisions"] = collisions
    row["wiggled"] = wiggled


@helper
def _plan_ahead(station: Settings, rule: ExitRule, floor: Floor, count: int, slot: int) -> int:
    """Plan for the walkers from `slot` on. Return the first slot that is left without a plan."""
    first = slot - slot % VECTOR_SIZE
    stop = min(first + PLANNED_AHEAD, count)
    for start in range(first, stop, VECTOR_SIZE):
        plan_steps(station, floor, start, choose_exits(station, rule, floor, start))
    for start in range(first, stop, VECTOR_SIZE):
        flag_crowded_plans(station, floor, count, start)
    return stop


@helper
def _step(
    station: Settings,
    rule: ExitRule,
    floor: Floor,
    run: _Run,
    step: int,
    count: int,
    trail: np.ndarray,
) -> int:
    """Give each of the `count` walkers its turn. Return how many remain."""
    walkers = floor.walkers
    recording = len(trail) > 0
    if rule.random:
        for slot in range(count):
            agent = int(walkers[AGENT, slot])
            walkers[CHANCE, slot] = choice_draw(station, run.stream, agent, step)
    if survey_exits(station, rule, floor, count):
        score_crowds(station, rule, floor)
    note_positions(floor, count)

    slot = planned_until = 0
    anyone_left = False
    while slot < count:
        if slot >= planned_until:
            planned_until = _plan_ahead(station, rule, floor, count, slot)
        starts_vector = slot % VECTOR_SIZE == 0
        if starts_vector and not recording and follow_plans(walkers, slot):
            slot += VECTOR_SIZE
            continue
        collisions, wiggled, change = _take_turn(station, floor, run, step, count, slot)
        if change != STAYED and update_crowds(station, rule, floor, slot, change):
            score_crowds(station, rule, floor)
            planned_until = 0  # the plans were made for the crowds as they were
        if change == LEFT:
            journey = run.journeys[int(walkers[AGENT, slot])]
            journey["exit"] = walkers[EXIT, slot]
            journey["left"] = step
            anyone_left = True
        if recording:
            _record(trail[slot], walkers, slot, step, collisions, wiggled)
        slot += 1

    clear_grid(floor, count)
    return drop_departed(walkers, count) if anyone_left else count


@kernel
def simulate_runs(
    station: Settings,
    entrances: np.ndarray,
    exits: np.ndarray,
    rule: ExitRule,
    seed: np.uint64,
    first_run: int,
    journeys: np.ndarray,
    trail: np.ndarray,
) -> None:
    """Simulate a batch of runs.

    Args:
        station: The size of a run, the floor and the pedestrians' traits.
        entrances: (entrances,) GATE records.
        exits: (exits,) GATE records.
        rule: How agents choose an exit.
        seed: Each run draws from a substream of this, by the run's number.
        first_run: The number of the batch's first run.
        journeys: (runs, agents) JOURNEY records. Fields that hold -1 are drawn or filled, and the
            others are replayed.
        trail: TRAIL records to fill, one for each step of each agent on the floor. Empty, unless
            a single run is being recorded.
    """
    cells_per_unit, columns, rows = grid_shape(station)
    slots = station.agents + -station.agents % VECTOR_SIZE  # rounded up to whole vectors
    grid = NeighbourGrid(
        heads=np.zeros(columns * rows, np.int32),
        links=np.zeros(slots, np.int32),
        occupants=np.zeros(columns * rows, np.int32),
        cells_per_unit=cells_per_unit,
        columns=columns,
    )
    floor = Floor(
        exits=exits,
        nearby=np.zeros(len(exits), NEARBY),
        walkers=np.zeros((WALKER_ROWS, slots)),
        closeness=np.zeros((len(exits), slots)),
        scores=np.zeros((len(exits), VECTOR_SIZE)),
        factors=np.zeros((rule.product_powers.shape[1], len(exits))),
        grid=grid,
    )
    first_arrival = np.zeros(station.steps, np.int32)
    next_arrival = np.zeros(station.agents, np.int32)
    score_crowds(station, rule, floor)

    for index in range(len(journeys)):
        run = _Run(substream(seed, first_run + index), journeys[index])
        for agent in range(station.agents):
            draw_agent(station, entrances, run.stream, agent, run.journeys[agent])
        list_arrivals(run.journeys, first_arrival, next_arrival)
        floor.walkers[STATUS] = GONE
        count = recorded = 0
        for step in range(station.steps):
            if first_arrival[step] >= 0:
                count = admit(floor.walkers, count, run.journeys, first_arrival[step], next_arrival)
            if count:
                unused_trail = trail[recorded:]
                recorded += count
                count = _step(station, rule, floor, run, step, count, unused_trail)
