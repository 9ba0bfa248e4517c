"""Beam search for the few columns of a regression that explain it best for their cost."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from igsslab.kernels import kernel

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


@kernel
def _score_children(
    tables: tuple[np.ndarray, ...],
    allowed: np.ndarray,
    chosen: np.ndarray,
    overlaps: np.ndarray,
    lengths: np.ndarray,
    numbers: tuple[float, float, float, float, float],
    found: np.ndarray,
) -> int:
    """Write a row for each added column that scores within the cutoff, and return how many."""
    (positive, negative, entry, group), (paid, error, count, floor, cutoff) = tables, numbers
    # Costs only add, so most columns can be turned down by their error, without a logarithm.
    hopeless, rows = math.exp((cutoff - paid) / count) * (1 + 1e-9), 0
    for column in allowed:
        left = max(error - overlaps[column] ** 2 / lengths[column], 0) + floor
        if lengths[column] > INDEPENDENT and left <= hopeless:
            entered = False
            for other in chosen:
                entered |= group[other] == group[column]
            cost = (positive[column] if overlaps[column] >= 0 else negative[column]) + paid
            deviance = count * math.log(left)
            score = deviance + (cost if entered else cost + entry[column])
            if score <= cutoff and score < math.inf:
                found[rows, 0], found[rows, 1], found[rows, 3] = score, column, deviance
                rows += 1
    return rows


class SubsetSearch:
    """A subset scores `count` x log(its sum of squares + `floor`), plus its costs."""

    def __init__(
        self, columns: np.ndarray, target: np.ndarray, costs: Costs, count: float, floor: float
    ) -> None:
        """`columns` is (columns, rows), each of length 1."""
        self._columns, self._target, self._costs = columns, target, costs
        self._count, self._floor, self._families = float(count), float(floor), costs.family.tolist()
        prices = (np.array(part, float) for part in (costs.positive, costs.negative, costs.entry))
        self._tables = (*prices, np.array(costs.group, np.int64))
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
        # Many of the best children repeat each other, so more are kept, and if need be all.
        for spare in (8, 3 * len(states)):
            children = self._children(states, allowed, 3 * count, spare * count)
            best = self._distinct(states, children, count)
            if len(best) == count or len(children) < spare * count:
                break
        return best

    def _children(
        self, states: list[_State], allowed: np.ndarray, most_each: int, most: int
    ) -> np.ndarray:
        """Rows of (score, column, state, deviance), in order."""
        kept, cutoff, found = np.empty((0, 4)), np.inf, np.empty((len(allowed), 4))
        for number, state in enumerate(states):
            rows = _score_children(
                self._tables,
                allowed,
                np.array(state.columns, np.int64),
                state.overlaps,
                state.lengths,
                (float(state.cost), float(state.error), self._count, self._floor, float(cutoff)),
                found,
            )
            found[:rows, 2] = number
            top = np.argpartition(found[:rows, 0], min(most_each, rows) - 1)[:most_each]
            kept = np.vstack([kept, found[top]])
            if len(kept) > 1.5 * most:
                cutoff = np.partition(kept[:, 0], most)[most]
                kept = kept[kept[:, 0] <= cutoff]
        return kept[np.lexsort(kept.T[2::-1])]

    def _distinct(
        self, states: list[_State], children: np.ndarray, count: int
    ) -> list[tuple[Subset, _State]]:
        best: dict[frozenset[int], tuple[Subset, _State]] = {}
        for row in children:
            score, column, number, deviance = row.tolist()
            state = states[int(number)]
            if len(best) == count:
                break
            columns = (*state.columns, int(column))
            families = frozenset(self._families[each] for each in columns)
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
