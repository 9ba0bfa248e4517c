"""XMILE 1.0, the OASIS standard in which system-dynamics tools exchange models."""

from __future__ import annotations

import dataclasses
import os
import warnings
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any
from xml.etree import ElementTree as xml

import numpy as np
import pandas as pd
import sympy
from sympy.printing.str import StrPrinter

from igsslab.models.stockflow.xmile_names import reference, time_unit, xmile_names
from igsslab.version import __version__

if TYPE_CHECKING:
    from igsslab.models.stockflow.model import StockFlow

EULER_TOLERANCE = 2e-3  # of each stock's range
MOST_STEPS = 2_000_000  # PySD takes 20 to 45 s for a million steps of a two-stock model


class _Printer(StrPrinter):
    def __init__(self, names: Mapping[str, str]) -> None:
        super().__init__()
        self._names = names

    def _print_Symbol(self, symbol: sympy.Symbol) -> str:
        return reference(self._names[symbol.name])

    def _print_Float(self, value: sympy.Float) -> str:
        return repr(float(value))

    def _print_Exp1(self, _: Any) -> str:
        return "EXP(1)"

    def _print_Pi(self, _: Any) -> str:
        return repr(np.pi)

    def _print_Pow(self, power: sympy.Pow, rational: bool = False) -> str:
        return f"(({self._print(power.base)})^({self._print(power.exp)}))"

    def _print_Function(self, call: sympy.Function) -> str:
        name = {"log": "LN"}.get(type(call).__name__, type(call).__name__.upper())
        return f"{name}({self._print(call.args[0])})"


def _gaps(model: StockFlow, own: pd.DataFrame, method: str, step: float) -> pd.Series:
    """At each time, how far another integration is from the model's `own`, in ranges of a stock."""
    other = dataclasses.replace(model, method=method, step=step).simulate(own.index)
    scale = np.maximum(own.max() - own.min(), 1e-9 * own.abs().max()).replace(0, 1)
    return ((other - own).abs() / scale).fillna(np.inf).max(axis=1)


def _portable_step(model: StockFlow) -> tuple[float, str | None]:
    """A step at which even Euler's method, all that some tools have, stays near the model's run.

    Where that would take too many steps, it is the shortest allowed, and comes with a warning.
    """
    if model.method == "euler":
        return model.step, None
    own, step = model.simulate().dropna(), model.step
    while (gaps := _gaps(model, own, "euler", step)).max() > EULER_TOLERANCE:
        if (model.stop - model.start) / step > MOST_STEPS / 2:
            return step, _warning(model, own, gaps, step)
        step /= 2  # halving keeps every time of the model's own run on a step
    return step, None


def _warning(model: StockFlow, own: pd.DataFrame, gaps: pd.Series, step: float) -> str:
    outcome = f"is off by up to {gaps.max():.2%} of a stock's range"
    if not np.isfinite(gaps.max()):
        outcome = "diverges"
    remedy = "use a tool with RK4, such as Stella or Vensim."
    if _gaps(model, own, "rk4", step).max() > EULER_TOLERANCE:
        remedy = (
            f"give the model a shorter step than {model.step:g}: its own run depends on the step, "
            "so tools with RK4 will differ too."
        )
    return (
        f"A tool that has only Euler's method, such as PySD, {outcome} on this model, even with "
        f"the file's {(model.stop - model.start) / step:,.0f} steps. The gap passes "
        f"{EULER_TOLERANCE:.1%} at time {(gaps > EULER_TOLERANCE).idxmax():g}. Stop before then, "
        f"or {remedy}"
    )


def _add(parent: xml.Element, tag: str, text: object = None, **attributes: str) -> xml.Element:
    child = xml.SubElement(parent, tag, attributes)
    child.text = None if text is None else str(text)
    return child


def _add_lookup(variable: xml.Element, series: pd.Series, held: bool, step: float) -> None:
    times, values = series.index.to_numpy(float), series.to_numpy(float)
    if held:  # as ramps much shorter than a step, since tools differ on discrete lookups
        times = np.column_stack([times - step / 100, times - step / 200]).ravel()[1:]
        values = np.repeat(values, 2)[:-1]
    _add(variable, "eqn", "TIME")
    lookup = _add(variable, "gf")
    for tag, points in (("xpts", times), ("ypts", values)):
        _add(lookup, tag, ",".join(map(repr, points.tolist())))


def _add_variable(variables: xml.Element, tag: str, name: str, written: str) -> xml.Element:
    variable = _add(variables, tag, name=written)
    if written != name:
        # XML cannot hold control characters, and PySD puts this text into a Python docstring.
        safe = (c if c.isprintable() and c not in '"\\' else f"<U+{ord(c):04X}>" for c in name)
        _add(variable, "doc", f"Original name: {''.join(safe)}")
    return variable


def write_xmile(model: StockFlow, path: str | os.PathLike[str]) -> dict[str, str]:
    """Write the file, and return each variable's name in it."""
    constants = {**model.constants, **model.parameters}
    names = xmile_names([*model.stocks, *model.inputs, *constants, *model.formulas])
    printer, (step, warning) = _Printer(names), _portable_step(model)
    root = xml.Element(
        "xmile", version="1.0", xmlns="http://docs.oasis-open.org/xmile/ns/XMILE/v1.0"
    )
    header = _add(root, "header")
    _add(header, "vendor", "igsslab")
    _add(header, "product", "igsslab", version=__version__)
    if warning:  # also for whoever gets only the file
        _add(header, "caption", warning)
    specs = _add(root, "sim_specs", method="Euler" if model.method == "euler" else "RK4")
    if unit := time_unit(str(model.time)):
        specs.set("time_units", unit)
    for tag, value in (("start", model.start), ("stop", model.stop), ("dt", step)):
        _add(specs, tag, float(value))
    variables = _add(_add(root, "model"), "variables")
    for stock, initial in model.stocks.items():
        element = _add_variable(variables, "stock", stock, names[stock])
        _add(element, "eqn", float(initial))
        for tag, effect in (("inflow", 1), ("outflow", -1)):
            for name, flow in model.flows.items():
                if flow.effect_on(stock) == effect:
                    _add(element, tag, reference(names[name]))
    for name, formula in model.formulas.items():
        tag = "flow" if name in model.flows else "aux"
        element = _add_variable(variables, tag, name, names[name])
        _add(element, "eqn", printer.doprint(formula))
    for name, value in constants.items():
        _add(_add_variable(variables, "aux", name, names[name]), "eqn", float(value))
    for name, series in model.inputs.items():
        element = _add_variable(variables, "aux", name, names[name])
        _add_lookup(element, series.dropna().sort_index(), name in model.held, step)
    xml.indent(root)
    xml.ElementTree(root).write(path, encoding="utf-8", xml_declaration=True)
    if warning:
        warnings.warn(warning, stacklevel=3)
    return names
