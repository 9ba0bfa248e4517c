"""How long a user waits: for an import, for a slider's redraw, and for an interrupt."""

from __future__ import annotations

import signal
import statistics
import subprocess
import sys
import threading
import time
from collections.abc import Callable
from functools import partial
from typing import Any

import igsslab
from benchmarks.measure import side_by_side
from igsslab.models import Influenza, StationSim

SLIDERS = {
    "StationPanel": {"Fc": [1, 2, 3, -1, -2], "agents": [20, 60, 100, 150, 200]},
    "InfluenzaPanel": {"reproduction": [1, 2, 3, 3.5, 4], "week": [2, 5, 10, 15, 20]},
    "DynamicsPanel": {"front": [0, 1, 2, 3, 1]},
    "MetaAgentPanel": {"edge": [0.6, 0.7, 0.8, 0.9, 0.99], "wait": [600, 900, 1500, 1800, 2100]},
    "ClotPanel": {"wait": [100, 200, 300, 500, 700], "step": [100, 300, 500, 700, 900]},
}


def seconds(work: Callable[[], object]) -> float:
    started = time.perf_counter()
    work()
    return time.perf_counter() - started


def imports() -> None:
    def python(code: str, _: int) -> None:
        subprocess.run([sys.executable, "-c", code], check=True)

    bare, ours = side_by_side(partial(python, "pass"), partial(python, "import igsslab"))
    print(f"import igsslab adds {1000 * (ours - bare):.0f} ms to Python's {1000 * bare:.0f} ms")


def redraws() -> None:
    for name, sliders in SLIDERS.items():
        panel = getattr(igsslab.widgets, name)()
        if name == "DynamicsPanel":
            panel.press("infer")
        times = [
            seconds(partial(panel.set, **{slider: value}))
            for slider, values in sliders.items()
            for value in values
        ]
        print(f"{name}: median {statistics.median(times):.2f} s, most {max(times):.2f} s")


def delay(job: Callable[[], Any], after: float) -> float:
    timer = threading.Timer(after, signal.pthread_kill, [threading.get_ident(), signal.SIGINT])
    started = time.perf_counter()
    timer.start()
    try:
        job()
    except KeyboardInterrupt:
        return time.perf_counter() - started - after
    timer.cancel()
    raise RuntimeError("The job ended before the interrupt.")


def interrupts() -> None:
    station, season = StationSim(agents=500), igsslab.example_data("boston_ili_2024_25")
    bounds = {"intro_rate": (0, 0.1), "reproduction": (0, 4), "infection_rate": (0, 1)}
    animals = igsslab.example_data("predators_and_prey")
    jobs = {
        "discover_rules": partial(igsslab.discover_rules, station, station.summary("max(Fd)")),
        "calibrate": partial(igsslab.calibrate, Influenza(), season, bounds, budget=50_000),
        "infer_dynamics": partial(igsslab.infer_dynamics, animals, functions=["exp", "sin"]),
    }
    for name, job in jobs.items():
        longest = max(delay(partial(job, progress=False), after) for after in (0.2, 0.5, 1))
        print(f"{name}: an interrupt takes at most {1000 * longest:.0f} ms (target 2,000)")


if __name__ == "__main__":
    imports()
    redraws()
    interrupts()
