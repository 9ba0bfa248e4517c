"""What `igsslab run` tells the searches inside a notebook, by way of environment variables."""

from __future__ import annotations

import contextlib
import os
from collections.abc import Iterator
from contextvars import ContextVar
from pathlib import Path

STORE, SCHEDULER, STATUS = "IGSSLAB_STORE", "IGSSLAB_SCHEDULER", "IGSSLAB_STATUS"

_INSIDE_STORED_WORK = ContextVar("inside_stored_work", default=False)


def store() -> Path | None:
    """The folder in which runs that were given no `run_dir` are kept."""
    return None if _INSIDE_STORED_WORK.get() else _path(STORE)


def scheduler() -> str | None:
    """The address of the cluster for runs that were given no `workers`."""
    return os.environ.get(SCHEDULER) or None


def status_file() -> Path | None:
    """Where progress goes instead of a bar, for the terminal to show."""
    return _path(STATUS)


@contextlib.contextmanager
def stored_as_a_whole() -> Iterator[None]:
    """Searches in here are part of something that is stored, so they are not stored again."""
    token = _INSIDE_STORED_WORK.set(True)
    try:
        yield
    finally:
        _INSIDE_STORED_WORK.reset(token)


def _path(variable: str) -> Path | None:
    return Path(value) if (value := os.environ.get(variable)) else None
