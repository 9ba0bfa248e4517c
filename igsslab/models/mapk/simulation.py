"""The cascades as equations, as dose responses, and as agents."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from igsslab.errors import InputError, ModelError, number, one_of, positive
from igsslab.models.mapk.cascades import CASCADES, INHIBITOR, KI, Kinetics
from igsslab.models.mapk.kernel import Solver, integrate, substrate_rate
from igsslab.models.network import AgentNetwork

MOST_STEPS = 20_000_000  # only keeps a mistake from seeming to hang
AGENT_STEPS = {"kholodenko": 1.0, "kholodenko_no_feedback": 0.1}  # seconds
AGENT_COST = 1e-6  # seconds for one substrate's update, on the machine of the benchmarks

# Rules of thumb for the dose response of Huang-Ferrell.
STEADY = 1e5  # the seconds after which the state counts as steady
SATURATING = 0.1  # a dose of E1, in micromolar, that gives the full response
_NO_RESPONSE = 1e-12  # a dose that gives next to none
_DOSE_TOLERANCE = 1e-5

# Rules of thumb for the steps that each method may try, beyond those that `times` and `step` force.
_EXPLICIT_STEPS_PER_SECOND = 5  # a model that needs more counts as stiff
_EXPLICIT_STEPS_TO_START = 1000
_IMPLICIT_STEPS = 1_000_000

# The agents' Adams-Bashforth rule is stable for a decay while step x rate < 1. The margins are
# rules of thumb, as are the times (in seconds) at which the fastest rate is looked for.
_MOST_STEP_TIMES_RATE = 0.9
_ADVISED_STEP_TIMES_RATE = 0.85
_STABILITY_TIMES = np.linspace(0, 3000, 301)

# Made once, to save time in each short simulation.
_COLUMNS = {model: pd.Index(list(cascade.species)) for model, cascade in CASCADES.items()}
_RESPONSES = ["P_KKK", "PP_KK", "PP_K"]


def _set_up(model: str, parameters: Mapping[str, float] | None) -> tuple[Kinetics, np.ndarray]:
    """Check the parameters, and return the kinetics and the concentrations at the start."""
    cascade = CASCADES[one_of("MAPK model", model, CASCADES)]
    given = cascade.constants | cascade.species
    for name, value in (parameters or {}).items():
        one_of("constant or species", name, given)
        if name == "Ki" and value == math.inf:  # switches the feedback off
            given[name] = value
        elif name in cascade.constants and name.startswith("K"):  # the rate laws divide by these
            given[name] = positive(name, value)
        else:
            given[name] = number(name, value, least=0)
    values = np.array(list(given.values()), dtype=float)
    count = len(cascade.constants)
    return Kinetics(cascade.reactions, values[:count]), values[count:]


def _checked_times(times: Any) -> np.ndarray:
    seconds = np.asarray(times)
    if seconds.dtype.kind not in "iuf" or seconds.ndim != 1 or not len(seconds):
        raise InputError("times must be a list of numbers, in seconds.")
    seconds = seconds.astype(float)
    if not (np.isfinite(seconds).all() and seconds[0] >= 0 and (np.diff(seconds) >= 0).all()):
        raise InputError("times must be finite, start at 0 or later, and not go backwards.")
    return seconds


def _solvers(model: str, times: np.ndarray, longest_step: float, tolerance: float) -> list[Solver]:
    """The solvers to try in turn. Huang-Ferrell is stiff, and constants can make Kholodenko so."""
    duration = times[-1]
    for_step = 2 * duration / longest_step
    for_times = 2 * len(times)
    implicit = Solver(True, tolerance, longest_step, _IMPLICIT_STEPS + int(for_step) + for_times)
    if model == "huang_ferrell":
        return [implicit]
    steps = int(_EXPLICIT_STEPS_PER_SECOND * duration + for_step) + for_times
    steps = min(steps + _EXPLICIT_STEPS_TO_START, MOST_STEPS)
    return [Solver(False, tolerance, longest_step, steps), implicit]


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
        times: Seconds, from 0 or later, in order.
        parameters: New values for rate constants (see `constants`) or for species at the start.
        step: The longest step, in seconds. It is subdivided wherever accuracy or stability needs
            it. By default there is no limit.
        tolerance: The error allowed in a step, as a share of each species' highest value so far.

    Returns:
        A row for each `time` and a column for each species, in nM for Kholodenko's models and in
        micromolar for Huang-Ferrell.

    Example:
        >>> simulate("kholodenko", [0, 500])["MAPK_PP"].round().tolist()
        [10.0, 299.0]
    """
    kinetics, initial = _set_up(model, parameters)
    seconds = _checked_times(times)
    longest_step = math.inf if step is None else positive("step", step)
    if seconds[-1] / longest_step > MOST_STEPS / 2:
        raise InputError(f"That takes over {MOST_STEPS // 2:,} steps. Leave step out, or raise it.")
    tolerance = number("tolerance", tolerance, least=1e-12, most=1e-3)

    path = np.empty((len(seconds), len(initial)))
    for solver in _solvers(model, seconds, longest_step, tolerance):
        if integrate(kinetics, solver, initial, seconds, path):
            index = pd.Index(seconds, name="time")
            return pd.DataFrame(path, index, _COLUMNS[model].view(), copy=False)
    raise ModelError(
        "The integration cannot reach that time. Check the constants, or stop earlier."
    )


def dose_response(doses: Any, parameters: Mapping[str, float] | None = None) -> pd.DataFrame:
    """Huang-Ferrell's three active kinases at steady state, for each dose of E1 in micromolar.

    Args:
        doses: Concentrations of the stimulus E1.
        parameters: New values for rate constants or for species at the start.

    Returns:
        A row for each dose, with the columns `P_KKK`, `PP_KK` and `PP_K` in micromolar.
    """
    others = dict(parameters or {})
    steady_states = [
        simulate("huang_ferrell", [STEADY], others | {"E1": dose}, tolerance=_DOSE_TOLERANCE)
        for dose in doses
    ]
    return pd.concat(steady_states)[_RESPONSES].set_axis(pd.Index(doses, name="E1"))


def hill_coefficients(parameters: Mapping[str, float] | None = None) -> pd.Series:
    """The steepness of each response: ln 81 / ln(the dose for 90% / the dose for 10%).

    Args:
        parameters: New values for Huang-Ferrell's rate constants or for species at the start.

    Returns:
        The coefficients of `P_KKK`, `PP_KK` and `PP_K`. A Michaelis-Menten response has 1.
    """
    from scipy.optimize import brentq  # slow to load

    full = dose_response([SATURATING], parameters).iloc[0]

    def log_dose_for(species: str, share: float) -> float:
        def excess(log_dose: float) -> float:
            response = dose_response([math.exp(log_dose)], parameters)[species].iloc[0]
            return float(response / full[species] - share)

        return float(brentq(excess, math.log(_NO_RESPONSE), math.log(SATURATING), xtol=1e-3))

    widths = {name: log_dose_for(name, 0.9) - log_dose_for(name, 0.1) for name in full.index}
    return math.log(81) / pd.Series(widths)


def agents(
    model: str, parameters: Mapping[str, float] | None = None, step: float | None = None
) -> AgentNetwork:
    """Kholodenko's eight substrates as agents. A step is 1 s with feedback, and 0.1 s without.

    Args:
        model: "kholodenko" or "kholodenko_no_feedback".
        parameters: New values for rate constants or for species at the start.
        step: Another length of step, in seconds. One that would be unstable is refused.

    Returns:
        A network for `abstract_agents`. Each agent's value is its concentration in nM.
    """
    one_of("model of substrate agents", model, AGENT_STEPS)
    kinetics, initial = _set_up(model, parameters)
    step = positive("step", AGENT_STEPS[model] if step is None else step)
    names = list(CASCADES[model].species)
    rate = partial(substrate_rate, kinetics.reactions, kinetics.values)
    fastest = _fastest_rate(rate, simulate(model, _STABILITY_TIMES, parameters).to_numpy())
    if step * fastest > _MOST_STEP_TIMES_RATE:
        advised = _ADVISED_STEP_TIMES_RATE / fastest
        raise InputError(f"A step of {step:g} s would be unstable. Use at most {advised:.2g} s.")
    return AgentNetwork(
        initial=dict(zip(names, initial.tolist(), strict=True)),
        reads=_dependencies(kinetics, names),
        rate=rate,
        step=step,
        cost=AGENT_COST,
    )


def _fastest_rate(rate: Callable[[int, np.ndarray], float], states: np.ndarray) -> float:
    """The largest size of an eigenvalue of the Jacobian at any of these states, per second."""
    size = states.shape[1]
    nudge = 1e-6  # nM
    jacobians = np.empty((len(states), size, size))
    for state, jacobian in zip(states, jacobians, strict=True):
        rates = np.array([rate(species, state) for species in range(size)])
        for column, nudged in enumerate(state + nudge * np.eye(size)):
            nudged_rates = np.array([rate(species, nudged) for species in range(size)])
            jacobian[:, column] = (nudged_rates - rates) / nudge
    return float(np.abs(np.linalg.eigvals(jacobians)).max())


def _dependencies(kinetics: Kinetics, names: list[str]) -> dict[str, list[str]]:
    """For each species, the other species on which its rate of change depends."""
    has_feedback = kinetics.values[KI] < math.inf
    reads: dict[str, set[int]] = {name: set() for name in names}
    for step, (substrate, product, kinase) in enumerate(kinetics.reactions):
        causes = {substrate}
        if kinase >= 0:
            causes.add(kinase)
        if step == 0 and has_feedback:
            causes.add(INHIBITOR)
        for species in (substrate, product):
            reads[names[species]] |= causes - {species}
    return {name: [names[other] for other in sorted(others)] for name, others in reads.items()}
