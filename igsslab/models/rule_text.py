"""Rules as text. The grammar is read by recursive descent, and nothing is evaluated.

rule = selector "(" sum ")"
sum  = ["+" | "-"] term {("+" | "-") term}
term = "0" | [integer ["*"]] (factor | "(" sum ")")
"""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import NoReturn

from igsslab.errors import InputError, one_of

# Far beyond any real rule. They keep a mistake from overflowing the stack or an integer.
MAX_CHARACTERS = 10_000
MAX_NESTING = 50
MAX_WEIGHT = 1_000_000

_TOKEN = re.compile(r"[0-9]*\.[0-9]+|[0-9]+|\w+|\S")


def format_rule(selector: str, weights: Mapping[str, int]) -> str:
    """Return a rule's text, with the terms that add before those that subtract."""
    text = ""
    for name, weight in sorted(weights.items(), key=lambda term: term[1] < 0):
        if text:
            text += " - " if weight < 0 else " + "
        elif weight < 0:
            text += "-"
        text += name if abs(weight) == 1 else f"{abs(weight)}{name}"
    return f"{selector}({text or 0})"


def parse_rule(text: str, factors: Sequence[str]) -> tuple[str, dict[str, int]]:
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

    def rule(self) -> tuple[str, dict[str, int]]:
        """Read the whole text, and return the selector and the weights."""
        if not self._next.isidentifier():
            self._refuse("rand, max or min")
        selector = self._tokens.pop()
        weights = self._bracketed_sum(depth=1)
        if self._next:
            self._refuse("nothing more")
        return selector, dict(weights)

    @property
    def _next(self) -> str:
        return self._tokens[-1]

    def _take(self, *wanted: str) -> str:
        """Consume and return the next token if it is wanted, or else return an empty string."""
        return self._tokens.pop() if self._next in wanted else ""

    def _bracketed_sum(self, depth: int) -> Counter[str]:
        if depth > MAX_NESTING:
            raise InputError(f"A rule may nest {MAX_NESTING} brackets deep. Multiply them out.")
        if not self._take("("):
            self._refuse("'('")
        total: Counter[str] = Counter()
        sign = self._take("+", "-") or "+"
        while sign:
            if sign == "+":
                total.update(self._term(depth))
            else:
                total.subtract(self._term(depth))
            sign = self._take("+", "-")
        if not self._take(")"):
            self._refuse("'+', '-' or ')'")
        return total

    def _term(self, depth: int) -> dict[str, int]:
        weight = 1
        if re.fullmatch(r"[0-9]*\.[0-9]+", self._next):
            self._refuse("a whole number (only ratios matter, so scale all the weights up)")
        if re.fullmatch(r"[0-9]+", self._next):
            if len(self._next) > len(str(MAX_WEIGHT)):
                self._refuse(f"a weight of at most {MAX_WEIGHT:,}")
            weight = int(self._tokens.pop())
            if weight == 0 and self._next in ("+", "-", ")"):
                return {}
            self._take("*")
        if self._next == "(":
            return {name: weight * inner for name, inner in self._bracketed_sum(depth + 1).items()}
        if not self._next.isidentifier():
            self._refuse("a factor")
        return {one_of("factor", self._tokens.pop(), self._factors): weight}

    def _refuse(self, expected: str) -> NoReturn:
        found = repr(self._next[:40]) if self._next else "the end"
        raise InputError(
            f"Cannot read the rule {self._text[:200]!r}: expected {expected}, found {found}. "
            "A rule looks like 'rand(Fd + 2Fc)'."
        )
