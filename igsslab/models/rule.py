"""A choice rule: a selector over a weighted sum of factors."""

from __future__ import annotations

import math
import random
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from igsslab.errors import InputError, number, one_of, whole_number
from igsslab.models.rule_terms import PAPER_FACTORS as PAPER_FACTORS
from igsslab.models.rule_terms import SMALLEST_DIVISOR, factor_order, powers, term_text
from igsslab.models.rule_text import MAX_WEIGHT, format_rule, parse_rule

SELECTORS = ("rand", "max", "min")  # those with whole weights, among which the searches choose
ALL_SELECTORS = (*SELECTORS, "logit")

# Scores this close are tied. Otherwise rounding would decide between 1/3 + 2/3 and 2/3 + 1/3.
TIE = 1e-12


@dataclass(frozen=True, eq=False, init=False, repr=False)
class Rule:
    """How an agent picks among options that each factor has scored.

    The weighted scores are summed. `max` and `min` take the highest and lowest sum, and ties go to
    the first option. `rand` draws in proportion to the sums, counting negative ones as 0, and
    draws evenly when none is positive. `logit` draws in proportion to exp(sum).

    Args:
        selector: "rand", "max", "min" or "logit".
        weights: A whole number for each term that the rule uses, or any number for `logit`. A
            term is a factor, or a product or ratio of factors, like "Fd * Fc" or "Fd / Fc".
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
    _terms: tuple[tuple[str, Any], ...]

    def __init__(
        self, selector: str, weights: Mapping[str, float], factors: Sequence[str] | None = None
    ) -> None:
        if not isinstance(weights, Mapping):
            raise InputError(
                f"weights must map factors to whole numbers, like {{'Fd': 1}}, not {weights!r}."
            )
        check = number if selector == "logit" else whole_number
        totals: dict[str, float] = {}
        for given, weight in weights.items():
            term = term_text(powers(given))
            weight = check(f"The weight of {term}", weight, -MAX_WEIGHT, MAX_WEIGHT)
            totals[term] = totals.get(term, 0) + weight
        terms = [(term, totals[term]) for term in sorted(totals, key=factor_order) if totals[term]]
        object.__setattr__(self, "selector", one_of("selector", selector, ALL_SELECTORS))
        object.__setattr__(self, "_terms", tuple(terms))
        if factors is None:
            named = dict.fromkeys(name for term in totals for name in powers(term))
            factors = PAPER_FACTORS if set(named) <= set(PAPER_FACTORS) else list(named)
        for name in sorted(self.used_factors):
            one_of("factor", name, factors)
        object.__setattr__(self, "factors", tuple(factors))

    @classmethod
    def parse(cls, text: str, factors: Sequence[str] = PAPER_FACTORS) -> Rule:
        """Read a rule such as ``rand(Fd + 2Fc)``. ``rand(0)`` is the coin flip.

        Args:
            text: A selector around a weighted sum of factors, or of their products and ratios.
                The weights are whole numbers, except for `logit`.
            factors: The names that the text may use, in the order of the columns of scores.

        Returns:
            The rule.
        """
        selector, weights = parse_rule(text, factors)
        return cls(selector, weights, factors)

    @property
    def weights(self) -> dict[str, Any]:
        """The weight of each term that the rule uses: an int, or a float for `logit`."""
        return dict(self._terms)

    @property
    def used_factors(self) -> set[str]:
        """The factors that appear in the rule, alone or in a product or ratio."""
        return {name for term, _ in self._terms for name in powers(term)}

    @property
    def has_products(self) -> bool:
        """Whether any term is a product or a ratio."""
        return not all(term.isidentifier() for term, _ in self._terms)

    @cached_property
    def vector(self) -> np.ndarray:
        """The weights in the order of `factors`, for a compiled simulator."""
        if self.has_products:
            raise InputError(
                f"{self} has a product or ratio, so it has no vector of weights. Let the model "
                "call rule.choose or rule.chances."
            )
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
        matrix, weights = self._terms_and_weights(self._score_matrix(scores))
        sums = matrix @ weights
        if self.selector == "logit":
            odds = np.exp(sums - sums.max(axis=-1, keepdims=True))
            return odds / odds.sum(axis=-1, keepdims=True)
        tie = TIE * (np.abs(matrix) @ np.abs(weights)).max(axis=-1, keepdims=True)
        if self.selector == "rand":
            positive = np.where(sums > tie, sums, 0)
            odds = np.where(positive.any(axis=-1, keepdims=True), positive, 1)
            return odds / odds.sum(axis=-1, keepdims=True)
        if self.selector == "min":
            sums = -sums
        first_best = (sums >= sums.max(axis=-1, keepdims=True) - tie).argmax(axis=-1)
        return (np.arange(sums.shape[-1]) == first_best[..., None]).astype(float)

    def _terms_and_weights(self, matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The scores with a column for each term, and the weights of those columns."""
        if not self.has_products:
            return matrix, self.vector
        columns = []
        for term in self.weights:
            exponents = np.array([powers(term).get(name, 0) for name in self.factors])
            too_small = (exponents < 0) & (np.abs(matrix) < SMALLEST_DIVISOR)
            columns.append((np.where(too_small, SMALLEST_DIVISOR, matrix) ** exponents).prod(-1))
        return np.stack(columns, axis=-1), np.array(list(self.weights.values()), dtype=float)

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
    def size(self) -> int:
        """How often factors appear if no weight is written: 3 for `max(2Fd - Fc)`.

        `max(Fd * Fc)` has size 2. A real weight of `logit` counts as 1.
        """
        size = 0
        for term, weight in self._terms:
            repeats = 1 if self.selector == "logit" else abs(weight)
            size += repeats * sum(map(abs, powers(term).values()))
        return size

    @property
    def nodes(self) -> int:
        """The size of the smallest tree that adds and subtracts the rule's terms."""
        leaves = self.size
        if all(weight < 0 for weight in self.weights.values()):
            leaves += 2  # there is no unary minus, so the tree starts from F - F
        return 2 * leaves  # the leaves, one operator fewer than the leaves, and the selector

    def simplified(self) -> Rule:
        """The one plainest form that all rules with this behaviour share.

        Returns:
            An equal rule whose weights have no common divisor. For `max` and `min`, their sum is
            also not negative. A `logit` rule is returned as it is, since its scale matters.
        """
        if self.selector == "logit":
            return self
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
    def _behaviour(self) -> tuple[str, tuple[tuple[str, float], ...]]:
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
        if self.used_factors <= set(PAPER_FACTORS):
            return f"Rule.parse({str(self)!r})"
        return f"Rule({self.selector!r}, {self.weights!r})"


def as_rule(rule: Rule | str, factors: Sequence[str]) -> Rule:
    """Return a Rule over these factors, given a rule or its text. Other factors are refused."""
    if not isinstance(rule, Rule):
        return Rule.parse(rule, factors)
    return rule if rule.factors == tuple(factors) else Rule(rule.selector, rule.weights, factors)
