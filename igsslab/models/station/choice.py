"""Exit choice: the five factors and three selectors of the paper's Table 1."""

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
    Choice,
    Floor,
    Settings,
    X,
    Y,
)

# Keeps 1 / distance finite for an agent that starts exactly on an exit.
NEAREST = 1e-9


@helper
def _minds_traits(rule: Choice) -> bool:
    return rule.weights[AGE] != 0 or rule.weights[GENDER] != 0


@helper
def _minds_crowds(rule: Choice) -> bool:
    return rule.weights[CROWD] != 0 or _minds_traits(rule)


@helper
def survey_exits(
    station: Settings, rule: Choice, gates: np.ndarray, floor: Floor, count: int
) -> bool:
    """Measure everyone's closeness to each exit, and its crowd. Return whether any changed."""
    walkers, changed = floor.walkers, False
    traits_matter = _minds_traits(rule)
    for gate in range(len(gates)):
        people = ages = genders = broadcast(0)
        for start in range(0, count, VECTOR_SIZE):
            to_x = gates[gate]["x"] - load(walkers, X, start)
            to_y = gates[gate]["y"] - load(walkers, Y, start)
            squared = to_x * to_x + to_y * to_y
            store(floor.closeness, gate, start, 1 / simd.sqrt(squared + NEAREST**2))
            walking = load(walkers, STATUS, start) == WALKING
            counted = where(squared <= station.crowd_radius**2, walking, 0)
            people = people + counted
            if traits_matter:
                ages = ages + counted * load(walkers, OWN_AGE, start)
                genders = genders + counted * load(walkers, OWN_GENDER, start)
        near = floor.nearby[gate]
        if traits_matter:
            traits = total(ages), total(genders)
            changed |= traits != (near["age_total"], near["gender_total"])
            near["age_total"], near["gender_total"] = traits
        if _minds_crowds(rule):
            changed |= total(people) != near["people"]
            near["people"] = total(people)
    return changed


@helper
def recount(station: Settings, rule: Choice, floor: Floor, slot: int, change: float) -> bool:
    """Count an arrival (+1) or a departure (-1) at once. Return whether a crowd changed."""
    changed = False
    for gate in range(len(floor.nearby) if _minds_crowds(rule) else 0):
        if floor.closeness[gate, slot] * station.crowd_radius >= 1:
            near, changed = floor.nearby[gate], True
            near["people"] += change
            near["age_total"] += change * floor.walkers[OWN_AGE, slot]
            near["gender_total"] += change * floor.walkers[OWN_GENDER, slot]
    return changed


@helper
def score_crowds(station: Settings, rule: Choice, gates: np.ndarray, nearby: np.ndarray) -> None:
    """Work out Fc, Fw and Fg, which change only when a crowd does."""
    emptiness = people = gender_total = 0.0
    for gate in range(len(gates)):
        near = nearby[gate]
        emptiness += 1 / (near["people"] or station.empty_crowd)
        people += near["people"]
        gender_total += near["gender_total"]
        near["mean_age"] = near["age_total"] / max(near["people"], 1.0)
    for gate in range(len(gates)):
        near = nearby[gate]
        score = rule.weights[CROWD] / (near["people"] or station.empty_crowd) / emptiness
        score += rule.weights[WIDTH] * gates[gate]["width_share"]
        for gender in range(2):
            here = near["gender_total"] if gender else near["people"] - near["gender_total"]
            anywhere = gender_total if gender else people - gender_total
            share = here / anywhere if anywhere else 1 / len(gates)
            near["shared_score"][gender] = score + rule.weights[GENDER] * share


@helper
def _score_exits(station: Settings, rule: Choice, floor: Floor, start: int) -> None:
    exits, all_closeness = len(floor.nearby), broadcast(0)
    for gate in range(exits):
        all_closeness = all_closeness + load(floor.closeness, gate, start)
    scale = rule.weights[DISTANCE] / all_closeness
    gender = load(floor.walkers, OWN_GENDER, start)
    for gate in range(exits):
        shared = floor.nearby[gate]["shared_score"]
        score = where(gender, shared[1], shared[0]) + scale * load(floor.closeness, gate, start)
        store(floor.scores, gate, 0, score)
    if rule.weights[AGE]:
        age, all_likeness = load(floor.walkers, OWN_AGE, start), broadcast(0)
        for gate in range(exits):
            gap = simd.absolute(age - floor.nearby[gate]["mean_age"])
            all_likeness = all_likeness + (station.oldest - gap)
        for gate in range(exits):
            gap = simd.absolute(age - floor.nearby[gate]["mean_age"])
            share = where(all_likeness, (station.oldest - gap) / all_likeness, 1 / exits)
            store(floor.scores, gate, 0, load(floor.scores, gate, 0) + rule.weights[AGE] * share)


@helper
def choose_exits(station: Settings, rule: Choice, floor: Floor, start: int) -> Vector:
    """The exit that the rule picks for each of the walkers in the lanes from `start`."""
    _score_exits(station, rule, floor, start)
    exits, chosen = len(floor.nearby), broadcast(0)
    if rule.random:
        running = broadcast(0)
        for gate in range(exits):
            score = load(floor.scores, gate, 0)
            running = running + where(score > 0, score, 0)
            store(floor.scores, gate, 0, running)
        chance = load(floor.walkers, CHANCE, start)
        for gate in range(exits - 1):
            chosen = chosen + (load(floor.scores, gate, 0) <= chance * running)
        return where(running > TIE, chosen, simd.floor(chance * exits))
    best = load(floor.scores, 0, 0)
    for gate in range(1, exits):
        score = load(floor.scores, gate, 0)
        chosen = where(score > best + TIE, gate, chosen)
        best = where(score > best, score, best)
    return chosen
