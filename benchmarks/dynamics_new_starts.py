"""How honest `infer_dynamics` is away from the data.

Each textbook system is inferred from its first run alone, at 5% noise. The model then runs from the
second start, where it is compared with the truth.
"""

from __future__ import annotations

import sys
import warnings
from typing import Any

import numpy as np
import pandas as pd

import igsslab
from benchmarks.held_out_systems import HELD_OUT
from benchmarks.textbook_systems import SYSTEMS, System

NOISE = 0.05
GOOD = 0.15  # in SDs of the new run


def trial(system: System) -> dict[str, Any]:
    """The share of true values inside the 90% band, and whether a miss came with a warning."""
    found = igsslab.infer_dynamics(
        system.runs(NOISE, seed=1)[0], "t", functions=system.functions, seed=1, progress=False
    )
    truth = system.runs(0, 0)[1].set_index("t")
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        path = found.simulate(truth.index, truth.iloc[0], band=0.9)
    inside = [truth[name].between(path[f"{name} low"], path[f"{name} high"])[1:] for name in truth]
    errors = np.sqrt(((path[truth.columns] - truth) ** 2).mean(skipna=False)) / truth.std()
    missed = not (errors <= GOOD).all()
    width = np.median([(path[f"{n} high"] - path[f"{n} low"]) / truth[n].std() for n in truth])
    return {
        "in the band": round(float(np.mean(inside)), 2),
        "width": round(float(width), 2),
        "missed": missed,
        "missed unwarned": missed and not caught,
        "gained hidden": bool(found.hidden),
    }


def report(systems: dict[str, System]) -> None:
    """Print a line for each system, and the totals."""
    rows = []
    for name, system in systems.items():
        rows.append(trial(system))
        print(name, rows[-1], flush=True)
    table = pd.DataFrame(rows)
    print(
        f"In the band: {table['in the band'].mean():.0%}. Median width: {table['width'].median()}"
    )
    print(f"Of {len(table)}:", table.iloc[:, 2:].sum().to_dict())


if __name__ == "__main__":
    halves = {"tuning": SYSTEMS, "held-out": HELD_OUT}
    for half in sys.argv[1:] or halves:
        report(halves[half])
