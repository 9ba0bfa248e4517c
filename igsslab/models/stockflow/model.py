"""A stock-and-flow model: it prints, simulates, and gives its diagram and XMILE."""

from __future__ import annotations

import graphlib
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
import pandas as pd
import sympy

from igsslab.errors import InputError, number, one_of, positive
from igsslab.models.stockflow.diagram import Diagram
from igsslab.models.stockflow.expressions import as_expression, record
from igsslab.models.stockflow.kernel import evaluate
from igsslab.models.stockflow.program import Builder, Program
from igsslab.models.stockflow.simulation import run_program, sample_input
from igsslab.models.stockflow.xmile import write_xmile


@dataclass(frozen=True, init=False)
class Flow:
    """A `rate` that drains the `source` stocks and fills the `target` stocks. None is a cloud."""

    rate: sympy.Expr
    source: tuple[str, ...]
    target: tuple[str, ...]

    def __init__(
        self,
        rate: Any,
        source: str | Sequence[str] | None = None,
        target: str | Sequence[str] | None = None,
    ) -> None:
        object.__setattr__(self, "rate", as_expression(rate))
        for name, stocks in (("source", source), ("target", target)):
            object.__setattr__(
                self, name, (stocks,) if isinstance(stocks, str) else tuple(stocks or ())
            )

    def effect_on(self, stock: str) -> int:
        """+1 if it fills the stock, -1 if it drains it, and otherwise 0."""
        return (stock in self.target) - (stock in self.source)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class StockFlow:
    """Stocks that change only through flows.

    Attributes:
        stocks: Each stock's initial value.
        flows, auxiliaries: Formulas, as SymPy or as text, in the names of the other variables.
        parameters: Constants that belong to the model.
        constants: Constants that come from outside. They stay symbols in `equations`.
        inputs: Outside series, as a table indexed by time. Between rows they ramp, except that
            those named in `held` keep their value.
        start, stop, step: The span of a run, and the longest step of the integration.
        method: "rk4" or "euler".
        time: The name of the time axis.

    >>> decay = StockFlow(stocks={"x": 8}, flows={"loss": Flow("x / 2", source="x")}, stop=2,
    ...                   step=1, method="euler")
    >>> decay.simulate()["x"].tolist()
    [8.0, 4.0, 2.0]
    """

    behaviour_version: ClassVar[int] = 1  # raise it when a seed gives other numbers

    stocks: Mapping[str, float]
    flows: Mapping[str, Flow]
    auxiliaries: Mapping[str, Any] = field(default_factory=dict)
    parameters: Mapping[str, float] = field(default_factory=dict)
    constants: Mapping[str, float] = field(default_factory=dict)
    inputs: pd.DataFrame = field(default_factory=pd.DataFrame)
    held: tuple[str, ...] = ()
    start: float = 0.0
    stop: float
    step: float
    method: str = "rk4"
    time: str = "time"

    def __post_init__(self) -> None:
        one_of("method", self.method, ("rk4", "euler"))
        positive("step", self.step)
        positive("stop - start", number("stop", self.stop) - number("start", self.start))
        for name, value in {**self.stocks, **self.parameters, **self.constants}.items():
            number(name, value)
        names = [name for group in self._groups.values() for name in group]
        if len(set(names)) < len(names):
            raise InputError(
                f"Two variables are named {max(names, key=names.count)!r}. Rename one."
            )
        for flow in self.flows.values():
            for stock in flow.source + flow.target:
                one_of("stock", stock, self.stocks)
        for formula in self.formulas.values():
            for symbol in formula.free_symbols:
                one_of("variable", symbol.name, names)

    @cached_property
    def formulas(self) -> dict[str, sympy.Expr]:
        """Of the auxiliaries and flows, each after those that it uses."""
        given = {name: as_expression(formula) for name, formula in self.auxiliaries.items()}
        given |= {name: flow.rate for name, flow in self.flows.items()}
        uses = {
            name: sorted(s.name for s in formula.free_symbols) for name, formula in given.items()
        }
        try:
            order = list(graphlib.TopologicalSorter(uses).static_order())
        except graphlib.CycleError as error:
            loop = " -> ".join(error.args[1])
            raise InputError(f"The loop {loop} has no stock in it. Put one in.") from None
        return {name: given[name] for name in order if name in given}

    @cached_property
    def equations(self) -> dict[str, sympy.Expr]:
        """Each stock's rate of change, in terms of the stocks, inputs and constants."""
        known = {sympy.Symbol(name): sympy.Float(value) for name, value in self.parameters.items()}
        for name, formula in self.formulas.items():
            known[sympy.Symbol(name)] = formula.xreplace(known)
        return {
            stock: sympy.Add(
                *(f.effect_on(stock) * known[sympy.Symbol(n)] for n, f in self.flows.items())
            )
            for stock in self.stocks
        }

    def simulate(
        self,
        times: Any = None,
        initial: Mapping[str, float] | None = None,
        *,
        parameters: Mapping[str, float] | None = None,
        inputs: pd.DataFrame | None = None,
    ) -> pd.DataFrame:
        """The stocks, indexed by time, from `initial` at the first time. NaN once a run diverges.

        `times` defaults to every step of the model's span. `initial`, `parameters` (which may name
        constants too) and `inputs` replace the model's own values where given.
        """
        values = {**self.parameters, **self.constants}
        start = dict(self.stocks)
        for what, own, given in (("stock", start, initial), ("parameter", values, parameters)):
            for name, value in dict({} if given is None else given).items():
                own[one_of(what, name, own)] = number(name, value)
        series = {name: self.inputs[name] for name in self.inputs}
        for name, replacement in ({} if inputs is None else inputs).items():
            series[one_of("input", name, series)] = replacement
        return run_program(self, self._program(self._net_flows), times, start, values, series)

    def rates(self, states: pd.DataFrame) -> pd.DataFrame:
        """Each stock's rate of change, given the stocks in a table like that of `simulate`."""
        return pd.DataFrame(
            self._evaluate(self._net_flows, states).T, states.index, list(self.stocks)
        )

    def values(self, states: pd.DataFrame) -> pd.DataFrame:
        """The flows and auxiliaries, given the stocks in a table like that of `simulate`."""
        outputs = self._evaluate([sympy.Symbol(name) for name in self.formulas], states)
        return pd.DataFrame(outputs.T, states.index, list(self.formulas))

    def diagram(self) -> Diagram:
        """The causal links, with the polarities that they have during the model's own run."""
        run = self.simulate(np.linspace(self.start, self.stop, 200)).dropna()
        pairs = [
            (s, name) for name, f in self.formulas.items() for s in sorted(f.free_symbols, key=str)
        ]
        values = self._evaluate([self.formulas[name].diff(symbol) for symbol, name in pairs], run)
        links = {
            (s.name, name): polarity(row) for (s, name), row in zip(pairs, values, strict=True)
        }
        for name, flow in self.flows.items():
            links |= {(name, stock): flow.effect_on(stock) for stock in flow.source + flow.target}
        return Diagram(
            {name: kind for kind, names in self._groups.items() for name in names}, links
        )

    def latex(self, digits: int = 4) -> str:
        """The equations, as an `aligned` environment."""
        names = {sympy.Symbol(n): _latex_name(n) for group in self._groups.values() for n in group}
        lines = (
            rf"\frac{{d\,{_latex_name(stock)}}}{{dt}} &= "
            f"{sympy.latex(rate.evalf(digits), symbol_names=names)}"
            for stock, rate in self.equations.items()
        )
        return "\\begin{aligned}\n" + " \\\\\n".join(lines) + "\n\\end{aligned}"

    def to_xmile(self, path: str | os.PathLike[str]) -> dict[str, str]:
        """Write the model for Stella, Vensim, PySD and other tools.

        Returns each variable's name in the file, which differs where XMILE forbids its own. Warns,
        with the gap, if a tool that has only Euler's method cannot stay within 0.2% of `simulate`.
        """
        return write_xmile(self, path)

    def __repr__(self) -> str:
        return "\n".join(f"d({s})/dt = {rate.evalf(4)}" for s, rate in self.equations.items())

    def _repr_latex_(self) -> str:
        return f"$${self.latex()}$$"

    @property
    def _groups(self) -> dict[str, list[str]]:
        return {
            "stock": list(self.stocks),
            "flow": list(self.flows),
            "auxiliary": list(self.auxiliaries),
            "input": [*self.inputs, *self.constants],
            "parameter": list(self.parameters),
        }

    @property
    def _net_flows(self) -> list[sympy.Expr]:
        flows = self.flows.items()
        return [
            sympy.Add(*(f.effect_on(s) * sympy.Symbol(n) for n, f in flows)) for s in self.stocks
        ]

    def _evaluate(self, outputs: Sequence[sympy.Expr], states: pd.DataFrame) -> np.ndarray:
        times = states.index.to_numpy(float)
        inputs = [
            sample_input(series, times, name in self.held) for name, series in self.inputs.items()
        ]
        fixed = [
            np.full(len(times), value) for value in {**self.parameters, **self.constants}.values()
        ]
        rows = [*(states[stock] for stock in self.stocks), *inputs, *fixed]
        return evaluate(self._program(outputs), np.array(rows, dtype=float))

    def _program(self, outputs: Sequence[sympy.Expr]) -> Program:
        names = [*self.stocks, *self.inputs, *self.parameters, *self.constants]
        builder = Builder(len(names))
        values = dict(zip(names, builder.variables, strict=True))
        for name, formula in self.formulas.items():
            values[name] = builder.value(record(formula, values))
        return builder.finish([record(output, values) for output in outputs])


def polarity(slopes: np.ndarray) -> int:
    """+1 or -1 if the slopes keep that sign, apart from a trace, and otherwise 0."""
    slopes = slopes[np.isfinite(slopes)]
    trace = 0.01 * np.abs(slopes).max(initial=0)
    return int((slopes > trace).any()) - int((slopes < -trace).any())


def _latex_name(name: str) -> str:
    if len(name) == 1 and name.isalpha():
        return name
    spelled = {
        "\\": r"\backslash{}",
        "^": r"\wedge{}",
        "~": r"\sim{}",
        "<": r"\lt{}",
        ">": r"\gt{}",
    }
    text = "".join(spelled.get(c, "\\" + c if c in "#$%&_{} " else c) for c in name)
    return rf"\mathrm{{{text}}}"
