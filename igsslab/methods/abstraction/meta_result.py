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
        work: A row for each step. `agents` is their number, with a meta-agent counted as one.
            `updates` is the number of calls of the network's `rate`, including spot checks.
        events: A row for each time that a meta-agent was `created`, `broken` or `restored`: the
            `step`, that `event`, and the names of its `members`.
    """

    values: pd.DataFrame
    work: pd.DataFrame
    events: pd.DataFrame

    @property
    def replaced(self) -> float:
        """The share of the agents' updates that meta-agents saved, from 0 to 1."""
        return float(1 - self.work["updates"].mean() / self.values.shape[1])

    def error(self, reference: pd.DataFrame) -> pd.Series:
        """Compare the run with an exact one.

        Args:
            reference: The true values, with the same times and agents as `values`.

        Returns:
            Each agent's largest absolute error, as a share of the range of its true values.
        """
        if len(reference) != len(self.values):
            raise InputError(
                f"The reference has {len(reference)} rows, and the run {len(self.values)}."
            )
        true = reference[self.values.columns].to_numpy()
        return (self.values - true).abs().max() / np.ptp(true, axis=0)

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
        created = (self.events["event"] == "created").sum()
        broken = (self.events["event"] == "broken").sum()
        return [
            f"{created} meta-agents replaced {self.replaced:.0%} of the updates; {broken} broke."
        ]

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


def correlate(values: np.ndarray, step: int, window: int) -> np.ndarray:
    """Return the correlations of the columns, over the `window` rows that end at row `step`.

    This is the paper's equation 4. Unlike `np.corrcoef`, it gives 0 for a constant column.
    """
    recent = values[max(step + 1 - window, 0) : step + 1]
    sds = recent.std(axis=0)
    varies = sds > FLAT * np.abs(recent).max(axis=0)
    z_scores = (recent - recent.mean(axis=0)) / np.where(varies, sds, np.inf)
    return z_scores.T @ z_scores / len(recent)
