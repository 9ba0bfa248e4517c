"""A run that has not finished."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar, NamedTuple

import pandas as pd

from igsslab.runs.evaluation import Outcome
from igsslab.runs.sweep_table import sweep_table


class Row(NamedTuple):
    """A finished evaluation, with its candidate as `Task.describe` gives it."""

    number: int
    candidate: Mapping[str, Any]
    seed: int
    outcome: Outcome


class BestSoFar(NamedTuple):
    """The answer with the lowest error so far, and that error."""

    answer: Any = None
    error: float = math.inf


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Partial:
    """What a search or sweep has so far.

    Attributes:
        kind: The name of the function that was called.
        best: The leading parameters, `Rule` or `StockFlow`. None in a sweep, and at the start.
        error: Its error in the search. For a random model, it is likely to be lucky.
        calls: The calls of the model so far.
        total: About how many calls there will be, while the run is going.
        seconds_left: An estimate of the time left, while the run is going.
        seed: The run's seed.
        settings: The call's other arguments, in plain values.
        versions: Of igsslab, Python and the libraries that the result depends on.
        cautions: Sentences on what the run has noticed about the model.
        finished: Always False. On a result, it is True.
    """

    finished: ClassVar[bool] = False

    kind: str
    best: Any
    error: float
    calls: int
    total: int | None = None
    seconds_left: float | None = None
    seed: int
    settings: dict[str, Any]
    versions: dict[str, str]
    cautions: tuple[str, ...] = ()
    _rows: Callable[[], Iterable[Row]]

    @cached_property
    def history(self) -> pd.DataFrame:
        """A row per evaluation, with its `error`, `seed` and any `failure`. Or a sweep's table."""
        rows = sorted(self._rows(), key=lambda row: row.number)
        if self.kind == "sweep":
            table = sweep_table([(row.candidate, row.seed, row.outcome) for row in rows])
            table.attrs |= {name: getattr(self, name) for name in ("seed", "settings", "versions")}
            table.attrs |= {"finished": False, "notes": list(self.cautions)}
            return table
        table = pd.DataFrame(row.candidate for row in rows)
        return table.assign(
            error=[row.outcome.score for row in rows],
            seed=[row.seed for row in rows],
            failure=[row.outcome.failure for row in rows],
        )

    def __repr__(self) -> str:
        text = f"An unfinished run of {self.kind}: {self.calls:,} calls, seed {self.seed}."
        if self.best is not None:
            text += f" The best so far, with error {self.error:.4g}:\n{self.best}"
        return "\n".join([text, *self.cautions])
