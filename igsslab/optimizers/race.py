"""A race between noisy contenders, by successive halving (Karnin, Koren and Somekh, 2013)."""

from __future__ import annotations

import math
from collections.abc import Callable, Generator, Sequence

import numpy as np

from igsslab.optimizers.box import Trial


def race(
    contenders: Sequence[np.ndarray], budget: int, trial: Callable[[np.ndarray], Trial]
) -> Generator[Sequence[np.ndarray], list[float], np.ndarray]:
    """Spend `budget` scores and return the winner.

    The first contender is the favourite: it runs in every heat, and loses only by more than a
    standard error, so that noise alone seldom unseats it.
    """
    entrants = np.array(contenders[: max(budget // 3, 1)])
    scores: list[list[float]] = [[] for _ in entrants]
    running = list(range(len(entrants)))
    for heats_left in range(math.ceil(math.log2(len(entrants))), 0, -1):
        repeats = max(budget // (heats_left * len(running)), 1)
        lanes = np.tile(running, repeats)[:budget]
        budget -= len(lanes)
        for lane, score in zip(lanes, (yield from trial(entrants[lanes])), strict=True):
            scores[lane].append(score)
        rivals = sorted(running[1:], key=lambda lane: _mean(scores[lane]))
        running = [0, *rivals[: max(math.ceil(len(running) / 2) - 1, 1)]]
    if len(running) == 1:
        return entrants[0]
    favourite, rival = (np.array(scores[lane]) for lane in running[:2])
    doubt = math.sqrt(_variance_of_mean(favourite) + _variance_of_mean(rival))
    return entrants[running[1] if _mean(rival) + doubt < _mean(favourite) else 0]


def _mean(scores: Sequence[float] | np.ndarray) -> float:
    """Of the scores that are finite, made worse in proportion to the failures."""
    finite = [score for score in scores if math.isfinite(score)]
    if not finite:
        return math.inf
    mean = sum(finite) / len(finite)
    return mean + abs(mean) * (1 - len(finite) / len(scores))


def _variance_of_mean(scores: np.ndarray) -> float:
    finite = scores[np.isfinite(scores)]
    return float(finite.var(ddof=1) / len(finite)) if len(finite) > 1 else 0.0
