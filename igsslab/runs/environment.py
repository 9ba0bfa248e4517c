"""What `igsslab run` tells the searches inside a notebook, by way of environment variables."""

from __future__ import annotations

import contextlib
import os
from collections.abc import Iterator
from contextvars import ContextVar
from pathlib import Path

STORE = "IGSSLAB_STORE"
SCHEDULER = "IGSSLAB_SCHEDULER"
STATUS = "IGSSLAB_STATUS"

_INSIDE_STORED_WORK = ContextVar("inside_stored_work", default=False)


def store() -> Path | None:
    """The folder in which runs that were given no `run_dir` are kept."""
    return None if _INSIDE_STORED_WORK.get() else _path(STORE)


def scheduler() -> str | None:
    """The address of the cluster for runs that were given no `workers`."""
    return os.environ.get(SCHEDULER) or None


def status_file() -> Path | None:
    """The file to which a run writes its progress, which `igsslab run` shows in the terminal."""
    return _path(STATUS)


@contextlib.contextmanager
def stored_as_a_whole() -> Iterator[None]:
    """Keep searches inside this block out of the store, as the result they lead to is stored."""
    token = _INSIDE_STORED_WORK.set(True)
    try:
        yield
    finally:
        _INSIDE_STORED_WORK.reset(token)


def _path(variable: str) -> Path | None:
    value = os.environ.get(variable)
    return Path(value) if value else None
