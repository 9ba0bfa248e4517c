"""XMILE 1.0, the OASIS standard in which system-dynamics tools exchange models."""

from __future__ import annotations

import dataclasses
import os
import re
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any
from xml.etree import ElementTree as xml

import numpy as np
import pandas as pd
import sympy
from sympy.printing.str import StrPrinter

from igsslab import __version__

if TYPE_CHECKING:
    from igsslab.models.stockflow.model import StockFlow

EULER_TOLERANCE = 2e-3
MOST_STEPS = 100_000
_RESERVED = (
    "abs and cos dt else exp if inf int ln max min mod not or pi self sin sqrt starttime stoptime "
    "tan then time"
)


class _Printer(StrPrinter):
    def __init__(self, names: Mapping[str, str]) -> None:
        super().__init__()
        self._names = names

    def _print_Symbol(self, symbol: sympy.Symbol) -> str:
        return _reference(self._names[symbol.name])

    def _print_Float(self, value: sympy.Float) -> str:
        return repr(float(value))

    def _print_Exp1(self, _: Any) -> str:
        return "EXP(1)"

    def _print_Pow(self, power: sympy.Pow, rational: bool = False) -> str:
        return f"(({self._print(power.base)})^({self._print(power.exp)}))"

    def _print_Function(self, call: sympy.Function) -> str:
        name = {"log": "LN"}.get(type(call).__name__, type(call).__name__.upper())
        return f"{name}({self._print(call.args[0])})"


def _reference(name: str) -> str:
    plain = name.replace(" ", "_")
    return plain if re.fullmatch(r"[A-Za-z][A-Za-z0-9_]*", plain) else f'"{plain}"'


def _xmile_names(names: list[str]) -> dict[str, str]:
    """XMILE ignores case, takes _ for a space and reserves some words, so clashes get a number."""
    chosen, taken = {}, set(_RESERVED.split())
    for name in names:
        base = new = re.sub(r'["\\\x00-\x1f]', "'", name)
        count = 1
        while (key := re.sub(r"[\s_]+", " ", new).casefold()) in taken:
            count += 1
            new = f"{base} {count}"
        taken.add(key)
        chosen[name] = new
    return chosen


def _portable_step(model: StockFlow) -> float:
    """A step at which even Euler's method, all that some tools have, stays near the model's run."""
    if model.method == "euler":
        return model.step
    exact, step = model.simulate(), model.step
    scale = np.maximum(exact.max() - exact.min(), 1e-9 * exact.abs().max())
    while (model.stop - model.start) / step < MOST_STEPS / 2:
        rough = dataclasses.replace(model, method="euler", step=step).simulate(exact.index)
        if ((rough - exact).abs() <= EULER_TOLERANCE * scale).all(axis=None):
            break
        step /= 2
    return step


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


def write_xmile(model: StockFlow, path: str | os.PathLike[str]) -> None:
    constants = {**model.constants, **model.parameters}
    names = _xmile_names([*model.stocks, *model.inputs, *constants, *model.formulas])
    printer, step = _Printer(names), _portable_step(model)
    root = xml.Element(
        "xmile", version="1.0", xmlns="http://docs.oasis-open.org/xmile/ns/XMILE/v1.0"
    )
    header = _add(root, "header")
    _add(header, "vendor", "igsslab")
    _add(header, "product", "igsslab", version=__version__)
    specs = _add(root, "sim_specs", method="Euler" if model.method == "euler" else "RK4")
    for tag, value in (("start", model.start), ("stop", model.stop), ("dt", step)):
        _add(specs, tag, float(value))
    variables = _add(_add(root, "model"), "variables")
    for stock, initial in model.stocks.items():
        element = _add(variables, "stock", name=names[stock])
        _add(element, "eqn", float(initial))
        for tag, effect in (("inflow", 1), ("outflow", -1)):
            for name, flow in model.flows.items():
                if flow.effect_on(stock) == effect:
                    _add(element, tag, _reference(names[name]))
    for name, formula in model.formulas.items():
        element = _add(variables, "flow" if name in model.flows else "aux", name=names[name])
        _add(element, "eqn", printer.doprint(formula))
    for name, value in constants.items():
        _add(_add(variables, "aux", name=names[name]), "eqn", float(value))
    for name, series in model.inputs.items():
        _add_lookup(
            _add(variables, "aux", name=names[name]), series.dropna(), name in model.held, step
        )
    xml.indent(root)
    xml.ElementTree(root).write(path, encoding="utf-8", xml_declaration=True)
