"""What walkers see of the exits: how close each is, and the crowd near it.

Distance (Fd) changes in every step. The other factors depend only on the crowds, which seldom
change. So the crowds are kept up to date walker by walker, and scored only after a change.
"""

from __future__ import annotations

import numpy as np

from igsslab.kernels import helper
from igsslab.models import simd
from igsslab.models.simd import (
    VECTOR_SIZE,
    Vector,
    broadcast,
    keep_loops_rolled,
    load,
    lowest_bit,
    nonzero_bits,
    store,
    where,
)
from igsslab.models.station.records import (
    AGE,
    AGE_SCORE,
    CROWD,
    DISTANCE,
    DISTANCE_SCALE,
    EXIT_CLOSENESS,
    GENDER,
    IN_CROWD,
    NEAREST,
    OLD_X,
    OLD_Y,
    OWN_AGE,
    OWN_GENDER,
    ROWS_PER_EXIT,
    RUN,
    SHARED_SCORE,
    STATUS,
    WALKING,
    WIDTH,
    ExitRule,
    Floor,
    Settings,
)


@helper
def _add_to_crowd(floor: Floor, gate: int, slot: int, change: float) -> None:
    walkers = floor.walkers
    walkers[IN_CROWD + ROWS_PER_EXIT * gate, slot] += change
    run = int(walkers[RUN, slot])
    floor.unscored[run] = True
    crowd = floor.nearby[run, gate]
    crowd["people"] += change
    crowd["age_total"] += change * walkers[OWN_AGE, slot]
    crowd["gender_total"] += change * walkers[OWN_GENDER, slot]
    crowd["mean_age"] = crowd["age_total"] / max(crowd["people"], 1.0)


@helper
def _recount(floor: Floor, gate: int, start: int, in_crowd: Vector) -> None:
    """Bring an exit's crowds in line with `in_crowd`, for the vector of walkers at `start`."""
    keep_loops_rolled()
    changes = in_crowd - load(floor.walkers, IN_CROWD + ROWS_PER_EXIT * gate, start)
    movers = nonzero_bits(changes)
    while movers:
        lane = lowest_bit(movers)
        movers &= movers - np.uint64(1)
        store(floor.scores, 0, 0, changes)  # to read one element of it
        _add_to_crowd(floor, gate, start + lane, floor.scores[0, lane])


@helper
def survey_exits(station: Settings, rule: ExitRule, floor: Floor, count: int) -> None:
    """Measure closeness and count the crowds, as far as the rule needs them."""
    keep_loops_rolled()
    walkers = floor.walkers
    uses_distance, uses_crowds, weight = (
        rule.uses_distance,
        rule.uses_crowds,
        rule.weights[DISTANCE],
    )
    squared_radius = station.crowd_radius * station.crowd_radius
    for gate in range(len(floor.exits)):
        exit_x, exit_y = floor.exits[gate]["x"], floor.exits[gate]["y"]
        row = ROWS_PER_EXIT * gate
        for start in range(0, count, VECTOR_SIZE):
            to_x, to_y = exit_x - load(walkers, OLD_X, start), exit_y - load(walkers, OLD_Y, start)
            squared_distance = to_x * to_x + to_y * to_y
            if uses_distance:
                closeness = 1 / simd.sqrt(squared_distance + NEAREST**2)
                store(walkers, EXIT_CLOSENESS + row, start, closeness)
            if uses_crowds:
                walking = load(walkers, STATUS, start) == WALKING
                _recount(floor, gate, start, where(walking, squared_distance <= squared_radius, 0))
    if uses_distance:
        for start in range(0, count, VECTOR_SIZE):
            all_closeness = load(walkers, EXIT_CLOSENESS, start)
            for row in range(EXIT_CLOSENESS + ROWS_PER_EXIT, len(walkers), ROWS_PER_EXIT):
                all_closeness = all_closeness + load(walkers, row, start)
            store(walkers, DISTANCE_SCALE, start, weight / all_closeness)


@helper
def update_crowds(station: Settings, floor: Floor, slot: int, change: float) -> bool:
    """Add a walker to (+1), or take it from (-1), the crowds it is in. Return if there are any."""
    keep_loops_rolled()
    changed = False
    for gate in range(len(floor.exits)):
        to_x = floor.exits[gate]["x"] - floor.walkers[OLD_X, slot]
        to_y = floor.exits[gate]["y"] - floor.walkers[OLD_Y, slot]
        closeness = 1 / np.sqrt(to_x * to_x + to_y * to_y + NEAREST**2)
        if closeness * station.crowd_radius >= 1:
            _add_to_crowd(floor, gate, slot, change)
            changed = True
    return changed


@helper
def _score_ages(station: Settings, rule: ExitRule, floor: Floor, run: int, start: int) -> None:
    keep_loops_rolled()
    walkers, exit_count = floor.walkers, len(floor.exits)
    age, is_of_run = load(walkers, OWN_AGE, start), load(walkers, RUN, start) == run
    all_likeness = broadcast(0)
    for gate in range(exit_count):
        likeness = station.oldest - simd.absolute(age - floor.nearby[run, gate]["mean_age"])
        all_likeness = all_likeness + likeness
    for gate in range(exit_count):
        likeness = station.oldest - simd.absolute(age - floor.nearby[run, gate]["mean_age"])
        score = rule.weights[AGE] * where(all_likeness, likeness / all_likeness, 1 / exit_count)
        row = AGE_SCORE + ROWS_PER_EXIT * gate
        store(walkers, row, start, where(is_of_run, score, load(walkers, row, start)))


@helper
def score_crowds(station: Settings, rule: ExitRule, floor: Floor, run: int) -> None:
    """Fill SHARED_SCORE and AGE_SCORE, for the walkers of one run."""
    keep_loops_rolled()
    walkers, exit_count = floor.walkers, len(floor.exits)
    all_emptiness = all_people = all_of_gender_1 = 0.0
    for gate in range(exit_count):
        crowd = floor.nearby[run, gate]
        all_emptiness += 1 / (crowd["people"] or station.empty_crowd)
        all_people += crowd["people"]
        all_of_gender_1 += crowd["gender_total"]
    all_of_gender_0 = all_people - all_of_gender_1
    for gate in range(exit_count):
        crowd = floor.nearby[run, gate]
        score = rule.weights[CROWD] / (crowd["people"] or station.empty_crowd) / all_emptiness
        score += rule.weights[WIDTH] * floor.exits[gate]["width_share"]
        of_gender_0 = crowd["people"] - crowd["gender_total"]
        share_0 = of_gender_0 / all_of_gender_0 if all_of_gender_0 else 1 / exit_count
        share_1 = crowd["gender_total"] / all_of_gender_1 if all_of_gender_1 else 1 / exit_count
        row = SHARED_SCORE + ROWS_PER_EXIT * gate
        for start in range(floor.first_slots[run], floor.first_slots[run + 1], VECTOR_SIZE):
            share = where(load(walkers, OWN_GENDER, start), share_1, share_0)
            new, old = score + rule.weights[GENDER] * share, load(walkers, row, start)
            store(walkers, row, start, where(load(walkers, RUN, start) == run, new, old))
    if rule.uses_age:
        for start in range(floor.first_slots[run], floor.first_slots[run + 1], VECTOR_SIZE):
            _score_ages(station, rule, floor, run, start)
    floor.unscored[run] = False
