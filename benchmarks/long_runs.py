"""What the runner, the journal and a second core cost or give: python -m benchmarks.long_runs"""

from __future__ import annotations

import contextlib
import sqlite3
import tempfile
import time
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

import igsslab
from benchmarks.measure import peak_bytes, side_by_side
from igsslab.models import Influenza

DAYS = np.arange(30)
OBSERVED = 8 * np.exp(-0.3 * DAYS)
BOUNDS = {"rate": (0.05, 1), "size": (1, 20)}


def busy_model(seconds: float) -> Callable[[dict[str, float], int], np.ndarray]:
    """Return a model in plain Python that keeps a core busy for so many seconds a call."""

    def model(parameters: dict[str, float], seed: int) -> np.ndarray:
        until = time.thread_time() + seconds
        noise = np.random.default_rng(seed).normal(0, 0.1, len(DAYS))
        output = parameters["size"] * np.exp(-parameters["rate"] * DAYS) + noise
        while time.thread_time() < until:
            sum(range(200))
        return output

    return model


def sweep(model: Any, calls: int, seed: int, **options: Any) -> None:
    """Sweep the model over a grid that takes so many calls."""
    grid = {"rate": np.linspace(0.05, 1, calls // 10), "size": [8]}
    igsslab.sweep(model, grid, replicates=10, seed=seed, **options)


def calibrate(model: Any, calls: int, seed: int, **options: Any) -> None:
    """Calibrate the model with a budget of so many calls."""
    igsslab.calibrate(model, OBSERVED, BOUNDS, budget=calls, seed=seed, **options)


def journalled(job: Callable[..., None], *arguments: Any, **options: Any) -> None:
    """Run a job with a temporary `run_dir`."""
    with tempfile.TemporaryDirectory(dir=".") as folder:  # /tmp may be in memory
        job(*arguments, run_dir=folder, **options)


def two_cores() -> None:
    """Print how much faster two workers are than one."""
    fixed = {"intro_rate": 0.01, "reproduction": 2.4}
    grid = {"infection_rate": np.linspace(0.1, 0.5, 50)}

    def influenza(seed: int, **options: Any) -> None:
        igsslab.sweep(Influenza(), grid, fixed=fixed, replicates=12, seed=seed, **options)

    cases = {
        "sweep, influenza kernel, 600 calls": influenza,
        "sweep, 50 ms of Python, 300 calls": partial(sweep, busy_model(0.05), 300),
        "calibrate, 50 ms of Python, 300 calls": partial(calibrate, busy_model(0.05), 300),
    }
    for name, job in cases.items():
        sides = (partial(journalled, job, workers=workers) for workers in (1, 2))
        one, two = side_by_side(
            *sides, rounds=5 if job is influenza else 1, warm_up=job is influenza
        )
        print(f"{name}: {one:.1f} s on one core, {two:.1f} s on two: {one / two:.2f} (target 1.8)")


def with_plain_inserts(model: Any, calls: int, seed: int) -> None:
    """The least that any SQLite journal costs: a bare loop that stores each output's bytes."""
    with (
        tempfile.TemporaryDirectory(dir=".") as folder,
        contextlib.closing(sqlite3.connect(f"{folder}/plain", isolation_level=None)) as database,
    ):
        database.executescript(
            "PRAGMA journal_mode = WAL; PRAGMA synchronous = NORMAL; CREATE TABLE outputs (output)"
        )
        for call in range(calls):
            output = model({"rate": 0.3, "size": 8}, seed + call)
            database.execute("INSERT INTO outputs VALUES (?)", [output.tobytes()])


def overhead(calls: int = 500) -> None:
    """Print what a run with a journal adds to a bare loop over a 5 ms model."""
    model = busy_model(0.005)
    bare, *others = side_by_side(
        lambda seed: [model({"rate": 0.3, "size": 8}, seed + n) for n in range(calls)],
        partial(with_plain_inserts, model, calls),
        partial(journalled, sweep, model, calls),
        partial(journalled, calibrate, model, calls, method="monte_carlo", explore=False),
        partial(journalled, calibrate, model, calls, explore=False),
        rounds=5,
    )
    names = (
        "a plain SQLite insert, for comparison",
        "sweep",
        "calibrate by Monte Carlo",
        "calibrate, with the default optimizer's own work",
    )
    for name, seconds in zip(names, others, strict=True):
        print(f"{name}: adds {seconds / bare - 1:.1%} to a 5 ms model (target 5%)")


def ten_times(calls: int = 1000) -> None:
    """Print how time and memory grow when a run is ten times as long."""
    for job in (sweep, calibrate):
        runs = [partial(journalled, job, busy_model(0), n) for n in (calls, 10 * calls)]
        short, long = side_by_side(*runs, rounds=1)
        small, large = (peak_bytes(partial(run, 1)) for run in runs)
        print(
            f"{job.__name__}, {10 * calls:,} calls against {calls:,}: {long / short:.1f} times the "
            f"time, and {(large - small) / (9 * calls):,.0f} bytes more for each call"
        )


if __name__ == "__main__":
    two_cores()
    overhead()
    ten_times()
