"""Evaluate on a Dask cluster. Dask is optional, so this is imported only when one is used."""

from __future__ import annotations

import atexit
import contextlib
import math
import threading
import time
from functools import cache
from typing import Any

from igsslab.errors import InputError
from igsslab.runs.workers.executor import (
    FROM_SCHEDULER,
    REQUESTS_PER_WORKER,
    RemoteWorkers,
    abandon,
)

try:
    import distributed
except ImportError:
    raise InputError('A cluster needs Dask. Install it: pip install "dask[distributed]"') from None

# All four are rules of thumb.
CONNECT_SECONDS = 10
RECOUNT_SECONDS = 2  # between counts of the cluster's threads, as workers come and go
INTERRUPT_SECONDS = 0.5  # that an interrupt waits for the workers to hear of it
ASSUMED_THREADS = 8  # while a cluster has no workers yet


class _PicklePlugin(distributed.WorkerPlugin):
    """Brings a pickle to every worker.

    Unlike scattered data, a plugin reaches workers that join later, and is not lost when one dies.
    """

    def __init__(self, key: str, content: bytes) -> None:
        self.name = f"igsslab-{key}"
        self._key = key
        self._content = content

    def setup(self, worker: Any) -> None:
        FROM_SCHEDULER[self._key] = self._content

    def teardown(self, worker: Any) -> None:
        FROM_SCHEDULER.pop(self._key, None)


class DaskWorkers(RemoteWorkers):
    """A Dask client as an executor. Large pickles travel through the scheduler, not a folder."""

    def __init__(self, client: distributed.Client) -> None:
        if client.status != "running":
            raise ConnectionError("The Dask client is closed. Make a new one.")
        super().__init__(client.get_executor(pure=False))
        self._client = client
        self._threads = 0
        self._counted_at = -math.inf

    def most_pending(self) -> int:
        """Return the number of requests that the cluster should hold, for its present size."""
        if self._client.status != "running":
            raise ConnectionError("The connection to the Dask scheduler is lost.")
        if time.monotonic() - self._counted_at > RECOUNT_SECONDS:
            self._threads = sum(self._client.nthreads().values())
            self._counted_at = time.monotonic()
        return REQUESTS_PER_WORKER * (self._threads or ASSUMED_THREADS)

    def interrupt(self, task_key: str) -> None:
        """Tell the workers to kill the child processes that are working on this task."""

        def tell_workers() -> None:
            with contextlib.suppress(Exception):
                self._client.run(abandon, task_key)

        thread = threading.Thread(target=tell_workers, daemon=True)
        thread.start()
        thread.join(INTERRUPT_SECONDS)  # a busy worker must not hold the interrupt up

    def _upload(self, key: str, content: bytes) -> None:
        try:
            self._client.register_plugin(_PicklePlugin(key, content))
        except (ImportError, OSError) as error:
            raise ConnectionError(
                f"Cannot hand the model to the cluster ({error}). The scheduler and the workers "
                "must be running, with igsslab installed."
            ) from error

    def _withdraw(self, key: str) -> None:
        with contextlib.suppress(Exception):  # the cluster may be gone, and the pickle with it
            if self._client.status == "running":
                self._client.unregister_worker_plugin(f"igsslab-{key}")


@cache
def connect(address: str) -> distributed.Client:
    """Return a client of the scheduler at this address, the same for all runs of this process."""
    try:
        client = distributed.Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"No Dask scheduler answers at {address} ({error}). Give the address that "
            "`dask scheduler` printed, like tcp://127.0.0.1:8786."
        ) from None
    atexit.register(client.close)
    return client
