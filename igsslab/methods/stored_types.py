"""How results, and the rules and models in them, are stored. Only these types can be loaded."""

from __future__ import annotations

import dataclasses
import importlib
import sys
from typing import Any

# By tag. A record is stored as its fields, so a field that is added later needs a default.
_RECORDS = {
    "Abstraction": "methods.abstraction.meta_result",
    "Bound": "methods.calibration.bounds",
    "Diagram": "models.stockflow.diagram",
    "Discovery": "methods.rules.discovery",
    "Dynamics": "methods.dynamics.result",
    "Fit": "methods.calibration.fit",
    "Flow": "models.stockflow.model",
    "StockFlow": "models.stockflow.model",
}
_OPERATIONS = ("Add", "Mul", "Pow", "exp", "log", "sin", "cos", "Abs")
_CONSTANTS = ("Exp1", "Pi", "NaN", "Infinity", "NegativeInfinity", "ComplexInfinity")


def take_apart(value: Any) -> tuple[str, Any] | None:
    name, home = type(value).__name__, type(value).__module__.removeprefix("igsslab.")
    if _RECORDS.get(name) == home:
        return name, {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
    if (name, home) == ("Rule", "models.rule"):
        return name, [value.selector, value.weights, value.factors]
    if "sympy" in sys.modules and isinstance(value, sys.modules["sympy"].Expr):
        if name == "Symbol":
            return "symbol", value.name
        if value.is_Rational:
            return "ratio", [int(value.p), int(value.q)]
        if value.is_Float:
            return "real", [[int(part) for part in value._mpf_], value._prec]
        if name in _OPERATIONS + _CONSTANTS:
            return "formula", [name, *value.args]
    return None


def put_together(tag: str, parts: Any) -> Any:
    # Imported on need: a stored calibration should open without waiting for SymPy or Numba.
    if tag in _RECORDS:
        return getattr(importlib.import_module(f"igsslab.{_RECORDS[tag]}"), tag)(**parts)
    if tag == "Rule":
        return importlib.import_module("igsslab.models.rule").Rule(*parts)
    if tag not in ("symbol", "ratio", "real", "formula"):
        return NotImplemented
    sympy = importlib.import_module("sympy")
    # SymPy evaluates any text that it is given, so it is given none.
    match tag, parts:
        case "symbol", str(name):
            return sympy.Symbol(name)
        case "ratio", [int(above), int(below)]:
            return sympy.Rational(above, below)
        case "real", [[int(), int(), int(), int()] as bits, int(precision)]:
            return sympy.Float._new(tuple(bits), precision, zero=False)
        case "formula", [name] if name in _CONSTANTS:
            return getattr(sympy.S, name)
        case "formula", [name, *terms] if name in _OPERATIONS:
            if all(isinstance(term, sympy.Expr) for term in terms):
                return getattr(sympy, name)(*terms, evaluate=False)
    raise ValueError(f"it holds a malformed {tag}")
