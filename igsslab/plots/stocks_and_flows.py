"""Stock-and-flow diagrams.

A stock is a box, and a flow is a pipe with a valve. A cloud stands for a source or a sink outside
the model. Stocks and pipes are drawn first, as `pipe_layout.py` plans them. Every other variable
then goes to a free spot near those that it is linked to, and thin arrows show what each flow and
auxiliary depends on. Lengths are in inches. All constants here were chosen by eye.
"""

from __future__ import annotations

from collections import Counter
from itertools import pairwise

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Circle, Patch, Polygon, Rectangle

from igsslab.models.stockflow.diagram import Diagram, Link
from igsslab.models.stockflow.pipe_layout import Port, flow_ends, order_stocks, route_flows
from igsslab.plots.figure import Plot
from igsslab.plots.sketch import (
    LINE_LENGTH,
    Places,
    arrow,
    clearance,
    curve_points,
    label,
    links_table,
    offset_grid,
    wrapped,
)
from igsslab.plots.style import BLUE, INK, styled

MARGIN = 0.3
STOCK_HALF_HEIGHT = 0.3
STOCK_GAP = 1.7
PORT_SPACING = 0.95  # between the pipes on one side of a stock
LEVEL_SPACING = 0.75  # between the pipes that run below the row of stocks
CLOUD_PIPE_LENGTH = {"left": 1.5, "right": 1.5, "up": 1.2, "down": 1.2}
DIRECTIONS = {"left": (-1, 0), "right": (1, 0), "up": (0, 1), "down": (0, -1)}
CLOUD_PUFFS = ((-0.12, -0.02), (0.12, -0.02), (-0.04, 0.07), (0.06, 0.06), (0, -0.06))

# A spot for a name costs its mean distance to the linked variables, plus these penalties.
NAME_ROOM = 0.33  # the clearance that a name should have
CROWDING_COST = 20  # for each inch of that clearance that is missing
SHORTEST_ARROW = 0.75
SHORT_ARROW_COST = 5  # for each inch by which an arrow is shorter
BLOCKED_ARROW_COST = 2
# Taken off for each inch to the right and upwards, so that rounding never decides between the
# equal spots of a symmetrical diagram.
TIE_BREAK = np.array([1e-6, 0.02])


@styled
def stock_flow_diagram(diagram: Diagram) -> Plot:
    """Draw the stocks as boxes and the flows as pipes, with arrows from what each flow depends on.

    Auxiliaries are ringed, outside inputs have a dashed ring, and parameters are in italics.

    Args:
        diagram: From `StockFlow.diagram()`, or the `diagram` of a result of `infer_dynamics`.

    Returns:
        The figure, with the table `links`.
    """
    plot = Plot(1, 1, links=links_table(diagram))  # resized below, once its contents are known
    axes = plot.subplots()
    points = _Drawing(axes, diagram).draw()
    low = points.min(axis=0) - MARGIN
    high = points.max(axis=0) + MARGIN
    axes.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]), aspect="equal")
    axes.axis("off")
    plot.set_size_inches(high - low)
    return plot


class _Drawing:
    """A diagram as it is being drawn. It remembers where things are, to keep later ones clear."""

    def __init__(self, axes: Axes, diagram: Diagram) -> None:
        self._axes = axes
        self._diagram = diagram
        self._ends = flow_ends(diagram)
        self._stocks = order_stocks(diagram.named("stock"), self._ends)
        self._routes = route_flows(self._stocks, self._ends)
        self._pipes_at = Counter(port for ports in self._routes.values() for port in ports)
        self._places: Places = {}
        self._outlines: dict[str, Patch] = {}  # arrows stop at these
        self._occupied = np.empty((0, 2))  # points along all that is drawn, but for thin arrows
        self._arrows: dict[Link, np.ndarray] = {}  # points along each of those

    def draw(self) -> np.ndarray:
        """Draw everything, and return points along it, of shape (points, 2)."""
        self._draw_stocks()
        self._draw_flows()
        self._draw_dependencies()
        self._draw_other_variables()
        return np.vstack([self._occupied, *self._arrows.values()])

    def _occupy(self, *points: np.ndarray) -> None:
        self._occupied = np.vstack([self._occupied, *points])

    def _occupy_box(self, centre: np.ndarray, half_width: float, half_height: float) -> None:
        x = np.linspace(-half_width, half_width, 9)
        y = np.linspace(-half_height, half_height, 3)
        self._occupy(centre + np.reshape(np.meshgrid(x, y), (2, -1)).T)

    def _half_width(self, stock: str) -> float:
        """A stock is made wide enough for the pipes on its top and on its bottom."""
        pipes = max(self._pipes_at[Port(stock, "up")], self._pipes_at[Port(stock, "down")])
        return max(0.5, PORT_SPACING * (pipes - 1) / 2 + 0.25)

    def _draw_stocks(self) -> None:
        left = 0.0
        for stock in self._stocks:
            half_width = self._half_width(stock)
            centre = np.array([left + half_width, 0])
            box = Rectangle(
                (left, -STOCK_HALF_HEIGHT),
                2 * half_width,
                2 * STOCK_HALF_HEIGHT,
                fc="#EAF3F9",
                ec=INK,
                lw=1.4,
                zorder=3,
            )
            self._places[stock] = centre
            self._outlines[stock] = self._axes.add_patch(box)
            text = wrapped(stock, width=int(24 * half_width))
            self._axes.text(*centre, text, ha="center", va="center", weight="bold", size=8.5)
            self._occupy_box(centre, half_width, STOCK_HALF_HEIGHT)
            left += 2 * half_width + STOCK_GAP

    def _port_point(self, port: Port, earlier_pipes: int) -> np.ndarray:
        """The point on a stock's edge for the next pipe on that side."""
        sideways = PORT_SPACING * (earlier_pipes - (self._pipes_at[port] - 1) / 2)
        offsets = {
            "left": (-self._half_width(port.stock), 0),
            "right": (self._half_width(port.stock), 0),
            "up": (sideways, STOCK_HALF_HEIGHT),
            "down": (sideways, -STOCK_HALF_HEIGHT),
        }
        return self._places[port.stock] + offsets[port.side]

    def _draw_flows(self) -> None:
        # Pipes below the row each get a level of their own, under any clouds that hang there.
        cloud_sides = {ports[0].side for ports in self._routes.values() if len(ports) == 1}
        level = -1.85 if "down" in cloud_sides else -0.5
        pipes_drawn: Counter[Port] = Counter()
        for flow, ports in self._routes.items():
            points = [self._port_point(port, pipes_drawn[port]) for port in ports]
            pipes_drawn.update(ports)
            if len(ports) == 1:
                self._draw_flow_with_cloud(flow, points[0], ports[0].side)
            elif ports[0].side == "down":
                level -= LEVEL_SPACING
                self._draw_flow_below(flow, points, level)
            else:
                self._draw_pipe(points)
                self._draw_valve(flow, *points)

    def _draw_flow_below(self, flow: str, points: list[np.ndarray], level: float) -> None:
        """Draw a pipe down from one stock, along the height `level`, and up into another."""
        bends = [np.array([x, level]) for x, _ in points]
        self._draw_pipe([points[0], bends[0], bends[1], points[1]])
        self._draw_valve(flow, bends[0], bends[1])
        # Any further stock that the flow changes gets a branch from the valve.
        for port, point, bend in zip(self._routes[flow][2:], points[2:], bends[2:], strict=True):
            branch = [self._places[flow], bend, point]
            self._draw_pipe(branch if port.stock in self._ends[flow].filled else branch[::-1])

    def _draw_flow_with_cloud(self, flow: str, at_stock: np.ndarray, side: str) -> None:
        outwards = np.array(DIRECTIONS[side])
        at_cloud = at_stock + CLOUD_PIPE_LENGTH[side] * outwards
        is_inflow = side in ("left", "up")
        points = [at_cloud, at_stock] if is_inflow else [at_stock, at_cloud]
        self._draw_pipe(points)
        self._draw_valve(flow, *points)
        # White circles on top of slightly larger dark ones leave only the cloud's outline.
        centre = at_cloud + outwards * (0.22, 0.16)
        for color, radius in ((INK, 0.117), ("white", 0.105)):
            for offset in CLOUD_PUFFS:
                self._axes.add_patch(Circle(centre + offset, radius, color=color, lw=0, zorder=2))
        self._occupy_box(centre, 0.24, 0.18)

    def _draw_pipe(self, points: list[np.ndarray]) -> None:
        """Draw a double line through the points, with an arrowhead at the last."""
        tip = points[-1]
        last_stretch = tip - points[-2]
        forwards = last_stretch / (np.linalg.norm(last_stretch) or 1)
        across = forwards[::-1]  # pipes are horizontal or vertical, so swapping x and y turns them
        neck = tip - 0.16 * forwards
        line = np.array([*points[:-1], neck])
        corners = {"solid_capstyle": "butt", "solid_joinstyle": "miter"}
        self._axes.plot(*line.T, color=INK, lw=4.5, zorder=1, **corners)
        self._axes.plot(*line.T, color="white", lw=2.5, zorder=1, **corners)
        self._axes.add_patch(Polygon([tip, neck + 0.09 * across, neck - 0.09 * across], color=INK))
        self._occupy(*(curve_points(start, end) for start, end in pairwise(line)))

    def _draw_valve(self, flow: str, start: np.ndarray, end: np.ndarray) -> None:
        """Draw a flow's valve, shaped like an hourglass, and its name, midway along a stretch."""
        centre = (start + end) / 2
        along = np.abs(end - start) / np.linalg.norm(end - start)
        across = along[::-1]
        hourglass = [(-0.08, 0.13), (0.08, 0.13), (-0.08, -0.13), (0.08, -0.13)]
        corners = [centre + length * along + width * across for length, width in hourglass]
        self._axes.add_patch(Polygon(corners, fc="white", ec=INK, zorder=4))
        self._places[flow] = centre
        self._outlines[flow] = self._axes.add_patch(Circle(centre, 0.15, alpha=0))

        is_horizontal = along[0] > 0.5
        if is_horizontal:
            spot = centre + np.array([0, -0.17])
            self._axes.text(*spot, wrapped(flow, 18), ha="center", va="top", size=8)
            self._occupy_box(spot + np.array([0, -0.1]), 0.4, 0.12)
        else:
            spot = centre + np.array([0.17, 0])
            self._axes.text(*spot, wrapped(flow, 9), ha="left", va="center", size=8)
            self._occupy_box(spot + np.array([0.28, 0]), 0.25, 0.12)

    def _linked_places(self, name: str) -> list[np.ndarray]:
        """The places of the variables that are linked to this one, and are already drawn."""
        linked = (
            cause if effect == name else effect
            for cause, effect in self._diagram.links
            if name in (cause, effect)
        )
        return [self._places[other] for other in linked if other in self._places]

    def _draw_other_variables(self) -> None:
        """Place the rest one by one, always next the one with most links to what is drawn."""
        waiting = [name for name in self._diagram.kinds if name not in self._places]
        while waiting:
            name = max(waiting, key=lambda other: len(self._linked_places(other)))
            waiting.remove(name)
            kind = self._diagram.kinds[name]
            linked = np.array(self._linked_places(name) or [self._occupied.mean(axis=0)])
            half_width = 0.04 * min(len(name), LINE_LENGTH) + 0.08
            place = self._free_spot(linked, half_width)

            if kind == "parameter":
                box = label(self._axes, place, wrapped(name), size=8, style="italic")
                self._occupy_box(place, half_width, 0.1)
            else:
                box = label(self._axes, place, wrapped(name), size=8)
                box.set(edgecolor=INK, lw=0.7, alpha=1, linestyle="--" if kind == "input" else "-")
                box.set_boxstyle("circle,pad=0.3" if len(name) <= 5 else "round,pad=0.4")
                self._occupy_box(place, half_width, 0.2)
            self._places[name] = place
            self._outlines[name] = box
            self._draw_dependencies()

    def _free_spot(self, linked: np.ndarray, half_width: float) -> np.ndarray:
        """The best spot for a name of this half width, on a grid around the `linked` places."""
        spots = linked.mean(axis=0) + offset_grid(reach=2.5, count=41)
        left_middle_right = [spots + np.array([x, 0]) for x in (-half_width, 0, half_width)]
        drawn = np.vstack([self._occupied, *self._arrows.values()])
        room = np.min([clearance(points, drawn) for points in left_middle_right], axis=0)
        distances = np.linalg.norm(spots[:, None] - linked, axis=2)
        cost = (
            distances.mean(axis=1)
            + CROWDING_COST * np.maximum(NAME_ROOM - room, 0)
            + SHORT_ARROW_COST * np.maximum(SHORTEST_ARROW - distances.min(axis=1), 0)
        )
        # An arrow should not reach a valve through the valve's name. Probe two points on its way.
        for place, lengths in zip(linked, distances.T, strict=True):
            directions = (spots - place) / (lengths[:, None] + 1e-9)
            for reach in (0.25, 0.4):
                is_blocked = clearance(place + reach * directions, self._occupied) < 0.09
                cost += BLOCKED_ARROW_COST * is_blocked
        return spots[np.argmin(cost - spots @ TIE_BREAK)]

    def _draw_dependencies(self) -> None:
        """Draw the arrows that now have both their ends, so that later names keep off them."""
        for cause, effect in self._diagram.links:
            is_pipe = self._diagram.kinds[effect] == "stock"
            has_ends = cause in self._places and effect in self._places
            if has_ends and not is_pipe and (cause, effect) not in self._arrows:
                self._arrows[cause, effect] = self._draw_dependency(cause, effect)

    def _draw_dependency(self, cause: str, effect: str) -> np.ndarray:
        """Draw a thin arrow, bent so that it passes over little else. Return points along it."""
        start, end = self._places[cause], self._places[effect]
        run, rise = end - start
        drawn = np.vstack([self._occupied, *self._arrows.values()])

        def clutter(bend: float) -> float:
            middle_part = curve_points(start, end, bend)[7:-4]
            points_over_others = (clearance(middle_part, drawn) < 0.13).sum()
            return float(points_over_others + abs(bend))

        if self._diagram.kinds[cause] == "stock" and abs(rise) < 0.1:
            # An arrow along the row of stocks arches over it, the more steeply the shorter it is.
            arch = 0.6 if abs(run) < 2.5 else 0.35
            bend = -np.sign(run) * arch
        else:
            bend = min((0.15, -0.15, 0.4, -0.4), key=clutter)
        boxes = self._outlines[cause], self._outlines[effect]
        arrow(self._axes, start, end, bend, boxes, color=BLUE, lw=0.7)
        return curve_points(start, end, bend)
