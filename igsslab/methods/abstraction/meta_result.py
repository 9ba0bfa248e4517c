"""The result of a run with meta-agents."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from igsslab.errors import InputError
from igsslab.methods.result import Result, as_html

# A signal whose SD is less than this share of its size counts as constant. A rule of thumb.
FLAT = 1e-9


@dataclass(frozen=True, eq=False, repr=False)
class Abstraction(Result):
    """A run of a network, from `abstract_agents`.

    Attributes:
        values: A column for each agent, and a row for the start and each step, indexed by time.
            If agents hold several numbers, the columns have the levels `agent` and `number`.
        work: A row for each step. `agents` is their number, with a meta-agent counted as one.
            `updates` is the number of calls of the network's `rate`, including all checks.
        events: A row for each time that a meta-agent was `created`, `broken` or `restored`: the
            `step`, that `event`, and the names of its `members`.
        estimated_error: With an `accuracy`, an estimate of the largest `rms_error`. It is 0 for an
            exact run, and None for the paper's meta-agents, which cannot know it.
        speedup: The time that the exact run would take, judging by the updates that were timed,
            over the time that this one took with all its learning. None for the paper's
            meta-agents. Unlike the other fields, it differs from one run to the next.
    """

    values: pd.DataFrame
    work: pd.DataFrame
    events: pd.DataFrame
    estimated_error: float | None = None
    speedup: float | None = None

    @property
    def finished(self) -> bool:  # type: ignore[override]
        """Whether all the steps were taken, rather than cut short by `time_limit`."""
        return bool(len(self.work) == self.settings.get("steps", len(self.work)))

    @property
    def replaced(self) -> float:
        """The share of the agents' updates that meta-agents saved. Below 0 if they added some."""
        agents = self.values.columns.get_level_values(0).nunique()
        return float(1 - self.work["updates"].mean() / agents) if len(self.work) else 0.0

    def error(self, reference: pd.DataFrame) -> pd.Series:
        """Compare the run with an exact one.

        Args:
            reference: The true values, with the same times and agents as `values`.

        Returns:
            Each agent's largest absolute error, as a share of the range of its true values.
        """
        true = self._aligned(reference)
        return (self.values - true).abs().max() / _ranges(true)

    def rms_error(self, reference: pd.DataFrame) -> pd.Series:
        """Compare the run with an exact one, by the measure that `accuracy` limits.

        Args:
            reference: The true values, with the same times and agents as `values`.

        Returns:
            Each agent's root mean square error, as a share of the range of its true values. A
            range counts as at least a billionth of the values' size.
        """
        gaps = rms_gaps(self.values.to_numpy(), self._aligned(reference))
        return pd.Series(gaps, self.values.columns)

    def _aligned(self, reference: pd.DataFrame) -> np.ndarray:
        if not isinstance(reference, pd.DataFrame):
            raise InputError("The reference must be a table, such as the `values` of an exact run.")
        if len(reference) != len(self.values):
            raise InputError(
                f"The reference has {len(reference)} rows, and the run {len(self.values)}."
            )
        return np.asarray(reference[self.values.columns])

    def correlations(self, step: int, window: int = 100) -> pd.DataFrame:
        """Correlate the agents' values over a window of steps.

        Args:
            step: The last step of the window.
            window: The number of steps in it.

        Returns:
            Pearson's correlations, with a row and a column for each agent. An agent whose value
            is constant has 0 throughout.
        """
        names = self.values.columns
        return pd.DataFrame(correlate(self.values.to_numpy(), step, window), names, names)

    @property
    def notes(self) -> list[str]:
        """What the meta-agents did, in sentences."""
        return [self._summary(), *self.cautions]

    def _summary(self) -> str:
        if self.method == "accuracy":
            return (
                f"Stand-ins replaced {self.replaced:.0%} of the updates, and the run was "
                f"{self.speedup:.1f} times as fast as the true agents. The estimated error is "
                f"{self.estimated_error:.2g} of an agent's range, against the "
                f"{self.settings['accuracy']:g} allowed."
            )
        if "accuracy" in self.settings:
            wasted = 1 - (self.speedup or 1)
            return f"The values are exact. Trying stand-ins took {wasted:.0%} of the time."
        created = (self.events["event"] == "created").sum()
        broken = (self.events["event"] == "broken").sum()
        return f"{created} meta-agents replaced {self.replaced:.0%} of the updates; {broken} broke."

    def plot(self, reference: pd.DataFrame | None = None) -> Any:
        """The number of agents, and their values.

        Args:
            reference: The `values` of a run without meta-agents, to draw beside them.

        Returns:
            A `Plot`.
        """
        return self._plot("abstraction", reference)

    def __repr__(self) -> str:
        return "\n".join(self.notes)

    def _repr_html_(self) -> str:
        return as_html(*self.notes)


def rms_gaps(values: np.ndarray, true: np.ndarray) -> np.ndarray:
    """Return each column's root mean square gap from the true one, as a share of its range."""
    return np.sqrt(np.mean((values - true) ** 2, axis=0)) / _ranges(true)


def _ranges(true: np.ndarray) -> np.ndarray:
    """Each column's range. That of a constant is not 0, so that no gap gives an error of 0."""
    return np.maximum(np.ptp(true, axis=0), FLAT * np.abs(true).max(axis=0) + 1e-300)


def correlate(values: np.ndarray, step: int, window: int) -> np.ndarray:
    """Return the correlations of the columns, over the `window` rows that end at row `step`.

    This is the paper's equation 4. Unlike `np.corrcoef`, it gives 0 for a constant column.
    """
    recent = values[max(step + 1 - window, 0) : step + 1]
    sds = recent.std(axis=0)
    varies = sds > FLAT * np.abs(recent).max(axis=0)
    z_scores = (recent - recent.mean(axis=0)) / np.where(varies, sds, np.inf)
    return z_scores.T @ z_scores / len(recent)
