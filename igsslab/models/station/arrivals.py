"""Who comes, when and where, and how the table of walkers gains and loses them."""

from __future__ import annotations

import math

import numpy as np

from igsslab.kernels import helper, uniform
from igsslab.models.station.records import (
    AGENT,
    ARRIVING,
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
def draw(station: Settings, stream: np.uint64, agent: int, index: int) -> float:
    """An agent's own uniform numbers: two a step (choice, wiggle), then those that set it up."""
    return uniform(stream, index * station.agents + agent)


@helper
def draw_agent(
    station: Settings, entrances: np.ndarray, stream: np.uint64, agent: int, journey: np.void
) -> None:
    """Give an agent its entrance, arrival step, age, gender and top speed."""
    index = 2 * station.steps
    entrance = int(len(entrances) * draw(station, stream, agent, index))
    gate = entrances[entrance]
    shift = station.gate_space * (2 * draw(station, stream, agent, index + 1) - 1)
    journey["entrance"] = entrance
    journey["start_x"] = min(max(gate["x"] + shift * abs(gate["out_y"]), 0.0), station.width)
    journey["start_y"] = min(max(gate["y"] + shift * abs(gate["out_x"]), 0.0), station.height)
    wave = int(station.waves * draw(station, stream, agent, index + 2))
    delay = -station.mean_delay * math.log(1 - draw(station, stream, agent, index + 3))
    due = wave * station.steps / station.waves + delay
    journey["entered"] = int(due) + 1 if due + 1 < station.steps else -1
    ages = station.oldest - station.youngest + 1
    journey["age"] = station.youngest + int(ages * draw(station, stream, agent, index + 4))
    journey["gender"] = int(2 * draw(station, stream, agent, index + 5))
    speed, index = 0.0, index + 6
    while speed <= station.speed_min:
        radius = math.sqrt(-2 * math.log(1 - draw(station, stream, agent, index)))
        normal = radius * math.cos(2 * math.pi * draw(station, stream, agent, index + 1))
        speed, index = station.speed_mean + station.speed_sd * normal, index + 2
    journey["top_speed"] = speed
    journey["exit"] = journey["left"] = -1


@helper
def queue_up(journeys: np.ndarray, first_at: np.ndarray, later: np.ndarray) -> None:
    """Chain the agents of each arrival step: `first_at[step]`, then `later[agent]`, until -1.

    A chain runs from the highest number down, which is the order that `admit` needs.
    """
    first_at[:] = -1
    for agent in range(len(journeys)):
        step = journeys[agent]["entered"]
        if step >= 0:
            later[agent] = first_at[step]
            first_at[step] = agent


@helper
def _shift(walkers: np.ndarray, source: int, target: int) -> None:
    for row in range(LASTING_ROWS):
        walkers[row, target] = walkers[row, source]


@helper
def admit(
    walkers: np.ndarray, count: int, journeys: np.ndarray, first: int, later: np.ndarray
) -> int:
    """Merge a chain of arrivals into the `count` walkers, by number. Return the new count."""
    total, agent = count, first
    while agent >= 0:
        total, agent = total + 1, later[agent]
    slot, agent = total, first
    while agent >= 0:
        slot -= 1
        if count and walkers[AGENT, count - 1] > agent:
            count -= 1
            _shift(walkers, count, slot)
            continue
        journey = journeys[agent]
        walkers[X, slot], walkers[Y, slot] = journey["start_x"], journey["start_y"]
        walkers[AGENT, slot], walkers[TOP_SPEED, slot] = agent, journey["top_speed"]
        walkers[OWN_AGE, slot], walkers[OWN_GENDER, slot] = journey["age"], journey["gender"]
        walkers[EXIT, slot], walkers[STATUS, slot] = -1, ARRIVING
        agent = later[agent]
    return total


@helper
def drop_departed(walkers: np.ndarray, count: int) -> int:
    """Close the gaps, and mark the slots past the new count as empty. Return that count."""
    kept = 0
    for slot in range(count):
        if walkers[STATUS, slot] != GONE:
            _shift(walkers, slot, kept)
            kept += 1
    walkers[STATUS, kept:count] = GONE
    return kept
