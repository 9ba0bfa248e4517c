"""From a fitted structure to a stock-and-flow model with names and uncertainties."""

from __future__ import annotations

from itertools import combinations
from typing import NamedTuple

import numpy as np
import pandas as pd
import sympy

from igsslab.methods.dynamics.building import build_model, claim_name
from igsslab.methods.dynamics.data import Data
from igsslab.methods.dynamics.sparse.least_squares import Solution
from igsslab.methods.dynamics.sparse.shooting import MultipleShooting
from igsslab.methods.dynamics.sparse.structure import TermFlow
from igsslab.methods.dynamics.sparse.terms import Shape, Term
from igsslab.models.stockflow.model import Flow, StockFlow

# A fitted constant matches a known one if it is within two standard errors of it. That tolerance is
# kept between these shares of the value. Rules of thumb, as is the next.
TIGHTEST_MATCH = 1e-4
LOOSEST_MATCH = 0.01
TOTAL_TOLERANCE = 0.03  # how far a sum of stocks may be from a known total, as a share of that


class Assembled(NamedTuple):
    """A fitted structure with names.

    Attributes:
        model: The stock-and-flow model.
        constants: A row for each of its parameters, with its value, standard error and flow.
        positions: Where each of those is in `Structure.constants`.
    """

    model: StockFlow
    constants: pd.DataFrame
    positions: list[int]


def assemble(shooting: MultipleShooting, solution: Solution, inflation: float) -> Assembled:
    """Name a solution's flows and constants. The standard errors allow for `inflation`."""
    data = shooting.data
    taken_names = {*data.variables, *data.constants}
    structure = solution.structure
    errors = np.sqrt(inflation * np.abs(np.diag(solution.covariance)))
    constants = _Constants(data.constants, taken_names, np.abs(structure.constants), errors)
    variables = [sympy.Symbol(name) for name in data.variables]

    flows: dict[str, Flow] = {}
    thetas: dict[Term, list[sympy.Expr]] = {}
    parts: dict[str, list[sympy.Expr]] = {name: [] for name in data.flows}  # of each observed flow
    for index, flow in sorted(enumerate(structure.flows), key=lambda pair: pair[1].stocks):
        source, target = _source_and_target(flow, data.stocks)
        signs = {name: (name in target) - (name in source) for name in data.flows}
        source, target = ([name for name in end if name not in signs] for end in (source, target))
        columns = [name for name, sign in signs.items() if sign]
        changes_a_stock = bool(source or target)
        name = (
            claim_name(_flow_name(source, target), taken_names) if changes_a_stock else columns[0]
        )
        term = flow.term
        if term.shape.has_theta and term not in thetas:
            positions = structure.theta_positions[term]
            thetas[term] = [constants.symbol("c", position, name) for position in positions]
        # With a known population N, k * S * I is written as (k * N) * S * I / N.
        population = _known_population(data, term.shape)
        factor = data.constants[population] if population else 1.0
        rate = constants.symbol("k", index, name, factor)
        rate *= term.shape.value(variables, thetas.get(term), _call_sympy)
        if population:
            rate /= sympy.Symbol(population)
        if changes_a_stock:
            flows[name] = Flow(rate, source, target)
        for column in columns:
            parts[column].append(signs[column] * (sympy.Symbol(name) if changes_a_stock else rate))

    auxiliaries = {name: sympy.Add(*own) for name, own in parts.items()}
    formulas = [*auxiliaries.values(), *(flow.rate for flow in flows.values())]
    used = {symbol.name for formula in formulas for symbol in formula.free_symbols}
    table = constants.table()
    start = solution.path[0]
    # Noise can put the fitted start of an observed amount just below 0.
    is_amount = data.never_negative[: len(start)] & np.isin(data.stocks, data.columns)
    euler, step = shooting.scheme
    model = build_model(
        data,
        np.where(is_amount, np.maximum(start, 0), start),
        flows=flows,
        auxiliaries=auxiliaries,
        parameters=table["value"].to_dict(),
        constants={name: value for name, value in data.constants.items() if name in used},
        method="euler" if euler else "rk4",
        step=step if euler else step / 2,  # a margin, for runs from other starts
    )
    return Assembled(model, table, constants.positions)


class _Constants:
    """Names the fitted constants, and collects their values."""

    def __init__(
        self, known: dict[str, float], taken_names: set[str], values: np.ndarray, errors: np.ndarray
    ) -> None:
        self.positions: list[int] = []
        self._values = values
        self._errors = errors
        self._known = known
        self._taken_names = taken_names
        self._rows: dict[str, tuple[float, float, str]] = {}

    def symbol(self, prefix: str, position: int, flow: str, factor: float = 1.0) -> sympy.Expr:
        """What to write for `factor` times the fitted constant at this position.

        That is a known constant, or 1 over it, if the value matches. Otherwise it is a new
        parameter, named by `prefix` and a number.
        """
        value = float(factor * self._values[position])
        error = factor * self._errors[position]
        tolerance = min(2 * error + TIGHTEST_MATCH * value, LOOSEST_MATCH * value)
        for name, known in self._known.items():
            if known in (0, 1, -1):  # 0 has no inverse, and a match with 1 is likely to be chance
                continue
            for power in (1, -1):
                if abs(value - known**power) <= tolerance:
                    return sympy.Symbol(name) ** power
        number = 1 + sum(name.startswith(prefix) for name in self._rows)
        name = claim_name(f"{prefix}{number}", self._taken_names)
        self._rows[name] = (value, error, flow)
        self.positions.append(position)
        return sympy.Symbol(name)

    def table(self) -> pd.DataFrame:
        """A row for each new parameter."""
        columns = ["value", "standard_error", "flow"]
        table = pd.DataFrame.from_dict(self._rows, orient="index", columns=columns)
        return table.rename_axis("constant")


def _source_and_target(flow: TermFlow, stocks: list[str]) -> tuple[list[str], list[str]]:
    """The stocks that a flow drains and fills, once its coefficient is made positive."""
    source = [stocks[stock] for stock in flow.stocks if flow.sign * flow.direction[stock] < 0]
    target = [stocks[stock] for stock in flow.stocks if flow.sign * flow.direction[stock] > 0]
    return source, target


def _flow_name(source: list[str], target: list[str]) -> str:
    if source and target:
        return f"{' and '.join(source)} to {' and '.join(target)}"
    return f"{' and '.join(source or target)} {'outflow' if source else 'inflow'}"


def _known_population(data: Data, shape: Shape) -> str | None:
    """For a product of two stocks, a known constant that is the population in which they meet.

    It must equal the sum of some stocks that include those two, as N does in S * I / N.
    """
    is_product_of_two = not shape.form and len(shape.factors) == len(set(shape.factors)) == 2
    if not is_product_of_two or not data.constants:
        return None
    rows = pd.concat(data.runs)[data.stocks].dropna().to_numpy()
    if not len(rows):
        return None
    for count in range(len(data.stocks), 1, -1):
        for group in combinations(range(len(data.stocks)), count):
            if not set(shape.factors) <= set(group):
                continue
            quartiles = np.quantile(rows[:, group].sum(axis=1), (0.25, 0.75))
            for name, value in data.constants.items():
                if np.allclose(quartiles, value, rtol=TOTAL_TOLERANCE, atol=0):
                    return name
    return None


def _call_sympy(function: str, argument: sympy.Expr) -> sympy.Expr:
    return getattr(sympy, function)(argument)
