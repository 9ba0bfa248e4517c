"""Choose where a run's evaluations go, from the user's `workers=` and `time_limit=`."""

from __future__ import annotations

import contextlib
import os
import sys
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent import futures
from numbers import Integral
from typing import Any, TypeAlias, cast

import cloudpickle

from igsslab.cores import SHARE, among_workers, core_count
from igsslab.errors import InputError, ModelError, positive
from igsslab.runs import environment
from igsslab.runs.evaluation import Outcome, Task
from igsslab.runs.workers.child import ChildPool
from igsslab.runs.workers.dispatch import Finish, Job, Submit, dispatch
from igsslab.runs.workers.executor import RemoteWorkers
from igsslab.runs.workers.pickling import Request, TaskPickler
from igsslab.runs.workers.threads import DaemonThreadPool

Workers: TypeAlias = int | futures.Executor | Any | None  # Any stands for a Dask client

# A rule of thumb: enough queued jobs that the threads keep working while the progress is drawn.
JOBS_PER_THREAD = 64
A_YEAR = 365 * 86_400.0  # seconds, as a time limit that no call meets


class Pool:
    """The workers of one run: the user's executor or cluster, or threads and processes of our own.

    A model that releases the GIL runs in threads, on all cores by default. A Python model may not
    survive being copied to another process, so it stays in the calling thread unless the user gives
    `workers` or a time limit. Our own processes are each driven by one thread.
    """

    def __init__(
        self, workers: Workers, time_limit: float | None, starts_programs: bool = False
    ) -> None:
        self._time_limit = None if time_limit is None else positive("time_limit", time_limit)
        self._workers_given = workers is not None
        self._thread_count = 1
        self._users_threads: futures.Executor | None = None
        self._remote: RemoteWorkers | None = None
        self._pickler = TaskPickler()
        self._children = ChildPool()
        dask = sys.modules.get("distributed")  # whoever has a client has imported it
        if isinstance(workers, futures.ThreadPoolExecutor):
            self._users_threads = workers
            self._thread_count = workers._max_workers
        elif isinstance(workers, futures.Executor):
            self._remote = RemoteWorkers(workers)
        elif dask and isinstance(workers, dask.Client):
            self._remote = _dask_workers(workers)
        elif workers is None or isinstance(workers, Integral):
            self._thread_count = core_count(cast(Any, workers))
        else:
            raise InputError(
                "workers must be a whole number, a concurrent.futures executor or a Dask client, "
                f"not {workers!r:.80}."
            )
        # An interrupt does not reach a thread or a Dask worker, so a program that it started would
        # run on. With a time limit they run the model in a process of ours, which is killed.
        on_dask = (dask and isinstance(workers, dask.Client)) or environment.scheduler()
        if starts_programs and (self._users_threads or on_dask):
            self._time_limit = self._time_limit or A_YEAR

    def share(self, value: Any) -> None:
        """Send this input to each worker once, however many tasks refer to it."""
        self._pickler.share(value)

    def run(
        self, task: Task[Any], jobs: Sequence[Job], finish: Finish, tick: Callable[[], None]
    ) -> None:
        """Call `finish` as each job ends, one at a time, and `tick` often, from this thread."""
        scheduler = environment.scheduler()
        if scheduler and not self._workers_given and not self._remote:
            self._remote = _dask_workers(scheduler)
        threads = self._thread_count if self._workers_given or task.releases_gil else 1
        # Under `igsslab run`, the cores of a notebook that ends come free for this one.
        may_grow = task.releases_gil and not self._workers_given and SHARE in os.environ
        shares_memory = task.releases_gil or self._users_threads is not None

        if self._remote:
            with self._on_remote_workers(self._remote, task) as submit:
                dispatch(jobs, submit, self._remote.most_pending, finish, tick)
        elif self._time_limit is None and threads == 1 and not shares_memory:
            for job in jobs:
                finish(job, task(job.candidate, job.seed))
                tick()
        else:  # a kernel gets a thread even on one core, because it cannot be interrupted
            in_children = self._time_limit is not None or not shares_memory
            with DaemonThreadPool() as own_threads:

                def most_pending() -> int:
                    count = core_count() if may_grow else threads
                    if not self._users_threads:
                        own_threads.grow(min(count, len(jobs)))
                    return JOBS_PER_THREAD * count

                submit = self._on_threads(self._users_threads or own_threads, task, in_children)
                dispatch(jobs, submit, most_pending, finish, tick)

    def close(self) -> None:
        """Kill our own processes. The user's executor or cluster stays open."""
        self._children.close()
        if self._remote:
            self._remote.close()

    def _on_threads(self, executor: futures.Executor, task: Task[Any], in_children: bool) -> Submit:
        """Return the function that submits a job to a thread, which may pass it on to a child."""
        pickles = self._pickler.pickles(task) if in_children else {}

        def evaluate(job: Job) -> Outcome:
            if in_children:
                return self._children.evaluate(self._request(job, pickles))
            with among_workers():
                return task(job.candidate, job.seed)

        return lambda job: executor.submit(evaluate, job)

    @contextlib.contextmanager
    def _on_remote_workers(self, remote: RemoteWorkers, task: Task[Any]) -> Iterator[Submit]:
        """Yield the function that submits a job to them, and explain the errors of an executor."""
        pickles = self._pickler.pickles(task)
        remote.publish(pickles)
        submitted: set[int] = set()

        def submit(job: Job) -> futures.Future[Outcome | None]:
            in_full = job.number in submitted  # it came back, as its worker lacked a pickle
            submitted.add(job.number)
            return remote.submit(self._request(job, pickles), task.releases_gil, in_full)

        try:
            yield submit
        except KeyboardInterrupt:
            remote.interrupt(task_key=list(pickles)[-1])
            raise
        except Exception as error:
            if isinstance(error, futures.BrokenExecutor) or type(error).__name__ == "KilledWorker":
                raise ModelError(
                    "A worker's process died. If the model can crash, pass time_limit=, with which "
                    "a crash costs only that evaluation."
                ) from error
            raise

    def _request(self, job: Job, pickles: Mapping[str, bytes]) -> Request:
        candidate = cloudpickle.dumps(job.candidate)
        return Request(tuple(pickles), pickles, candidate, job.seed, self._time_limit)


def _dask_workers(client_or_address: Any) -> RemoteWorkers:
    from igsslab.runs.workers.cluster import DaskWorkers, connect

    if isinstance(client_or_address, str):
        return DaskWorkers(connect(client_or_address))
    return DaskWorkers(client_or_address)
