"""The kinds of agent, and the rules that they follow."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

LENGTH, RADIUS = 60.0, 6.0  # of one segment of the vessel, which has one wound
FLOW, JITTER = 2.0, 1.5  # the speed on the axis, and the longest random move, a step

# Each kind's radius of contact. The first four are fixed to the wall.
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
SUPPLIED = np.array([RED_CELL] * 3 + [PLATELET] * 3 + [FIBRINOGEN] * 2 + [PROTHROMBIN] * 2)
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
    WALK,
    SUPPLY,
    ACTIVATE,
    SELF_ACTIVATE,
    ADHERE,
    SECRETE,
    MAKE_THROMBIN,
    MAKE_FIBRIN,
    ENMESH,
    DECAY,
) = range(len(RULES))

PARTNER_BITS = np.array([sum(1 << kind for kind in rule.partners) for rule in RULES.values()])
# RULES_OF[kind, in_clot] lists the rules to evaluate, ending with -1.
RULES_OF = np.full((len(KINDS), 2, 4), -1)
for _index, _rule in enumerate(RULES.values()):
    for _kind in _rule.kinds:
        _own = RULES_OF[_kind, int(_rule.in_clot)]
        _own[np.count_nonzero(_own >= 0)] = _index
RULE_COUNTS = (RULES_OF >= 0).sum(axis=2)

# The vessel runs along x and joins up at its ends. Wounds are at the bottom, where z is lowest.
AGENT = np.dtype(
    [(name, "f8") for name in ("x", "y", "z")]
    + [(name, "i4") for name in ("agent", "kind", "in_clot")],
    align=True,
)
GONE = -1

# What is counted at each step: these, then the agents of each kind.
TALLIES = ("agents", "clot", "evaluations", "distance_checks")
