"""Who comes, when and where, and how the table of walkers gains and loses them.

Agents are numbered through all the runs that are simulated together, and `journeys` has a record
for each. The table is rearranged only once in a period of several steps.
"""

from __future__ import annotations

import math

import numpy as np

from igsslab.kernels import helper, uniform
from igsslab.models.simd import keep_loops_rolled
from igsslab.models.station.records import (
    AGE_SCORE,
    AGENT,
    ENTERED,
    ENTRANCE,
    EXIT,
    GONE,
    IN_CROWD,
    LASTING_ROWS,
    OWN_AGE,
    OWN_GENDER,
    ROWS_PER_EXIT,
    RUN,
    SHARED_SCORE,
    STATUS,
    TOP_SPEED,
    WAITING,
    Floor,
    Settings,
    X,
    Y,
    as_int,
)

# In steps. A rule of thumb, which changes only the speed: a longer one leaves more idle walkers.
PERIOD = 16


@helper
def _draw(agents: int, stream: np.uint64, agent: int, index: int) -> float:
    """One of an agent's own uniform numbers. Two for each step come first, then its set-up's."""
    return uniform(stream, index * agents + agent)


@helper
def choice_draw(agents: int, stream: np.uint64, agent: int, step: int) -> float:
    """Return the uniform number with which an agent chooses its exit in this step."""
    return _draw(agents, stream, agent, 2 * step)


@helper
def wiggle_draw(agents: int, stream: np.uint64, agent: int, step: int) -> float:
    """Return the uniform number that decides an agent's sidestep in this step."""
    return _draw(agents, stream, agent, 2 * step + 1)


@helper
def _draw_top_speed(station: Settings, stream: np.uint64, agent: int, index: int) -> float:
    """Draw normal speeds by the Box-Muller method, until one is above the minimum."""
    agents, speed = station.agents, 0.0
    while speed <= station.speed_min:
        radius = math.sqrt(-2 * math.log(1 - _draw(agents, stream, agent, index)))
        normal = radius * math.cos(2 * math.pi * _draw(agents, stream, agent, index + 1))
        speed = station.speed_mean + station.speed_sd * normal
        index += 2
    return speed


@helper
def draw_agent(
    station: Settings, entrances: np.ndarray, stream: np.uint64, agent: int, journey: np.void
) -> None:
    """Fill an agent's JOURNEY with its entrance, arrival step, age, gender and top speed.

    The record comes with -1 in each field that is to be drawn. What else it holds is kept.
    """
    agents, index = station.agents, 2 * station.steps
    entrance = journey["entrance"]
    if entrance < 0:
        entrance = int(len(entrances) * _draw(agents, stream, agent, index))
    gate = entrances[entrance]
    along_wall = station.gate_space * (2 * _draw(agents, stream, agent, index + 1) - 1)
    journey["entrance"] = entrance
    journey["start_x"] = min(max(gate["x"] + along_wall * abs(gate["out_y"]), 0.0), station.width)
    journey["start_y"] = min(max(gate["y"] + along_wall * abs(gate["out_x"]), 0.0), station.height)

    if station.waves:
        wave = int(station.waves * _draw(agents, stream, agent, index + 2))
        delay = -station.mean_delay * math.log(1 - _draw(agents, stream, agent, index + 3))
        due = wave * station.steps / station.waves + delay
        journey["entered"] = int(due) + 1 if due + 1 < station.steps else -1

    if journey["age"] < 0:
        ages = station.oldest - station.youngest + 1
        journey["age"] = station.youngest + int(ages * _draw(agents, stream, agent, index + 4))
    if journey["gender"] < 0:
        journey["gender"] = int(2 * _draw(agents, stream, agent, index + 5))
    if journey["top_speed"] < 0:
        journey["top_speed"] = _draw_top_speed(station, stream, agent, index + 6)
    journey["exit"] = journey["left"] = -1


@helper
def list_arrivals(
    journeys: np.ndarray, first_arrival: np.ndarray, next_arrival: np.ndarray
) -> None:
    """Make a linked list of the agents that arrive in each period.

    A list starts at `first_arrival[period]`, goes on through `next_arrival[number]`, and ends with
    -1. It runs from the highest number down, which is the order that `admit` needs.
    """
    keep_loops_rolled()
    for period in range(len(first_arrival)):
        first_arrival[period] = -1
    for number in range(len(journeys)):
        step = journeys[number]["entered"]
        if step >= 0:
            next_arrival[number] = first_arrival[step // PERIOD]
            first_arrival[step // PERIOD] = number


@helper
def agent_number(station: Settings, walkers: np.ndarray, slot: int) -> int:
    """Return the place of a walker's record in `journeys`."""
    return int(walkers[RUN, slot] * station.agents + walkers[AGENT, slot])


@helper
def _move_to_slot(walkers: np.ndarray, old_slot: int, new_slot: int) -> None:
    source, target = np.uint64(old_slot), np.uint64(new_slot)
    for row in range(LASTING_ROWS):
        walkers[row, target] = walkers[row, source]
    keep_loops_rolled()
    for row in range(0, len(walkers) - IN_CROWD, ROWS_PER_EXIT):
        walkers[IN_CROWD + row, target] = walkers[IN_CROWD + row, source]
        walkers[SHARED_SCORE + row, target] = walkers[SHARED_SCORE + row, source]
        walkers[AGE_SCORE + row, target] = walkers[AGE_SCORE + row, source]


@helper
def admit(
    station: Settings,
    floor: Floor,
    count: int,
    journeys: np.ndarray,
    first: int,
    next_arrival: np.ndarray,
) -> int:
    """Merge the arrivals listed from `first` into the `count` walkers. Return the new count."""
    keep_loops_rolled()
    walkers, new_count = floor.walkers, count
    number = first
    while number >= 0:
        new_count += 1
        number = next_arrival[number]

    # Fill the slots from the back, each with the highest number that has not been placed yet.
    slot = new_count
    unplaced = count
    number = first
    while number >= 0:
        slot -= 1
        if unplaced and agent_number(station, walkers, unplaced - 1) > number:
            unplaced -= 1
            _move_to_slot(walkers, unplaced, slot)
            continue
        journey = journeys[number]
        walkers[X, slot], walkers[Y, slot] = journey["start_x"], journey["start_y"]
        walkers[EXIT, slot] = -1
        walkers[STATUS, slot] = WAITING
        walkers[RUN, slot] = number // station.agents
        walkers[AGENT, slot] = number % station.agents
        walkers[ENTERED, slot] = journey["entered"]
        walkers[ENTRANCE, slot] = journey["entrance"]
        walkers[TOP_SPEED, slot] = journey["top_speed"]
        walkers[OWN_AGE, slot] = journey["age"]
        walkers[OWN_GENDER, slot] = journey["gender"]
        for row in range(IN_CROWD, len(walkers), ROWS_PER_EXIT):
            walkers[row, slot] = 0
        floor.unscored[number // station.agents] = True
        number = next_arrival[number]
    return new_count


@helper
def drop_departed(
    station: Settings, walkers: np.ndarray, count: int, journeys: np.ndarray, step: int
) -> int:
    """Remove the walkers that have left, and move the others up. Return the new count.

    One that left in the step before `step` stays, since it may still be counted in a crowd.
    """
    keep_loops_rolled()
    kept = as_int(0)
    for slot in range(count):
        is_gone = walkers[STATUS, slot] == GONE
        if is_gone and journeys[agent_number(station, walkers, slot)]["left"] < step - 1:
            continue
        if kept < slot:
            _move_to_slot(walkers, slot, kept)
        kept += 1
    for slot in range(kept, count):
        walkers[STATUS, slot] = GONE
        for row in range(IN_CROWD, len(walkers), ROWS_PER_EXIT):
            walkers[row, slot] = 0
    return kept


@helper
def find_runs(walkers: np.ndarray, count: int, first_slots: np.ndarray) -> int:
    """Fill `first_slots`, and return the most walkers that any run has."""
    keep_loops_rolled()
    slot = most = 0
    for run in range(len(first_slots) - 1):
        while slot < count and walkers[RUN, slot] == run:
            slot += 1
        first_slots[run + 1] = slot
        most = max(most, slot - first_slots[run])
    return most
