"""The search for one stock's equation. The paper's ensemble is one such search for each stock."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import sympy

from igsslab.errors import whole_number
from igsslab.methods.dynamics.data import Data
from igsslab.methods.dynamics.ensemble.kernel import StockData, Tuning, tune_and_score
from igsslab.methods.dynamics.ensemble.settings import Ensemble
from igsslab.models.stockflow.kernel import STEP_SLACK
from igsslab.models.stockflow.simulation import sample_input
from igsslab.optimizers.cartesian_gp import (
    ADD,
    FIRST_NODE,
    MOST_SYMBOLS,
    MULTIPLY,
    NODES,
    OUTPUT,
    SIGN,
    SUBTRACT,
    Breeding,
    CartesianGP,
    Template,
)
from igsslab.runs.evaluation import Outcome

DIVERGED = 1e3  # times a stock's largest value; a rule of thumb
WORST_SCORE = 1e300  # finite, so that a search in which all diverged is not a failed call


class EquationSpec(NamedTuple):
    """What a causal diagram says about one stock's equation. Stored runs hold these field names.

    Attributes:
        stock: The stock's name.
        terms: For each of its flows, the variables that the term must use, and the term's sign,
            which is 0 if it is not known.
    """

    stock: str
    terms: tuple[tuple[tuple[str, ...], int], ...]


class EquationSearch:
    """Finds equations that fit the data, when simulated in Euler steps of at most `step`."""

    def __init__(self, data: Data, settings: Ensemble, step: float) -> None:
        self._settings = settings
        self._names = [*data.variables, *data.constants]
        series, step_lengths, observed = zip(
            *(_at_euler_steps(data, run, step) for run in data.runs), strict=True
        )
        self._series = np.ascontiguousarray(pd.concat(series), dtype=float)
        self._step_lengths = np.concatenate(step_lengths)
        all_observed = pd.concat(observed)
        self._observed = {stock: all_observed[stock].to_numpy(bool).copy() for stock in data.stocks}
        self._complexity = {
            stock: np.sqrt(sum((run[stock].dropna().diff() ** 2).sum() for run in data.runs))
            for stock in data.stocks
        }
        # With fixed types, so that the kernel compiles only once.
        self.tuning = Tuning(
            low=float(settings.constant_range[0]),
            high=float(settings.constant_range[1]),
            perturbation=float(settings.perturbation),
            temperature=float(settings.temperature),
            cooling=float(settings.cooling),
            levels=int(settings.tuning[0]),
            moves=int(settings.tuning[1]),
        )

    def stock_data(self, spec: EquationSpec) -> StockData:
        """What the kernel needs in order to score equations of this kind."""
        symbols = np.zeros((len(spec.terms), MOST_SYMBOLS), np.int64)
        for row, (names, _) in zip(symbols, spec.terms, strict=True):
            whole_number("The number of variables that reach one flow", len(names), 0, MOST_SYMBOLS)
            row[: len(names)] = [self._names.index(name) for name in names]
        stock = self._names.index(spec.stock)
        return StockData(
            series=self._series,
            step_lengths=self._step_lengths,
            observed=self._observed[spec.stock],
            stock=stock,
            symbols=symbols,
            complexity=float(self._complexity[spec.stock]),
            limit=float(DIVERGED * np.abs(self._series[:, stock]).max()),
        )

    def template(self, spec: EquationSpec) -> Template:
        """What the Cartesian GP needs in order to breed equations of this kind."""
        counts = np.array([len(names) for names, _ in spec.terms])
        depths = counts if self._settings.depth_controller else np.full(len(counts), NODES)
        return Template(counts, depths, signs=np.array([sign for _, sign in spec.terms]))

    def solve(self, spec: EquationSpec, seed: int) -> Outcome:
        """Run the Cartesian GP once. The details are the best `genes` and their `constants`."""
        settings = self._settings
        data = self.stock_data(spec)
        breeding = Breeding(
            settings.population, settings.generations, settings.tournament, settings.mutation
        )
        search = CartesianGP(self.template(spec), settings.constant_range, breeding, seed)
        generator = np.random.default_rng([seed, 1])
        while search.ask():
            stream = generator.integers(2**64, dtype=np.uint64)
            genes, constants = search.population
            search.tell(tune_and_score(data, self.tuning, stream, genes, constants).tolist())
        details = {"genes": search.best.genes[0], "constants": search.best.constants[0]}
        return Outcome(min(search.best_score, WORST_SCORE), details)


def _at_euler_steps(
    data: Data, run: pd.DataFrame, step: float
) -> tuple[pd.DataFrame, np.ndarray, pd.DataFrame]:
    """Interpolate a run to a row for each Euler step.

    Returns the values of all variables, the length of the step that leads to each row, and whether
    each value was observed.
    """
    steps_to_next_row = np.maximum(np.ceil(np.diff(run.index) / step - STEP_SLACK), 1)
    data_rows = np.concatenate([[0], np.cumsum(steps_to_next_row)]).astype(int)
    times = np.interp(np.arange(data_rows[-1] + 1), data_rows, run.index)
    columns = {name: sample_input(run[name], times, name in data.held) for name in run}
    observed = run.notna().set_axis(data_rows).reindex(range(len(times)), fill_value=False)
    return pd.DataFrame(columns | data.constants), np.diff(times, prepend=times[0]), observed


def term_formulas(spec: EquationSpec, details: Mapping[str, Any]) -> list[sympy.Expr]:
    """Each term with its sign, as SymPy, from the details that `EquationSearch.solve` gave."""

    def formula(term: int, address: int) -> sympy.Expr:
        if address < MOST_SYMBOLS:
            names, _ = spec.terms[term]
            return sympy.Symbol(names[address])
        if address < FIRST_NODE:
            return sympy.Float(float(details["constants"][term, address - MOST_SYMBOLS]))
        first_gene = 3 * (address - FIRST_NODE)
        operator, left, right = details["genes"][term, first_gene : first_gene + 3]
        a = formula(term, left)
        b = formula(term, right)
        if operator == ADD:
            return a + b
        if operator == SUBTRACT:
            return a - b
        if operator == MULTIPLY:
            return a * b
        return sympy.Float(1.0) if b.is_zero else a / b  # as in the kernel

    return [
        int(genes[SIGN]) * formula(term, genes[OUTPUT])
        for term, genes in enumerate(details["genes"])
    ]
