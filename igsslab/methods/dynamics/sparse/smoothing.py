"""Smooth curves through the data, and the size of the noise around them.

The curves give integral matching a path to integrate along, and every fit its first guess. The
scatter around them gives each observation its weight. Each curve is a smoothing spline, whose
roughness is chosen by generalised cross-validation (Craven and Wahba, 1979).
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.interpolate import BSpline

from igsslab.methods.dynamics.data import Data

DEGREE = 5  # SciPy's smoothing spline is cubic, which is too coarse for data with little noise
TINY = 1e-300  # added where a division or a logarithm must not meet 0

# Rules of thumb.
MOST_KNOTS = 400
NEGLIGIBLE_ERROR = 1e-5  # in SDs of the stock: smaller errors count as none
VISIBLE_NOISE = 1e-3  # in SDs of the stock: smaller noise is taken to be of even size
PROPORTIONAL_SHARES = (0, 0.5, 0.8, 0.95, 0.99)  # the values that `_proportional_share` tries
PROPORTIONAL_EVIDENCE = 10  # the fall in deviance that a share above 0 must bring
PENALTIES = np.geomspace(1e-7, 1e12, 80)  # the weights of roughness that cross-validation tries


@dataclass(frozen=True, eq=False)
class Smoothed:
    """The data without their noise.

    Attributes:
        curves: The spline of each stock in each run, as `curves[run][stock]`.
        noise: For each run, the noise SD of every observation, with shape (rows, stocks).
        level: Each stock's noise SD overall, as a share of the stock's own SD.
    """

    curves: list[list[BSpline]]
    noise: list[np.ndarray]
    level: np.ndarray

    def at(self, run: int, times: np.ndarray) -> np.ndarray:
        """The smoothed stocks of one run, with shape (times, stocks)."""
        return np.column_stack([_value_at(curve, times) for curve in self.curves[run]])


def smooth(data: Data) -> Smoothed:
    """Fit a curve to each stock in each run, and estimate each stock's noise from all its runs."""
    curves: list[list[BSpline]] = [[] for _ in data.runs]
    noise = [np.empty((len(run), len(data.stocks))) for run in data.runs]
    level = np.empty(len(data.stocks))
    for column, (stock, scale) in enumerate(zip(data.stocks, data.scale, strict=True)):
        observed = [run[stock].dropna() for run in data.runs]
        fitted_by_run = []
        degrees_of_freedom = 0.0
        for run_curves, series in zip(curves, observed, strict=True):
            curve, freedom = _spline(series.index.to_numpy(), series.to_numpy())
            run_curves.append(curve)
            fitted_by_run.append(curve(series.index))
            degrees_of_freedom += freedom
        fitted = np.concatenate(fitted_by_run)
        residuals = np.concatenate(observed) - fitted

        noise_sd = np.sqrt((residuals**2).sum() / max(degrees_of_freedom, 1e-3))
        level[column] = max(noise_sd / scale, NEGLIGIBLE_ERROR)
        share = _proportional_share(residuals, fitted) if level[column] > VISIBLE_NOISE else 0.0
        for run, run_curves, run_noise in zip(data.runs, curves, noise, strict=True):
            values = _value_at(run_curves[column], run.index.to_numpy())
            relative_variance = 1 - share + share * values**2 / np.mean(fitted**2)
            run_noise[:, column] = level[column] * scale * np.sqrt(relative_variance)
    return Smoothed(curves, noise, level)


def _value_at(curve: BSpline, times: np.ndarray) -> np.ndarray:
    """Outside its own span, a curve keeps its first or last value."""
    return curve(np.clip(times, curve.t[0], curve.t[-1]))


def _proportional_share(residuals: np.ndarray, fitted: np.ndarray) -> float:
    """The share of the noise's variance that grows with the value. 0 unless that is clear."""
    shares = np.array(PROPORTIONAL_SHARES)[:, None]
    variances = 1 - shares + shares * fitted**2 / (np.mean(fitted**2) + TINY)
    mean_squares = (residuals**2 / variances).mean(axis=1)
    deviances = len(residuals) * np.log(mean_squares + TINY) + np.log(variances).sum(axis=1)
    if deviances[0] - deviances.min() > PROPORTIONAL_EVIDENCE:
        return float(shares[deviances.argmin(), 0])
    return 0.0


def _spline(times: np.ndarray, values: np.ndarray) -> tuple[BSpline, float]:
    """A cross-validated smoothing spline, and the degrees of freedom left in its residuals."""
    breaks = np.quantile(times, np.linspace(0, 1, min(len(times) - 2, MOST_KNOTS)))
    breaks = np.delete(breaks, [1, 2, -3, -2])  # knots next to the ends make it ill-conditioned
    knots = np.pad(breaks, DEGREE, mode="edge")
    basis = BSpline(knots, np.eye(len(breaks) + DEGREE - 1), DEGREE)

    # Change to components that are orthogonal both at the data's times and in their roughness (the
    # Demmler-Reinsch basis). A penalty on roughness then only shrinks each component by a factor.
    orthogonal, triangle = np.linalg.qr(basis(times))
    inverse = np.linalg.pinv(triangle, rcond=1e-12)
    _, singular, rotation = np.linalg.svd(
        _roughness_matrix(basis, breaks) @ inverse, full_matrices=False
    )
    roughness = (singular / np.median(singular[singular > 1e-13 * singular[0]])) ** 2
    mean = values.mean()
    components = rotation @ (orthogonal.T @ (values - mean))
    unexplained = ((values - mean - orthogonal @ (rotation.T @ components)) ** 2).sum()

    shrinkage = 1 / (1 + PENALTIES[:, None] * roughness)  # (penalties, components)
    freedom = len(times) - shrinkage.sum(axis=1)
    squared_errors = unexplained + (((1 - shrinkage) * components) ** 2).sum(axis=1)
    # Plain cross-validation now and then picks a curve that follows the noise. So a flexible curve
    # pays an extra factor, whose strength (a rule of thumb) grows with the length of the series.
    strength = min(len(times) / 60, 1.5)
    criterion = squared_errors / freedom**2 * np.exp(strength * (1 - freedom / len(times)))
    best = int(criterion.argmin())
    coefficients = mean + inverse @ (rotation.T @ (shrinkage[best] * components))
    return BSpline(knots, coefficients, DEGREE), float(freedom[best])


def _roughness_matrix(basis: BSpline, breaks: np.ndarray) -> np.ndarray:
    """A matrix R such that |R c|^2 is in proportion to the roughness of the spline c.

    Roughness is the integral of the squared third derivative. Three Gauss-Legendre points between
    each pair of knots give that exactly.
    """
    nodes, weights = np.polynomial.legendre.leggauss(3)
    widths = np.diff(breaks)[:, None]
    points = breaks[:-1, None] + widths * (nodes + 1) / 2
    return basis(points.ravel(), nu=3) * np.sqrt(widths * weights).reshape(-1, 1)
