"""Smooth curves through the data, and the size of the noise around them.

The curves give integral matching a path to integrate along, and every fit its first guess. The
scatter around them gives each observation its weight. Each curve is a smoothing spline, whose
roughness is chosen by generalised cross-validation (Craven and Wahba, 1979).

In a series that spans decades, the noise of the large values would hide the small ones. Such a
series is also smoothed as square roots, which suits counts, and as logarithms, which suits
proportional errors. The likeliest of the three is kept (Box and Cox, 1964).
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.interpolate import BSpline, make_interp_spline
from scipy.special import boxcox, inv_boxcox

from igsslab.methods.dynamics.data import Data

DEGREE = 5  # SciPy's smoothing spline is cubic, which is too coarse for data with little noise
TINY = 1e-300  # added where a division or a logarithm must not meet 0
GROWTH_BY_POWER = {0.5: "as that of counts does", 0.0: "in proportion to its level"}
ZERO_OFFSET = 3 / 8  # times the smallest value above 0, as Anscombe (1948) adds to counts

# Rules of thumb.
MOST_KNOTS = 400
WIDE_RANGE = 100  # a series spans decades if its largest value is this many times its smallest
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
        growth: For each stock whose noise grows with its level, how it does, in words.
    """

    curves: list[list[BSpline]]
    noise: list[np.ndarray]
    level: np.ndarray
    growth: dict[str, str]

    def at(self, run: int, times: np.ndarray) -> np.ndarray:
        """The smoothed stocks of one run, with shape (times, stocks)."""
        return np.column_stack([_value_at(curve, times) for curve in self.curves[run]])


class _Fit(NamedTuple):
    """One stock's curve in each run that observed it, and the noise around those.

    Attributes:
        curves: A spline for each of those runs.
        noise_sd: Gives the noise's SD at any values of the stock.
        level: The noise's SD overall, as a share of the stock's own SD.
        growth: How the noise grows with the stock, in words. Empty if it does not.
        deviance: How unlikely the residuals are, with a cost for the curves' flexibility.
    """

    curves: list[BSpline]
    noise_sd: Callable[[np.ndarray], np.ndarray]
    level: float
    growth: str
    deviance: float


def smooth(data: Data) -> Smoothed:
    """Fit a curve to each stock in each run, and estimate each stock's noise from all its runs.

    Where a stock was not observed, its curve is a constant, as a first guess.
    """
    curves: list[list[BSpline]] = [[] for _ in data.runs]
    noise = [np.ones((len(run), len(data.stocks))) for run in data.runs]
    level = np.zeros(len(data.stocks))
    growth = {}
    absent = data.absent
    for column, (stock, scale) in enumerate(zip(data.stocks, data.scale, strict=True)):
        if stock in data.hidden:
            for run_curves in curves:
                run_curves.append(_constant(scale))
            continue
        observed = {
            number: run[stock].dropna()
            for number, run in enumerate(data.runs)
            if run[stock].count() > 1 and not absent[number, column]
        }
        fit = _best_fit(list(observed.values()), scale)
        fitted_curves = dict(zip(observed, fit.curves, strict=True))
        typical = np.concatenate(list(observed.values())).mean()
        for number, run in enumerate(data.runs):
            guess = run[stock].mean() if run[stock].count() else typical
            curve = fitted_curves.get(number, _constant(guess))
            curves[number].append(curve)
            noise[number][:, column] = fit.noise_sd(_value_at(curve, run.index.to_numpy()))
        level[column] = fit.level
        if fit.growth:
            growth[stock] = fit.growth
    return Smoothed(curves, noise, level, growth)


def _best_fit(observed: list[pd.Series], scale: float) -> _Fit:
    """Smooth the values as they are, or their roots or logarithms if that is clearly better."""
    plain = _plain_fit(observed, scale)
    values = np.concatenate(observed)
    spans_decades = values.min() >= 0 and values.max() > WIDE_RANGE * values.min()
    if plain.level <= VISIBLE_NOISE or not spans_decades:
        return plain
    fits = [_transformed_fit(observed, scale, power) for power in GROWTH_BY_POWER]
    best = min(fits, key=lambda fit: fit.deviance)
    return best if best.deviance + PROPORTIONAL_EVIDENCE < plain.deviance else plain


def _plain_fit(observed: list[pd.Series], scale: float) -> _Fit:
    """Curves through the values themselves. The noise is even, or in part proportional."""
    curves, fitted, freedom = _splines(observed)
    residuals = np.concatenate(observed) - fitted
    overall_sd = np.sqrt((residuals**2).sum() / max(freedom, 1e-3))
    level = max(overall_sd / scale, NEGLIGIBLE_ERROR)
    share = _proportional_share(residuals, fitted) if level > VISIBLE_NOISE else 0.0

    def noise_sd(values: np.ndarray) -> np.ndarray:
        return level * scale * np.sqrt(1 - share + share * values**2 / np.mean(fitted**2))

    deviance = _deviance(residuals, noise_sd(fitted), freedom)
    return _Fit(curves, noise_sd, level, "with its level" if share else "", deviance)


def _transformed_fit(observed: list[pd.Series], scale: float, power: float) -> _Fit:
    """Curves through the values after a Box-Cox transformation, which makes their noise even."""
    values = np.concatenate(observed)
    offset = ZERO_OFFSET * values[values > 0].min() if values.min() == 0 else 0.0
    transformed = [boxcox(series + offset, power) for series in observed]
    curves, fitted, freedom = _splines(transformed)
    residuals = np.concatenate(transformed) - fitted
    transformed_sd = np.sqrt((residuals**2).sum() / max(freedom, 1e-3))
    lowest = values.min() + offset

    def noise_sd(levels: np.ndarray) -> np.ndarray:
        return transformed_sd * np.maximum(levels + offset, lowest) ** (1 - power)

    def transformed_back(curve: BSpline, times: np.ndarray) -> BSpline:
        levels = inv_boxcox(np.maximum(curve(times), boxcox(lowest / 2, power)), power)
        return make_interp_spline(times, levels - offset, k=3)

    curves = [
        transformed_back(curve, series.index.to_numpy())
        for curve, series in zip(curves, observed, strict=True)
    ]
    slopes = (values + offset) ** (1 - power)  # of the values, by the transformed values
    level = np.sqrt(np.mean(noise_sd(values) ** 2)) / scale
    # A spline can pass through a few wild small values, and so hide that the noise is not even
    # after all. Local differences cannot.
    differences = np.concatenate([_local_residuals(series) for series in transformed])
    deviance = max(
        _deviance(residuals * slopes, slopes, freedom),
        len(values) * np.log(np.mean(differences**2) + TINY) + 2 * np.log(slopes).sum(),
    )
    return _Fit(curves, noise_sd, level, GROWTH_BY_POWER[power], deviance)


def _local_residuals(series: pd.Series) -> np.ndarray:
    """Second divided differences, scaled to the noise's SD (Gasser and others, 1986)."""
    gaps = np.diff(series.index)
    before = gaps[1:] / (gaps[1:] + gaps[:-1])
    after = 1 - before
    values = series.to_numpy()
    residuals = before * values[:-2] + after * values[2:] - values[1:-1]
    return residuals / np.sqrt(1 + before**2 + after**2)


def _deviance(residuals: np.ndarray, relative_sds: np.ndarray, freedom: float) -> float:
    """The deviance of noise in proportion to `relative_sds`, by generalised cross-validation."""
    count = len(residuals)
    mean_square = np.mean((residuals / relative_sds) ** 2) * (count / max(freedom, 1e-3)) ** 2
    return float(count * np.log(mean_square + TINY) + 2 * np.log(relative_sds).sum())


def _splines(observed: list[pd.Series]) -> tuple[list[BSpline], np.ndarray, float]:
    """A spline for each series, all their fitted values, and the degrees of freedom left."""
    fits = [_spline(series.index.to_numpy(), series.to_numpy()) for series in observed]
    curves = [curve for curve, _ in fits]
    fitted = [curve(series.index) for curve, series in zip(curves, observed, strict=True)]
    return curves, np.concatenate(fitted), sum(freedom for _, freedom in fits)


def _constant(value: float) -> BSpline:
    return BSpline([0, 1], [value], 0)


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
