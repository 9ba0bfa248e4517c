"""Pick the best of a few points whose scores are noisy, by successive halving.

Each round scores the remaining points equally often, and drops the worse half. So most of the
budget goes on the points that are hardest to tell apart (Karnin, Koren and Somekh, 2013).
"""

from __future__ import annotations

import math
from collections.abc import Callable, Generator, Sequence

import numpy as np

from igsslab.optimizers.box import Trial

FEWEST_CALLS_EACH = 3  # a rule of thumb; a small budget takes fewer contenders


def race(
    contenders: Sequence[np.ndarray], budget: int, trial: Callable[[np.ndarray], Trial]
) -> Generator[Sequence[np.ndarray], list[float], np.ndarray]:
    """Spend `budget` calls, scoring points with `trial`, and return the winning point.

    The first contender is the favourite. It is never dropped, and loses the final only by more
    than a standard error, so that noise alone seldom unseats it.
    """
    points = np.array(contenders[: max(budget // FEWEST_CALLS_EACH, 1)])
    scores: list[list[float]] = [[] for _ in points]
    running = list(range(len(points)))
    for rounds_left in range(math.ceil(math.log2(len(points))), 0, -1):
        repeats = max(budget // (rounds_left * len(running)), 1)
        batch = np.tile(running, repeats)[:budget]
        budget -= len(batch)
        new_scores = yield from trial(points[batch])
        for index, score in zip(batch, new_scores, strict=True):
            scores[index].append(score)
        rivals = sorted(running[1:], key=lambda index: _mean(scores[index]))
        running = [0, *rivals[: max(math.ceil(len(running) / 2) - 1, 1)]]
    if len(running) == 1:
        return points[0]
    favourite, rival = np.array(scores[0]), np.array(scores[running[1]])
    standard_error = math.sqrt(_variance_of_mean(favourite) + _variance_of_mean(rival))
    return points[running[1] if _mean(rival) + standard_error < _mean(favourite) else 0]


def _mean(scores: Sequence[float] | np.ndarray) -> float:
    """The mean of the calls that worked, raised by the share of the calls that failed."""
    finite = [score for score in scores if math.isfinite(score)]
    if not finite:
        return math.inf
    mean = sum(finite) / len(finite)
    return mean + abs(mean) * (1 - len(finite) / len(scores))


def _variance_of_mean(scores: np.ndarray) -> float:
    finite = scores[np.isfinite(scores)]
    return float(finite.var(ddof=1) / len(finite)) if len(finite) > 1 else 0.0
