"""What the data leave open: the parameters that fit about as well as the best."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from itertools import combinations

import numpy as np
import pandas as pd
from scipy.stats import rankdata

from igsslab.methods.calibration.bounds import Bound
from igsslab.methods.calibration.losses import Loss

# Rules of thumb.
NEAR_BOUND = 0.03  # as a share of the parameter's range
SHARE_OF_BEST_ERROR = 0.05
SHARE_OF_FLAT_ERROR = 0.005
RIDGE = 0.02  # keeps the correlation matrix invertible when two parameters trade exactly
# A pair's partial correlation must reach this share of the strongest that one of the two has,
SHARE_OF_STRONGEST = 0.6
LEAST_STRONGEST = 0.5  # which counts as at least this


def fit_threshold(fresh: np.ndarray, loss: Loss) -> float:
    """The highest error that counts as fitting about equally well.

    It is the best point's mean error plus the largest of: the SD of its runs, 5% of that error, and
    0.5% of the error of a flat line. The last two serve models with little or no noise.
    """
    flat = 0.0
    if not callable(loss.kind):
        level = loss.observed.mean().to_numpy()
        flat, _ = loss(np.broadcast_to(level, loss.observed.shape))
        if not flat:  # the observations are flat themselves
            flat = np.abs(loss.target[loss.seen]).mean()
    spread = fresh.std(ddof=1) if len(fresh) > 1 else 0.0
    return float(
        fresh.mean()
        + max(spread, SHARE_OF_BEST_ERROR * abs(fresh.mean()), SHARE_OF_FLAT_ERROR * flat)
    )


def describe_region(
    bounds: Mapping[str, Bound], best: np.ndarray, fitting: np.ndarray
) -> pd.DataFrame:
    """A row per parameter. `fitting` holds points of the unit cube, the best among them."""
    rows = {}
    for axis, (name, bound) in enumerate(bounds.items()):
        low, value, high = (
            bound.value(u) for u in (fitting[:, axis].min(), best[axis], fitting[:, axis].max())
        )
        # Being near a bound is not enough: the bound itself must fit, and the other one must not.
        at_low = low == bound.low and (best[axis] <= NEAR_BOUND or value == low)
        at_high = high == bound.high and (best[axis] >= 1 - NEAR_BOUND or value == high)
        anywhere = (low, high) == (bound.low, bound.high)
        on_bound = ""
        if (at_low or at_high) and not anywhere:
            on_bound = "lower" if at_low else "upper"
        # Whole numbers stand at the centres of their cells, so they span less than the cube.
        full_range = 1 - 1 / bound.levels if bound.levels else 1
        rows[name] = {
            "best": value,
            "low": low,
            "high": high,
            "share_of_range": np.ptp(fitting[:, axis]) / full_range,
            "on_bound": on_bound,
        }
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("parameter")


def find_trade_offs(
    names: list[str], fitting: np.ndarray, compensated: Iterable[int]
) -> list[tuple[str, str]]:
    """Pair up the parameters that can move far only when others move too.

    Two are paired if, across the points that fit, one follows the other with the rest held still.
    """
    axes = sorted(compensated)
    if len(axes) < 2:
        return []
    # The search crowds round the best point, which would drown the points that show the trade.
    distinct = np.unique(fitting[:, axes].round(2), axis=0)
    if len(distinct) <= len(axes):
        return []
    correlations = np.corrcoef(rankdata(distinct, axis=0), rowvar=False)
    precision = np.linalg.inv(correlations + RIDGE * np.eye(len(axes)))
    partial = np.abs(precision) / np.sqrt(np.outer(np.diag(precision), np.diag(precision)))
    np.fill_diagonal(partial, 0)
    strongest = np.maximum(partial.max(axis=1), LEAST_STRONGEST)
    return [
        (names[axes[a]], names[axes[b]])
        for a, b in combinations(range(len(axes)), 2)
        if partial[a, b] >= SHARE_OF_STRONGEST * min(strongest[a], strongest[b])
    ]
