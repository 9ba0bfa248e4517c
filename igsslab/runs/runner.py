"""The ask, score and tell loop."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Any, Protocol, Self, TypeVar

from igsslab.errors import InputError, ModelError, whole_number
from igsslab.runs.evaluation import Candidate, Evaluation, Outcome, Task
from igsslab.runs.progress import Progress
from igsslab.runs.workers import Pool, Workers
from igsslab.seeds import evaluation_seed, resolve_seed

PATIENCE = 100  # failures, with no success before them, after which a run gives up

Proposal_co = TypeVar("Proposal_co", covariant=True)


class Optimizer(Protocol[Proposal_co]):
    def ask(self) -> Sequence[Proposal_co]:
        """The next batch, or nothing when the search is over."""

    def tell(self, scores: Sequence[float], details: Sequence[Mapping[str, Any]]) -> None:
        """The batch's scores in order, infinite for those that failed, and their details."""


class Runner:
    """Scores candidates for one run, which may have several stages.

    Evaluations are numbered in the order of asking and seeded by that number. So a run does not
    depend on its workers, and a later stage never meets a seed that an earlier one chose on.
    """

    def __init__(
        self,
        label: str,
        *,
        seed: int | None,
        budget: int | None = None,
        workers: Workers = None,
        progress: bool | None = None,
    ) -> None:
        self.seed = resolve_seed(seed)
        self.budget = None if budget is None else whole_number("budget", budget)
        self.spent = 0
        self._asked = 0
        self._early_failures: list[str] | None = []  # None once anything has worked
        self._pool = Pool(workers)
        self._progress = Progress(label, self.budget, progress)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._progress.close()
        self._pool.close()

    @property
    def remaining(self) -> float:
        """The calls of the model that the budget still allows."""
        return math.inf if self.budget is None else self.budget - self.spent

    def evaluate(
        self, task: Task[Candidate], candidates: Sequence[Candidate]
    ) -> list[Evaluation[Candidate]]:
        """Score each candidate once, on a seed of its own."""
        if task.cost * len(candidates) > self.remaining:
            raise RuntimeError("A method asked for more evaluations than its budget allows.")
        indices = range(self._asked, self._asked + len(candidates))
        self._asked = indices.stop
        seeds = [evaluation_seed(self.seed, index) for index in indices]
        finished = []
        outcomes = self._pool.map(task, candidates, seeds)
        for fields in zip(indices, candidates, seeds, outcomes, strict=True):
            finished.append(Evaluation(*fields))
            self._watch_for_a_broken_model(finished[-1].outcome)
            self.spent += task.cost
            self._progress.advance(task.cost, finished[-1].score)
        return finished

    def search(
        self, task: Task[Candidate], optimizer: Optimizer[Candidate], reserve: int = 0
    ) -> list[Evaluation[Candidate]]:
        """Run until the optimizer is done, or its batch would leave fewer than `reserve` calls."""
        history: list[Evaluation[Candidate]] = []
        while (batch := optimizer.ask()) and task.cost * len(batch) <= self.remaining - reserve:
            finished = self.evaluate(task, batch)
            optimizer.tell([e.score for e in finished], [e.outcome.details for e in finished])
            history += finished
        if self._early_failures:
            raise self._nothing_works(self._early_failures)
        return history

    def _watch_for_a_broken_model(self, outcome: Outcome) -> None:
        if outcome.failure is None or self._early_failures is None:
            self._early_failures = None
            return
        if outcome.unusable:
            raise InputError(outcome.failure)
        self._early_failures.append(outcome.failure)
        if len(self._early_failures) == PATIENCE:
            raise self._nothing_works(self._early_failures)

    @staticmethod
    def _nothing_works(failures: list[str]) -> ModelError:
        return ModelError(
            f"The model failed in all {len(failures):,} evaluations. "
            f"The first failure: {failures[0]}"
        )
