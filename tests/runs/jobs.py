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


# 8 exp(-0.3 DAYS) and 50 / (1 + 24 exp(-0.7 TIMES)), written out because the stored runs need these
# very digits, and exp rounds differently on other processors.
OBSERVED = np.array([
    8.0, 5.926545765453743, 4.390493088752211, 3.2525572779247933, 2.4095536952976166,
    1.7850412811874385, 1.3223911057726925, 0.9796514260238552, 0.7257436263153001,
    0.5376441019179983, 0.39829654694291156, 0.29506533920992006,
])  # fmt: skip
SIZES = [
    2.0, 2.7913446193107725, 3.8705540298539445, 5.3199944877928, 7.2271806503554865,
    9.670105056798947, 12.693724392373248, 16.28109730784969, 20.329818757187027, 24.64935011764551,
    28.989923762349328, 33.09694010405493, 36.76757581626649, 39.88472022910928, 42.4189672738915,
    44.407322229069905, 45.92427863217065, 47.057044332823594, 47.889449023722925,
    48.49394627687482, 48.92917678637776, 49.240600786762606, 49.4624494010965, 49.61998799449907,
    49.73160767492068,
]  # fmt: skip
STATION = StationSim(agents=10, steps=150, width=30, height=40)
TIMES = np.linspace(0, 12, 25)
GROWTH = pd.DataFrame({"t": TIMES, "größe <x>": SIZES})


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
