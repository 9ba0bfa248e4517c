"""The diagram in an XMILE file: where each stock, flow and auxiliary is, and the connectors.

The stocks and pipes follow the plan of `pipe_layout.py`. The other variables go on a grid, each to
the free spot nearest to what it is linked to. Lengths are in pixels, with y pointing down, and were
chosen by eye. A position is the centre of its object.
"""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Mapping
from itertools import product
from xml.etree import ElementTree as xml

from igsslab.models.stockflow.diagram import Diagram
from igsslab.models.stockflow.pipe_layout import Port, flow_ends, order_stocks, route_flows

STOCK_WIDTH, STOCK_HEIGHT = 45, 35  # Stella's own
STOCK_SPACING = 320
CLOUD_PIPE_LENGTH = 130
LEVEL_SPACING = 70  # between the valves of pipes that join a stock on the same side
GRID = 35
CLEARANCE = 65  # between the centres of two objects
MARGIN = 80

Point = tuple[float, float]


def add_view(model: xml.Element, diagram: Diagram, names: Mapping[str, str]) -> None:
    """Add the diagram to a model's element, with each variable called as `names` says."""
    ends = flow_ends(diagram)
    stocks = order_stocks(diagram.named("stock"), ends)
    places: dict[str, Point] = {name: (STOCK_SPACING * at, 0) for at, name in enumerate(stocks)}
    pipes = {}
    used: Counter[Port] = Counter()
    for flow, ports in route_flows(stocks, ends).items():
        # XMILE draws a flow between at most two stocks: one that it drains, and one that it fills.
        joined = ports[:2] if all(ends[flow]) else ports[:1]
        places[flow], pipe = _pipe(joined, places, used)
        from_a_cloud = not ends[flow].drained
        pipes[flow] = pipe[::-1] if from_a_cloud else pipe
    for name in diagram.kinds:
        if name not in places:
            places[name] = _free_spot(name, diagram, places, pipes)
        if diagram.kinds[name] == "flow" and name not in pipes:  # from a cloud to a cloud
            x, y = places[name]
            pipes[name] = [(x - GRID, y), (x + GRID, y)]

    points = [*places.values(), *(point for pipe in pipes.values() for point in pipe)]
    left = min((x for x, _ in points), default=0) - MARGIN
    top = min((y for _, y in points), default=0) - MARGIN

    def position(point: Point) -> dict[str, str]:
        return {"x": f"{point[0] - left:g}", "y": f"{point[1] - top:g}"}

    view = xml.SubElement(xml.SubElement(model, "views"), "view", type="stock_flow")
    for name, kind in diagram.kinds.items():
        tag = kind if kind in ("stock", "flow") else "aux"
        element = xml.SubElement(view, tag, {"name": names[name], **position(places[name])})
        if name in pipes:
            corners = xml.SubElement(element, "pts")
            for point in pipes[name]:
                xml.SubElement(corners, "pt", position(point))
    connectors = [link for link in diagram.links if diagram.kinds[link[1]] != "stock"]
    for number, (cause, effect) in enumerate(connectors, start=1):
        (x, y), (to_x, to_y) = places[cause], places[effect]
        angle = math.degrees(math.atan2(y - to_y, to_x - x))  # anticlockwise, at which it sets off
        if diagram.kinds[cause] == "stock":
            angle += 35 if to_x > x else -35  # an arc, which keeps it off the pipe
        connector = xml.SubElement(view, "connector", uid=str(number), angle=f"{angle % 360:.1f}")
        xml.SubElement(connector, "from").text = _identifier(names[cause])
        xml.SubElement(connector, "to").text = _identifier(names[effect])


def _identifier(name: str) -> str:
    joined = name.replace(" ", "_")
    return joined if joined.isidentifier() else f'"{name}"'


def _pipe(
    ports: list[Port], places: Mapping[str, Point], used: Counter[Port]
) -> tuple[Point, list[Point]]:
    """A flow's valve, and the corners of its pipe, from its first port on. Adds to `used`."""
    first = ports[0]
    start = _port_point(first, places, used)
    end = _port_point(ports[1], places, used) if len(ports) == 2 else None
    x, y = start
    if first.side in ("left", "right"):
        outwards = 1 if first.side == "right" else -1
        end = end or (x + outwards * CLOUD_PIPE_LENGTH, y)
        return ((x + end[0]) / 2, y), [start, end]

    # Each pipe above or below the row of stocks turns sideways at a level of its own.
    depth = LEVEL_SPACING * (1 + used[Port("", first.side)])
    used[Port("", first.side)] += 1
    level = y + depth if first.side == "down" else y - depth
    if end is None:
        cloud = (x + CLOUD_PIPE_LENGTH, level)
        return (x + CLOUD_PIPE_LENGTH / 2, level), [start, (x, level), cloud]
    return ((x + end[0]) / 2, level), [start, (x, level), (end[0], level), end]


def _port_point(port: Port, places: Mapping[str, Point], used: Counter[Port]) -> Point:
    """The point on a stock's edge for the next pipe on that side."""
    x, y = places[port.stock]
    sideways = STOCK_WIDTH * (0.35 - 0.14 * (used[port] % 6))
    used[port] += 1
    return {
        "left": (x - STOCK_WIDTH / 2, y),
        "right": (x + STOCK_WIDTH / 2, y),
        "up": (x + sideways, y - STOCK_HEIGHT / 2),
        "down": (x + sideways, y + STOCK_HEIGHT / 2),
    }[port.side]


def _free_spot(
    name: str, diagram: Diagram, places: Mapping[str, Point], pipes: Mapping[str, list[Point]]
) -> Point:
    """The spot that is nearest to the variables linked to this one, and clear of everything."""
    linked = [
        places[other] for link in diagram.links if name in link for other in link if other in places
    ]
    x, y = linked[0] if linked else (0, 0)
    taken = [*places.values(), *(point for pipe in pipes.values() for point in pipe)]
    reach = 3 * math.isqrt(len(taken)) + 3  # far enough that some spot is always free
    steps = range(-reach, reach + 1)
    spots = [(x + GRID * across, y + GRID * down) for down, across in product(steps, steps)]
    spots.sort(key=lambda spot: sum(math.dist(spot, other) for other in [(x, y), *linked]))
    return next(spot for spot in spots if all(math.dist(spot, at) >= CLEARANCE for at in taken))
