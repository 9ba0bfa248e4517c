"""What both methods need to turn the equations that they found into a `StockFlow`."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import sympy

from igsslab.methods.dynamics.data import Data
from igsslab.models.stockflow.model import StockFlow


def claim_name(wanted: str, taken: set[str]) -> str:
    """Return the wanted name, with a number after it if it is in `taken`, and add it to `taken`."""
    name = wanted
    count = 1
    while name in taken:
        count += 1
        name = f"{wanted} {count}"
    taken.add(name)
    return name


def build_model(data: Data, initial: Iterable[float], **fields: Any) -> StockFlow:
    """A model with the time span and inputs of the first run, and these further fields."""
    first_run = data.runs[0]
    starts = zip(data.stocks, map(float, initial), strict=True)
    return StockFlow(
        stocks={name: start for name, start in starts if name not in data.flows},
        inputs=first_run[data.inputs],
        held=data.held,
        start=float(first_run.index[0]),
        stop=float(first_run.index[-1]),
        time=data.time,
        **fields,
    )


def conserved_totals(model: StockFlow) -> list[sympy.Expr]:
    """The sums of stocks that no flow changes: the null space of the flows' effects on them."""
    effects = [flow.effect_on(stock) for flow in model.flows.values() for stock in model.stocks]
    matrix = sympy.Matrix(len(model.flows), len(model.stocks), effects)
    symbols = [sympy.Symbol(stock) for stock in model.stocks]
    totals = (weights.dot(symbols) for weights in matrix.nullspace())
    return [total for total in totals if total.is_Add]  # a lone stock is no sum
