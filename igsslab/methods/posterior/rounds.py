"""A posterior from simulations alone, in rounds that close in on the data.

The first round simulates points from the prior. Each round then learns the likelihood from all the
simulations in the region that is still plausible, and narrows that region for the next round. The
region is kept wider than the posterior, so that the networks also see what does not fit, and an
early mistake can be undone. Learning a likelihood needs no correction for where the points came
from, so no simulation in the region is wasted.

The settings were tuned on the first observation of each task in benchmarks/posteriors.py.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from igsslab.errors import ModelError
from igsslab.methods.posterior.learned_likelihood import Effort, LearnedLikelihood, Simulations
from igsslab.methods.posterior.mixture import Mixture
from igsslab.methods.posterior.priors import Priors
from igsslab.methods.posterior.sampler import Draws, LogDensity, Population

MOST_ROUNDS = 7
CALLS_A_ROUND = 300  # at least; a smaller budget has fewer rounds
REGION_POWER = 0.5  # of the likelihood, which makes a region about 1.4 times the posterior's width
OUTSIDE_SHARE = 0.002  # of the draws around a region, which count as outside it
BETWEEN_ROUNDS, AT_THE_END = Effort(networks=1, passes=80), Effort(networks=3, passes=150)
PARTICLES, SWEEPS = 1000, 4
SWEEPS_BETWEEN_SAMPLES = 6
FEWEST_SIMULATIONS = 30
ENOUGH_FOR_EACH_AXIS = 200  # simulations in the last region
STILL_NARROWING = 0.25  # the posterior's SD over the last region's; 0.6 is usual


class Region:
    """Where the posterior may be: a mixture around some points, cut off in its far tails."""

    def __init__(self, points: np.ndarray, priors: Priors, generator: np.random.Generator) -> None:
        self._mixture, self._priors = Mixture(points, generator), priors
        densities = self._mixture.log_density(self._mixture.draw(5000, generator))
        self._lowest = np.quantile(densities, OUTSIDE_SHARE)

    def draw(self, count: int, generator: np.random.Generator) -> np.ndarray:
        """Points (count, axes) inside the region and the prior's bounds."""
        points = np.empty((0, len(self._priors.by_name)))
        while len(points) < count:
            more = self._mixture.draw(count, generator)
            points = np.vstack([points, more[np.isfinite(self.log_density(more))]])
        return points[:count]

    def log_density(self, points: np.ndarray) -> np.ndarray:
        """At each point, up to a constant. It is -inf outside."""
        densities = self._mixture.log_density(points)
        inside = (densities >= self._lowest) & np.isfinite(self._priors.log_density(points))
        return np.where(inside, densities, -np.inf)


def learn_posterior(
    simulate: Callable[[np.ndarray], np.ndarray],
    observed: np.ndarray,
    priors: Priors,
    budget: int,
    samples: int,
    generator: np.random.Generator,
) -> Draws:
    """Points (samples, axes) from the posterior.

    Args:
        simulate: Gives outputs (runs, values) for points (runs, axes), with NaN where a run fails.
        observed: The data, as one such output.
        priors: Of the points.
        budget: How many points to simulate.
        samples: How many to return.
        generator: The source of every random choice.
    """
    rounds = int(np.clip(budget // CALLS_A_ROUND, 1, MOST_ROUNDS))
    region: Priors | Region = priors
    points, outputs = np.empty((0, len(priors.by_name))), np.empty((0, len(observed)))
    for number in range(1, rounds + 1):
        new = region.draw(budget * number // rounds - len(points), generator)
        points, outputs = np.vstack([points, new]), np.vstack([outputs, simulate(new)])
        inside = np.isfinite(region.log_density(points))
        simulations = Simulations(priors.snap(points[inside]), outputs[inside])
        worked = np.isfinite(simulations.outputs).all(axis=1)
        if worked.sum() < FEWEST_SIMULATIONS:
            if number < rounds:
                continue
            raise ModelError(
                f"Only {worked.sum()} runs of the model worked, too few to learn from. Narrow the "
                "priors to where it works, or raise the budget."
            )
        effort = AT_THE_END if number == rounds else BETWEEN_ROUNDS
        likelihood = LearnedLikelihood(simulations, observed, effort, generator)
        power = 1.0 if number == rounds else REGION_POWER
        population = _sample(region, priors, likelihood, power, generator)
        if number < rounds:
            region = Region(_collect(population, 2 * PARTICLES), priors, generator)
    found = _collect(population, samples)
    return Draws(found, _doubt(found, simulations.points[worked]))


def _doubt(posterior: np.ndarray, simulated: np.ndarray) -> str:
    """Why the networks may have had too little to go on, if they did."""
    if len(simulated) < ENOUGH_FOR_EACH_AXIS * simulated.shape[1]:
        return f"only {len(simulated):,} simulations were near enough to the data to learn from"
    if (posterior.std(axis=0) < STILL_NARROWING * simulated.std(axis=0)).any():
        return "it was still narrowing quickly when the calls ran out"
    return ""


def _sample(
    region: Priors | Region,
    priors: Priors,
    likelihood: LogDensity,
    power: float,
    generator: np.random.Generator,
) -> Population:
    """A population from the prior times the likelihood to the `power`, within the region."""

    def log_ratio(points: np.ndarray) -> np.ndarray:
        """Of that target to the region's own density, from which the population starts."""
        target = priors.log_density(points) + power * likelihood(priors.snap(points))
        return target - region.log_density(points)

    population = Population(region, log_ratio, PARTICLES, generator)
    while population.power < 1:
        population.narrow()
        population.move(SWEEPS)
    return population


def _collect(population: Population, count: int) -> np.ndarray:
    found = []
    for _ in range(-(-count // len(population.points))):
        population.move(SWEEPS_BETWEEN_SAMPLES)
        found.append(population.points)
    return np.vstack(found)[:count]
