"""XMILE 1.0, the OASIS standard in which system-dynamics tools exchange models."""

from __future__ import annotations

import os
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any
from xml.etree import ElementTree as xml

import numpy as np
import pandas as pd
import sympy
from sympy.printing.str import StrPrinter

from igsslab.models.stockflow.diagram import Diagram
from igsslab.models.stockflow.simulation import RunSettings
from igsslab.models.stockflow.xmile_names import reference, time_unit, xmile_names
from igsslab.models.stockflow.xmile_view import add_view
from igsslab.version import __version__

NAMESPACE = "http://docs.oasis-open.org/xmile/ns/XMILE/v1.0"


@dataclass(frozen=True, eq=False)
class Variables:
    """The variables to write, under the model's own names.

    Attributes:
        stocks: Each stock's initial value.
        flows: Each flow's effect on each stock: +1 if it fills it, -1 if it drains it, or 0.
        formulas: The formula of each flow and auxiliary.
        constants: Each constant's value, including the parameters.
        inputs: Outside series, as a table indexed by time.
        held: The inputs that keep their value between rows. The others ramp.
        diagram: The variables' kinds and links, from which the picture is laid out.
    """

    stocks: Mapping[str, float]
    flows: Mapping[str, Mapping[str, int]]
    formulas: Mapping[str, sympy.Expr]
    constants: Mapping[str, float]
    inputs: pd.DataFrame
    held: tuple[str, ...]
    diagram: Diagram


def write_xmile(
    path: str | os.PathLike[str], variables: Variables, settings: RunSettings, caption: str | None
) -> dict[str, str]:
    """Write the file, with any `caption` in its header, and return each variable's name in it."""
    root = xml.Element("xmile", version="1.0", xmlns=NAMESPACE)
    header = _add(root, "header")
    _add(header, "vendor", "igsslab")
    _add(header, "product", "igsslab", version=__version__)
    if caption:
        _add(header, "caption", caption)

    specs = _add(root, "sim_specs", method="Euler" if settings.method == "euler" else "RK4")
    if unit := time_unit(str(settings.time)):
        specs.set("time_units", unit)
    _add(specs, "start", float(settings.start))
    _add(specs, "stop", float(settings.stop))
    _add(specs, "dt", float(settings.step))

    model = _add(root, "model")
    names = _add_variables(model, variables, settings.step)
    add_view(model, variables.diagram, names)
    xml.indent(root)
    xml.ElementTree(root).write(path, encoding="utf-8", xml_declaration=True)
    return names


def _add_variables(model: xml.Element, variables: Variables, step: float) -> dict[str, str]:
    """Add an element for each variable, and return the names that they have in the file."""
    names = xmile_names(
        [*variables.stocks, *variables.inputs, *variables.constants, *variables.formulas]
    )
    printer = _Printer(names)
    parent = _add(model, "variables")

    def add_variable(tag: str, name: str, equation: object) -> xml.Element:
        element = _add(parent, tag, name=names[name])
        if names[name] != name:
            _add(element, "doc", f"Original name: {_escaped(name)}")
        _add(element, "eqn", equation)
        return element

    for stock, initial in variables.stocks.items():
        element = add_variable("stock", stock, float(initial))
        for tag, effect in (("inflow", 1), ("outflow", -1)):
            for name, effects in variables.flows.items():
                if effects[stock] == effect:
                    _add(element, tag, reference(names[name]))
    for name, formula in variables.formulas.items():
        add_variable("flow" if name in variables.flows else "aux", name, printer.doprint(formula))
    for name, value in variables.constants.items():
        add_variable("aux", name, float(value))
    for name, series in variables.inputs.items():
        element = add_variable("aux", name, "TIME")
        _add_lookup(element, series.dropna().sort_index(), name in variables.held, step)
    return names


def _add_lookup(variable: xml.Element, series: pd.Series, held: bool, step: float) -> None:
    """Add a series as a graphical function, which is XMILE's table of points joined by lines."""
    times = series.index.to_numpy(float)
    values = series.to_numpy(float)
    if held:
        # Tools differ on discrete lookups. So each jump is a ramp, much shorter than a step, that
        # ends just before the jump's time.
        times = np.column_stack([times - step / 100, times - step / 200]).ravel()[1:]
        values = np.repeat(values, 2)[:-1]
    lookup = _add(variable, "gf")
    for tag, points in (("xpts", times), ("ypts", values)):
        _add(lookup, tag, ",".join(map(repr, points.tolist())))


def _escaped(name: str) -> str:
    """XML cannot hold control characters, and PySD puts this text into a Python docstring."""
    return "".join(
        letter if letter.isprintable() and letter not in '"\\' else f"<U+{ord(letter):04X}>"
        for letter in name
    )


def _add(parent: xml.Element, tag: str, text: object = None, **attributes: str) -> xml.Element:
    child = xml.SubElement(parent, tag, attributes)
    child.text = None if text is None else str(text)
    return child


class _Printer(StrPrinter):
    """Writes a SymPy formula in XMILE's notation, with the names that the file uses."""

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
