"""Cheap local models of the score, fitted to the archive, and their minima.

A surrogate is a linear or quadratic function fitted to the calls nearest the search. Fitting many
noisy calls at once averages their noise away. A surrogate of the score must be quadratic to have a
minimum, which takes about n^2 / 2 points for n parameters. A linear surrogate of each residual has
one too, in its sum of squares, and takes only about n points.

The constants were tuned on the problems in benchmarks/calibration.py.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from igsslab.optimizers.box import Archive

NEWTON_STEPS = 4  # where the surrogate's sum of squares is quartic, so that one step is not exact
DAMPINGS = np.geomspace(1e-7, 10, 40)  # from a full Newton step to a short step downhill
SPARE_POINTS = 1.2  # times the number of coefficients, below which no surrogate is fitted
OUTLIER = 3  # times the typical excess over the best score, beyond which a call counts less


@dataclass(frozen=True)
class Frame:
    """Local coordinates, in which the search's samples have mean 0 and SD 1 in every direction."""

    centre: np.ndarray
    whiten: np.ndarray

    def local(self, points: np.ndarray) -> np.ndarray:
        """Points (count, axes) of the cube, in these coordinates."""
        return (points - self.centre) @ self.whiten


@dataclass(frozen=True)
class Design:
    """A kind of surrogate.

    Attributes:
        residuals: Whether it models each residual, rather than the score.
        quadratic: Whether it has squares and products of the axes, rather than only the axes.
        points_per_term: How many of the nearest points it is fitted to, for each coefficient.
    """

    residuals: bool
    quadratic: bool
    points_per_term: float


def _terms(z: np.ndarray, quadratic: bool) -> np.ndarray:
    rows, columns = np.triu_indices(z.shape[1] if quadratic else 0)
    return np.column_stack([np.ones(len(z)), z, z[:, rows] * z[:, columns]])


@dataclass(frozen=True)
class Surrogate:
    """A fitted surrogate. Its outputs are the residuals, or just the score."""

    frame: Frame
    design: Design
    coefficients: np.ndarray  # (terms, outputs)

    def predict(self, points: np.ndarray) -> np.ndarray:
        """The outputs (count, outputs) at points (count, axes)."""
        return _terms(self.frame.local(points), self.design.quadratic) @ self.coefficients

    def slopes(self, point: np.ndarray) -> np.ndarray:
        """The derivatives (axes, outputs) at a point."""
        # Central differences are exact for a quadratic, whatever the step.
        step = 1 / np.linalg.norm(self.frame.whiten, axis=1)
        rise = self.predict(point + np.diag(step)) - self.predict(point - np.diag(step))
        return rise / (2 * step[:, None])

    def minimum(self, radius: float) -> np.ndarray:
        """The lowest point in the cube within `radius` of the centre, by damped Newton steps."""
        frame, point = self.frame, self.frame.centre
        metric = frame.whiten @ frame.whiten.T
        for _ in range(NEWTON_STEPS if self.design.quadratic and self.design.residuals else 1):
            gradient, hessian = self._derivatives(point)
            # Dividing by the surrogate's steepness lets the same dampings suit any units.
            scale = np.abs(np.linalg.eigvals(np.linalg.solve(metric, hessian))).max() + 1e-300
            scale += np.sqrt(abs(gradient @ np.linalg.solve(metric, gradient)))
            damping = DAMPINGS[:, None, None]  # all are tried, and the lowest result is kept
            pull = (hessian @ (point - frame.centre) - gradient) / scale
            options = _solve_in_cube(hessian / scale + damping * metric, pull, frame.centre)
            near = np.linalg.norm(frame.local(options), axis=1) <= radius
            options = np.vstack([point, options[near]])
            point = options[self._value(options).argmin()]
        return point

    def _value(self, points: np.ndarray) -> np.ndarray:
        predicted = self.predict(points)
        return (predicted**2).sum(axis=1) if self.design.residuals else predicted[:, 0]

    def _derivatives(self, point: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        slopes = self.slopes(point)
        if self.design.residuals:  # Gauss-Newton
            return slopes @ self.predict(point[None])[0], slopes @ slopes.T
        size = len(point)
        upper = np.zeros((size, size))
        upper[np.triu_indices(size)] = self.coefficients[1 + size :, 0]
        return slopes[:, 0], self.frame.whiten @ (upper + upper.T) @ self.frame.whiten.T


def _solve_in_cube(matrices: np.ndarray, pull: np.ndarray, centre: np.ndarray) -> np.ndarray:
    """Solve `matrix @ (point - centre) = pull` for each matrix, keeping the points in the cube.

    Where a solution leaves the cube, that axis is fixed at its bound and the rest solved again.
    """
    matrices, pulls = matrices.copy(), np.tile(pull, (len(matrices), 1))
    for _ in range(3):
        points = centre + np.linalg.solve(matrices, pulls[..., None])[..., 0]
        inside = np.clip(points, 0, 1)
        which, axis = np.nonzero(points != inside)
        if not len(which):
            break
        matrices[which, axis] = np.eye(len(centre))[axis]
        pulls[which, axis] = inside[which, axis] - centre[axis]
    return np.where(np.abs(inside - inside.round()) < 1e-12, inside.round(), inside)


def fit_surrogate(archive: Archive, frame: Frame, design: Design) -> Surrogate | None:
    """Weighted least squares on the points nearest the centre. None if they are too few."""
    points, scores = archive.arrays()
    usable = np.flatnonzero(np.isfinite(scores))
    if not len(usable) or (design.residuals and archive.residuals[usable[0]] is None):
        return None
    z = frame.local(points.take(usable, axis=0))
    count = _terms(z[:1], design.quadratic).shape[1]
    if len(usable) < SPARE_POINTS * count + 1:
        return None
    distances = np.sqrt(np.einsum("pa,pa->p", z, z))
    # Partitioning first spares sorting the whole archive.
    wanted = min(int(design.points_per_term * count) + 2, len(usable))
    close = np.flatnonzero(distances <= np.partition(distances, wanted - 1)[wanted - 1])
    nearest = close[np.argsort(distances[close], kind="stable")[:wanted]]
    rows = usable[nearest]
    values = (
        np.array([archive.residuals[row] for row in rows])
        if design.residuals
        else scores[rows, None]
    )
    # Nearer points count more, and the furthest still counts a little.
    weights = 1 - (distances[nearest] / (1.1 * distances[nearest].max() + 1e-300)) ** 2
    # Wild evaluations, such as a run that explodes, must not set the fit.
    typical = np.median(np.abs(scores[rows] - scores[rows].min())) + 1e-300
    weights /= np.maximum((scores[rows] - scores[rows].min()) / (OUTLIER * typical), 1)
    terms = _terms(z[nearest], design.quadratic) * weights[:, None]
    coefficients = np.linalg.lstsq(terms, values * weights[:, None], rcond=1e-10)[0]
    return Surrogate(frame, design, coefficients) if np.isfinite(coefficients).all() else None
