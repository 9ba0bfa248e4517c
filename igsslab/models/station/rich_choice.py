"""Exit choice beyond the paper's: users' factors, products of factors, closed exits and logit.

These adjust the scores that choice.py has worked out, one walker at a time. The paper's rules never
come here, so they keep their speed.
"""

from __future__ import annotations

import math

import numpy as np

from igsslab.kernels import helper
from igsslab.models.rule import TIE
from igsslab.models.rule_terms import SMALLEST_DIVISOR
from igsslab.models.simd import VECTOR_SIZE
from igsslab.models.station.records import (
    AGE,
    CROWD,
    DISTANCE,
    ENTRANCE,
    EXIT,
    GENDER,
    OWN_AGE,
    OWN_GENDER,
    STATUS,
    WALKING,
    WIDTH,
    ExitRule,
    Floor,
    Settings,
)

PAPER_FACTOR_COUNT = AGE + 1


@helper
def _score_factors(station: Settings, rule: ExitRule, floor: Floor, slot: int) -> None:
    """Fill `floor.factors` with each factor's score of each exit, for one walker."""
    scores, walkers = floor.factors, floor.walkers
    exit_count = len(floor.exits)
    for gate in range(exit_count):
        crowd = floor.nearby[gate]
        of_gender_0 = crowd["people"] - crowd["gender_total"]
        scores[DISTANCE, gate] = floor.closeness[gate, slot]
        scores[CROWD, gate] = 1 / (crowd["people"] or station.empty_crowd)
        scores[WIDTH, gate] = floor.exits[gate]["width_share"]
        scores[GENDER, gate] = crowd["gender_total"] if walkers[OWN_GENDER, slot] else of_gender_0
        scores[AGE, gate] = station.oldest - abs(walkers[OWN_AGE, slot] - crowd["mean_age"])
        for own in range(len(rule.own_factors)):
            value = rule.own_factors[own, int(walkers[ENTRANCE, slot]), gate]
            scores[PAPER_FACTOR_COUNT + own, gate] = value
    for factor in range(PAPER_FACTOR_COUNT):
        total = 0.0
        for gate in range(exit_count):
            total += scores[factor, gate]
        for gate in range(exit_count):
            scores[factor, gate] = scores[factor, gate] / total if total else 1 / exit_count


@helper
def _sum_of_products(rule: ExitRule, factors: np.ndarray, gate: int) -> float:
    """The weighted sum of the rule's products and ratios, for one exit."""
    total = 0.0
    for term in range(len(rule.product_weights)):
        value = rule.product_weights[term]
        for factor in range(len(factors)):
            power = rule.product_powers[term, factor]
            if power > 0:
                value *= factors[factor, gate] ** power
            elif power < 0:
                value /= max(factors[factor, gate], SMALLEST_DIVISOR) ** -power
        total += value
    return total


@helper
def _as_odds(rule: ExitRule, scores: np.ndarray, column: int) -> None:
    """Make one walker's scores fit to be drawn from. A closed exit scores minus infinity."""
    highest = -math.inf
    for gate in range(len(scores)):
        highest = max(highest, scores[gate, column])
    for gate in range(len(scores)):
        if rule.logit:
            scores[gate, column] = math.exp(scores[gate, column] - highest)
        elif highest <= TIE:  # no score is positive, so all open exits are equally likely
            scores[gate, column] = scores[gate, column] > -math.inf


@helper
def adjust_scores(station: Settings, rule: ExitRule, floor: Floor, start: int) -> None:
    """Complete `floor.scores`, for the vector of walkers at `start`."""
    walkers, scores = floor.walkers, floor.scores
    for column in range(VECTOR_SIZE):
        slot = start + column
        if walkers[STATUS, slot] != WALKING:
            continue
        if rule.logit and walkers[EXIT, slot] >= 0:  # by logit, a walker chooses only once
            for gate in range(len(scores)):
                scores[gate, column] = gate == walkers[EXIT, slot]
            continue
        entrance = int(walkers[ENTRANCE, slot])
        for gate in range(len(scores)):
            scores[gate, column] += rule.route_scores[entrance, gate]
        if len(rule.product_weights):
            _score_factors(station, rule, floor, slot)
            for gate in range(len(scores)):
                scores[gate, column] += _sum_of_products(rule, floor.factors, gate)
        if rule.random:
            _as_odds(rule, scores, column)
