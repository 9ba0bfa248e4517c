"""What a child process does: evaluate requests and reply, and never outlive its parent."""

from __future__ import annotations

import contextlib
import math
import multiprocessing
import os
import signal
import sys
import threading
import time
from multiprocessing.connection import Connection

import psutil

from igsslab.cores import among_workers, one_blas_thread
from igsslab.errors import InputError
from igsslab.runs.evaluation import ON_NEXT_CALL
from igsslab.runs.workers.pickling import TaskUnpickler

CALL_BEGINS = "call begins"  # sent before each call of the model, to restart the time limit
# Both are rules of thumb.
IDLE_SECONDS = 60  # a child ends after so long without a request, as no run closes a Dask worker's
CHECK_SECONDS = 0.5  # between checks that the parent is alive and the child is not idle


def serve(pipe: Connection, lifeline: Connection, path: list[str], safe_path: str | None) -> None:
    """Answer requests until the parent ends, or sends none for a while.

    Args:
        pipe: Brings requests, and takes back outcomes, or errors that should end the run.
        lifeline: A pipe that carries nothing. It closes when the parent ends.
        path: The parent's `sys.path`.
        safe_path: The parent's PYTHONSAFEPATH, if it has one.
    """
    _tie_process_group_to_parent(lifeline)
    _act_like_a_plain_python_process(path, safe_path)
    if sys.platform != "win32":
        # A program that inherited the pipe would keep it open, and hide a crash from the parent.
        os.set_inheritable(pipe.fileno(), False)
    parent = os.getppid()
    idle_since = math.inf

    def end_when_forgotten() -> None:
        while os.getppid() == parent and time.monotonic() - idle_since < IDLE_SECONDS:
            time.sleep(CHECK_SECONDS)
        _end()

    threading.Thread(target=end_when_forgotten, daemon=True).start()
    unpickler = TaskUnpickler()
    ON_NEXT_CALL.set(lambda: pipe.send(CALL_BEGINS))
    with among_workers(), one_blas_thread, contextlib.suppress(EOFError, ConnectionError):
        while True:
            request = pipe.recv()
            idle_since = math.inf
            try:
                task = unpickler.task(request)
                pipe.send(CALL_BEGINS)
                pipe.send(request.evaluate(task))
            except (InputError, OSError, KeyboardInterrupt) as error:
                pipe.send(error)
            idle_since = time.monotonic()
    _end()


def kill_process_tree(pid: int) -> None:
    """Kill the child process with this id, which may be the caller, and whatever it started."""
    # Windows has no process groups to kill, and elsewhere a program may have left its group.
    processes: list[psutil.Process] = []
    with contextlib.suppress(psutil.Error):
        child = psutil.Process(pid)
        processes = child.children(recursive=True)
        if pid != os.getpid():
            # First, or its model would carry on when the program that it waits for is killed.
            processes.insert(0, child)
    for process in processes:
        with contextlib.suppress(psutil.Error):
            process.kill()
    if sys.platform != "win32":
        with contextlib.suppress(OSError):
            os.killpg(pid, signal.SIGKILL)


def _end() -> None:
    kill_process_tree(os.getpid())
    os._exit(1)


def _tie_process_group_to_parent(lifeline: Connection) -> None:
    if sys.platform != "win32":
        os.setsid()  # a process group of its own, which the programs that the model starts join
    if sys.platform == "linux":
        import fcntl

        # Linux kills the group when the lifeline closes, even if the model never releases the GIL.
        fcntl.fcntl(lifeline, fcntl.F_SETOWN, -os.getpgrp())
        fcntl.fcntl(lifeline, fcntl.F_SETSIG, signal.SIGKILL)
        fcntl.fcntl(lifeline, fcntl.F_SETFL, os.O_ASYNC)


def _act_like_a_plain_python_process(path: list[str], safe_path: str | None) -> None:
    """Undo the settings that served to start this process, so that the model does not meet them."""
    sys.path[:] = path  # loky pins "" to the folder that the parent started in
    os.environ["PYTHONSAFEPATH"] = safe_path or ""
    multiprocessing.current_process().daemon = False  # the model may start processes of its own
    multiprocessing.set_start_method(None, force=True)
    # The model gets no input. It prints to stderr, as a kill would lose what stdout has buffered.
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    sys.stdout = sys.stderr
