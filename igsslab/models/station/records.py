"""The records in which a station, a rule and the agents reach the kernel."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

DISTANCE, CROWD, WIDTH, GENDER, AGE = range(5)  # the order of PAPER_FACTORS


class Settings(NamedTuple):
    """The station's scalars, named as in `StationSim` and `Pedestrians`."""

    agents: int
    steps: int
    waves: int
    mean_delay: float
    width: float
    height: float
    gate_space: float
    speed_mean: float
    speed_sd: float
    speed_min: float
    speed_step: float
    separation: float
    max_wiggle: float
    youngest: int
    oldest: int
    crowd_radius: float
    commit_distance: float
    empty_crowd: float


class Choice(NamedTuple):
    """A rule as data. `min` arrives as `max` of the negated weights."""

    random: bool
    weights: tuple[float, float, float, float, float]


# (out_x, out_y) is the unit vector that points out through the gate's wall.
GATE = np.dtype([(name, "f8") for name in ("x", "y", "out_x", "out_y", "width_share")], align=True)

# One agent's whole run. The last three fields are -1 until they happen.
JOURNEY = np.dtype(
    [(name, "f8") for name in ("start_x", "start_y", "top_speed")]
    + [(name, "i4") for name in ("entrance", "age", "gender", "entered", "exit", "left")],
    align=True,
)

# The rows of the table of walkers, whose columns ("slots") are the agents now on the floor.
X, Y, AGENT, TOP_SPEED, OWN_AGE, OWN_GENDER, EXIT, STATUS = range(8)
LASTING_ROWS = 8
# Worked out anew each step: where the walker stood at its start, and its draw for `rand`.
X0, Y0, CELL, CHANCE = range(8, 12)
# Its plan: the exit, the end of a step at top speed, the first of the four cells around that
# point, and whether the walker needs a turn of its own: it arrives, may leave, or has company.
NEW_EXIT, NEW_X, NEW_Y, CORNER, UNUSUAL = range(12, 17)
WALKER_ROWS = 17

GONE, ARRIVING, WALKING = range(3)

# Who is near an exit, and the part of its score that is the same for everyone of a gender.
NEARBY = np.dtype(
    [(name, "f8") for name in ("people", "age_total", "gender_total", "mean_age")]
    + [("shared_score", "f8", 2)],
    align=True,
)


class Floor(NamedTuple):
    """Working memory, reused from run to run.

    The floor is cut into square cells, with a margin. Each cell chains its walkers by slot + 1,
    from `heads[cell]` through `links[slot]` until 0.
    """

    walkers: np.ndarray  # (WALKER_ROWS, slots)
    closeness: np.ndarray  # (exits, slots): 1 / distance at the start of the step
    scores: np.ndarray  # (exits, VECTOR_SIZE)
    nearby: np.ndarray  # (exits,) NEARBY
    heads: np.ndarray  # (cells,)
    occupants: np.ndarray  # (cells,)
    links: np.ndarray  # (slots,)
    cells_per_unit: float
    columns: int


# One agent at the end of one step.
TRAIL = np.dtype(
    [(name, "i4") for name in ("step", "agent")]
    + [(name, "f8") for name in ("x", "y")]
    + [(name, "i4") for name in ("exit", "collisions")]
    + [("wiggled", "?")],
    align=True,
)
