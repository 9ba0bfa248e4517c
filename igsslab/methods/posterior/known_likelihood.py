"""A posterior from a likelihood that can be computed, within a budget of calls.

The sampler narrows a population of points from the prior down to the posterior. The calls that are
left then keep the points moving, and every place that they visit is a sample.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from igsslab.errors import ModelError
from igsslab.methods.posterior.priors import Priors
from igsslab.methods.posterior.sampler import Draws, LogDensity, Population

# Rules of thumb. Narrowing takes 10 to 25 stages, and should leave a good part of the budget.
CALLS_FOR_EACH_POINT = 70
FEWEST_POINTS, MOST_POINTS = 20, 1500
SWEEPS_SHARE = 1 / 35  # of each point's calls, in one stage
BURN_IN = 0.25  # of the final moves, which are not kept
FEW_DISTINCT = 40  # for each parameter
MEMORY = 0.3  # a correlation between the points' first and last places
DRIFT = 0.5  # posterior SDs by which the points' mean may move between the two halves


def sample_posterior(
    log_likelihood: LogDensity,
    priors: Priors,
    calls_left: Callable[[], float],
    samples: int,
    generator: np.random.Generator,
) -> Draws:
    """Points (samples, axes) from the posterior. With a small budget, some are repeated."""
    count = int(np.clip(calls_left() // CALLS_FOR_EACH_POINT, FEWEST_POINTS, MOST_POINTS))
    sweeps = max(round(SWEEPS_SHARE * calls_left() / count), 2)
    population = Population(priors, log_likelihood, count, generator)
    if np.isfinite(population.log_likelihoods).sum() < 3:
        raise ModelError(
            f"Fewer than 3 of {count} draws from the priors could have produced the data. Narrow "
            "the priors to where the model works, or raise the budget."
        )
    cut_short = False
    while population.power < 1:
        cut_short = calls_left() < 3 * sweeps * count
        population.narrow(at_once=cut_short)
        if not cut_short:
            population.move(sweeps)

    visited = [population.points]
    while calls_left() >= count:
        population.move(min(sweeps // 2, int(calls_left() // count)))
        visited.append(population.points)
    kept = np.vstack(visited[int(BURN_IN * len(visited)) :])
    distinct = len(np.unique(kept, axis=0))

    doubt = ""
    if cut_short or _is_drifting(priors.snap(kept)):
        doubt = "the sampler had not settled when the calls ran out"
    elif distinct < FEW_DISTINCT * kept.shape[1]:
        doubt = f"the samples rest on only {distinct} distinct points"
    elif slow := _slow_parameters(priors, visited[0], visited[-1]):
        doubt = f"the intervals of {', '.join(slow)} will differ from seed to seed"
    return Draws(kept[np.resize(generator.permutation(len(kept)), samples)], doubt)


def _slow_parameters(priors: Priors, first: np.ndarray, last: np.ndarray) -> list[str]:
    """Those in which the points (count, axes) ended close to where they began."""
    with np.errstate(all="ignore"):
        memory = np.corrcoef(first.T, last.T).diagonal(first.shape[1])
    limit = MEMORY + 2 / np.sqrt(len(first))  # allowing for chance
    return [name for name, value in zip(priors.by_name, memory, strict=True) if value > limit]


def _is_drifting(points: np.ndarray) -> bool:
    """Whether the later half of the points (count, axes) lies elsewhere than the earlier."""
    varying = points[:, np.ptp(points, axis=0) > 0]
    early, late = np.array_split(varying, 2)
    return bool((abs(early.mean(axis=0) - late.mean(axis=0)) > DRIFT * varying.std(axis=0)).any())
