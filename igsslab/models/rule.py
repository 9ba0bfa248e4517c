"""A choice rule: a selector over a weighted sum of factors."""

from __future__ import annotations

import math
import random
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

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
    factors: tuple[str, ...]  # the order of the columns that `choose` takes
    _terms: tuple[tuple[str, int], ...]

    def __init__(
        self, selector: str, weights: Mapping[str, int], factors: Sequence[str] | None = None
    ) -> None:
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
        if factors is None:
            factors = PAPER_FACTORS if set(weights) <= set(PAPER_FACTORS) else list(weights)
        for name, _ in terms:
            one_of("factor", name, factors)
        object.__setattr__(self, "factors", tuple(factors))

    @classmethod
    def parse(cls, text: str, factors: Sequence[str] = PAPER_FACTORS) -> Rule:
        """Read a rule such as ``rand(Fd + 2Fc)``. ``rand(0)`` is the coin flip."""
        return cls(*parse_rule(text, factors), factors)

    @property
    def weights(self) -> dict[str, int]:
        """The weight of each factor that the rule uses."""
        return dict(self._terms)

    @cached_property
    def vector(self) -> np.ndarray:
        """The weights in the order of `factors`, for a compiled simulator."""
        weights = self.weights
        return np.array([weights.get(name, 0) for name in self.factors], dtype=float)

    def chances(self, scores: Any) -> np.ndarray:
        """The chance of picking each option.

        `scores` is (options, factors), or (agents, options, factors) for many choices at once. A
        DataFrame or a dict gives the factors by name. For `rand`, scores must not be negative.
        """
        if hasattr(scores, "keys"):
            scores = np.stack(
                [scores[one_of("factor", n, scores.keys())] for n in self.factors], axis=-1
            )
        matrix = np.asarray(scores, dtype=float)
        if matrix.ndim < 2 or matrix.shape[-1] != len(self.factors) or not matrix.shape[-2]:
            raise InputError(
                f"scores must have a row for each option and a column for each of {self.factors}, "
                f"not the shape {matrix.shape}."
            )
        if not np.isfinite(matrix).all() or (self.selector == "rand" and (matrix < 0).any()):
            raise InputError("Factor scores must be finite, and 0 or more. Scale each to 0 to 1.")
        sums, tie = (
            matrix @ self.vector,
            TIE * (np.abs(matrix) @ np.abs(self.vector)).max(axis=-1, keepdims=True),
        )
        if self.selector == "rand":
            kept = np.where(sums > tie, sums, 0)
            kept = np.where(kept.any(axis=-1, keepdims=True), kept, 1)
            return kept / kept.sum(axis=-1, keepdims=True)
        sums = sums if self.selector == "max" else -sums
        first = (sums >= sums.max(axis=-1, keepdims=True) - tie).argmax(axis=-1)
        return (np.arange(sums.shape[-1]) == first[..., None]).astype(float)

    def choose(self, scores: Any, generator: np.random.Generator | random.Random) -> Any:
        """The number of the option picked, or one for each agent. See `chances`."""
        running = self.chances(scores).cumsum(axis=-1)
        if running.ndim == 1:
            return int((running[:-1] <= generator.random()).sum())
        draws = [generator.random() for _ in range(running[..., 0].size)]
        return (running[..., :-1] <= np.reshape(draws, (*running.shape[:-1], 1))).sum(axis=-1)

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
            return Rule("rand", {}, self.factors)
        selector, divisor = self.selector, math.gcd(*weights.values())
        if selector != "rand":
            sign = 1 if selector == "max" else -1
            selector = "max" if sign * sum(weights.values()) >= 0 else "min"
            divisor *= 1 if selector == self.selector else -1
        return Rule(
            selector, {name: weight // divisor for name, weight in weights.items()}, self.factors
        )

    @cached_property
    def _behaviour(self) -> tuple[str, tuple[tuple[str, int], ...]]:
        plain = self.simplified()
        return plain.selector, plain._terms

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Rule):
            return NotImplemented
        return self._behaviour == other._behaviour

    def __hash__(self) -> int:
        return hash(self._behaviour)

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
    return rule if rule.factors == tuple(factors) else Rule(rule.selector, rule.weights, factors)
