"""A thread pool that does not hold up Python's exit."""

from __future__ import annotations

import queue
import threading
from collections.abc import Callable
from concurrent.futures import Executor, Future
from functools import partial
from typing import Any


class DaemonThreadPool(Executor):
    """Like `ThreadPoolExecutor`, but nothing ever waits for its threads.

    A running kernel cannot be interrupted. Python joins the threads of a `ThreadPoolExecutor` when
    it exits, so after Ctrl-C a script would hang until the kernel returned.
    """

    def __init__(self) -> None:
        self._threads = 0
        self._calls = queue.SimpleQueue[tuple[Future[Any], Callable[[], Any]] | None]()

    def grow(self, threads: int) -> None:
        """Start threads until there are this many. A new pool has none."""
        while self._threads < threads:
            threading.Thread(target=self._work, daemon=True).start()
            self._threads += 1

    def submit(self, function: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Future[Any]:
        """Queue a call, and return the future of its result."""
        future: Future[Any] = Future()
        self._calls.put((future, partial(function, *args, **kwargs)))
        return future

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = False) -> None:
        """Let each thread end when the queue is empty. The arguments are ignored."""
        for _ in range(self._threads):
            self._calls.put(None)

    def _work(self) -> None:
        for future, call in iter(self._calls.get, None):
            if future.set_running_or_notify_cancel():
                try:
                    future.set_result(call())
                except BaseException as error:
                    future.set_exception(error)
