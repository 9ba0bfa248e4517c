"""Whether 90% intervals hold the truth 90% of the time, over data sets drawn from the prior.

`python -m benchmarks.coverage 200 10000` sets the number of data sets, and the budget for each.
"""

from __future__ import annotations

import sys

import numba
import numpy as np
import pandas as pd

import igsslab

PRIORS = {"beta": (0.1, 1.0), "gamma": (0.05, 0.5)}


@numba.njit
def _new_cases(beta: float, gamma: float, generator: np.random.Generator) -> np.ndarray:
    susceptible, infected, cases = 4970, 30, np.empty(60)
    for day in range(60):
        cases[day] = new = generator.binomial(susceptible, 1 - np.exp(-beta * infected / 5000))
        susceptible -= new
        infected += new - generator.binomial(infected, gamma)
    return cases


def sir(parameters: dict[str, float], seed: int) -> np.ndarray:
    """The stochastic epidemic of data/example_models.py, compiled."""
    return _new_cases(parameters["beta"], parameters["gamma"], np.random.default_rng(seed))


if __name__ == "__main__":
    data_sets, budget = map(int, sys.argv[1:] or (200, 1000))
    generator, rows = np.random.default_rng(1), []
    for seed in range(data_sets):
        truth = pd.Series({name: generator.uniform(*span) for name, span in PRIORS.items()})
        observed = sir(truth.to_dict(), 10**6 + seed)
        found = igsslab.infer_parameters(sir, observed, PRIORS, budget=budget, seed=seed)
        interval = found.interval(0.9)
        held = truth.between(interval["low"], interval["high"])
        widths = (interval["high"] - interval["low"]).add_prefix("width of ")
        rows.append({**held.add_suffix(" held"), **widths, "fits": found.fits})
        if len(rows) % 20 == 0 or len(rows) == data_sets:
            print(len(rows), pd.DataFrame(rows).mean().round(3).to_dict(), flush=True)
