"""The ask, score and tell loop."""

from __future__ import annotations

import contextlib
import math
import time
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, Protocol, Self, TypeAlias, TypeVar

from igsslab.cores import one_blas_thread
from igsslab.errors import InputError, ModelError, whole_number
from igsslab.runs.evaluation import Candidate, Evaluation, Outcome, Task
from igsslab.runs.global_random import CALLS_AS_PROOF, RandomWatch, caution
from igsslab.runs.journal.description import RunDescription
from igsslab.runs.journal.run_folder import RunFolder
from igsslab.runs.partial import Lead, Partial, Row
from igsslab.runs.progress import Bar, Pace
from igsslab.runs.warn import warn
from igsslab.runs.workers.dispatch import TICK, Job
from igsslab.runs.workers.pool import Pool, Workers
from igsslab.seeds import evaluation_seed, resolve_seed

PATIENCE = 100  # failures, with no success before them, after which a run gives up

Proposal_co = TypeVar("Proposal_co", covariant=True)
Watcher: TypeAlias = bool | Callable[[Partial], Any] | None


class Optimizer(Protocol[Proposal_co]):
    def ask(self) -> Sequence[Proposal_co]:
        """The next batch, or nothing when the search is over."""

    def tell(self, scores: Sequence[float], details: Sequence[Mapping[str, Any]]) -> None:
        """The batch's scores in order, infinite for those that failed, and their details."""


class Runner:
    """Scores candidates for one run, which may have several stages.

    Evaluations are numbered in the order of asking and seeded by that number. So a run does not
    depend on its workers, a later stage never meets a seed that an earlier one chose on, and
    resuming is asking again, with the answers coming from the ledger.
    """

    def __init__(
        self,
        problem: RunDescription,
        *,
        seed: int | None,
        budget: int | None = None,
        workers: Workers = None,
        time_limit: float | None = None,
        progress: Watcher = None,
        ledger: RunFolder | None = None,
    ) -> None:
        self.header = ledger.header if ledger else problem.header(resolve_seed(seed))
        self.seed: int = self.header["seed"]
        self.budget = None if budget is None else whole_number("budget", budget)
        self.patience: float = PATIENCE
        self._pool, self._ledger = Pool(workers, time_limit), ledger
        self._pace, self._ticked = Pace(self.budget), -math.inf
        self._watcher = progress if callable(progress) else None
        self._show = False if callable(progress) else progress
        self._bar: Bar | None = None
        self._asked, self._lead, self._lead_is_stored = 0, Lead(), True
        self._finished: list[tuple[Task[Any], Job, Outcome]] = []
        self._early_failures: list[str] | None = []  # None once anything has worked
        self._exits = contextlib.ExitStack()
        self.cautions: tuple[str, ...] = ledger.cautions if ledger else ()
        self._unseeded_calls, self._warned = Counter[str](), set[str]()
        self._random_watch = RandomWatch() if "model" in problem.inputs else None
        if self._random_watch:
            self.share(self._random_watch)

    def __enter__(self) -> Self:
        self._exits.enter_context(one_blas_thread)
        self._exits.callback(self._pool.close)
        return self

    def __exit__(self, *_: object) -> None:
        with self._exits:
            if self._bar:
                self._draw()
                self._bar.close()

    @property
    def spent(self) -> int:
        """The calls of the model so far."""
        return self._pace.done

    @property
    def remaining(self) -> float:
        """The calls of the model that the budget still allows."""
        return math.inf if self.budget is None else self.budget - self.spent

    @property
    def anything_worked(self) -> bool:
        return any(outcome.failure is None for *_, outcome in self._finished)

    def share(self, value: Any) -> None:
        """Name a large input of the tasks to come, so that it travels to each worker once."""
        self._pool.share(value)

    def expect(self, calls: int) -> None:
        """Estimate all the run's calls, for the time left, where no budget says."""
        self._pace.expected = min(calls, self.budget or calls)

    def lead(self, best: Any, error: float) -> None:
        """Name the best answer so far."""
        self._lead, self._lead_is_stored = Lead(best, float(error)), False
        self._store_lead()

    def so_far(self) -> Partial:
        finished, count = self._finished, len(self._finished)

        def rows() -> Iterator[Row]:
            for task, (number, candidate, seed), outcome in finished[:count]:
                yield Row(number, task.describe(candidate), seed, outcome)

        return Partial(
            **{name: self.header[name] for name in ("kind", "seed", "settings", "versions")},
            **self._lead._asdict(),
            cautions=self.cautions,
            calls=self.spent,
            total=self._pace.total,
            seconds_left=self._pace.seconds_left,
            _rows=rows,
        )

    def evaluate(
        self, task: Task[Candidate], candidates: Sequence[Candidate]
    ) -> list[Evaluation[Candidate]]:
        """Score each candidate once, on a seed of its own."""
        if task.cost * len(candidates) > self.remaining:
            raise RuntimeError("A method asked for more evaluations than its budget allows.")
        numbers = range(self._asked, self._asked + len(candidates))
        self._asked, watched, ledger = numbers.stop, numbers.start, self._ledger
        jobs = [
            Job(number, candidate, evaluation_seed(self.seed, number))
            for number, candidate in zip(numbers, candidates, strict=True)
        ]
        outcomes: dict[int, Outcome] = {}
        light = task.for_history()

        def settle(job: Job, outcome: Outcome) -> None:
            nonlocal watched
            outcomes[job.number] = outcome
            self._count(light, job, outcome)
            while watched in outcomes:  # in order, so that the verdict does not hang on timing
                self._watch_for_a_broken_model(outcomes[watched])
                watched += 1

        def finish(job: Job, outcome: Outcome) -> None:
            if ledger:
                ledger.add(
                    Row(job.number, task.describe(job.candidate), job.seed, outcome), task.cost
                )
                if ledger.added == 1:
                    ledger.note_changes()
            self._pace.new += task.cost
            self._note_unseeded_draws(outcome)
            settle(job, outcome)
            self._store_lead()

        for number, entry in ledger.recorded(numbers).items() if ledger else ():
            assert ledger
            job = jobs[number - numbers.start]
            settle(job, ledger.replay(entry, task.describe(job.candidate), job.seed))
        if not self._pace.new:
            self._pace.started = time.monotonic()
        self._tick()
        if waiting := [job for job in jobs if job.number not in outcomes]:
            self._pool.run(self._watching_draws(task), waiting, finish, self._tick)
        self._warn()
        return [Evaluation(*job, outcomes[job.number]) for job in jobs]

    def search(
        self, task: Task[Candidate], optimizer: Optimizer[Candidate], reserve: int = 0
    ) -> list[Evaluation[Candidate]]:
        """Run until the optimizer is done, or its batch would leave fewer than `reserve` calls."""
        history: list[Evaluation[Candidate]] = []
        while (batch := optimizer.ask()) and task.cost * len(batch) <= self.remaining - reserve:
            finished = self.evaluate(task, batch)
            optimizer.tell([e.score for e in finished], [e.outcome.details for e in finished])
            history += finished
        self.insist_on_a_success()
        return history

    def insist_on_a_success(self) -> None:
        if failures := self._early_failures:
            raise ModelError(
                f"The model failed in all {len(failures):,} evaluations. "
                f"The first failure: {failures[0]}"
            )

    def _count(self, task: Task[Any], job: Job, outcome: Outcome) -> None:
        kept = outcome if task.keeps_details else Outcome(outcome.score, failure=outcome.failure)
        self._finished.append((task, job, kept))
        self._pace.done += task.cost
        if task.answer and outcome.score < self._lead.error:
            self._lead = Lead(task.answer(job.candidate), float(outcome.score))
            self._lead_is_stored = False

    def _watching_draws(self, task: Task[Candidate]) -> Task[Candidate]:
        if self._random_watch is None:
            return task
        # Around the whole task, so that what is seen in an evaluation that fails is kept.
        return replace(task, score=partial(self._random_watch.score, task.for_workers()))

    def _note_unseeded_draws(self, outcome: Outcome) -> None:
        for generator in outcome.unseeded:
            self._unseeded_calls[generator] += 1
            if self._unseeded_calls[generator] == CALLS_AS_PROOF:
                self.cautions = tuple(sorted({*self.cautions, caution(generator)}))
                if self._ledger:
                    self._ledger.note_cautions(self.cautions)

    def _warn(self) -> None:
        """From the calling thread, and early, so that a long run can be stopped and mended."""
        for text in self.cautions:
            if text not in self._warned:
                self._warned.add(text)
                warn(text)

    def _store_lead(self) -> None:
        # While replaying, the ledger already has a later one.
        if self._ledger and self._ledger.added and not self._lead_is_stored:
            self._ledger.note_lead(self._lead)
            self._lead_is_stored = True

    def _tick(self) -> None:
        if time.monotonic() - self._ticked >= TICK:
            self._warn()
            self._draw()
            if self._watcher:
                self._watcher(self.so_far())
            self._ticked = time.monotonic()

    def _draw(self) -> None:
        self._bar = self._bar or Bar(self.header["kind"], self._pace.total, self._show)
        best, error = self._lead
        name = f" by {best!s:.30}" if hasattr(best, "selector") else ""
        self._bar.show(self._pace, "" if best is None else f"{error:.4g}{name}")

    def _watch_for_a_broken_model(self, outcome: Outcome) -> None:
        if outcome.failure is None or self._early_failures is None:
            self._early_failures = None
            return
        if outcome.unusable:
            raise InputError(outcome.failure)
        self._early_failures.append(outcome.failure)
        if len(self._early_failures) >= self.patience:
            self.insist_on_a_success()
