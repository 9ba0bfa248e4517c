"""A small call of each kind, and a comparison of whole results."""

import dataclasses
from collections.abc import Mapping

import numpy as np
import pandas as pd

import igsslab
from igsslab import Ensemble, Evolution, Rule
from igsslab.models import StationSim

DAYS = np.arange(12)
BOUNDS = {"rate": (0.05, 1, "log"), "size": (1, 20, "integer")}


def decay(parameters, seed):
    noise = np.random.default_rng(seed).normal(0, 0.1, len(DAYS))
    return parameters["size"] * np.exp(-parameters["rate"] * DAYS) + noise


OBSERVED = 8 * np.exp(-0.3 * DAYS)
STATION = StationSim(agents=10, steps=150, width=30, height=40)
TIMES = np.linspace(0, 12, 25)
GROWTH = pd.DataFrame({"t": TIMES, "größe <x>": 50 / (1 + 24 * np.exp(-0.7 * TIMES))})


def calibrate(model=decay, observed=OBSERVED, bounds=BOUNDS, **options):
    return igsslab.calibrate(model, observed, bounds, **{"budget": 80, "seed": 1} | options)


def sweep(model=decay, **options):
    grid = {"rate": [0.1, 0.2, 0.4], "size": [5, 10]}
    return igsslab.sweep(model, grid, **{"replicates": 3, "seed": 1} | options)


def target():
    return STATION.summary("max(Fd)", runs=20, seed=1)


def race(**options):
    return igsslab.discover_rules(
        STATION, target(), budget=700, runs=4, finalists=2, seed=1, **options
    )


def evolve(**options):
    settings = {"evolution": Evolution(population=6, generations=3, rounds=2), "method": "adaptive"}
    return igsslab.discover_rules(
        STATION, target(), runs=3, finalists=2, seed=1, **settings, **options
    )


def score(**options):
    return igsslab.score_rules(
        STATION, target(), ["max(Fd)", "rand(2Fc)"], repeats=4, seed=1, **options
    )


def sparse(**options):
    return igsslab.infer_dynamics(GROWTH, "t", seed=1, **options)


def ensemble(**options):
    method = Ensemble(
        generations=3, population=8, annealing=(6, 4), density=0.5, flip=0.3, hidden=2
    )
    return igsslab.infer_dynamics(GROWTH, "t", method=method, seed=1, **options)


JOBS = {job.__name__: job for job in (calibrate, sweep, race, evolve, score, sparse, ensemble)}


def assert_same(one, other):
    if isinstance(one, pd.DataFrame):
        pd.testing.assert_frame_equal(one.iloc[:, :0], other.iloc[:, :0], check_exact=True)
        assert list(one.dtypes.items()) == list(other.dtypes.items())
        assert_same(one.to_numpy().tolist(), other.to_numpy().tolist())
        assert_same(one.attrs, other.attrs)
    elif isinstance(one, Rule):
        assert (str(one), one.factors) == (str(other), other.factors)
    elif dataclasses.is_dataclass(one):
        assert type(one) is type(other)
        for field in dataclasses.fields(one):
            assert_same(getattr(one, field.name), getattr(other, field.name))
    elif isinstance(one, Mapping):
        assert_same(list(one.items()), list(other.items()))
    elif isinstance(one, list | tuple):
        assert type(one) is type(other)
        for pair in zip(one, other, strict=True):
            assert_same(*pair)
    elif isinstance(one, np.ndarray | float):
        np.testing.assert_array_equal(one, other, strict=True)
    else:
        assert one is other or one == other
