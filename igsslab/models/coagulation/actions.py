"""What happens when an agent executes a rule."""

from __future__ import annotations

import math

import numpy as np

from igsslab.kernels import helper, substream, uniform
from igsslab.models.coagulation import blood
from igsslab.models.coagulation.blood import FLOW, JITTER, LENGTH, RADIUS, SUPPLIED
from igsslab.models.coagulation.vessel import EVER_MADE, GONE, PRESENT, Vessel

# The shape of a clot. These figures are ours.
_MOUND_SCALE = 1.1  # its radius, over the cube root of its number of agents
_MOUND_STRETCH = 1.5  # how much longer than wide it is
_MOUND_WIDEST = 0.9 * RADIUS

_21_BITS = 2**21 - 1


@helper
def _add(vessel: Vessel, kind: int, x: float, y: float, z: float) -> None:
    new = vessel.agents[vessel.counters[PRESENT]]
    new["x"], new["y"], new["z"] = x, y, z
    new["agent"] = vessel.counters[EVER_MADE]
    new["kind"] = kind
    new["in_clot"] = 0
    vessel.counters[PRESENT] += 1
    vessel.counters[EVER_MADE] += 1


@helper
def _jitter(bits: np.int64) -> float:
    """A random move along one axis, made from the lowest 21 bits."""
    chance = (bits & _21_BITS) * (1 / _21_BITS)
    return JITTER * (2 * chance - 1)


@helper
def walk(vessel: Vessel, agent: np.void, stream: np.uint64, draw: int) -> None:
    """Drift with a parabolic flow, and move at random. One draw of bits serves all three axes."""
    bits = np.int64(substream(stream, draw))
    length = LENGTH * len(vessel.clots)
    drift = FLOW * (1 - (agent["y"] ** 2 + agent["z"] ** 2) / RADIUS**2)
    x = agent["x"] + drift + _jitter(bits)
    y = agent["y"] + _jitter(bits >> 21)
    z = agent["z"] + _jitter(bits >> 42)
    agent["x"] = x + length * (int(x < 0) - int(x >= length))  # the vessel's ends are joined
    # A sideways move through the wall is cancelled. Multiplying by 0 or 1 is faster here than an
    # `if`, which the processor could not predict.
    inside = y * y + z * z <= RADIUS**2
    agent["y"] = inside * y + (1 - inside) * agent["y"]
    agent["z"] = inside * z + (1 - inside) * agent["z"]


@helper
def join_clot(vessel: Vessel, agent: np.void, stream: np.uint64, draw: int) -> None:
    """Settle at a random place on the mound over this segment's wound."""
    height, turn = uniform(stream, draw + 4), uniform(stream, draw + 5)
    wound = min(int(agent["x"] / LENGTH), len(vessel.clots) - 1)
    vessel.clots[wound] += 1
    mound_radius = _MOUND_SCALE * vessel.clots[wound] ** (1 / 3)
    half_length = min(mound_radius, LENGTH / 4) * _MOUND_STRETCH
    narrowing = math.sqrt(1 - height * height)  # of a hemisphere at this height
    angle = 2 * math.pi * turn
    y = min(max(mound_radius * narrowing * math.sin(angle), -_MOUND_WIDEST), _MOUND_WIDEST)
    wall = math.sqrt(RADIUS**2 - y * y)  # at this y, the vessel spans z from -wall to wall
    agent["x"] = LENGTH * (wound + 0.5) + half_length * narrowing * math.cos(angle)
    agent["y"] = y
    agent["z"] = min(mound_radius * height - wall, wall)
    agent["in_clot"] = 1


@helper
def execute(vessel: Vessel, agent: np.void, rule: int, stream: np.uint64, draw: int) -> None:
    """Carry out any rule but joining the clot, with the stream's draws from number `draw` on."""
    if rule == blood.WALK:
        walk(vessel, agent, stream, draw)
    elif rule == blood.SUPPLY:
        _add(vessel, SUPPLIED[int(uniform(stream, draw + 3) * len(SUPPLIED))], agent["x"], 0, 0)
    elif rule == blood.SECRETE:
        _add(vessel, blood.SEROTONIN, agent["x"], agent["y"], agent["z"])
    elif rule == blood.MAKE_THROMBIN:
        agent["kind"] = blood.THROMBIN
    elif rule == blood.MAKE_FIBRIN:
        agent["kind"] = blood.FIBRIN
    elif rule == blood.DECAY:
        agent["kind"] = GONE
    else:  # ACTIVATE or SELF_ACTIVATE
        agent["kind"] = blood.ACTIVATED
