"""What a user sets: the pedestrians' traits, and gates on the walls."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from igsslab.errors import InputError, number, positive, whole_number
from igsslab.models.station.records import GATE

# These limits only catch mistakes that would make a run seem to hang.
MAX_GATES = 1_000
MAX_SPEEDS = 10_000
_ON_WALL = 1e-9  # how far a gate may be from its wall by rounding, as a share of the floor's size

Point = tuple[float, float]


@dataclass(frozen=True)
class Pedestrians:
    """How agents walk and what they notice. Lengths are in floor units, speeds in units a step.

    Attributes:
        speed_mean: The mean of the normal distribution of top speeds. A top speed is redrawn
            until it is above `speed_min`.
        speed_sd: The standard deviation of that distribution.
        speed_min: No agent walks this slowly. The paper's text says 0.2; its results need 0.5.
        speed_steps: A blocked agent tries again and again, each time more slowly by
            (`speed_mean` - `speed_min`) / `speed_steps`.
        separation: Another agent this near the next position blocks the move.
        max_wiggle: The largest sidestep of an agent that is blocked at every speed.
        ages: The youngest and oldest age. Ages are whole and uniform.
        crowd_radius: The factors Fc, Fg and Fa look at the agents this near an exit.
        empty_crowd: The number of agents that Fc counts at an empty exit.
        commit_distance: An agent this near its exit's wall stops choosing anew.
    """

    speed_mean: float = 1.0
    speed_sd: float = 1.0
    speed_min: float = 0.5
    speed_steps: int = 3
    separation: float = 1.0
    max_wiggle: float = 1.0
    ages: tuple[int, int] = (10, 69)
    crowd_radius: float = 20.0
    empty_crowd: float = 0.1
    commit_distance: float = 5.0

    def __post_init__(self) -> None:
        for name in ("speed_sd", "speed_min", "separation", "max_wiggle", "commit_distance"):
            number(name, getattr(self, name), least=0)
        for name in ("speed_mean", "crowd_radius", "empty_crowd"):
            positive(name, getattr(self, name))
        whole_number("speed_steps", self.speed_steps)
        if self.speed_mean <= self.speed_min:
            raise InputError(
                f"speed_mean ({self.speed_mean:g}) must be above speed_min ({self.speed_min:g})."
            )
        tries_of_fastest_agent = self.speed_steps + 6 * self.speed_sd / self.speed_step  # at +6 SD
        if tries_of_fastest_agent > MAX_SPEEDS:
            raise InputError(
                f"A blocked agent would try over {MAX_SPEEDS:,} speeds. Lower speed_steps, or "
                "set speed_min further below speed_mean."
            )
        if not isinstance(self.ages, Sequence) or len(self.ages) != 2:
            raise InputError(f"ages must be (youngest, oldest), like (10, 69), not {self.ages!r}.")
        youngest = whole_number("The youngest age", self.ages[0], least=0)
        oldest = whole_number("The oldest age", self.ages[1], least=youngest, most=1_000)
        object.__setattr__(self, "ages", (youngest, oldest))

    @property
    def speed_step(self) -> float:
        """The difference between one speed tried and the next."""
        return (self.speed_mean - self.speed_min) / self.speed_steps


def place_gates(name: str, points: Sequence[Point], width: float, height: float) -> np.ndarray:
    """Return a GATE record for each point. A corner belongs to the left or right wall."""
    try:
        positions = np.array(points, dtype=float)
    except (TypeError, ValueError):
        positions = np.empty(0)
    if positions.ndim != 2 or positions.shape[1] != 2 or not len(positions):
        raise InputError(f"{name} must be a list of one or more (x, y) points, not {points!r}.")
    whole_number(f"The number of {name}", len(positions), most=MAX_GATES)
    gates = np.zeros(len(positions), GATE)
    slack = _ON_WALL * max(width, height)
    for index, (x, y) in enumerate(positions):
        # Each wall's outward direction, and how far the point is inside that wall.
        gaps = {(-1, 0): x, (1, 0): width - x, (0, -1): y, (0, 1): height - y}
        walls = [outward for outward, gap in gaps.items() if abs(gap) <= slack]
        on_floor = math.isfinite(x + y) and min(gaps.values()) >= -slack
        if not (walls and on_floor):
            raise InputError(
                f"{name}[{index}] = ({x:g}, {y:g}) is not on a wall of the {width:g} x {height:g} "
                f"floor. Set x to 0 or {width:g}, or y to 0 or {height:g}, and the other within "
                "the floor."
            )
        gates[index] = (np.clip(x, 0, width), np.clip(y, 0, height), *walls[0], 0)
    return gates
