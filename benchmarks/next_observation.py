"""Does following `next_observation` narrow the answer more than as many further runs do?"""

from __future__ import annotations

import pandas as pd

import igsslab
from benchmarks.rule_search import planted
from igsslab import Rule
from igsslab.models import StationSim

STATION = StationSim(agents=20, steps=240, width=50, height=60)
RULES = 6
RUNS = 10  # observed at first, and again afterwards
BUDGET = 12_000  # for each set-up


def follow(truth: Rule, seed: int) -> dict[str, object]:
    first = STATION.records(truth, RUNS, seed=1000 + seed)
    found = igsslab.discover_rules(STATION, first, budget=BUDGET, seed=seed)
    row: dict[str, object] = {"truth": truth, "at first": len(found.plausible)}
    if len(found.plausible) < 2:
        return row
    advice = found.next_observation().iloc[0]
    changed = advice["setup"]
    observations = {
        "more runs": [(STATION, STATION.records(truth, 2 * RUNS, seed=1000 + seed))],
        "advice": [(STATION, first), (changed, changed.records(truth, RUNS, seed=2000 + seed))],
    }
    for name, pairs in observations.items():
        after = igsslab.discover_rules(pairs, budget=2 * BUDGET, seed=seed)
        standing = after.plausible + after.unresolved
        row |= {name: len(standing), f"kept, {name}": truth in standing}
    return row | {"change": advice["change"]}


def main() -> None:
    rows = [follow(truth, seed) for seed, truth in enumerate(planted(RULES, STATION.factors))]
    print(pd.DataFrame(rows).to_string(index=False))


if __name__ == "__main__":
    main()
