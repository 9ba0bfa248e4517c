"""Smooth curves through the data, and the size of the noise around them."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.interpolate import BSpline

from igsslab.methods.dynamics.data import Data

MOST_KNOTS = 400
FINEST = 1e-5  # errors below this share of a stock's SD count as none


@dataclass(frozen=True, eq=False)
class Smoothed:
    """`curves[run][stock]`, and each observation's noise SD as `noise[run]` (rows, stocks)."""

    curves: list[list[BSpline]]
    noise: list[np.ndarray]
    level: np.ndarray  # each stock's noise SD overall, as a share of its own SD

    def at(self, run: int, times: np.ndarray) -> np.ndarray:
        return np.column_stack([c(np.clip(times, c.t[0], c.t[-1])) for c in self.curves[run]])


def smooth(data: Data) -> Smoothed:
    curves: list[list[BSpline]] = [[] for _ in data.runs]
    noise = [np.empty((len(run), len(data.stocks))) for run in data.runs]
    level = np.empty(len(data.stocks))
    for at, (stock, scale) in enumerate(zip(data.stocks, data.scale, strict=True)):
        gaps, heights, freedom = [], [], 0.0
        for own, run in zip(curves, data.runs, strict=True):
            seen = run[stock].dropna()
            curve, spare = _spline(seen.index.to_numpy(), seen.to_numpy())
            own.append(curve)
            heights.append(curve(seen.index))
            gaps.append(seen.to_numpy() - heights[-1])
            freedom += spare
        gap, height = np.concatenate(gaps), np.concatenate(heights)
        level[at] = max(np.sqrt((gap**2).sum() / max(freedom, 1e-3)) / scale, FINEST)
        share = _proportional_share(gap, height) if level[at] > 1e-3 else 0.0
        for own, run, sds in zip(curves, data.runs, noise, strict=True):
            heights_now = own[at](np.clip(run.index, own[at].t[0], own[at].t[-1]))
            shape = 1 - share + share * heights_now**2 / np.mean(height**2)
            sds[:, at] = level[at] * scale * np.sqrt(shape)
    return Smoothed(curves, noise, level)


def _proportional_share(gaps: np.ndarray, heights: np.ndarray) -> float:
    """How much of the noise's variance grows with the value. 0 unless the evidence is clear."""
    shares = np.array([0, 0.5, 0.8, 0.95, 0.99])[:, None]
    shapes = 1 - shares + shares * heights**2 / (np.mean(heights**2) + 1e-300)
    deviance = len(gaps) * np.log((gaps**2 / shapes).mean(axis=1) + 1e-300) + np.log(shapes).sum(
        axis=1
    )
    return float(shares[deviance.argmin(), 0]) if deviance[0] - deviance.min() > 10 else 0.0


def _spline(times: np.ndarray, values: np.ndarray) -> tuple[BSpline, float]:
    """A cross-validated quintic smoothing spline, and its spare degrees of freedom.

    SciPy's smoothing spline is cubic, which is too coarse for data with little noise.
    """
    sites = np.quantile(times, np.linspace(0, 1, min(len(times) - 2, MOST_KNOTS)))
    inner = np.delete(
        sites, [1, 2, -3, -2]
    )  # knots next to the ends would leave it ill-conditioned
    knots = np.concatenate([[inner[0]] * 5, inner, [inner[-1]] * 5])
    basis = BSpline(knots, np.eye(len(inner) + 4), 5)
    nodes, weights = np.polynomial.legendre.leggauss(3)
    widths = np.diff(inner)[:, None]
    rough = basis((inner[:-1, None] + widths * (nodes + 1) / 2).ravel(), 3)
    rough *= np.sqrt(widths * weights).reshape(-1, 1)
    orthogonal, triangle = np.linalg.qr(basis(times))
    inverse = np.linalg.pinv(triangle, rcond=1e-12)
    _, singular, turn = np.linalg.svd(rough @ inverse, full_matrices=False)
    roughness = (singular / np.median(singular[singular > 1e-13 * singular[0]])) ** 2
    mean = values.mean()
    parts = turn @ (orthogonal.T @ (values - mean))
    unexplained = ((values - mean - orthogonal @ (turn.T @ parts)) ** 2).sum()
    kept = 1 / (1 + np.geomspace(1e-7, 1e12, 80)[:, None] * roughness)
    spare = len(times) - kept.sum(axis=1)
    errors = unexplained + (((1 - kept) * parts) ** 2).sum(axis=1)
    # Plain cross-validation now and then follows the noise, so only a large gain buys roughness.
    criterion = errors / spare**2 * np.exp(min(len(times) / 60, 1.5) * (1 - spare / len(times)))
    best = int(criterion.argmin())
    return BSpline(knots, mean + inverse @ (turn.T @ (kept[best] * parts)), 5), float(spare[best])
