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
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Mapping
from typing import IO, Any

from igsslab.cores import among_workers, one_blas_thread
from igsslab.errors import InputError, ModelError
from igsslab.runs.evaluation import ON_NEXT_CALL, Outcome
from igsslab.runs.parcels import Order, Receiver

IDLE = 60.0  # seconds after which a child that was forgotten ends
_THREADS = ("OMP", "OPENBLAS", "MKL", "NUMBA", "NUMEXPR")
_START = (
    "import json, sys; sys.path[:] = json.loads(sys.argv.pop()); "
    "from igsslab.runs.child import serve; serve()"
)


class Child:
    """For one thread at a time, though any may `close` it. The process starts when needed."""

    def __init__(self) -> None:
        self._process: subprocess.Popen[bytes] | None = None
        self._has: tuple[str, ...] = ()
        self._using, self._closed = threading.Lock(), False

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
        self._closed = True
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
        if self._closed:
            raise InterruptedError("The run has ended.")
        if self._process is None or self._process.poll() is not None:
            self._bury()
            self._process = _spawn()
        process, timer, started = self._process, None, False
        assert process.stdin and process.stdout

        def expire() -> None:
            overdue.set()
            _kill(process)

        try:
            _send(
                process.stdin, (order, {k: contents[k] for k in order.keys if k not in self._has})
            )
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

    def _bury(self) -> int:
        process, self._process, self._has = self._process, None, ()
        if process is None:
            return 0
        _kill(process)
        with contextlib.suppress(OSError), process:  # closes the pipes
            pass
        return process.wait()


class _DeathError(Exception):
    def __init__(self, started: bool) -> None:
        self.started = started


def _spawn() -> subprocess.Popen[bytes]:
    return subprocess.Popen(
        [sys.executable, "-P", "-c", _START, json.dumps(list(map(str, sys.path)))],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        env=os.environ | {f"{library}_NUM_THREADS": "1" for library in _THREADS},
        start_new_session=True,  # so that whatever the model starts can be killed with it
    )


def _kill(process: subprocess.Popen[bytes] | None) -> None:
    if process is not None and process.returncode is None:
        with contextlib.suppress(OSError):
            if sys.platform == "win32":
                process.kill()
            else:
                os.killpg(process.pid, signal.SIGKILL)


def _send(pipe: IO[bytes], message: Any) -> None:
    pipe.write(pickle.dumps(message))
    pipe.flush()


def serve() -> None:
    """The child's side. What the model prints goes to stderr, as stdout carries the replies."""
    orders, replies = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    sys.stdout = sys.stderr
    receiver, parent, idle_since = Receiver(), os.getppid(), math.inf

    def end_when_forgotten() -> None:
        while os.getppid() == parent and time.monotonic() - idle_since < IDLE:
            time.sleep(0.5)
        if sys.platform != "win32":
            os.killpg(0, signal.SIGKILL)
        os._exit(1)

    threading.Thread(target=end_when_forgotten, daemon=True).start()
    ON_NEXT_CALL.set(lambda: _send(replies, None))
    with among_workers(), one_blas_thread, contextlib.suppress(EOFError, BrokenPipeError):
        while True:
            order, contents = pickle.load(orders)
            idle_since = math.inf
            try:
                task = receiver.open(order.keys, contents)
                _send(replies, None)
                _send(replies, order.carry_out(task))
            except (InputError, OSError, KeyboardInterrupt) as error:
                _send(replies, error)
            idle_since = time.monotonic()
    os._exit(0)
