"""Evaluations on a Dask cluster. Dask is optional, so this is imported only when one is used."""

from __future__ import annotations

import atexit
import contextlib
import threading
import time
from collections.abc import Sequence
from functools import cache
from typing import Any

from igsslab.errors import InputError
from igsslab.runs.workers.pickling import Parcel
from igsslab.runs.workers.remote import DELIVERED, Remote, abandon

try:
    import distributed
except ImportError:
    raise InputError('A cluster needs Dask. Install it: pip install "dask[distributed]"') from None

CONNECT_SECONDS = 10


class _Delivery(distributed.WorkerPlugin):
    """Unlike scattered data, a plugin reaches workers that join later, and outlives any of them."""

    def __init__(self, parcel: Parcel) -> None:
        self.name, self._parcel = f"igsslab-{parcel.key}", parcel

    def setup(self, worker: Any) -> None:
        DELIVERED[self._parcel.key] = self._parcel.content

    def teardown(self, worker: Any) -> None:
        DELIVERED.pop(self._parcel.key, None)


class Cluster(Remote):
    def __init__(self, client: distributed.Client) -> None:
        if client.status != "running":
            raise ConnectionError("The Dask client is closed. Make a new one.")
        self._task = ""
        super().__init__(client.get_executor(pure=False))
        self._client, self._threads, self._counted = client, 0, -float("inf")

    @property
    def window(self) -> int:
        if self._client.status != "running":
            raise ConnectionError("The connection to the Dask scheduler is lost.")
        if time.monotonic() - self._counted > 2:  # workers come and go
            self._threads, self._counted = sum(self._client.nthreads().values()), time.monotonic()
        return 2 * self._threads or 16

    def offer(self, parcels: Sequence[Parcel]) -> None:
        self._task = parcels[-1].key if parcels else self._task
        super().offer(parcels)

    def interrupt(self) -> None:
        def tell_workers() -> None:
            with contextlib.suppress(Exception):
                self._client.run(abandon, self._task)

        (telling := threading.Thread(target=tell_workers, daemon=True)).start()
        telling.join(0.5)  # a busy worker must not hold the interrupt up

    def _publish(self, parcel: Parcel) -> None:
        try:
            self._client.register_plugin(_Delivery(parcel))
        except (ImportError, OSError) as error:
            raise ConnectionError(
                f"Cannot hand the model to the cluster ({error}). The scheduler and the workers "
                "must be running, with igsslab installed."
            ) from error

    def _withdraw(self, key: str) -> None:
        with contextlib.suppress(Exception):  # the cluster may be gone, and the parcel with it
            if self._client.status == "running":
                self._client.unregister_worker_plugin(f"igsslab-{key}")


@cache
def connect(address: str) -> distributed.Client:
    """One client for all the runs of this process."""
    try:
        client = distributed.Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"No Dask scheduler answers at {address} ({error}). Give the address that "
            "`dask scheduler` printed, like tcp://127.0.0.1:8786."
        ) from None
    atexit.register(client.close)
    return client
