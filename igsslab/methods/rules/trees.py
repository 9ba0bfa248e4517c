"""Read a tree from genetic programming as a rule, or as text."""

from __future__ import annotations

from functools import lru_cache

from igsslab.errors import InputError
from igsslab.models.rule import Rule
from igsslab.models.rule_terms import Sum, add, multiply, reciprocal
from igsslab.optimizers.deap_adapter import Tree

SUM_OPERATORS = ("+", "-")
OPERATORS = (*SUM_OPERATORS, "*", "/")


@lru_cache(maxsize=4096)
def tree_rule(tree: Tree, factors: tuple[str, ...]) -> Rule:
    """Return the tree's rule. Multiplied out, a tree has one whole weight for each term."""
    selector, *nodes = tree
    operands: list[Sum] = []
    for node in reversed(nodes):
        if node not in OPERATORS:
            operands.append({node: 1})
            continue
        left, right = operands.pop(), operands.pop()
        if node in SUM_OPERATORS:
            operands.append(add(left, right, 1 if node == "+" else -1))
        else:
            operands.append(multiply(left, right if node == "*" else reciprocal(right)))
    return Rule(selector, operands[0], factors)


def is_rule(tree: Tree, factors: tuple[str, ...]) -> bool:
    """Return whether the tree has a rule. One that divides by a sum, for instance, has none."""
    try:
        tree_rule(tree, factors)
    except InputError:
        return False
    return True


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
