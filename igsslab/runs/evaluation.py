"""One evaluation: what is asked of a worker, and what comes back."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, Generic, TypeVar

from igsslab.errors import InputError

Candidate = TypeVar("Candidate")


@dataclass(frozen=True)
class Outcome:
    """A score, lower being better, and any numbers or arrays that the method wants kept.

    A failure is `unusable` if the model ran but its output made no sense. That ends a run in which
    nothing has worked yet, since the set-up is then more likely at fault than the candidate.
    """

    score: float
    details: Mapping[str, Any] = field(default_factory=dict)
    failure: str | None = None
    unusable: bool = False

    @staticmethod
    def failed(error: BaseException) -> Outcome:
        """The outcome of an evaluation that raised."""
        return Outcome(math.inf, failure=f"{type(error).__name__}: {error}")


@dataclass(frozen=True)
class Task(Generic[Candidate]):
    """How to score a candidate with a seed.

    Attributes:
        cost: The calls of the model in one evaluation, for the budget.
        releases_gil: Whether threads can run evaluations side by side.
    """

    score: Callable[[Candidate, int], Outcome]
    cost: int = 1
    releases_gil: bool = False

    def __call__(self, candidate: Candidate, seed: int) -> Outcome:
        """A model's failure costs this evaluation only. Bad input ends the run."""
        try:
            outcome = self.score(candidate, seed)
        except InputError:
            raise
        except Exception as error:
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
