"""Which kinds of agent touch an agent.

With the "grid" search, the vessel is cut into slices along its length, and an agent is compared
only with those in its own slice and the two next to it. With "all_pairs" there is a single slice.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from igsslab.kernels import helper
from igsslab.models.coagulation.blood import LENGTH, RADII
from igsslab.models.coagulation.vessel import Vessel

SLICES = 10  # in a segment; no slice may be thinner than the longest reach of a rule


class Slices(NamedTuple):
    """A copy of the agents as they were at the start of the step, sorted by slice."""

    agents: np.ndarray  # AGENT records
    starts: np.ndarray  # (slices + 2,): slice n is `agents[starts[n] : starts[n + 1]]`
    vessel_length: float


@helper
def _slice_at(agent: np.void) -> int:
    return int(agent["x"] * SLICES / LENGTH)


@helper
def sort_into_slices(vessel: Vessel, slices: Slices, count: int) -> None:
    """Fill `slices` with the first `count` agents of the vessel."""
    starts = slices.starts
    if not vessel.use_grid:
        starts[0], starts[1] = 0, count
        for index in range(count):
            slices.agents[index] = vessel.agents[index]
        return
    # A counting sort. After the first two loops, `starts[n + 1]` is where slice n starts. The
    # third loop moves it along as it fills slice n, so that it ends where slice n + 1 starts.
    slice_count = len(starts) - 2
    starts[:] = 0
    for index in range(count):
        starts[_slice_at(vessel.agents[index]) % slice_count + 2] += 1
    for index in range(slice_count):
        starts[index + 2] += starts[index + 1]
    for index in range(count):
        cursor = _slice_at(vessel.agents[index]) % slice_count + 1
        slices.agents[starts[cursor]] = vessel.agents[index]
        starts[cursor] += 1


@helper
def _touching(agent: np.void, slices: Slices, start: int, stop: int) -> int:
    """The kinds, as bits, that touch the agent among `slices.agents[start:stop]`."""
    kinds = 0
    for index in range(start, stop):
        other = slices.agents[index]
        along = abs(other["x"] - agent["x"])
        along = min(along, slices.vessel_length - along)  # the vessel's ends are joined
        squared_distance = (
            along**2 + (other["y"] - agent["y"]) ** 2 + (other["z"] - agent["z"]) ** 2
        )
        reach = RADII[other["kind"]] + RADII[agent["kind"]]
        if squared_distance <= reach**2 and other["agent"] != agent["agent"]:
            kinds |= 1 << other["kind"]
    return kinds


@helper
def find_contacts(agent: np.void, slices: Slices) -> tuple[int, int]:
    """Return the kinds that touch the agent, as bits, and the number of distances checked."""
    slice_count = len(slices.starts) - 2
    to_each_side = 1 if slice_count > 1 else 0
    kinds = checks = 0
    for offset in range(-to_each_side, to_each_side + 1):
        near = (_slice_at(agent) + offset) % slice_count
        start, stop = slices.starts[near], slices.starts[near + 1]
        kinds |= _touching(agent, slices, start, stop)
        checks += stop - start
    return kinds, checks
