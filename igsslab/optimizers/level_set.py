"""How far each axis can move from the best point while the score stays below a threshold."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.stats import rankdata

from igsslab.optimizers.box import Archive, BoxSearch, Cube
from igsslab.optimizers.stepwise import Steps

FIRST_STEP = 0.12
WIDE = 0.05  # a move this long, as a share of the axis, is worth explaining
CORRECTIONS, SETBACKS = 2, 4


@dataclass
class _Walker:
    """Pushes one axis to one end, like a profile likelihood, and lets the others make up for it.

    It extrapolates in logarithms, where products trade off along straight lines, or else linearly,
    where sums do. After a setback it tries the other.
    """

    axis: int
    end: float
    point: np.ndarray  # the furthest that fits
    logarithmic: bool = True
    step: float = FIRST_STEP
    retry: np.ndarray | None = None
    corrections: int = 0
    setbacks: int = 0


class LevelSetWalk(BoxSearch):
    """Adds its evaluations to the search's archive.

    Afterwards `compensated` has the axes that moved far, but fit there only because others moved.
    """

    def __init__(
        self,
        cube: Cube,
        budget: int,
        seed: int,
        archive: Archive,
        best: np.ndarray,
        levels: tuple[float, float],
    ) -> None:
        """`levels` are the mean score at `best`, and the highest score that fits."""
        super().__init__(cube, budget, seed, archive)
        self._centre, self._threshold, self._margin = best, levels[1], levels[1] - levels[0]
        self._slopes: np.ndarray | None = None
        self.compensated: list[int] = []

    @property
    def fitting(self) -> np.ndarray:
        """The best point, and all in the archive that score within the threshold."""
        points, scores = self.archive.arrays()
        return np.vstack([self._centre, points[scores <= self._threshold]])

    def _steps(self) -> Steps[np.ndarray]:
        size, self._slopes = self._cube.size, self._fit_slopes()
        ends = self._cube.snap(np.array([np.ones(size), np.zeros(size)]))
        walkers = [_Walker(axis, end[axis], self._centre) for axis in range(size) for end in ends]
        while self._left > 2 * size and walkers:
            walkers = [w for w in walkers if w.point[w.axis] != w.end and w.setbacks < SETBACKS]
            active = walkers[: self._left - 2 * size]
            points = self._cube.snap(np.array([self._next(w) for w in active]).reshape(-1, size))
            scores = yield from self._try(points)
            residuals = self.archive.residuals[len(self.archive.residuals) - len(active) :]
            self._slopes = self._fit_slopes()
            for lesson in zip(active, points, scores, residuals, strict=True):
                self._learn(*lesson)

        moves = np.abs(self.fitting - self._centre)
        wide = [axis for axis in range(size) if moves[:, axis].max() >= WIDE]
        # An axis that needs no help fits easily when it goes only part of the way by itself.
        furthest = self.fitting[moves.argmax(axis=0)]
        alone = (self._centre + 0.6 * np.eye(size) * (furthest - self._centre))[wide]
        scores = yield from self._try(np.repeat(alone, 2, axis=0))
        excess = scores.reshape(-1, 2).mean(axis=1) - self._threshold
        # Being slightly worse may be chance, so it counts only with further evidence.
        clear = bool((excess > 3 * self._margin).any())
        for axis, worse_by in zip(wide, excess, strict=True):
            if worse_by > self._margin / 2 and (clear or self._can_be_offset(axis)):
                self.compensated.append(axis)

    def _can_be_offset(self, axis: int) -> bool:
        """Whether another axis moves with this one, or others can cancel most of its effect."""
        with np.errstate(all="ignore"):
            ranks = rankdata(np.unique(self.fitting.round(2), axis=0), axis=0)
            together = (
                np.corrcoef(ranks, rowvar=False) if min(ranks.shape) > 1 else np.eye(axis + 1)
            )
        if self._slopes is None or (len(ranks) > 8 and (np.abs(together[axis]) > 0.85).sum() > 1):
            return True
        effect = self._slopes[axis]
        left = effect + _correction(self._slopes, axis, effect) @ self._slopes
        return bool(np.linalg.norm(left) <= 0.4 * np.linalg.norm(effect))

    def _fit_slopes(self) -> np.ndarray | None:
        """Of the residuals at the best point, fitted in logarithms or linearly, as fits better."""
        points, scores = self.archive.arrays()
        # Near misses say most about the slopes; points far off would only bend them.
        rows = np.argsort(scores, kind="stable")[: np.isfinite(scores).sum()]
        near = (scores <= self._threshold + 15 * self._margin).sum()
        rows = rows[: max(near, 5 * self._cube.size)]
        residuals = [self.archive.residuals[row] for row in rows]
        scale = self._centre - self._cube.origins
        ratios = np.maximum(
            (points[rows] - self._cube.origins) / np.where(scale > 0, scale, 1), 1e-3
        )
        linear = points[rows] - self._centre
        fits = []
        for offsets in (linear, np.where(scale > 0, scale * np.log(ratios), linear)):
            terms = np.column_stack([offsets, np.ones(len(rows))])
            if len(rows) > terms.shape[1] and residuals[0] is not None:
                coefficients = np.linalg.lstsq(terms, np.array(residuals), rcond=1e-9)[0]
                fits.append((np.abs(terms @ coefficients - residuals).sum(), coefficients[:-1]))
        return min(fits, key=lambda fit: fit[0])[1] if fits else None

    def _shifted(self, point: np.ndarray, change: np.ndarray, logarithmic: bool) -> np.ndarray:
        """Apply a change that is stated at the centre; in logarithms, as the same proportion."""
        at_centre, here = self._centre - self._cube.origins, point - self._cube.origins
        scaled = logarithmic & (at_centre > 0) & (here > 0)
        growth = np.expm1(np.clip(change / np.where(scaled, at_centre, 1), -30, 30))
        return point + np.where(scaled, np.nan_to_num(here) * growth, change)

    def _next(self, walker: _Walker) -> np.ndarray:
        if walker.retry is not None:
            return walker.retry
        axis, here = walker.axis, walker.point[walker.axis]
        step = max(walker.step, self._cube.cells[axis])
        goal = float(np.clip(walker.end, here - step, here + step))
        push, origin, point = goal - here, self._cube.origins[axis], walker.point.copy()
        if self._slopes is not None:
            if walker.logarithmic and min(goal, here, self._centre[axis]) > origin:
                push = (self._centre[axis] - origin) * np.log((goal - origin) / (here - origin))
            change = _correction(self._slopes, axis, push * self._slopes[axis])
            point = self._shifted(point, change, walker.logarithmic)
        point[axis] = goal
        return point

    def _learn(
        self, walker: _Walker, point: np.ndarray, score: float, residuals: np.ndarray | None
    ) -> None:
        moved, walker.retry = abs(point - walker.point)[walker.axis], None
        if score <= self._threshold and moved:
            walker.step *= 1.3 if walker.corrections else 2
            walker.point, walker.corrections = point, 0
            return
        if score <= self._threshold + 1.5 * self._margin:  # perhaps only unlucky
            walker.retry = point
        if self._slopes is not None and residuals is not None:
            change = _correction(self._slopes, walker.axis, residuals)
            if np.linalg.norm(residuals + change @ self._slopes) < 0.9 * np.linalg.norm(residuals):
                walker.retry = self._shifted(point, change, walker.logarithmic)
        if walker.retry is not None and moved and walker.corrections < CORRECTIONS:
            walker.corrections += 1
            return
        walker.retry = None
        walker.step, walker.corrections = min(walker.step, moved) / 2.5, 0
        walker.logarithmic, walker.setbacks = not walker.logarithmic, walker.setbacks + 1


def _correction(slopes: np.ndarray, axis: int, residuals: np.ndarray) -> np.ndarray:
    """The change in the other axes that best cancels the residuals, by ridge regression."""
    free = np.arange(len(slopes)) != axis
    normal = slopes[free] @ slopes[free].T
    # An axis with far less effect than the pushed one would have to leave the cube to help.
    ridge = 1e-3 * np.diag(normal) + 1e-4 * slopes[axis] @ slopes[axis] + 1e-300
    change = np.zeros(len(slopes))
    change[free] = -np.linalg.solve(normal + np.diag(ridge), slopes[free] @ residuals)
    return change
