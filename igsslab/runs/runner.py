"""The loop that every search shares: ask an optimizer for a batch, score it, tell the scores."""

from __future__ import annotations

import contextlib
import math
import time
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, Protocol, Self, TypeAlias, TypeVar

from igsslab.cores import one_blas_thread
from igsslab.errors import InputError, ModelError, whole_number
from igsslab.runs.evaluation import Candidate, Evaluation, Outcome, Task
from igsslab.runs.global_random import CALLS_AS_PROOF, RandomWatch, caution
from igsslab.runs.journal.description import RunDescription
from igsslab.runs.journal.repeats import RepeatCheck
from igsslab.runs.journal.run_folder import RunFolder
from igsslab.runs.partial import BestSoFar, Partial, Row
from igsslab.runs.progress import Bar, Pace
from igsslab.runs.warn import warn
from igsslab.runs.workers.dispatch import TICK, Job
from igsslab.runs.workers.pool import Pool, Workers
from igsslab.seeds import evaluation_seed, resolve_seed

PATIENCE = 100  # a run gives up if this many evaluations fail before any works; a rule of thumb

Proposal_co = TypeVar("Proposal_co", covariant=True)
Watcher: TypeAlias = bool | Callable[[Partial], Any] | None


class Optimizer(Protocol[Proposal_co]):
    """What `Runner.search` needs of an optimizer."""

    def ask(self) -> Sequence[Proposal_co]:
        """Return the next batch, or nothing when the search is over."""

    def tell(self, scores: Sequence[float], details: Sequence[Mapping[str, Any]]) -> None:
        """Take the batch's scores in order, infinite for those that failed, and their details."""


class ResultConfirmed(Exception):
    """Ends the replay of a run that has a stored result, once its model has been checked."""


@dataclass
class _Batch:
    """The evaluations of one call of `Runner.evaluate`, and their outcomes so far, by number."""

    task: Task[Any]
    task_for_history: Task[Any]
    outcomes: dict[int, Outcome] = field(default_factory=dict)


class Runner:
    """Scores candidates for one run, which may have several stages.

    Evaluations are numbered in the order of asking, and each takes its seed from its number. So a
    run does not depend on its workers, and a later stage never reuses a seed on which an earlier
    stage made its choice. To resume, the search simply starts again, and every evaluation that the
    journal holds is answered from there.

    Args:
        description: The call that started the run.
        seed, workers, time_limit, progress: As the user gave them to that call.
        budget: The most calls of the model, or None for no limit.
        folder: Where the run is stored, if it is.
    """

    def __init__(
        self,
        description: RunDescription,
        *,
        seed: int | None,
        budget: int | None = None,
        workers: Workers = None,
        time_limit: float | None = None,
        progress: Watcher = None,
        folder: RunFolder | None = None,
    ) -> None:
        self.header = folder.header if folder else description.header(resolve_seed(seed))
        self.seed: int = self.header["seed"]
        self.budget = None if budget is None else whole_number("budget", budget)
        self.patience: float = PATIENCE
        self.cautions: tuple[str, ...] = folder.cautions if folder else ()

        starts_programs = getattr(description.inputs.get("model"), "starts_programs", False)
        self._pool = Pool(workers, time_limit, starts_programs)
        self._cleanup = contextlib.ExitStack()
        self._folder = folder
        self._repeats = RepeatCheck(folder, time_limit is not None) if folder else None

        self._next_number = 0
        self._finished: list[tuple[Task[Any], Job, Outcome]] = []
        self._best = BestSoFar()
        self._best_is_saved = True
        self._early_failures: list[str] | None = []  # None once anything has worked
        self._next_to_inspect = 0  # for early failures

        self._pace = Pace(self.budget)
        self._last_report = -math.inf
        self._progress_callback = progress if callable(progress) else None
        self._show_bar = False if callable(progress) else progress
        self._bar: Bar | None = None

        self._unseeded_calls = Counter[str]()
        self._warned: set[str] = set()
        self._random_watch = RandomWatch() if "model" in description.inputs else None
        if self._random_watch:
            self.share(self._random_watch)

    def __enter__(self) -> Self:
        self._cleanup.enter_context(one_blas_thread)
        self._cleanup.callback(self._pool.close)
        return self

    def __exit__(self, *_: object) -> None:
        with self._cleanup:
            if self._bar:
                self._draw_bar()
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
        """Whether any evaluation has ended without a failure."""
        return any(outcome.failure is None for *_, outcome in self._finished)

    def share(self, value: Any) -> None:
        """Name a large input of the tasks to come, so that it is sent to each worker only once."""
        self._pool.share(value)

    def expect(self, calls: int) -> None:
        """Take an estimate of all the run's calls, from which to work out the time left."""
        self._pace.expected = min(calls, self.budget or calls)

    def lead(self, best: Any, error: float) -> None:
        """Record the best answer so far and its error, for the bar and for an unfinished run."""
        self._best = BestSoFar(best, float(error))
        self._best_is_saved = False
        self._save_best()

    def so_far(self) -> Partial:
        """Return the run as it stands. Its history is put together only if someone reads it."""
        finished = self._finished
        count = len(finished)

        def rows() -> Iterator[Row]:
            for task, job, outcome in finished[:count]:
                yield Row(job.number, task.describe(job.candidate), job.seed, outcome)

        return Partial(
            **{name: self.header[name] for name in ("kind", "seed", "settings", "versions")},
            best=self._best.answer,
            error=self._best.error,
            cautions=self.cautions,
            calls=self.spent,
            total=self._pace.total,
            seconds_left=self._pace.seconds_left,
            _rows=rows,
        )

    def evaluate(
        self, task: Task[Candidate], candidates: Sequence[Candidate]
    ) -> list[Evaluation[Candidate]]:
        """Score each candidate once, on a seed of its own. Return the evaluations in order."""
        if task.cost * len(candidates) > self.remaining:
            raise RuntimeError("A method asked for more evaluations than its budget allows.")
        jobs = [
            Job(number, candidate, evaluation_seed(self.seed, number))
            for number, candidate in enumerate(candidates, start=self._next_number)
        ]
        self._next_number += len(jobs)
        batch = _Batch(task, task.for_history())
        self._replay(batch, jobs)
        if not self._pace.new:  # replaying says nothing about the model's speed
            self._pace.started = time.monotonic()
        self._report_progress()
        if waiting := [job for job in jobs if job.number not in batch.outcomes]:
            finish = partial(self._finish, batch)
            self._pool.run(self._with_random_watch(task), waiting, finish, self._report_progress)
        self._warn_of_cautions()
        return [Evaluation(*job, batch.outcomes[job.number]) for job in jobs]

    def search(
        self, task: Task[Candidate], optimizer: Optimizer[Candidate], reserve: int = 0
    ) -> list[Evaluation[Candidate]]:
        """Run an optimizer, and return all its evaluations.

        It stops when the optimizer is done, or its next batch would leave fewer than `reserve`
        calls of the budget.
        """
        history: list[Evaluation[Candidate]] = []
        while batch := optimizer.ask():
            if task.cost * len(batch) > self.remaining - reserve:
                break
            finished = self.evaluate(task, batch)
            scores = [each.score for each in finished]
            optimizer.tell(scores, [each.outcome.details for each in finished])
            history += finished
        self.insist_on_a_success()
        return history

    def insist_on_a_success(self) -> None:
        """Raise a `ModelError` if there were evaluations and all of them failed."""
        if failures := self._early_failures:
            raise ModelError(
                f"The model failed in all {len(failures):,} evaluations. "
                f"The first failure: {failures[0]}"
            )

    def _replay(self, batch: _Batch, jobs: list[Job]) -> None:
        """Take the outcomes that the journal holds, and check that the model still gives them."""
        if not (self._folder and self._repeats):
            return
        replayed = []
        for job in jobs:
            if self._folder.holds(job.number):
                candidate = batch.task.describe(job.candidate)
                outcome = self._folder.replay(job.number, candidate, job.seed)
                self._record(batch, job, outcome)
                replayed.append((job, outcome))
        self._repeats.check(replayed, partial(self._repeat, batch.task), batch.task.keeps_details)
        nothing_more_to_repeat = not self._repeats.remaining or len(replayed) < len(jobs)
        if self._folder.result is not None and nothing_more_to_repeat:
            raise ResultConfirmed

    def _repeat(self, task: Task[Any], job: Job) -> Outcome:
        """Run one job on the workers, leaving no trace in the run."""
        outcomes: list[Outcome] = []
        self._pool.run(task, [job], lambda _, outcome: outcomes.append(outcome), lambda: None)
        return outcomes[0]

    def _finish(self, batch: _Batch, job: Job, outcome: Outcome) -> None:
        """Take in an outcome from the workers."""
        task = batch.task
        if self._folder:
            row = Row(job.number, task.describe(job.candidate), job.seed, outcome)
            self._folder.add(row, task.cost)
            if self._folder.added_count == 1:  # now, because the run may be killed at any time
                self._folder.save_evaluation_seconds(time.monotonic() - self._pace.started)
                self._folder.save_changing_parts()
        self._pace.new += task.cost
        self._count_unseeded_draws(outcome)
        self._record(batch, job, outcome)
        self._save_best()

    def _record(self, batch: _Batch, job: Job, outcome: Outcome) -> None:
        """Count an outcome, whether it is new or replayed."""
        batch.outcomes[job.number] = outcome
        task = batch.task_for_history
        kept = outcome if task.keeps_details else Outcome(outcome.score, failure=outcome.failure)
        self._finished.append((task, job, kept))
        self._pace.done += task.cost
        if task.answer and outcome.score < self._best.error:
            self._best = BestSoFar(task.answer(job.candidate), float(outcome.score))
            self._best_is_saved = False
        # In the order of asking, so that giving up does not depend on which worker was faster.
        while self._next_to_inspect in batch.outcomes:
            self._give_up_on_a_broken_model(batch.outcomes[self._next_to_inspect])
            self._next_to_inspect += 1

    def _give_up_on_a_broken_model(self, outcome: Outcome) -> None:
        if outcome.failure is None or self._early_failures is None:
            self._early_failures = None
            return
        if outcome.unusable:
            raise InputError(outcome.failure)
        self._early_failures.append(outcome.failure)
        if len(self._early_failures) >= self.patience:
            self.insist_on_a_success()

    def _save_best(self) -> None:
        # Until something new is added, the run is replaying, and the journal has a later best.
        if self._folder and self._folder.added_count and not self._best_is_saved:
            self._folder.save_best(self._best)
            self._best_is_saved = True

    def _with_random_watch(self, task: Task[Candidate]) -> Task[Candidate]:
        if self._random_watch is None:
            return task
        # The watch goes around the whole task, so that it also reports on evaluations that fail.
        return replace(task, score=partial(self._random_watch.score, task.for_workers()))

    def _count_unseeded_draws(self, outcome: Outcome) -> None:
        for generator in outcome.unseeded:
            self._unseeded_calls[generator] += 1
            if self._unseeded_calls[generator] == CALLS_AS_PROOF:
                self.cautions = tuple(sorted({*self.cautions, caution(generator)}))
                if self._folder:
                    self._folder.save_cautions(self.cautions)

    def _warn_of_cautions(self) -> None:
        """Warn from the calling thread, and early, so that a long run can be stopped and mended."""
        for text in self.cautions:
            if text not in self._warned:
                self._warned.add(text)
                warn(text)

    def _report_progress(self) -> None:
        if time.monotonic() - self._last_report >= TICK:
            self._warn_of_cautions()
            self._draw_bar()
            if self._progress_callback:
                self._progress_callback(self.so_far())
            self._last_report = time.monotonic()

    def _draw_bar(self) -> None:
        self._bar = self._bar or Bar(self.header["kind"], self._pace.total, self._show_bar)
        best, error = self._best
        text = "" if best is None else f"{error:.4g}"
        if hasattr(best, "selector"):  # a Rule, which is short enough to show
            text += f" by {best!s:.30}"
        self._bar.show(self._pace, text)
