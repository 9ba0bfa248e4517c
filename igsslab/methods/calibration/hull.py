"""The convex hull of good evaluations, as in section 7 of doi:10.18564/jasss.4796."""

from __future__ import annotations

import contextlib
from collections.abc import Mapping, Sequence
from itertools import combinations

import numpy as np
import pandas as pd
from scipy.spatial import ConvexHull, QhullError


class Hull:
    """Wraps the rows of a history whose `error` is below `threshold`.

    Args:
        history: A row for each evaluation, with a column for each parameter and `error`.
        bounds: Each parameter's (low, high).
        threshold: The error below which a row counts as good.

    Attributes:
        count: The number of those rows.
        volume: The hull's share of the box of `bounds`; 0 if the rows are too few to have one.
        corners: Its corners, as rows of the history.
        edges: Its edges as pairs of points, with the shape (edges, 2, parameters).
    """

    def __init__(
        self, history: pd.DataFrame, bounds: Mapping[str, Sequence[float]], threshold: float
    ) -> None:
        self.bounds, self.threshold = bounds, threshold
        good = history.loc[history["error"] < threshold, [*bounds, "error"]]
        self._hull = None
        if len(good) > len(bounds):
            with contextlib.suppress(QhullError):  # all in one plane
                self._hull = ConvexHull(self._in_unit_cube(good))
        self.count = len(good)
        self.volume = self._hull.volume if self._hull else 0.0
        self.corners = good.iloc[self._hull.vertices if self._hull else []]
        faces = self._hull.simplices if self._hull else []
        pairs = sorted({pair for face in faces for pair in combinations(sorted(face), 2)})
        self.edges = good[list(bounds)].to_numpy()[np.array(pairs, dtype=int)]

    def contains(self, history: pd.DataFrame) -> np.ndarray:
        """Whether each row lies inside or on the hull.

        Args:
            history: A table with a column for each parameter.

        Returns:
            True or False for each row, with the shape (rows,).
        """
        points = self._in_unit_cube(history)
        if self._hull is None:
            return np.zeros(len(points), bool)
        inside = np.ones(len(points), bool)
        for *normal, offset in self._hull.equations:
            inside &= points @ normal + offset <= 1e-10  # allows for rounding on a face
        return inside

    def _in_unit_cube(self, history: pd.DataFrame) -> np.ndarray:
        low, high = np.transpose([limits[:2] for limits in self.bounds.values()])
        return (history[list(self.bounds)].to_numpy() - low) / (high - low)
