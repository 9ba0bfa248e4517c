"""Where evaluations run."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from concurrent.futures import Executor, ThreadPoolExecutor
from typing import TypeAlias

from igsslab.kernels import core_count
from igsslab.runs.evaluation import Candidate, Outcome, Task

Workers: TypeAlias = int | Executor | None


class Pool:
    """The user's executor, which stays open, or threads of our own."""

    def __init__(self, workers: Workers) -> None:
        self._given = workers if isinstance(workers, Executor) else None
        self._count = 1 if isinstance(workers, Executor) else core_count(workers)
        self._threads = ThreadPoolExecutor(self._count)  # starts them on first use

    def map(
        self, task: Task[Candidate], candidates: Sequence[Candidate], seeds: Sequence[int]
    ) -> Iterator[Outcome]:
        """The outcomes, in the order of the candidates."""
        if self._given is not None:
            return self._given.map(task, candidates, seeds)
        if self._count > 1 and task.releases_gil and len(candidates) > 1:
            return self._threads.map(task, candidates, seeds)
        return map(task, candidates, seeds)

    def close(self) -> None:
        self._threads.shutdown(cancel_futures=True)
