"""Observers beside all-pairs search and a grid, in wall time and in the clot that results."""

from __future__ import annotations

from functools import partial

import numpy as np

import igsslab
from benchmarks.measure import side_by_side
from igsslab.models import Coagulation


def run(segments: int, search: str, observed: bool, seed: int) -> Coagulation:
    blood = Coagulation(segments, search=search, seed=seed)
    if observed:
        igsslab.observe_rules(blood, 1000, seed=seed)
        return blood
    return blood.run(1000)


if __name__ == "__main__":
    for segments, rounds, seeds in ((1, 101, 300), (10, 5, 30), (100, 1, 10)):
        for search in ("all_pairs", "grid"):
            pair = (partial(run, segments, search, observed) for observed in (False, True))
            plain, observed = side_by_side(*pair, rounds=rounds, warm_up=segments == 1)
            print(f"{segments} x {search}: {plain * 1e3:.1f} ms, observed {observed * 1e3:.1f} ms")
            print(f"  ratio {plain / observed:.2f}")
        for observed in (False, True):
            histories = [run(segments, "grid", observed, seed).history for seed in range(seeds)]
            ends = np.array([history[["clot", "agents"]].iloc[-1] for history in histories])
            work = np.mean([history["evaluations"].sum() for history in histories])
            print(f"  observers {observed}: {work:,.0f} evaluations;", end=" ")
            print(f"clot and agents {ends.mean(axis=0).round(1)}, SDs {ends.std(axis=0).round(1)}")
