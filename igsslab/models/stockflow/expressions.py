"""Formulas: from text to SymPy without evaluating it, and from SymPy to instructions or LaTeX."""

from __future__ import annotations

import ast
import math
import operator
from collections.abc import Mapping
from typing import Any

import sympy

from igsslab.errors import InputError, one_of
from igsslab.models.stockflow.program import FUNCTIONS, Value

MAX_CHARACTERS = 2_000  # of a formula; a rule of thumb that keeps parsing quick
MAX_EXACT_POWER = 64  # a larger exponent becomes a float; a rule of thumb
_OPERATORS: dict[type, Any] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.USub: operator.neg,
    ast.UAdd: operator.pos,
}
_GREEK_NAMES = (
    "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi pi rho sigma tau "
    "upsilon phi chi psi omega Gamma Delta Theta Lambda Xi Pi Sigma Upsilon Phi Psi Omega"
)
# How to write a character in math mode, in commands that both LaTeX and MathJax know.
_LATEX_SIGNS = {
    **{sign: "\\" + sign for sign in "#$%&_{}"},
    **{
        letter: rf"\{name}{{}}"
        for letter, name in zip(
            "αβγδεζηθικλμνξπρστυφχψωΓΔΘΛΞΠΣΥΦΨΩ", _GREEK_NAMES.split(), strict=True
        )
    },
    **{chr(ord("\N{SUBSCRIPT ZERO}") + digit): f"{{}}_{digit}" for digit in range(10)},
    "\N{MICRO SIGN}": r"\mu{}",
    "\N{MINUS SIGN}": "-",
    "\\": r"\backslash{}",
    "^": r"\wedge{}",
    "~": r"\sim{}",
    "<": "{<}",
    ">": "{>}",
    "≤": r"{\leq}",
    "≥": r"{\geq}",
}


def as_expression(formula: Any) -> sympy.Expr:
    """Read a SymPy expression, a number, or text in Python's notation, as a SymPy expression."""
    if isinstance(formula, sympy.Expr):
        # Drop assumptions such as positive=True, so that symbols of one name are one symbol.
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
    """Turn Python's syntax tree into SymPy. Anything but arithmetic is a SyntaxError."""
    match node:
        case ast.Name(name):
            return sympy.Symbol(name)
        case ast.Constant(int() | float() as value):
            return sympy.Number(value)
        case ast.BinOp(left, ast.Pow(), right):
            return _power(_convert(left), _convert(right))
        case ast.BinOp(left, sign, right) if type(sign) in _OPERATORS:
            return _OPERATORS[type(sign)](_convert(left), _convert(right))
        case ast.UnaryOp(sign, operand) if type(sign) in _OPERATORS:
            return _OPERATORS[type(sign)](_convert(operand))
        case ast.Call(ast.Name(name), [argument], []):
            function = getattr(sympy, one_of("function", name, [*FUNCTIONS, "sqrt"]))
            return function(_convert(argument))
    raise SyntaxError


def _power(base: sympy.Expr, exponent: sympy.Expr) -> sympy.Expr:
    """Use floats where exact whole numbers could get huge: 9**9**9 would never finish."""
    if base.is_Number:
        base = sympy.Float(base)
    if exponent.is_Number and abs(exponent) > MAX_EXACT_POWER:
        exponent = sympy.Float(float(exponent))
    return base**exponent


def compile_expression(expression: sympy.Expr, values: Mapping[str, Value]) -> Any:
    """Do the expression's arithmetic on a `Builder`'s values, which records it as instructions.

    The result is a `Value`, or a float if the expression is a number.
    """
    if expression.is_number and expression.is_real:
        return float(expression)
    if expression.is_Symbol:
        return values[expression.name]
    operands = [compile_expression(operand, values) for operand in expression.args]
    if expression.is_Add:
        return sum(operands)
    if expression.is_Mul:
        return math.prod(operands)
    if expression.is_Pow:
        return operands[0] ** operands[1]
    return operands[0].call(one_of("function", type(expression).__name__, FUNCTIONS))


def latex_name(name: str) -> str:
    """A variable's name in LaTeX: a single letter as it is, anything else upright and escaped."""
    text = "".join(map(_latex_character, name))
    return text if len(name) == 1 and name.isalpha() else rf"\mathrm{{{text}}}"


def _latex_character(character: str) -> str:
    if character.isspace():
        return r"\ "
    if character in _LATEX_SIGNS or character.isascii():
        return _LATEX_SIGNS.get(character, character)
    return rf"\text{{{character}}}"  # math mode refuses accents, and signs such as the degree's
