"""The progress and time limit of a job that is one long simulation, not many calls of a model."""

from __future__ import annotations

import math
import time
from typing import Any, Self

from igsslab.errors import positive
from igsslab.runs.partial import Partial
from igsslab.runs.progress import Bar, Pace
from igsslab.runs.runner import Watcher
from igsslab.runs.warn import warn
from igsslab.runs.workers.dispatch import TICK


class StepWatch:
    """Shows how far a simulation has come, and says when its time is up. Use it in a `with`.

    Args:
        kind: The name of the function that was called.
        steps: The steps that were asked for.
        seed, settings: Of the run. A `progress` function gets them, with the steps as its `calls`.
        time_limit, progress: As the user gave them.

    Attributes:
        out_of_time: Whether the time limit was found to have passed.
    """

    def __init__(
        self,
        kind: str,
        steps: int,
        *,
        seed: int,
        settings: dict[str, Any],
        time_limit: float | None,
        progress: Watcher,
    ) -> None:
        self.out_of_time = False
        self._limit = math.inf if time_limit is None else positive("time_limit", time_limit)
        self._run: dict[str, Any] = {"kind": kind, "seed": seed, "settings": settings}
        self._pace = Pace(steps)
        self._started = time.monotonic()
        self._last_report = -math.inf
        self._callback = progress if callable(progress) else None
        self._bar = Bar(kind, steps, False if callable(progress) else progress, unit="steps")

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._bar.show(self._pace, "")
        self._bar.close()

    def go_on(self, done: int) -> bool:
        """Report that so many steps are done, and return whether there is time for more."""
        now = time.monotonic()
        self._pace.done = self._pace.new = done
        if now - self._last_report >= TICK:
            self._last_report = now
            self._bar.show(self._pace, "")
            if self._callback:
                self._callback(self._so_far())
        self.out_of_time = now - self._started > self._limit
        return not self.out_of_time

    def cautions(self, done: int) -> tuple[str, ...]:
        """If the run ended short of its steps, warn of that, and return the sentence."""
        if done == self._pace.expected:
            return ()
        sentence = (
            f"The time_limit of {self._limit:g} s ended the run after {done:,} of "
            f"{self._pace.expected:,} steps. Raise it to get the rest."
        )
        warn(sentence)
        return (sentence,)

    def _so_far(self) -> Partial:
        return Partial(
            **self._run,
            best=None,
            error=math.inf,
            calls=self._pace.done,
            total=self._pace.total,
            seconds_left=self._pace.seconds_left,
            versions={},
            _rows=list,
        )
