"""Exit choice: the five factors and three selectors of Table 1 in doi:10.18564/jasss.5737.

Each factor scores every exit, and is scaled to sum to 1 over the exits. Their parts come from
survey.py, and are summed here.
"""

from __future__ import annotations

import numpy as np

from igsslab.kernels import helper
from igsslab.models import simd
from igsslab.models.rule import TIE
from igsslab.models.simd import (
    VECTOR_SIZE,
    Vector,
    broadcast,
    keep_loops_rolled,
    load,
    store,
    where,
)
from igsslab.models.station.records import (
    AGE_SCORE,
    CHANCE,
    DISTANCE_SCALE,
    EXIT,
    EXIT_CLOSENESS,
    ROWS_PER_EXIT,
    SHARED_SCORE,
    ExitRule,
    Floor,
    RichRule,
    Settings,
)
from igsslab.models.station.rich_choice import adjust_scores


@helper
def _score_exits(rule: ExitRule, walkers: np.ndarray, start: int, scores: np.ndarray) -> None:
    """Fill `scores` with the rule's weighted sum, for the vector of walkers at `start`."""
    keep_loops_rolled()
    scale, uses_age = load(walkers, DISTANCE_SCALE, start), rule.uses_age
    for gate in range(len(scores)):
        row = ROWS_PER_EXIT * gate
        score = load(walkers, SHARED_SCORE + row, start)
        score = score + scale * load(walkers, EXIT_CLOSENESS + row, start)
        if uses_age:
            score = score + load(walkers, AGE_SCORE + row, start)
        store(scores, gate, 0, score)


@helper
def _draw_by_score(scores: np.ndarray, chance: Vector) -> Vector:
    """Pick exits in proportion to their positive scores, or evenly if none is positive."""
    keep_loops_rolled()
    cumulative = broadcast(0)
    for gate in range(len(scores)):
        score = load(scores, gate, 0)
        cumulative = cumulative + where(score > 0, score, 0)
        store(scores, gate, 0, cumulative)
    chosen = broadcast(0)
    for gate in range(len(scores) - 1):
        chosen = where(load(scores, gate, 0) <= chance * cumulative, chosen + 1, chosen)
    return where(cumulative > TIE, chosen, simd.floor(chance * len(scores)))


@helper
def _highest_score(scores: np.ndarray) -> Vector:
    """Pick the exits with the highest score. A tie goes to the first."""
    keep_loops_rolled()
    chosen = broadcast(0)
    best = load(scores, 0, 0)
    for gate in range(1, len(scores)):
        score = load(scores, gate, 0)
        chosen = where(score > best + TIE, gate, chosen)
        best = where(score > best, score, best)
    return chosen


@helper
def choose_exits(
    station: Settings,
    rule: ExitRule,
    rich: RichRule | None,
    floor: Floor,
    first: int,
    stop: int,
) -> None:
    """Set EXIT to the exit that each walker picks, from slot `first` up to `stop`."""
    keep_loops_rolled()
    walkers, scores, is_random = floor.walkers, floor.scores, rule.random
    for start in range(first, stop, VECTOR_SIZE):
        _score_exits(rule, walkers, start, scores)
        if rich is not None:  # Numba compiles this branch only when a rule needs it
            adjust_scores(station, rule, rich, floor, start)
        if is_random:
            store(walkers, EXIT, start, _draw_by_score(scores, load(walkers, CHANCE, start)))
        else:
            store(walkers, EXIT, start, _highest_score(scores))
