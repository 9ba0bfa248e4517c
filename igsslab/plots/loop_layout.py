"""Where the variables of a causal loop diagram go.

NetworkX's Kamada-Kawai layout treats links as springs, and its result depends on where the
variables start. So we try several starts, and keep the layout that is easiest to read: few links
cross, few links pass through a name, and the whole is compact. Lengths are roughly inches. All
constants here were chosen by eye.
"""

from __future__ import annotations

import networkx as nx
import numpy as np
from scipy.spatial.distance import pdist

from igsslab.cores import one_blas_thread
from igsslab.models.stockflow.diagram import Diagram
from igsslab.plots.sketch import Places, clearance, curve_points

STARTS = 25
UNCONNECTED_DISTANCE = 2.5  # in links, between variables that no path joins
NEAR_MISS = 0.35  # a link that passes a variable closer than this runs through its name
NEAR_MISS_COST = 3  # in crossings
STRETCH = (1.7, 1.35)  # of x and y: names are wider than they are tall


def lay_out(diagram: Diagram) -> Places:
    """Place each variable of a diagram. The same diagram always gets the same layout."""
    graph = nx.Graph(list(diagram.links))
    graph.add_nodes_from(diagram.kinds)
    points = _best_spring_layout(graph) if len(graph) > 1 else np.zeros((1, 2))
    # Centre the layout, and turn it so that its longest direction is horizontal.
    points = points - points.mean(axis=0)
    _, _, principal_axes = np.linalg.svd(points)
    return dict(zip(graph, points @ principal_axes.T * STRETCH, strict=True))


def figure_size(places: Places) -> np.ndarray:
    """The width and height in inches that a layout needs, with a margin for the names."""
    return 0.95 * np.ptp(np.array(list(places.values())), axis=0) + 1.5


@one_blas_thread  # on matrices this small, more threads only wait for each other
def _best_spring_layout(graph: nx.Graph) -> np.ndarray:
    """The least cluttered of several layouts, of shape (variables, 2)."""
    names = list(graph)
    pairs = [(names.index(one), names.index(other)) for one, other in graph.edges]
    edges = np.array(pairs, int).reshape(-1, 2)
    path_lengths = dict(nx.all_pairs_shortest_path_length(graph))
    distances = {
        one: {other: path_lengths[one].get(other, UNCONNECTED_DISTANCE) for other in names}
        for one in names
    }
    generator = np.random.default_rng(0)
    layouts = []
    for _ in range(STARTS):
        start = dict(zip(names, generator.normal(size=(len(names), 2)), strict=True))
        points = np.array(list(nx.kamada_kawai_layout(graph, distances, start).values()))
        layouts.append(points / max(pdist(points).min(), 1e-3))  # the closest two are 1 apart
    return min(layouts, key=lambda points: _clutter(points, edges))


def _clutter(points: np.ndarray, edges: np.ndarray) -> float:
    """How hard a layout is to read. Each row of `edges` holds two indices into `points`."""
    near_misses = 0
    for edge in edges:
        other_variables = np.delete(points, edge, axis=0)
        gaps = clearance(other_variables, curve_points(*points[edge]))
        near_misses += bool((gaps < NEAR_MISS).any())
    spread = points.var(axis=0).sum()
    return _crossings(points, edges) + NEAR_MISS_COST * near_misses + spread


def _crossings(points: np.ndarray, edges: np.ndarray) -> int:
    """Count the links that cross, with each crossing counted once for each of its two links."""
    starts = points[edges[:, 0]]
    ends = points[edges[:, 1]]
    directions = (ends - starts)[:, None]

    def sides(tips: np.ndarray) -> np.ndarray:
        """Entry (i, j) is positive if tip j lies to the left of link i, and negative if right."""
        offsets = tips - starts[:, None]
        return directions[..., 0] * offsets[..., 1] - directions[..., 1] * offsets[..., 0]

    # Two links cross if each has its ends on opposite sides of the other.
    straddles = sides(starts) * sides(ends) < -1e-9
    return int((straddles & straddles.T).sum())
