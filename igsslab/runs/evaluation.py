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
    """What one evaluation gave.

    Attributes:
        score: Lower is better. Infinite if the evaluation failed.
        details: Any numbers or arrays that the method wants kept.
        failure: Why the evaluation failed, or None if it worked.
        unusable: Whether it failed because the model's output made no sense. That ends a run in
            which nothing has worked yet, as the set-up is more likely at fault than the candidate.
        unseeded: The name of a global random generator, once for each call of the model that was
            seen to draw from it without seeding it.
    """

    score: float
    details: Mapping[str, Any] = field(default_factory=dict)
    failure: str | None = None
    unusable: bool = False
    unseeded: tuple[str, ...] = ()

    @staticmethod
    def failed(error: BaseException) -> Outcome:
        """Return the outcome of an evaluation that raised this error.

        A full disk is not the candidate's fault, so that error is raised again and ends the run.
        """
        if isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EDQUOT):
            raise OSError(error.errno, error.strerror, error.filename) from error
        # A file name in the message may hold characters that cannot be stored as UTF-8.
        text = f"{type(error).__name__}: {error}".encode(errors="backslashreplace").decode()
        return Outcome(math.inf, failure=text)


def _as_text(candidate: Any) -> dict[str, Any]:
    return {"candidate": str(candidate)}


@dataclass(frozen=True)
class Task(Generic[Candidate]):
    """How to score a candidate with a seed.

    Attributes:
        score: Takes a candidate and a seed, and returns the outcome.
        cost: The calls of the model in one evaluation, for the budget.
        releases_gil: Whether threads can run evaluations side by side.
        describe: Turns a candidate into plain values, for the journal and for the history of an
            unfinished run.
        answer: Turns a candidate into what users see as the best so far. None for a task in which
            the lowest score does not mark the best candidate.
        keeps_details: Whether an unfinished run's history needs the outcomes' details.
    """

    score: Callable[[Candidate, int], Outcome]
    cost: int = 1
    releases_gil: bool = False
    describe: Callable[[Candidate], Mapping[str, Any]] = _as_text
    answer: Callable[[Candidate], Any] | None = None
    keeps_details: bool = False

    def for_workers(self) -> Task[Candidate]:
        """Return the task with only its `score`, which is all that a worker needs."""
        return Task(self.score)

    def for_history(self) -> Task[Candidate]:
        """Return the task without its `score`, which may hold on to much memory."""
        return replace(self, score=lambda *_: NotImplemented)

    def __call__(self, candidate: Candidate, seed: int) -> Outcome:
        """Score a candidate. An error in the model fails this evaluation; bad input is raised."""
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
    """A finished evaluation.

    Attributes:
        index: Its place in the order of asking, which fixes its seed.
        candidate: What was scored.
        seed: The seed that it was scored with.
        outcome: The score and the details, or the failure.
    """

    index: int
    candidate: Candidate
    seed: int
    outcome: Outcome

    @property
    def score(self) -> float:
        """Infinite if the evaluation failed."""
        return self.outcome.score
