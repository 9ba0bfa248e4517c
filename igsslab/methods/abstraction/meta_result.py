"""The result of a run with meta-agents."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from igsslab.errors import InputError
from igsslab.methods.result import Result, as_html

FLAT = 1e-9  # a signal that varies by less than this share of its size has no correlation


@dataclass(frozen=True, eq=False, repr=False)
class Abstraction(Result):
    """A run of a network.

    Attributes:
        values: Each agent's value, indexed by time.
        work: For each step, the number of `agents` (a meta-agent counts as one) and of true
            `updates`, spot checks included.
        events: Each meta-agent `created`, `broken` or `restored`, with its `step` and `members`.
    """

    values: pd.DataFrame
    work: pd.DataFrame
    events: pd.DataFrame

    @property
    def replaced(self) -> float:
        """The share of all the run's agent updates that were not made."""
        return float(1 - self.work["updates"].mean() / self.values.shape[1])

    def error(self, reference: pd.DataFrame) -> pd.Series:
        """Each agent's largest gap from a reference at the same times, as a share of its range."""
        if len(reference) != len(self.values):
            raise InputError(
                f"The reference has {len(reference)} rows, and the run {len(self.values)}."
            )
        true = reference[self.values.columns].to_numpy()
        return (self.values - true).abs().max() / np.ptp(true, axis=0)

    def correlations(self, step: int, window: int = 100) -> pd.DataFrame:
        """Between the agents, over the window that ends at `step`."""
        names = self.values.columns
        return pd.DataFrame(correlate(self.values.to_numpy(), step, window), names, names)

    @property
    def notes(self) -> list[str]:
        """What the meta-agents did, in sentences."""
        created, broken = ((self.events["event"] == word).sum() for word in ("created", "broken"))
        return [
            f"{created} meta-agents replaced {self.replaced:.0%} of the updates; {broken} broke."
        ]

    def plot(self, reference: pd.DataFrame | None = None) -> Any:
        """The number of agents, and their values, beside the `reference` if given."""
        return self._plot("abstraction", reference)

    def __repr__(self) -> str:
        return "\n".join(self.notes)

    def _repr_html_(self) -> str:
        return as_html(*self.notes)


def correlate(values: np.ndarray, step: int, window: int) -> np.ndarray:
    """Equation 4, with 0 for a flat signal."""
    recent = values[max(step + 1 - window, 0) : step + 1]
    offsets, spread = recent - recent.mean(axis=0), recent.std(axis=0)
    standard = offsets / np.where(spread > FLAT * np.abs(recent).max(axis=0), spread, np.inf)
    return standard.T @ standard / len(recent)
