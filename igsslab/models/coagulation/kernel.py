"""The steps of the coagulation model, with or without observers.

In each step, every agent goes through its rules, until one changes its kind or puts it in the clot.
A rule that needs a partner is tried only if one touches the agent, judged by where agents were at
the start of the step. That search is the main cost. For a rule that an observer has taken over
there is no search: the agent executes it with the observer's chance.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from igsslab.kernels import helper, kernel, substream, uniform
from igsslab.models.coagulation import blood
from igsslab.models.coagulation.actions import execute, join_clot, walk
from igsslab.models.coagulation.blood import MOST_RULES, PARTNER_BITS, RULE_COUNTS, RULES_OF
from igsslab.models.coagulation.contacts import Slices, find_contacts, sort_into_slices
from igsslab.models.coagulation.vessel import (
    AGENTS,
    CLOT,
    DISTANCE_CHECKS,
    EVALUATIONS,
    GONE,
    PRESENT,
    TALLIES,
    Vessel,
)
from igsslab.models.delegation import OWN, Orders, is_checked

# Each agent has 32 draws in a step. Draw n decides whether it executes rule n, one draw decides
# all the rules that observers have taken over, and the last ones are for carrying rules out.
_DRAWS = 32
_OBSERVERS_DRAW = 15
_FIRST_ACTION_DRAW = 16


class _Step(NamedTuple):
    """What all agents share in one step."""

    number: int
    stream: np.uint64
    slices: Slices
    executed: np.ndarray  # as in Log
    not_executed: np.ndarray  # (rules,): this step's row of the Log's


@helper
def _fill_event_chances(vessel: Vessel, orders: Orders, event_chances: np.ndarray) -> None:
    """For each kind, free or in the clot, the chance that its turn is more than just its walk.

    It is 1 unless the walk is certain and unlogged, and observers have taken over all other rules.
    """
    if orders.chances[blood.WALK] == OWN:
        is_plain_walk = vessel.chances[blood.WALK] == 1 and not orders.watched[blood.WALK]
    else:
        is_plain_walk = orders.chances[blood.WALK] == 1
    for kind in range(len(event_chances)):
        for in_clot in range(2):
            uneventful = 1.0
            for position in range(RULE_COUNTS[kind, in_clot]):
                rule = RULES_OF[kind, in_clot, position]
                chance = orders.chances[rule]
                if rule == blood.WALK:
                    uneventful *= is_plain_walk
                else:
                    uneventful *= 0 if chance == OWN else 1 - chance
            event_chances[kind, in_clot] = 1 - uneventful


@helper
def _follow_rules(
    vessel: Vessel, orders: Orders, step: _Step, agent: np.void, luck: float, logged: int
) -> tuple[int, int, int]:
    """Go through one agent's rules. `luck` is its uniform draw for the rules that are taken over.

    Return the rules that it evaluated, the distances checked, and the new number of rows logged.
    """
    kind, in_clot = np.uint32(agent["kind"]), np.uint32(agent["in_clot"])
    first_draw = _DRAWS * agent["agent"]
    checked = is_checked(orders, agent["agent"])
    contacts = -1  # not searched for yet
    evaluations = checks = 0
    # Backwards, so that the walk comes last and contacts are sought from the old position.
    for position in range(RULE_COUNTS[kind, in_clot] - 1, -1, -1):
        rule = RULES_OF[kind, in_clot, position]
        chance = OWN if checked else orders.chances[rule]
        if chance == OWN:
            evaluations += 1
            chance = vessel.chances[rule]
            partners = 0
            if PARTNER_BITS[rule]:
                if contacts < 0:
                    contacts, checks = find_contacts(agent, step.slices)
                partners = contacts & PARTNER_BITS[rule]
                if not partners:
                    chance = 0.0
            happens = chance >= 1 or (
                chance > 0 and uniform(step.stream, first_draw + rule) < chance
            )
            if orders.watched[rule] and happens:
                step.executed[logged, 0] = step.number
                step.executed[logged, 1] = agent["agent"]
                step.executed[logged, 2] = rule
                step.executed[logged, 3] = partners
                logged += 1
            elif orders.watched[rule]:
                step.not_executed[rule] += 1
        else:
            happens = luck < chance or chance >= 1
            # Stretch the part of [0, 1) in which the draw fell, so that it is uniform again.
            luck = luck / chance if happens else (luck - chance) / (1 - chance)
        if not happens:
            continue
        if rule == blood.ADHERE or rule == blood.ENMESH:
            # Kept apart, or the compiler lifts its sine and cosine out of the loop, to every turn.
            join_clot(vessel, agent, step.stream, first_draw + _FIRST_ACTION_DRAW)
            break
        execute(vessel, agent, rule, step.stream, first_draw + _FIRST_ACTION_DRAW)
        if agent["kind"] != kind:
            break
    return evaluations, checks, logged


@helper
def _give_turns(
    vessel: Vessel,
    orders: Orders,
    step: _Step,
    event_chances: np.ndarray,
    any_taken_over: bool,
    logged: int,
) -> int:
    """Give a turn to each agent that was present at the step's start. Return the rows logged."""
    all_evaluations = all_checks = 0
    for index in range(vessel.counters[PRESENT]):
        agent = vessel.agents[index]
        kind, in_clot = np.uint32(agent["kind"]), np.uint32(agent["in_clot"])
        first_draw = _DRAWS * agent["agent"]
        luck = uniform(step.stream, first_draw + _OBSERVERS_DRAW) if any_taken_over else 0.0
        # A shortcut for most agents under observers: nothing happens but the walk.
        if luck >= event_chances[kind, in_clot] and not is_checked(orders, agent["agent"]):
            if kind >= blood.RED_CELL and not in_clot:  # fixed neither to the wall nor in the clot
                walk(vessel, agent, step.stream, first_draw + _FIRST_ACTION_DRAW)
                all_evaluations += orders.chances[blood.WALK] == OWN
            continue
        evaluations, checks, logged = _follow_rules(vessel, orders, step, agent, luck, logged)
        all_evaluations += evaluations
        all_checks += checks
    vessel.tallies[step.number, EVALUATIONS] = all_evaluations
    vessel.tallies[step.number, DISTANCE_CHECKS] = all_checks
    return logged


@helper
def _drop_and_count(vessel: Vessel, step: int) -> None:
    """Drop the agents that are gone, and count the others in this step's tallies."""
    tally = vessel.tallies[step]
    kept = 0
    for index in range(vessel.counters[PRESENT]):
        agent = vessel.agents[index]
        if agent["kind"] != GONE:
            tally[len(TALLIES) + agent["kind"]] += 1
            if kept < index:
                vessel.agents[kept] = agent
            kept += 1
    vessel.counters[PRESENT] = tally[AGENTS] = kept
    for size in vessel.clots:
        tally[CLOT] += size


@kernel
def advance(
    vessel: Vessel,
    orders: Orders,
    start: int,
    stop: int,
    executed: np.ndarray,
    not_executed: np.ndarray,
    slices: Slices,
    event_chances: np.ndarray,
) -> tuple[int, int]:
    """Run from step `start` up to `stop`, or until `vessel.agents` or `executed` may overflow.

    `executed` and `not_executed` are filled as in a `Log`. Return the step that was reached, and
    the number of rows written to `executed`. `slices` and `event_chances` are room to work in.
    The caller makes them, because a kernel that allocates takes longer to compile.
    """
    # A plain False or 0 is a type of its own to Numba, for which it would compile helpers again.
    any_taken_over: Any = np.bool_(False)
    any_search = False
    for rule in range(len(PARTNER_BITS)):
        taken_over = orders.chances[rule] != OWN
        any_taken_over |= taken_over
        any_search |= PARTNER_BITS[rule] != 0 and (not taken_over or orders.checked > 0)
    _fill_event_chances(vessel, orders, event_chances)

    logged: Any = np.int64(0)
    for number in range(start, stop):
        count = vessel.counters[PRESENT]
        agents_may_overflow = 2 * count > len(vessel.agents)  # each may make one more
        log_may_overflow = len(executed) > 0 and logged + MOST_RULES * count > len(executed)
        if agents_may_overflow or log_may_overflow:
            return number, logged
        if any_search:
            sort_into_slices(vessel, slices, count)
        stream = substream(vessel.stream, number)
        step = _Step(number, stream, slices, executed, not_executed[number - start])
        logged = _give_turns(vessel, orders, step, event_chances, any_taken_over, logged)
        _drop_and_count(vessel, number)
    return stop, logged
