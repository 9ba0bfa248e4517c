"""A choice rule: a selector over a weighted sum of factors."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from igsslab.errors import InputError, one_of, whole_number
from igsslab.models.rule_text import MAX_WEIGHT, format_rule, parse_rule

SELECTORS = ("rand", "max", "min")
PAPER_FACTORS = ("Fd", "Fc", "Fw", "Fg", "Fa")

# Scores this close are tied. Otherwise rounding would decide between 1/3 + 2/3 and 2/3 + 1/3.
TIE = 1e-12


def _print_order(term: tuple[str, int]) -> tuple[int, str]:
    name = term[0]
    return (PAPER_FACTORS.index(name) if name in PAPER_FACTORS else len(PAPER_FACTORS), name)


@dataclass(frozen=True, eq=False, init=False, repr=False)
class Rule:
    """How an agent picks among options that each factor has scored.

    The weighted scores are summed. `max` and `min` take the highest and lowest sum, and ties go to
    the first option. `rand` draws in proportion to the sums, counting negative ones as 0, and
    draws evenly when none is positive.

    Rules are equal when they behave alike, though each prints as it was written:

    >>> Rule.parse("rand(2Fc)") == Rule("rand", {"Fc": 1})
    True
    >>> Rule.parse("max(-2Fd)").simplified()
    Rule.parse('min(Fd)')
    """

    selector: str
    _terms: tuple[tuple[str, int], ...]

    def __init__(self, selector: str, weights: Mapping[str, int]) -> None:
        if not isinstance(weights, Mapping):
            raise InputError(
                f"weights must map factors to whole numbers, like {{'Fd': 1}}, not {weights!r}."
            )
        terms = []
        for name, weight in weights.items():
            if not (isinstance(name, str) and name.isidentifier()):
                raise InputError(f"A factor's name must be one word, like 'Fd', not {name!r}.")
            if whole_number(f"The weight of {name}", weight, -MAX_WEIGHT, MAX_WEIGHT):
                terms.append((name, int(weight)))
        object.__setattr__(self, "selector", one_of("selector", selector, SELECTORS))
        object.__setattr__(self, "_terms", tuple(sorted(terms, key=_print_order)))

    @classmethod
    def parse(cls, text: str, factors: Sequence[str] = PAPER_FACTORS) -> Rule:
        """Read a rule such as ``rand(Fd + 2Fc)``. ``rand(0)`` is the coin flip."""
        return cls(*parse_rule(text, factors))

    @property
    def weights(self) -> dict[str, int]:
        """The weight of each factor that the rule uses."""
        return dict(self._terms)

    @property
    def nodes(self) -> int:
        """The size of the smallest tree of +, - and factors that has these weights."""
        weights = self.weights.values()
        leaves = sum(map(abs, weights))
        if all(weight < 0 for weight in weights):
            leaves += 2  # there is no unary minus, so the tree starts from F - F
        return 2 * leaves

    def simplified(self) -> Rule:
        """The one plainest form that all rules with this behaviour share."""
        weights = self.weights
        # Factors score from 0 up, so with no positive weight every exit counts as 0.
        if self.selector == "rand" and all(weight < 0 for weight in weights.values()):
            return Rule("rand", {})
        selector, divisor = self.selector, math.gcd(*weights.values())
        if selector != "rand":
            sign = 1 if selector == "max" else -1
            selector = "max" if sign * sum(weights.values()) >= 0 else "min"
            divisor *= 1 if selector == self.selector else -1
        return Rule(selector, {name: weight // divisor for name, weight in weights.items()})

    def _behaviour(self) -> tuple[str, tuple[tuple[str, int], ...]]:
        plain = self.simplified()
        return plain.selector, plain._terms

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Rule):
            return NotImplemented
        return self._behaviour() == other._behaviour()

    def __hash__(self) -> int:
        return hash(self._behaviour())

    def __str__(self) -> str:
        return format_rule(self.selector, self.weights)

    def __repr__(self) -> str:
        if set(self.weights) <= set(PAPER_FACTORS):
            return f"Rule.parse({str(self)!r})"
        return f"Rule({self.selector!r}, {self.weights!r})"


def as_rule(rule: Rule | str, factors: Sequence[str]) -> Rule:
    """Accept a rule or its text, provided that it uses only these factors."""
    if not isinstance(rule, Rule):
        return Rule.parse(rule, factors)
    for name in rule.weights:
        one_of("factor", name, factors)
    return rule
