"""A process that runs evaluations and can be killed, so that a hang or a crash costs only one.

Process pools cannot end a single task or tell which one crashed, and Dask's workers may not start
`multiprocessing` children. Hence a plain subprocess, which also never imports the user's script.
"""

from __future__ import annotations

import contextlib
import json
import math
import os
import pickle
import subprocess
import sys
import threading
from collections.abc import Mapping

from igsslab.errors import ModelError
from igsslab.runs.evaluation import Outcome
from igsslab.runs.workers.child_main import kill_family, send
from igsslab.runs.workers.pickling import Order

_THREADS = ("OMP", "OPENBLAS", "MKL", "NUMBA", "NUMEXPR")
_START = (
    "import json, sys; sys.path[:] = json.loads(sys.argv.pop()); "
    "from igsslab.runs.workers.child_main import serve; serve(int(sys.argv.pop()))"
)


class Child:
    """For one thread at a time, though any may `close` it. The process starts when needed."""

    def __init__(self) -> None:
        self._process: subprocess.Popen[bytes] | None = None
        self._lifeline: int | None = None
        self._has: tuple[str, ...] = ()
        self._using, self.closed = threading.Lock(), False

    def evaluate(self, order: Order, contents: Mapping[str, bytes], limit: float | None) -> Outcome:
        with self._using:
            # The system may have killed it for another's sake, so a death gets a second try.
            for _ in range(2):
                overdue = threading.Event()
                try:
                    return self._attempt(order, contents, limit, overdue)
                except _DeathError as death:
                    started, status = death.started, self._bury()
                if overdue.is_set():
                    return Outcome(math.inf, failure=f"It passed the time limit of {limit:g} s.")
        how = f"signal {-status}" if status < 0 else f"exit status {status}"
        if not started:
            raise ModelError(f"A worker process ended ({how}) before it could run the model.")
        return Outcome(math.inf, failure=f"The model crashed its process ({how}).")

    def close(self) -> None:
        self.closed = True
        while not self._using.acquire(timeout=0.02):
            _kill(self._process)
        self._bury()
        self._using.release()

    def _attempt(
        self,
        order: Order,
        contents: Mapping[str, bytes],
        limit: float | None,
        overdue: threading.Event,
    ) -> Outcome:
        if self.closed:
            raise InterruptedError("The run has ended.")
        if self._process is None or self._process.poll() is not None:
            self._bury()
            self._process = self._spawn()
        process, timer, started = self._process, None, False
        assert process.stdin and process.stdout

        def expire() -> None:
            overdue.set()
            _kill(process)

        try:
            send(process.stdin, (order, {k: contents[k] for k in order.keys if k not in self._has}))
            self._has = order.keys
            while (reply := pickle.load(process.stdout)) is None:  # a call of the model begins
                started = True
                if limit is not None:
                    if timer:
                        timer.cancel()
                    (timer := threading.Timer(limit, expire)).start()
        except (EOFError, OSError, pickle.UnpicklingError):
            raise _DeathError(started) from None
        finally:
            if timer:
                timer.cancel()
        if isinstance(reply, BaseException):
            self._has = ()
            raise reply
        return reply

    def _spawn(self) -> subprocess.Popen[bytes]:
        theirs = -1
        if sys.platform == "linux":
            theirs, self._lifeline = os.pipe()
        path = json.dumps(list(map(str, sys.path)))
        try:
            return subprocess.Popen(
                [sys.executable, "-P", "-c", _START, str(theirs), path],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                pass_fds=[theirs] * (theirs >= 0),
                env=os.environ | {f"{library}_NUM_THREADS": "1" for library in _THREADS},
                start_new_session=True,  # so that whatever the model starts can be killed with it
            )
        finally:
            if theirs >= 0:
                os.close(theirs)

    def _bury(self) -> int:
        process, self._process, self._has = self._process, None, ()
        if self._lifeline is not None:
            os.close(self._lifeline)
            self._lifeline = None
        if process is None:
            return 0
        _kill(process)
        with contextlib.suppress(OSError), process:  # closes the pipes
            pass
        return process.wait()


class _DeathError(Exception):
    def __init__(self, started: bool) -> None:
        self.started = started


def _kill(process: subprocess.Popen[bytes] | None) -> None:
    if process is not None and process.returncode is None:
        kill_family(process.pid)
