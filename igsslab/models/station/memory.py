"""Keep a station's latest batches of runs, for searches that ask for the same ones."""

from __future__ import annotations

import threading
from collections import OrderedDict
from collections.abc import Callable, Hashable
from typing import Any

import numpy as np

MOST_BYTES = 2**27  # about ten of the paper's searches


class RecentBatches:
    """Arrays by key. The oldest are forgotten once they take more than `MOST_BYTES` together."""

    def __init__(self) -> None:
        self._batches: OrderedDict[Hashable, np.ndarray] = OrderedDict()
        self._bytes = 0
        self._lock = threading.Lock()

    def __reduce__(self) -> tuple[Any, ...]:
        return RecentBatches, ()  # a copy for another process starts empty

    def recall(self, key: Hashable, simulate: Callable[[], np.ndarray]) -> np.ndarray:
        """Return a copy of the array for `key`, which `simulate` makes if it is not here."""
        batch = self._batches.get(key)
        if batch is None:
            batch = simulate()
            self._keep(key, batch)
        return batch.copy()

    def _keep(self, key: Hashable, batch: np.ndarray) -> None:
        with self._lock:
            if key not in self._batches:  # another thread may have made it meanwhile
                self._batches[key] = batch
                self._bytes += batch.nbytes
            while self._bytes > MOST_BYTES:
                self._bytes -= self._batches.popitem(last=False)[1].nbytes
