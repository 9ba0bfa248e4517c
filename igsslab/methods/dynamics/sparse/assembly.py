"""From a fitted structure to a stock-and-flow model with names and uncertainties."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd
import sympy

from igsslab.methods.dynamics.data import Data
from igsslab.methods.dynamics.sparse.shooting import Problem, Solution
from igsslab.methods.dynamics.sparse.structure import Piece
from igsslab.methods.dynamics.sparse.terms import Term
from igsslab.models.stockflow.model import Flow, StockFlow


def fresh_name(wanted: str, taken: set[str]) -> str:
    """A name that is not yet taken, which then is."""
    name, count = wanted, 1
    while name in taken:
        count += 1
        name = f"{wanted} {count}"
    taken.add(name)
    return name


def model_of(data: Data, initial: Iterable[float], **parts: Any) -> StockFlow:
    """A model that spans the first run, and has its inputs."""
    first = data.runs[0]
    return StockFlow(
        stocks=dict(zip(data.stocks, map(float, initial), strict=True)),
        inputs=first[data.inputs],
        held=data.held,
        start=float(first.index[0]),
        stop=float(first.index[-1]),
        time=data.time,
        **parts,
    )


def assemble(
    problem: Problem, solution: Solution, inflation: float
) -> tuple[StockFlow, pd.DataFrame]:
    """The model, and a table of its constants with their standard errors."""
    data, structure = problem.data, solution.structure
    taken, symbols = {*data.variables, *data.constants}, [sympy.Symbol(n) for n in data.variables]
    errors = np.sqrt(inflation * np.abs(np.diag(solution.covariance)))
    rows: dict[str, tuple[float, float, str]] = {}

    def constant(prefix: str, value: float, error: float, flow: str) -> sympy.Expr:
        """A known constant, or its inverse, if the fit pins it there; else a new parameter."""
        for name, known in data.constants.items():
            for power in (1, -1) if known and abs(known) != 1 else ():
                if abs(value - known**power) <= min(2 * error + 1e-4 * value, 0.01 * value):
                    return sympy.Symbol(name) ** power
        name = fresh_name(f"{prefix}{sum(n.startswith(prefix) for n in rows) + 1}", taken)
        rows[name] = (value, error, flow)
        return sympy.Symbol(name)

    flows: dict[str, Flow] = {}
    thetas: dict[Term, sympy.Expr] = {}
    for index, piece in sorted(enumerate(structure.pieces), key=lambda pair: pair[1].stocks):
        effects = np.array(piece.direction) * (1 if piece.coefficient >= 0 else -1)
        source, target = ([data.stocks[s] for s in np.flatnonzero(effects == e)] for e in (-1, 1))
        name, term = fresh_name(_flow_name(source, target), taken), piece.term
        if term.shape.has_theta and term not in thetas:
            error = errors[len(structure.pieces) + structure.curved.index(term)]
            thetas[term] = constant("c", term.theta, error, name)
        total = _known_total(data, piece)
        size = data.constants[total] if total else 1.0
        rate = constant("k", abs(piece.coefficient) * size, errors[index] * size, name)
        rate *= term.shape.value(symbols, thetas.get(term), lambda f, x: getattr(sympy, f)(x))
        flows[name] = Flow(rate / sympy.Symbol(total) if total else rate, source, target)

    used = {symbol.name for flow in flows.values() for symbol in flow.rate.free_symbols}
    table = pd.DataFrame.from_dict(
        rows, orient="index", columns=["value", "standard_error", "flow"]
    )
    start = solution.path[0]
    model = model_of(
        data,
        np.where(data.never_negative[: len(start)], np.maximum(start, 0), start),
        flows=flows,
        parameters=table["value"].to_dict(),
        constants={name: value for name, value in data.constants.items() if name in used},
        method="euler" if problem.scheme.euler else "rk4",
        step=problem.scheme.step / (1 if problem.scheme.euler else 2),
    )
    return model, table.rename_axis("constant")


def _flow_name(source: list[str], target: list[str]) -> str:
    if source and target:
        return f"{' and '.join(source)} to {' and '.join(target)}"
    return f"{' and '.join(source or target)} {'outflow' if source else 'inflow'}"


def _known_total(data: Data, piece: Piece) -> str | None:
    """A known constant that is the population in which two stocks meet, as N in S x I / N."""
    shape = piece.term.shape
    if shape.form or len(set(shape.factors)) != 2 or len(shape.factors) != 2:
        return None
    rows = pd.concat(data.runs)[data.stocks].dropna().to_numpy()
    for count in range(len(data.stocks), 1, -1) if data.constants and len(rows) else ():
        for group in combinations(range(len(data.stocks)), count):
            totals = np.quantile(rows[:, group].sum(axis=1), (0.25, 0.75))
            for name, value in data.constants.items():
                if set(shape.factors) <= set(group) and np.allclose(
                    totals, value, rtol=0.03, atol=0
                ):
                    return name
    return None


def conserved_totals(stocks: list[str], flows: Mapping[str, Flow]) -> list[sympy.Expr]:
    """The sums of stocks that no flow changes."""
    effects = [flow.effect_on(stock) for flow in flows.values() for stock in stocks]
    vectors = sympy.Matrix(len(flows), len(stocks), effects).nullspace()
    totals = (vector.dot([sympy.Symbol(stock) for stock in stocks]) for vector in vectors)
    return [total for total in totals if total.is_Add]
