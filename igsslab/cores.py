"""How many cores to use, without using any twice."""

from __future__ import annotations

import contextlib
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
SHARE = "IGSSLAB_SHARE"  # names the file in which `igsslab run` keeps a notebook's number of cores
_AMONG_WORKERS = ContextVar("among_workers", default=False)


def core_count(workers: int | None = None) -> int:
    """Return the number of workers asked for, or else that of the cores this process may use.

    Under `igsslab run` that grows as other notebooks end, so ask again for each piece of work.
    """
    if workers is not None:
        return whole_number("workers", workers)
    if _AMONG_WORKERS.get():
        return 1
    if given := os.environ.get(CORES):
        return whole_number(CORES, int(given) if given.isdecimal() else given)
    if share := os.environ.get(SHARE):
        with contextlib.suppress(OSError, ValueError):  # the command may have ended
            return int(Path(share).read_bytes())
    import joblib  # late, because the import is slow

    return joblib.cpu_count()  # unlike os.cpu_count, this heeds a container's or a job's limits


@contextlib.contextmanager
def among_workers() -> Iterator[None]:
    """Make `core_count` give 1 inside this block, because other workers have the other cores."""
    token = _AMONG_WORKERS.set(True)
    try:
        yield
    finally:
        _AMONG_WORKERS.reset(token)


@lru_cache(1)
def _thread_pools(_module_count: int) -> ThreadpoolController:
    """Find the loaded BLAS libraries. It takes milliseconds, so is redone only after an import."""
    return ThreadpoolController()


class _OneBlasThread(contextlib.ContextDecorator):
    """Keeps linear algebra to one thread, as a `with` block or a decorator.

    Small matrix products are slower on several threads, and round differently.
    """

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._users = 0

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
