"""`infer_parameters` against exact posteriors and pyABC, at 10,000 calls.

Give observation numbers to run only those: `python -m benchmarks.posteriors 2`. The settings were
chosen on the first observation of each task, and not on the second.
"""

from __future__ import annotations

import logging
import sys
import tempfile
import time
from typing import Any

import numpy as np
import pandas as pd
import pyabc

import igsslab
from benchmarks.posterior_tasks import TASKS, Task, c2st, observation
from igsslab.cores import one_blas_thread

BUDGET, FOLDS = 10_000, 1


def ours(task: Task, observed: np.ndarray) -> tuple[np.ndarray, float]:
    """The samples, and the processor time outside the model."""
    in_model = 0.0

    def timed(parameters: dict[str, float], seed: int) -> np.ndarray:
        nonlocal in_model
        started = time.process_time()
        output = task(parameters, seed)
        in_model += time.process_time() - started
        return output

    started = time.process_time()
    found = igsslab.infer_parameters(timed, observed, task.named_priors, budget=BUDGET, seed=1)
    return found.samples.to_numpy(), time.process_time() - started - in_model


def smc_abc(task: Task, observed: np.ndarray) -> np.ndarray:
    """With an adaptive distance. It may finish the generation that passes the budget."""
    generator, names = np.random.default_rng(1), list(task.named_priors)
    np.random.seed(1)  # noqa: NPY002  (pyABC draws from the global generator)

    def model(parameters: dict[str, Any]) -> dict[str, np.ndarray]:
        return {"x": task.simulate(np.array([parameters[name] for name in names]), generator)}

    priors = {n: pyabc.RV(p.dist.name, *p.args, **p.kwds) for n, p in task.named_priors.items()}
    search = pyabc.ABCSMC(
        model,
        pyabc.Distribution(**priors),
        pyabc.AdaptivePNormDistance(scale_function=pyabc.distance.mad),
        population_size=100,
        sampler=pyabc.SingleCoreSampler(),
    )
    with tempfile.TemporaryDirectory() as folder:
        search.new(f"sqlite:///{folder}/abc.db", {"x": observed})
        points, weights = search.run(max_total_nr_simulations=BUDGET).get_distribution()
    # As in the published benchmark, the particles are smoothed into 10,000 distinct draws.
    smoother = pyabc.LocalTransition(scaling=0.3)
    smoother.fit(points[names], weights)
    return smoother.rvs(10_000)[names].to_numpy(float)


if __name__ == "__main__":
    logging.getLogger("ABC").setLevel(logging.ERROR)
    rows = []
    for number in map(int, sys.argv[1:] or (1, 2)):
        for name, task in TASKS.items():
            observed, reference = observation(name, number)
            with one_blas_thread:
                samples, seconds = ours(task, observed)
                score = c2st(samples, reference, FOLDS)
                peer = c2st(smc_abc(task, observed), reference, FOLDS)
            rows.append((number, name, score, peer, task.best_published, seconds))
            print(*rows[-1], flush=True)
    columns = ["observation", "task", "ours", "pyABC", "best published", "our seconds"]
    table = pd.DataFrame(rows, columns=columns).set_index(columns[:2])
    print(table.round(3), table.groupby("observation").mean().round(3), sep="\n")
