"""The convention that fixes the scale of hidden stocks.

Doubling a hidden stock, and changing the constants to match, leaves everything observed as it was.
A hidden stock that shares a flow with an observed column is measured in that column's unit, which
settles it. Any other is scaled so that its largest size is that of the largest observed value.
"""

from __future__ import annotations

from dataclasses import replace

import networkx as nx
import numpy as np

from igsslab.methods.dynamics.sparse.least_squares import Solution
from igsslab.methods.dynamics.sparse.shooting import MultipleShooting
from igsslab.methods.dynamics.sparse.structure import Structure, TermFlow
from igsslab.methods.dynamics.sparse.terms import Term


def free_groups(structure: Structure, observed_count: int) -> list[list[int]]:
    """The groups of hidden stocks that share flows with each other, but with nothing observed."""
    graph = nx.empty_graph(structure.stock_count)
    for flow in structure.flows:
        nx.add_path(graph, flow.stocks)
    groups = (sorted(group) for group in nx.connected_components(graph))
    return [group for group in groups if group[0] >= observed_count]


def in_conventional_scale(shooting: MultipleShooting, solution: Solution) -> Solution:
    """The same fit, with each free group of hidden stocks rescaled. Its covariance is not."""
    for group in free_groups(solution.structure, len(shooting.data.columns)):
        peak = np.abs(solution.path[:, group]).max()
        flows = solution.structure.flows
        if peak == 0 or not all(_can_rescale(flow.term, group) for flow in flows):
            continue
        factor = shooting.scale[group[0]] / peak
        path = solution.path.copy()
        path[:, group] *= factor
        flows = tuple(_rescaled(flow, group, factor) for flow in flows)
        solution = replace(solution, structure=replace(solution.structure, flows=flows), path=path)
    return solution


def _can_rescale(term: Term, group: list[int]) -> bool:
    """A term such as sin(h) or x / (x + h) has no constant to absorb a scale, and so fixes it."""
    inside = [argument in group for argument in term.shape.arguments]
    return not any(inside) or term.shape.has_theta or (term.shape.form == "divide" and all(inside))


def _rescaled(flow: TermFlow, group: list[int], factor: float) -> TermFlow:
    """The flow that has the same effect once the stocks in `group` are multiplied by `factor`."""
    shape, theta = flow.term.shape, flow.term.theta
    degree: float = sum(variable in group for variable in shape.factors)
    if shape.arguments and shape.arguments[0] in group:
        match shape.form:
            case "divide":
                degree -= 1
            case "saturate":
                degree -= shape.power
                theta *= factor**shape.power
            case "power":
                degree += theta
            case "exp":
                theta /= factor
    if flow.stocks[0] in group:
        degree -= 1
    return TermFlow(Term(shape, theta), flow.direction, flow.coefficient / factor**degree)
