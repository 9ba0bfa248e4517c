"""Read a tree from genetic programming as a rule, or as text."""

from __future__ import annotations

from collections import Counter
from functools import lru_cache

from igsslab.models.rule import Rule
from igsslab.optimizers.deap_adapter import Tree

OPERATORS = ("+", "-")


@lru_cache(maxsize=4096)
def tree_rule(tree: Tree, factors: tuple[str, ...]) -> Rule:
    """Return the tree's rule. A tree of + and - adds up to one whole weight for each factor."""
    selector, *nodes = tree
    weights: Counter[str] = Counter()
    signs = [1]  # a stack with the sign of each subtree that has still to be read
    for node in nodes:
        sign = signs.pop()
        if node in OPERATORS:
            right_sign = sign if node == "+" else -sign
            signs += [right_sign, sign]  # the left operand is read first, so its sign goes on top
        else:
            weights[node] += sign
    return Rule(selector, weights, factors)


def tree_text(tree: Tree) -> str:
    """Return the tree with all its brackets, in the form that `Rule.parse` reads."""
    selector, *nodes = tree
    if len(nodes) == 1:
        return f"{selector}({nodes[0]})"
    operands: list[str] = []
    for node in reversed(nodes):
        if node in OPERATORS:
            left, right = operands.pop(), operands.pop()
            operands.append(f"({left} {node} {right})")
        else:
            operands.append(node)
    return selector + operands[0]
