"""Propose structures near a fitted one, by dropping some of its flows and adding others.

The regression around the fitted model predicts the score of each such change, so that only the
most promising need to be simulated.
"""

from __future__ import annotations

from collections.abc import Iterator
from itertools import combinations
from typing import NamedTuple

import numpy as np

from igsslab.methods.dynamics.sparse.columns import MOST_FLOWS, column_costs, column_flows
from igsslab.methods.dynamics.sparse.least_squares import Solution
from igsslab.methods.dynamics.sparse.linearise import Regression
from igsslab.methods.dynamics.sparse.prior import Prior
from igsslab.methods.dynamics.sparse.shooting import MultipleShooting
from igsslab.methods.dynamics.sparse.structure import Structure
from igsslab.optimizers.subsets import Subset, SubsetSearch


class Effort(NamedTuple):
    """How far to search for flows to add. The fields are the arguments of `SubsetSearch.extend`."""

    depth: int
    width: int
    keep: int = 0


# Rules of thumb.
AFTER_DROPPING_NONE = Effort(depth=2, width=8, keep=20)
AFTER_DROPPING_ONE = Effort(depth=2, width=6, keep=12)
AFTER_DROPPING_TWO = Effort(depth=2, width=4)
WHOLE_EQUATION_WIDTH = 25
MOST_FLOWS_REMOVED = 3
MOST_FLOWS_ADDED = 2
PROPOSALS_A_SIZE = 24
MOST_EQUIVALENTS = 24

CLOSE = 6.0  # a difference in deviance that the data cannot settle: odds of 20 to 1
MISSING_LINK_COST = 1e6  # large enough to sort a subset that lacks a required link last


class Neighbours:
    """Structures near a fitted one, ranked by their linearised fit."""

    def __init__(
        self, shooting: MultipleShooting, prior: Prior, solution: Solution, regression: Regression
    ) -> None:
        self._regression = regression
        self._structure = solution.structure
        self._prior = prior
        # The sum of squares that a fit has even when it is as good as exact.
        negligible = shooting.counts * shooting.variance_floor / shooting.variances(solution.path)
        self._search = SubsetSearch(
            regression.effects,
            regression.target,
            column_costs(regression, prior, range(len(regression.flows))),
            count=shooting.counts.sum(),
            floor=regression.unexplained.sum() + negligible.sum(),
        )

    def by_size(self) -> Iterator[list[Structure]]:
        """For each number of flows near the present one, a list with the most promising first."""
        flows = dict(zip(self._regression.model_columns, self._structure.flows, strict=True))
        subsets = list(self._replace((), AFTER_DROPPING_NONE))
        for column in flows:
            subsets += self._replace((column,), AFTER_DROPPING_ONE)
        for pair in combinations(flows, 2):
            one, other = (flows[column] for column in pair)
            if set(one.stocks) & set(other.stocks) or one.term.shape == other.term.shape:
                subsets += self._replace(pair, AFTER_DROPPING_TWO)
        for stock in range(self._structure.stock_count):
            equation = tuple(column for column, flow in flows.items() if stock in flow.stocks)
            depth = min(len(equation) + MOST_FLOWS_ADDED, MOST_FLOWS)
            subsets += self._replace(equation, Effort(depth, WHOLE_EQUATION_WIDTH))

        subsets.sort(key=lambda each: each.score + MISSING_LINK_COST * self._missing_links(each))
        smallest = max(len(flows) - MOST_FLOWS_REMOVED, 0)
        for size in range(smallest, len(flows) + MOST_FLOWS_ADDED + 1):
            of_this_size = [subset for subset in subsets if len(subset.columns) == size]
            yield self._structures(of_this_size[:PROPOSALS_A_SIZE])

    def equivalents(self) -> list[Structure]:
        """The structures that swap or drop one flow and should fit about as well, best first."""
        (present,) = self._replace((), Effort(depth=0, width=1))
        swaps: list[Subset] = []
        for column in self._regression.model_columns:
            swaps += self._replace((column,), Effort(depth=1, width=1, keep=MOST_EQUIVALENTS))
        close = sorted(swap for swap in swaps if swap.deviance <= present.deviance + CLOSE)
        return self._structures(close[:MOST_EQUIVALENTS])

    def with_other_thetas(self) -> list[Structure]:
        """For each guess of each of the model's thetas, the best equations of the same size."""
        regression = self._regression
        flows = dict(zip(regression.model_columns, self._structure.flows, strict=True))
        subsets: list[Subset] = []
        for flow in self._structure.flows:
            if not flow.term.shape.has_theta:
                continue
            kept = [at for at, other in flows.items() if not set(other.stocks) & set(flow.stocks)]
            depth = len(flows) - len(kept) - 1
            for column, (term, direction) in enumerate(regression.flows):
                if (term.shape, direction) == (flow.term.shape, flow.direction):
                    found = self._search.extend([*kept, column], depth, AFTER_DROPPING_ONE.width)
                    subsets += [each for each in found if self._adds_plain(each, len(kept) + 1)]
        return self._structures(sorted(subsets))

    def _adds_plain(self, subset: Subset, first_added: int) -> bool:
        flows = self._regression.flows
        return all(flows[column][0].shape.plain for column in subset.columns[first_added:])

    def _replace(self, dropped: tuple[int, ...], effort: Effort) -> Iterator[Subset]:
        """The model's columns without those `dropped`, and the best ways of adding to them."""
        regression = self._regression
        kept = [column for column in regression.model_columns if column not in dropped]
        # The thetas of the flows that stay may adjust, at no cost.
        kept_terms = {regression.flows[column][0] for column in kept}
        free = [effect for term, effect in regression.theta_effects.items() if term in kept_terms]
        return self._search.extend(kept, effort.depth, effort.width, free, effort.keep)

    def _missing_links(self, subset: Subset) -> int:
        """How many of the required links the subset's flows lack."""
        flows = [self._regression.flows[column] for column in subset.columns]
        return sum(
            not any(direction[stock] and cause in term.shape.variables for term, direction in flows)
            for cause, stock in self._prior.constraints.required
        )

    def _structures(self, subsets: list[Subset]) -> list[Structure]:
        """The subsets as structures, less those that give some stock too many flows."""
        structures = []
        for subset in subsets:
            coefficients = self._search.coefficients(subset.columns)
            flows = column_flows(self._regression, subset.columns, coefficients)
            flows_by_stock = np.abs([flow.direction for flow in flows]).sum(axis=0)
            if flows_by_stock.max(initial=0) <= MOST_FLOWS:
                structures.append(Structure(self._structure.stock_count, flows))
        return structures
