"""Six tasks of Lueckmann and others (2021), "Benchmarking Simulation-Based Inference".

The simulators are written from the paper's definitions. The observations and the reference
posteriors are read from ../shared/data/posteriors.
"""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numba
import numpy as np
import pandas as pd
from scipy import stats
from sklearn.model_selection import KFold, cross_val_score
from sklearn.neural_network import MLPClassifier

DATA = Path(__file__).parents[2] / "shared" / "data" / "posteriors"


class Task(NamedTuple):
    simulate: Callable[[np.ndarray, np.random.Generator], np.ndarray]
    priors: list[Any]
    best_published: float
    smc_abc_published: float

    @property
    def named_priors(self) -> dict[str, Any]:
        return {f"theta{n}": prior for n, prior in enumerate(self.priors, 1)}

    def __call__(self, parameters: dict[str, float], seed: int) -> np.ndarray:
        theta = np.array([parameters[f"theta{n + 1}"] for n in range(len(self.priors))])
        return self.simulate(theta, np.random.default_rng(seed))


@numba.njit
def _predation(rates: np.ndarray, start: np.ndarray, interval: float, steps: int) -> np.ndarray:
    """x' = ax - bxy and y' = dxy - cy at ten times, by Runge-Kutta steps on the logarithms."""
    a, b, c, d = rates

    def slope(x: float, y: float) -> tuple[float, float]:
        return a - b * np.exp(y), d * np.exp(x) - c

    (x, y), h, path = np.log(start), interval / steps, np.empty((2, 10))
    for row in range(10):
        path[0, row], path[1, row] = x, y
        for _ in range(steps):
            x1, y1 = slope(x, y)
            x2, y2 = slope(x + h / 2 * x1, y + h / 2 * y1)
            x3, y3 = slope(x + h / 2 * x2, y + h / 2 * y2)
            x4, y4 = slope(x + h * x3, y + h * y3)
            x, y = x + h / 6 * (x1 + 2 * (x2 + x3) + x4), y + h / 6 * (y1 + 2 * (y2 + y3) + y4)
    return np.exp(path)


def two_moons(theta: np.ndarray, generator: np.random.Generator) -> np.ndarray:
    angle, radius = generator.uniform(-np.pi / 2, np.pi / 2), generator.normal(0.1, 0.01)
    shift = np.array([-abs(theta[0] + theta[1]), theta[1] - theta[0]]) / np.sqrt(2)
    return shift + np.array([radius * np.cos(angle) + 0.25, radius * np.sin(angle)])


def sir(theta: np.ndarray, generator: np.random.Generator) -> np.ndarray:
    # The susceptible and infected shares are prey with no births, and their predators.
    rates = np.array([0, theta[0], theta[1], theta[0]])
    infected = _predation(rates, np.array([1 - 1e-6, 1e-6]), 17.0, 68)[1]
    return generator.binomial(1000, infected)


def lotka_volterra(theta: np.ndarray, generator: np.random.Generator) -> np.ndarray:
    path = _predation(theta, np.array([30.0, 1.0]), 2.1, 60).ravel()
    return np.clip(path, 1e-10, 1e4) * generator.lognormal(0, 0.1, 20)


def gaussian_linear(theta: np.ndarray, generator: np.random.Generator) -> np.ndarray:
    return generator.normal(theta, 0.1**0.5)


def gaussian_mixture(theta: np.ndarray, generator: np.random.Generator) -> np.ndarray:
    return generator.normal(theta, 1 if generator.random() < 0.5 else 0.1)


def slcp(theta: np.ndarray, generator: np.random.Generator) -> np.ndarray:
    first, second = generator.normal(size=(2, 4))
    correlation = np.tanh(theta[4])
    second = correlation * first + np.sqrt(1 - correlation**2) * second
    return (theta[:2] + theta[2:4] ** 2 * np.column_stack([first, second])).ravel()


def _lognormal(mean: float, sd: float) -> Any:
    return stats.lognorm(sd, scale=np.exp(mean))


TASKS = {
    "two_moons": Task(two_moons, [stats.uniform(-1, 2)] * 2, 0.55, 0.71),
    "sir": Task(sir, [_lognormal(np.log(0.4), 0.5), _lognormal(np.log(0.125), 0.2)], 0.56, 0.63),
    "lotka_volterra": Task(
        lotka_volterra, [_lognormal(-0.125, 0.5), _lognormal(-3, 0.5)] * 2, 0.74, 1.00
    ),
    "gaussian_linear": Task(gaussian_linear, [stats.norm(0, 0.1**0.5)] * 10, 0.54, 0.83),
    "gaussian_mixture": Task(gaussian_mixture, [stats.uniform(-10, 20)] * 2, 0.55, 0.72),
    "slcp": Task(slcp, [stats.uniform(-3, 6)] * 5, 0.71, 0.97),
}


def observation(task: str, number: int) -> tuple[np.ndarray, np.ndarray]:
    """The observed output, and 10,000 draws from its exact posterior."""
    folder = DATA / task / str(number)
    files = "observation.csv", "reference_posterior_samples.csv.bz2"
    observed, reference = (pd.read_csv(folder / name).to_numpy(float) for name in files)
    return observed[0], reference


def c2st(samples: np.ndarray, reference: np.ndarray, folds: int = 5) -> float:
    """How often a classifier tells the samples from the reference's: 0.5 is perfect.

    Fewer `folds` use only the first of the five splits, which is quicker and a little noisier.
    """
    both = (np.vstack([samples, reference]) - reference.mean(axis=0)) / reference.std(axis=0)
    labels = np.repeat([0, 1], [len(samples), len(reference)])
    units = 10 * reference.shape[1]
    classifier = MLPClassifier((units, units), max_iter=10_000, random_state=1)
    splits = list(KFold(5, shuffle=True, random_state=1).split(both))[:folds]
    return float(cross_val_score(classifier, both.astype(np.float32), labels, cv=splits).mean())
