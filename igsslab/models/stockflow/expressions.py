"""Formulas: from text to SymPy without evaluating it, and from SymPy to instructions."""

from __future__ import annotations

import ast
import math
import operator
from collections.abc import Mapping
from typing import Any

import sympy

from igsslab.errors import InputError, one_of
from igsslab.models.stockflow.program import FUNCTIONS, Value

MAX_CHARACTERS = 2_000
_OPERATORS: dict[type, Any] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.USub: operator.neg,
    ast.UAdd: operator.pos,
}


def as_expression(formula: Any) -> sympy.Expr:
    """A SymPy expression, a number, or text in Python's notation."""
    if isinstance(formula, sympy.Expr):
        return formula.xreplace(
            {symbol: sympy.Symbol(symbol.name) for symbol in formula.free_symbols}
        )
    if isinstance(formula, int | float):
        return sympy.Number(formula)
    if not isinstance(formula, str) or len(formula) > MAX_CHARACTERS:
        raise InputError(
            f"A formula must be SymPy, or text of up to {MAX_CHARACTERS:,} characters."
        )
    try:
        return _convert(ast.parse(formula.strip().replace("^", "**"), mode="eval").body)
    except (SyntaxError, RecursionError, OverflowError):
        raise InputError(
            f"Cannot read the formula {formula!r}. Write it like 'k * S / N'."
        ) from None


def _convert(node: ast.expr) -> sympy.Expr:
    match node:
        case ast.Name(name):
            return sympy.Symbol(name)
        case ast.Constant(int() | float() as value):
            return sympy.Number(value)
        case ast.BinOp(left, ast.Pow(), right):
            base, power = _convert(left), _convert(right)
            # In whole numbers, 9**9**9 would never finish.
            return (sympy.Float(base) if base.is_Number else base) ** (
                sympy.Float(float(power)) if power.is_Number and abs(power) > 64 else power
            )
        case ast.BinOp(left, sign, right) if type(sign) in _OPERATORS:
            return _OPERATORS[type(sign)](_convert(left), _convert(right))
        case ast.UnaryOp(sign, operand) if type(sign) in _OPERATORS:
            return _OPERATORS[type(sign)](_convert(operand))
        case ast.Call(ast.Name(name), [argument], []):
            return getattr(sympy, one_of("function", name, [*FUNCTIONS, "sqrt"]))(
                _convert(argument)
            )
    raise SyntaxError


def record(expression: sympy.Expr, values: Mapping[str, Value]) -> Any:
    """Do the expression's arithmetic on a `Builder`'s values."""
    if expression.is_number and expression.is_real:
        return float(expression)
    if expression.is_Symbol:
        return values[expression.name]
    parts = [record(part, values) for part in expression.args]
    if expression.is_Add or expression.is_Mul:
        return sum(parts) if expression.is_Add else math.prod(parts)
    if expression.is_Pow:
        return parts[0] ** parts[1]
    return parts[0].call(one_of("function", type(expression).__name__, FUNCTIONS))
