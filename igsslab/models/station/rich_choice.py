"""Exit choice beyond the paper's: users' factors, products of factors, closed exits and logit.

These adjust the scores that choice.py has worked out, one walker at a time. For the paper's rules,
they are not even compiled.
"""

from __future__ import annotations

import math

import numpy as np

from igsslab.kernels import helper
from igsslab.models.rule import TIE
from igsslab.models.rule_terms import SMALLEST_DIVISOR
from igsslab.models.simd import VECTOR_SIZE, keep_loops_rolled
from igsslab.models.station.records import (
    AGE,
    CROWD,
    DISTANCE,
    ENTRANCE,
    EXIT_CLOSENESS,
    GENDER,
    OLD_EXIT,
    OWN_AGE,
    OWN_GENDER,
    ROWS_PER_EXIT,
    RUN,
    STATUS,
    WALKING,
    WIDTH,
    ExitRule,
    Floor,
    RichRule,
    Settings,
)

PAPER_FACTOR_COUNT = AGE + 1


@helper
def _score_factors(station: Settings, rich: RichRule, floor: Floor, slot: int) -> None:
    """Fill `floor.factors` with each factor's score of each exit, for one walker."""
    keep_loops_rolled()
    scores, walkers = floor.factors, floor.walkers
    exit_count = len(floor.exits)
    for gate in range(exit_count):
        crowd = floor.nearby[int(walkers[RUN, slot]), gate]
        of_gender_0 = crowd["people"] - crowd["gender_total"]
        scores[DISTANCE, gate] = walkers[EXIT_CLOSENESS + ROWS_PER_EXIT * gate, slot]
        scores[CROWD, gate] = 1 / (crowd["people"] or station.empty_crowd)
        scores[WIDTH, gate] = floor.exits[gate]["width_share"]
        scores[GENDER, gate] = crowd["gender_total"] if walkers[OWN_GENDER, slot] else of_gender_0
        scores[AGE, gate] = station.oldest - abs(walkers[OWN_AGE, slot] - crowd["mean_age"])
        for own in range(len(rich.own_factors)):
            value = rich.own_factors[own, int(walkers[ENTRANCE, slot]), gate]
            scores[PAPER_FACTOR_COUNT + own, gate] = value
    for factor in range(PAPER_FACTOR_COUNT):
        total = 0.0
        for gate in range(exit_count):
            total += scores[factor, gate]
        for gate in range(exit_count):
            scores[factor, gate] = scores[factor, gate] / total if total else 1 / exit_count


@helper
def _sum_of_products(rich: RichRule, factors: np.ndarray, gate: int) -> float:
    """The weighted sum of the rule's products and ratios, for one exit."""
    keep_loops_rolled()
    total = 0.0
    for term in range(len(rich.product_weights)):
        value = rich.product_weights[term]
        for factor in range(len(factors)):
            power = rich.product_powers[term, factor]
            if power > 0:
                value *= factors[factor, gate] ** power
            elif power < 0:
                value /= max(factors[factor, gate], SMALLEST_DIVISOR) ** -power
        total += value
    return total


@helper
def _as_odds(rich: RichRule, scores: np.ndarray, column: int) -> None:
    """Make one walker's scores fit to be drawn from. A closed exit scores minus infinity."""
    keep_loops_rolled()
    highest = -math.inf
    for gate in range(len(scores)):
        highest = max(highest, scores[gate, column])
    for gate in range(len(scores)):
        if rich.logit:
            scores[gate, column] = math.exp(scores[gate, column] - highest)
        elif highest <= TIE:  # no score is positive, so all open exits are equally likely
            scores[gate, column] = scores[gate, column] > -math.inf


@helper
def adjust_scores(
    station: Settings, rule: ExitRule, rich: RichRule, floor: Floor, start: int
) -> None:
    """Complete `floor.scores`, for the vector of walkers at `start`."""
    keep_loops_rolled()
    walkers, scores = floor.walkers, floor.scores
    for column in range(VECTOR_SIZE):
        slot = start + column
        if walkers[STATUS, slot] != WALKING:
            continue
        if rich.logit and walkers[OLD_EXIT, slot] >= 0:  # by logit, a walker chooses only once
            for gate in range(len(scores)):
                scores[gate, column] = gate == walkers[OLD_EXIT, slot]
            continue
        entrance = int(walkers[ENTRANCE, slot])
        for gate in range(len(scores)):
            scores[gate, column] += rich.route_scores[entrance, gate]
        if len(rich.product_weights):
            _score_factors(station, rich, floor, slot)
            for gate in range(len(scores)):
                scores[gate, column] += _sum_of_products(rich, floor.factors, gate)
        if rule.random:
            _as_odds(rich, scores, column)
