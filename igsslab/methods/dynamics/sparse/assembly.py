"""From a fitted structure to a stock-and-flow model with names and uncertainties."""

from __future__ import annotations

from itertools import combinations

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


def assemble(
    shooting: MultipleShooting, solution: Solution, inflation: float
) -> tuple[StockFlow, pd.DataFrame]:
    """The model, and a table of its constants with standard errors that allow for `inflation`."""
    data = shooting.data
    taken_names = {*data.variables, *data.constants}
    constants = _Constants(data.constants, taken_names)
    structure = solution.structure
    errors = np.sqrt(inflation * np.abs(np.diag(solution.covariance)))
    theta_errors = dict(zip(structure.theta_terms, errors[len(structure.flows) :], strict=True))
    variables = [sympy.Symbol(name) for name in data.variables]

    flows: dict[str, Flow] = {}
    thetas: dict[Term, sympy.Expr] = {}
    for index, flow in sorted(enumerate(structure.flows), key=lambda pair: pair[1].stocks):
        source, target = _source_and_target(flow, data.stocks)
        name = claim_name(_flow_name(source, target), taken_names)
        term = flow.term
        if term.shape.has_theta and term not in thetas:
            thetas[term] = constants.symbol("c", term.theta, theta_errors[term], name)
        # With a known population N, k * S * I is written as (k * N) * S * I / N.
        population = _known_population(data, term.shape)
        factor = data.constants[population] if population else 1.0
        rate = constants.symbol("k", abs(flow.coefficient) * factor, errors[index] * factor, name)
        rate *= term.shape.value(variables, thetas.get(term), _call_sympy)
        if population:
            rate /= sympy.Symbol(population)
        flows[name] = Flow(rate, source, target)

    used = {symbol.name for flow in flows.values() for symbol in flow.rate.free_symbols}
    table = constants.table()
    start = solution.path[0]
    euler, step = shooting.scheme
    model = build_model(
        data,
        np.where(data.never_negative[: len(start)], np.maximum(start, 0), start),
        flows=flows,
        parameters=table["value"].to_dict(),
        constants={name: value for name, value in data.constants.items() if name in used},
        method="euler" if euler else "rk4",
        step=step if euler else step / 2,  # a margin, for runs from other starts
    )
    return model, table


class _Constants:
    """Names the fitted constants, and collects their values."""

    def __init__(self, known: dict[str, float], taken_names: set[str]) -> None:
        self._known = known
        self._taken_names = taken_names
        self._rows: dict[str, tuple[float, float, str]] = {}

    def symbol(self, prefix: str, value: float, error: float, flow: str) -> sympy.Expr:
        """What to write for a fitted value with this standard error.

        That is a known constant, or 1 over it, if the value matches. Otherwise it is a new
        parameter, named by `prefix` and a number.
        """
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
