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
    """The paper's factors come first, in its order. Others follow alphabetically."""
    name, _ = term
    rank = PAPER_FACTORS.index(name) if name in PAPER_FACTORS else len(PAPER_FACTORS)
    return rank, name


@dataclass(frozen=True, eq=False, init=False, repr=False)
class Rule:
    """How an agent picks among options that each factor has scored.

    The weighted scores are summed. `max` and `min` take the highest and lowest sum, and ties go to
    the first option. `rand` draws in proportion to the sums, counting negative ones as 0, and
    draws evenly when none is positive.

    Args:
        selector: "rand", "max" or "min".
        weights: A whole number for each factor that the rule uses.
        factors: The names of all factors, in the order of the columns that `choose` takes. By
            default the paper's five if the rule uses no others, and else those in `weights`.

    Example:
        Rules are equal when they behave alike, though each prints as it was written.

        >>> Rule.parse("rand(2Fc)") == Rule("rand", {"Fc": 1})
        True
        >>> Rule.parse("max(-2Fd)").simplified()
        Rule.parse('min(Fd)')
    """

    selector: str
    factors: tuple[str, ...]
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
            weight = whole_number(f"The weight of {name}", weight, -MAX_WEIGHT, MAX_WEIGHT)
            if weight != 0:
                terms.append((name, weight))
        object.__setattr__(self, "selector", one_of("selector", selector, SELECTORS))
        object.__setattr__(self, "_terms", tuple(sorted(terms, key=_print_order)))
        if factors is None:
            factors = PAPER_FACTORS if set(weights) <= set(PAPER_FACTORS) else list(weights)
        for name, _ in terms:
            one_of("factor", name, factors)
        object.__setattr__(self, "factors", tuple(factors))

    @classmethod
    def parse(cls, text: str, factors: Sequence[str] = PAPER_FACTORS) -> Rule:
        """Read a rule such as ``rand(Fd + 2Fc)``. ``rand(0)`` is the coin flip.

        Args:
            text: A selector around a sum of factors with whole-number weights.
            factors: The names that the text may use, in the order of the columns of scores.

        Returns:
            The rule.
        """
        selector, weights = parse_rule(text, factors)
        return cls(selector, weights, factors)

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

        Args:
            scores: (options, factors), or (agents, options, factors) for many choices at once. A
                DataFrame or a dict gives the factors by name. For `rand`, none may be negative.

        Returns:
            (options,) or (agents, options) chances, which sum to 1 over the options.
        """
        matrix = self._score_matrix(scores)
        sums = matrix @ self.vector
        tie = TIE * (np.abs(matrix) @ np.abs(self.vector)).max(axis=-1, keepdims=True)
        if self.selector == "rand":
            positive = np.where(sums > tie, sums, 0)
            odds = np.where(positive.any(axis=-1, keepdims=True), positive, 1)
            return odds / odds.sum(axis=-1, keepdims=True)
        if self.selector == "min":
            sums = -sums
        first_best = (sums >= sums.max(axis=-1, keepdims=True) - tie).argmax(axis=-1)
        return (np.arange(sums.shape[-1]) == first_best[..., None]).astype(float)

    def _score_matrix(self, scores: Any) -> np.ndarray:
        if hasattr(scores, "keys"):
            columns = [scores[one_of("factor", name, scores.keys())] for name in self.factors]
            scores = np.stack(columns, axis=-1)
        matrix = np.asarray(scores, dtype=float)
        if matrix.ndim < 2 or matrix.shape[-1] != len(self.factors) or not matrix.shape[-2]:
            raise InputError(
                f"scores must have a row for each option and a column for each of {self.factors}, "
                f"not the shape {matrix.shape}."
            )
        if not np.isfinite(matrix).all() or (self.selector == "rand" and (matrix < 0).any()):
            raise InputError("Factor scores must be finite, and 0 or more. Scale each to 0 to 1.")
        return matrix

    def choose(self, scores: Any, generator: np.random.Generator | random.Random) -> Any:
        """Pick an option, or one for each agent.

        Args:
            scores: (options, factors) or (agents, options, factors), as for `chances`.
            generator: The source of one uniform draw for each choice.

        Returns:
            The number of the option, from 0: an int, or an array (agents,).
        """
        # The choice is the number of cumulative chances that the draw has passed.
        thresholds = self.chances(scores).cumsum(axis=-1)[..., :-1]
        if thresholds.ndim == 1:
            return int((thresholds <= generator.random()).sum())
        agents = thresholds.shape[:-1]
        draws = [generator.random() for _ in range(math.prod(agents))]
        return (thresholds <= np.reshape(draws, (*agents, 1))).sum(axis=-1)

    @property
    def nodes(self) -> int:
        """The size of the smallest tree of +, - and factors that has these weights."""
        weights = self.weights.values()
        leaves = sum(map(abs, weights))
        if all(weight < 0 for weight in weights):
            leaves += 2  # there is no unary minus, so the tree starts from F - F
        return 2 * leaves  # the leaves, one operator fewer than the leaves, and the selector

    def simplified(self) -> Rule:
        """The one plainest form that all rules with this behaviour share.

        Returns:
            An equal rule whose weights have no common divisor. For `max` and `min`, their sum is
            also not negative.
        """
        weights = self.weights
        # Factors score from 0 up, so with no positive weight every exit counts as 0.
        if self.selector == "rand" and all(weight < 0 for weight in weights.values()):
            return Rule("rand", {}, self.factors)
        selector = self.selector
        divisor = math.gcd(*weights.values())
        # max(x) is min(-x). Take the form whose weights have a positive sum, or `max` if it is 0.
        weight_sum = sum(weights.values())
        if selector == "max" and weight_sum < 0:
            selector, divisor = "min", -divisor
        elif selector == "min" and weight_sum <= 0:
            selector, divisor = "max", -divisor
        reduced = {name: weight // divisor for name, weight in weights.items()}
        return Rule(selector, reduced, self.factors)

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
    """Return a Rule over these factors, given a rule or its text. Other factors are refused."""
    if not isinstance(rule, Rule):
        return Rule.parse(rule, factors)
    return rule if rule.factors == tuple(factors) else Rule(rule.selector, rule.weights, factors)
