"""One evaluation: what is asked of a worker, and what comes back."""

from __future__ import annotations

import errno
import math
from collections.abc import Callable, Mapping
from contextvars import ContextVar
from dataclasses import dataclass, field, replace
from typing import Any, Generic, TypeVar

from igsslab.errors import InputError

Candidate = TypeVar("Candidate")

# A task that calls the model several times calls this in between, which restarts the time limit.
ON_NEXT_CALL = ContextVar[Callable[[], None]]("on_next_call", default=lambda: None)


@dataclass(frozen=True)
class Outcome:
    """A score, lower being better, and any numbers or arrays that the method wants kept.

    A failure is `unusable` if the model ran but its output made no sense. That ends a run in which
    nothing has worked yet, since the set-up is then more likely at fault than the candidate.
    `unseeded` names a global random generator once for each call seen to draw from it unseeded.
    """

    score: float
    details: Mapping[str, Any] = field(default_factory=dict)
    failure: str | None = None
    unusable: bool = False
    unseeded: tuple[str, ...] = ()

    @staticmethod
    def failed(error: BaseException) -> Outcome:
        """The outcome of an evaluation that raised. A full disk is not the candidate's fault."""
        if isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EDQUOT):
            raise OSError(error.errno, error.strerror, error.filename) from error
        text = f"{type(error).__name__}: {error}".encode(errors="backslashreplace").decode()
        return Outcome(math.inf, failure=text)


def _as_text(candidate: Any) -> dict[str, Any]:
    return {"candidate": str(candidate)}


@dataclass(frozen=True)
class Task(Generic[Candidate]):
    """How to score a candidate with a seed.

    Attributes:
        cost: The calls of the model in one evaluation, for the budget.
        releases_gil: Whether threads can run evaluations side by side.
        describe: A candidate in plain values, for the journal and for an unfinished run's history.
        answer: Given where the lowest score is the best so far: that candidate as users know it.
        keeps_details: Whether an unfinished run's history needs the outcomes' details.
    """

    score: Callable[[Candidate, int], Outcome]
    cost: int = 1
    releases_gil: bool = False
    describe: Callable[[Candidate], Mapping[str, Any]] = _as_text
    answer: Callable[[Candidate], Any] | None = None
    keeps_details: bool = False

    def for_workers(self) -> Task[Candidate]:
        return Task(self.score)

    def for_history(self) -> Task[Candidate]:
        """Without the means to score, which may hold on to much memory."""
        return replace(self, score=lambda *_: NotImplemented)

    def __call__(self, candidate: Candidate, seed: int) -> Outcome:
        """A model's failure costs this evaluation only. Bad input ends the run."""
        try:
            outcome = self.score(candidate, seed)
        except InputError:
            raise
        except (Exception, SystemExit) as error:
            return Outcome.failed(error)
        if outcome.failure is None and not math.isfinite(outcome.score):
            return Outcome(math.inf, failure=f"The score was {outcome.score}.")
        return outcome


@dataclass(frozen=True)
class Evaluation(Generic[Candidate]):
    """A finished evaluation. `index` is its place in the order of asking, and fixes its seed."""

    index: int
    candidate: Candidate
    seed: int
    outcome: Outcome

    @property
    def score(self) -> float:
        """Infinite if the evaluation failed."""
        return self.outcome.score
