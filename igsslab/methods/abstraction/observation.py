"""What observers logged and learned."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from igsslab.methods.abstraction.patterns import Pattern
from igsslab.methods.result import Result, as_html
from igsslab.models.delegation import Log


@dataclass(frozen=True, eq=False, repr=False)
class Observation(Result):
    """What the observers logged and learned. The system itself holds the run's outcome.

    Attributes:
        rules: The names of the system's rules.
        partners: The names of the kinds of partner with which a rule can be executed.
    """

    rules: Sequence[str]
    partners: Sequence[str]
    _logs: list[tuple[int, Log]]  # each with the step at which it starts
    _patterns: list[Pattern]
    _confidences: list[tuple[int, int, float]]  # step, rule, confidence
    _revocations: dict[Pattern, int]  # the step at which each was revoked
    _left_alone: Sequence[int] = ()  # rules that were not worth taking over

    @property
    def finished(self) -> bool:  # type: ignore[override]
        """Whether all the steps were run. It is False if the `time_limit` ended the run."""
        done = sum(len(log.not_executed) for _, log in self._logs)
        return done >= self.settings.get("steps", done)

    def _partner_names(self, bits: int) -> str:
        return ", ".join(name for index, name in enumerate(self.partners) if (bits >> index) & 1)

    @cached_property
    def patterns(self) -> pd.DataFrame:
        """A row for each pattern that was learned.

        The `rule` was executed with these `partners`, and with this `chance` for an agent in a
        step, from step `first` to step `last`. `last` is infinite if the rule had not ended.
        `learned` and `revoked` are steps too; `revoked` is missing if the pattern held to the end.
        With a `sample`, the chance is that of the log, and the observer then follows the sample's.
        """
        table = pd.DataFrame(self._patterns, columns=list(Pattern._fields))
        return table.assign(
            rule=[self.rules[pattern.rule] for pattern in self._patterns],
            partners=[self._partner_names(pattern.partners) for pattern in self._patterns],
            revoked=pd.array(
                [self._revocations.get(pattern) for pattern in self._patterns], "Int64"
            ),
        )

    @cached_property
    def confidence(self) -> pd.DataFrame:
        """The `confidence` in each `rule`'s pattern, from 0 to 1, at every `step` that set it."""
        rows = [(step, self.rules[rule], value) for step, rule, value in self._confidences]
        return pd.DataFrame(rows, columns=["step", "rule", "confidence"])

    @cached_property
    def executed(self) -> pd.DataFrame:
        """The `step`, `agent`, `rule` and `partners` of each logged execution (paper's Table 2)."""
        rows = np.concatenate([log.executed for _, log in self._logs])
        table = pd.DataFrame(rows, columns=["step", "agent", "rule", "partners"])
        names = {bits: self._partner_names(bits) for bits in table["partners"].unique()}
        return table.assign(
            rule=np.array(self.rules)[table["rule"]], partners=table["partners"].map(names)
        )

    @cached_property
    def not_executed(self) -> pd.DataFrame:
        """For each `step` and `rule`, the `count` of logged evaluations with no execution.

        This is the paper's Table 3.
        """
        periods = (
            pd.DataFrame(log.not_executed, range(start, start + len(log.not_executed)), self.rules)
            for start, log in self._logs
        )
        counts = pd.concat(periods).stack().rename_axis(["step", "rule"])
        table = counts.rename("count").reset_index()
        return table[table["count"] > 0].reset_index(drop=True)

    @property
    def notes(self) -> list[str]:
        """What the observers did, in sentences."""
        notes = [
            f"{len(self._patterns)} patterns were learned, and {len(self._revocations)} revoked."
        ]
        if self._patterns and (sample := self.settings.get("sample")):
            notes.append(f"Their chances followed a sample of {100 * sample:g}% of the agents.")
        if self._left_alone:
            names = ", ".join(self.rules[rule] for rule in self._left_alone)
            notes.append(f"These rules need no partner, so they stayed with the agents: {names}.")
        return [*notes, *self.cautions]

    def plot(self) -> Any:
        """The confidence in each rule's pattern.

        Returns:
            A `Plot`.
        """
        return self._plot("confidence", self.settings.get("confidence"))

    def __repr__(self) -> str:
        return "\n".join(self.notes)

    def _repr_html_(self) -> str:
        return as_html(*self.notes, self.patterns)
