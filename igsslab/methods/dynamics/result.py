"""The result of inferring dynamics."""

from __future__ import annotations

import html
import os
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import pandas as pd
import sympy

from igsslab.methods.result import Result, as_html
from igsslab.models.stockflow.diagram import Diagram
from igsslab.models.stockflow.model import StockFlow


@dataclass(frozen=True, eq=False, repr=False)
class Dynamics(Result):
    """What `infer_dynamics` found.

    Attributes:
        model: The chosen stock-and-flow model.
        fits: False if even that model does not reproduce the data.
        error: Its root mean square error over whole runs, in SDs of each stock, averaged.
        constants: A row per fitted constant, with its `value`, `standard_error` and `flow`.
        front: A row for the best `model` with each number of `constants`. It has the model's
            `error`, its `score` less that of the chosen model, and whether it was `chosen`.
        alternatives: Other forms, about as simple, that the data cannot tell from `model`.
        conserved: Sums of stocks that the model keeps constant.
        checks: A row per test of the model, with whether it `passed`, and the `finding`.
        diagram: The model's variables and causal links.
        notes: All of that in sentences.
        observed: The data, as a table for each run, indexed by time.
        simulated: The model's version of each of those tables.
        reading: What was read, in sentences: rows, period, first and last time, gaps, and what was
            dropped.
    """

    model: StockFlow
    fits: bool
    error: float
    constants: pd.DataFrame
    front: pd.DataFrame
    alternatives: list[StockFlow]
    conserved: list[sympy.Expr]
    checks: pd.DataFrame
    diagram: Diagram
    notes: list[str]
    observed: list[pd.DataFrame]
    simulated: list[pd.DataFrame]
    reading: tuple[str, ...] = ()

    @property
    def best(self) -> StockFlow:
        """The `model`, by the name that every search gives its answer."""
        return self.model

    @property
    def equations(self) -> dict[str, sympy.Expr]:
        """Each stock's rate of change, in symbols named as the columns."""
        return self.model.equations

    def simulate(
        self, times: Any = None, initial: Mapping[str, float] | None = None, **changes: Any
    ) -> pd.DataFrame:
        """Run the chosen model.

        Args:
            times: The increasing times at which to report. By default, every step of the model over
                the span of the first run.
            initial: First values of stocks, in place of those fitted to the first run.
            **changes: Other `parameters=` or `inputs=`, as in `StockFlow.simulate`.

        Returns:
            A table with a row per time and a column per stock. It is NaN once the run diverges.
        """
        return self.model.simulate(times, initial, **changes)

    def latex(self, digits: int = 4) -> str:
        """Write the equations in LaTeX.

        Args:
            digits: The significant digits of each number.

        Returns:
            An `aligned` environment, with a line per stock.
        """
        return self.model.latex(digits)

    def to_xmile(self, path: str | os.PathLike[str]) -> dict[str, str]:
        """Write the model for Stella, Vensim and PySD. See `StockFlow.to_xmile`.

        Args:
            path: The file to write.

        Returns:
            Each variable's name in the file, which differs from its own where XMILE forbids that.
        """
        return self.model.to_xmile(path)

    def plot(self) -> Any:
        """The data against the model, and error against complexity.

        Returns:
            A `Plot`.
        """
        return self._plot("dynamics")

    def _opening(self) -> list[str]:
        return [" ".join(self.reading)] if self.reading else []

    def _further_notes(self) -> list[str]:
        return [note for note in self.notes if note not in self.reading]

    def __repr__(self) -> str:
        return "\n".join([*self._opening(), repr(self.model), *self._further_notes()])

    def _repr_html_(self) -> str:
        equations = f"<pre>{html.escape(repr(self.model))}</pre>"
        details = as_html(*self._further_notes(), self.constants, self.checks)
        return as_html(*self._opening()) + equations + details
