"""Observers beside all-pairs search and a grid, in wall time and in the clot that results."""

from __future__ import annotations

from functools import partial

import numpy as np

import igsslab
from benchmarks.measure import side_by_side
from igsslab.models import Coagulation

STEPS = 1000
FIRST_SEED = 10_000  # the sample's settings were chosen on seeds below 1,000
MODES = {
    "no observers": None,
    "the paper's": igsslab.Observers(),
    "sample=0.35": igsslab.Observers(sample=0.35),
}
# Segments, timed rounds, and seeds for the clot. An SD from n seeds is good to about 1 / sqrt(2n).
SIZES = ((1, 101, 1000), (10, 5, 400), (100, 1, 60))


def run(segments: int, search: str, observers: igsslab.Observers | None, seed: int) -> Coagulation:
    blood = Coagulation(segments, search=search, seed=FIRST_SEED + seed)
    if observers is None:
        return blood.run(STEPS)
    igsslab.observe_rules(blood, STEPS, observers, seed=FIRST_SEED + seed)
    return blood


def compare_times(segments: int, rounds: int) -> None:
    contestants = {
        (search, mode): partial(run, segments, search, observers)
        for search in ("all_pairs", "grid")
        for mode, observers in MODES.items()
    }
    times = side_by_side(*contestants.values(), rounds=rounds, warm_up=segments == 1)
    seconds = dict(zip(contestants, times, strict=True))
    pairs, grid = seconds["all_pairs", "no observers"], seconds["grid", "no observers"]
    for (search, mode), taken in seconds.items():
        print(f"  {search}, {mode}: {taken * 1e3:,.1f} ms;", end=" ")
        print(f"{pairs / taken:.2f} times as fast as all pairs, {grid / taken:.2f} as the grid")


def outcomes(segments: int, observers: igsslab.Observers | None, seeds: int) -> np.ndarray:
    """(3, seeds): each run's last clot, and its rule evaluations and distance checks in all."""
    histories = (run(segments, "grid", observers, seed).history for seed in range(seeds))
    rows = [
        (history["clot"].iloc[-1], history["evaluations"].sum(), history["distance_checks"].sum())
        for history in histories
    ]
    return np.transpose(rows)


def compare_clots(segments: int, seeds: int) -> None:
    results = {mode: outcomes(segments, observers, seeds) for mode, observers in MODES.items()}
    full = results.pop("no observers")
    mean, spread = full[0].mean(), full[0].std(ddof=1)
    print(f"  no observers, {seeds} seeds: clot {mean:.1f}, SD {spread:.1f}")
    for mode, result in results.items():
        shift = result[0].mean() - mean
        _, evaluations, checks = 1 - result.sum(axis=1) / full.sum(axis=1)
        print(f"  {mode}: shift {shift / mean:+.1%} ({shift / spread:+.2f} SDs),", end=" ")
        print(f"spread {result[0].std(ddof=1) / spread:.2f} times;", end=" ")
        print(f"saves {evaluations:.0%} of evaluations and {checks:.0%} of distance checks")


if __name__ == "__main__":
    for segments, rounds, seeds in SIZES:
        print(f"{segments} segments", flush=True)
        compare_times(segments, rounds)
        compare_clots(segments, seeds)
