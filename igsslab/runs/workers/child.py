"""Run evaluations in child processes that can be killed, so that a hang or a crash costs only one.

The processes are loky's, which never import the user's script, so it needs no `__main__` guard.
Each has a pipe of its own. loky's executor is not used: it has no time limits, and it does not
notice a crash for as long as a program that the model started lives on.
"""

from __future__ import annotations

import math
import multiprocessing
import os
import sys
import threading
from functools import partial
from typing import Any

from igsslab.errors import ModelError
from igsslab.runs.evaluation import Outcome
from igsslab.runs.workers.child_main import CALL_BEGINS, kill_process_tree, serve
from igsslab.runs.workers.pickling import Request

TRIES = 2  # the system may kill an innocent process when memory is short, so a crash is retried
LONGEST_POLL = 86_400  # seconds; the system refuses to wait for much over 24 days at once
_ONE_THREAD = {
    f"{library}_NUM_THREADS": "1" for library in ("OMP", "OPENBLAS", "MKL", "NUMBA", "NUMEXPR")
}


class ChildPool:
    """Gives each thread that calls `evaluate` a child process, and keeps it for later calls."""

    def __init__(self) -> None:
        self._lock = threading.Lock()  # guards the children, and multiprocessing's own state
        self._idle: list[_Child] = []
        self._busy: dict[_Child, str] = {}  # the key of the task that each is working on
        self._closed = False

    def evaluate(self, request: Request) -> Outcome:
        """Return the request's outcome, which is a failure if the model hangs or crashes."""
        for _ in range(TRIES):
            child = self._take(request.task_key)
            try:
                reply = child.ask(request)
            except TimeoutError:
                self._discard(child)
                failure = f"It passed the time limit of {request.time_limit:g} s."
                return Outcome(math.inf, failure=failure)
            except (EOFError, OSError):
                self._discard(child)
                continue
            with self._lock:
                if self._busy.pop(child, None):
                    self._idle.append(child)
            if isinstance(reply, BaseException):
                raise reply
            return reply
        if not child.model_started:
            raise ModelError(
                f"A worker process ended ({child.ending}) before it could run the model."
            )
        return Outcome(math.inf, failure=f"The model crashed its process ({child.ending}).")

    def abandon(self, task_key: str) -> None:
        """Kill the children that are working on this task."""
        with self._lock:
            for child, key in list(self._busy.items()):
                if key == task_key:
                    del self._busy[child]
                    child.kill()

    def close(self) -> None:
        """Kill all the children, and start no more."""
        with self._lock:
            self._closed = True
            for child in [*self._busy, *self._idle]:
                if child.process.is_alive():
                    child.kill()
            self._busy.clear()
            self._idle.clear()

    def _take(self, task_key: str) -> _Child:
        with self._lock:
            if self._closed:
                raise InterruptedError("The run has ended.")
            self._idle = [child for child in self._idle if child.process.is_alive()]
            child = self._idle.pop() if self._idle else _Child()
            self._busy[child] = task_key
            return child

    def _discard(self, child: _Child) -> None:
        with self._lock:
            if child not in self._busy:  # `abandon` or `close` killed it, so do not try again
                raise InterruptedError("The run has ended.")
            del self._busy[child]
            child.kill()


class _Child:
    """One child process, and the pipes to it."""

    def __init__(self) -> None:
        # Importing joblib registers its copy of loky with multiprocessing. The separate loky
        # package would upset the user's own joblib.Parallel. The import is slow, so it comes late.
        import joblib  # noqa: F401

        self.model_started = False
        self._has_keys: tuple[str, ...] = ()  # what the child holds, and need not be sent again
        self._pipe, childs_pipe = multiprocessing.Pipe()
        # Nothing is sent on this pipe. It closes if this process dies, and the child then exits.
        childs_lifeline, self._lifeline = multiprocessing.Pipe(duplex=False)
        loky: Any = multiprocessing.get_context("loky")
        self.process = loky.Process(
            target=serve,
            args=(childs_pipe, childs_lifeline, sys.path, os.environ.get("PYTHONSAFEPATH")),
            # Otherwise a file of the user's with a name like random.py would stop Python starting.
            env=_ONE_THREAD | {"PYTHONSAFEPATH": "1"},
            daemon=True,  # so that Python's exit does not wait for it
        )
        # A Dask worker is a daemon. Those may not have children, for fear of leaving orphans, but
        # our children end with their parent.
        parent = multiprocessing.current_process()
        was_daemon = parent.daemon
        parent.daemon = False
        try:
            with childs_pipe, childs_lifeline:
                self.process.start()
        finally:
            parent.daemon = was_daemon
        # Python's exit calls this, and would otherwise leave the model's own programs running.
        self.process.terminate = partial(kill_process_tree, self.process.pid)

    def ask(self, request: Request) -> Outcome | BaseException:
        """Return the reply. Raises TimeoutError for a hang, and EOFError or OSError for a crash."""
        self.model_started = False
        self._pipe.send(request.without(self._has_keys))
        reply = self._pipe.recv()  # starting up and unpickling do not count against the limit
        while reply == CALL_BEGINS:
            self.model_started = True
            if request.time_limit is not None:
                self._wait(request.time_limit)
            reply = self._pipe.recv()
        self._has_keys = () if isinstance(reply, BaseException) else request.keys
        return reply

    def kill(self) -> None:
        """Kill the process and whatever it started, and wait until it is gone."""
        kill_process_tree(self.process.pid)
        self.process.join()

    @property
    def ending(self) -> str:
        """How the process ended, like "signal 11" or "exit status 3"."""
        code = self.process.exitcode or 0
        return f"signal {-code}" if code < 0 else f"exit status {code}"

    def _wait(self, seconds: float) -> None:
        while not self._pipe.poll(min(seconds, LONGEST_POLL)):
            seconds -= LONGEST_POLL
            if seconds <= 0:
                raise TimeoutError
