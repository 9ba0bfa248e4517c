"""Which kinds of agent touch an agent.

With the "grid" search, the vessel is cut into slices along its length, and an agent is compared
only with those in its own slice and the two next to it. With "all_pairs" there is a single slice.

Either way, every agent in those slices is looked at. In a long slice the distances along the vessel
are compared first, a block at a time, which alone rules out most blocks.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from igsslab.kernels import helper
from igsslab.models.coagulation.blood import LENGTH, RADII
from igsslab.models.coagulation.vessel import Vessel

SLICES = 10  # in a segment; no slice may be thinner than the longest reach of a rule

# Rules of thumb. Up to about two segments' worth of agents, too few blocks are ruled out to pay.
_BLOCK = 16
_LONG_SLICE = 256

_LARGEST_RADIUS = RADII.max()


class Slices(NamedTuple):
    """A copy of the agents as they were at the start of the step, sorted by slice."""

    agents: np.ndarray  # AGENT records
    x: np.ndarray  # a copy of `agents["x"]` with no gaps, so that several can be compared at once
    starts: np.ndarray  # (slices + 2,): slice n is `agents[starts[n] : starts[n + 1]]`
    vessel_length: float


def empty_slices(vessel: Vessel) -> Slices:
    """Make room to sort as many agents as the vessel has room for."""
    segments = len(vessel.clots)
    slice_count = SLICES * segments if vessel.use_grid else 1
    return Slices(
        agents=np.empty_like(vessel.agents),
        x=np.empty(len(vessel.agents)),
        starts=np.empty(slice_count + 2, np.int64),
        vessel_length=LENGTH * segments,
    )


@helper
def _slice_at(agent: np.void, offset: int, slice_count: int) -> int:
    """The agent's slice, or the one `offset` further on, round the vessel's joined ends."""
    index = int(agent["x"] * SLICES / LENGTH) + offset
    is_inside = 0 <= index < slice_count  # nearly always, which spares a slow division
    return index if is_inside else index % slice_count


@helper
def sort_into_slices(vessel: Vessel, slices: Slices, count: int) -> None:
    """Fill `slices` with the first `count` agents of the vessel."""
    starts = slices.starts
    if not vessel.use_grid:
        starts[0], starts[1] = 0, count
        for index in range(count):
            slices.agents[index] = vessel.agents[index]
            slices.x[index] = vessel.agents[index]["x"]
        return
    # A counting sort. After the first two loops, `starts[n + 1]` is where slice n starts. The
    # third loop moves it along as it fills slice n, so that it ends where slice n + 1 starts.
    slice_count = len(starts) - 2
    for index in range(len(starts)):
        starts[index] = 0
    for index in range(count):
        starts[_slice_at(vessel.agents[index], 0, slice_count) + 2] += 1
    for index in range(slice_count):
        starts[index + 2] += starts[index + 1]
    for index in range(count):
        cursor = _slice_at(vessel.agents[index], 0, slice_count) + 1
        slices.agents[starts[cursor]] = vessel.agents[index]
        slices.x[starts[cursor]] = vessel.agents[index]["x"]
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
def _next_block_in_reach(agent: np.void, slices: Slices, start: int, stop: int) -> int:
    """Skip the whole blocks from `start` on that are too far along the vessel to touch."""
    x = agent["x"]
    reach = RADII[agent["kind"]] + _LARGEST_RADIUS
    while start + _BLOCK <= stop:
        in_reach = 0
        for offset in range(_BLOCK):
            # An unsigned index needs no test for being negative, so the loop can be vectorised.
            along = abs(slices.x[np.uint64(start + offset)] - x)
            in_reach += (along <= reach) | (slices.vessel_length - along <= reach)
        if in_reach:
            break
        start += _BLOCK
    return start


@helper
def find_contacts(agent: np.void, slices: Slices) -> tuple[int, int]:
    """Return the kinds that touch the agent, as bits, and the number of distances checked."""
    slice_count = len(slices.starts) - 2
    to_each_side = 1 if slice_count > 1 else 0
    kinds = checks = 0
    for offset in range(-to_each_side, to_each_side + 1):
        near = _slice_at(agent, offset, slice_count)
        start, stop = slices.starts[near], slices.starts[near + 1]
        checks += stop - start
        is_long = stop - start > _LONG_SLICE
        while start < stop:
            end = stop
            if is_long:
                start = _next_block_in_reach(agent, slices, start, stop)
                end = min(start + _BLOCK, stop)
            kinds |= _touching(agent, slices, start, end)
            start = end
    return kinds, checks
