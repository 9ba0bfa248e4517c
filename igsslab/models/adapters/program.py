"""Run another program to its end, and leave nothing of it running."""

from __future__ import annotations

import contextlib
import multiprocessing
import os
import signal
import subprocess
import sys
import threading
from pathlib import Path
from typing import IO

import psutil


def run_program(
    words: list[str], folder: Path, outputs: tuple[IO[bytes], IO[bytes]], timeout: float | None
) -> str | None:
    """Run a program in a folder, and return how it failed, or None if it did not.

    `outputs` are the files for its standard output and its error output. With pipes we would have
    to wait for anything that it leaves running.
    """
    own_group = sys.platform != "win32" and not _is_killed_as_a_group()
    process = subprocess.Popen(
        words,
        cwd=folder,
        stdin=subprocess.DEVNULL,
        stdout=outputs[0],
        stderr=outputs[1],
        start_new_session=own_group,
    )
    timed_out = threading.Event()

    def time_out() -> None:
        timed_out.set()
        _kill(process, own_group)

    # A timer, because `wait(timeout)` polls, which would slow a quick program down.
    timer = threading.Timer(timeout, time_out) if timeout else None
    try:
        if timer:
            timer.start()
        status = process.wait()
    finally:
        if timer:
            timer.cancel()
        _kill(process, own_group)
        process.wait()
    if status == 0:
        return None
    if timed_out.is_set():
        return f"passed its timeout of {timeout:g} s"
    return f"was ended by signal {-status}" if status < 0 else f"ended with exit status {status}"


def _is_killed_as_a_group() -> bool:
    """Whether this is one of our worker processes, whose programs must stay in its group."""
    return multiprocessing.parent_process() is not None and os.getpgrp() == os.getpid()


def _kill(process: subprocess.Popen[bytes], own_group: bool) -> None:
    """Kill the program if it still runs, and whatever it started."""
    if process.returncode is None:
        descendants = []
        with contextlib.suppress(psutil.Error):
            descendants = psutil.Process(process.pid).children(recursive=True)
        process.kill()
        for descendant in descendants:
            with contextlib.suppress(psutil.Error):
                descendant.kill()
    if own_group:
        with contextlib.suppress(OSError):
            os.killpg(process.pid, signal.SIGKILL)
