"""Share a notebook's own experiments among the cores.

They return whole results and choose their own seeds, so they do not fit the loop of a search.
"""

from __future__ import annotations

import contextlib
import functools
import os
import threading
from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypeVar

import joblib
import psutil

from igsslab.cores import core_count

Value = TypeVar("Value")


def on_all_cores(function: Callable[..., Value], calls: Sequence[Mapping[str, Any]]) -> list[Value]:
    """Call a function in worker processes or, if there is only one core, in this process.

    Args:
        function: It may be defined in a notebook.
        calls: The keyword arguments of each call. Put long calls first.

    Returns:
        What each call returned, in order.
    """
    jobs = (joblib.delayed(_call)(function, arguments, os.getpid()) for arguments in calls)
    return list(joblib.Parallel(core_count())(jobs))


def _call(function: Callable[..., Value], arguments: Mapping[str, Any], parent: int) -> Value:
    if os.getpid() != parent:
        _end_with(parent)
    return function(**arguments)


@functools.cache
def _end_with(parent: int) -> None:
    """End this worker when its parent ends. joblib's own would outlive a kernel that is killed."""

    def wait() -> None:
        with contextlib.suppress(psutil.NoSuchProcess):
            psutil.Process(parent).wait()
        os._exit(1)

    threading.Thread(target=wait, daemon=True).start()
