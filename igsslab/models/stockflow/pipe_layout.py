"""The plan of a stock-and-flow diagram: the order of the stocks, and where each pipe joins them.

The stocks stand in one row. A flow from one stock to the next runs straight between them, and any
other flow between stocks runs below the row. A flow from outside the model enters the first stock
from the left, or any stock from above. A flow out of the model leaves the last stock to the right,
or any stock downwards.
"""

from __future__ import annotations

from collections.abc import Mapping
from itertools import permutations
from typing import NamedTuple

from igsslab.models.stockflow.diagram import Diagram

MOST_STOCKS_REORDERED = 7  # every order is tried, and seven stocks have 5,040


class FlowEnds(NamedTuple):
    """The stocks that a flow drains, and those that it fills. Either list may be empty."""

    drained: list[str]
    filled: list[str]


class Port(NamedTuple):
    """Where a pipe joins a stock. The side is "left", "right", "up" or "down"."""

    stock: str
    side: str


def flow_ends(diagram: Diagram) -> dict[str, FlowEnds]:
    """The stocks at the ends of each flow, by the flow's name."""
    ends = {}
    for flow in diagram.named("flow"):
        joined = [stock for stock in diagram.named("stock") if (flow, stock) in diagram.links]
        drained = [stock for stock in joined if diagram.links[flow, stock] < 0]
        filled = [stock for stock in joined if stock not in drained]
        ends[flow] = FlowEnds(drained, filled)
    return ends


def order_stocks(stocks: list[str], ends: Mapping[str, FlowEnds]) -> list[str]:
    """The order, left to right, in which the most flows run from one stock straight to the next."""
    if len(stocks) > MOST_STOCKS_REORDERED:
        return stocks
    transfers = [(drained[0], filled[0]) for drained, filled in ends.values() if drained and filled]

    def straight_flows(order: tuple[str, ...]) -> int:
        return sum(order.index(target) == order.index(source) + 1 for source, target in transfers)

    return list(max(permutations(stocks), key=straight_flows))


def route_flows(order: list[str], ends: Mapping[str, FlowEnds]) -> dict[str, list[Port]]:
    """Each flow's ports: its source, its target, then any further stocks that it changes.

    A flow that changes no stock is left out. A stock's left and right sides take one pipe each,
    and flows that join more stocks get the first choice.
    """
    routes: dict[str, list[Port]] = {}
    for flow in sorted(ends, key=lambda flow: -len(ends[flow].drained + ends[flow].filled)):
        drained, filled = ends[flow]
        stocks = [*drained[:1], *filled[:1], *drained[1:], *filled[1:]]
        if not stocks:
            continue
        straight = _straight_route(order, ends[flow])
        if straight and not any(straight[0] in ports for ports in routes.values()):
            routes[flow] = straight
        elif len(stocks) == 1 and filled:
            routes[flow] = [Port(filled[0], "up")]
        else:
            routes[flow] = [Port(stock, "down") for stock in stocks]
    return routes


def _straight_route(order: list[str], ends: FlowEnds) -> list[Port]:
    """The ports by which a flow could run along the row of stocks, or none if it cannot."""
    match ends:
        case [], [target] if target == order[0]:
            return [Port(target, "left")]
        case [source], [] if source == order[-1]:
            return [Port(source, "right")]
        case [source], [target] if order.index(target) == order.index(source) + 1:
            return [Port(source, "right"), Port(target, "left")]
    return []
