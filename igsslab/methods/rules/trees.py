"""From an evolved tree to the rule that it spells."""

from __future__ import annotations

from collections import Counter
from functools import lru_cache

from igsslab.models.rule import Rule
from igsslab.optimizers.deap_adapter import Tree

OPERATORS = ("+", "-")


@lru_cache(maxsize=4096)
def tree_rule(tree: Tree, factors: tuple[str, ...]) -> Rule:
    """With only + and -, a tree is its selector and one whole weight a factor."""
    weights: Counter[str] = Counter()
    signs = [1]
    for node in tree[1:]:
        sign = signs.pop()
        if node in OPERATORS:
            signs += [sign if node == "+" else -sign, sign]
        else:
            weights[node] += sign
    return Rule(tree[0], weights, factors)


def tree_text(tree: Tree) -> str:
    """The tree with all its brackets, in the form that `Rule.parse` reads."""
    operands: list[str] = []
    for node in reversed(tree[1:]):
        operands.append(
            f"({operands.pop()} {node} {operands.pop()})" if node in OPERATORS else node
        )
    return f"{tree[0]}{operands[0]}" if len(tree) > 2 else f"{tree[0]}({operands[0]})"
