"""How well the default search finds planted rules: python -m benchmarks.rule_search [KIND] [COUNT].

KIND is `records` (the default), for a row per pedestrian, or `summary`, for exit curves. The second
also compares it with adaptive GP on as many runs.
"""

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


def from_records(station: StationSim, truth: Rule, seed: int) -> dict[str, float]:
    records = station.records(truth, 100, seed=1000 + seed)
    started, cpu_started = time.perf_counter(), time.process_time()
    found = igsslab.discover_rules(station, records, seed=seed)
    seconds, cpu_seconds = time.perf_counter() - started, time.process_time() - cpu_started
    # Judged on new runs, and not by the search's own groups.
    of_best, of_truth = (station.records(rule, 100, 2000 + seed) for rule in (found.best, truth))
    return {
        "kept": truth in found.plausible,
        "plausible": len(found.plausible),
        "groups": len(found.groups),
        "unresolved": len(found.unresolved),
        "best_is_truth": found.best == truth,
        "best_acts_as_truth": of_best.equals(of_truth),
        "runs": found.simulations,
        "seconds": seconds,
        "cpu_seconds": cpu_seconds,
    }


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


def main(kind: str = "records", count: int | str = RULES) -> None:
    trial = {"records": from_records, "summary": contest}[kind]
    station, rows = StationSim(), []
    for seed, truth in enumerate(planted(int(count), station.factors)):
        rows.append(trial(station, truth, seed))
        print(truth, {name: round(float(value), 3) for name, value in rows[-1].items()}, flush=True)
    table = pd.DataFrame(rows).astype(float)
    print(table.agg(["mean", "median", "min", "max"]).T.round(3))
    if kind == "summary":
        gain = table["gp_error"] - table["error"]
        print(f"Gain over adaptive GP: {gain.mean():.3f} ± {gain.sem():.3f}")


if __name__ == "__main__":
    main(*sys.argv[1:])
