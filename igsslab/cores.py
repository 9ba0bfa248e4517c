"""How many cores to use, without using any twice."""

from __future__ import annotations

import contextlib
import math
import os
import sys
import threading
from collections.abc import Iterator
from contextvars import ContextVar
from functools import lru_cache
from pathlib import Path

from threadpoolctl import ThreadpoolController

from igsslab.errors import whole_number

CORES = "IGSSLAB_CORES"  # an environment variable that replaces "every core"
_AMONG_WORKERS = ContextVar("among_workers", default=False)


def core_count(workers: int | None = None) -> int:
    """The number of workers asked for, or else every core that this process may use."""
    if workers is not None:
        return whole_number("workers", workers)
    if _AMONG_WORKERS.get():
        return 1
    if given := os.environ.get(CORES):
        return whole_number(CORES, int(given) if given.isdecimal() else given)
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    with contextlib.suppress(OSError, ValueError):  # a container's quota, where there is one
        quota, period = map(int, Path("/sys/fs/cgroup/cpu.max").read_text().split())
        return min(cores or 1, math.ceil(quota / period))
    return cores or 1


@contextlib.contextmanager
def among_workers() -> Iterator[None]:
    """The other cores are taken, so a simulator that is called here keeps to one."""
    token = _AMONG_WORKERS.set(True)
    try:
        yield
    finally:
        _AMONG_WORKERS.reset(token)


@lru_cache(1)
def _thread_pools(_modules: int) -> ThreadpoolController:
    """The search for them takes milliseconds, so it is repeated only after an import."""
    return ThreadpoolController()


class _OneBlasThread(contextlib.ContextDecorator):
    """Many small matrix products are slower on several threads, and round differently."""

    def __init__(self) -> None:
        self._lock, self._users = threading.Lock(), 0

    def __enter__(self) -> None:
        with self._lock:  # the setting is global, so the last to leave restores it
            if not self._users:
                self._limits = _thread_pools(len(sys.modules)).limit(limits=1, user_api="blas")
            self._users += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._users -= 1
            if not self._users:
                self._limits.restore_original_limits()


one_blas_thread = _OneBlasThread()
