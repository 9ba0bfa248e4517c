"""Notice a parameter that sets how noisy the model is, rather than what it does on average.

A mean distance from the data is smallest for a model with no noise, so a calibration drives such a
parameter to its quiet end whatever its true value. No further calls are needed to notice that.
Among the calls made, a regression on the parameters gives the average output, and what it leaves
over is the noise. A noise parameter changes the second and not the first.
"""

from __future__ import annotations

import numpy as np
from scipy import stats

from igsslab.optimizers.box import Archive

# Rules of thumb, checked in benchmarks/misfit.py.
CALLS_FOR_EACH_TERM = 6
MOST_CALLS = 2000
LEAST_CORRELATION = 0.5  # between the parameter's rank and the noise's
NEAR = 0.1  # a distance in the unit cube


def find_noise_axes(archive: Archive, best: np.ndarray) -> list[int]:
    """The axes of the unit cube that mostly set the noise."""
    points, scores = archive.arrays()
    worked = np.flatnonzero(np.isfinite(scores))[:MOST_CALLS]
    residuals = np.array([archive.residuals[call] for call in worked])
    with np.errstate(all="ignore"):
        return [
            axis
            for axis in range(len(best))
            if _sets_the_noise(points[worked] - best, residuals, axis)
        ]


def _sets_the_noise(offsets: np.ndarray, residuals: np.ndarray, axis: int) -> bool:
    own, others = offsets[:, axis], np.delete(offsets, axis, axis=1)
    terms = np.column_stack([own, np.ones(len(own)), others, others**2])
    if len(own) < CALLS_FOR_EACH_TERM * terms.shape[1] or np.ptp(own) == 0:
        return False
    # Far from the best point the regression is poor, so those calls are given little weight.
    distances = np.linalg.norm(others, axis=1)
    weights = 1 / (1 + (distances / NEAR) ** 2)
    slopes = np.linalg.lstsq(terms * weights[:, None], residuals * weights[:, None], rcond=None)[0]
    left_over = residuals - terms @ slopes
    noise = _noise_in(left_over)
    if not noise.min() > 0:
        return False

    # The noise must follow this parameter, and not merely grow with distance from the best point.
    ranks = stats.rankdata(np.column_stack([noise, own, distances]), axis=0)
    precision = np.linalg.pinv(np.corrcoef(ranks[:, : 3 if others.size else 2], rowvar=False))
    correlation = abs(precision[0, 1]) / np.sqrt(precision[0, 0] * precision[1, 1])

    # Across the parameter's range, the noise must change more than the average output does.
    spread = np.linalg.norm(left_over, axis=1)
    line = np.polyfit(own, spread, 1, w=weights)
    return bool(correlation > LEAST_CORRELATION and np.linalg.norm(slopes[0]) < abs(line[0]))


def _noise_in(left_over: np.ndarray) -> np.ndarray:
    """The size of each call's noise, from what a regression left over (calls, residuals)."""
    # What the regression missed of the average has a few shapes, whereas noise has every shape.
    shapes = np.linalg.svd(left_over, full_matrices=False)[2][: left_over.shape[1] // 4]
    return np.linalg.norm(left_over - left_over @ shapes.T @ shapes, axis=1)
