"""How often `calibrate` accepts right models, refuses wrong ones, and notices a noise parameter."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

import igsslab
from benchmarks.coverage import PRIORS, sir

DAYS, REPEATS = np.arange(40), 20
Model = Callable[[dict[str, float], int], np.ndarray]


def logistic(p: dict[str, float], seed: int) -> np.ndarray:
    return p["size"] / (1 + 50 * np.exp(-p["rate"] * DAYS))


def line(p: dict[str, float], seed: int) -> np.ndarray:
    return p["size"] * p["rate"] * DAYS / 10


def two_waves(p: dict[str, float], seed: int) -> np.ndarray:
    return sir(p, seed) + np.roll(sir(p, seed + 1), 25) // 2


def counted(model: Model) -> Model:
    return lambda p, seed: np.random.default_rng(seed).poisson(model(p, seed))


def blurred(model: Model, sd: float = 3) -> Model:
    return lambda p, seed: np.random.default_rng(seed).normal(model(p, seed), p.get("sd", sd))


CURVE = {"size": 100, "rate": 0.25}, {"size": (10, 300), "rate": (0.05, 1)}
EPIDEMIC = {"beta": 0.5, "gamma": 0.2}, PRIORS
# The model that made the data, the model that is fitted, the truth and the bounds.
CASES: dict[str, tuple[Any, ...]] = {
    "right: stochastic SIR": (sir, sir, *EPIDEMIC),
    "right: Poisson counts": (counted(logistic), counted(logistic), *CURVE),
    "right: normal noise": (blurred(logistic), blurred(logistic), *CURVE),
    "right: no noise, on counts": (counted(logistic), logistic, *CURVE),
    "right: no noise, on normal noise": (blurred(logistic), logistic, *CURVE),
    "wrong: one wave for two": (two_waves, sir, *EPIDEMIC),
    "wrong: a line for a curve": (counted(logistic), counted(line), *CURVE),
    "wrong: too little noise": (blurred(logistic, 6), blurred(logistic, 2), *CURVE),
    "wrong: a line with no noise": (blurred(logistic), line, *CURVE),
    "a noise parameter": (
        blurred(logistic),
        blurred(logistic),
        CURVE[0],
        CURVE[1] | {"sd": (0, 10)},
    ),
}

if __name__ == "__main__":
    warnings.simplefilter("ignore", UserWarning)
    for name, (source, model, truth, bounds) in CASES.items():
        fits = [
            igsslab.calibrate(model, source(truth, 1000 + 2 * seed), bounds, seed=seed)
            for seed in range(REPEATS)
        ]
        accepted = sum(fit.fits for fit in fits)
        noticed = sum(bool(fit.noise_parameters) for fit in fits)
        print(f"{name}: {accepted} of {REPEATS} fit, {noticed} warn of a noise parameter")
