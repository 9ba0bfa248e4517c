"""Runs that end early, as when an epidemic dies out. Each counts as one failed call."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from igsslab.errors import InputError, ModelError
from igsslab.methods.calibration.alignment import ENDED_EARLY, explain_positions, rows_by_position
from igsslab.methods.calibration.observations import Observations
from igsslab.runs.evaluation import Evaluation, Outcome
from igsslab.runs.runner import Runner

Calls = Sequence[Evaluation[np.ndarray]]


@contextlib.contextmanager
def short_model_as_bad_input(runner: Runner) -> Iterator[None]:
    """If every call ends early, the model has not failed: it is simply shorter than the data."""
    try:
        yield
    except ModelError as error:
        causes = runner.so_far().history["failure"]
        if len(causes) and all(str(cause).startswith(ENDED_EARLY) for cause in causes):
            raise InputError(str(error)) from None
        raise


def full_run(calls: Calls) -> tuple[int, bool] | None:
    """The rows of the longest output, and whether they were matched by label."""
    shapes = [call.outcome.details["rows"] for call in calls if "rows" in call.outcome.details]
    return max(map(tuple, shapes), default=None)


def fail_short_runs(
    calls: Calls, full: tuple[int, bool] | None, observations: Observations
) -> list[Evaluation[np.ndarray]]:
    """Fail the short runs that passed for whole ones.

    If 20 weeks have 18 rows, a run that dies out after 18 weeks looks like one value for each row.
    Only the longer runs beside it show that it is not.
    """
    if full is None:
        return list(calls)
    full_length, full_by_label = full

    def is_short(outcome: Outcome) -> bool:
        length, by_label = outcome.details.get("rows", (math.inf, True))
        if by_label or length >= full_length:
            return False
        return full_by_label or not np.array_equal(
            rows_by_position(length, observations), rows_by_position(full_length, observations)
        )

    def failed(outcome: Outcome) -> Outcome:
        cause = f"{ENDED_EARLY}, after {outcome.details['rows'][0]:,} of {full_length:,} rows."
        return Outcome(math.inf, failure=cause)

    return [
        replace(call, outcome=failed(call.outcome)) if is_short(call.outcome) else call
        for call in calls
    ]


def alignment_notes(full: tuple[int, bool] | None, observations: Observations) -> list[str]:
    """A note if the `full` run was matched by position, and could have been in another way."""
    return [] if full is None or full[1] else explain_positions(full[0], observations)
