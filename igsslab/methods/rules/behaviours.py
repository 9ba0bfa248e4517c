"""List the rules that behave differently from each other, simplest first.

Many rules behave alike, such as `rand(Fc)` and `rand(2Fc)`. `Rule.simplified` gives the one form
that they share, so the functions here yield only simplified rules.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator
from itertools import combinations_with_replacement, product

from igsslab.models.rule import Rule

LARGEST_LISTED = 5  # a rule of thumb: five factors give about 3,000 rules up to this size


def simplicity(rule: Rule) -> tuple[int, int]:
    """Return a sort key that puts small rules first, and then those with fewer factors."""
    return rule.size, len(rule.weights)


def rules_of_size(total: int, factors: tuple[str, ...]) -> Iterator[Rule]:
    """Yield each behaviour whose simplified rule has the size `total`, once."""
    for chosen in combinations_with_replacement(factors, total):
        counts = Counter(chosen)
        for signs in product((1, -1), repeat=len(counts)):
            weights = {name: sign * counts[name] for name, sign in zip(counts, signs, strict=True)}
            for selector in ("rand", "max"):  # min(x) is max(-x), so it needs no turn of its own
                rule = Rule(selector, weights, factors).simplified()
                if rule.size == total:
                    yield rule


def simplest_rules(factors: tuple[str, ...], most: float) -> list[Rule]:
    """Return all rules of size 0 and 1, and all of each larger size while they number `most`."""
    rules: list[Rule] = []
    for total in range(LARGEST_LISTED + 1):
        larger = list(rules_of_size(total, factors))
        if total > 1 and len(rules) + len(larger) > most:
            break
        rules += larger
    return rules


def neighbours(rule: Rule) -> Iterator[Rule]:
    """Yield the rules that differ from `rule` by 1 in one weight, or only in their selector."""
    for name, change in product(rule.factors, (1, -1)):
        weights = rule.weights | {name: rule.weights.get(name, 0) + change}
        yield Rule(rule.selector, weights, rule.factors).simplified()
    for selector in ("rand", "max", "min"):
        yield Rule(selector, rule.weights, rule.factors).simplified()
