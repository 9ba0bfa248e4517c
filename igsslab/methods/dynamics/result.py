"""The result of inferring dynamics."""

from __future__ import annotations

import html
import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import pandas as pd
import sympy

from igsslab.errors import InputError, number
from igsslab.methods.dynamics.forecast import band_limits, extrapolation_warning
from igsslab.methods.result import Result, as_html
from igsslab.models.stockflow.diagram import Diagram
from igsslab.models.stockflow.model import StockFlow
from igsslab.runs.warn import warn

DEFAULT_BAND = 0.9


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
        hidden: The names of the stocks that were not observed. Empty if none was needed.
        flows: The columns that were observed as flows. Each is an auxiliary of the model.
        draws: For `model` and then each of the `alternatives`, a table of parameters and first
            values that fit about as well. The band of `simulate` is made from them.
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
    hidden: list[str] = field(default_factory=list)
    flows: list[str] = field(default_factory=list)
    draws: list[pd.DataFrame] = field(default_factory=list)

    @property
    def best(self) -> StockFlow:
        """The `model`, by the name that every search gives its answer."""
        return self.model

    @property
    def equations(self) -> dict[str, sympy.Expr]:
        """Each stock's rate of change, in symbols named as the columns."""
        return self.model.equations

    def simulate(
        self,
        times: Any = None,
        initial: Mapping[str, float] | None = None,
        *,
        band: float | bool = False,
        **changes: Any,
    ) -> pd.DataFrame:
        """Run the chosen model. It warns if the run leaves the states that the data covered.

        Args:
            times: The increasing times at which to report. By default, every step of the model over
                the span of the first run. The run begins at the first of them. But a model with
                hidden stocks or observed flows continues the data, unless `initial` is given.
            initial: First values of stocks, in place of those fitted to the first run.
            band: A probability such as 0.9, which True also means, to add the columns "x low" and
                "x high" for each column x. They allow for the errors of the constants and for the
                `alternatives`, but not for the noise of a new observation.
            **changes: Other `parameters=` or `inputs=`, as in `StockFlow.simulate`.

        Returns:
            A table with a row per time, and a column per stock and observed flow. It is NaN once
            the run diverges.
        """
        changes.setdefault("report", self.flows)
        path = self.model.simulate(times, initial, **changes)
        asked = path.index
        if initial is None and asked[0] > self.model.start:
            if self.hidden or self.flows:
                path = self.model.simulate([self.model.start, *asked], **changes)
            else:
                warn(
                    f"The run begins at time {asked[0]:g}, from the state that was fitted to time "
                    f"{self.model.start:g}. To continue the data, put that time first in times."
                )
        if band is not False:
            level = DEFAULT_BAND if band is True else number("band", band, least=0, most=1)
            path = path.join(band_limits(self._drawn_paths(path.index, initial, changes), level))
        path = path.iloc[-len(asked) :]
        if warning := extrapolation_warning(path[list(self.model.stocks)], self.simulated):
            warn(warning)
        return path

    def _drawn_paths(
        self, times: pd.Index, initial: Mapping[str, float] | None, changes: dict[str, Any]
    ) -> list[pd.DataFrame]:
        """A run for each row of `draws`."""
        if not self.draws:
            raise InputError(
                "This result has no band: it is the ensemble's, or was stored by igsslab 0.1.0. "
                "Infer it again with the default method, and without that run_dir."
            )
        paths = self.model.simulate_each(self.draws[0], times, initial, **changes)
        # Parameters and hidden stocks mean something else in another form.
        sets_hidden = initial is not None and any(name in initial for name in self.hidden)
        if changes.get("parameters") is not None or sets_hidden:
            return paths
        changes = changes | {"report": self.flows}
        for model, draws in zip(self.alternatives, self.draws[1:], strict=True):
            drawn = model.simulate_each(draws, times, initial, **changes)
            paths += [path.drop(columns=self.hidden) for path in drawn]
        return paths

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

    def _equations_text(self) -> str:
        flows = (f"{name} = {self.model.expanded[name].evalf(4)}" for name in self.flows)
        return "\n".join([repr(self.model), *flows])

    def __repr__(self) -> str:
        return "\n".join([*self._opening(), self._equations_text(), *self._further_notes()])

    def _repr_html_(self) -> str:
        equations = f"<pre>{html.escape(self._equations_text())}</pre>"
        details = as_html(*self._further_notes(), self.constants, self.checks)
        return as_html(*self._opening()) + equations + details
