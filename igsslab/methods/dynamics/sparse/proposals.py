"""Structures worth simulating: first from integral matching, then from around a fitted model."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from itertools import combinations, product

import numpy as np

from igsslab.methods.dynamics.sparse.linearise import Regression, linearise
from igsslab.methods.dynamics.sparse.prior import Prior
from igsslab.methods.dynamics.sparse.shooting import Problem, Solution
from igsslab.methods.dynamics.sparse.smoothing import Smoothed
from igsslab.methods.dynamics.sparse.structure import Piece, Structure
from igsslab.optimizers.subsets import Costs, Subset, SubsetSearch

MOST_TERMS = 6  # in one stock's equation
SPARSITIES = (0.5, 1, 2, 4, 8, 16, 32, 64, 1e9)


def _costs(regression: Regression, prior: Prior, columns: Sequence[int]) -> Costs:
    flows = [regression.flows[column] for column in columns]
    groups: dict[object, int] = {}
    families: dict[object, int] = {}
    return Costs(
        positive=np.array([prior.flow_cost(term.shape, way, 1) for term, way in flows]),
        negative=np.array([prior.flow_cost(term.shape, way, -1) for term, way in flows]),
        entry=np.array([prior.term_cost(term.shape) for term, _ in flows]),
        group=np.array([groups.setdefault(term, len(groups)) for term, _ in flows]),
        family=np.array([families.setdefault((t.shape, way), len(families)) for t, way in flows]),
        plain=np.array([term.shape.plain for term, _ in flows]),
    )


def _pieces(
    regression: Regression, columns: Iterable[int], coefficients: np.ndarray
) -> tuple[Piece, ...]:
    pairs = zip(columns, coefficients.tolist(), strict=True)
    return tuple(
        Piece(*regression.flows[column], value / regression.lengths[column])
        for column, value in pairs
    )


def _first_of_each_size(subsets: list[Subset], count: int) -> list[Subset]:
    sizes = sorted({len(subset.columns) for subset in subsets})
    return [s for size in sizes for s in [s for s in subsets if len(s.columns) == size][:count]]


def _plain_models(problem: Problem, prior: Prior, regression: Regression) -> Iterator[Structure]:
    """All stocks at once, from plain terms and transfers alone: few choices, so robust."""
    columns = np.flatnonzero([term.shape.plain for term, _ in regression.flows])
    # Matching errs in proportion to a stock's change, not to its noise.
    sizes = np.sqrt(np.bincount(regression.stock_of_row, regression.target**2)) + 1e-300
    effects = regression.effects[columns] / sizes[regression.stock_of_row]
    lengths, target = (
        np.linalg.norm(effects, axis=1) + 1e-300,
        regression.target / sizes[regression.stock_of_row],
    )
    costs, stocks = _costs(regression, prior, columns.tolist()), len(problem.scale)
    search = SubsetSearch(
        effects / lengths[:, None], target, costs, min(problem.counts.sum(), 60), 1e-6
    )
    subsets = sorted(search.extend((), min(2 * stocks + 2, problem.counts.sum() // 3), width=80))
    for subset in _first_of_each_size(subsets, 6):
        chosen = list(subset.columns)
        yield Structure(
            stocks,
            _pieces(regression, columns[chosen], search.coefficients(chosen) / lengths[chosen]),
        )


class Drafts:
    """Each stock's equation by integral matching: a few of every size, with the others ignored."""

    def __init__(self, problem: Problem, prior: Prior, smoothed: Smoothed) -> None:
        regression = linearise(problem, prior.library, smoothed)
        assert regression is not None
        self._plain = list(_plain_models(problem, prior, regression))
        self._options: list[list[tuple[Subset, tuple[Piece, ...]]]] = []
        for stock, count in enumerate(problem.counts):
            columns = np.array(
                [
                    at
                    for at, (_, way) in enumerate(regression.flows)
                    if way[stock] == 1 == sum(map(abs, way))
                ]
            )
            rows = regression.stock_of_row == stock
            # The integrals are only so accurate, however clean the data.
            floor = (
                regression.unexplained[stock] + 1e-8 * (regression.target[rows] ** 2).sum() + 1e-300
            )
            effects, costs = (
                regression.effects[columns][:, rows],
                _costs(regression, prior, columns.tolist()),
            )
            search = SubsetSearch(effects, regression.target[rows], costs, count, floor)
            subsets = sorted(search.extend((), min(MOST_TERMS, max(count // 3, 1)), width=100))
            plain = [subset for subset in subsets if costs.plain[list(subset.columns)].all()]
            best = dict.fromkeys(_first_of_each_size(subsets, 4) + _first_of_each_size(plain, 2))
            self._options.append(
                [
                    (
                        s,
                        _pieces(
                            regression, columns[list(s.columns)], search.coefficients(s.columns)
                        ),
                    )
                    for s in best
                ]
            )

    def whole_models(self) -> Iterator[Structure]:
        """From generous to sparse: the matching's errors are too correlated to pick a size."""
        yield from self._plain
        plain = [[o for o in own if all(p.term.shape.plain for p in o[1])] for own in self._options]
        for choices, weight in product((self._options, plain), SPARSITIES):
            chosen = (
                min(own, key=lambda o: o[0].deviance + weight * (o[0].score - o[0].deviance))[1]
                for own in choices
            )
            structure = Structure(len(choices), sum(chosen, ()))
            yield from (structure, next(structure.merged()))

    def variations(self, structure: Structure) -> Iterator[Structure]:
        """The structure with one stock's equation replaced by a draft that is no larger."""
        for stock, options in enumerate(self._options):
            size = sum(stock in piece.stocks for piece in structure.pieces)
            others = (
                p._replace(direction=(*p.direction[:stock], 0, *p.direction[stock + 1 :]))
                for p in structure.pieces
            )
            rest = tuple(piece for piece in others if piece.stocks)
            for _, pieces in options:
                if size - 3 <= len(pieces) <= max(size, 3):
                    yield Structure(structure.stocks, rest + pieces)


class Neighbours:
    """Structures near a fitted one, ranked by their linearised fit."""

    def __init__(
        self, problem: Problem, prior: Prior, solution: Solution, regression: Regression
    ) -> None:
        self._regression, self._structure, self._prior = regression, solution.structure, prior
        count = problem.counts.sum()
        exact = (problem.counts * problem.floor / problem.variances(solution.path)).sum()
        costs = _costs(regression, prior, range(len(regression.flows)))
        floor = regression.unexplained.sum() + exact
        self._search = SubsetSearch(regression.effects, regression.target, costs, count, floor)

    def best(self, each: int) -> Iterator[list[Structure]]:
        """Of each size near the present one, the most promising first."""
        own, pieces = self._regression.own, self._structure.pieces
        subsets = [*self._without((), 2, 8, keep=20)]
        for column in own:
            subsets += self._without((column,), 2, 6, keep=12)
        for (a, one), (b, other) in combinations(zip(own, pieces, strict=True), 2):
            if set(one.stocks) & set(other.stocks) or one.term.shape == other.term.shape:
                subsets += self._without((a, b), 2, 4)
        for stock in range(self._structure.stocks):
            touching = tuple(
                at for at, piece in zip(own, pieces, strict=True) if stock in piece.stocks
            )
            subsets += self._without(touching, min(len(touching) + 2, MOST_TERMS), 25)
        subsets.sort(key=lambda subset: subset.score + 1e6 * self._lacking(subset))
        for size in range(max(len(own) - 3, 0), len(own) + 3):
            yield self._structures([s for s in subsets if len(s.columns) == size][: 4 * each])

    def equals(self, count: int) -> list[Structure]:
        """Those that swap one flow and should fit as well, simplest first."""
        (present,) = self._without((), 0, 1)
        swaps = (s for one in self._regression.own for s in self._without((one,), 1, 1, keep=count))
        return self._structures(
            sorted(s for s in swaps if s.deviance <= present.deviance + 6)[:count]
        )

    def _lacking(self, subset: Subset) -> int:
        flows = [self._regression.flows[column] for column in subset.columns]
        return sum(
            not any(way[stock] and cause in term.shape.variables for term, way in flows)
            for cause, stock in self._prior.demands.required
        )

    def _bends(self, columns: Sequence[int]) -> list[np.ndarray]:
        terms = {self._regression.flows[column][0] for column in columns}
        return [bend for term, bend in self._regression.bends.items() if term in terms]

    def _without(
        self, dropped: tuple[int, ...], depth: int, width: int, keep: int = 0
    ) -> Iterator[Subset]:
        base = [column for column in self._regression.own if column not in dropped]
        return self._search.extend(base, depth, width, self._bends(base), keep)

    def _structures(self, subsets: list[Subset]) -> list[Structure]:
        structures = (
            Structure(
                self._structure.stocks,
                _pieces(self._regression, s.columns, self._search.coefficients(s.columns)),
            )
            for s in subsets
        )
        return [
            s
            for s in structures
            if np.abs([p.direction for p in s.pieces]).sum(axis=0).max(initial=0) <= MOST_TERMS
        ]
