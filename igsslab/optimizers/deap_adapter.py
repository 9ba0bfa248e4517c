"""DEAP's operators on typed trees, made repeatable and safe in threads.

DEAP draws from Python's global `random`. Here it draws from a generator of our own instead. Outside
this module a tree is a plain tuple, which can be hashed, stored and sent to workers.
"""

from __future__ import annotations

import random
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from types import SimpleNamespace
from typing import Any

from deap import gp
from deap.tools import selection

from igsslab.errors import InputError
from igsslab.optimizers.rebind import rebound

# A tree is the names of its nodes in prefix order, such as ("rand", "+", "Fd", "Fc").
Tree = tuple[str, ...]

MUTATION_HEIGHT = 2  # the most edges from top to bottom of a new subtree, as in DEAP's examples
MOST_TRIES = 10_000  # to grow a tree that the grammar accepts; this only keeps it from hanging


@dataclass(frozen=True)
class Grammar:
    """The names of the nodes that a tree may have.

    Attributes:
        roots: A tree starts with one of these, which has one argument. They appear nowhere else.
        operators: Nodes with two arguments.
        terminals: Leaves.
        accepts: Says whether a tree makes sense. No other trees are made. By default all do.
    """

    roots: Sequence[str]
    operators: Sequence[str]
    terminals: Sequence[str]
    accepts: Callable[[Tree], bool] | None = None


class _Value:
    """The type of every node but the root.

    Keep it the only such type. DEAP's `cxOnePoint` picks from a set of types, whose order differs
    between processes, so with two types a seed would not repeat a search.
    """


class _Decision:
    """The type of the root."""


class TreeOperators:
    """Makes and varies trees whose depth, counted in levels of nodes, is within the limits."""

    def __init__(
        self, grammar: Grammar, min_depth: int, max_depth: int, generator: random.Random
    ) -> None:
        self._gp = rebound(gp, random=generator)
        self._selection = rebound(selection, random=generator)
        # DEAP's height counts edges, and our depth counts nodes.
        self._min_height = min_depth - 1
        self._max_height = max_depth - 1
        self._accepts = grammar.accepts or (lambda _: True)
        self._is_allowed: dict[Tree, bool] = {}  # cached, since DEAP is slow to find a height
        self._nodes = gp.PrimitiveSetTyped("rule", [], _Decision)
        # Trees are read as data, so the primitives need no functions.
        for name in grammar.roots:
            self._nodes.addPrimitive(None, [_Value], _Decision, name)
        for name in grammar.operators:
            self._nodes.addPrimitive(None, [_Value, _Value], _Value, name)
        for name in grammar.terminals:
            self._nodes.addTerminal(name, _Value, name)

    def grow(self) -> Tree:
        """Return a random tree, by Koza's grow method."""
        for _ in range(MOST_TRIES):
            tree = _names(self._gp.genGrow(self._nodes, self._min_height, self._max_height))
            if self._accepts(tree):
                return tree
        raise InputError("Hardly any random tree of this depth makes sense. Lower min_depth.")

    def cross(self, first: Tree, second: Tree) -> tuple[Tree, Tree]:
        """Return two children, made by swapping a random subtree of each parent."""
        one, other = self._gp.cxOnePoint(self._to_deap(first), self._to_deap(second))
        return self._within_limits(one, first), self._within_limits(other, second)

    def mutate(self, tree: Tree) -> Tree:
        """Return a child in which a subtree, perhaps the whole tree, is a small random one."""

        def subtree(pset: Any, type_: type) -> Any:
            # No terminal is a decision, so a new root needs a level below it.
            min_height = 1 if type_ is _Decision else 0
            return self._gp.genGrow(pset, min_height, MUTATION_HEIGHT, type_)

        (child,) = self._gp.mutUniform(self._to_deap(tree), subtree, self._nodes)
        return self._within_limits(child, tree)

    def tournaments(
        self, trees: Sequence[Tree], scores: Sequence[float], count: int, size: int
    ) -> list[Tree]:
        """Return the lowest-scoring tree from each of `count` random groups of `size` trees."""
        entrants = [
            SimpleNamespace(tree=tree, merit=-score)  # DEAP picks the highest
            for tree, score in zip(trees, scores, strict=True)
        ]
        winners = self._selection.selTournament(entrants, count, size, fit_attr="merit")
        return [winner.tree for winner in winners]

    def _to_deap(self, tree: Tree) -> Any:
        return gp.PrimitiveTree(map(self._nodes.mapping.__getitem__, tree))

    def _within_limits(self, child: Any, parent: Tree) -> Tree:
        """The child if it makes sense and its depth is within the limits, or else its parent."""
        names = _names(child)
        if names not in self._is_allowed:
            has_fit_depth = self._min_height <= child.height <= self._max_height
            self._is_allowed[names] = has_fit_depth and self._accepts(names)
        return names if self._is_allowed[names] else parent


def _names(nodes: Any) -> Tree:
    return tuple([node.name for node in nodes])
