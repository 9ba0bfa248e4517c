"""The StationSim kernel: the loop over steps and agents.

The model is that of Malleson et al. (2020), with the exit choice of doi:10.18564/jasss.5737. Agents
act one after another in the order of their numbers. Distances are to where the others stood at the
start of the step, but an agent that has just arrived or left counts as such at once.

Most moves are a free step at top speed. So the kernel plans such a step for a whole block of
walkers at a time, and flags the plans that may not hold. Only the flagged walkers are then moved
one by one. The outcome is the same as if all were.

The paper's floor holds about eight walkers at a time, too few to keep a processor's vector units
busy. So several runs share one table of walkers, and go through their steps together.
"""

from __future__ import annotations

import numpy as np

from igsslab.kernels import helper, kernel, substream
from igsslab.models.simd import (
    VECTOR_SIZE,
    keep_loops_rolled,
    load,
    lowest_bit,
    nonzero_bits,
    store,
)
from igsslab.models.station.arrivals import (
    PERIOD,
    admit,
    agent_number,
    choice_draw,
    draw_agent,
    drop_departed,
    find_runs,
    list_arrivals,
    wiggle_draw,
)
from igsslab.models.station.choice import choose_exits
from igsslab.models.station.movement import plan_steps, try_speeds, wiggle
from igsslab.models.station.neighbours import (
    Neighbours,
    clear_grid,
    crowded_plans,
    lowest_bits,
    note_plans,
    note_positions,
)
from igsslab.models.station.records import (
    AGENT,
    BLOCK,
    CHANCE,
    COLLISIONS,
    EXIT,
    GONE,
    NEEDS_CARE,
    OLD_EXIT,
    OLD_X,
    OLD_Y,
    RUN,
    STATUS,
    WAITING,
    WALKING,
    WIGGLED,
    ExitRule,
    Floor,
    RichRule,
    Settings,
    X,
    Y,
    as_int,
)
from igsslab.models.station.survey import score_crowds, survey_exits, update_crowds

# The walkers that are planned for at once. A rule of thumb, which changes only the speed: plans
# are thrown away whenever the crowd at an exit changes.
PLANNED_AHEAD = 4 * BLOCK

ARRIVED, STAYED, LEFT = 1.0, 0.0, -1.0  # what a turn adds to the number of people walking


@helper
def _start_step(
    station: Settings, rule: ExitRule, walkers: np.ndarray, streams: np.ndarray, step: int
) -> None:
    """Note where the walkers stand, and draw their chances. `streams` has one for each walker."""
    for start in range(0, len(streams), VECTOR_SIZE):
        store(walkers, OLD_X, start, load(walkers, X, start))
        store(walkers, OLD_Y, start, load(walkers, Y, start))
        store(walkers, OLD_EXIT, start, load(walkers, EXIT, start))
    if rule.random:
        agents, chances, agents_per_run = walkers[AGENT], walkers[CHANCE], station.agents
        for slot in range(len(streams)):
            chances[slot] = choice_draw(agents_per_run, streams[slot], int(agents[slot]), step)


@helper
def _doubtful_plans(floor: Floor, neighbours: Neighbours, first: int, stop: int) -> np.uint64:
    """Return a bit for each slot from `first` up to `stop` whose plan may not hold."""
    keep_loops_rolled()
    walkers = floor.walkers
    flagged = walking = np.uint64(0)
    for start in range(first, stop, VECTOR_SIZE):
        place = np.uint64(start - first)
        flagged |= nonzero_bits(load(walkers, NEEDS_CARE, start)) << place
        walking |= nonzero_bits(load(walkers, STATUS, start) == WALKING) << place
    flagged |= walking & crowded_plans(floor, neighbours, first, stop)
    return flagged & lowest_bits(stop - first)


@helper
def _take_turn(
    station: Settings,
    floor: Floor,
    neighbours: Neighbours,
    journey: np.void,
    stream: np.uint64,
    step: int,
    slot: int,
) -> float:
    """Move one walker with care, whatever its plan was. Return ARRIVED, STAYED or LEFT."""
    keep_loops_rolled()
    walkers = floor.walkers
    if walkers[STATUS, slot] == WAITING:
        walkers[STATUS, slot] = WALKING
        return ARRIVED
    gate = floor.exits[int(walkers[EXIT, slot])]
    collisions, stuck = try_speeds(station, floor, neighbours, slot)
    walkers[COLLISIONS, slot], walkers[WIGGLED, slot] = collisions, stuck
    if stuck:
        chance = wiggle_draw(station.agents, stream, int(walkers[AGENT, slot]), step)
        wiggle(station, gate, walkers, slot, chance)
    to_x, to_y = gate["x"] - walkers[X, slot], gate["y"] - walkers[Y, slot]
    if to_x * to_x + to_y * to_y < station.gate_space * station.gate_space:
        walkers[STATUS, slot] = GONE
        journey["exit"], journey["left"] = walkers[EXIT, slot], step
        return LEFT
    return STAYED


@helper
def _record(
    walkers: np.ndarray, count: int, journeys: np.ndarray, step: int, trail: np.ndarray, used: int
) -> int:
    """Add a TRAIL record for each walker that was on the floor. Return how many are now used."""
    keep_loops_rolled()
    for slot in range(count):
        if walkers[STATUS, slot] == WALKING or journeys[int(walkers[AGENT, slot])]["left"] == step:
            row = trail[used]
            row["step"], row["agent"] = step, walkers[AGENT, slot]
            row["x"], row["y"], row["exit"] = (
                walkers[X, slot],
                walkers[Y, slot],
                walkers[EXIT, slot],
            )
            row["collisions"], row["wiggled"] = walkers[COLLISIONS, slot], walkers[WIGGLED, slot]
            walkers[COLLISIONS, slot] = walkers[WIGGLED, slot] = 0
            used += 1
    return used


@helper
def _move_walkers(
    station: Settings,
    rule: ExitRule,
    rich: RichRule | None,
    floor: Floor,
    neighbours: Neighbours,
    journeys: np.ndarray,
    streams: np.ndarray,
    step: int,
) -> None:
    """Give every walker its turn: by plan, or with care where the plan may not hold."""
    keep_loops_rolled()
    walkers, count = floor.walkers, floor.first_slots[-1]
    first = planned_until = stale_until = as_int(0)
    while first < count:
        if first >= planned_until:
            planned_until = stale_until = min(first + PLANNED_AHEAD, count)
        if first < stale_until:
            for run in range(int(walkers[RUN, first]), int(walkers[RUN, stale_until - 1]) + 1):
                if floor.unscored[run]:
                    score_crowds(station, rule, floor, run)
            choose_exits(station, rule, rich, floor, first, stale_until)
            plan_steps(station, rule, floor, step, first, stale_until)
            note_plans(station, walkers, neighbours, first, stale_until)
            stale_until = first

        stop = min(first + BLOCK, planned_until)
        flagged = _doubtful_plans(floor, neighbours, first, stop)
        while flagged:
            slot = first + lowest_bit(flagged)
            flagged &= flagged - np.uint64(1)  # clears that bit
            journey = journeys[agent_number(station, walkers, slot)]
            change = _take_turn(station, floor, neighbours, journey, streams[slot], step, slot)
            if change and rule.uses_crowds and update_crowds(station, floor, slot, change):
                # The rest of this run made their plans for the crowds as they were.
                stop = slot + 1
                stale_until = min(floor.first_slots[int(walkers[RUN, slot]) + 1], planned_until)
                break
        first = stop


@kernel
def simulate_runs(
    station: Settings,
    entrances: np.ndarray,
    rule: ExitRule,
    rich: RichRule | None,
    floor: Floor,
    neighbours: Neighbours,
    seed: np.uint64,
    first_run: int,
    journeys: np.ndarray,
    trail: np.ndarray,
) -> None:
    """Simulate a group of runs together.

    Args:
        station: A SETTINGS record.
        entrances: (entrances,) GATE records.
        rule: An EXIT_RULE record.
        rich: Any part of the rule beyond the paper's. Such rules get a compilation of their own.
        floor: The exits, and working memory that holds zeros.
        neighbours: More such memory.
        seed: Each run draws from a substream of this, by the run's number.
        first_run: The number of the group's first run.
        journeys: (runs x agents,) JOURNEY records. Fields that hold -1 are drawn or filled, and
            the others are replayed.
        trail: TRAIL records to fill, one for each step of each agent on the floor. Empty, unless
            a single run is being recorded.
    """
    keep_loops_rolled()
    walkers = floor.walkers
    streams = np.empty(walkers.shape[1], np.uint64)  # of each walker's run
    first_arrival = np.empty(station.steps // PERIOD + 1, np.int64)
    next_arrival = np.empty(len(journeys), np.int64)
    for number in range(len(journeys)):
        stream = substream(seed, first_run + number // station.agents)
        draw_agent(station, entrances, stream, number % station.agents, journeys[number])
    list_arrivals(journeys, first_arrival, next_arrival)

    count = recorded = as_int(0)
    for step in range(station.steps):
        if step % PERIOD == 0:
            first = first_arrival[step // PERIOD]
            count = drop_departed(station, walkers, count, journeys, step)
            count = admit(station, floor, count, journeys, first, next_arrival)
            neighbours.grid.most_walkers = find_runs(walkers, count, floor.first_slots)
            for slot in range(count):
                streams[slot] = substream(seed, first_run + int(walkers[RUN, slot]))
        if count:
            _start_step(station, rule, walkers, streams[: count + -count % VECTOR_SIZE], step)
            note_positions(walkers, neighbours, count)
            survey_exits(station, rule, floor, count)
            _move_walkers(station, rule, rich, floor, neighbours, journeys, streams, step)
            clear_grid(walkers, neighbours, count)
            if len(trail):
                recorded = _record(walkers, count, journeys, step, trail, recorded)
