"""Divide the cores among the notebooks that are running, and again as each one ends."""

from __future__ import annotations

import contextlib
import threading
from collections.abc import Sequence
from pathlib import Path


class CoreShares:
    """Keeps a file for each notebook with the number of cores that it may use, for `core_count`.

    The running notebooks' shares add up to the cores, so none slows another's timed experiment by
    crowding it. A share never shrinks.

    Args:
        names: The notebooks, in the order in which they start. At most `cores` run at once.
        cores: The cores to divide.
        folder: Where the files go.
    """

    def __init__(self, names: Sequence[str], cores: int, folder: Path) -> None:
        self._unfinished = list(names)
        self._cores = cores
        self._folder = folder
        self._lock = threading.Lock()
        self._divide()

    def file(self, name: str) -> Path:
        """Return the file with this notebook's share."""
        return self._folder / name

    def release(self, name: str) -> None:
        """Pass on the cores of a notebook that has ended."""
        with self._lock:
            self._unfinished.remove(name)
            if self._unfinished:
                self._divide()

    def _divide(self) -> None:
        each, spare = divmod(self._cores, min(len(self._unfinished), self._cores))
        for position, name in enumerate(self._unfinished):
            draft = self._folder / f"{name}.new"
            draft.write_text(str(each + (position < spare)), encoding="utf-8")
            with contextlib.suppress(PermissionError):  # on Windows, while the file is being read
                draft.replace(self.file(name))
