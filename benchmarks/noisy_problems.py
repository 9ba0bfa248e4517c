"""Noisy calibration problems. Some give a series to fit, and some only a number to minimise."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numba
import numpy as np
import pandas as pd

from igsslab.bundled import bundled
from igsslab.models import Influenza

Parameters = dict[str, float]


@dataclass(frozen=True)
class Problem:
    model: Callable[[Parameters, int], Any]
    observed: np.ndarray
    bounds: dict[str, tuple[float, float]]
    loss: str | Callable[[Any, Any], float] = "rmse"

    def error(self, point: Any, seed: int) -> float:
        """The loss at a point of the unit cube, computed without igsslab's own code."""
        low, high = np.transpose(list(self.bounds.values()))
        values = dict(zip(self.bounds, low + np.clip(point, 0, 1) * (high - low), strict=True))
        output = np.asarray(self.model(values, seed), dtype=float)
        if self.loss == "rmse":
            return float(np.sqrt(np.mean((output - self.observed) ** 2)))
        if self.loss == "share_l1":
            gaps = output / max(output.sum(), 1) - self.observed / self.observed.sum()
            return float(100 * np.abs(gaps).sum()) if output.any() else 200.0
        return float(output[0])


@numba.njit(cache=True)
def _epidemic(contact: float, recovery: float, seed: int) -> np.ndarray:
    np.random.seed(seed)
    susceptible, infected, cases = 4980, 20, np.empty(60)
    for day in range(60):
        new = np.random.binomial(susceptible, 1 - np.exp(-contact * infected / 5000))
        infected += new - np.random.binomial(infected, recovery)
        susceptible, cases[day] = susceptible - new, infected
    return cases


@numba.njit(cache=True)
def _predation(rates: np.ndarray, seed: int) -> np.ndarray:
    np.random.seed(seed)
    prey, predators, counts = 1000, 500, np.empty((2, 30))
    for step in range(300):
        meetings = prey * predators / 20_000
        prey += np.random.poisson(rates[0] * prey / 20) - np.random.poisson(rates[1] * meetings)
        predators += np.random.poisson(rates[2] * meetings)
        predators -= np.random.poisson(rates[3] * predators / 20)
        prey, predators = min(max(prey, 1), 20_000), min(max(predators, 1), 20_000)
        counts[:, step // 10] = prey, predators
    return np.log(counts).ravel()


def _values(parameters: Parameters) -> np.ndarray:
    return np.array(list(parameters.values()))


def _noise(seed: int, size: int = 1) -> np.ndarray:
    return np.random.default_rng(seed).normal(size=size)


def epidemic(parameters: Parameters, seed: int) -> np.ndarray:
    return _epidemic(*_values(parameters), seed)


def predation(parameters: Parameters, seed: int) -> np.ndarray:
    return _predation(_values(parameters), seed)


def oscillator(parameters: Parameters, seed: int) -> np.ndarray:
    (size, damping, frequency, phase), time = _values(parameters), np.linspace(0, 10, 50)
    return size * np.exp(-damping * time) * np.cos(frequency * time + phase) + 0.2 * _noise(
        seed, 50
    )


def three_waves(parameters: Parameters, seed: int) -> np.ndarray:
    values, time = _values(parameters), np.arange(90)
    waves = (h * np.exp(-(((time - at) / w) ** 2)) for h, at, w in values[1:].reshape(3, 3))
    return np.random.default_rng(seed).poisson(values[0] + sum(waves)).astype(float)


def rosenbrock(parameters: Parameters, seed: int) -> np.ndarray:
    x = _values(parameters)
    return np.sum(100 * (x[1:] - x[:-1] ** 2) ** 2 + (1 - x[:-1]) ** 2) + _noise(seed)


def ackley(parameters: Parameters, seed: int) -> np.ndarray:
    x = _values(parameters)
    funnel, ripples = np.exp(-0.2 * np.mean(x**2) ** 0.5), np.exp(np.mean(np.cos(2 * np.pi * x)))
    return 20 + np.e - 20 * funnel - ripples + 0.5 * _noise(seed)


def itself(simulated: Any, observed: Any) -> float:
    return float(np.asarray(simulated)[0])


def planted(model: Any, ranges: list[tuple[float, float]], instance: int) -> Problem:
    """The data are one run at a point drawn from the middle of the box."""
    bounds = {f"p{index}": limits for index, limits in enumerate(ranges)}
    shares = np.random.default_rng(instance).uniform(0.15, 0.85, len(ranges))
    truth = {
        name: a + u * (b - a) for (name, (a, b)), u in zip(bounds.items(), shares, strict=True)
    }
    return Problem(model, model(truth, 10**9 + instance), bounds)


def shifted(model: Any, size: int, reach: float, instance: int) -> Problem:
    """The box is shifted, so that the minimum is not at its centre."""
    shifts = np.random.default_rng(instance).uniform(-0.4, 0.4, size) * reach
    bounds = {f"p{index}": (shift - reach, shift + reach) for index, shift in enumerate(shifts)}
    return Problem(model, np.zeros(1), bounds, itself)


def _influenza(_: int) -> Problem:
    observed = pd.read_csv(bundled("data") / "boston_ili_2024_25.csv")["rate"].to_numpy()
    bounds = {"intro_rate": (0, 0.1), "reproduction": (0, 4), "infection_rate": (0, 1)}
    return Problem(Influenza(), observed, bounds, "share_l1")


_WAVES = [(0, 30)] + [r for at in (0, 30, 60) for r in ((10, 200), (at, at + 30), (2, 15))]
PROBLEMS: dict[str, Callable[[int], Problem]] = {
    "Influenza (3)": _influenza,
    "Stochastic SIR (2)": lambda n: planted(epidemic, [(0.2, 1.5), (0.02, 0.3)], n),
    "Predator and prey (4)": lambda n: planted(predation, [(0.2, 1.5)] * 4, n),
    "Damped oscillator (4)": lambda n: planted(
        oscillator, [(1, 5), (0, 0.5), (0.5, 6), (-3, 3)], n
    ),
    "Three waves (10)": lambda n: planted(three_waves, _WAVES, n),
    "Rosenbrock (5)": lambda n: shifted(rosenbrock, 5, 2.5, n),
    "Ackley (8)": lambda n: shifted(ackley, 8, 15, n),
}
