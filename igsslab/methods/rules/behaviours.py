"""The distinct behaviours that rules of each size can have."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator
from itertools import combinations_with_replacement, product

from igsslab.models.rule import Rule


def size(rule: Rule) -> int:
    """The sum of the weights' sizes."""
    return sum(map(abs, rule.weights.values()))


def simplicity(rule: Rule) -> tuple[int, int]:
    """A key that puts the simplest first."""
    return size(rule), len(rule.weights)


def rules_of_size(total: int, factors: tuple[str, ...]) -> Iterator[Rule]:
    """Those whose plainest form has this size, each once."""
    for chosen in combinations_with_replacement(factors, total):
        counts = Counter(chosen)
        for signs, selector in product(product((1, -1), repeat=len(counts)), ("rand", "max")):
            weights = {name: sign * counts[name] for name, sign in zip(counts, signs, strict=True)}
            if size(rule := Rule(selector, weights, factors).simplified()) == total:
                yield rule


def neighbours(rule: Rule) -> Iterator[Rule]:
    """One step away: a weight changed by one, or another selector."""
    for name, change in product(rule.factors, (1, -1)):
        weights = rule.weights | {name: rule.weights.get(name, 0) + change}
        yield Rule(rule.selector, weights, rule.factors).simplified()
    for selector in ("rand", "max", "min"):
        yield Rule(selector, rule.weights, rule.factors).simplified()
