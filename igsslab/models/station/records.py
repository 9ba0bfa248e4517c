"""The arrays and records in which a station, a rule and the agents reach the kernel."""

from __future__ import annotations

from typing import Any, NamedTuple, TypeAlias

import numpy as np

DISTANCE, CROWD, WIDTH, GENDER, AGE = range(5)  # the order of PAPER_FACTORS


# The station's scalars, named as in `StationSim` and `Pedestrians`. `waves` is 0 if the steps of
# arrival are given. Records, unlike tuples, reach a helper as one pointer, which compiles faster.
_WHOLE_SETTINGS = ("agents", "steps", "waves", "youngest", "oldest")
_FLOOR_SETTINGS = ("width", "height", "gate_space", "mean_delay")
_SPEED_SETTINGS = ("speed_mean", "speed_sd", "speed_min", "speed_step", "max_wiggle")
_CROWD_SETTINGS = ("separation", "crowd_radius", "commit_distance", "empty_crowd")
SETTINGS = np.dtype(
    [(name, "i8") for name in _WHOLE_SETTINGS]
    + [(name, "f8") for name in _FLOOR_SETTINGS + _SPEED_SETTINGS + _CROWD_SETTINGS],
    align=True,
)

# A rule as data. A `min` rule arrives as `max` with the weights negated.
EXIT_RULE = np.dtype(
    [
        ("weights", "f8", 5),  # of the paper's five factors, where they stand alone
        ("random", "?"),  # whether the selector is `rand` or `logit`
        ("uses_distance", "?"),  # whether Fd appears
        ("uses_age", "?"),  # whether Fa stands alone
        ("uses_crowds", "?"),  # whether Fc, Fg or Fa appears
    ],
    align=True,
)

# In a kernel, a record's fields are its attributes.
Settings: TypeAlias = Any
ExitRule: TypeAlias = Any
# A counter starts at `as_int(0)`. Given a bare 0, Numba would compile its helpers twice.
as_int: Any = np.int64


class RichRule(NamedTuple):
    """The part of a rule that goes beyond the paper's; see rich_choice.py."""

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

_BLANK_JOURNEY = np.full(1, -1, JOURNEY).view(np.int64)


def blank_journeys(runs: int, agents: int) -> np.ndarray:
    """Return JOURNEY records that hold -1. `np.full` is slow to fill records field by field."""
    return np.tile(_BLANK_JOURNEY, (runs, agents)).view(JOURNEY)


# One agent at the end of one step.
TRAIL = np.dtype(
    [(name, "i4") for name in ("step", "agent")]
    + [(name, "f8") for name in ("x", "y")]
    + [(name, "i4") for name in ("exit", "collisions")]
    + [("wiggled", "?")],
    align=True,
)

# A "walker" is an agent that is on the floor, is about to arrive, or has just left. The table of
# walkers has a column, its "slot", for each. They are in order of their run, and then their number.
# These rows last from step to step:
X, Y, EXIT, STATUS, RUN, AGENT, ENTERED, ENTRANCE, TOP_SPEED, OWN_AGE, OWN_GENDER = range(11)
LASTING_ROWS = 11
# These rows are worked out anew in each step:
OLD_X, OLD_Y, OLD_EXIT = 11, 12, 13  # X, Y and EXIT at the start of the step
CHANCE = 14  # the walker's uniform draw for the selector `rand`
DISTANCE_SCALE = 15  # the weight of Fd, over the sum of the walker's closeness to each exit
CLOSENESS = 16  # 1 / its distance from the exit that it has chosen
NEEDS_CARE = 17  # 1 if it has no plan, because it arrives or may leave
CELL = 18  # the cell of the neighbour grid in which it stood
CORNER = 19  # the first of the 2 x 2 cells around the point to which it plans to step
COLLISIONS, WIGGLED = 20, 21  # for the trail
WALKER_ROWS = 22

GONE, WAITING, WALKING = range(3)  # the values of STATUS

# Further rows describe each exit. Exit n's are at these rows + ROWS_PER_EXIT * n. Three last:
IN_CROWD = WALKER_ROWS  # 1 if the walker is counted in the exit's crowd
SHARED_SCORE = WALKER_ROWS + 1  # the exit's weighted Fc + Fw + Fg, for this walker
AGE_SCORE = WALKER_ROWS + 2  # its weighted Fa
EXIT_CLOSENESS = WALKER_ROWS + 3  # 1 / distance at the start of the step, if the rule uses Fd
ROWS_PER_EXIT = 4

NEAREST = 1e-9  # keeps 1 / distance finite for an agent that starts exactly on an exit
BLOCK = 32  # walkers are planned for in blocks of the size that `simd.within` compares

# The crowd near one exit. Genders are 0 and 1, so gender_total counts those of gender 1.
NEARBY = np.dtype(
    [(name, "f8") for name in ("people", "age_total", "gender_total", "mean_age")], align=True
)


class Floor(NamedTuple):
    """The exits, and the state of the runs that are being simulated together."""

    exits: np.ndarray  # (exits,) GATE
    walkers: np.ndarray  # (rows, slots), with spare slots at the end
    first_slots: np.ndarray  # (runs + 1,): where each run's walkers start, and the last run's end
    nearby: np.ndarray  # (runs, exits) NEARBY
    unscored: np.ndarray  # (runs,): whether a run's crowds or walkers have changed since scoring
    scores: np.ndarray  # (exits, VECTOR_SIZE): for the walkers that are choosing just now
    factors: np.ndarray  # (all factors, exits): for one walker whose rule has products
