"""Steps of the coagulation model. Contacts are judged by where agents were at the step's start."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from igsslab.kernels import helper, kernel, substream, uniform
from igsslab.models.coagulation import blood
from igsslab.models.coagulation.blood import (
    FLOW,
    GONE,
    JITTER,
    LENGTH,
    PARTNER_BITS,
    RADII,
    RADIUS,
    RULE_COUNTS,
    RULES_OF,
    SUPPLIED,
)
from igsslab.models.delegation import OWN, Orders, delegated_chance, is_checked

SLICES = 10  # a segment; none is thinner than the longest reach of a rule
DRAWS = 32  # an agent's, in a step: one a rule, then those of its actions
_ACTION_DRAWS = 16
_THIRD = 2**21 - 1  # one draw serves all three directions
_UNIT = 1 / _THIRD


class Vessel(NamedTuple):
    agents: np.ndarray  # AGENT, with room to spare
    counters: np.ndarray  # the agents present, and those ever made
    clots: np.ndarray  # each wound's number of agents
    chances: np.ndarray  # each rule's
    tallies: np.ndarray  # (steps, TALLIES and KINDS)
    stream: np.uint64
    use_grid: bool


@helper
def _sort_into_slices(vessel: Vessel, before: np.ndarray, firsts: np.ndarray, count: int) -> None:
    """Copy the agents to `before`, so that slice n is from `firsts[n]` to `firsts[n + 1]`."""
    slices = len(firsts) - 2
    firsts[:] = 0
    for index in range(count):
        firsts[int(vessel.agents[index]["x"] * SLICES / LENGTH) % slices + 2] += 1
    for index in range(slices):
        firsts[index + 2] += firsts[index + 1]
    for index in range(count):
        own = int(vessel.agents[index]["x"] * SLICES / LENGTH) % slices + 1
        before[firsts[own]] = vessel.agents[index]
        firsts[own] += 1


@helper
def _touching(agent: np.void, others: np.ndarray, start: int, stop: int, length: float) -> int:
    """The kinds, as bits, of those others that touch the agent."""
    kinds = 0
    for index in range(start, stop):
        other = others[index]
        along = abs(other["x"] - agent["x"])
        gap = (
            min(along, length - along) ** 2
            + (other["y"] - agent["y"]) ** 2
            + (other["z"] - agent["z"]) ** 2
        )
        if (
            gap <= (RADII[other["kind"]] + RADII[agent["kind"]]) ** 2
            and other["agent"] != agent["agent"]
        ):
            kinds |= 1 << other["kind"]
    return kinds


@helper
def _contacts(
    agent: np.void, before: np.ndarray, firsts: np.ndarray, length: float
) -> tuple[int, int]:
    """The kinds that touch the agent, and the number of distances that it took to find out."""
    slices, kinds, checks = len(firsts) - 2, 0, 0
    for offset in range(-1, 2) if slices > 1 else range(1):
        near = (int(agent["x"] * SLICES / LENGTH) + offset) % slices
        kinds |= _touching(agent, before, firsts[near], firsts[near + 1], length)
        checks += firsts[near + 1] - firsts[near]
    return kinds, checks


@helper
def _add(vessel: Vessel, kind: int, x: float, y: float, z: float) -> None:
    new = vessel.agents[vessel.counters[0]]
    new["x"], new["y"], new["z"] = x, y, z
    new["agent"], new["kind"], new["in_clot"] = vessel.counters[1], kind, 0
    vessel.counters[0] += 1
    vessel.counters[1] += 1


@helper
def _walk(agent: np.void, length: float, bits: np.int64) -> None:
    """Drift with a parabolic flow, plus a random move. The wall cancels a sideways move."""
    a, b, c = (bits & _THIRD) * _UNIT, (bits >> 21 & _THIRD) * _UNIT, (bits >> 42 & _THIRD) * _UNIT
    x = (
        agent["x"]
        + FLOW * (1 - (agent["y"] ** 2 + agent["z"] ** 2) / RADIUS**2)
        + JITTER * (2 * a - 1)
    )
    y, z = agent["y"] + JITTER * (2 * b - 1), agent["z"] + JITTER * (2 * c - 1)
    agent["x"] = x + length * (int(x < 0) - int(x >= length))
    inside = y * y + z * z <= RADIUS**2  # as a factor, since a branch would be mispredicted
    agent["y"], agent["z"] = (
        inside * y + (1 - inside) * agent["y"],
        inside * z + (1 - inside) * agent["z"],
    )


@helper
def _join_clot(vessel: Vessel, agent: np.void, a: float, b: float) -> None:
    """Settle on the surface of the mound over this segment's wound."""
    wound = min(int(agent["x"] / LENGTH), len(vessel.clots) - 1)
    vessel.clots[wound] += 1
    reach, level = 1.1 * vessel.clots[wound] ** (1 / 3), math.sqrt(1 - a * a)
    y = min(max(reach * level * math.sin(2 * math.pi * b), -0.9 * RADIUS), 0.9 * RADIUS)
    agent["x"] = LENGTH * (wound + 0.5) + min(reach, LENGTH / 4) * 1.5 * level * math.cos(
        2 * math.pi * b
    )
    depth = math.sqrt(RADIUS**2 - y * y)
    agent["y"], agent["z"], agent["in_clot"] = y, min(reach * a - depth, depth), 1


@helper
def _execute(vessel: Vessel, agent: np.void, rule: int, stream: np.uint64, draw: int) -> None:
    if rule == blood.WALK:
        _walk(agent, LENGTH * len(vessel.clots), np.int64(substream(stream, draw)))
    elif rule == blood.SUPPLY:
        _add(vessel, SUPPLIED[int(uniform(stream, draw + 3) * len(SUPPLIED))], agent["x"], 0, 0)
    elif rule == blood.SECRETE:
        _add(vessel, blood.SEROTONIN, agent["x"], agent["y"], agent["z"])
    elif rule == blood.ADHERE or rule == blood.ENMESH:
        _join_clot(vessel, agent, uniform(stream, draw + 4), uniform(stream, draw + 5))
    elif rule == blood.MAKE_THROMBIN or rule == blood.MAKE_FIBRIN:
        agent["kind"] = blood.THROMBIN if rule == blood.MAKE_THROMBIN else blood.FIBRIN
    else:
        agent["kind"] = GONE if rule == blood.DECAY else blood.ACTIVATED


@helper
def _take_stock(vessel: Vessel, step: int) -> None:
    """Drop those who are gone, and count the rest."""
    kept, tally = 0, vessel.tallies[step]
    for index in range(vessel.counters[0]):
        agent = vessel.agents[index]
        if agent["kind"] != GONE:
            tally[len(blood.TALLIES) + agent["kind"]] += 1
            if kept < index:
                vessel.agents[kept] = agent
            kept += 1
    vessel.counters[0] = tally[0] = kept
    for size in vessel.clots:
        tally[1] += size


@helper
def _fill_eventful(orders: Orders, eventful: np.ndarray) -> None:
    """For each kind, free or in the clot, the chance that a step is anything but a plain walk."""
    for kind in range(len(eventful)):
        for in_clot in range(2):
            plain = 1.0
            for place in range(RULE_COUNTS[kind, in_clot]):
                rule = RULES_OF[kind, in_clot, place]
                chance = orders.chances[rule]
                plain *= chance == 1 if rule == blood.WALK else (chance != OWN) * (1 - chance)
            eventful[kind, in_clot] = 1 - plain


@kernel
def advance(
    vessel: Vessel,
    orders: Orders,
    start: int,
    stop: int,
    executed: np.ndarray,
    not_executed: np.ndarray,
) -> tuple[int, int]:
    """Run until `stop` or until an array may overflow. Return that step, and the rows logged."""
    before, length = np.empty_like(vessel.agents), LENGTH * len(vessel.clots)
    firsts = np.empty((SLICES * len(vessel.clots) if vessel.use_grid else 1) + 2, np.int64)
    searching = delegating = False
    for each in range(len(PARTNER_BITS)):
        delegating |= orders.chances[each] != OWN
        searching |= PARTNER_BITS[each] != 0 and (orders.chances[each] == OWN or orders.checked > 0)
    logged, eventful = 0, np.empty(RULE_COUNTS.shape)
    _fill_eventful(orders, eventful)
    for step in range(start, stop):
        count = vessel.counters[0]
        if 2 * count > len(vessel.agents) or (len(executed) and logged + 3 * count > len(executed)):
            return step, logged
        if searching and vessel.use_grid:
            _sort_into_slices(vessel, before, firsts, count)
        elif searching:
            firsts[0], firsts[1] = 0, count
            for index in range(count):
                before[index] = vessel.agents[index]
        stream, evaluations, checks = substream(vessel.stream, step), 0, 0
        for index in range(count):
            agent = vessel.agents[index]
            kind, in_clot, draw, contacts = (
                np.uint32(agent["kind"]),
                np.uint32(agent["in_clot"]),
                DRAWS * agent["agent"],
                -1,
            )
            # One draw decides all that observers do for an agent, and mostly it only walks.
            luck = uniform(stream, draw + _ACTION_DRAWS - 1) if delegating else 0.0
            if luck >= eventful[kind, in_clot] and not is_checked(orders, agent["agent"]):
                if kind >= blood.RED_CELL and not in_clot:
                    _execute(vessel, agent, blood.WALK, stream, draw + _ACTION_DRAWS)
                continue
            # Backwards, so that the walk comes last and contacts are sought from the old position.
            for place in range(RULE_COUNTS[kind, in_clot] - 1, -1, -1):
                rule = RULES_OF[kind, in_clot, place]
                chance, partners = delegated_chance(orders, rule, agent["agent"]), 0
                own = chance == OWN
                if own:
                    chance, evaluations = vessel.chances[rule], evaluations + 1
                    if PARTNER_BITS[rule]:
                        if contacts < 0:
                            contacts, made = _contacts(agent, before, firsts, length)
                            checks += made
                        partners = contacts & PARTNER_BITS[rule]
                        chance *= partners != 0
                    happens = chance >= 1 or (chance > 0 and uniform(stream, draw + rule) < chance)
                else:  # what is left of the draw is uniform again
                    happens = luck < chance or chance >= 1
                    luck = luck / chance if happens else (luck - chance) / (1 - chance)
                if own and orders.watched[rule]:
                    if happens:
                        executed[logged, 0], executed[logged, 1] = step, agent["agent"]
                        executed[logged, 2], executed[logged, 3], logged = (
                            rule,
                            partners,
                            logged + 1,
                        )
                    else:
                        not_executed[step - start, rule] += 1
                if happens:
                    _execute(vessel, agent, rule, stream, draw + _ACTION_DRAWS)
                    if agent["kind"] != kind or agent["in_clot"] != in_clot:
                        break
        vessel.tallies[step, 2], vessel.tallies[step, 3] = evaluations, checks
        _take_stock(vessel, step)
    return stop, logged
