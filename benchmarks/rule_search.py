"""Does the default search keep a planted rule, and does it beat adaptive GP on as many runs?"""

from __future__ import annotations

import sys
import time

import numpy as np
import pandas as pd

import igsslab
from igsslab import Rule
from igsslab.models import StationSim

RULES = 30


def planted(count: int, factors: tuple[str, ...]) -> list[Rule]:
    """Distinct random rules of one to three factors. Selectors and first factors take turns."""
    generator = np.random.default_rng(0)
    rules: list[Rule] = []
    while len(rules) < count:
        others = map(str, generator.choice(factors, generator.integers(3), replace=False))
        weights = {name: int(generator.choice([-1, 1, 1, 2])) for name in others}
        weights[factors[len(rules) % len(factors)]] = 1
        if (rule := Rule(("rand", "max", "min")[len(rules) % 3], weights)) not in rules:
            rules.append(rule)
    return rules


def contest(station: StationSim, truth: Rule, seed: int) -> dict[str, float]:
    target = station.summary(truth, 100, seed=1000 + seed)
    started, cpu_started = time.perf_counter(), time.process_time()
    found = igsslab.discover_rules(station, target, seed=seed)
    seconds, cpu_seconds = time.perf_counter() - started, time.process_time() - cpu_started
    # Rounds without end, so that only the budget stops it.
    evolved = igsslab.discover_rules(
        station,
        target,
        method="adaptive",
        evolution=igsslab.Evolution(rounds=1000),
        finalists=1,
        budget=found.simulations,
        seed=seed,
    )
    errors = [
        igsslab.score_rules(station, target, rule, seed=2000 + seed)["error"].mean()
        for rule in (found.best, evolved.best, truth)
    ]
    return dict(zip(("error", "gp_error", "truth_error"), errors, strict=True)) | {
        "kept": truth in found.plausible,
        "plausible": len(found.plausible),
        "best_is_truth": found.best == truth,
        "gp_is_truth": evolved.best == truth,
        "runs": found.simulations,
        "gp_runs": evolved.simulations,
        "seconds": seconds,
        "cpu_seconds": cpu_seconds,
    }


def main(count: int = RULES) -> None:
    station, rows = StationSim(), []
    for seed, truth in enumerate(planted(count, station.factors)):
        rows.append(contest(station, truth, seed))
        print(truth, {name: round(float(value), 3) for name, value in rows[-1].items()}, flush=True)
    table = pd.DataFrame(rows).astype(float)
    print(table.agg(["mean", "median", "min", "max"]).T.round(3))
    gain = table["gp_error"] - table["error"]
    print(f"Gain over adaptive GP: {gain.mean():.3f} ± {gain.sem():.3f}")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
