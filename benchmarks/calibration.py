"""The default calibrator beside its peers, at equal budgets, scored on fresh runs.

The peers spend their whole budget on searching. Ours also pays, from the same budget, for its error
estimate and for exploring the region that fits.

The problems that it was tuned on and those that were held out are reported apart.
"""

from __future__ import annotations

import argparse
import contextlib
import itertools
import tempfile
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

import igsslab
from benchmarks.held_out_problems import HELD_OUT
from benchmarks.noisy_problems import PROBLEMS, Problem
from igsslab.cores import core_count

BUDGET, SEEDS, FRESH_RUNS = 500, 20, 100
PROBLEM_SETS = {"tuned": PROBLEMS, "held-out": HELD_OUT}


def _objective(problem: Problem, seed: int) -> Callable[[Any], float]:
    seeds = itertools.count(seed * 10_000)
    return lambda point: problem.error(point, next(seeds))


def ours(problem: Problem, seed: int, budget: int = BUDGET, **options: Any) -> np.ndarray:
    fit = igsslab.calibrate(
        problem.model,
        problem.observed,
        problem.bounds,
        loss=problem.loss,
        budget=budget,
        seed=seed,
        workers=1,
        progress=False,
        **options,
    )
    return np.array([(fit.parameters[n] - a) / (b - a) for n, (a, b) in problem.bounds.items()])


def stock_pyswarms(problem: Problem, seed: int) -> np.ndarray:
    # It writes report.log wherever it runs.
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        from pyswarms.single import GlobalBestPSO

        np.random.seed(seed)  # noqa: NPY002
        size, score = len(problem.bounds), _objective(problem, seed)
        options = {"c1": 0.5, "c2": 0.3, "w": 0.9}  # those of its documentation
        swarm = GlobalBestPSO(20, size, options, (np.zeros(size), np.ones(size)))
        return swarm.optimize(lambda xs: np.array([*map(score, xs)]), BUDGET // 20, verbose=False)[
            1
        ]


def pycma(problem: Problem, seed: int) -> np.ndarray:
    import cma

    options = {"bounds": [0, 1], "seed": seed + 1, "verbose": -9}
    search = cma.CMAEvolutionStrategy([0.5] * len(problem.bounds), 0.25, options)
    score = _objective(problem, seed)
    for _ in range(BUDGET // search.popsize):
        points = search.ask()
        search.tell(points, [score(point) for point in points])
    return search.result.xfavorite  # the mean, which its authors recommend under noise


def optuna_tpe(problem: Problem, seed: int) -> np.ndarray:
    import optuna

    optuna.logging.disable_default_handler()
    study = optuna.create_study(sampler=optuna.samplers.TPESampler(seed=seed))
    score = _objective(problem, seed)
    study.optimize(lambda t: score([t.suggest_float(n, 0, 1) for n in problem.bounds]), BUDGET)
    return np.array([study.best_params[name] for name in problem.bounds])


SEARCH_ONLY = {"budget": BUDGET + 2, "fresh_runs": 2, "explore": False}
PEERS: dict[str, Callable[[Problem, int], np.ndarray]] = {
    "Monte Carlo": partial(ours, method="monte_carlo", **SEARCH_ONLY),
    "Paper's PSO": partial(ours, method="pso", **SEARCH_ONLY),
    "pyswarms": stock_pyswarms,
    "cma": pycma,
    "Optuna": optuna_tpe,
}
METHODS = {"Default": ours, "Default, half budget": partial(ours, budget=BUDGET // 2), **PEERS}


def fresh_error(name: str, method: str, seed: int) -> float:
    problem = (PROBLEMS | HELD_OUT)[name](seed)
    point = METHODS[method](problem, seed)
    return float(np.mean([problem.error(point, 2 * 10**9 + run) for run in range(FRESH_RUNS)]))


def report(errors: pd.Series) -> None:
    """`errors` is indexed by problem, method and seed. Differences are paired by seed."""
    table = errors.groupby(level=[0, 1], sort=False).mean().unstack(sort=False)
    for name in table.index:
        by_seed = errors[name].unstack(0)
        for column, (one, other) in {
            "Default - best peer": ("Default", table.loc[name, list(PEERS)].astype(float).idxmin()),
            "Half - paper's PSO": ("Default, half budget", "Paper's PSO"),
        }.items():
            gaps = by_seed[one] - by_seed[other]
            table.loc[name, column] = f"{gaps.mean():.2g} ± {gaps.sem():.2g}"
    print(table.to_string(float_format="{:.3g}".format))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--problems", choices=PROBLEM_SETS, help="by default, both sets")
    parser.add_argument("--seeds", type=int, default=SEEDS, help="runs of a method on a problem")
    arguments = parser.parse_args()
    if arguments.seeds < 2:
        parser.error("--seeds must be 2 or more, to give a standard error.")
    for name in [arguments.problems] if arguments.problems else PROBLEM_SETS:
        cases = pd.MultiIndex.from_product([PROBLEM_SETS[name], METHODS, range(arguments.seeds)])
        with ProcessPoolExecutor(core_count()) as pool:
            errors = list(pool.map(fresh_error, *zip(*cases, strict=True)))
        print(f"The {name} problems: mean error on fresh runs, over {arguments.seeds} seeds")
        report(pd.Series(errors, cases))


if __name__ == "__main__":
    main()
