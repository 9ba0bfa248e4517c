"""The species, constants and rate laws, as in BioModels entries 10 and 9.

Kholodenko (2000), Eur. J. Biochem. 267:1583, is in nM and seconds. Huang and Ferrell (1996),
PNAS 93:10078, is in micromolar and seconds.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from igsslab.errors import one_of
from igsslab.kernels import helper

_KHOLODENKO_SPECIES: dict[str, float] = {
    "MKKK": 90, "MKKK_P": 10, "MKK": 280, "MKK_P": 10, "MKK_PP": 10,
    "MAPK": 280, "MAPK_P": 10, "MAPK_PP": 10,
}  # fmt: skip
# The kernel reads these by position: each step's top rate, then its Michaelis constant.
_KHOLODENKO_CONSTANTS = {
    "V1": 2.5, "K1": 10, "V2": 0.25, "KK2": 8, "k3": 0.025, "KK3": 15, "k4": 0.025, "KK4": 15,
    "V5": 0.75, "KK5": 15, "V6": 0.75, "KK6": 15, "k7": 0.025, "KK7": 15, "k8": 0.025, "KK8": 15,
    "V9": 0.5, "KK9": 15, "V10": 0.5, "KK10": 15, "Ki": 9, "n": 1,
}  # fmt: skip
# Michaelis-Menten steps: substrate, product, and the kinase if it is one of the species.
_STEPS = (
    ("MKKK", "MKKK_P", None), ("MKKK_P", "MKKK", None),
    ("MKK", "MKK_P", "MKKK_P"), ("MKK_P", "MKK_PP", "MKKK_P"),
    ("MKK_PP", "MKK_P", None), ("MKK_P", "MKK", None),
    ("MAPK", "MAPK_P", "MKK_PP"), ("MAPK_P", "MAPK_PP", "MKK_PP"),
    ("MAPK_PP", "MAPK_P", None), ("MAPK_P", "MAPK", None),
)  # fmt: skip
# The feedback: MAPK_PP slows the first step, by the constant Ki and the Hill exponent n.
INHIBITOR = list(_KHOLODENKO_SPECIES).index("MAPK_PP")
KI = list(_KHOLODENKO_CONSTANTS).index("Ki")
HILL = list(_KHOLODENKO_CONSTANTS).index("n")

_HUANG_FERRELL_SPECIES = {
    "E1": 3e-5, "E2": 3e-4, "KKK": 3e-3, "P_KKK": 0, "KK": 1.2, "P_KK": 0, "PP_KK": 0,
    "K": 1.2, "P_K": 0, "PP_K": 0, "KPase": 0.12, "KKPase": 3e-4,
}  # fmt: skip
# Mass-action steps: substrate, product, enzyme, and their complex.
_BINDINGS = (
    ("KKK", "P_KKK", "E1", "E1_KKK"), ("P_KKK", "KKK", "E2", "E2_P_KKK"),
    ("KK", "P_KK", "P_KKK", "P_KKK_KK"), ("P_KK", "KK", "KKPase", "KKPase_P_KK"),
    ("P_KK", "PP_KK", "P_KKK", "P_KKK_P_KK"), ("PP_KK", "P_KK", "KKPase", "KKPase_PP_KK"),
    ("K", "P_K", "PP_KK", "PP_KK_K"), ("P_K", "K", "KPase", "KPase_P_K"),
    ("P_K", "PP_K", "PP_KK", "PP_KK_P_K"), ("PP_K", "P_K", "KPase", "KPase_PP_K"),
)  # fmt: skip
_COMPLEXES = (
    "E1_KKK", "E2_P_KKK", "P_KKK_KK", "P_KKK_P_KK", "PP_KK_K", "PP_KK_P_K",
    "KKPase_PP_KK", "KKPase_P_KK", "KPase_PP_K", "KPase_P_K",
)  # fmt: skip

# Each step's rates of association, dissociation and catalysis, which the kernel reads by position.
_HUANG_FERRELL_CONSTANTS = {
    f"{kind}{step}": value
    for step in range(1, len(_BINDINGS) + 1)
    for kind, value in (("a", 1e3), ("d", 150), ("k", 150))
}


class Cascade(NamedTuple):
    """One published model."""

    species: dict[str, float]  # the concentrations at the start
    constants: dict[str, float]
    reactions: np.ndarray  # a row of species' numbers for each step; -1 for none


def _cascade(
    species: dict[str, float], values: dict[str, float], steps: tuple[tuple[str | None, ...], ...]
) -> Cascade:
    numbers = [[list(species).index(name) if name else -1 for name in step] for step in steps]
    return Cascade(species, values, np.array(numbers))


CASCADES = {
    "kholodenko": _cascade(_KHOLODENKO_SPECIES, _KHOLODENKO_CONSTANTS, _STEPS),
    "kholodenko_no_feedback": _cascade(
        _KHOLODENKO_SPECIES, _KHOLODENKO_CONSTANTS | {"Ki": math.inf}, _STEPS
    ),
    "huang_ferrell": _cascade(
        _HUANG_FERRELL_SPECIES | dict.fromkeys(_COMPLEXES, 0), _HUANG_FERRELL_CONSTANTS, _BINDINGS
    ),
}


def constants(model: str) -> dict[str, float]:
    """A model's adjustable rate constants, with their published values.

    Args:
        model: "kholodenko", "kholodenko_no_feedback" or "huang_ferrell".

    Returns:
        The values by name, in seconds and nM (Kholodenko) or micromolar (Huang-Ferrell).
    """
    return dict(CASCADES[one_of("MAPK model", model, CASCADES)].constants)


class Kinetics(NamedTuple):
    """A model's reactions and the values of its constants, as the kernels take them."""

    reactions: np.ndarray  # (steps, 3) for Michaelis-Menten steps, or (steps, 4) for mass action
    values: np.ndarray  # in the order of `Cascade.constants`


@helper
def michaelis_menten(kinetics: Kinetics, state: np.ndarray, step: int) -> float:
    """Return the speed of one of Kholodenko's steps, given all concentrations."""
    reactions, values = kinetics
    substrate = state[np.uint64(reactions[step, 0])]
    speed = values[2 * step] * substrate / (values[2 * step + 1] + substrate)
    if step == 0:
        inhibition = state[INHIBITOR] / values[KI]
        if values[HILL] != 1:  # a power is slow
            inhibition = abs(inhibition) ** values[HILL]
        return speed / (1 + inhibition)
    kinase = reactions[step, 2]
    return speed * state[np.uint64(kinase)] if kinase >= 0 else speed


@helper
def fill_rates(kinetics: Kinetics, state: np.ndarray, rates: np.ndarray) -> None:
    """Fill `rates` with every species' rate of change, given all concentrations."""
    reactions, values = kinetics
    for species in range(len(rates)):
        rates[species] = 0
    for step in range(len(reactions)):
        substrate, product = np.uint64(reactions[step, 0]), np.uint64(reactions[step, 1])
        if reactions.shape[1] == 3:
            consumed = produced = michaelis_menten(kinetics, state, step)
        else:
            enzyme, complex_ = np.uint64(reactions[step, 2]), np.uint64(reactions[step, 3])
            consumed = values[3 * step] * state[substrate] * state[enzyme]
            consumed -= values[3 * step + 1] * state[complex_]
            produced = values[3 * step + 2] * state[complex_]
            rates[enzyme] += produced - consumed
            rates[complex_] += consumed - produced
        rates[substrate] -= consumed
        rates[product] += produced
