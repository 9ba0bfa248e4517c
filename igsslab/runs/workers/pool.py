"""Where evaluations run."""

from __future__ import annotations

import sys
from collections.abc import Callable, Sequence
from concurrent import futures
from numbers import Integral
from typing import Any, TypeAlias, cast

from igsslab.cores import among_workers, core_count
from igsslab.errors import InputError, positive
from igsslab.runs import environment
from igsslab.runs.evaluation import Outcome, Task
from igsslab.runs.workers.child import Child
from igsslab.runs.workers.dispatch import Finish, Job, collect, in_threads
from igsslab.runs.workers.pickling import Parcel, Sender, order
from igsslab.runs.workers.remote import Remote

Workers: TypeAlias = int | futures.Executor | Any | None  # or a Dask client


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
        if not (self._counted or self._remote) and (address := environment.scheduler()):
            self._remote = _cluster(address)
        if self._remote:
            self._run_remotely(self._remote, task, jobs, finish, tick)
        elif self._threads and self._limit is None:
            submit = self._threads.submit
            collect(lambda j: submit(_here, task, j), lambda: 2 * self._count, jobs, finish, tick)
        elif self._limit is not None or (self._counted and self._count > 1 > task.releases_gil):
            self._run_in_children(task, jobs, finish, tick)
        elif task.releases_gil:  # even on one core, since a kernel cannot be interrupted
            in_threads([lambda job: _here(task, job)] * self._count, jobs, finish, tick)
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

        in_threads(list(map(through, self._children[:count])), jobs, finish, tick)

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

        try:
            collect(submit, lambda: remote.window, jobs, finish, tick)
        except KeyboardInterrupt:
            remote.interrupt()
            raise


def _cluster(client: Any) -> Remote:
    from igsslab.runs.workers import cluster

    return cluster.Cluster(cluster.connect(client) if isinstance(client, str) else client)


def _here(task: Task[Any], job: Job) -> Outcome:
    with among_workers():
        return task(job.candidate, job.seed)
