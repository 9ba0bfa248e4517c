"""What observers logged and learned."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from igsslab.methods.result import Result, as_html
from igsslab.models.delegation import Log


class Pattern(NamedTuple):
    rule: int
    learned: int  # the step
    first: int  # the time range
    last: float
    chance: float
    partners: int


@dataclass(frozen=True, eq=False, repr=False)
class Observation(Result):
    """What the observers logged and learned. The system itself holds the run's outcome."""

    rules: Sequence[str]
    partners: Sequence[str]
    _logs: list[tuple[int, Log]]
    _patterns: list[Pattern]
    _confidences: list[tuple[int, int, float]]
    _revocations: dict[Pattern, int]

    def _named(self, bits: int) -> str:
        return ", ".join(name for index, name in enumerate(self.partners) if bits >> index & 1)

    @cached_property
    def patterns(self) -> pd.DataFrame:
        """A row per pattern: its `rule`, time range, `chance` and `partners`, and the steps at
        which it was `learned` and `revoked`."""
        table = pd.DataFrame(self._patterns, columns=list(Pattern._fields))
        return table.assign(
            rule=[self.rules[pattern.rule] for pattern in self._patterns],
            partners=[self._named(pattern.partners) for pattern in self._patterns],
            revoked=pd.array(
                [self._revocations.get(pattern) for pattern in self._patterns], "Int64"
            ),
        )

    @cached_property
    def confidence(self) -> pd.DataFrame:
        """The confidence in each rule's pattern, at every step where it was set."""
        rows = [(step, self.rules[rule], value) for step, rule, value in self._confidences]
        return pd.DataFrame(rows, columns=["step", "rule", "confidence"])

    @cached_property
    def executed(self) -> pd.DataFrame:
        """The history of executed interactions, as in the paper's Table 2."""
        rows = np.concatenate([log.executed for _, log in self._logs])
        table = pd.DataFrame(rows, columns=["step", "agent", "rule", "partners"])
        names = {bits: self._named(bits) for bits in table["partners"].unique()}
        return table.assign(
            rule=np.array(self.rules)[table["rule"]], partners=table["partners"].map(names)
        )

    @cached_property
    def not_executed(self) -> pd.DataFrame:
        """The counts of rules considered but not executed, as in the paper's Table 3."""
        parts = (
            pd.DataFrame(log.not_executed, range(at, at + len(log.not_executed)), self.rules)
            for at, log in self._logs
        )
        table = pd.concat(parts).stack().rename_axis(["step", "rule"]).rename("count").reset_index()
        return table[table["count"] > 0].reset_index(drop=True)

    @property
    def notes(self) -> list[str]:
        """What the observers did, in sentences."""
        return [
            f"{len(self._patterns)} patterns were learned, and {len(self._revocations)} revoked."
        ]

    def plot(self) -> Any:
        """The confidence in each rule's pattern."""
        return self._plot("confidence", self.settings.get("confidence"))

    def __repr__(self) -> str:
        return "\n".join(self.notes)

    def _repr_html_(self) -> str:
        return as_html(*self.notes, self.patterns)
