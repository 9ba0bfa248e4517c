"""The cascades as equations, as dose responses, and as agents."""

from __future__ import annotations

import math
from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from igsslab.errors import InputError, ModelError, number, one_of, positive
from igsslab.models.mapk.cascades import CASCADES, INHIBITOR, KI, Cascade
from igsslab.models.mapk.kernel import integrate, substrate_rate
from igsslab.models.network import AgentNetwork

MOST_STEPS = 20_000_000
STEADY = 1e5  # seconds
SATURATING = 0.1  # micromolar of E1
AGENT_STEPS = {"kholodenko": 1.0, "kholodenko_no_feedback": 0.1}
_COLUMNS = {model: pd.Index(list(cascade.species)) for model, cascade in CASCADES.items()}
_RESPONSES = ["P_KKK", "PP_KK", "PP_K"]


def _set_up(
    model: str, parameters: Mapping[str, float] | None
) -> tuple[Cascade, np.ndarray, np.ndarray]:
    cascade = CASCADES[one_of("MAPK model", model, CASCADES)]
    given = cascade.constants | cascade.species
    for name, value in (parameters or {}).items():
        one_of("constant or species", name, given)
        divides = name in cascade.constants and name.startswith("K")
        if (name, value) != ("Ki", math.inf):
            value = positive(name, value) if divides else number(name, value, least=0)
        given[name] = value
    values = np.array(list(given.values()), dtype=float)
    return cascade, values[: len(cascade.constants)], values[len(cascade.constants) :]


def simulate(
    model: str,
    times: Any,
    parameters: Mapping[str, float] | None = None,
    *,
    step: float | None = None,
    tolerance: float = 1e-7,
) -> pd.DataFrame:
    """Each species' concentration at these times, in seconds from the start.

    Args:
        model: "kholodenko", "kholodenko_no_feedback" or "huang_ferrell".
        parameters: New values for rate constants (see `constants`) or for species at the start.
        step: The longest step. It is subdivided wherever accuracy or stability needs it.
        tolerance: The error allowed in a step, as a share of each species' highest value so far.
    """
    cascade, values, initial = _set_up(model, parameters)
    asked = np.asarray(times)
    if asked.dtype.kind not in "iuf" or asked.ndim != 1 or not len(asked):
        raise InputError("times must be a list of numbers, in seconds.")
    asked = asked.astype(float)
    if not (np.isfinite(asked).all() and asked[0] >= 0 and (np.diff(asked) >= 0).all()):
        raise InputError("times must be finite, start at 0 or later, and not go backwards.")
    longest = math.inf if step is None else positive("step", step)
    if asked[-1] / longest > MOST_STEPS / 2:
        raise InputError(f"That takes over {MOST_STEPS // 2:,} steps. Leave step out, or raise it.")
    path, tolerance = (
        np.empty((len(asked), len(initial))),
        number("tolerance", tolerance, 1e-12, 1e-3),
    )
    run = partial(integrate, cascade.reactions, values, initial, asked, longest, tolerance)
    # Huang-Ferrell is stiff, and other constants can make Kholodenko so.
    patience = min(int(5 * asked[-1] + 2 * asked[-1] / longest) + 2 * len(asked) + 1000, MOST_STEPS)
    done = model != "huang_ferrell" and run(False, patience, path)
    if not (
        done or run(True, MOST_STEPS // 20 + int(2 * asked[-1] / longest) + 2 * len(asked), path)
    ):
        raise ModelError(
            "The integration cannot reach that time. Check the constants, or stop earlier."
        )
    return pd.DataFrame(path, pd.Index(asked, name="time"), _COLUMNS[model].view(), copy=False)


def dose_response(doses: Any, parameters: Mapping[str, float] | None = None) -> pd.DataFrame:
    """Huang-Ferrell's three active kinases at steady state, for each dose of E1 in micromolar."""
    ends = (
        simulate("huang_ferrell", [STEADY], {**(parameters or {}), "E1": dose}, tolerance=1e-5)
        for dose in doses
    )
    return pd.concat(ends)[_RESPONSES].set_axis(pd.Index(doses, name="E1"))


def hill_coefficients(parameters: Mapping[str, float] | None = None) -> pd.Series:
    """The steepness of each response: ln 81 / ln(the dose for 90% / the dose for 10%)."""
    from scipy.optimize import brentq  # slow to load

    full = dose_response([SATURATING], parameters).iloc[0]

    def log_dose(species: str, share: float) -> float:
        def shortfall(at: float) -> float:
            return float(
                dose_response([math.exp(at)], parameters)[species].iloc[0] / full[species] - share
            )

        return float(brentq(shortfall, math.log(1e-12), math.log(SATURATING), xtol=1e-3))

    return pd.Series(
        {name: math.log(81) / (log_dose(name, 0.9) - log_dose(name, 0.1)) for name in full.index}
    )


def agents(
    model: str, parameters: Mapping[str, float] | None = None, step: float | None = None
) -> AgentNetwork:
    """Kholodenko's eight substrates as agents. A step is 1 s with feedback, and 0.1 s without."""
    cascade, values, initial = _set_up(
        one_of("model of substrate agents", model, AGENT_STEPS), parameters
    )
    step, names = (
        positive("step", AGENT_STEPS[model] if step is None else step),
        list(cascade.species),
    )
    rate = partial(substrate_rate, cascade.reactions, values)
    states = simulate(model, np.linspace(0, 3000, 301), parameters).to_numpy()
    nudges = 1e-6 * np.eye(len(names))
    jacobians = [
        [[rate(i, s + nudge) - rate(i, s) for nudge in nudges] for i in range(len(names))]
        for s in states
    ]
    fastest = np.abs(np.linalg.eigvals(np.array(jacobians) / 1e-6)).max()
    if step * fastest > 0.9:
        raise InputError(
            f"A step of {step:g} s would be unstable. Use at most {0.85 / fastest:.2g} s."
        )
    reads: dict[str, set[int]] = {name: set() for name in names}
    for index, (substrate, product, kinase) in enumerate(cascade.reactions):
        causes = {substrate, kinase, INHIBITOR if index == 0 and values[KI] < math.inf else -1} - {
            -1
        }
        for species in (substrate, product):
            reads[names[species]] |= causes - {species}
    return AgentNetwork(
        initial=dict(zip(names, initial.tolist(), strict=True)),
        reads={name: [names[other] for other in sorted(others)] for name, others in reads.items()},
        rate=rate,
        step=step,
    )
