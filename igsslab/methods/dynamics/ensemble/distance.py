"""The paper's measure of error."""

from __future__ import annotations

import math

import numpy as np
import pandas as pd


def complexity_invariant_distance(observed: pd.DataFrame, simulated: pd.DataFrame) -> float:
    """Measure how far simulated series are from observed ones, in shape as well as in value.

    This is equations 1 to 5 of Abdelbari and Shafi (2019). The Euclidean distance of two series is
    multiplied by the roughness of the rougher over that of the smoother. A series' roughness is the
    root of its summed squared changes. So a flat line is far from an oscillation around it.

    Args:
        observed: A table with a row per time and a column per stock. Missing values are skipped.
        simulated: A table with the same rows. Only its columns are compared.

    Returns:
        The mean distance over those columns, in the units of the stocks. It is infinite if
        `simulated` has NaN where there is an observation.
    """
    distances = []
    for name in simulated:
        values = observed[name].to_numpy()
        has_value = pd.notna(values)
        target = values[has_value]
        path = simulated[name].to_numpy()[has_value]
        with np.errstate(all="ignore"):
            smoother, rougher = np.sort([np.linalg.norm(np.diff(each)) for each in (target, path)])
            distance = np.linalg.norm(target - path)
            distances.append(distance if rougher == smoother else distance * rougher / smoother)
    return math.inf if np.isnan(distances).any() else float(np.mean(distances))
