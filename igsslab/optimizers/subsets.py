"""Beam search for the few columns of a regression that explain it best for their cost.

Forward selection adds the one best column at a time, and so goes wrong when columns are much alike.
A beam search keeps many subsets of each size, and extends them all. No subset is fitted from the
start: as in orthogonal least squares (Chen, Billings and Luo, 1989), each keeps the parts of all
columns that lie outside its span, which give the gain from adding any column at once.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from igsslab.kernels import kernel

# Rules of thumb.
INDEPENDENT = 1e-11  # a column with less of its squared length outside a span adds nothing to it
SPARE_A_PARENT = 3  # extensions kept from one subset, as a multiple of the number wanted in all
SPARE_IN_ALL = 8  # extensions kept from all subsets, likewise

# The fields in each row of a table of extensions.
SCORE, COLUMN, PARENT, DEVIANCE = range(4)


class Costs(NamedTuple):
    """What it costs to use each column. Each array has an entry for each column.

    Attributes:
        positive: The cost if the column's coefficient is positive.
        negative: The cost if it is negative.
        entry: A further cost, which only the first column of a group pays.
        group: The number of its group.
        family: The number of its family. A subset takes at most one column from each family.
        plain: Whether it is one of a few favoured columns. Those also get a beam of their own, so
            that the many others cannot crowd them out.
    """

    positive: np.ndarray
    negative: np.ndarray
    entry: np.ndarray
    group: np.ndarray
    family: np.ndarray
    plain: np.ndarray


class Subset(NamedTuple):
    """Some `columns`, the `deviance` of their fit, and their `score`: that plus their costs."""

    score: float
    deviance: float
    columns: tuple[int, ...]


@dataclass(frozen=True)
class _Fit:
    """A subset in the beam, with what is needed to extend it."""

    columns: tuple[int, ...]
    cost: float
    error: float  # the sum of the squared residuals
    overlaps: np.ndarray  # each column's dot product with the residuals
    lengths: np.ndarray  # each column's squared length outside the subset's span
    axes: tuple[np.ndarray, ...]  # each column's part along each direction added since the base


class _Extension(NamedTuple):
    """A `subset` that is its `parent` with one more column."""

    subset: Subset
    parent: _Fit


class SubsetSearch:
    """A subset scores `count` times log(its sum of squared residuals + `floor`), plus its costs.

    Args:
        columns: Shape (columns, rows), with each column scaled to length 1.
        target: Shape (rows,): what the columns should explain.
        costs: What each column costs.
        count: The number of observations behind the rows.
        floor: A sum of squares that no subset can remove.
    """

    def __init__(
        self, columns: np.ndarray, target: np.ndarray, costs: Costs, count: float, floor: float
    ) -> None:
        self._columns = columns
        self._target = target
        self._costs = costs
        self._kernel_costs = (  # with fixed types, so that the kernel compiles only once
            np.array(costs.positive, float),
            np.array(costs.negative, float),
            np.array(costs.entry, float),
            np.array(costs.group, np.int64),
        )
        self._families = costs.family.tolist()  # a list is faster to index one by one
        self._count = float(count)
        self._floor = float(floor)
        self._gram_rows: dict[int, np.ndarray] = {}  # a column's dot products with all columns

    def coefficients(self, chosen: Sequence[int], free: Sequence[np.ndarray] = ()) -> np.ndarray:
        """The least-squares coefficients of the chosen columns, fitted with any `free` vectors."""
        scaled = [vector / (np.linalg.norm(vector) + 1e-300) for vector in free]
        matrix = np.vstack([self._columns[list(chosen)], *scaled])
        return np.linalg.lstsq(matrix.T, self._target, rcond=1e-10)[0][: len(chosen)]

    def extend(
        self,
        base: Sequence[int],
        depth: int,
        width: int,
        free: Sequence[np.ndarray] = (),
        keep: int = 0,
    ) -> Iterator[Subset]:
        """Search for the best columns to add to a subset.

        Args:
            base: The columns to start from.
            depth: The most columns to add.
            width: How many subsets of each size are extended further.
            free: Vectors that are in every fit, at no cost.
            keep: How many subsets of each size to yield, if that is more than `width`.

        Yields:
            The base, and then the best subsets of each larger size.
        """
        basis = np.linalg.qr(np.vstack([self._columns[list(base)], *free]).T)[0]
        along_base = self._columns @ basis
        residuals = self._target - basis @ (basis.T @ self._target)
        start = _Fit(
            columns=tuple(base),
            cost=self._cost(base, free),
            error=residuals @ residuals,
            overlaps=self._columns @ residuals,
            lengths=1 - np.einsum("ij,ij->i", along_base, along_base),
            axes=(),
        )
        deviance = self._count * np.log(start.error + self._floor)
        yield Subset(deviance + start.cost, deviance, start.columns)

        is_plain = self._costs.plain
        beam = [start]
        for added in range(1, depth + 1):
            best = self._best_extensions(beam, np.arange(len(is_plain)), max(width, keep))
            plain_beam = [fit for fit in beam if is_plain[list(fit.columns[len(base) :])].all()]
            best_plain = self._best_extensions(plain_beam, np.flatnonzero(is_plain), width)
            yield from dict.fromkeys(extension.subset for extension in best + best_plain)

            survivors = {frozenset(each.subset.columns): each for each in best[:width] + best_plain}
            if not survivors or added == depth:
                return
            self._compute_gram_rows({each.subset.columns[-1] for each in survivors.values()})
            beam = [self._orthogonalise(each, along_base) for each in survivors.values()]

    def _cost(self, columns: Sequence[int], free: Sequence[np.ndarray]) -> float:
        costs = self._costs
        is_positive = self.coefficients(columns, free) >= 0
        own = np.where(is_positive, costs.positive[list(columns)], costs.negative[list(columns)])
        entry_by_group = {costs.group[column]: costs.entry[column] for column in columns}
        return own.sum() + sum(entry_by_group.values())

    def _compute_gram_rows(self, columns: set[int]) -> None:
        missing = list(columns - self._gram_rows.keys())
        self._gram_rows |= zip(missing, self._columns[missing] @ self._columns.T, strict=True)

    def _best_extensions(
        self, beam: list[_Fit], allowed: np.ndarray, count: int
    ) -> list[_Extension]:
        """The `count` best distinct ways to add one of the `allowed` columns to a subset."""
        # Many of the best extensions are one subset, reached in different orders. So more are
        # ranked than are wanted. If too few of those are distinct, all are ranked.
        for spare in (SPARE_IN_ALL, SPARE_A_PARENT * len(beam)):
            table = self._ranked_extensions(beam, allowed, SPARE_A_PARENT * count, spare * count)
            best = self._distinct(beam, table, count)
            if len(best) == count or len(table) < spare * count:
                break
        return best

    def _ranked_extensions(
        self, beam: list[_Fit], allowed: np.ndarray, most_a_parent: int, wanted: int
    ) -> np.ndarray:
        """A table of extensions, best first, that holds at least the `wanted` best."""
        table = np.empty((0, 4))
        buffer = np.empty((len(allowed), 4))
        cutoff = math.inf
        for number, fit in enumerate(beam):
            scoring = (float(fit.cost), float(fit.error), self._count, self._floor, cutoff)
            chosen = np.array(fit.columns, np.int64)
            rows = _score_extensions(
                self._kernel_costs, scoring, allowed, chosen, fit.overlaps, fit.lengths, buffer
            )
            buffer[:rows, PARENT] = number
            order = np.argpartition(buffer[:rows, SCORE], min(most_a_parent, rows) - 1)
            table = np.vstack([table, buffer[order[:most_a_parent]]])
            if len(table) > 1.5 * wanted:  # trimming after every parent would take longer
                cutoff = float(np.partition(table[:, SCORE], wanted)[wanted])
                table = table[table[:, SCORE] <= cutoff]
        return table[np.lexsort((table[:, PARENT], table[:, COLUMN], table[:, SCORE]))]

    def _distinct(self, beam: list[_Fit], table: np.ndarray, count: int) -> list[_Extension]:
        """The first `count` extensions in the table that differ in their families of columns."""
        best: dict[frozenset[int], _Extension] = {}
        for row in table:
            if len(best) == count:
                break
            score, column, number, deviance = row.tolist()
            parent = beam[int(number)]
            columns = (*parent.columns, int(column))
            families = frozenset(self._families[each] for each in columns)
            if len(families) == len(columns) and families not in best:
                best[families] = _Extension(Subset(score, deviance, columns), parent)
        return list(best.values())

    def _orthogonalise(self, extension: _Extension, along_base: np.ndarray) -> _Fit:
        """Take the new column's direction out of all columns: one step of Gram-Schmidt."""
        subset, parent = extension
        column = subset.columns[-1]
        length = np.sqrt(parent.lengths[column])
        axis = self._gram_rows[column] - along_base @ along_base[column]
        for earlier in parent.axes:
            axis -= earlier * earlier[column]
        axis /= length
        explained = parent.overlaps[column] / length
        return _Fit(
            columns=subset.columns,
            cost=subset.score - subset.deviance,
            error=max(parent.error - explained**2, 0),
            overlaps=parent.overlaps - explained * axis,
            lengths=parent.lengths - axis**2,
            axes=(*parent.axes, axis),
        )


@kernel
def _score_extensions(
    costs: tuple[np.ndarray, ...],
    scoring: tuple[float, float, float, float, float],
    allowed: np.ndarray,
    chosen: np.ndarray,
    overlaps: np.ndarray,
    lengths: np.ndarray,
    table: np.ndarray,
) -> int:
    """Score adding each `allowed` column to those `chosen`.

    Each that scores within the cutoff gets a row of `table`. The number of rows is returned.
    `costs` and `scoring` are plain tuples, since Numba takes named ones more slowly in each call.
    """
    positive, negative, entry, group = costs
    parent_cost, parent_error, observations, floor, cutoff = scoring
    # Costs only add to a score. So a column that leaves more than this error cannot be within the
    # cutoff, and most are turned down without taking a logarithm.
    most_error = math.exp((cutoff - parent_cost) / observations)
    most_error *= 1 + 1e-9  # for rounding
    rows = 0
    for column in allowed:
        gain = overlaps[column] ** 2 / lengths[column]
        error = max(parent_error - gain, 0) + floor
        if not (lengths[column] > INDEPENDENT and error <= most_error):
            continue
        cost = positive[column] if overlaps[column] >= 0 else negative[column]
        cost += parent_cost
        group_is_paid = False
        for other in chosen:
            group_is_paid |= group[other] == group[column]
        if not group_is_paid:
            cost += entry[column]
        deviance = observations * math.log(error)
        score = deviance + cost
        if score <= cutoff and score < math.inf:
            table[rows, SCORE] = score
            table[rows, COLUMN] = column
            table[rows, DEVIANCE] = deviance
            rows += 1
    return rows
