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
        constants: Each fitted constant's `value`, `standard_error` and `flow`.
        front: The best `model` for each number of `constants`, with its `error`, the `score` that
            the choice minimises, and which one was `chosen`.
        alternatives: Other forms, about as simple, that the data cannot tell from `model`.
        conserved: Sums of stocks that the model keeps constant.
        checks: Whether it `passed` each test, and the `finding`.
        diagram: Its variables and causal links.
        notes: All of that in sentences.
        observed, simulated: For each run, the data and the model's version of them.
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
        """The stocks, indexed by time. See `StockFlow.simulate`."""
        return self.model.simulate(times, initial, **changes)

    def latex(self, digits: int = 4) -> str:
        """The equations, as an `aligned` environment."""
        return self.model.latex(digits)

    def to_xmile(self, path: str | os.PathLike[str]) -> dict[str, str]:
        """Write the model for Stella, Vensim and PySD, and return each name as the file has it."""
        return self.model.to_xmile(path)

    def plot(self) -> Any:
        """The data against the model, and error against complexity."""
        return self._plot("dynamics")

    def _opening(self) -> list[str]:
        return [" ".join(self.reading)] * bool(self.reading)

    def _further_notes(self) -> list[str]:
        return [note for note in self.notes if note not in self.reading]

    def __repr__(self) -> str:
        return "\n".join([*self._opening(), repr(self.model), *self._further_notes()])

    def _repr_html_(self) -> str:
        equations = f"<pre>{html.escape(repr(self.model))}</pre>"
        details = as_html(*self._further_notes(), self.constants, self.checks)
        return as_html(*self._opening()) + equations + details


def verdict_notes(checks: pd.DataFrame, conserved: list[sympy.Expr]) -> list[str]:
    notes = [f"{total} is conserved." for total in conserved]
    for name, (passed, finding) in checks.iterrows():
        if not passed and name == "whole run":
            notes.insert(0, f"Nothing fits: the best model does not reproduce the data. {finding}")
        elif not passed:
            notes.append(f"It fails the check '{name}'. {finding}")
    return notes
