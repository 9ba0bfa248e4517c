"""A stock-and-flow model: it prints, simulates, and gives its diagram and XMILE."""

from __future__ import annotations

import graphlib
import os
import warnings
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
import pandas as pd
import sympy

from igsslab.errors import InputError, number, one_of, positive
from igsslab.models.reporting import checked_times
from igsslab.models.stockflow.diagram import Diagram, polarity
from igsslab.models.stockflow.expressions import as_expression, compile_expression, latex_name
from igsslab.models.stockflow.program import Builder, Program
from igsslab.models.stockflow.simulation import RunSettings, Simulation
from igsslab.models.stockflow.xmile import Variables, write_xmile
from igsslab.models.stockflow.xmile_step import portable_step

POLARITY_SAMPLES = 200  # times in a run at which a link's sign is read; a rule of thumb


@dataclass(frozen=True, init=False)
class Flow:
    """A `rate` that drains the `source` stocks and fills the `target` stocks. None is a cloud.

    A cloud is the world outside the model: births have no source, and deaths have no target.

    Attributes:
        rate: A formula in the model's variables, in units of stock per unit of time. Give it as
            text such as "k * S / N", as SymPy, or as a number.
        source: The name of the stock that it drains, or several names.
        target: The name of the stock that it fills, or several names.
    """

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
        object.__setattr__(self, "source", _as_names(source))
        object.__setattr__(self, "target", _as_names(target))

    def effect_on(self, stock: str) -> int:
        """Say which way the flow changes a stock.

        Args:
            stock: The stock's name.

        Returns:
            +1 if the flow fills the stock, -1 if it drains it, and otherwise 0.
        """
        return (stock in self.target) - (stock in self.source)


def _as_names(stocks: str | Sequence[str] | None) -> tuple[str, ...]:
    if isinstance(stocks, str):
        return (stocks,)
    return tuple(stocks or ())


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class StockFlow:
    """Stocks that change only through flows.

    Attributes:
        stocks: Each stock's initial value.
        flows: Each `Flow`, by its name.
        auxiliaries: Named formulas, as SymPy or as text, that other formulas may use.
        parameters: Constants that belong to the model. `equations` shows them as numbers.
        constants: Constants that come from outside. They stay symbols in `equations`.
        inputs: Outside series, as a table indexed by time. They ramp between its rows.
        held: The inputs that keep their value until the next row, and so do not ramp.
        start: The time at which a run starts, in the model's own unit of time.
        stop: The time at which a run ends.
        step: The longest step of the integration.
        method: "rk4" (fourth-order Runge-Kutta) or "euler".
        time: The name of the time axis.

    Example:
        >>> decay = StockFlow(
        ...     stocks={"x": 8},
        ...     flows={"loss": Flow("x / 2", source="x")},
        ...     stop=2,
        ...     step=1,
        ...     method="euler",
        ... )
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
        names = self._names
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
        """The formula of each auxiliary and flow, listed after the formulas that it uses."""
        given = {name: as_expression(formula) for name, formula in self.auxiliaries.items()}
        given |= {name: flow.rate for name, flow in self.flows.items()}
        uses = {
            name: sorted(symbol.name for symbol in formula.free_symbols)
            for name, formula in given.items()
        }
        try:
            order = list(graphlib.TopologicalSorter(uses).static_order())
        except graphlib.CycleError as error:
            loop = " -> ".join(error.args[1])
            raise InputError(f"The loop {loop} has no stock in it. Put one in.") from None
        return {name: given[name] for name in order if name in given}

    @cached_property
    def expanded(self) -> dict[str, sympy.Expr]:
        """Each auxiliary and flow, in terms of the stocks, inputs and constants."""
        known = {sympy.Symbol(name): sympy.Float(value) for name, value in self.parameters.items()}
        for name, formula in self.formulas.items():
            known[sympy.Symbol(name)] = formula.xreplace(known)
        return {name: known[sympy.Symbol(name)] for name in self.formulas}

    @cached_property
    def equations(self) -> dict[str, sympy.Expr]:
        """Each stock's rate of change, in terms of the stocks, inputs and constants."""
        equations = {}
        for stock in self.stocks:
            terms = [
                flow.effect_on(stock) * self.expanded[name] for name, flow in self.flows.items()
            ]
            equations[stock] = sympy.Add(*terms)
        return equations

    def simulate(
        self,
        times: Any = None,
        initial: Mapping[str, float] | None = None,
        *,
        parameters: Mapping[str, float] | None = None,
        inputs: pd.DataFrame | None = None,
        report: Sequence[str] = (),
    ) -> pd.DataFrame:
        """Run the model.

        Args:
            times: The increasing times at which to report. The run begins at the first of them.
                By default, every step from `start` to `stop`.
            initial: First values that replace those in `stocks`.
            parameters: Values that replace those of the model's parameters or constants.
            inputs: A table indexed by time, whose columns replace the inputs of the same name.
            report: Flows and auxiliaries to add as columns, after the stocks.

        Returns:
            A table with a row per time and a column per stock. It is NaN once the run diverges.
        """
        changes = {"parameters": parameters, "inputs": inputs, "report": report}
        return self.simulate_each(pd.DataFrame(index=[0]), times, initial, **changes)[0]

    def simulate_each(
        self,
        draws: pd.DataFrame,
        times: Any = None,
        initial: Mapping[str, float] | None = None,
        **changes: Any,
    ) -> list[pd.DataFrame]:
        """Run the model for many sets of values, which is faster than many calls of `simulate`.

        Args:
            draws: A row for each run, with a column for any of the parameters and stocks.
            times: As in `simulate`.
            initial: First values for all the runs, in place of those in `draws`.
            **changes: `parameters=`, `inputs=` and `report=` for all the runs, as in `simulate`.

        Returns:
            What `simulate` returns, for each row.
        """
        report = _as_names(changes.pop("report", ()))
        outputs = [
            sympy.Symbol(one_of("flow or auxiliary", name, self.formulas)) for name in report
        ]
        reporter = self._program(outputs) if outputs else None
        common = self._simulation(initial, **changes)
        for name in draws:
            one_of("parameter or stock", name, [*common.parameters, *common.initial])
        given = [*dict(initial if initial is not None else {})]
        if changes.get("parameters") is not None:
            given += dict(changes["parameters"])
        paths = []
        for row in draws.to_numpy(float):
            drawn = {
                name: value for name, value in zip(draws, row, strict=True) if name not in given
            }
            simulation = common.with_values(drawn)
            path = simulation.run(self._settings, times)
            if reporter:
                path[list(report)] = simulation.outputs(reporter, path).T
            paths.append(path)
        return paths

    def __call__(
        self,
        parameters: Mapping[str, float] | None = None,
        seed: int = 0,
        *,
        times: Any = None,
        outputs: Sequence[str] | None = None,
    ) -> pd.DataFrame:
        """Run the model as `sweep`, `calibrate` and the other jobs do.

        Args:
            parameters: Values for its parameters or constants. A stock's name sets its start.
            seed: Not used, as the model is not random.
            times: The increasing times at which to report. The run still begins at `start`.
            outputs: The stocks to report. By default all.

        Returns:
            A table with a row per time and a column per stock.
        """
        given = dict(parameters or {})
        self.check_parameters(given)
        initial = {name: given.pop(name) for name in self.stocks if name in given}
        if times is None:
            table = self.simulate(None, initial, parameters=given)
        else:
            times = checked_times(times, self.start)
            table = self.simulate(np.union1d(self.start, times), initial, parameters=given)
            table = table.iloc[-len(times) :]
        return table if outputs is None else table[list(outputs)]

    def check_parameters(self, names: Iterable[str]) -> None:
        """Refuse any name that is not a parameter, a constant or a stock. Jobs call this first.

        Args:
            names: The parameters that the calls will be given.
        """
        for name in names:
            one_of("parameter", name, [*self.parameters, *self.constants, *self.stocks])

    @property
    def outputs(self) -> tuple[str, ...]:
        """The names of the columns that a run returns."""
        return tuple(self.stocks)

    @property
    def time_unit(self) -> str:
        """The name of the time axis, or the unit in its brackets, as in "date (weeks)"."""
        return self.time.rpartition("(")[2].removesuffix(")")

    def rates(self, states: pd.DataFrame) -> pd.DataFrame:
        """Compute how fast each stock changes.

        Args:
            states: A table indexed by time, with a column per stock, as `simulate` returns.

        Returns:
            A table with the same rows and a column per stock, in units of stock per unit of time.
        """
        rates = self._evaluate(self._net_flows, states)
        return pd.DataFrame(rates.T, states.index, list(self.stocks))

    def values(self, states: pd.DataFrame) -> pd.DataFrame:
        """Compute the flows and the auxiliaries.

        Args:
            states: A table indexed by time, with a column per stock, as `simulate` returns.

        Returns:
            A table with the same rows, and a column for each flow and auxiliary.
        """
        outputs = self._evaluate([sympy.Symbol(name) for name in self.formulas], states)
        return pd.DataFrame(outputs.T, states.index, list(self.formulas))

    def diagram(self) -> Diagram:
        """Find the model's causal links.

        Returns:
            The variables and links, with the polarities that they have during the model's own run.
        """
        run = self.simulate(np.linspace(self.start, self.stop, POLARITY_SAMPLES)).dropna()
        derivatives = {
            (cause.name, effect): formula.diff(cause)
            for effect, formula in self.formulas.items()
            for cause in sorted(formula.free_symbols, key=str)
        }
        slopes = self._evaluate(list(derivatives.values()), run)
        links = {link: polarity(row) for link, row in zip(derivatives, slopes, strict=True)}
        for name, flow in self.flows.items():
            for stock in flow.source + flow.target:
                links[name, stock] = flow.effect_on(stock)
        kinds = {name: kind for kind, names in self._names_by_kind.items() for name in names}
        return Diagram(kinds, links)

    def latex(self, digits: int = 4) -> str:
        """Write the equations in LaTeX.

        Args:
            digits: The significant digits of each number.

        Returns:
            An `aligned` environment, with a line per stock. It needs the package amsmath, and
            names in scripts such as Chinese need XeLaTeX or LuaLaTeX.
        """
        names = {sympy.Symbol(name): latex_name(name) for name in self._names}
        lines = (
            rf"\frac{{d\,{latex_name(stock)}}}{{dt}} &= "
            f"{sympy.latex(rate.evalf(digits), symbol_names=names)}"
            for stock, rate in self.equations.items()
        )
        return "\\begin{aligned}\n" + " \\\\\n".join(lines) + "\n\\end{aligned}"

    def to_xmile(self, path: str | os.PathLike[str]) -> dict[str, str]:
        """Write the model, with its diagram, for Stella, Vensim, PySD and other tools.

        It warns, with the size of the gap, if a tool that has only Euler's method cannot stay
        within 0.2% of `simulate`.

        Args:
            path: The file to write.

        Returns:
            Each variable's name in the file, which differs from its own where XMILE forbids that.
        """
        step, warning = portable_step(self._simulation(), self._settings)
        variables = Variables(
            stocks=self.stocks,
            flows={
                name: {stock: flow.effect_on(stock) for stock in self.stocks}
                for name, flow in self.flows.items()
            },
            formulas=self.formulas,
            constants={**self.constants, **self.parameters},
            inputs=self.inputs,
            held=self.held,
            diagram=self.diagram(),
        )
        names = write_xmile(path, variables, replace(self._settings, step=step), caption=warning)
        if warning:
            warnings.warn(warning, stacklevel=2)
        return names

    def __repr__(self) -> str:
        return "\n".join(
            f"d({stock})/dt = {rate.evalf(4)}" for stock, rate in self.equations.items()
        )

    def _repr_latex_(self) -> str:
        return f"$${self.latex()}$$"

    @property
    def _names_by_kind(self) -> dict[str, list[str]]:
        return {
            "stock": list(self.stocks),
            "flow": list(self.flows),
            "auxiliary": list(self.auxiliaries),
            "input": [*self.inputs, *self.constants],
            "parameter": list(self.parameters),
        }

    @property
    def _names(self) -> list[str]:
        return [name for names in self._names_by_kind.values() for name in names]

    @property
    def _settings(self) -> RunSettings:
        return RunSettings(self.start, self.stop, self.step, self.method, self.time)

    @property
    def _net_flows(self) -> list[sympy.Expr]:
        """For each stock, its inflows less its outflows, with the flows as symbols."""
        flows = self.flows.items()
        return [
            sympy.Add(*(flow.effect_on(stock) * sympy.Symbol(name) for name, flow in flows))
            for stock in self.stocks
        ]

    def _simulation(
        self,
        initial: Mapping[str, float] | None = None,
        parameters: Mapping[str, float] | None = None,
        inputs: pd.DataFrame | None = None,
    ) -> Simulation:
        """The model ready to run, with any values that are given in place of its own."""
        stocks = _overridden("stock", self.stocks, initial)
        values = _overridden("parameter", {**self.parameters, **self.constants}, parameters)
        series = {name: self.inputs[name] for name in self.inputs}
        if inputs is not None:
            for name, replacement in inputs.items():
                series[one_of("input", name, series)] = replacement
        return Simulation(self._program(self._net_flows), stocks, values, series, self.held)

    def _evaluate(self, outputs: Sequence[sympy.Expr], states: pd.DataFrame) -> np.ndarray:
        """The value of each formula at each row of `states`, with shape (outputs, rows)."""
        return self._simulation().outputs(self._program(outputs), states)

    def _program(self, outputs: Sequence[sympy.Expr]) -> Program:
        """Instructions that compute these formulas from the stocks, inputs and constants."""
        names = [*self.stocks, *self.inputs, *self.parameters, *self.constants]
        builder = Builder(len(names))
        values = dict(zip(names, builder.variables, strict=True))
        for name, formula in self.formulas.items():
            values[name] = builder.value(compile_expression(formula, values))
        return builder.finish([compile_expression(output, values) for output in outputs])


def _overridden(
    kind: str, values: Mapping[str, float], changes: Mapping[str, float] | None
) -> dict[str, float]:
    """A copy of `values` with the user's `changes`, which must name known variables."""
    result = dict(values)
    if changes is not None:
        for name, value in dict(changes).items():
            result[one_of(kind, name, result)] = number(name, value)
    return result
