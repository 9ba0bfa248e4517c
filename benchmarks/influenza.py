"""The influenza kernel against a Numba day loop, and against itself with ten times the people."""

from __future__ import annotations

from collections.abc import Callable

from scipy.stats import qmc

from benchmarks.measure import side_by_side
from igsslab.models import Influenza, Town
from tests.references.influenza import DayLoop

NAMES = ("intro_rate", "reproduction", "infection_rate")
BOX = [
    dict(zip(NAMES, point * (0.1, 4, 1), strict=True)) for point in qmc.Sobol(3, rng=0).random(64)
]


def over_the_box(model: Callable[[dict[str, float], int], object]) -> Callable[[int], object]:
    return lambda seed: [model(point, 64 * seed + index) for index, point in enumerate(BOX)]


if __name__ == "__main__":
    flu, large = Influenza(), Influenza(town=Town.synthetic(180_000, 3_000, 16_000))
    loop, ours, tenfold = side_by_side(*map(over_the_box, (DayLoop(flu.town), flu, large)))
    print(f"Day loop {loop / 64 * 1e3:.1f} ms a season; kernel {ours / 64 * 1e3:.2f} ms")
    print(f"Ratio {loop / ours:.1f}; ten times the people take {tenfold / ours:.1f} times as long")
