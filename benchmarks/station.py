"""StationSim against the plain-Python reference, and against itself with ten times the agents."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

from benchmarks.measure import peak_bytes, side_by_side
from igsslab.models import Pedestrians, StationSim
from tests.references.station import Station

RULE = "rand(Fd + Fc)"


def batch(station: StationSim, rule: str, runs: int, workers: int = 1) -> Callable[[int], object]:
    return lambda seed: station.summary(rule, runs, seed, workers)


def density(station: StationSim, rule: str) -> float:
    """Agents on the floor per unit of area, averaged over the steps."""
    agent_steps = sum(len(station.run(rule, seed).trails) for seed in range(10))
    return agent_steps / (station.steps * station.width * station.height)


def against_reference(runs: int = 2000) -> None:
    reference, one, two = side_by_side(
        lambda seed: Station("rand", {"Fd": 1, "Fc": 1}, seed=seed).run(),
        batch(StationSim(), RULE, runs),
        batch(StationSim(), RULE, runs, workers=2),
    )
    print(f"Reference {reference * 1e3:.0f} ms a run; kernel {one / runs * 1e6:.0f} us on one core")
    print(f"Ratio {reference / (one / runs):,.0f}; two cores give {one / two:.2f} times one")


def scaling(runs: int = 200) -> None:
    root = 10**0.5
    halls = {
        "entrances": [(0, 100 * hall + y) for hall in range(10) for y in (25, 50, 75)],
        "exits": [(150, 100 * hall + y) for hall in range(10) for y in (20, 80)],
    }
    enlarged: dict[str, Any] = {
        "width": 150 * root,
        "height": 100 * root,
        "entrances": [(0, 100 * root * (gate + 1) / 31) for gate in range(30)],
        "gate_space": root,
        "pedestrians": Pedestrians(
            speed_mean=root, speed_sd=root, speed_min=0.5 * root, commit_distance=5 * root
        ),
    }
    cases = {
        "ten times the steps and waves": (RULE, StationSim(agents=500, steps=10_000, waves=30)),
        "ten halls side by side (20 exits)": (
            "max(Fd)",  # keeps each agent in its own hall
            StationSim(agents=500, height=1000, **halls),
        ),
        "ten times the area, crossed in the same time": (RULE, StationSim(agents=500, **enlarged)),
    }
    for name, (rule, large) in cases.items():
        pair = [batch(station, rule, runs) for station in (StationSim(), large)]
        small_time, large_time = side_by_side(*pair)
        small_memory, large_memory = (peak_bytes(partial(work, 0)) for work in pair)
        print(
            f"500 agents, {name}: density x{density(large, rule) / density(StationSim(), rule):.2f}"
            f", time x{large_time / small_time:.1f}, memory x{large_memory / small_memory:.1f}"
        )


if __name__ == "__main__":
    against_reference()
    scaling()
