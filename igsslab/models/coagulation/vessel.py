"""The state of a coagulation run, as the kernel holds it."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

# `agent` is a number that stays with the agent, although its row in the array changes.
AGENT = np.dtype(
    [(name, "f8") for name in ("x", "y", "z")]
    + [(name, "i4") for name in ("agent", "kind", "in_clot")],
    align=True,
)
GONE = -1  # the kind of an agent that has decayed in this step

PRESENT, EVER_MADE = range(2)  # the entries of `Vessel.counters`

# What is counted at each step. The numbers of agents of each kind follow these columns.
TALLIES = ("agents", "clot", "evaluations", "distance_checks")
AGENTS, CLOT, EVALUATIONS, DISTANCE_CHECKS = range(len(TALLIES))


class Vessel(NamedTuple):
    """Everything that lasts from one step to the next."""

    agents: np.ndarray  # AGENT records, with room to spare after those that are present
    counters: np.ndarray  # (2,): the numbers of agents PRESENT and EVER_MADE
    clots: np.ndarray  # (segments,): the number of agents in the clot at each wound
    chances: np.ndarray  # (rules,): each rule's present chance a step
    tallies: np.ndarray  # (steps, TALLIES and kinds)
    stream: np.uint64
    use_grid: bool
