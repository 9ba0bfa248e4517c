"""What the data leave open: other constants that fit as well, and the run that would tell most.

The constants' errors come from a parametric bootstrap: the model is refitted to its own path plus
new noise. Unlike a covariance matrix, that follows the curved valleys of a poorly determined fit.
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.stats import qmc

from igsslab.methods.dynamics.hidden.scaling import in_conventional_scale
from igsslab.methods.dynamics.sparse.assembly import Assembled
from igsslab.methods.dynamics.sparse.least_squares import Solution, solve
from igsslab.methods.dynamics.sparse.shooting import MultipleShooting
from igsslab.models.stockflow.kernel import Timeline

# Rules of thumb.
REFIT_ITERATIONS = 5
TRIAL_STARTS = 32
WIDEST_START = 0.5  # how far beyond a stock's range a suggested start may be, as a share of that
PLAIN_GAP = 1.0  # in SDs: a larger gap between two forms separates them no better


def bootstrap(
    shooting: MultipleShooting,
    solution: Solution,
    assembled: Assembled,
    inflation: float,
    normal: np.ndarray,
) -> pd.DataFrame:
    """A row of the model's parameters and first values for each refit.

    `normal` has standard normal noise for each refit, with shape (refits, rows, stocks).
    """
    model = assembled.model
    stocks = [shooting.data.stocks.index(name) for name in model.stocks]
    weights = np.where(shooting.weights > 0, shooting.weights, np.inf)
    noise_sds = np.sqrt(inflation * shooting.variances(solution.path)) / weights
    parameters = np.array(list(model.parameters.values()))
    starts = np.array(list(model.stocks.values()))
    rows = []
    for noise in normal * noise_sds:
        resampled = shooting.with_observed(solution.path + noise)
        with np.errstate(all="ignore"):
            refit = solve(resampled, solution.structure, solution.path, REFIT_ITERATIONS)
            refit = in_conventional_scale(shooting, refit) if refit else solution
            ratios = np.nan_to_num(refit.structure.constants / solution.structure.constants, nan=1)
        shifts = (refit.path - solution.path)[0, stocks]
        rows.append([*parameters * ratios[assembled.positions], *starts + shifts])
    return pd.DataFrame(rows, columns=[*model.parameters, *model.stocks])


def telling_start(shooting: MultipleShooting, forms: list[Solution]) -> dict[str, float]:
    """The observed stocks' start from which the other forms differ most from the first form.

    Each form keeps its own hidden starts. The result is empty if no such start separates them.
    """
    data = shooting.data
    stocks = [at for at, name in enumerate(data.columns) if name not in data.flows]
    if not stocks:
        return {}
    seen = forms[0].path[:, stocks]
    margin = WIDEST_START * np.ptp(seen, axis=0)
    low = seen.min(axis=0) - margin
    low = np.where(data.never_negative[stocks], np.maximum(low, 0), low)
    shares = qmc.Halton(len(stocks), scramble=False).random(TRIAL_STARTS + 1)[1:]
    starts = low + shares * (seen.max(axis=0) + margin - low)

    first_run = shooting.run_of_row == 0
    times, _, inputs, held = shooting.timeline
    timeline = Timeline.unbroken(times[first_run], inputs[first_run], held)
    whole = replace(shooting, timeline=timeline)

    def run(form: Solution, start: np.ndarray) -> np.ndarray | None:
        initial = form.path[:1].copy()
        initial[0, stocks] = start
        path = whole.simulate(form.structure, initial)
        return None if path is None else (path / shooting.scale)[:, : len(data.columns)]

    def separation(start: np.ndarray) -> float:
        chosen, *others = (run(form, start) for form in forms)
        if chosen is None:
            return 0.0
        gaps = [
            math.inf if path is None else np.sqrt(np.mean((path - chosen) ** 2)) for path in others
        ]
        # The root favours separating all the forms a little over one of them a lot.
        return float(np.sqrt(np.minimum(gaps, PLAIN_GAP)).sum())

    separations = [separation(start) for start in starts]
    if max(separations) == 0:
        return {}
    best = starts[np.argmax(separations)]
    return {data.stocks[stock]: float(value) for stock, value in zip(stocks, best, strict=True)}
