"""How results, and the rules and models in them, are stored. Only these types can be loaded."""

from __future__ import annotations

import importlib
import sys
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any


@dataclass(frozen=True)
class StoredClass:
    """A class whose objects are stored as their fields.

    Attributes:
        path: Where the class is today, inside igsslab.
        stored_names: The names of its fields in a journal, with spaces between them.
        renamed: Today's name for each field that no longer has its stored name.
    """

    path: str
    stored_names: str
    renamed: Mapping[str, str] = field(default_factory=dict)

    @property
    def fields(self) -> dict[str, str]:
        """Today's name of each field, by its stored name."""
        return {name: self.renamed.get(name, name) for name in self.stored_names.split()}

    def load(self) -> type:
        """Import the class. Doing so late lets a calibration open without SymPy or Numba."""
        module, _, name = self.path.rpartition(".")
        return getattr(importlib.import_module(f"igsslab.{module}"), name)


_RESULT = "method seed settings versions cautions"

# The keys and the stored names are part of the file format, so they never change.
# - If you move or rename a class, change its path.
# - If you rename a field, add `renamed={"stored name": "new name"}`.
# - If you add a field, add its name here, and give it a default for the runs that lack it.
STORED_CLASSES = {
    "Abstraction": StoredClass(
        "methods.abstraction.meta_result.Abstraction",
        f"{_RESULT} values work events estimated_error speedup",
    ),
    "Bound": StoredClass("methods.calibration.bounds.Bound", "low high scale"),
    "Diagram": StoredClass("models.stockflow.diagram.Diagram", "kinds links"),
    "Discovery": StoredClass(
        "methods.rules.discovery.Discovery",
        f"{_RESULT} finalists candidates history factors observed_runs simulations comparison "
        "reading station_settings columns",
    ),
    "Dynamics": StoredClass(
        "methods.dynamics.result.Dynamics",
        f"{_RESULT} model fits error constants front alternatives conserved checks diagram notes "
        "observed simulated reading hidden flows draws",
    ),
    "Fit": StoredClass(
        "methods.calibration.fit.Fit",
        f"{_RESULT} parameters error standard_error history threshold region trade_offs observed "
        "runs bounds loss reading reading_notes alignment_notes times noise_parameters",
    ),
    "Flow": StoredClass("models.stockflow.model.Flow", "rate source target"),
    "Posterior": StoredClass(
        "methods.posterior.result.Posterior",
        f"{_RESULT} samples noise fits notes observed runs history calls logarithmic reading",
    ),
    "Sensitivity": StoredClass(
        "methods.sensitivity.result.Sensitivity",
        f"{_RESULT} table noise over_time output summary calls run_notes",
    ),
    "StockFlow": StoredClass(
        "models.stockflow.model.StockFlow",
        "stocks flows auxiliaries parameters constants inputs held start stop step method time",
    ),
}
_SYMPY_TAGS = ("symbol", "ratio", "real", "formula")
_SYMPY_OPERATIONS = ("Add", "Mul", "Pow", "exp", "log", "sin", "cos", "Abs")
_SYMPY_CONSTANTS = ("Exp1", "Pi", "NaN", "Infinity", "NegativeInfinity", "ComplexInfinity")


def take_apart(value: Any) -> tuple[str, Any] | None:
    """Return a value's tag and its parts, or None if it is of none of these types."""
    path = f"{type(value).__module__}.{type(value).__name__}".removeprefix("igsslab.")
    for tag, stored in STORED_CLASSES.items():
        if stored.path == path:
            return tag, {name: getattr(value, today) for name, today in stored.fields.items()}
    if path == "models.rule.Rule":
        return "Rule", [value.selector, value.weights, value.factors]
    if "sympy" in sys.modules and isinstance(value, sys.modules["sympy"].Expr):
        return _take_apart_formula(value)
    return None


def put_together(tag: str, parts: Any) -> Any:
    """Return the value with this tag and these parts, or NotImplemented for another tag."""
    if stored := STORED_CLASSES.get(tag):
        fields = stored.fields
        if unknown := [name for name in parts if name not in fields]:
            raise ValueError(f"its {tag} has a field {unknown[0]!r}, perhaps from a newer igsslab")
        return stored.load()(**{fields[name]: value for name, value in parts.items()})
    if tag == "Rule":
        return importlib.import_module("igsslab.models.rule").Rule(*parts)
    if tag in _SYMPY_TAGS:
        return _put_together_formula(tag, parts)
    return NotImplemented


def _take_apart_formula(formula: Any) -> tuple[str, Any] | None:
    name = type(formula).__name__
    if name == "Symbol":
        return "symbol", formula.name
    if formula.is_Rational:
        return "ratio", [int(formula.p), int(formula.q)]
    if formula.is_Float:
        return "real", [[int(part) for part in formula._mpf_], formula._prec]
    if name in _SYMPY_OPERATIONS + _SYMPY_CONSTANTS:
        return "formula", [name, *formula.args]
    return None


def _put_together_formula(tag: str, parts: Any) -> Any:
    sympy = importlib.import_module("sympy")
    # SymPy would execute text where it expects a number or a term, so each part's type is checked.
    match tag, parts:
        case "symbol", str(name):
            return sympy.Symbol(name)
        case "ratio", [int(numerator), int(denominator)]:
            return sympy.Rational(numerator, denominator)
        case "real", [[int(), int(), int(), int()] as bits, int(precision)]:
            return sympy.Float._new(tuple(bits), precision, zero=False)
        case "formula", [name] if name in _SYMPY_CONSTANTS:
            return getattr(sympy.S, name)
        case "formula", [name, *terms] if name in _SYMPY_OPERATIONS:
            if all(isinstance(term, sympy.Expr) for term in terms):
                return getattr(sympy, name)(*terms, evaluate=False)
    raise ValueError(f"it holds a malformed {tag}")
