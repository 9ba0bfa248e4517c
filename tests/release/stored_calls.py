"""The calls behind the unfinished runs in tests/runs/stored/format_1_models.

Their data are literals or files, since computed data may round differently on another processor.
"""

from pathlib import Path

import pandas as pd

import igsslab
from igsslab import Ensemble, Evolution
from igsslab.models import Influenza, StationSim

SAMPLES = Path(__file__).parents[1] / "runs" / "stored" / "format_1_models"
USER_FILES = Path(__file__).parent / "user_files"

STATION = StationSim(agents=10, steps=150, width=30, height=40)
FLU_BOUNDS = {"intro_rate": (0.001, 0.05, "log"), "reproduction": (0.5, 3)}
FLU_FIXED = {"infection_rate": 0.25}
SALES_BOUNDS = {"launch": (50, 400), "retention": (0.3, 0.95)}


def village(seed=0):
    homes = pd.DataFrame(
        [(50 * x, 70 * y) for x in range(20) for y in range(15)], columns=["x", "y"]
    )
    return igsslab.build_town(
        homes=homes, schools=homes[::101], workplaces=homes[7::41], name="Village", seed=seed
    )


def calibrate_influenza(model=None, observed=(400, 900, 1700, 2600), **options):
    model = model or Influenza(weeks=4)
    return igsslab.calibrate(
        model, list(observed), FLU_BOUNDS, fixed=FLU_FIXED, budget=40, seed=1, **options
    )


def calibrate_town(model=None, **options):
    model = model or Influenza(6, village(), latent_days=2, import_rate=0.001)
    settings = {"fixed": FLU_FIXED, "method": igsslab.Swarm(particles=6), "budget": 40, "seed": 1}
    return igsslab.calibrate(model, [20, 45, 70, 80, 60, 40], FLU_BOUNDS, **settings, **options)


def sweep_influenza(model=None, **options):
    grid = {"intro_rate": [0.001, 0.01], "reproduction": [1, 2]}
    model = model or Influenza(weeks=4)
    return igsslab.sweep(model, grid, fixed=FLU_FIXED, replicates=2, seed=1, **options)


def station_target():
    return pd.read_csv(USER_FILES / "exits.csv")


def race_station(model=STATION, target=None, **options):
    target = station_target() if target is None else target
    return igsslab.discover_rules(model, target, budget=700, runs=4, finalists=2, seed=1, **options)


def evolve_station(**options):
    settings = {"evolution": Evolution(population=6, generations=3, rounds=2), "method": "adaptive"}
    return igsslab.discover_rules(
        STATION, station_target(), runs=3, finalists=2, seed=1, **settings, **options
    )


def score_station(model=STATION, **options):
    rules = ["max(Fd)", "rand(Fc + Fw)"]
    return igsslab.score_rules(model, station_target(), rules, repeats=4, runs=5, seed=1, **options)


def wrapped_influenza(files=USER_FILES, **options):
    model = igsslab.load_function(f"{files / 'wrappers.py'}:reported_cases")
    bounds = {"contacts": (0.5, 3), "reported": (0.1, 1)}
    return igsslab.calibrate(
        model, [12, 25, 38, 40, 30, 20], bounds, method="annealing", budget=40, seed=1, **options
    )


def wrapped_mapk(files=USER_FILES, **options):
    model = igsslab.load_function(f"{files / 'wrappers.py'}:active_kinase")
    return igsslab.sweep(model, {"Ki": [6, 9, 12, 18]}, seed=1, **options)


def wrapped_station(files=USER_FILES, **options):
    model = igsslab.load_function(f"{files / 'wrappers.py'}:mean_delay")
    return igsslab.sweep(model, {"rule": ["max(Fd)", "rand(Fc)"]}, replicates=3, seed=1, **options)


def dated_calibrate(files=USER_FILES, model=None, **options):
    model = model or igsslab.load_function(f"{files / 'sales.py'}:model")
    return igsslab.calibrate(model, files / "sales.csv", SALES_BOUNDS, budget=80, seed=1, **options)


def labelled_model(files=USER_FILES, label="v1", **options):
    model = igsslab.load_function(f"{files / 'sales.py'}:model")
    model.fingerprint = label
    return dated_calibrate(files, model, method="monte_carlo", **options)


def dated_sparse(files=USER_FILES, **options):
    return igsslab.infer_dynamics(files / "yeast.csv", seed=1, **options)


def ensemble_growth(files=USER_FILES, **options):
    method = Ensemble(
        generations=3, population=8, annealing=(6, 4), density=0.5, flip=0.3, hidden=2
    )
    return igsslab.infer_dynamics(files / "growth.csv", "t", method=method, seed=1, **options)


CALLS = {
    call.__name__: call
    for call in (
        calibrate_influenza,
        calibrate_town,
        sweep_influenza,
        race_station,
        evolve_station,
        score_station,
        wrapped_influenza,
        wrapped_mapk,
        wrapped_station,
        dated_calibrate,
        labelled_model,
        dated_sparse,
        ensemble_growth,
    )
}
