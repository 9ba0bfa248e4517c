"""Noisy calibration problems on which the default calibrator was never tuned.

They were fixed before any method was run on them. Tune nothing here, or they measure nothing.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from benchmarks.noisy_problems import Parameters, Problem, itself, planted, shifted

DECILES = np.linspace(0.1, 0.9, 9)


def ricker(parameters: Parameters, seed: int) -> np.ndarray:
    """A population that may be chaotic, summarised by the deciles of its counts."""
    log_growth, shock_sd, detection = parameters.values()
    generator, size, sizes = np.random.default_rng(seed), 1.0, []
    for shock in generator.normal(0, shock_sd, 200):
        size *= np.exp(log_growth - size + shock)
        sizes.append(size)
    return np.quantile(np.sqrt(generator.poisson(detection * np.array(sizes))), DECILES)


def queue(parameters: Parameters, seed: int) -> np.ndarray:
    """One server with uniform service times, seen only through the gaps between departures."""
    shortest_service, service_range, arrival_rate = parameters.values()
    generator = np.random.default_rng(seed)
    arrivals = generator.exponential(1 / arrival_rate, 300).cumsum()
    services = shortest_service + service_range * generator.random(300)
    work = services.cumsum()
    departures = work + np.maximum.accumulate(arrivals - (work - services))
    return np.log(np.quantile(np.diff(departures), DECILES))


def drug(parameters: Parameters, seed: int) -> np.ndarray:
    """A dose that is absorbed, and cleared in two phases. The noise grows with the level."""
    fast_level, fast_rate, slow_level, slow_rate, absorption = parameters.values()
    hours = np.geomspace(0.1, 48, 16)
    cleared = fast_level * np.exp(-fast_rate * hours) + slow_level * np.exp(-slow_rate * hours)
    level = cleared * (1 - np.exp(-absorption * hours))
    return level * np.random.default_rng(seed).lognormal(0, 0.1, len(hours))


def g_and_k(parameters: Parameters, seed: int) -> np.ndarray:
    """The deciles of a sample from a skewed distribution with heavy tails."""
    location, scale, skew, kurtosis = parameters.values()
    z = np.random.default_rng(seed).normal(size=500)
    sample = location + scale * (1 + 0.8 * np.tanh(skew * z / 2)) * (1 + z**2) ** kurtosis * z
    return np.quantile(sample, DECILES)


def inventory(parameters: Parameters, seed: int) -> np.ndarray:
    """The daily cost of restocking to `reorder_at + extra` whenever stock is below `reorder_at`."""
    reorder_at, extra = parameters.values()
    stock, cost = reorder_at + extra, 0.0
    for demand in np.random.default_rng(seed).exponential(20, 100).tolist():
        if stock < reorder_at:
            stock, cost = reorder_at + extra, cost + 100
        stock -= demand
        cost += stock if stock > 0 else -10 * stock  # a shortage costs ten times as much as storage
    return np.array([cost / 100])


def styblinski_tang(parameters: Parameters, seed: int) -> np.ndarray:
    """Two basins on each axis, far apart, under noise with outliers. The minimum is about 0."""
    x = np.array(list(parameters.values()))
    height = np.sum((x**4 - 16 * x**2 + 5 * x) / 2 + 39.166)
    return height + 2 * np.random.default_rng(seed).standard_t(3, size=1)


_DRUG = [(2, 20), (0.3, 2), (0.5, 5), (0.01, 0.2), (1, 8)]
_POLICY = {"reorder_at": (0, 200), "extra": (0, 300)}
HELD_OUT: dict[str, Callable[[int], Problem]] = {
    "Ricker map (3)": lambda n: planted(ricker, [(2, 5), (0.05, 0.8), (4, 20)], n),
    "Queue (3)": lambda n: planted(queue, [(0.1, 5), (0.1, 10), (0.02, 0.4)], n),
    "Drug levels (5)": lambda n: planted(drug, _DRUG, n),
    "g-and-k (4)": lambda n: planted(g_and_k, [(0, 10), (0.1, 5), (0, 4), (0, 1)], n),
    "Inventory (2)": lambda _: Problem(inventory, np.zeros(1), _POLICY, itself),
    "Styblinski-Tang (6)": lambda n: shifted(styblinski_tang, 6, 5, n),
}
