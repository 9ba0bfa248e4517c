"""What the searches for parameters share: a budget, and a record of all that they tried.

They search the unit cube, which has an axis from 0 to 1 for each parameter. The calibration maps
its points to the user's bounds, so a search need not know about units or logarithms.
"""

from __future__ import annotations

import math
from collections.abc import Generator, Sequence
from dataclasses import dataclass, field

import numpy as np
from scipy.stats import qmc

from igsslab.optimizers.stepwise import Stepwise

Trial = Generator[Sequence[np.ndarray], list[float], np.ndarray]


@dataclass(frozen=True, eq=False)
class Cube:
    """The unit cube.

    Attributes:
        levels: For each axis, the number of values of a whole-number parameter, or 0 if the
            parameter is continuous. The axis is cut into that many cells.
        origins: For each axis, where its parameter would be 0. That is usually outside the cube.
            NaN if the parameter is logarithmic, whole or may be negative.
    """

    levels: tuple[int, ...]
    origins: np.ndarray

    @property
    def size(self) -> int:
        """The number of axes."""
        return len(self.levels)

    @property
    def cells(self) -> np.ndarray:
        """The distance between neighbouring values on each axis, 0 where it is continuous."""
        return np.array([1 / count if count else 0 for count in self.levels])

    def snap(self, points: np.ndarray) -> np.ndarray:
        """Move points into the cube, and on whole-number axes to the centre of their cell."""
        points = np.clip(points, 0, 1)
        levels = np.maximum(self.levels, 1)
        centres = (np.minimum(np.floor(points * levels), levels - 1) + 0.5) / levels
        return np.where(self.levels, centres, points)

    def sobol(self, count: int, generator: np.random.Generator) -> np.ndarray:
        """Points (count, axes) that cover the cube more evenly than random ones."""
        sequence = qmc.Sobol(self.size, rng=generator)
        return sequence.random_base2(math.ceil(math.log2(max(count, 1))))[:count]


@dataclass
class Archive:
    """Points with their scores and, where the scorer gives them, the residuals behind those."""

    points: list[np.ndarray] = field(default_factory=list)
    scores: list[float] = field(default_factory=list)
    residuals: list[np.ndarray | None] = field(default_factory=list)
    _table: np.ndarray = field(default_factory=lambda: np.empty((0, 0)))

    def arrays(self) -> tuple[np.ndarray, np.ndarray]:
        """The points (count, axes) and their scores (count)."""
        known = len(self._table)  # converting these again would slow a long search down
        if known < len(self.scores):
            new = np.column_stack([self.points[known:], self.scores[known:]])
            self._table = np.vstack([self._table, new]) if known else new
        return self._table[:, :-1], self._table[:, -1]


class BoxSearch(Stepwise[np.ndarray]):
    """A search that asks for at most `budget` points.

    A subclass writes its algorithm in `_steps`, and scores points with
    `scores = yield from self._try(points)`. It may use `_cube`, its own random `_generator`, and
    `_left`, the calls that remain. docs/how-to/extending.md has an example.
    """

    def __init__(self, cube: Cube, budget: int, seed: int, archive: Archive | None = None) -> None:
        self.archive = Archive() if archive is None else archive
        self._cube, self._left = cube, budget
        self._generator = np.random.default_rng(seed)

    @property
    def best(self) -> np.ndarray:
        """The search's answer: by default the point with the lowest score seen."""
        return self.archive.points[int(np.argmin(self.archive.scores))]

    def _try(self, points: np.ndarray) -> Trial:
        """Score as many of the points as the budget allows. The others count as infinite."""
        scores = np.full(len(points), np.inf)
        batch = list(self._cube.snap(points[: self._left]))
        if batch:
            self._left -= len(batch)
            scores[: len(batch)] = yield batch
            self.archive.points += batch
            self.archive.scores += scores[: len(batch)].tolist()
            self.archive.residuals += [each.get("residuals") for each in self._details]
        return scores
