"""The kinds of agent, and the rules that they follow.

Every number here is ours. They were chosen to give the outline in the abstraction paper, and to
make contacts frequent enough to learn from in 350 steps. They are not physiological.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

# The vessel runs along x and joins up at its ends. It is made of segments, each with one wound at
# the bottom, where z is lowest.
LENGTH = 60.0  # of a segment
RADIUS = 6.0
FLOW = 2.0  # the distance that the blood on the axis moves in a step
JITTER = 1.5  # the longest random move in a step, along each axis

# Each kind's radius: two agents touch when their spheres do. The first four are fixed to the wall.
KINDS = {
    "wound": 4.5, "collagen": 3.5, "tissue factor": 3.5, "endothelium": 0.0,
    "red cell": 1.0, "platelet": 1.0, "activated platelet": 1.0, "fibrinogen": 1.0,
    "fibrin": 1.0, "prothrombin": 1.0, "thrombin": 2.5, "serotonin": 2.0,
}  # fmt: skip
(
    WOUND, COLLAGEN, TISSUE_FACTOR, ENDOTHELIUM, RED_CELL, PLATELET, ACTIVATED, FIBRINOGEN,
    FIBRIN, PROTHROMBIN, THROMBIN, SEROTONIN,
) = range(len(KINDS))  # fmt: skip
RADII = np.array(list(KINDS.values()))
# The endothelium supplies one of these at random, so repeats make a kind more likely.
SUPPLIED = np.array([RED_CELL] * 3 + [PLATELET] * 3 + [FIBRINOGEN] * 2 + [PROTHROMBIN] * 2)
# The free agents with which each segment starts.
AT_FIRST = (RED_CELL, PLATELET, PLATELET, PLATELET, FIBRINOGEN, PROTHROMBIN)


class BloodRule(NamedTuple):
    """Agents of these kinds execute it with this chance a step, while touching any partner."""

    kinds: tuple[int, ...]
    partners: tuple[int, ...]  # none for a rule that depends on the agent's own state
    chance: float
    in_clot: bool = False  # whether it is for agents in the clot, or for those that are not


RULES = {
    "random walk": BloodRule(tuple(range(RED_CELL, len(KINDS))), (), 1.0),
    "supply": BloodRule((ENDOTHELIUM,), (), 0.15),
    "activate": BloodRule((PLATELET,), (COLLAGEN,), 0.3),
    "self-activation": BloodRule((PLATELET,), (SEROTONIN, ACTIVATED), 0.03),
    "adhere": BloodRule((ACTIVATED,), (WOUND,), 0.65),
    "secrete": BloodRule((ACTIVATED,), (), 0.003, in_clot=True),
    "make thrombin": BloodRule((PROTHROMBIN,), (TISSUE_FACTOR,), 0.3),
    "make fibrin": BloodRule((FIBRINOGEN,), (THROMBIN,), 0.3),
    "enmesh": BloodRule((FIBRIN, RED_CELL), (WOUND,), 0.03),
    "decay": BloodRule((THROMBIN, SEROTONIN), (), 0.012),
}
(
    WALK, SUPPLY, ACTIVATE, SELF_ACTIVATE, ADHERE, SECRETE, MAKE_THROMBIN, MAKE_FIBRIN, ENMESH,
    DECAY,
) = range(len(RULES))  # fmt: skip
MOST_RULES = 3  # that one agent follows


def _rules_by_kind() -> np.ndarray:
    """(kinds, 2, MOST_RULES): the rules of a free agent, and of one in the clot, padded with -1."""
    table = np.full((len(KINDS), 2, MOST_RULES), -1)
    for kind, in_clot in np.ndindex(table.shape[:2]):
        rules = [
            index
            for index, rule in enumerate(RULES.values())
            if kind in rule.kinds and rule.in_clot == in_clot
        ]
        table[kind, in_clot, : len(rules)] = rules
    return table


# The rules as arrays, for the kernel.
RULES_OF = _rules_by_kind()
RULE_COUNTS = (RULES_OF >= 0).sum(axis=2)
PARTNER_BITS = np.array([sum(1 << kind for kind in rule.partners) for rule in RULES.values()])
