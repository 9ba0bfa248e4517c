"""Causal loop diagrams.

Signs and loop labels go where there is room. To find room, we keep an array of points along all
that is already drawn, called `occupied`. Lengths are roughly inches, and were chosen by eye.
"""

from __future__ import annotations

import textwrap
from collections.abc import Iterable
from itertools import pairwise

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Arc, FancyArrowPatch

from igsslab.models.stockflow.diagram import Diagram, Link
from igsslab.plots.figure import Plot
from igsslab.plots.loop_layout import NEAR_MISS, figure_size, lay_out
from igsslab.plots.sketch import (
    Places,
    arrow,
    clearance,
    curve_points,
    label,
    links_table,
    offset_grid,
    to_the_right,
    wrapped,
)
from igsslab.plots.style import BLUE, INK, RED, styled

MOST_LOOPS_MARKED = 12
SIGNS = {1: "+", -1: "\N{MINUS SIGN}", 0: "±"}
UNKNOWN_SIGN_NOTE = "±: the sign changes, or is not known"
LINK_COLOUR = "#44607A"
LOOP_COLOURS = {"reinforcing": RED, "balancing": BLUE, "varying": INK}

BEND = 0.2
TWO_WAY_BEND = 0.38  # leaves room for a loop's label between two opposite links
DETOURS = (1, -1, 2, -2, 3, -3)  # multiples of a bend, to try in turn until a link misses all names
NAME_POINTS = [(-0.25, 0), (0, 0), (0.25, 0), (0, 0.1), (0, -0.1)]  # what a name occupies
SIGN_SETBACK = (0.62, 0.48)  # a sign stays outside an ellipse of these radii around the effect
SIGN_OFFSET = 0.14  # from the link
SIGN_ROOM = 0.22  # from all else, so that it is plain which link a sign belongs to
SIGN_POINTS = [(-0.05, 0), (0.05, 0), (0, 0.05), (0, -0.05)]  # what a sign occupies
INNER_SIDE_COST = 0.3  # as much as being this far from the arrowhead
MARGIN = np.array([0.45, 0.3])
LOOP_RADIUS = 0.18  # of the round arrow around a loop's label
LOOP_ROOM = 0.26  # a loop's label needs no more clearance than this
ROOM_WEIGHT = 8  # how much more clearance counts than being near the ideal spot
KEY_CHARACTERS_PER_INCH = 15
KEY_LINE_HEIGHT = 0.14


@styled
def causal_loop_diagram(diagram: Diagram) -> Plot:
    """Draw the variables, the links with their polarity, and the feedback loops.

    Stocks are in bold, and parameters are left out. The 12 shortest loops are marked R
    (reinforcing), B (balancing) or V (varying), and listed below the diagram.

    Args:
        diagram: From `StockFlow.diagram()`, or the `diagram` of a result of `infer_dynamics`.

    Returns:
        The figure, with the tables `links` and `loops`.
    """
    diagram = diagram.without_parameters()
    places = lay_out(diagram)
    width, height = figure_size(places)
    plot = Plot(max(width, 5), height, links=links_table(diagram), loops=diagram.loops())
    axes = plot.subplots()
    occupied = draw_links(axes, diagram, places, diagram.links, LINK_COLOUR)

    key = _mark_loops(axes, diagram, places, occupied)
    if 0 in diagram.links.values():
        key.append(UNKNOWN_SIGN_NOTE)
    line_length = int(KEY_CHARACTERS_PER_INCH * plot.get_figwidth())
    lines = [
        line
        for entry in key
        for line in textwrap.wrap(entry, line_length, subsequent_indent="    ")
    ]
    plot.supxlabel("\n".join(lines), x=0.03, ha="left", size=8)
    plot.set_figheight(height + KEY_LINE_HEIGHT * len(lines))
    return plot


def draw_links(
    axes: Axes, diagram: Diagram, places: Places, links: Iterable[Link], color: str
) -> np.ndarray:
    """Draw all of a diagram's variables, and the given `links` of it with their signs.

    Returns:
        Points along all that was drawn, of shape (points, 2).
    """
    boxes = {}
    names = []
    for name, kind in diagram.kinds.items():
        weight = "bold" if kind == "stock" else "normal"
        boxes[name] = label(axes, places[name], wrapped(name), weight=weight)
        names.append(places[name] + NAME_POINTS)
    bends = {link: _bend(diagram, places, *link) for link in links}
    curves = {}
    for (cause, effect), bend in bends.items():
        start, end = places[cause], places[effect]
        arrow(axes, start, end, bend, (boxes[cause], boxes[effect]), color=color, lw=0.9)
        curves[cause, effect] = curve_points(start, end, bend)

    signs: list[np.ndarray] = []
    for link, curve in curves.items():
        other_curves = [curves[other] for other in curves if other != link]
        spot = _spot_for_sign(curve, bends[link], np.vstack([*names, *other_curves, *signs]))
        axes.text(*spot, SIGNS[diagram.links[link]], ha="center", va="center", color=color, size=10)
        signs.append(spot + SIGN_POINTS)

    occupied = np.vstack([*names, *curves.values(), *signs])
    axes.update_datalim([occupied.min(axis=0) - MARGIN, occupied.max(axis=0) + MARGIN])
    axes.set_aspect("equal")
    axes.autoscale_view()
    axes.axis("off")
    return occupied


def _bend(diagram: Diagram, places: Places, cause: str, effect: str) -> float:
    """Links bend away from the centre, so that loops look round. Opposite links bend apart.

    A link that would run through a name goes round it.
    """
    start, end = places[cause], places[effect]
    if (effect, cause) in diagram.links:
        return TWO_WAY_BEND
    right_is_outwards = (start + end) @ to_the_right(end - start) >= 0
    bends = [(BEND if right_is_outwards else -BEND) * factor for factor in DETOURS]
    others = np.reshape([places[name] for name in places if name not in (cause, effect)], (-1, 2))

    def room(bend: float) -> float:
        return clearance(others, curve_points(start, end, bend)).min(initial=NEAR_MISS)

    return max(bends, key=room)


def _spot_for_sign(curve: np.ndarray, bend: float, occupied: np.ndarray) -> np.ndarray:
    """A free spot beside a link: if there is room, on its outer side and near its arrowhead."""
    clear_of_name = np.linalg.norm((curve - curve[-1]) / SIGN_SETBACK, axis=1) > 1
    # On a very short link, go no further back than just before its middle.
    middle = len(curve) // 2
    last = np.flatnonzero(clear_of_name).max(initial=middle - 2)
    along = np.arange(middle - 2, last + 1)
    tangents = curve[along + 1] - curve[along - 1]
    outwards = np.sign(bend) * to_the_right(tangents.T).T / np.hypot(*tangents.T)[:, None]
    spots = np.vstack([curve[along] + side * SIGN_OFFSET * outwards for side in (1, -1)])

    setbacks = np.linalg.norm(curve[along] - curve[last], axis=1)
    costs = np.concatenate([setbacks, setbacks + INNER_SIDE_COST])
    room = np.minimum(clearance(spots, occupied), SIGN_ROOM)
    return spots[np.argmax(ROOM_WEIGHT * room - costs)]


def _mark_loops(axes: Axes, diagram: Diagram, places: Places, occupied: np.ndarray) -> list[str]:
    """Put each loop's label in a free spot near its middle, and return the entries of the key."""
    loops = diagram.loops()
    offsets = offset_grid(reach=0.9, count=25)
    key = []
    for name, kind, variables in loops.head(MOST_LOOPS_MARKED).to_numpy():
        round_trip = [*variables, variables[0]]
        curves = [
            curve_points(places[cause], places[effect], _bend(diagram, places, cause, effect))
            for cause, effect in pairwise(round_trip)
        ]
        outline = np.vstack(curves)
        spots = outline.mean(axis=0) + offsets
        room = np.minimum(clearance(spots, occupied), LOOP_ROOM)
        spot = spots[np.argmax(ROOM_WEIGHT * room - np.linalg.norm(offsets, axis=1))]
        _draw_loop_label(axes, spot, name, LOOP_COLOURS[kind], _runs_anticlockwise(outline))
        label_points = spot + 0.12 * np.array([(1, 0), (-1, 0), (0, 1), (0, -1)])
        occupied = np.vstack([occupied, label_points])
        key.append(f"{name}, {kind}: " + " → ".join(round_trip))
    if len(loops) > MOST_LOOPS_MARKED:
        key.append(f"and {len(loops) - MOST_LOOPS_MARKED} longer loops")
    return key


def _runs_anticlockwise(outline: np.ndarray) -> bool:
    """Whether a closed outline has a positive area by the shoelace formula."""
    x, y = (outline - outline.mean(axis=0)).T
    return bool(x @ np.roll(y, -1) > y @ np.roll(x, -1))


def _draw_loop_label(
    axes: Axes, spot: np.ndarray, name: str, color: str, anticlockwise: bool
) -> None:
    """Write a loop's name inside a round arrow that turns the same way as the loop."""
    axes.text(*spot, name, ha="center", va="center", color=color, size=7.5, weight="bold")
    diameter = 2 * LOOP_RADIUS
    axes.add_patch(Arc(spot, diameter, diameter, theta1=120, theta2=60, color=color, lw=0.8))
    # The arc is open at the top. The arrowhead points into that gap, from the right or the left.
    side = 1 if anticlockwise else -1
    tail, head = (
        spot + LOOP_RADIUS * np.array([side * np.cos(angle), np.sin(angle)])
        for angle in (0.8, 1.35)
    )
    arrowhead = FancyArrowPatch(
        tail, head, arrowstyle="-|>", mutation_scale=6, shrinkA=0, shrinkB=0, color=color, lw=0.5
    )
    axes.add_patch(arrowhead)
