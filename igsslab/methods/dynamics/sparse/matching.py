"""Propose the first structures by integral matching.

Over a short segment, a stock's change is the integral of its flows. Integrating every term along
the smoothed data makes that a linear regression, in which a few terms are to be chosen. It is fast
and needs no starting model, but its errors are too correlated for it to choose among models. So it
proposes many, and simulation decides.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from igsslab.methods.dynamics.sparse.columns import MOST_FLOWS, column_costs, column_flows
from igsslab.methods.dynamics.sparse.linearise import linearise_smoothed
from igsslab.methods.dynamics.sparse.prior import Prior
from igsslab.methods.dynamics.sparse.shooting import MultipleShooting
from igsslab.methods.dynamics.sparse.smoothing import TINY, Smoothed
from igsslab.methods.dynamics.sparse.structure import Structure, TermFlow
from igsslab.optimizers.subsets import Subset, SubsetSearch

# All the constants here are rules of thumb.
OBSERVATIONS_A_FLOW = 3  # at least
COST_WEIGHTS = (0.5, 1, 2, 4, 8, 16, 32, 64, 1e9)  # each gives a model, from generous to sparse
MOST_FLOWS_SAVED = 3  # by swapping one stock's equation
SMALL_EQUATION = 3  # flows: an equation of this size may replace even a smaller one

# The search for one stock's equation.
EQUATION_BEAM = 100
EQUATIONS_A_SIZE = 4
PLAIN_EQUATIONS_A_SIZE = 2  # besides those
INTEGRAL_ERROR = 1e-8  # as a share of the target's sum of squares, however clean the data

# The search for all stocks at once, among plain terms.
JOINT_BEAM = 80
JOINT_MODELS_A_SIZE = 6
JOINT_OBSERVATIONS = 60  # the most that are counted, since the errors are not independent
JOINT_ERROR_FLOOR = 1e-6


class Equation(NamedTuple):
    """The `flows` proposed for one stock, and the `subset` of the regression they came from."""

    subset: Subset
    flows: tuple[TermFlow, ...]

    @property
    def plain(self) -> bool:
        """Whether all its terms are constant, linear or products of two variables."""
        return all(flow.term.shape.plain for flow in self.flows)

    def score(self, cost_weight: float) -> float:
        """Its deviance in the regression, plus its cost times a weight."""
        cost = self.subset.score - self.subset.deviance
        return self.subset.deviance + cost_weight * cost


class IntegralMatching:
    """Finds a few equations of every size for each stock, and combines them into structures."""

    def __init__(self, shooting: MultipleShooting, prior: Prior, smoothed: Smoothed) -> None:
        # The smoothed path is only a guess where a stock was not observed, so leave such runs out.
        data = shooting.data
        is_complete = np.array([seen[: len(data.columns)].all() for seen in data.seen])
        if is_complete.any():
            weights = shooting.weights * is_complete[shooting.run_of_row, None]
            shooting = replace(shooting, weights=weights)
        self._regression = linearise_smoothed(shooting, prior.library, smoothed)
        self._prior = prior
        self._counts = shooting.counts
        self._stock_count = len(shooting.counts)
        self._equations = [self._equations_for(stock) for stock in range(self._stock_count)]

    def whole_models(self) -> Iterator[Structure]:
        """Structures of many sizes, with and without the terms that are not plain."""
        yield from self._joint_plain_models()
        plain = [[each for each in equations if each.plain] for equations in self._equations]
        for equations_by_stock in (self._equations, plain):
            for weight in COST_WEIGHTS:
                flows: tuple[TermFlow, ...] = ()
                for equations in equations_by_stock:
                    flows += min(equations, key=lambda each: each.score(weight)).flows
                structure = Structure(self._stock_count, flows)
                yield structure
                yield structure.fully_merged()

    def variations(self, structure: Structure) -> Iterator[Structure]:
        """The structure with one stock's equation replaced by another, small or no larger."""
        for stock, equations in enumerate(self._equations):
            size = sum(stock in flow.stocks for flow in structure.flows)
            other_flows = without_stock(structure.flows, stock)
            for equation in equations:
                if size - MOST_FLOWS_SAVED <= len(equation.flows) <= max(size, SMALL_EQUATION):
                    yield Structure(structure.stock_count, other_flows + equation.flows)

    def plain_equation(self, stock: int, cost_weight: float) -> tuple[TermFlow, ...]:
        """The flows of one stock's best equation in plain terms. A larger weight gives fewer."""
        plain = [each for each in self._equations[stock] if each.plain]
        return min(plain, key=lambda each: each.score(cost_weight)).flows

    def _equations_for(self, stock: int) -> list[Equation]:
        """The best few equations of each size for one stock, with the other stocks ignored."""
        regression = self._regression
        this_stock_only = tuple(int(other == stock) for other in range(self._stock_count))
        columns = np.flatnonzero(
            [direction == this_stock_only for _, direction in regression.flows]
        )
        rows = regression.stock_of_row == stock
        target = regression.target[rows]
        floor = regression.unexplained[stock] + INTEGRAL_ERROR * (target**2).sum() + TINY
        costs = column_costs(regression, self._prior, columns.tolist())
        count = self._counts[stock]
        search = SubsetSearch(regression.effects[columns][:, rows], target, costs, count, floor)

        depth = min(MOST_FLOWS, max(count // OBSERVATIONS_A_FLOW, 1))
        subsets = sorted(search.extend((), depth, EQUATION_BEAM))
        plain = [subset for subset in subsets if costs.plain[list(subset.columns)].all()]
        best = _first_of_each_size(subsets, EQUATIONS_A_SIZE)
        best += _first_of_each_size(plain, PLAIN_EQUATIONS_A_SIZE)
        equations = []
        for subset in dict.fromkeys(best):
            chosen = list(subset.columns)
            flows = column_flows(regression, columns[chosen], search.coefficients(chosen))
            equations.append(Equation(subset, flows))
        return equations

    def _joint_plain_models(self) -> Iterator[Structure]:
        """Match all stocks at once, with plain terms only. So few choices are hard to overfit."""
        regression = self._regression
        columns = np.flatnonzero([term.shape.plain for term, _ in regression.flows])
        # The error of matching is in proportion to a stock's change, not to its noise. So each
        # stock's rows are scaled by the size of its change.
        changes = np.sqrt(np.bincount(regression.stock_of_row, regression.target**2)) + TINY
        row_scale = changes[regression.stock_of_row]
        effects = regression.effects[columns] / row_scale
        lengths = np.linalg.norm(effects, axis=1) + TINY
        observations = self._counts.sum()
        search = SubsetSearch(
            effects / lengths[:, None],
            regression.target / row_scale,
            column_costs(regression, self._prior, columns.tolist()),
            count=min(observations, JOINT_OBSERVATIONS),
            floor=JOINT_ERROR_FLOOR,
        )

        depth = min(2 * self._stock_count + 2, observations // OBSERVATIONS_A_FLOW)
        subsets = sorted(search.extend((), depth, JOINT_BEAM))
        for subset in _first_of_each_size(subsets, JOINT_MODELS_A_SIZE):
            chosen = list(subset.columns)
            coefficients = search.coefficients(chosen) / lengths[chosen]
            yield Structure(
                self._stock_count, column_flows(regression, columns[chosen], coefficients)
            )


def _first_of_each_size(subsets: list[Subset], count: int) -> list[Subset]:
    """The first `count` subsets with each number of columns, from the smallest size up."""
    first = []
    for size in sorted({len(subset.columns) for subset in subsets}):
        first += [subset for subset in subsets if len(subset.columns) == size][:count]
    return first


def without_stock(flows: tuple[TermFlow, ...], stock: int) -> tuple[TermFlow, ...]:
    """The flows with their effect on one stock removed, less those that then change nothing."""
    kept = []
    for flow in flows:
        direction = (*flow.direction[:stock], 0, *flow.direction[stock + 1 :])
        if any(direction):
            kept.append(flow._replace(direction=direction))
    return tuple(kept)
