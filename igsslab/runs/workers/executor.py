"""Evaluate on the user's own executor, whose workers are other processes.

An executor has no way to send something to all of its workers. So large pickles are left in a
temporary folder, where each worker reads them once. A worker that cannot see the folder says so,
and the request is then submitted again with everything in it.
"""

from __future__ import annotations

import tempfile
import threading
from collections.abc import Mapping
from concurrent.futures import Executor, Future
from pathlib import Path

from igsslab.cores import among_workers, one_blas_thread
from igsslab.runs.evaluation import Outcome
from igsslab.runs.workers.child import ChildPool
from igsslab.runs.workers.pickling import Request, TaskUnpickler

# All three are rules of thumb.
LARGE_BYTES = 32_000  # a smaller pickle simply goes with every request
REQUESTS_PER_WORKER = 2  # one to work on and one ready, so that no worker waits
ASSUMED_WORKERS = 128  # for an executor that does not say how many it has


class RemoteWorkers:
    """The user's executor, and the large pickles that are published to its workers."""

    def __init__(self, executor: Executor) -> None:
        self._executor = executor
        self._published: list[str] = []
        self._folder: tempfile.TemporaryDirectory[str] | None = None

    def most_pending(self) -> int:
        """Return the number of requests that the executor should hold at a time."""
        return REQUESTS_PER_WORKER * getattr(self._executor, "_max_workers", ASSUMED_WORKERS)

    def publish(self, pickles: Mapping[str, bytes]) -> None:
        """Make the large ones of these pickles available to the workers, and withdraw others."""
        for key in set(self._published) - pickles.keys():
            self._withdraw(key)
            self._published.remove(key)
        for key, content in pickles.items():
            if len(content) > LARGE_BYTES and key not in self._published:
                self._upload(key, content)
                self._published.append(key)

    def submit(self, request: Request, releases_gil: bool, in_full: bool) -> Future[Outcome | None]:
        """Submit a request, leaving out the published pickles unless it is to go `in_full`."""
        if not in_full:
            request = request.without(self._published)
        folder = self._folder.name if self._folder else None
        return self._executor.submit(evaluate_on_worker, request, folder, releases_gil)

    def interrupt(self, task_key: str) -> None:
        """Stop the evaluations of this task that are under way. A plain executor cannot."""

    def close(self) -> None:
        """Withdraw all pickles. The executor is the user's, and stays open."""
        self.publish({})
        if self._folder:
            self._folder.cleanup()

    def _upload(self, key: str, content: bytes) -> None:
        self._folder = self._folder or tempfile.TemporaryDirectory(prefix="igsslab-")
        Path(self._folder.name, key).write_bytes(content)

    def _withdraw(self, key: str) -> None:
        assert self._folder
        Path(self._folder.name, key).unlink(missing_ok=True)


# The rest of this file runs in the executor's worker processes, which may have several threads.
FROM_SCHEDULER: dict[str, bytes] = {}  # the pickles that a Dask scheduler has delivered
_last_pickles: dict[str, bytes] = {}
_unpickler = TaskUnpickler()
_children = ChildPool()
_loading = threading.Lock()
_running_python = threading.Lock()


def evaluate_on_worker(request: Request, folder: str | None, releases_gil: bool) -> Outcome | None:
    """Return the request's outcome, or None if this worker cannot find one of its pickles."""
    try:
        request = request._replace(pickles=_find_pickles(request, folder))
    except (KeyError, OSError):
        return None
    if request.time_limit is not None:
        return _children.evaluate(request)
    if releases_gil:
        return _evaluate_in_this_process(request)
    # Python models in one process would share the GIL and the global random state. So while one
    # thread of this worker runs such a model, its other threads use child processes.
    if not _running_python.acquire(blocking=False):
        return _children.evaluate(request)
    try:
        return _evaluate_in_this_process(request)
    finally:
        _running_python.release()


def abandon(task_key: str) -> None:
    """Kill this worker's child processes that are still working on the task."""
    _children.abandon(task_key)


def _find_pickles(request: Request, folder: str | None) -> dict[str, bytes]:
    global _last_pickles
    with _loading:
        known = {**_last_pickles, **FROM_SCHEDULER, **request.pickles}
        for key in request.keys:
            if key not in known and folder:
                known[key] = Path(folder, key).read_bytes()
        _last_pickles = {key: known[key] for key in request.keys}
        return _last_pickles


def _evaluate_in_this_process(request: Request) -> Outcome:
    with _loading:
        task = _unpickler.task(request)
    with among_workers(), one_blas_thread:
        return request.evaluate(task)
