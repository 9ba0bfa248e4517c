"""Fit a structure's constants, and each segment's start, by the Levenberg-Marquardt method.

A general solver, such as SciPy's, would treat every segment's start as one more unknown. Here the
starts are eliminated segment by segment, and one call of the simulator gives all the derivatives,
so the time grows only in proportion to the length of the data.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from igsslab.methods.dynamics.sparse.shooting import NUDGE, MultipleShooting
from igsslab.methods.dynamics.sparse.structure import Structure

# Rules of thumb.
FIRST_DAMPING = 1e-6
LEAST_DAMPING = 1e-13
LEAST_DAMPING_AFTER_FAILURE = 1e-7
DAMPING_FALL = 30  # the divisor after a step that helps
DAMPING_RISE = 15  # the factor after a step that does not
STALLED_DAMPING = 1e-4  # above this, a step that changes nothing ends the fit
CONVERGED = 0.03  # a change in deviance
LONGEST_THETA_STEP = 1.5  # in the logarithm of a theta
RIDGE = 1e-6  # keeps the equations solvable where the data say nothing about an unknown


@dataclass(frozen=True, eq=False)
class Solution:
    """A fitted structure.

    Attributes:
        structure: The structure, with its fitted constants.
        path: Its simulated stocks, with shape (rows, stocks).
        deviance: How badly that path fits. See `MultipleShooting.deviance`.
        covariance: The covariance matrix of the constants.
    """

    structure: Structure
    path: np.ndarray
    deviance: float
    covariance: np.ndarray


def solve(
    shooting: MultipleShooting, structure: Structure, guess: np.ndarray, iterations: int = 25
) -> Solution | None:
    """Fit, starting from the structure's constants and the path `guess`. None if that diverges."""
    program = shooting.program(structure)
    count = structure.size
    is_theta = np.arange(count) >= len(structure.flows)
    # Set 0 is not nudged. Each other set nudges one constant, or one stock's start in all segments.
    unknowns = count + structure.stock_count
    nudges = NUDGE * np.eye(unknowns, unknowns + 1, 1)
    constant_factors = 1 + nudges[:count]
    start_shifts = shooting.scale[:, None] * nudges[count:] * shooting.free_starts[..., None]

    def simulate_nudged(constants: np.ndarray, initial: np.ndarray) -> np.ndarray | None:
        return shooting.simulate_sets(
            program, constants[:, None] * constant_factors, initial[..., None] + start_shifts
        )

    constants = structure.constants
    initial = guess[shooting.first_rows]
    paths = simulate_nudged(constants, initial)
    if paths is None:
        return None
    deviance = shooting.deviance(paths[..., 0])
    equations = _NormalEquations(shooting, paths, count)
    damping = FIRST_DAMPING
    for _ in range(iterations):
        relative_change, start_change = equations.step(damping)
        # A theta must stay positive, so it moves on a logarithmic scale.
        theta_factors = np.exp(np.clip(relative_change, -LONGEST_THETA_STEP, LONGEST_THETA_STEP))
        new_constants = constants * np.where(is_theta, theta_factors, 1 + relative_change)
        new_initial = initial + start_change * shooting.scale
        new_paths = simulate_nudged(new_constants, new_initial)
        new_deviance = math.inf if new_paths is None else shooting.deviance(new_paths[..., 0])

        gain = deviance - new_deviance
        if new_paths is not None and gain > 0:
            constants, initial = new_constants, new_initial
            paths, deviance = new_paths, new_deviance
            equations = _NormalEquations(shooting, paths, count)
        if abs(gain) < CONVERGED and (gain > 0 or damping > STALLED_DAMPING):
            break
        if gain > 0:
            damping = max(damping / DAMPING_FALL, LEAST_DAMPING)
        else:
            damping = max(damping * DAMPING_RISE, LEAST_DAMPING_AFTER_FAILURE)
    covariance = equations.relative_covariance() * np.outer(constants, constants)
    return Solution(structure.with_constants(constants), paths[..., 0].copy(), deviance, covariance)


class _NormalEquations:
    """The linearised least-squares problem around one path.

    Each segment has a Gram matrix of these columns: the weighted residuals, their derivatives by
    the `count` constants, and their derivatives by the segment's starting stocks.
    """

    def __init__(self, shooting: MultipleShooting, paths: np.ndarray, count: int) -> None:
        weights = shooting.weights / np.sqrt(shooting.variances(paths[..., 0]))
        columns = (paths - paths[..., :1]) / NUDGE
        columns[..., 0] = shooting.observed - paths[..., 0]
        columns *= weights[..., None]
        segments = np.split(columns, shooting.first_rows[1:])
        matrices = (segment.reshape(-1, segment.shape[-1]) for segment in segments)
        self._grams = np.array([matrix.T @ matrix for matrix in matrices])
        self._count = count

    def step(self, damping: float) -> tuple[np.ndarray, np.ndarray]:
        """The relative change in the constants, and the change in the starts in SDs."""
        reduced, start_response = self._eliminate_starts(damping)
        relative_change = _inverse(reduced[1:, 1:]) @ reduced[1:, 0]
        start_change = start_response[..., 0] - start_response[..., 1:] @ relative_change
        return relative_change, start_change

    def relative_covariance(self) -> np.ndarray:
        """The covariance of the constants, each as a share of its value."""
        reduced, _ = self._eliminate_starts(LEAST_DAMPING)
        return _inverse(reduced[1:, 1:])

    def _eliminate_starts(self, damping: float) -> tuple[np.ndarray, np.ndarray]:
        """Remove the starts, each of which affects only its own segment, by a Schur complement.

        Returns the Gram matrix that is left for the residuals and the constants, and for each
        segment the regression of those columns on its starts.
        """
        grams = self._grams.copy()
        diagonal = np.arange(1, grams.shape[1])
        grams[:, diagonal, diagonal] *= 1 + damping
        grams[:, diagonal, diagonal] += RIDGE
        shared = slice(None, self._count + 1)
        starts = slice(self._count + 1, None)
        start_response = np.linalg.solve(grams[:, starts, starts], grams[:, starts, shared])
        reduced = grams[:, shared, shared] - grams[:, shared, starts] @ start_response
        return reduced.sum(axis=0), start_response


def _inverse(matrix: np.ndarray) -> np.ndarray:
    """Invert a symmetric matrix that may be badly scaled, or singular."""
    sizes = np.sqrt(np.abs(np.diag(matrix))) + 1e-150
    values, vectors = np.linalg.eigh(matrix / np.outer(sizes, sizes))
    return vectors / np.maximum(values, 1e-14) @ vectors.T / np.outer(sizes, sizes)
