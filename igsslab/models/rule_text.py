"""Rules as text. The grammar is read by recursive descent, and nothing is evaluated.

rule = selector "(" sum ")"
sum  = ["+" | "-"] term {("+" | "-") term}
term = "0" | [number ["*" | "/"]] part {("*" | "/") part}
part = factor | "(" sum ")"

A number must be whole, unless the selector is `logit`.
"""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from typing import NoReturn

import numpy as np

from igsslab.errors import InputError, one_of
from igsslab.models.rule_terms import Sum, add, multiply, reciprocal

# Far beyond any real rule. They keep a mistake from overflowing the stack or an integer.
MAX_CHARACTERS = 10_000
MAX_NESTING = 50
MAX_WEIGHT = 1_000_000

_TOKEN = re.compile(r"[0-9]*\.[0-9]+|[0-9]+|\w+|\S")


def format_rule(selector: str, weights: Mapping[str, float]) -> str:
    """Return a rule's text, with the terms that add before those that subtract."""
    text = ""
    for name, weight in sorted(weights.items(), key=lambda term: term[1] < 0):
        if text:
            text += " - " if weight < 0 else " + "
        elif weight < 0:
            text += "-"
        digits = np.format_float_positional(abs(weight), trim="-")
        # Twice "1 / Fd" is written "2 / Fd".
        text += name if abs(weight) == 1 else digits + name.removeprefix("1")
    return f"{selector}({text or 0})"


def parse_rule(text: str, factors: Sequence[str]) -> tuple[str, Sum]:
    """Return the selector and the weights in a rule's text, which may use only these factors."""
    if not isinstance(text, str):
        raise InputError(f"A rule must be text, like 'rand(Fd + Fc)', not {text!r}.")
    if len(text) > MAX_CHARACTERS:
        raise InputError(f"A rule may have {MAX_CHARACTERS:,} characters, not {len(text):,}.")
    return _Reader(text, factors).rule()


class _Reader:
    """Reads one text, with a method for each line of the grammar."""

    def __init__(self, text: str, factors: Sequence[str]) -> None:
        self._text = text
        self._factors = factors
        # Text pasted from a paper has the typographic minus.
        tokens = _TOKEN.findall(text.replace("\N{MINUS SIGN}", "-"))
        self._tokens = ["", *reversed(tokens)]  # a stack, in which "" marks the end of the text
        self._allows_decimals = self._next == "logit"

    def rule(self) -> tuple[str, Sum]:
        """Read the whole text, and return the selector and the weights."""
        if not self._next.isidentifier():
            self._refuse("rand, max or min")
        selector = self._tokens.pop()
        weights = self._bracketed_sum(depth=1)
        if self._next:
            self._refuse("nothing more")
        return selector, weights

    @property
    def _next(self) -> str:
        return self._tokens[-1]

    def _take(self, *wanted: str) -> str:
        """Consume and return the next token if it is wanted, or else return an empty string."""
        return self._tokens.pop() if self._next in wanted else ""

    def _bracketed_sum(self, depth: int) -> Sum:
        if depth > MAX_NESTING:
            raise InputError(f"A rule may nest {MAX_NESTING} brackets deep. Multiply them out.")
        if not self._take("("):
            self._refuse("'('")
        total: Sum = {}
        sign = self._take("+", "-") or "+"
        while sign:
            total = add(total, self._term(depth), 1 if sign == "+" else -1)
            sign = self._take("+", "-")
        if not self._take(")"):
            self._refuse("'+', '-' or ')'")
        return total

    def _term(self, depth: int) -> Sum:
        weight: float = 1
        divides = False
        if re.fullmatch(r"[0-9]*\.?[0-9]+", self._next):
            weight = self._number()
            if weight == 0 and self._next in ("+", "-", ")"):
                return {}
            divides = self._take("*", "/") == "/"
        total = reciprocal(self._part(depth)) if divides else self._part(depth)
        while operator := self._take("*", "/"):
            part = self._part(depth)
            total = multiply(total, part if operator == "*" else reciprocal(part))
        return {term: weight * inner for term, inner in total.items()}

    def _number(self) -> float:
        if "." in self._next:
            if not self._allows_decimals:
                self._refuse("a whole number (only ratios matter, so scale all the weights up)")
            return float(self._tokens.pop())
        if len(self._next) > len(str(MAX_WEIGHT)):
            self._refuse(f"a weight of at most {MAX_WEIGHT:,}")
        return int(self._tokens.pop())

    def _part(self, depth: int) -> Sum:
        if self._next == "(":
            return self._bracketed_sum(depth + 1)
        if not self._next.isidentifier():
            self._refuse("a factor")
        return {one_of("factor", self._tokens.pop(), self._factors): 1}

    def _refuse(self, expected: str) -> NoReturn:
        found = repr(self._next[:40]) if self._next else "the end"
        raise InputError(
            f"Cannot read the rule {self._text[:200]!r}: expected {expected}, found {found}. "
            "A rule looks like 'rand(Fd + 2Fc)'."
        )
