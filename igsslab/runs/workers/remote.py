"""Evaluations on the user's executor: what is submitted, and what its workers do with it."""

from __future__ import annotations

import tempfile
import threading
from collections.abc import Mapping, Sequence
from concurrent.futures import Executor, Future
from pathlib import Path

from igsslab.cores import among_workers, one_blas_thread
from igsslab.runs.evaluation import Outcome
from igsslab.runs.workers.child import Child
from igsslab.runs.workers.pickling import Order, Parcel, Receiver

LARGE = 32_000  # bytes; a smaller parcel just goes with every order


class Remote:
    """Leaves large parcels in files, which each worker reads once."""

    def __init__(self, executor: Executor) -> None:
        self.executor = executor
        self._published: set[str] = set()
        self._folder: tempfile.TemporaryDirectory[str] | None = None

    @property
    def window(self) -> int:
        """How many orders to have out at once: enough that no worker waits."""
        return 2 * getattr(self.executor, "_max_workers", 128)

    def offer(self, parcels: Sequence[Parcel]) -> None:
        """Make these available to the workers, in place of those offered before."""
        large = {parcel.key: parcel for parcel in parcels if len(parcel.content) > LARGE}
        for key in self._published - large.keys():
            self._withdraw(key)
            self._published.remove(key)
        for key in large.keys() - self._published:
            self._publish(large[key])
            self._published.add(key)

    def submit(
        self,
        order: Order,
        parcels: Sequence[Parcel],
        limit: float | None,
        threaded: bool,
        everything: bool,
    ) -> Future[Outcome | None]:
        """Its result is None if the worker could not find a parcel. Then send `everything`."""
        contents = {key: c for key, c in parcels if everything or key not in self._published}
        folder = self._folder.name if self._folder else None
        return self.executor.submit(evaluate, order, contents, folder, limit, threaded)

    def interrupt(self) -> None:
        """Stop what is under way, where the executor offers a way."""

    def close(self) -> None:
        self.offer([])
        if self._folder:
            self._folder.cleanup()

    def _publish(self, parcel: Parcel) -> None:
        self._folder = self._folder or tempfile.TemporaryDirectory(prefix="igsslab-")
        Path(self._folder.name, parcel.key).write_bytes(parcel.content)

    def _withdraw(self, key: str) -> None:
        assert self._folder
        Path(self._folder.name, key).unlink(missing_ok=True)


# The state of a worker process.
DELIVERED: dict[str, bytes] = {}  # by a Dask scheduler
_recent: dict[str, bytes] = {}  # what the last order used
_idle_children: list[Child] = []
_busy_children: dict[Child, str] = {}
_receiver, _opening, _running_python = Receiver(), threading.Lock(), threading.Lock()


def evaluate(
    order: Order,
    enclosed: Mapping[str, bytes],
    folder: str | None,
    limit: float | None,
    threaded: bool,
) -> Outcome | None:
    with _opening:
        known = {**_recent, **DELIVERED, **enclosed}
        try:
            contents = {
                key: known[key] if key in known or not folder else Path(folder, key).read_bytes()
                for key in order.keys
            }
        except (KeyError, OSError):
            return None
        _recent.clear()
        _recent.update(contents)
    # Python models in one process would share the GIL and the global random state. So on a worker
    # with several threads, all but one go to children.
    if limit is None and threaded:
        return _evaluate_here(order, contents)
    if limit is None and _running_python.acquire(blocking=False):
        try:
            return _evaluate_here(order, contents)
        finally:
            _running_python.release()
    with _opening:
        child = _idle_children.pop() if _idle_children else Child()
        _busy_children[child] = order.keys[-1]
    try:
        return child.evaluate(order, contents, limit)
    finally:
        with _opening:
            del _busy_children[child]
            _idle_children.extend([] if child.closed else [child])


def abandon(task: str) -> None:
    """Kill the children that are still at work on the task with this key."""
    with _opening:
        children = [child for child, key in _busy_children.items() if key == task]
    for child in children:
        child.close()


def _evaluate_here(order: Order, contents: Mapping[str, bytes]) -> Outcome:
    with _opening:
        task = _receiver.open(order.keys, contents)
    with among_workers(), one_blas_thread:
        return order.carry_out(task)
