"""MetaAgents(accuracy=0.01) against the exact run, in wall time with all learning included.

    python -m benchmarks.meta_agents [tuning | held-out] [SEEDS]

Each update is padded to 0.1 ms, the low end of the target's range, except in the tissue. The
padding is not stated to the method. Times are of the first seed. The other seeds, which draw other
constants and starts, run unpadded and count only towards the errors.
"""

from __future__ import annotations

import sys
import time
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

import igsslab
from benchmarks.agent_networks import HELD_OUT, TUNING, Case, Random, predators, tissue
from igsslab.models import AgentNetwork

ACCURACY = 0.01
COST = 1e-4


def padded(network: AgentNetwork) -> AgentNetwork:
    def rate(agent: int, values: Any) -> Any:
        until = time.perf_counter() + COST
        answer = network.rate(agent, values)
        while time.perf_counter() < until:
            pass
        return answer

    return replace(network, rate=rate)


def measure(make: Callable[[Random], Case], seed: int) -> dict[str, Any]:
    network, steps = make(np.random.default_rng(seed))
    if seed == 0 and make is not tissue:
        network = padded(network)
    started = time.perf_counter()
    exact = igsslab.abstract_agents(network, steps, None, progress=False)
    between = time.perf_counter()
    run = igsslab.abstract_agents(
        network, steps, igsslab.MetaAgents(accuracy=ACCURACY), progress=False
    )
    speedup = (between - started) / (time.perf_counter() - between)
    error = run.rms_error(exact.values).max()
    return {
        "network": make.__name__,
        "speedup": speedup if seed == 0 else np.nan,
        "reported": run.speedup if seed == 0 else np.nan,
        "replaced": run.replaced,
        "error": error,
        "estimate_over_error": run.estimated_error / error if error else np.nan,
        "exact": run.method == "none",
    }


def report(name: str, cases: tuple[Callable[[Random], Case], ...], seeds: int) -> None:
    runs = pd.DataFrame(
        measure(make, seed) for make in cases for seed in range(1 if make is tissue else seeds)
    )
    table = runs.groupby("network", sort=False).agg(
        speedup=("speedup", "first"),
        reported=("reported", "first"),
        replaced=("replaced", "median"),
        least_replaced=("replaced", "min"),
        worst_error=("error", "max"),
        run_exactly=("exact", "sum"),
    )
    ratios = runs["estimate_over_error"].dropna()
    print(f"{name}\n{table.to_string(float_format='{:.3g}'.format)}")
    print(f"Speed-up: median {table['speedup'].median():.1f}, least {table['speedup'].min():.2f}")
    print(f"Within the accuracy: {(runs['error'] <= ACCURACY).sum()} of {len(runs)}")
    print(
        f"Estimate within a factor of 3: {ratios.between(1 / 3, 3).sum()} of {len(ratios)} "
        f"(from {ratios.min():.2f} to {ratios.max():.2f} times the error)"
    )


if __name__ == "__main__":
    words = sys.argv[1:]
    seeds = next((int(word) for word in words if word.isdigit()), 10)
    measure(predators, 1)  # compiles
    groups = {"tuning": TUNING, "held-out": HELD_OUT}
    for name in [word for word in words if word in groups] or groups:
        report(name, groups[name], seeds)
