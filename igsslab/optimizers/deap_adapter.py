"""DEAP's typed tree operators, drawing from a generator of their own."""

from __future__ import annotations

import random
from collections.abc import Sequence
from dataclasses import dataclass
from operator import attrgetter
from types import SimpleNamespace
from typing import Any

from deap import gp
from deap.tools import selection

from igsslab.optimizers.rebind import rebound

# A tree is the names of its nodes in prefix order, such as ("rand", "+", "Fd", "Fc").
Tree = tuple[str, ...]


@dataclass(frozen=True)
class Grammar:
    """One of `roots` turns a value into a decision. Binary `operators` combine the `terminals`."""

    roots: Sequence[str]
    operators: Sequence[str]
    terminals: Sequence[str]


class _Value:
    """The type of every node but the root. With only one, `cxOnePoint` has no set to pick from."""


class _Decision:
    """The type of the root."""


class TreeOperators:
    """Makes and varies trees whose depth, counted in levels of nodes, is within the limits."""

    def __init__(
        self, grammar: Grammar, min_depth: int, max_depth: int, generator: random.Random
    ) -> None:
        self._gp = rebound(gp, random=generator)
        self._selection = rebound(selection, random=generator)
        self._lowest, self._highest = min_depth - 1, max_depth - 1  # DEAP counts edges
        self._allowed: dict[Tree, bool] = {}
        self._nodes = gp.PrimitiveSetTyped("rule", [], _Decision)
        # Trees are read as data, so the primitives need no functions.
        for name in grammar.roots:
            self._nodes.addPrimitive(None, [_Value], _Decision, name)
        for name in grammar.operators:
            self._nodes.addPrimitive(None, [_Value, _Value], _Value, name)
        for name in grammar.terminals:
            self._nodes.addTerminal(name, _Value, name)

    def grow(self) -> Tree:
        """A random tree, by Koza's grow method."""
        return _names(self._gp.genGrow(self._nodes, self._lowest, self._highest))

    def cross(self, first: Tree, second: Tree) -> tuple[Tree, Tree]:
        """Swap two subtrees."""
        one, other = self._gp.cxOnePoint(self._to_deap(first), self._to_deap(second))
        return self._within_limits(one, first), self._within_limits(other, second)

    def mutate(self, tree: Tree) -> Tree:
        """Replace a subtree, perhaps the whole tree, with a small random one."""

        def subtree(pset: Any, type_: type) -> Any:
            # No terminal is a decision, so a new root needs a level below it.
            return self._gp.genGrow(pset, 1 if type_ is _Decision else 0, 2, type_)

        (child,) = self._gp.mutUniform(self._to_deap(tree), subtree, self._nodes)
        return self._within_limits(child, tree)

    def tournaments(
        self, trees: Sequence[Tree], scores: Sequence[float], count: int, size: int
    ) -> list[Tree]:
        """The lowest-scoring tree from each of `count` random groups."""
        entrants = [SimpleNamespace(tree=t, merit=-s) for t, s in zip(trees, scores, strict=True)]
        winners = self._selection.selTournament(entrants, count, size, fit_attr="merit")
        return [winner.tree for winner in winners]

    def _to_deap(self, tree: Tree) -> Any:
        return gp.PrimitiveTree(map(self._nodes.mapping.__getitem__, tree))

    def _within_limits(self, child: Any, parent: Tree) -> Tree:
        names = _names(child)
        if names not in self._allowed:
            self._allowed[names] = self._lowest <= child.height <= self._highest
        return names if self._allowed[names] else parent


def _names(nodes: Any) -> Tree:
    return tuple(map(attrgetter("name"), nodes))
