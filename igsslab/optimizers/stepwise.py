"""Let an algorithm be written as one plain loop, and still be driven by `ask` and `tell`.

The loop is a Python generator. At `scores = yield batch` it pauses, `ask` hands out the batch, and
`tell` resumes it with the scores. So the runner decides where and when the model is called.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Generator, Mapping, Sequence
from typing import Any, Generic, TypeVar

Candidate = TypeVar("Candidate")
Steps = Generator[Sequence[Candidate], list[float], None]


class Stepwise(ABC, Generic[Candidate]):
    """A minimiser whose `_steps` reads ``scores = yield batch``."""

    _loop: Steps[Candidate] | None = None
    _batch: Sequence[Candidate] = ()
    _details: Sequence[
        Mapping[str, Any]
    ] = ()  # what came with the latest scores, such as residuals

    @abstractmethod
    def _steps(self) -> Steps[Candidate]:
        """Yield batches, none of them empty. No score is NaN."""

    def ask(self) -> Sequence[Candidate]:
        """The candidates to score next, or none when the search is over."""
        if self._loop is None:
            self._loop = self._steps()
            self._batch = next(self._loop, ())
        return self._batch

    def tell(self, scores: Sequence[float], details: Sequence[Mapping[str, Any]] = ()) -> None:
        """Take the batch's scores, in order. Lower is better, and NaN counts as worst."""
        if self._loop is None or len(scores) != len(self._batch):
            raise ValueError(f"Got {len(scores)} scores for {len(self._batch)} candidates.")
        self._details = details or [{}] * len(scores)
        try:
            self._batch = self._loop.send([math.inf if math.isnan(s) else s for s in scores])
        except StopIteration:
            self._batch = ()
