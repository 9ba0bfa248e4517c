"""A mixture of normal distributions around a cloud of points, to draw more points like them."""

from __future__ import annotations

import warnings

import numpy as np
from scipy import special
from sklearn.exceptions import ConvergenceWarning
from sklearn.mixture import GaussianMixture

# Rules of thumb.
MOST_COMPONENTS = 12  # enough for several modes, or for a curved ridge in pieces
POINTS_FOR_EACH_NUMBER = 4  # that a component has to estimate
MOST_POINTS = 1500  # more would only slow the fit down
WIDE_SHARE, WIDENING = 0.15, 2.0  # some draws are twice as far out, to reach the tails


class Mixture:
    """Fitted by scikit-learn, and given heavier tails than the points have."""

    def __init__(self, points: np.ndarray, generator: np.random.Generator) -> None:
        points = generator.permutation(points)[:MOST_POINTS]
        size = points.shape[1]
        numbers = (size + 1) * (size + 2) // 2  # a weight, a mean and a covariance
        distinct = len(np.unique(points, axis=0))
        components = np.clip(distinct // (POINTS_FOR_EACH_NUMBER * numbers), 1, MOST_COMPONENTS)
        centre, scale = points.mean(axis=0), np.maximum(points.std(axis=0), 1e-12)
        fitted = GaussianMixture(
            components,
            reg_covar=1e-7,
            max_iter=12,
            init_params="k-means++",
            random_state=int(generator.integers(2**31)),
        )
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ConvergenceWarning)  # a rough fit proposes well enough
            fitted.fit((points - centre) / scale)
        self._weights = fitted.weights_
        self._means = centre + scale * fitted.means_
        self._roots = scale[:, None] * np.linalg.cholesky(fitted.covariances_)
        self._whiteners = np.linalg.inv(self._roots).transpose(0, 2, 1)

    def draw(self, count: int, generator: np.random.Generator) -> np.ndarray:
        """Points (count, axes)."""
        component = generator.choice(len(self._weights), count, p=self._weights)
        noise = generator.normal(size=(count, self._means.shape[1]))
        noise[generator.random(count) < WIDE_SHARE] *= WIDENING
        return self._means[component] + np.einsum("pij,pj->pi", self._roots[component], noise)

    def log_density(self, points: np.ndarray) -> np.ndarray:
        """At each point, up to a constant."""
        whitened = (points - self._means[:, None]) @ self._whiteners
        squares = np.einsum("cpi,cpi->cp", whitened, whitened)
        narrow = np.log(1 - WIDE_SHARE) - squares / 2
        wide = np.log(WIDE_SHARE / WIDENING ** points.shape[1]) - squares / (2 * WIDENING**2)
        log_volumes = np.log(np.einsum("cii->ci", self._roots)).sum(axis=1)
        each = np.logaddexp(narrow, wide) + (np.log(self._weights) - log_volumes)[:, None]
        return special.logsumexp(each, axis=0)
