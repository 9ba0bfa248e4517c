"""The two MAPK cascades as published, solved by SciPy. Nothing here comes from igsslab.

The names and values are those of BioModels entries 10 (Kholodenko 2000, in nM and seconds) and 9
(Huang and Ferrell 1996, in micromolar and seconds).
"""

from types import SimpleNamespace

import pandas as pd
from scipy.integrate import solve_ivp

KHOLODENKO_START = {
    "MKKK": 90, "MKKK_P": 10,
    "MKK": 280, "MKK_P": 10, "MKK_PP": 10,
    "MAPK": 280, "MAPK_P": 10, "MAPK_PP": 10,
}  # fmt: skip
KHOLODENKO_CONSTANTS = {
    "V1": 2.5, "V2": 0.25, "V5": 0.75, "V6": 0.75, "V9": 0.5, "V10": 0.5,
    "k3": 0.025, "k4": 0.025, "k7": 0.025, "k8": 0.025,
    "Ki": 9, "n": 1, "K1": 10, "KK2": 8, **{f"KK{step}": 15 for step in range(3, 11)},
}  # fmt: skip

# In each, the enzyme binds the substrate (a), and lets it go unchanged (d) or as the product (k).
HUANG_FERRELL_REACTIONS = {
    1: ("E1", "KKK", "P_KKK"),
    2: ("E2", "P_KKK", "KKK"),
    3: ("P_KKK", "KK", "P_KK"),
    4: ("KKPase", "P_KK", "KK"),
    5: ("P_KKK", "P_KK", "PP_KK"),
    6: ("KKPase", "PP_KK", "P_KK"),
    7: ("PP_KK", "K", "P_K"),
    8: ("KPase", "P_K", "K"),
    9: ("PP_KK", "P_K", "PP_K"),
    10: ("KPase", "PP_K", "P_K"),
}
HUANG_FERRELL_START = {
    "E1": 3e-5, "E2": 3e-4, "KKPase": 3e-4, "KPase": 0.12, "KKK": 3e-3, "KK": 1.2, "K": 1.2,
    "P_KKK": 0, "P_KK": 0, "PP_KK": 0, "P_K": 0, "PP_K": 0,
    **{f"{enzyme}_{substrate}": 0 for enzyme, substrate, _ in HUANG_FERRELL_REACTIONS.values()},
}  # fmt: skip


def kholodenko_rates(levels, changes):
    s, c = SimpleNamespace(**levels), SimpleNamespace(**KHOLODENKO_CONSTANTS | changes)
    v1 = c.V1 * s.MKKK / ((1 + (s.MAPK_PP / c.Ki) ** c.n) * (c.K1 + s.MKKK))
    v2 = c.V2 * s.MKKK_P / (c.KK2 + s.MKKK_P)
    v3 = c.k3 * s.MKKK_P * s.MKK / (c.KK3 + s.MKK)
    v4 = c.k4 * s.MKKK_P * s.MKK_P / (c.KK4 + s.MKK_P)
    v5 = c.V5 * s.MKK_PP / (c.KK5 + s.MKK_PP)
    v6 = c.V6 * s.MKK_P / (c.KK6 + s.MKK_P)
    v7 = c.k7 * s.MKK_PP * s.MAPK / (c.KK7 + s.MAPK)
    v8 = c.k8 * s.MKK_PP * s.MAPK_P / (c.KK8 + s.MAPK_P)
    v9 = c.V9 * s.MAPK_PP / (c.KK9 + s.MAPK_PP)
    v10 = c.V10 * s.MAPK_P / (c.KK10 + s.MAPK_P)
    return {
        "MKKK": v2 - v1,
        "MKKK_P": v1 - v2,
        "MKK": v6 - v3,
        "MKK_P": v3 + v5 - v4 - v6,
        "MKK_PP": v4 - v5,
        "MAPK": v10 - v7,
        "MAPK_P": v7 + v9 - v8 - v10,
        "MAPK_PP": v8 - v9,
    }


def huang_ferrell_rates(levels, changes):
    rates = dict.fromkeys(levels, 0.0)
    for number, (enzyme, substrate, product) in HUANG_FERRELL_REACTIONS.items():
        bound = f"{enzyme}_{substrate}"
        binding = changes.get(f"a{number}", 1000) * levels[enzyme] * levels[substrate]
        release = changes.get(f"d{number}", 150) * levels[bound]
        catalysis = changes.get(f"k{number}", 150) * levels[bound]
        rates[substrate] += release - binding
        rates[enzyme] += release + catalysis - binding
        rates[bound] += binding - release - catalysis
        rates[product] += catalysis
    return rates


def simulate(model, times, changes):
    """A row for each time. `changes` has other constants, or other concentrations at the start."""
    if model == "huang_ferrell":
        rates, start = huang_ferrell_rates, HUANG_FERRELL_START
    else:
        rates, start = kholodenko_rates, KHOLODENKO_START
    if model == "kholodenko_no_feedback":
        changes = changes | {"Ki": float("inf")}

    def derivative(_, state):
        by_name = rates(dict(zip(start, state, strict=True)), changes)
        return [by_name[name] for name in start]

    state = [changes.get(name, level) for name, level in start.items()]
    solved = solve_ivp(derivative, (0, times[-1]), state, "LSODA", times, rtol=1e-10, atol=1e-16)
    return pd.DataFrame(solved.y.T, index=times, columns=list(start))
