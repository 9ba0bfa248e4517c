"""Where evaluations run."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from concurrent.futures import Executor, ThreadPoolExecutor
from typing import TypeAlias

import loky

from igsslab.kernels import core_count
from igsslab.runs.evaluation import Candidate, Outcome, Task

Workers: TypeAlias = int | Executor | None


class Pool:
    """The user's executor, which stays open, or workers of our own.

    Kernels run in threads, on all cores by default. A Python model may not survive being copied to
    another process, so it gets processes only when the user names a count.
    """

    def __init__(self, workers: Workers) -> None:
        self._given = workers if isinstance(workers, Executor) else None
        self._count = 1 if isinstance(workers, Executor) else core_count(workers)
        self._counted = workers is not None
        self._own: dict[bool, Executor] = {}

    def map(
        self, task: Task[Candidate], candidates: Sequence[Candidate], seeds: Sequence[int]
    ) -> Iterator[Outcome]:
        """The outcomes, in the order of the candidates."""
        if self._given is not None:
            return self._given.map(task, candidates, seeds)
        if self._count == 1 or len(candidates) == 1 or not (task.releases_gil or self._counted):
            return map(task, candidates, seeds)
        if task.releases_gil not in self._own:
            # loky can send functions that were defined in a notebook.
            kind = ThreadPoolExecutor if task.releases_gil else loky.ProcessPoolExecutor
            self._own[task.releases_gil] = kind(self._count)
        return self._own[task.releases_gil].map(task, candidates, seeds)

    def close(self) -> None:
        for executor in self._own.values():
            executor.shutdown()
