"""Who comes, when and where, and how the table of walkers gains and loses them."""

from __future__ import annotations

import math

import numpy as np

from igsslab.kernels import helper, uniform
from igsslab.models.station.records import (
    AGENT,
    ARRIVING,
    ENTRANCE,
    EXIT,
    GONE,
    LASTING_ROWS,
    OWN_AGE,
    OWN_GENDER,
    STATUS,
    TOP_SPEED,
    Settings,
    X,
    Y,
)


@helper
def _draw(station: Settings, stream: np.uint64, agent: int, index: int) -> float:
    """One of an agent's own uniform numbers. Two for each step come first, then its set-up's."""
    return uniform(stream, index * station.agents + agent)


@helper
def choice_draw(station: Settings, stream: np.uint64, agent: int, step: int) -> float:
    """Return the uniform number with which an agent chooses its exit in this step."""
    return _draw(station, stream, agent, 2 * step)


@helper
def wiggle_draw(station: Settings, stream: np.uint64, agent: int, step: int) -> float:
    """Return the uniform number that decides an agent's sidestep in this step."""
    return _draw(station, stream, agent, 2 * step + 1)


@helper
def _draw_top_speed(station: Settings, stream: np.uint64, agent: int, index: int) -> float:
    """Draw normal speeds by the Box-Muller method, until one is above the minimum."""
    speed = 0.0
    while speed <= station.speed_min:
        radius = math.sqrt(-2 * math.log(1 - _draw(station, stream, agent, index)))
        normal = radius * math.cos(2 * math.pi * _draw(station, stream, agent, index + 1))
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
    index = 2 * station.steps
    entrance = journey["entrance"]
    if entrance < 0:
        entrance = int(len(entrances) * _draw(station, stream, agent, index))
    gate = entrances[entrance]
    along_wall = station.gate_space * (2 * _draw(station, stream, agent, index + 1) - 1)
    journey["entrance"] = entrance
    journey["start_x"] = min(max(gate["x"] + along_wall * abs(gate["out_y"]), 0.0), station.width)
    journey["start_y"] = min(max(gate["y"] + along_wall * abs(gate["out_x"]), 0.0), station.height)

    if station.waves:
        wave = int(station.waves * _draw(station, stream, agent, index + 2))
        delay = -station.mean_delay * math.log(1 - _draw(station, stream, agent, index + 3))
        due = wave * station.steps / station.waves + delay
        journey["entered"] = int(due) + 1 if due + 1 < station.steps else -1

    if journey["age"] < 0:
        ages = station.oldest - station.youngest + 1
        journey["age"] = station.youngest + int(ages * _draw(station, stream, agent, index + 4))
    if journey["gender"] < 0:
        journey["gender"] = int(2 * _draw(station, stream, agent, index + 5))
    if journey["top_speed"] < 0:
        journey["top_speed"] = _draw_top_speed(station, stream, agent, index + 6)
    journey["exit"] = journey["left"] = -1


@helper
def list_arrivals(
    journeys: np.ndarray, first_arrival: np.ndarray, next_arrival: np.ndarray
) -> None:
    """Make a linked list of the agents that arrive in each step.

    A list starts at `first_arrival[step]`, goes on through `next_arrival[agent]`, and ends with -1.
    It runs from the highest number down, which is the order that `admit` needs.
    """
    first_arrival[:] = -1
    for agent in range(len(journeys)):
        step = journeys[agent]["entered"]
        if step >= 0:
            next_arrival[agent] = first_arrival[step]
            first_arrival[step] = agent


@helper
def _move_to_slot(walkers: np.ndarray, source: int, target: int) -> None:
    for row in range(LASTING_ROWS):
        walkers[row, target] = walkers[row, source]


@helper
def admit(
    walkers: np.ndarray, count: int, journeys: np.ndarray, first: int, next_arrival: np.ndarray
) -> int:
    """Merge the arrivals listed from `first` into the `count` walkers. Return the new count."""
    new_count = count
    agent = first
    while agent >= 0:
        new_count += 1
        agent = next_arrival[agent]

    # Fill the slots from the back, each with the highest number that has not been placed yet.
    slot = new_count
    unplaced = count
    agent = first
    while agent >= 0:
        slot -= 1
        if unplaced and walkers[AGENT, unplaced - 1] > agent:
            unplaced -= 1
            _move_to_slot(walkers, unplaced, slot)
            continue
        journey = journeys[agent]
        walkers[X, slot], walkers[Y, slot] = journey["start_x"], journey["start_y"]
        walkers[AGENT, slot] = agent
        walkers[TOP_SPEED, slot] = journey["top_speed"]
        walkers[OWN_AGE, slot] = journey["age"]
        walkers[OWN_GENDER, slot] = journey["gender"]
        walkers[ENTRANCE, slot] = journey["entrance"]
        walkers[EXIT, slot] = -1
        walkers[STATUS, slot] = ARRIVING
        agent = next_arrival[agent]
    return new_count


@helper
def drop_departed(walkers: np.ndarray, count: int) -> int:
    """Remove the walkers that have left, and move the others up. Return the new count."""
    kept = 0
    for slot in range(count):
        if walkers[STATUS, slot] != GONE:
            _move_to_slot(walkers, slot, kept)
            kept += 1
    walkers[STATUS, kept:count] = GONE
    return kept
