"""Kholodenko's cascade beside libRoadRunner, each at its loosest tolerance that errs by 1e-5."""

from __future__ import annotations

import sys
from collections.abc import Callable
from pathlib import Path

import numpy as np
import roadrunner

from benchmarks.measure import side_by_side
from igsslab.models import mapk

TIMES, CALLS = np.linspace(0, 9000, 301), 50
SBML = Path(__file__).parents[2] / "shared" / "data" / "mapk" / "BIOMD0000000010.xml"


def main() -> None:
    peer = roadrunner.RoadRunner(str(SBML))
    peer.timeCourseSelections = [f"[{name}]" for name in mapk.simulate("kholodenko", [0])]

    def theirs(tolerance: float) -> np.ndarray:
        peer.reset()
        peer.integrator.relative_tolerance = tolerance
        peer.integrator.absolute_tolerance = tolerance
        return np.array(peer.simulate(0, TIMES[-1], len(TIMES)))

    def ours(tolerance: float) -> np.ndarray:
        return mapk.simulate("kholodenko", TIMES, tolerance=tolerance).to_numpy()

    exact = theirs(1e-12)

    def loosest(solve: Callable[[float], np.ndarray]) -> Callable[[int], object]:
        for tolerance in np.geomspace(1e-4, 1e-10, 25):
            error = (np.abs(solve(tolerance) - exact) / exact.max(axis=0)).max()
            if error <= 1e-5:
                break
        print(f"{solve.__name__}: tolerance {tolerance:.1e}, error {error:.1e}")
        return lambda _: [solve(tolerance) for _ in range(CALLS)]

    slow, fast = side_by_side(loosest(theirs), loosest(ours))
    print(
        f"libRoadRunner {slow / CALLS * 1e3:.2f} ms, ours {fast / CALLS * 1e3:.2f} ms, "
        f"ratio {slow / fast:.1f}"
    )


if __name__ == "__main__":
    if not SBML.exists():
        print(f"Skipped: this needs BioModels entry 10 at {SBML}.")
        sys.exit()
    main()
