"""Causal loop diagrams."""

from __future__ import annotations

import textwrap
from collections.abc import Iterable
from itertools import combinations, pairwise

import networkx as nx
import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Arc, FancyArrowPatch

from igsslab.models.stockflow.diagram import Diagram, Link
from igsslab.plots.marks import letter_panels
from igsslab.plots.sketch import Places, along, arrow, clearance, label, links_table, wrapped
from igsslab.plots.style import BLUE, GREEN, INK, RED, Plot, styled

MOST_MARKED = 12
_SIGNS = {1: "+", -1: "\N{MINUS SIGN}", 0: "±"}


def _crossings(points: np.ndarray, edges: np.ndarray) -> int:
    (x, y), (dx, dy) = points[edges[:, 0]].T, (points[edges[:, 1]] - points[edges[:, 0]]).T
    sides = [
        dx[:, None] * (y + t * dy - y[:, None]) - dy[:, None] * (x + t * dx - x[:, None])
        for t in (0, 1)
    ]
    straddles = sides[0] * sides[1] < -1e-9
    return int((straddles & straddles.T).sum())


def _lay_out(diagram: Diagram) -> Places:
    """Of several spring layouts, the one with the fewest crossings and the most room."""
    graph = nx.Graph(list(diagram.links))
    graph.add_nodes_from(diagram.kinds)
    names = list(graph)
    edges = np.array([[names.index(end) for end in edge] for edge in graph.edges], int).reshape(
        -1, 2
    )
    steps = dict(nx.all_pairs_shortest_path_length(graph))
    distances = {a: {b: steps[a].get(b, 2.5) for b in names} for a in names}
    generator, options = np.random.default_rng(0), []
    for _ in range(25 if len(names) > 1 else 0):
        start = dict(zip(names, generator.normal(size=(len(names), 2)), strict=True))
        points = np.array(list(nx.kamada_kawai_layout(graph, distances, start).values()))
        points /= max(min(np.linalg.norm(a - b) for a, b in combinations(points, 2)), 1e-3)
        grazes = sum(
            clearance(
                np.delete(points, edge, axis=0), along(points[edge[0]], points[edge[1]], 0)
            ).min(initial=1)
            < 0.35
            for edge in edges
        )
        options.append((_crossings(points, edges) + 3 * grazes + points.var(axis=0).sum(), points))
    points = min(options, key=lambda option: option[0])[1] if options else np.zeros((1, 2))
    points = points - points.mean(axis=0)
    return dict(zip(names, points @ np.linalg.svd(points)[2].T * (1.7, 1.35), strict=True))


def _bend(diagram: Diagram, places: Places, cause: str, effect: str) -> float:
    """Outwards from the middle, so that loops look round. Opposite links bend apart."""
    if (effect, cause) in diagram.links:
        return 0.38
    (dx, dy), middle = places[effect] - places[cause], (places[effect] + places[cause]) / 2
    return 0.2 if middle @ (dy, -dx) >= 0 else -0.2


def _draw(
    axes: Axes, diagram: Diagram, places: Places, links: Iterable[Link], tint: str
) -> np.ndarray:
    """Return points along all that was drawn."""
    boxes = {
        name: label(
            axes, places[name], wrapped(name), weight="bold" if kind == "stock" else "normal"
        )
        for name, kind in diagram.kinds.items()
    }
    taken = [
        places[name] + [(-0.25, 0), (0, 0), (0.25, 0), (0, 0.1), (0, -0.1)]
        for name in diagram.kinds
    ]
    for cause, effect in links:
        bend = _bend(diagram, places, cause, effect)
        curve = along(places[cause], places[effect], bend)
        arrow(axes, places[cause], places[effect], bend, boxes[cause], boxes[effect], color=tint)
        at = int(
            np.flatnonzero(np.linalg.norm((curve - curve[-1]) / (0.62, 0.48), axis=1) > 1).max(
                initial=10
            )
        )
        dx, dy = curve[at + 1] - curve[at - 1]
        spot = curve[at] + 0.13 * np.sign(bend) * np.array([dy, -dx]) / np.hypot(dx, dy)
        axes.text(
            *spot,
            _SIGNS[diagram.links[cause, effect]],
            ha="center",
            va="center",
            color=tint,
            size=10,
        )
        taken += [curve, spot[None]]
    everything = np.vstack(taken)
    axes.update_datalim(
        [everything.min(axis=0) - (0.45, 0.3), everything.max(axis=0) + np.array([0.45, 0.3])]
    )
    axes.set_aspect("equal")
    axes.autoscale_view()
    axes.axis("off")
    return everything


def _mark_loops(axes: Axes, diagram: Diagram, places: Places, taken: np.ndarray) -> list[str]:
    """Put each loop's label in a free spot inside it. Return the lines of the key."""
    loops, key = diagram.loops(), []
    offsets = np.reshape(np.meshgrid(*[np.linspace(-0.9, 0.9, 25)] * 2), (2, -1)).T
    for name, kind, variables in loops.head(MOST_MARKED).to_numpy():
        links = pairwise([*variables, variables[0]])
        outline = np.vstack(
            [along(places[a], places[b], _bend(diagram, places, a, b)) for a, b in links]
        )
        spots = outline.mean(axis=0) + offsets
        spot = spots[
            (
                8 * np.minimum(clearance(spots, taken), 0.26) - np.linalg.norm(offsets, axis=1)
            ).argmax()
        ]
        taken = np.vstack([taken, spot + 0.12 * np.array([(1, 0), (-1, 0), (0, 1), (0, -1)])])
        tint = {"reinforcing": RED, "balancing": BLUE, "varying": INK}[kind]
        x, y = (outline - outline.mean(axis=0)).T
        turn = 1 if x @ np.roll(y, -1) > y @ np.roll(x, -1) else -1  # the way that the loop runs
        axes.text(*spot, name, ha="center", va="center", color=tint, size=7.5, weight="bold")
        axes.add_patch(Arc(spot, 0.36, 0.36, theta1=120, theta2=60, color=tint, lw=0.8))
        tail, head = (spot + 0.18 * np.array([turn * np.cos(a), np.sin(a)]) for a in (0.8, 1.35))
        axes.add_patch(
            FancyArrowPatch(
                tail,
                head,
                arrowstyle="-|>",
                mutation_scale=6,
                shrinkA=0,
                shrinkB=0,
                color=tint,
                lw=0.5,
            )
        )
        key.append(f"{name}, {kind}: " + " → ".join([*variables, variables[0]]))
    return key + [f"and {len(loops) - MOST_MARKED} longer loops"] * (len(loops) > MOST_MARKED)


def _size(places: Places) -> np.ndarray:
    return np.ptp(np.array(list(places.values())), axis=0) * 0.95 + (1.5, 1.5)


@styled
def causal_loop_diagram(diagram: Diagram) -> Plot:
    """Variables (stocks in bold), links with their polarity, and loops marked R or B."""
    diagram = diagram.without_parameters()
    places = _lay_out(diagram)
    width, height = _size(places)
    plot = Plot(max(width, 5), height, links=links_table(diagram), loops=diagram.loops())
    axes = plot.subplots()
    taken = _draw(axes, diagram, places, diagram.links, "#44607A")
    key = _mark_loops(axes, diagram, places, taken)
    key += ["±: the sign changes, or is not known"] * (0 in diagram.links.values())
    lines = [
        part
        for line in key
        for part in textwrap.wrap(line, int(15 * plot.get_figwidth()), subsequent_indent="    ")
    ]
    plot.supxlabel("\n".join(lines), x=0.03, ha="left", size=8)
    plot.set_figheight(height + 0.14 * len(lines))
    return plot


@styled
def link_comparison(found: Diagram, known: Diagram) -> Plot:
    """A known diagram, then the correct, extra and missing links of a found one."""
    table, found, known = (
        found.compare(known),
        found.renamed_like(known).without_parameters(),
        known.without_parameters(),
    )
    kinds = {**found.kinds, **known.kinds}
    places = _lay_out(Diagram(kinds, {**found.links, **known.links}))
    width, height = 0.8 * _size(places)
    plot = Plot(2 * max(width, 3), 2 * height + 0.4, links=table)
    panels = plot.subplots(2, 2, sharex=True, sharey=True).ravel()
    _draw(panels[0], Diagram(kinds, known.links), places, known.links, INK)
    panels[0].set_title(f"Known model: {len(known.links)} links")
    for axes, (status, tint) in zip(
        panels[1:], {"correct": GREEN, "extra": RED, "missing": BLUE}.items(), strict=True
    ):
        chosen = [
            (a, b) for a, b, s in table[["cause", "effect", "status"]].to_numpy() if s == status
        ]
        both = Diagram(kinds, {**known.links, **found.links})
        _draw(axes, both, places, chosen, tint)
        axes.set_title(f"{status.capitalize()}: {len(chosen)}")
    if 0 in found.links.values():
        plot.supxlabel("±: the sign changes, or is not known", size=8)
    letter_panels(panels)
    return plot
