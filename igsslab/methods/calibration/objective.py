"""What a worker does with a point: run the model there, and score its output."""

from __future__ import annotations

import math
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from igsslab.errors import InputError
from igsslab.methods.calibration.alignment import Aligned, EndedEarlyError, align
from igsslab.methods.calibration.bounds import Bound, parameters_at
from igsslab.methods.calibration.losses import Loss
from igsslab.methods.calibration.observations import Observations
from igsslab.runs.evaluation import Outcome

MOST_RESIDUALS = 256  # a rule of thumb; more are averaged in blocks, to keep the surrogates small

Model = Callable[[dict[str, Any], int], Any]


def check_model(
    model: Any, varied: Collection[str], fixed: Mapping[str, Any] | None, reserved: Collection[str]
) -> dict[str, Any]:
    """Check a model and its parameters' names, and return the fixed parameters as a dict.

    `reserved` has the names of the result's own columns.
    """
    if not callable(model):
        raise InputError(f"The model must be a function (parameters, seed), not {model!r:.80}.")
    if not isinstance(fixed, Mapping | None):
        raise InputError(f"fixed must be a dict of names and values, not {fixed!r:.80}.")
    if both := [name for name in varied if name in (fixed or {})]:
        raise InputError(f"{both[0]} is both varied and fixed. Keep it in one.")
    if taken := [name for name in varied if name in reserved]:
        raise InputError(f"The result has a column {taken[0]!r} of its own. Rename the parameter.")
    if hasattr(model, "check_parameters"):  # so that a misspelt name does not fail every call
        model.check_parameters([*varied, *(fixed or {})])
    return dict(fixed or {})


def run_and_align(
    model: Model,
    parameters: dict[str, Any],
    seed: int,
    observations: Observations,
    seen: np.ndarray,
) -> Aligned | Outcome:
    """Call the model, and return its output lined up with the data, or an `Outcome` if it failed.

    The output must be finite wherever `seen` (rows, series) says that there is an observation.
    """
    try:
        output = model(parameters, seed)
    except Exception as error:
        return Outcome.failed(error)
    if isinstance(output, float) and math.isnan(output):
        return Outcome(math.inf, failure="The model returned NaN.")
    try:
        aligned = align(output, observations)
    except EndedEarlyError as short:
        return Outcome(math.inf, failure=str(short))
    except InputError as mismatch:
        return Outcome(math.inf, failure=str(mismatch), unusable=True)
    if not np.isfinite(aligned.values[seen]).all():
        return Outcome(math.inf, failure="The model returned NaN or infinity.")
    return aligned


@dataclass(frozen=True, eq=False)
class Objective:
    """A model with all that is needed to score it, which is sent to the workers."""

    model: Model
    bounds: Mapping[str, Bound]
    fixed: Mapping[str, Any]
    observations: Observations
    loss: Loss

    def score(self, point: np.ndarray, seed: int, keep_output: bool = False) -> Outcome:
        """Run the model at a `point` of the unit cube, and return its error or why it failed."""
        parameters = {**self.fixed, **parameters_at(self.bounds, point)}
        aligned = run_and_align(self.model, parameters, seed, self.observations, self.loss.seen)
        if isinstance(aligned, Outcome):
            return aligned
        simulated = aligned.values
        try:
            loss, residuals = self.loss(simulated)
        except InputError as bad_loss:
            return Outcome(math.inf, failure=str(bad_loss), unusable=True)
        if (count := len(residuals)) > MOST_RESIDUALS:
            starts = np.arange(0, count, math.ceil(count / MOST_RESIDUALS))
            residuals = np.add.reduceat(residuals, starts) / np.diff(starts, append=count)
        details: dict[str, Any] = {"residuals": residuals, "rows": aligned.extent}
        if keep_output:
            details["output"] = np.array(self.loss.comparable(simulated))
        return Outcome(loss, details)
