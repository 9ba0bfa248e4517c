"""What the data leave open: the parameters that fit about as well as the best."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from itertools import combinations

import numpy as np
import pandas as pd
from scipy.stats import rankdata

from igsslab.methods.calibration.bounds import Bound
from igsslab.methods.calibration.losses import Loss

NEAR_BOUND = 0.03
STRONG = 0.6


def fit_threshold(fresh: np.ndarray, loss: Loss) -> float:
    """The highest error that counts as fitting about equally well.

    It is the best point's mean error plus the largest of: the SD of its runs, 5% of that error, and
    0.5% of the error of a flat line. The last two serve models with little or no noise.
    """
    flat = 0.0
    if not callable(loss.kind):
        level = loss.observed.mean().to_numpy()
        flat = (
            loss(np.broadcast_to(level, loss.observed.shape))[0]
            or np.abs(loss.target[loss.seen]).mean()
        )
    spread = fresh.std(ddof=1) if len(fresh) > 1 else 0.0
    return float(fresh.mean() + max(spread, 0.05 * abs(fresh.mean()), 0.005 * flat))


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
        rows[name] = {
            "best": value,
            "low": low,
            "high": high,
            "share_of_range": np.ptp(fitting[:, axis])
            / (1 - 1 / bound.levels if bound.levels else 1),
            "on_bound": "" if anywhere else "lower" if at_low else "upper" if at_high else "",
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
    precision = np.linalg.inv(correlations + 0.02 * np.eye(len(axes)))
    partial = np.abs(precision) / np.sqrt(np.outer(np.diag(precision), np.diag(precision)))
    np.fill_diagonal(partial, 0)
    return [
        (names[axes[a]], names[axes[b]])
        for a, b in combinations(range(len(axes)), 2)
        if partial[a, b] >= STRONG * max(min(partial[a].max(), partial[b].max()), 0.5)
    ]
