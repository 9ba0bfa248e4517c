"""Cheap local models of the score, fitted to the archive, and their minima.

Fitting many noisy evaluations at once averages their noise away. Modelling each residual, rather
than only the score, also needs far fewer points: about as many as parameters, not their square.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from igsslab.optimizers.box import Archive


@dataclass(frozen=True)
class Frame:
    """Local coordinates z = (point - centre) @ whiten, in which the search is a unit normal."""

    centre: np.ndarray
    whiten: np.ndarray

    def local(self, points: np.ndarray) -> np.ndarray:
        return (points - self.centre) @ self.whiten


@dataclass(frozen=True)
class Design:
    """What a surrogate models, and how many of the nearest points it uses for each coefficient."""

    residuals: bool
    quadratic: bool
    points_per_term: float


def _terms(z: np.ndarray, quadratic: bool) -> np.ndarray:
    rows, columns = np.triu_indices(z.shape[1] if quadratic else 0)
    return np.column_stack([np.ones(len(z)), z, z[:, rows] * z[:, columns]])


@dataclass(frozen=True)
class Surrogate:
    frame: Frame
    design: Design
    coefficients: np.ndarray  # (terms, outputs)

    def predict(self, points: np.ndarray) -> np.ndarray:
        return _terms(self.frame.local(points), self.design.quadratic) @ self.coefficients

    def slopes(self, point: np.ndarray) -> np.ndarray:
        """(axes, outputs). Central differences are exact for a quadratic, whatever the step."""
        step = 1 / np.linalg.norm(self.frame.whiten, axis=1)
        rise = self.predict(point + np.diag(step)) - self.predict(point - np.diag(step))
        return rise / (2 * step[:, None])

    def minimum(self, radius: float) -> np.ndarray:
        """The lowest point in the cube within `radius` of the centre, by damped Newton steps."""
        frame, point = self.frame, self.frame.centre
        metric = frame.whiten @ frame.whiten.T
        for _ in range(4 if self.design.quadratic and self.design.residuals else 1):
            gradient, hessian = self._derivatives(point)
            scale = np.abs(np.linalg.eigvals(np.linalg.solve(metric, hessian))).max() + 1e-300
            scale += np.sqrt(abs(gradient @ np.linalg.solve(metric, gradient)))
            damping = np.geomspace(1e-7, 10, 40)[:, None, None]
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
    """Solve each `matrix @ (point - centre) = pull`, pinning to its bound an axis that leaves."""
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
    if len(usable) < 1.2 * count + 1:
        return None
    distances = np.sqrt(np.einsum("pa,pa->p", z, z))
    wanted = min(int(design.points_per_term * count) + 2, len(usable))
    close = np.flatnonzero(distances <= np.partition(distances, wanted - 1)[wanted - 1])
    nearest = close[np.argsort(distances[close], kind="stable")[:wanted]]
    rows = usable[nearest]
    values = (
        np.array([archive.residuals[row] for row in rows])
        if design.residuals
        else scores[rows, None]
    )
    weights = 1 - (distances[nearest] / (1.1 * distances[nearest].max() + 1e-300)) ** 2
    # Wild evaluations, such as a run that explodes, must not set the fit.
    typical = np.median(np.abs(scores[rows] - scores[rows].min())) + 1e-300
    weights /= np.maximum((scores[rows] - scores[rows].min()) / (3 * typical), 1)
    terms = _terms(z[nearest], design.quadratic) * weights[:, None]
    coefficients = np.linalg.lstsq(terms, values * weights[:, None], rcond=1e-10)[0]
    return Surrogate(frame, design, coefficients) if np.isfinite(coefficients).all() else None
