"""Exit choice: the five factors and three selectors of Table 1 in doi:10.18564/jasss.5737.

Each factor scores every exit, and is scaled to sum to 1 over the exits. Crowding (Fc), width (Fw)
and gender (Fg) are the same for all walkers of one gender, so they are worked out only when a crowd
changes. Distance (Fd) and age (Fa) are worked out for each walker in each step.
"""

from __future__ import annotations

import numpy as np

from igsslab.kernels import helper
from igsslab.models import simd
from igsslab.models.rule import TIE
from igsslab.models.simd import VECTOR_SIZE, Vector, broadcast, load, store, total, where
from igsslab.models.station.records import (
    AGE,
    CHANCE,
    CROWD,
    DISTANCE,
    GENDER,
    OWN_AGE,
    OWN_GENDER,
    STATUS,
    WALKING,
    WIDTH,
    ExitRule,
    Floor,
    Settings,
    X,
    Y,
)
from igsslab.models.station.rich_choice import adjust_scores

# Keeps 1 / distance finite for an agent that starts exactly on an exit.
NEAREST = 1e-9


@helper
def survey_exits(station: Settings, rule: ExitRule, floor: Floor, count: int) -> bool:
    """Fill `floor.closeness`, and count the crowd at each exit. Return whether a crowd changed."""
    walkers = floor.walkers
    uses_traits = rule.uses_traits
    changed = False
    for gate in range(len(floor.exits)):
        people = ages = genders = broadcast(0)
        for start in range(0, count, VECTOR_SIZE):
            to_x = floor.exits[gate]["x"] - load(walkers, X, start)
            to_y = floor.exits[gate]["y"] - load(walkers, Y, start)
            squared_distance = to_x * to_x + to_y * to_y
            store(floor.closeness, gate, start, 1 / simd.sqrt(squared_distance + NEAREST**2))
            walking = load(walkers, STATUS, start) == WALKING
            in_crowd = where(squared_distance <= station.crowd_radius**2, walking, 0)
            people = people + in_crowd
            if uses_traits:
                ages = ages + in_crowd * load(walkers, OWN_AGE, start)
                genders = genders + in_crowd * load(walkers, OWN_GENDER, start)
        crowd = floor.nearby[gate]
        if uses_traits:
            traits = total(ages), total(genders)
            changed |= traits != (crowd["age_total"], crowd["gender_total"])
            crowd["age_total"], crowd["gender_total"] = traits
        if rule.uses_crowds:
            changed |= total(people) != crowd["people"]
            crowd["people"] = total(people)
    return changed


@helper
def update_crowds(
    station: Settings, rule: ExitRule, floor: Floor, slot: int, change: float
) -> bool:
    """Add a walker to (+1), or take it from (-1), the crowds it is in. Return if there are any."""
    if not rule.uses_crowds:
        return False
    changed = False
    for gate in range(len(floor.nearby)):
        if floor.closeness[gate, slot] * station.crowd_radius >= 1:
            crowd = floor.nearby[gate]
            crowd["people"] += change
            crowd["age_total"] += change * floor.walkers[OWN_AGE, slot]
            crowd["gender_total"] += change * floor.walkers[OWN_GENDER, slot]
            changed = True
    return changed


@helper
def score_crowds(station: Settings, rule: ExitRule, floor: Floor) -> None:
    """Fill each exit's `mean_age`, and its `shared_score`: the weighted sum of Fc, Fw and Fg."""
    exit_count = len(floor.exits)
    all_emptiness = all_people = all_of_gender_1 = 0.0
    for gate in range(exit_count):
        crowd = floor.nearby[gate]
        all_emptiness += 1 / (crowd["people"] or station.empty_crowd)
        all_people += crowd["people"]
        all_of_gender_1 += crowd["gender_total"]
        crowd["mean_age"] = crowd["age_total"] / max(crowd["people"], 1.0)
    for gate in range(exit_count):
        crowd = floor.nearby[gate]
        score = rule.weights[CROWD] / (crowd["people"] or station.empty_crowd) / all_emptiness
        score += rule.weights[WIDTH] * floor.exits[gate]["width_share"]
        for gender in range(2):
            here = crowd["gender_total"] if gender else crowd["people"] - crowd["gender_total"]
            at_any_exit = all_of_gender_1 if gender else all_people - all_of_gender_1
            share = here / at_any_exit if at_any_exit else 1 / exit_count
            crowd["shared_score"][gender] = score + rule.weights[GENDER] * share


@helper
def _score_exits(station: Settings, rule: ExitRule, floor: Floor, start: int) -> None:
    """Fill `floor.scores` with the rule's weighted sum, for the vector of walkers at `start`."""
    exit_count = len(floor.exits)
    all_closeness = broadcast(0)
    for gate in range(exit_count):
        all_closeness = all_closeness + load(floor.closeness, gate, start)
    scale = rule.weights[DISTANCE] / all_closeness
    gender = load(floor.walkers, OWN_GENDER, start)
    for gate in range(exit_count):
        shared = floor.nearby[gate]["shared_score"]
        score = where(gender, shared[1], shared[0]) + scale * load(floor.closeness, gate, start)
        store(floor.scores, gate, 0, score)

    if rule.weights[AGE]:
        age = load(floor.walkers, OWN_AGE, start)
        all_likeness = broadcast(0)
        for gate in range(exit_count):
            likeness = station.oldest - simd.absolute(age - floor.nearby[gate]["mean_age"])
            all_likeness = all_likeness + likeness
        for gate in range(exit_count):
            likeness = station.oldest - simd.absolute(age - floor.nearby[gate]["mean_age"])
            share = where(all_likeness, likeness / all_likeness, 1 / exit_count)
            store(floor.scores, gate, 0, load(floor.scores, gate, 0) + rule.weights[AGE] * share)


@helper
def _draw_by_score(scores: np.ndarray, chance: Vector) -> Vector:
    """Pick exits in proportion to their positive scores, or evenly if none is positive."""
    cumulative = broadcast(0)
    for gate in range(len(scores)):
        score = load(scores, gate, 0)
        cumulative = cumulative + where(score > 0, score, 0)
        store(scores, gate, 0, cumulative)
    chosen = broadcast(0)
    for gate in range(len(scores) - 1):
        chosen = chosen + (load(scores, gate, 0) <= chance * cumulative)
    return where(cumulative > TIE, chosen, simd.floor(chance * len(scores)))


@helper
def _highest_score(scores: np.ndarray) -> Vector:
    """Pick the exits with the highest score. A tie goes to the first."""
    chosen = broadcast(0)
    best = load(scores, 0, 0)
    for gate in range(1, len(scores)):
        score = load(scores, gate, 0)
        chosen = where(score > best + TIE, gate, chosen)
        best = where(score > best, score, best)
    return chosen


@helper
def choose_exits(station: Settings, rule: ExitRule, floor: Floor, start: int) -> Vector:
    """Return the number of the exit that each of the vector of walkers at `start` picks."""
    _score_exits(station, rule, floor, start)
    if rule.is_rich:
        adjust_scores(station, rule, floor, start)
    if rule.random:
        return _draw_by_score(floor.scores, load(floor.walkers, CHANCE, start))
    return _highest_score(floor.scores)
