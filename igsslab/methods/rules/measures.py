"""What is measured in a run of pedestrians: flows, travel times, and who leaves with whom.

Each measure is a sum over the pedestrians who left. The same kernel measures observed and simulated
runs, and a measure is kept only if the observations have the columns that it needs.
"""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from igsslab.kernels import helper, kernel
from igsslab.models import StationSim

# Rules of thumb. With more than this, there would be too many measures with too few people in each.
MOST_ROUTES = 24  # flows are counted from each entrance to each exit, up to this many pairs
MOST_EXITS = 4  # ages and travel times are summed for each exit, up to this many exits
# Two people leave "together" within the time that it takes to cross the crowd at an exit, and "in
# turn" within this many times as long: then the second could see the first's crowd while choosing.
IN_TURN = 3

# The measures of the whole run, each with the columns that it needs besides `exit`.
_TOTALS = {
    "Distance from entrance to exit": {"entrance"},
    "Travel time": {"exit_time"},
    "Travel time, root": {"exit_time"},
    "Travel time, square": {"exit_time"},
    "Travel time by age": {"entry_time", "exit_time", "age"},
    **{
        f"Leaving {when}: {what}": {"exit_time", *needs}
        for when in ("together", "in turn")
        for what, needs in (
            ("same exit", ()),
            ("same exit and gender", ("gender",)),
            ("same exit, gap in age", ("age",)),
            ("same exit, age of the second", ("age",)),
        )
    },
}
DISTANCE, TRAVEL, TRAVEL_ROOT, TRAVEL_SQUARE, TRAVEL_BY_AGE, FIRST_OF_PAIRS = range(6)
OF_PAIRS = 4  # measures, for "together" and again for "in turn"
FLOW, EXIT_TRAVEL, EXIT_AGE = range(3)  # the measures of each route


class _Scales(NamedTuple):
    """What the kernel needs to know of the station and of the observed columns."""

    distances: np.ndarray  # (entrances, exits); a single row of ones if entrances are unknown
    has_entry_time: bool
    has_speed: bool
    together: float  # steps
    middle_age: float
    age_range: float


@helper
def _travel(scales: _Scales, person: np.void, distance: float) -> float:
    """The log of a travel time, over that of a straight walk as far as that is known."""
    steps = 1.0 + person["left"] - (person["entered"] if scales.has_entry_time else 0)
    speed = person["top_speed"] if scales.has_speed else 1.0
    return math.log(steps / (1 + distance / speed))


@helper
def _add_pair(scales: _Scales, first: np.void, second: np.void, totals: np.ndarray) -> None:
    """Add a pair of pedestrians. Each part is centred near 0, which keeps the noise down."""
    in_turn = second["left"] - first["left"] > scales.together
    start = FIRST_OF_PAIRS + OF_PAIRS * in_turn
    same_exit = (first["exit"] == second["exit"]) - 0.5
    totals[start] += same_exit
    totals[start + 1] += same_exit * ((first["gender"] == second["gender"]) - 0.5)
    # Two uniform ages differ by a third of their range on average.
    totals[start + 2] += same_exit * (abs(first["age"] - second["age"]) / scales.age_range - 1 / 3)
    totals[start + 3] += same_exit * (second["age"] - scales.middle_age) / scales.age_range


@kernel
def _measure(
    scales: _Scales, journeys: np.ndarray, order: np.ndarray, totals: np.ndarray, routes: np.ndarray
) -> None:
    """Fill `totals` (runs, totals) and `routes` (runs, 3, entrances, exits).

    `order` (runs, agents) lists each run's agents in the order of leaving.
    """
    runs, agents = journeys.shape
    for run in range(runs):
        for rank in range(agents):
            person = journeys[run, order[run, rank]]
            if person["left"] < 0:
                continue
            entrance = min(max(person["entrance"], 0), len(scales.distances) - 1)
            gate = person["exit"]
            distance = scales.distances[entrance, gate]
            travel = _travel(scales, person, distance)
            age = (person["age"] - scales.middle_age) / scales.age_range
            routes[run, FLOW, entrance, gate] += 1
            routes[run, EXIT_TRAVEL, entrance, gate] += travel
            routes[run, EXIT_AGE, entrance, gate] += age
            totals[run, DISTANCE] += distance
            totals[run, TRAVEL] += travel
            totals[run, TRAVEL_ROOT] += math.sqrt(abs(travel))
            totals[run, TRAVEL_SQUARE] += travel**2
            totals[run, TRAVEL_BY_AGE] += travel * age
            for later in range(rank + 1, agents):
                other = journeys[run, order[run, later]]
                if other["left"] - person["left"] > IN_TURN * scales.together:
                    break
                _add_pair(scales, person, other, totals[run])


@kernel
def _add_disagreements(versions: np.ndarray, has_times: bool, totals: np.ndarray) -> None:
    """Fill `totals` (runs, versions, 2) from JOURNEY records (runs, versions, agents)."""
    runs, count, agents = versions.shape
    for run in range(runs):
        for first in range(count):
            for second in range(first):
                exits = times = 0.0
                for agent in range(agents):
                    one, other = versions[run, first, agent], versions[run, second, agent]
                    exits += one["exit"] != other["exit"]
                    if has_times and one["left"] >= 0 and other["left"] >= 0:
                        times += math.sqrt(abs(one["left"] - other["left"]))
                for version in (first, second):
                    totals[run, version, 0] += exits
                    totals[run, version, 1] += times


class Measures:
    """The measures of a station's runs that some observed columns allow.

    Attributes:
        labels: The name of each measure.
    """

    def __init__(self, station: StationSim, columns: Iterable[str]) -> None:
        self._columns = known = set(columns)
        distances = station._distances
        if "entrance" not in known:
            distances = np.ones_like(distances[:1])
        people = station.pedestrians
        youngest, oldest = people.ages
        self._scales = _Scales(
            distances=distances,
            has_entry_time="entry_time" in known,
            has_speed={"entry_time", "speed"} <= known,
            together=people.crowd_radius / people.speed_mean,
            middle_age=(youngest + oldest) / 2,
            age_range=float(max(oldest - youngest, 1)),
        )
        entrances, exits = distances.shape
        self._by_route = entrances > 1 and entrances * exits <= MOST_ROUTES
        starts = [f"Entrance {n} to exit" for n in range(entrances)] if self._by_route else ["Exit"]
        allowed = {f"{start} {gate}": True for start in starts for gate in range(exits)}
        for name, column in (("Travel time", "exit_time"), ("Age", "age")):
            is_allowed = column in known and exits <= MOST_EXITS
            allowed |= {f"{name} at exit {gate}": is_allowed for gate in range(exits)}
        allowed |= {label: needs <= known for label, needs in _TOTALS.items()}
        self._is_kept = np.array(list(allowed.values()))
        self.labels = [label for label in allowed if allowed[label]]

    def of(self, journeys: np.ndarray) -> np.ndarray:
        """Return the measures of JOURNEY records (runs, agents), with shape (runs, measures)."""
        runs = len(journeys)
        totals = np.zeros((runs, len(_TOTALS)))
        routes = np.zeros((runs, 3, *self._scales.distances.shape))
        # Ties go by exit, so that the order of a table's rows plays no part.
        order = np.lexsort((journeys["age"], journeys["exit"], journeys["left"]))
        _measure(self._scales, journeys, order, totals, routes)
        by_exit = routes.sum(axis=2)
        flows = routes[:, FLOW].reshape(runs, -1) if self._by_route else by_exit[:, FLOW]
        every = np.hstack([flows, by_exit[:, EXIT_TRAVEL], by_exit[:, EXIT_AGE], totals])
        return every[:, self._is_kept]

    def disagreements(self, versions: np.ndarray) -> np.ndarray:
        """Return how far each version of a run is from the others, person by person.

        Args:
            versions: JOURNEY records (runs, versions, agents). All versions of a run have the same
                arrivals.

        Returns:
            Shape (runs, versions, 2): the differences in exit, and those in the time of leaving.
        """
        totals = np.zeros((*versions.shape[:2], 2))
        _add_disagreements(versions, "exit_time" in self._columns, totals)
        return totals
