"""Beam search for the few columns of a regression that explain it best for their cost."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

INDEPENDENT = 1e-11  # a column with less of its square length left adds nothing new


class Costs(NamedTuple):
    """Arrays over the columns."""

    positive: np.ndarray  # of a column with a positive coefficient
    negative: np.ndarray
    entry: np.ndarray  # paid by the first column of its group
    group: np.ndarray
    family: np.ndarray  # columns of one family are versions of each other; a subset takes one
    plain: np.ndarray  # the few columns that get a beam of their own, lest the many crowd them out


class Subset(NamedTuple):
    score: float
    deviance: float
    columns: tuple[int, ...]


@dataclass(frozen=True)
class _State:
    columns: tuple[int, ...]
    cost: float
    error: float
    overlaps: np.ndarray  # of each column with the residual
    lengths: np.ndarray  # each column's square length outside the subset's span
    axes: tuple[np.ndarray, ...]  # each column's part along the directions added since the base


class SubsetSearch:
    """A subset scores `count` x log(its sum of squares + `floor`), plus its costs."""

    def __init__(
        self, columns: np.ndarray, target: np.ndarray, costs: Costs, count: float, floor: float
    ) -> None:
        """`columns` is (columns, rows), each of length 1."""
        self._columns, self._target, self._costs = columns, target, costs
        self._count, self._floor = count, floor
        self._grams: dict[int, np.ndarray] = {}

    def coefficients(self, chosen: Sequence[int], extra: Sequence[np.ndarray] = ()) -> np.ndarray:
        matrix = np.vstack(
            [self._columns[list(chosen)], *(e / (np.linalg.norm(e) + 1e-300) for e in extra)]
        )
        return np.linalg.lstsq(matrix.T, self._target, rcond=1e-10)[0][: len(chosen)]

    def extend(
        self,
        base: Sequence[int],
        depth: int,
        width: int,
        extra: Sequence[np.ndarray] = (),
        keep: int = 0,
    ) -> Iterator[Subset]:
        """The base, and its best extensions by up to `depth` columns. `extra` columns are free.

        Each size yields `keep` subsets, or `width` if that is more.
        """
        costs = self._costs
        basis = np.linalg.qr(np.vstack([self._columns[list(base)], *extra]).T)[0]
        along, residual = self._columns @ basis, self._target - basis @ (basis.T @ self._target)
        cost = np.where(
            self.coefficients(base, extra) >= 0,
            costs.positive[list(base)],
            costs.negative[list(base)],
        ).sum()
        cost += sum({costs.group[column]: costs.entry[column] for column in base}.values())
        lengths = 1 - np.einsum("ij,ij->i", along, along)
        states = [
            _State(tuple(base), cost, residual @ residual, self._columns @ residual, lengths, ())
        ]
        deviance = self._count * np.log(states[0].error + self._floor)
        yield Subset(deviance + cost, deviance, tuple(base))
        for level in range(depth):
            best = self._best_children(states, max(width, keep), plain=False)
            simple = [
                state for state in states if costs.plain[list(state.columns[len(base) :])].all()
            ]
            plain = self._best_children(simple, width, plain=True)
            yield from dict.fromkeys(subset for subset, _ in best + plain)
            best = list(
                {frozenset(pair[0].columns): pair for pair in best[:width] + plain}.values()
            )
            if not best or level == depth - 1:
                return
            missing = list({s.columns[-1] for s, _ in best} - self._grams.keys())
            self._grams |= zip(missing, self._columns[missing] @ self._columns.T, strict=True)
            states = [self._grow(parent, subset, along) for subset, parent in best]

    def _best_children(
        self, states: list[_State], count: int, plain: bool
    ) -> list[tuple[Subset, _State]]:
        allowed = np.flatnonzero(self._costs.plain | (not plain))
        among = allowed if plain else slice(None)
        costs, children = self._costs, list[tuple[float, float, int, _State]]()
        for state in states:
            entered = np.zeros(costs.group.max() + 1, dtype=bool)
            entered[costs.group[list(state.columns)]] = True
            overlaps, lengths = state.overlaps[among], state.lengths[among]
            cost = (
                np.where(overlaps >= 0, costs.positive[among], costs.negative[among]) + state.cost
            )
            cost += costs.entry[among] * ~entered[costs.group[among]]
            errors = state.error - overlaps**2 / np.maximum(lengths, INDEPENDENT)
            deviances = self._count * np.log(np.maximum(errors, 0) + self._floor)
            scores = np.where(lengths > INDEPENDENT, deviances + cost, np.inf)
            top = np.argpartition(scores, min(3 * count, len(scores) - 1))[: 3 * count]
            children += zip(
                scores[top].tolist(),
                deviances[top].tolist(),
                allowed[top].tolist(),
                [state] * len(top),
                strict=True,
            )
        children.sort(key=lambda child: (child[0], child[2]))
        best: dict[frozenset[int], tuple[Subset, _State]] = {}
        for score, deviance, column, state in children:
            if len(best) == count or score == np.inf:
                break
            columns = (*state.columns, column)
            families = frozenset(costs.family[list(columns)].tolist())
            if len(families) == len(columns):
                best.setdefault(families, (Subset(score, deviance, columns), state))
        return list(best.values())

    def _grow(self, state: _State, subset: Subset, along: np.ndarray) -> _State:
        """One step of Gram-Schmidt, for all columns at once."""
        column, length = subset.columns[-1], np.sqrt(state.lengths[subset.columns[-1]])
        axis = self._grams[column] - along @ along[column]
        for earlier in state.axes:
            axis -= earlier * earlier[column]
        axis /= length
        share = state.overlaps[column] / length
        return _State(
            subset.columns,
            subset.score - subset.deviance,
            max(state.error - share**2, 0),
            state.overlaps - share * axis,
            state.lengths - axis**2,
            (*state.axes, axis),
        )
