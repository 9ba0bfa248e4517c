"""Small seeded calls of every job, method and model.

Running this module saves the results of the cases named on its command line, and of any new ones.
"""

import json
import sys
import zlib
from collections.abc import Mapping
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import igsslab
from igsslab import Ensemble, Evolution, MetaAgents, Observers, Swarm
from igsslab.models import Coagulation, Flow, Influenza, StationSim, StockFlow, Town, mapk
from tests.release.stored_calls import SALES_BOUNDS, STATION, USER_FILES, station_target, village
from tests.release.user_files import sales

SNAPSHOT = Path(__file__).parent / "snapshots" / "seeded.json"
FLU = {"intro_rate": 0.01, "reproduction": 2.4, "infection_rate": 0.25}
SHOPS = np.array([[0.9, 0.1], [0.5, 0.7], [0.1, 0.8]])


def parts(result, names):
    return {name: getattr(result, name) for name in names.split()}


def calibrate(method, loss="rmse", budget=120):
    bounds = {"launch": (50, 400, "integer"), "retention": (0.3, 0.95, "log")}
    options = {"loss": loss, "method": method, "budget": budget, "seed": 1}
    fit = igsslab.calibrate(sales.model, USER_FILES / "sales.csv", bounds, **options)
    found = parts(fit, "parameters error standard_error threshold region runs")
    return found | {"history": fit.history}


def sweep(design):
    if design == "grid":
        grid = {"launch": [100, 200], "retention": [0.5, 0.8]}
        return {"table": igsslab.sweep(sales.model, grid, replicates=2, seed=1)}
    return {"table": igsslab.sweep(sales.model, SALES_BOUNDS, design=design, points=8, seed=1)}


def discovery(found):
    return parts(found, "best error simulations finalists candidates history")


def discover(method, **options):
    options |= {"method": method, "runs": 4, "finalists": 3, "seed": 1}
    return discovery(igsslab.discover_rules(STATION, station_target(), **options))


def shoppers(rule, seed):
    picks = rule.choose(np.tile(SHOPS, (50, 1, 1)), np.random.default_rng(seed))
    return np.bincount(picks, minlength=3)


def discover_for_a_users_model():
    factors = ["near", "cheap"]
    observed = [shoppers(igsslab.Rule.parse("rand(cheap)", factors), seed) for seed in range(30)]
    options = {"factors": factors, "budget": 1500, "finalists": 3, "seed": 1}
    return discovery(igsslab.discover_rules(shoppers, observed, **options))


def score_rules():
    rules = ["max(Fd)", "rand(Fc + Fw)", "min(Fg - 2Fa)"]
    return {"table": igsslab.score_rules(STATION, station_target(), rules, repeats=3, seed=1)}


def epidemic(method="rk4"):
    flows = {"falls ill": Flow("b * S * I / 1000", "S", "I"), "recovers": Flow("I / 4", "I")}
    stocks = {"S": 990, "I": 10}
    return StockFlow(
        stocks=stocks, flows=flows, parameters={"b": 0.6}, stop=30, step=1, method=method
    )


def dynamics(data, **options):
    system = igsslab.infer_dynamics(data, seed=1, **options)
    return parts(system, "fits error") | {
        "constants": system.constants["value"],
        "simulated": system.simulated[0],
        "links": sorted(system.diagram.links.items()),
    }


def sparse_with_two_stocks():
    exact = epidemic().simulate()
    noisy = exact * np.random.default_rng(1).normal(1, 0.01, exact.shape)
    return dynamics(noisy.round(1), time="time")


def ensemble(**settings):
    method = Ensemble(generations=4, population=10, **settings)
    return dynamics(epidemic("euler").simulate().round(2), time="time", method=method)


def abstract_agents(**settings):
    settings = MetaAgents(wait=300, find_every=100, **settings)
    run = igsslab.abstract_agents(mapk.agents("kholodenko"), 600, settings, seed=1)
    return parts(run, "values work events replaced")


def observe_rules():
    blood = Coagulation(seed=1)
    observation = igsslab.observe_rules(blood, 400, Observers(wait=150), seed=1)
    return parts(observation, "patterns confidence executed not_executed") | parts(blood, "history")


def station():
    model = StationSim(agents=30, steps=300, width=50, height=60)
    run = model.run("rand(Fd + Fc + Fw + Fg + Fa)", seed=1)
    return parts(run, "agents trails") | {"summary": model.summary("max(Fd + Fc)", 10, seed=1)}


def influenza(make_town):
    model = Influenza(8, make_town(), import_rate=0.001)
    return {"weekly": model(FLU, seed=1), "infections": model.infections(FLU, seed=1)}


def town(make_town):
    return parts(make_town(), "homes schools workplaces home age place")


def cascades():
    names = ("kholodenko", "kholodenko_no_feedback", "huang_ferrell")
    return {name: mapk.simulate(name, [0, 50, 500]) for name in names} | {
        "dose_response": mapk.dose_response([1e-6, 1e-5]),
        "hill_coefficients": mapk.hill_coefficients(),
    }


EVOLUTION = Evolution(population=8, generations=4, rounds=2)
CASES = {
    "calibrate guided_cma": partial(calibrate, "guided_cma"),
    "calibrate guided_cma, long": partial(calibrate, "guided_cma", budget=700),
    "calibrate pso": partial(calibrate, "pso"),
    "calibrate swarm": partial(calibrate, Swarm(topology="von_neumann", particles=9, sobol=True)),
    "calibrate monte_carlo": partial(calibrate, "monte_carlo", loss="share_l1"),
    "calibrate annealing": partial(calibrate, "annealing", loss="mae"),
    "sweep grid": partial(sweep, "grid"),
    "sweep latin_hypercube": partial(sweep, "latin_hypercube"),
    "sweep sobol": partial(sweep, "sobol"),
    "discover_rules racing": partial(discover, "racing", budget=1500),
    "discover_rules adaptive": partial(discover, "adaptive", evolution=EVOLUTION),
    "discover_rules standard": partial(discover, "standard", evolution=EVOLUTION),
    "discover_rules user's model": discover_for_a_users_model,
    "score_rules": score_rules,
    "infer_dynamics sparse, dates": partial(dynamics, USER_FILES / "yeast.csv"),
    "infer_dynamics sparse, two stocks": sparse_with_two_stocks,
    "infer_dynamics ensemble, links given": lambda: ensemble(diagram=epidemic().diagram()),
    "infer_dynamics ensemble": partial(ensemble, annealing=(6, 4), density=0.5, flip=0.3),
    "abstract_agents network": abstract_agents,
    "abstract_agents gp": partial(abstract_agents, learner="gp", hierarchical=True),
    "abstract_agents spot checks": partial(abstract_agents, tolerance=1e-3),
    "observe_rules": observe_rules,
    "StationSim": station,
    "Influenza": partial(influenza, lambda: None),
    "Influenza in a village": partial(influenza, village),
    "mapk": cascades,
    "Coagulation": lambda: parts(Coagulation(2, seed=1).run(200), "history agents"),
    "StockFlow": lambda: {method: epidemic(method).simulate() for method in ("rk4", "euler")},
    "build_town": partial(town, partial(village, seed=1)),
    "Town.synthetic": partial(town, partial(Town.synthetic, 500, 4, 9, seed=1)),
}


def digest(column):
    """Enough of a column to notice a changed value or order, while tolerating rounding."""
    if not pd.api.types.is_numeric_dtype(column):
        text = "\n".join("" if pd.isna(each) is True else str(each) for each in column)
        return [len(column), f"crc {zlib.crc32(text.encode()):08x}"]
    values = column.to_numpy(float, na_value=np.nan)
    finite = np.isfinite(values)
    values = np.where(finite, values, 0)
    sums = values.sum(), values @ np.linspace(1, 2, len(values))
    return [len(values), int(finite.sum()), *(float(f"{each:.10g}") for each in sums)]


def flatten(name, value):
    """A name and a short list for each value, and for each column of a table."""
    if isinstance(value, Mapping | pd.DataFrame):
        for key, item in value.items():
            yield from flatten(f"{name}/{key}" if name else key, item)
    elif isinstance(value, pd.Series):
        yield name, digest(value)
    elif isinstance(value, np.ndarray):
        yield name, digest(pd.Series(value.ravel()))
    else:
        yield name, [float(f"{value:.10g}") if isinstance(value, float) else str(value)]


def outcome(case):
    return dict(flatten("", CASES[case]()))


def released():
    return json.loads(SNAPSHOT.read_text("utf-8")) if SNAPSHOT.exists() else {}


if __name__ == "__main__":
    known, blocks = released(), []
    for case in CASES:
        found = outcome(case) if case in sys.argv[1:] or case not in known else known[case]
        lines = (f"  {json.dumps(name)}: {json.dumps(value)}" for name, value in found.items())
        blocks.append(json.dumps(case) + ": {\n" + ",\n".join(lines) + "\n}")
    SNAPSHOT.write_text("{\n" + ",\n".join(blocks) + "\n}\n", "utf-8")
