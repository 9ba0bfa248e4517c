"""Check that a model still gives what a journal holds, by repeating a few of its evaluations.

The fingerprint cannot see a file, a program or an environment variable that the model reads as it
runs, nor an upgraded library. Repeating an evaluation can. The outcomes of the repeats are only
compared: they are not stored, not told to the search, and not counted against its budget.
"""

from __future__ import annotations

import math
import os
import time
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from igsslab.errors import InputError
from igsslab.runs.evaluation import Outcome
from igsslab.runs.journal.run_folder import RunFolder
from igsslab.runs.warn import warn
from igsslab.runs.workers.dispatch import Job

SWITCH = "IGSSLAB_REPEAT"  # set this environment variable to 0 for no repeats

# All of these are rules of thumb.
MOST_REPEATS = 3
REPEAT_SECONDS = 2.0  # no further repeat starts once the earlier ones have taken this long
SLOW_SECONDS = 10.0  # an evaluation that takes longer is repeated only to protect a long run...
LONG_RUN = 20  # ...of this many stored evaluations, so that the repeat adds 5% at most
MOST_RETRIES = 50  # of an evaluation that differs, to find out whether the model is random
TOLERANCE = 1e-6  # relative; another processor may round differently, even in single precision


class RepeatCheck:
    """Repeats some of the first evaluations that a run replays from its journal.

    Attributes:
        remaining: How many more it will repeat.
    """

    def __init__(self, folder: RunFolder, has_time_limit: bool) -> None:
        self.remaining = MOST_REPEATS if worth_repeating(folder) else 0
        self._folder = folder
        self._seconds = 0.0
        # A failure is no proof of a change if a time limit may have caused it, and no reason to
        # hold back a result that is complete.
        self._excuses_failure = has_time_limit or folder.is_finished

    def check(
        self,
        replayed: Sequence[tuple[Job, Outcome]],
        evaluate: Callable[[Job], Outcome],
        with_details: bool,
    ) -> None:
        """Repeat some of a batch. Raise if the model has changed, and warn if it is random.

        Args:
            replayed: The batch's jobs that the journal holds, with their stored outcomes.
            evaluate: Runs the model on a job.
            with_details: Whether to compare the outcomes' details, as well as their scores.
        """
        worked = [(job, stored) for job, stored in replayed if stored.failure is None]
        count = min(self.remaining, len(worked))
        for position in np.linspace(0, len(worked) - 1, count).astype(int):  # spread evenly
            job, stored = worked[position]
            started = time.monotonic()
            repeated = evaluate(job)
            self._seconds += time.monotonic() - started
            self.remaining -= 1
            if not _same_outcome(stored, repeated, with_details):
                self.remaining = 0
                is_random = _varies(partial(evaluate, job), repeated, with_details)
                self._report(job.number, repeated, is_random)
            if self._seconds > REPEAT_SECONDS:
                self.remaining = 0
            if not self.remaining:
                return

    def _report(self, number: int, repeated: Outcome, is_random: bool) -> None:
        path = self._folder.path
        if is_random:
            warn(
                "The model gives different output for the same parameters and seed, so igsslab "
                f"cannot tell whether the files that it reads have changed since {path} was "
                "stored. The stored evaluations are used as they are. To make runs repeatable, "
                "draw all random numbers from np.random.default_rng(seed)."
            )
        elif repeated.failure and self._excuses_failure:
            warn(
                f"Evaluation {number} in {path} was repeated to check the model, and now fails "
                f"({repeated.failure}). The stored evaluations are used as they are."
            )
        else:
            now = f"fails ({repeated.failure})" if repeated.failure else "gives other output"
            raise InputError(
                f"{path} holds a different problem: evaluation {number} was repeated, and the "
                f"model now {now}. Its code, a library, or a file or setting that it reads may "
                f"have changed.{self._folder.other_versions()} {self._folder.advice} If the model "
                "is the same, but varies from one process to the next, set the environment "
                f"variable {SWITCH}=0 to skip this check."
            )


def worth_repeating(folder: RunFolder) -> bool:
    """Return whether repeats could tell anything about a stored run, at a fair cost."""
    if not folder.stored_count or os.environ.get(SWITCH) == "0":
        return False
    if folder.cautions:  # the model is known to ignore its seed, and the user is told so
        return False
    if folder.unchecked:
        return True
    if not folder.model_may_change_unseen:
        return False
    seconds = folder.evaluation_seconds  # None in a journal by igsslab 0.1.0
    if folder.is_finished:
        return seconds is not None and seconds <= SLOW_SECONDS
    return seconds is None or seconds <= SLOW_SECONDS or folder.stored_count >= LONG_RUN


def _varies(evaluate: Callable[[], Outcome], first: Outcome, with_details: bool) -> bool:
    """Return whether an evaluation varies. A model with few possible outputs needs many tries."""
    deadline = time.monotonic() + SLOW_SECONDS
    for _ in range(MOST_RETRIES):
        if not _same_outcome(first, evaluate(), with_details):
            return True
        if time.monotonic() > deadline:
            break
    return False


def _same_outcome(one: Outcome, other: Outcome, with_details: bool) -> bool:
    # A failure has an infinite score, and a perfect fit has a score of rounding errors.
    if not math.isclose(one.score, other.score, rel_tol=TOLERANCE, abs_tol=TOLERANCE**2):
        return False
    return not with_details or _close(one.details, other.details)


def _close(one: Any, other: Any) -> bool:
    """Compare arrays, lists, or dicts of those. Missing values are equal to each other."""
    if isinstance(one, Mapping):
        return one.keys() == other.keys() and all(_close(one[key], other[key]) for key in one)
    one, other = np.atleast_1d(one), np.atleast_1d(other)
    if one.shape != other.shape:
        return False
    if one.dtype.kind in "fc" and other.dtype.kind in "fc":
        # A value that should be zero holds only rounding errors, of the size of its neighbours'.
        noise = TOLERANCE**2 * np.abs(one[np.isfinite(one)]).max(initial=0.0)
        return np.allclose(one, other, rtol=TOLERANCE, atol=noise, equal_nan=True)
    return pd.Series(list(one)).equals(pd.Series(list(other)))
