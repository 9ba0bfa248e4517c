"""Where evaluations run."""

from __future__ import annotations

import queue
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent import futures
from itertools import islice
from numbers import Integral
from typing import Any, NamedTuple, TypeAlias, cast

from igsslab.cores import among_workers, core_count
from igsslab.errors import InputError, ModelError, positive
from igsslab.runs import ambient
from igsslab.runs.child import Child
from igsslab.runs.evaluation import Outcome, Task
from igsslab.runs.parcels import Parcel, Sender, order
from igsslab.runs.remote import Remote

TICK = 0.1  # seconds

Workers: TypeAlias = int | futures.Executor | Any | None  # or a Dask client


class Job(NamedTuple):
    number: int
    candidate: Any
    seed: int


Finish = Callable[[Job, Outcome], None]


class Pool:
    """The user's executor or cluster, which stays open, or workers of our own.

    Kernels run in threads, on all cores by default. A Python model may not survive being copied to
    another process, so it gets processes only when the user names a count or a time limit.
    """

    def __init__(self, workers: Workers, time_limit: float | None) -> None:
        self._limit = None if time_limit is None else positive("time_limit", time_limit)
        self._counted, self._count = workers is not None, 1
        self._shared: list[Any] = []
        self._sender: Sender | None = None
        self._children: list[Child] = []
        self._threads = self._remote = None
        if isinstance(workers, futures.ThreadPoolExecutor):
            self._threads, self._count = workers, workers._max_workers
        elif isinstance(workers, futures.Executor):
            self._remote = Remote(workers)
        elif (dask := sys.modules.get("distributed")) and isinstance(workers, dask.Client):
            self._remote = _cluster(workers)
        elif workers is None or isinstance(workers, Integral):
            self._count = core_count(cast(Any, workers))
        else:
            raise InputError(
                "workers must be a whole number, a concurrent.futures executor or a Dask client, "
                f"not {workers!r:.80}."
            )

    def share(self, value: Any) -> None:
        """Send this to each worker once, however many tasks refer to it."""
        self._shared.append(value)

    def run(
        self, task: Task[Any], jobs: Sequence[Job], finish: Finish, tick: Callable[[], None]
    ) -> None:
        """Call `finish` as each job ends, one at a time, and `tick` often, from this thread."""
        if not (self._counted or self._remote) and (address := ambient.scheduler()):
            self._remote = _cluster(address)
        if self._remote:
            self._run_remotely(self._remote, task, jobs, finish, tick)
        elif self._threads and self._limit is None:
            submit = self._threads.submit
            _collect(lambda j: submit(_here, task, j), lambda: 2 * self._count, jobs, finish, tick)
        elif self._limit is not None or (self._counted and self._count > 1 > task.releases_gil):
            self._run_in_children(task, jobs, finish, tick)
        elif task.releases_gil:  # even on one core, since a kernel cannot be interrupted
            _in_threads([lambda job: _here(task, job)] * self._count, jobs, finish, tick)
        else:
            for job in jobs:
                finish(job, task(job.candidate, job.seed))
                tick()

    def close(self) -> None:
        for child in self._children:
            child.close()
        if self._remote:
            self._remote.close()

    def _parcels(self, task: Task[Any]) -> list[Parcel]:
        self._sender = self._sender or Sender()
        for value in self._shared:
            self._sender.share(value)
        return [*self._sender.shared, self._sender.parcel(task.for_workers())]

    def _run_in_children(
        self, task: Task[Any], jobs: Sequence[Job], finish: Finish, tick: Callable[[], None]
    ) -> None:
        parcels, count = (
            self._parcels(task),
            self._count if self._counted or task.releases_gil else 1,
        )
        self._children += [Child() for _ in range(count - len(self._children))]

        def through(child: Child) -> Callable[[Job], Outcome]:
            return lambda job: child.evaluate(order(parcels, *job[1:]), dict(parcels), self._limit)

        _in_threads(list(map(through, self._children[:count])), jobs, finish, tick)

    def _run_remotely(
        self,
        remote: Remote,
        task: Task[Any],
        jobs: Sequence[Job],
        finish: Finish,
        tick: Callable[[], None],
    ) -> None:
        remote.offer(parcels := self._parcels(task))
        tried: set[int] = set()

        def submit(job: Job) -> futures.Future[Outcome | None]:
            again = job.number in tried
            tried.add(job.number)
            ordered = order(parcels, job.candidate, job.seed)
            return remote.submit(ordered, parcels, self._limit, task.releases_gil, again)

        _collect(submit, lambda: remote.window, jobs, finish, tick)


def _cluster(client: Any) -> Remote:
    from igsslab.runs import cluster

    return cluster.Cluster(cluster.connect(client) if isinstance(client, str) else client)


def _here(task: Task[Any], job: Job) -> Outcome:
    with among_workers():
        return task(job.candidate, job.seed)


def _in_threads(
    workers: Sequence[Callable[[Job], Outcome]],
    jobs: Sequence[Job],
    finish: Finish,
    tick: Callable[[], None],
) -> None:
    """Each thread finishes its job before it takes another, so at most one each is ever lost."""
    waiting, turn, stopped = iter(jobs), threading.Lock(), threading.Event()
    endings = queue.SimpleQueue[BaseException | None]()

    def work(evaluate: Callable[[Job], Outcome]) -> None:
        try:
            with turn:
                job = next(waiting, None)
            while job is not None and not stopped.is_set():
                outcome = evaluate(job)
                with turn:
                    if not stopped.is_set():
                        finish(job, outcome)
                    job = next(waiting, None)
            endings.put(None)
        except BaseException as error:
            endings.put(error)

    running = len(workers := workers[: len(jobs)])
    try:
        for evaluate in workers:
            threading.Thread(target=work, args=[evaluate], daemon=True).start()
        while running:
            try:
                if (error := endings.get(timeout=TICK)) is not None:
                    raise error
                running -= 1
            except queue.Empty:
                pass
            tick()
    finally:
        with turn:  # what is still in flight is abandoned, not waited for
            stopped.set()


def _collect(
    submit: Callable[[Job], futures.Future[Any]],
    window: Callable[[], int],
    jobs: Sequence[Job],
    finish: Finish,
    tick: Callable[[], None],
) -> None:
    """Keep a window of jobs out. One that comes back with None is submitted again."""
    waiting: Iterator[Job] = iter(jobs)
    out: dict[futures.Future[Any], Job] = {}
    try:
        while True:
            for job in islice(waiting, max(window() - len(out), 0)):
                out[submit(job)] = job
            if not out:
                return
            done = futures.wait(out, TICK, futures.FIRST_COMPLETED).done
            # Successes first, so that an error beside them does not lose them.
            for future in sorted(done, key=lambda f: f.cancelled() or f.exception() is not None):
                job = out.pop(future)
                if (outcome := future.result()) is None:
                    out[submit(job)] = job
                else:
                    finish(job, outcome)
            tick()
    except futures.CancelledError:
        raise ConnectionError("The workers were shut down, or their scheduler is gone.") from None
    except Exception as error:
        if isinstance(error, futures.BrokenExecutor) or type(error).__name__ == "KilledWorker":
            raise ModelError(
                "A worker's process died. If the model can crash, pass time_limit=, with which a "
                "crash costs only that evaluation."
            ) from error
        raise
    finally:
        for future in out:
            future.cancel()
