"""Stock-and-flow diagrams: stocks in a row, pipes with valves, clouds, and what feeds them."""

from __future__ import annotations

from collections import Counter
from itertools import pairwise, permutations
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Circle, FancyBboxPatch, Polygon, Rectangle

from igsslab.models.stockflow.diagram import Diagram
from igsslab.plots.sketch import Places, along, arrow, clearance, label, links_table, wrapped
from igsslab.plots.style import BLUE, INK, Plot, styled

SPACING, HALF_HEIGHT, STUB = 2.3, 0.3, 1.5  # inches: between stocks, of a stock, of a cloud's pipe
SLOT = 0.95  # between pipes on one side of a stock


class _Sketch:
    def __init__(self, axes: Axes, diagram: Diagram) -> None:
        self._axes, self._diagram = axes, diagram
        self.places: Places = {}
        self._patches: dict[str, Any] = {}
        self.taken = np.empty((0, 2))  # points along all that others should keep clear of
        self.curves: list[np.ndarray] = []
        self._ends = {
            flow: tuple(
                [
                    s
                    for s in diagram.named("stock")
                    if (flow, s) in diagram.links and (diagram.links[flow, s] < 0) == drains
                ]
                for drains in (True, False)
            )
            for flow in diagram.named("flow")
        }

    def draw(self) -> None:
        order = self._order()
        routes = self._routes(order)
        sides = Counter(port for ports in routes.values() for port in ports)
        self._half = {
            s: max(0.5, SLOT * (max(sides[s, "up"], sides[s, "down"]) - 1) / 2 + 0.25)
            for s in order
        }
        right = 0.0
        for stock in order:
            self._stock(stock, np.array([right + self._half[stock], 0]))
            right += 2 * self._half[stock] + SPACING - 0.6
        used: Counter[tuple[str, str]] = Counter()
        depth = (
            STUB + 0.35
            if any(len(ports) == 1 and ports[0][1] == "down" for ports in routes.values())
            else 0.5
        )
        for flow, ports in routes.items():
            points = []
            for stock, side in ports:
                slot = SLOT * (used[stock, side] - (sides[stock, side] - 1) / 2)
                used[stock, side] += 1
                offset = {
                    "left": (-self._half[stock], 0),
                    "right": (self._half[stock], 0),
                    "up": (slot, HALF_HEIGHT),
                    "down": (slot, -HALF_HEIGHT),
                }[side]
                points.append(self.places[stock] + offset)
            if len(ports) == 1:
                self._cloud_flow(flow, points[0], ports[0][1])
            elif ports[0][1] != "down":
                self._pipe(flow, points)
            else:
                depth += 0.75
                self._pipe(
                    flow,
                    [
                        points[0],
                        np.array([points[0][0], -depth]),
                        np.array([points[1][0], -depth]),
                        points[1],
                    ],
                )
                for point, (stock, _) in zip(
                    points[2:], ports[2:], strict=True
                ):  # a further stock branches off
                    branch = [self.places[flow], np.array([point[0], -depth]), point]
                    self._pipe(None, branch[:: 1 if stock in self._ends[flow][1] else -1])
        self._place_the_rest()
        for cause, effect in self._diagram.links:
            if self._diagram.kinds[effect] != "stock":
                self._information(cause, effect)

    def _order(self) -> list[str]:
        """With as many flows as possible running from one stock straight to the next."""
        stocks = self._diagram.named("stock")
        pairs = [
            (drained[0], filled[0]) for drained, filled in self._ends.values() if drained and filled
        ]
        orders = permutations(stocks) if len(stocks) <= 7 else [tuple(stocks)]
        return list(max(orders, key=lambda o: sum(o.index(b) - o.index(a) == 1 for a, b in pairs)))

    def _routes(self, order: list[str]) -> dict[str, list[tuple[str, str]]]:
        """Each flow's (stock, side) connections, from its source to its target."""
        routes: dict[str, list[tuple[str, str]]] = {}
        for flow, (drained, filled) in sorted(
            self._ends.items(), key=lambda item: -sum(map(len, item[1]))
        ):
            stocks = [*drained[:1], *filled[:1], *drained[1:], *filled[1:]]
            ports = [(stock, "down") for stock in stocks]
            if len(stocks) == 1:
                ports = [(stocks[0], "down" if drained else "up")]
                wanted = [(order[-1], "right")] if drained else [(order[0], "left")]
            else:
                adjacent = (
                    len(drained) == len(filled) == 1
                    and order.index(filled[0]) - order.index(drained[0]) == 1
                )
                wanted = [(drained[0], "right"), (filled[0], "left")] if adjacent else []
            free = (
                wanted
                and wanted[0][0] == stocks[0]
                and all(wanted[0] not in p for p in routes.values())
            )
            if stocks:
                routes[flow] = wanted if free else ports
        return routes

    def _occupy(self, centre: np.ndarray, half_width: float, half_height: float) -> None:
        grid = np.meshgrid(
            np.linspace(-half_width, half_width, 9), np.linspace(-half_height, half_height, 3)
        )
        self.taken = np.vstack([self.taken, centre + np.reshape(grid, (2, -1)).T])

    def _stock(self, name: str, place: np.ndarray) -> None:
        half = self._half[name]
        box = Rectangle(
            place - (half, HALF_HEIGHT),
            2 * half,
            2 * HALF_HEIGHT,
            fc="#EAF3F9",
            ec=INK,
            lw=1.4,
            zorder=3,
        )
        self.places[name], self._patches[name] = place, self._axes.add_patch(box)
        self._axes.text(
            *place, wrapped(name, int(24 * half)), ha="center", va="center", weight="bold", size=8.5
        )
        self._occupy(place, half, HALF_HEIGHT)

    def _pipe(self, flow: str | None, points: list[np.ndarray]) -> None:
        """A double line with an arrowhead, and with a flow's valve on its middle stretch."""
        way = (points[-1] - points[-2]) / (np.linalg.norm(points[-1] - points[-2]) or 1)
        neck, across = points[-1] - 0.16 * way, way[::-1]
        line = np.array([*points[:-1], neck])
        for tint, width in ((INK, 4.5), ("white", 2.5)):
            self._axes.plot(
                *line.T,
                color=tint,
                lw=width,
                solid_capstyle="butt",
                solid_joinstyle="miter",
                zorder=1,
            )
        self._axes.add_patch(
            Polygon([points[-1], neck + 0.09 * across, neck - 0.09 * across], color=INK)
        )
        self.taken = np.vstack([self.taken, *(along(a, b, 0) for a, b in pairwise(line))])
        if flow is None:
            return
        start, end = points[len(points) // 2 - 1 :][:2]
        centre, way = (start + end) / 2, np.abs(end - start) / np.linalg.norm(end - start)
        corners = [
            centre + 0.08 * a * way + 0.13 * b * way[::-1]
            for a, b in ((-1, 1), (1, 1), (-1, -1), (1, -1))
        ]
        self._axes.add_patch(Polygon(corners, fc="white", ec=INK, zorder=4))
        self.places[flow], self._patches[flow] = (
            centre,
            self._axes.add_patch(Circle(centre, 0.15, alpha=0)),
        )
        level = way[0] > 0.5
        spot, text = (
            centre + np.array((0, -0.17) if level else (0.17, 0)),
            wrapped(flow, 18 if level else 9),
        )
        self._axes.text(
            *spot, text, ha="center" if level else "left", va="top" if level else "center", size=8
        )
        self._occupy(
            spot + np.array((0, -0.1) if level else (0.28, 0)), 0.4 if level else 0.25, 0.12
        )

    def _cloud_flow(self, flow: str, port: np.ndarray, side: str) -> None:
        way = np.array({"left": (-1, 0), "right": (1, 0), "up": (0, 1), "down": (0, -1)}[side])
        far = port + (STUB if way[0] else STUB - 0.3) * way
        self._pipe(flow, [far, port] if side in ("left", "up") else [port, far])
        centre = far + way * (0.22, 0.16)
        for edge, grow in ((INK, 0.012), ("white", 0)):
            for offset in ((-0.12, -0.02), (0.12, -0.02), (-0.04, 0.07), (0.06, 0.06), (0, -0.06)):
                self._axes.add_patch(
                    Circle(centre + offset, 0.105 + grow, color=edge, lw=0, zorder=2)
                )
        self._occupy(centre, 0.24, 0.18)

    def _place_the_rest(self) -> None:
        """Each of the rest goes to the free spot that is nearest to those that it touches."""
        waiting = [name for name in self._diagram.kinds if name not in self.places]
        offsets = np.reshape(np.meshgrid(*[np.linspace(-2.5, 2.5, 41)] * 2), (2, -1)).T

        def touching(name: str) -> list[np.ndarray]:
            others = (a if b == name else b for a, b in self._diagram.links if name in (a, b))
            return [self.places[other] for other in others if other in self.places]

        while waiting:
            waiting.remove(name := max(waiting, key=lambda each: len(touching(each))))
            near = np.array(touching(name) or [self.taken.mean(axis=0)])
            spots, half = near.mean(axis=0) + offsets, 0.04 * min(len(name), 13) + 0.08
            room = np.min(
                [clearance(spots + np.array([dx, 0]), self.taken) for dx in (-half, 0, half)],
                axis=0,
            )
            distances = np.linalg.norm(spots[:, None] - near, axis=2)
            cost = (
                distances.mean(axis=1)
                + 20 * np.maximum(0.33 - room, 0)
                + 5 * np.maximum(0.75 - distances.min(axis=1), 0)
            )
            for other in near:  # its arrows should not run through a valve's label
                for reach in (0.25, 0.4):
                    ways = (spots - other) / (np.linalg.norm(spots - other, axis=1)[:, None] + 1e-9)
                    cost += 2 * (clearance(other + reach * ways, self.taken) < 0.09)
            place, kind = spots[(cost - 0.02 * spots[:, 1]).argmin()], self._diagram.kinds[name]
            look = {"size": 8, "style": "italic" if kind == "parameter" else "normal"}
            patch: FancyBboxPatch = label(self._axes, place, wrapped(name), **look)
            if kind != "parameter":
                patch.set(
                    edgecolor=INK,
                    linewidth=0.7,
                    alpha=1,
                    linestyle="--" if kind == "input" else "-",
                )
                patch.set_boxstyle("circle,pad=0.3" if len(name) <= 5 else "round,pad=0.4")
            self.places[name], self._patches[name] = place, patch
            self._occupy(place, half, 0.1 if kind == "parameter" else 0.2)
            self.taken = np.vstack([self.taken, *(along(place, other, 0)[4:-4] for other in near)])

    def _information(self, cause: str, effect: str) -> None:
        """A thin arrow, bent whichever way passes over the least."""
        start, end = self.places[cause], self.places[effect]

        def clutter(bend: float) -> float:
            curve = along(start, end, bend)[7:-4]
            return float((clearance(curve, self.taken) < 0.13).sum() + abs(bend))

        level = self._diagram.kinds[cause] == "stock" and abs(start[1] - end[1]) < 0.1
        upwards = -np.sign(end[0] - start[0]) * (0.6 if abs(end[0] - start[0]) < 2.5 else 0.35)
        bend = upwards if level else min((0.15, -0.15, 0.4, -0.4), key=clutter)
        arrow(
            self._axes,
            start,
            end,
            bend,
            self._patches[cause],
            self._patches[effect],
            color=BLUE,
            lw=0.7,
        )
        self.curves.append(along(start, end, bend))


@styled
def stock_flow_diagram(diagram: Diagram) -> Plot:
    """Auxiliaries are ringed, outside inputs have a dashed ring, and parameters are in italics."""
    plot = Plot(1, 1, links=links_table(diagram))
    axes = plot.subplots()
    sketch = _Sketch(axes, diagram)
    sketch.draw()
    points = np.vstack([sketch.taken, *sketch.curves])
    low, high = points.min(axis=0) - 0.3, points.max(axis=0) + 0.3
    axes.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]), aspect="equal")
    axes.axis("off")
    plot.set_size_inches(high - low)
    return plot
