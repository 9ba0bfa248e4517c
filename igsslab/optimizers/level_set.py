"""Find how far each parameter can move from the best point while the model still fits.

The idea is that of a profile likelihood. One axis is pushed towards a bound, step by step, and the
other axes move so as to cancel its effect on the residuals. The slopes of the residuals, fitted to
earlier calls, say how they should move. A point fits if its score is at most a threshold. The
margin is how far that threshold lies above the best point's mean score.

The constants are rules of thumb. The tests check them on models whose trade-offs are known.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.stats import rankdata

from igsslab.optimizers.box import Archive, BoxSearch, Cube
from igsslab.optimizers.stepwise import Steps

FIRST_STEP = 0.12  # as a share of the axis
GROWTH, GROWTH_AFTER_CORRECTION, SHRINKAGE = 2, 1.3, 2.5  # of the step, after it fits or fails
MOST_CORRECTIONS = 2  # further tries of one step, before it counts as a setback
MOST_SETBACKS = 4  # after which a walker stops
UNLUCKY = 1.5  # margins above the threshold, within which a score may be just noise
NEAR_MISS = 15  # margins above the threshold, within which calls are used to fit the slopes
USEFUL_CORRECTION = 0.9  # a correction is tried if it should cut the residuals to this share
WIDE_MOVE = 0.05  # as a share of the axis; only longer moves are checked for a trade-off
SOLO_SHARE = 0.6  # of an axis's longest move, which it then makes with the others held still
CLEARLY_WORSE = 3  # margins above the threshold
STRONG_CORRELATION = 0.85  # of two axes' ranks among the points that fit
MOSTLY_CANCELLED = 0.4  # the share of an axis's effect that the other axes leave over


@dataclass
class _Walker:
    """Pushes one axis towards one `end` of the cube.

    If only the product of two parameters matters, the points that fit lie on a straight line in
    logarithms. If only their sum matters, they lie on an ordinary straight line. A walker assumes
    one of the two, and switches to the other after each setback.
    """

    axis: int
    end: float
    point: np.ndarray  # the furthest point so far that fits
    logarithmic: bool = True
    step: float = FIRST_STEP
    retry: np.ndarray | None = None  # a point to try next, instead of a new step
    corrections: int = 0
    setbacks: int = 0

    @property
    def is_done(self) -> bool:
        return self.point[self.axis] == self.end or self.setbacks >= MOST_SETBACKS


class LevelSetWalk(BoxSearch):
    """Walks outwards from the best point, and adds its calls to the search's archive.

    Attributes:
        compensated: Afterwards, the axes that moved far, but fit there only because others moved.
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
        best_score, self._threshold = levels
        self._margin = self._threshold - best_score
        self._centre = best
        self._slopes: np.ndarray | None = None
        self.compensated: list[int] = []

    @property
    def fitting(self) -> np.ndarray:
        """The best point, and all in the archive that score within the threshold."""
        points, scores = self.archive.arrays()
        return np.vstack([self._centre, points[scores <= self._threshold]])

    def _steps(self) -> Steps[np.ndarray]:
        yield from self._walk()
        yield from self._find_compensated()

    def _walk(self) -> Steps[np.ndarray]:
        size = self._cube.size
        reserve = 2 * size  # calls for `_find_compensated`
        self._slopes = self._fit_slopes()
        ends = self._cube.snap(np.array([np.ones(size), np.zeros(size)]))
        walkers = [_Walker(axis, end[axis], self._centre) for axis in range(size) for end in ends]
        while self._left > reserve and walkers:
            walkers = [walker for walker in walkers if not walker.is_done]
            active = walkers[: self._left - reserve]
            proposals = np.array([self._next(walker) for walker in active]).reshape(-1, size)
            points = self._cube.snap(proposals)
            scores = yield from self._try(points)
            residuals = self.archive.residuals[len(self.archive.residuals) - len(active) :]
            self._slopes = self._fit_slopes()
            for walker, point, score, own in zip(active, points, scores, residuals, strict=True):
                self._learn(walker, point, score, own)

    def _find_compensated(self) -> Steps[np.ndarray]:
        """Move each axis that went far once more, alone. If that does not fit, it had help."""
        size = self._cube.size
        moves = np.abs(self.fitting - self._centre)
        wide = [axis for axis in range(size) if moves[:, axis].max() >= WIDE_MOVE]
        furthest = self.fitting[moves.argmax(axis=0)]
        alone = (self._centre + SOLO_SHARE * np.eye(size) * (furthest - self._centre))[wide]
        scores = yield from self._try(np.repeat(alone, 2, axis=0))
        excess = scores.reshape(-1, 2).mean(axis=1) - self._threshold
        # Being slightly worse may be chance, so it counts only with further evidence.
        some_are_clear = bool((excess > CLEARLY_WORSE * self._margin).any())
        for axis, worse_by in zip(wide, excess, strict=True):
            if worse_by > self._margin / 2 and (some_are_clear or self._can_be_offset(axis)):
                self.compensated.append(axis)

    def _can_be_offset(self, axis: int) -> bool:
        """Whether another axis moves with this one, or others can cancel most of its effect."""
        if self._slopes is None or self._moves_with_another(axis):
            return True
        effect = self._slopes[axis]
        left_over = effect + _correction(self._slopes, axis, effect) @ self._slopes
        return bool(np.linalg.norm(left_over) <= MOSTLY_CANCELLED * np.linalg.norm(effect))

    def _moves_with_another(self, axis: int) -> bool:
        # Rounding thins out the crowd of points around the best one.
        ranks = rankdata(np.unique(self.fitting.round(2), axis=0), axis=0)
        if len(ranks) <= 8 or self._cube.size == 1:  # too few to show a correlation
            return False
        with np.errstate(all="ignore"):
            correlations = np.corrcoef(ranks, rowvar=False)[axis]
        return bool((np.abs(correlations) > STRONG_CORRELATION).sum() > 1)  # one is with itself

    def _fit_slopes(self) -> np.ndarray | None:
        """The residuals' derivatives (axes, residuals) at the best point. None if unknown.

        They are fitted against the parameters and against their logarithms, and the closer fit
        is kept.
        """
        points, scores = self.archive.arrays()
        # Near misses say most about the slopes. Points far off would only bend them.
        rows = np.argsort(scores, kind="stable")[: np.isfinite(scores).sum()]
        near = (scores <= self._threshold + NEAR_MISS * self._margin).sum()
        rows = rows[: max(near, 5 * self._cube.size)]
        residuals = [self.archive.residuals[row] for row in rows]

        at_centre = self._centre - self._cube.origins  # in proportion to the best parameters
        ratios = (points[rows] - self._cube.origins) / np.where(at_centre > 0, at_centre, 1)
        linear = points[rows] - self._centre
        logarithmic = np.where(at_centre > 0, at_centre * np.log(np.maximum(ratios, 1e-3)), linear)
        fits = []
        for offsets in (linear, logarithmic):
            terms = np.column_stack([offsets, np.ones(len(rows))])
            if len(rows) > terms.shape[1] and residuals[0] is not None:
                coefficients = np.linalg.lstsq(terms, np.array(residuals), rcond=1e-9)[0]
                misfit = np.abs(terms @ coefficients - residuals).sum()
                fits.append((misfit, coefficients[:-1]))
        return min(fits, key=lambda fit: fit[0])[1] if fits else None

    def _shifted(self, point: np.ndarray, change: np.ndarray, logarithmic: bool) -> np.ndarray:
        """Move a point by `change`.

        In logarithms, a change that is a tenth of the best parameter multiplies by exp(0.1).
        """
        at_centre, here = self._centre - self._cube.origins, point - self._cube.origins
        scaled = logarithmic & (at_centre > 0) & (here > 0)
        growth = np.expm1(np.clip(change / np.where(scaled, at_centre, 1), -30, 30))
        return point + np.where(scaled, np.nan_to_num(here) * growth, change)

    def _next(self, walker: _Walker) -> np.ndarray:
        """The walker's next point: a step along its axis, with the other axes making up for it."""
        if walker.retry is not None:
            return walker.retry
        axis, here = walker.axis, walker.point[walker.axis]
        step = max(walker.step, self._cube.cells[axis])
        goal = float(np.clip(walker.end, here - step, here + step))
        push = goal - here
        origin = self._cube.origins[axis]
        point = walker.point.copy()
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
        """Advance if the point fits. Otherwise correct it and retry, or take a shorter step."""
        moved = abs(point - walker.point)[walker.axis]
        walker.retry = None
        if score <= self._threshold and moved:
            walker.step *= GROWTH_AFTER_CORRECTION if walker.corrections else GROWTH
            walker.point, walker.corrections = point, 0
            return
        if score <= self._threshold + UNLUCKY * self._margin:
            walker.retry = point
        if self._slopes is not None and residuals is not None:
            change = _correction(self._slopes, walker.axis, residuals)
            expected = np.linalg.norm(residuals + change @ self._slopes)
            if expected < USEFUL_CORRECTION * np.linalg.norm(residuals):
                walker.retry = self._shifted(point, change, walker.logarithmic)
        if walker.retry is not None and moved and walker.corrections < MOST_CORRECTIONS:
            walker.corrections += 1
            return
        walker.retry = None
        walker.step = min(walker.step, moved) / SHRINKAGE
        walker.corrections = 0
        walker.logarithmic = not walker.logarithmic
        walker.setbacks += 1


def _correction(slopes: np.ndarray, axis: int, residuals: np.ndarray) -> np.ndarray:
    """The change in the other axes that best cancels the residuals, by ridge regression."""
    free = np.arange(len(slopes)) != axis
    normal = slopes[free] @ slopes[free].T
    # The penalty holds back axes with little effect, which would have to leave the cube to help.
    ridge = 1e-3 * np.diag(normal) + 1e-4 * slopes[axis] @ slopes[axis] + 1e-300
    change = np.zeros(len(slopes))
    change[free] = -np.linalg.solve(normal + np.diag(ridge), slopes[free] @ residuals)
    return change
