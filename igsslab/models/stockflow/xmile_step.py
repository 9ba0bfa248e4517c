"""Choose the time step to write into an XMILE file.

Some tools, such as PySD, have only Euler's method, whatever the file asks for. At the step of a
model that uses RK4 they could be far off. So the step is halved until Euler's method is close too.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd

from igsslab.models.stockflow.simulation import RunSettings, Simulation

EULER_TOLERANCE = 2e-3  # of each stock's range; a rule of thumb for what a plot does not show
MOST_STEPS = 2_000_000  # PySD takes 20 to 45 s for a million steps of a two-stock model


def portable_step(simulation: Simulation, settings: RunSettings) -> tuple[float, str | None]:
    """A step at which Euler's method stays near the model's own run, and a warning or None.

    Where that would take too many steps, the step is the shortest allowed, and the warning says how
    large a gap remains.
    """
    if settings.method == "euler":
        return settings.step, None
    reference = simulation.run(settings).dropna()
    step = settings.step
    while True:
        gaps = _gaps(simulation, replace(settings, method="euler", step=step), reference)
        if not gaps.max() > EULER_TOLERANCE:
            return step, None
        if (settings.stop - settings.start) / step > MOST_STEPS / 2:
            rk4_gaps = _gaps(simulation, replace(settings, step=step), reference)
            return step, _warning(settings, step, gaps, rk4_gaps)
        step /= 2  # halving keeps every time of the model's own run on a step


def _gaps(simulation: Simulation, settings: RunSettings, reference: pd.DataFrame) -> pd.Series:
    """At each time, how far a run with these settings is from `reference`, in stock ranges."""
    run = simulation.run(settings, reference.index)
    ranges = reference.max() - reference.min()
    scale = np.maximum(ranges, 1e-9 * reference.abs().max()).replace(0, 1)  # a stock may be flat
    return ((run - reference).abs() / scale).fillna(np.inf).max(axis=1)


def _warning(settings: RunSettings, step: float, gaps: pd.Series, rk4_gaps: pd.Series) -> str:
    """Describe the `gaps` of Euler's method at the file's `step`, and what would close them."""
    outcome = f"is off by up to {gaps.max():.2%} of a stock's range"
    if not np.isfinite(gaps.max()):
        outcome = "diverges"
    remedy = "use a tool with RK4, such as Stella or Vensim."
    if rk4_gaps.max() > EULER_TOLERANCE:
        remedy = (
            f"give the model a shorter step than {settings.step:g}: its own run depends on the "
            "step, so tools with RK4 will differ too."
        )
    return (
        f"A tool that has only Euler's method, such as PySD, {outcome} on this model, even with "
        f"the file's {(settings.stop - settings.start) / step:,.0f} steps. The gap passes "
        f"{EULER_TOLERANCE:.1%} at time {(gaps > EULER_TOLERANCE).idxmax():g}. Stop before then, "
        f"or {remedy}"
    )
