"""The child process's side: take an order, carry it out, reply."""

from __future__ import annotations

import contextlib
import math
import os
import pickle
import signal
import sys
import threading
import time
from typing import IO, Any

import psutil

from igsslab.cores import among_workers, one_blas_thread
from igsslab.errors import InputError
from igsslab.runs.evaluation import ON_NEXT_CALL
from igsslab.runs.workers.pickling import Receiver

IDLE = 60.0  # seconds after which a child that was forgotten ends


def send(pipe: IO[bytes], message: Any) -> None:
    pipe.write(pickle.dumps(message))
    pipe.flush()


def kill_family(pid: int) -> None:
    """Kill a worker process and whatever it started. It may be the caller."""
    # Windows has no process groups to kill, and elsewhere a program may have left its group.
    family: list[psutil.Process] = []
    with contextlib.suppress(psutil.Error):
        worker = psutil.Process(pid)
        descendants = worker.children(recursive=True)
        # Another's worker dies first, or it would go on when the program that it waits for ends.
        family = descendants if pid == os.getpid() else [worker, *descendants]
    for process in family:
        with contextlib.suppress(psutil.Error):
            process.kill()
    if sys.platform != "win32":
        with contextlib.suppress(OSError):
            os.killpg(pid, signal.SIGKILL)


def _die_with_the_parent(lifeline: int) -> None:
    """When the pipe's other end closes, Linux signals the whole group, even if the GIL is held."""
    if sys.platform == "linux":
        import fcntl

        fcntl.fcntl(lifeline, fcntl.F_SETOWN, -os.getpgrp())
        fcntl.fcntl(lifeline, fcntl.F_SETSIG, signal.SIGKILL)
        fcntl.fcntl(lifeline, fcntl.F_SETFL, os.O_ASYNC)


def serve(lifeline: int) -> None:
    """What the model prints goes to stderr, as stdout carries the replies."""
    _die_with_the_parent(lifeline)
    orders, replies = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    sys.stdout = sys.stderr
    receiver, parent, idle_since = Receiver(), os.getppid(), math.inf

    def end_when_forgotten() -> None:
        while os.getppid() == parent and time.monotonic() - idle_since < IDLE:
            time.sleep(0.5)
        kill_family(os.getpid())
        os._exit(1)

    threading.Thread(target=end_when_forgotten, daemon=True).start()
    ON_NEXT_CALL.set(lambda: send(replies, None))
    with among_workers(), one_blas_thread, contextlib.suppress(EOFError, BrokenPipeError):
        while True:
            order, contents = pickle.load(orders)
            idle_since = math.inf
            try:
                task = receiver.open(order.keys, contents)
                send(replies, None)
                send(replies, order.carry_out(task))
            except (InputError, OSError, KeyboardInterrupt) as error:
                send(replies, error)
            idle_since = time.monotonic()
    os._exit(0)
