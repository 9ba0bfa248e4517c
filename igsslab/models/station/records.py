"""The arrays and tuples in which a station, a rule and the agents reach the kernel."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

DISTANCE, CROWD, WIDTH, GENDER, AGE = range(5)  # the order of PAPER_FACTORS


class Settings(NamedTuple):
    """The station's scalars, named as in `StationSim` and `Pedestrians`."""

    agents: int
    steps: int
    waves: int  # 0 if the steps of arrival are given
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


class ExitRule(NamedTuple):
    """A rule as data. A `min` rule arrives as `max` with the weights negated."""

    random: bool  # whether the selector is `rand` or `logit`
    weights: tuple[float, ...]  # of the paper's five factors, where they stand alone
    uses_traits: bool  # whether Fg or Fa appears
    uses_crowds: bool  # whether one of those, or Fc, appears
    is_rich: bool  # whether the fields below matter; see rich_choice.py
    logit: bool
    route_scores: np.ndarray  # (entrances, exits): the weighted own factors, or -inf if closed
    own_factors: np.ndarray  # (own factors, entrances, exits)
    product_weights: np.ndarray  # (products,)
    product_powers: np.ndarray  # (products, all factors)


# An entrance or an exit. (out_x, out_y) is the unit vector that points out through its wall, and
# width_share is an exit's share of the width of all exits.
GATE = np.dtype([(name, "f8") for name in ("x", "y", "out_x", "out_y", "width_share")], align=True)

# One agent's whole run. `entered` and `left` are steps. They and `exit` are -1 until they happen.
JOURNEY = np.dtype(
    [(name, "f8") for name in ("start_x", "start_y", "top_speed")]
    + [(name, "i4") for name in ("entrance", "age", "gender", "entered", "exit", "left")],
    align=True,
)

# One agent at the end of one step.
TRAIL = np.dtype(
    [(name, "i4") for name in ("step", "agent")]
    + [(name, "f8") for name in ("x", "y")]
    + [(name, "i4") for name in ("exit", "collisions")]
    + [("wiggled", "?")],
    align=True,
)

# A "walker" is an agent that is now on the floor. The table of walkers has a column, its "slot",
# for each, in the order of the agents' numbers. These rows last from step to step:
X, Y, AGENT, TOP_SPEED, OWN_AGE, OWN_GENDER, EXIT, STATUS, ENTRANCE = range(9)
LASTING_ROWS = 9
# These rows are worked out anew in each step:
OLD_X, OLD_Y = 9, 10  # where the walker stood at the start of the step
CELL = 11  # the cell of the neighbour grid in which it stood
CHANCE = 12  # its uniform draw for the selector `rand`
NEW_EXIT = 13  # the exit that it plans to head for
NEW_X, NEW_Y = 14, 15  # where a step at top speed would take it
CORNER = 16  # the first of the 2 x 2 cells around that point
NEEDS_CARE = 17  # not 0 if the plan may not hold: the walker arrives, may leave or may be blocked
WALKER_ROWS = 18

GONE, ARRIVING, WALKING = range(3)  # the values of STATUS

# The crowd near one exit. Genders are 0 and 1, so gender_total counts those of gender 1.
# shared_score is the exit's weighted Fc + Fw + Fg, for a walker of each gender.
NEARBY = np.dtype(
    [(name, "f8") for name in ("people", "age_total", "gender_total", "mean_age")]
    + [("shared_score", "f8", 2)],
    align=True,
)


class NeighbourGrid(NamedTuple):
    """The floor cut into square cells, with a margin. Each cell has a linked list of its walkers.

    A link is a walker's slot + 1, so that 0 can end the list.
    """

    heads: np.ndarray  # (cells,): the link to a cell's first walker
    links: np.ndarray  # (slots,): the link to the next walker in the same cell
    occupants: np.ndarray  # (cells,): the number of walkers
    cells_per_unit: float
    columns: int


class Floor(NamedTuple):
    """The exits, and the working memory that is reused from run to run."""

    exits: np.ndarray  # (exits,) GATE
    nearby: np.ndarray  # (exits,) NEARBY
    walkers: np.ndarray  # (WALKER_ROWS, slots)
    closeness: np.ndarray  # (exits, slots): 1 / distance at the start of the step
    scores: np.ndarray  # (exits, VECTOR_SIZE): for the walkers that are choosing just now
    factors: np.ndarray  # (all factors, exits): for one walker whose rule has products
    grid: NeighbourGrid
