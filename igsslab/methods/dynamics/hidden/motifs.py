"""The small patterns of stocks and flows from which the search for hidden stocks starts.

Regression cannot propose the first model when a stock has no data. So the search starts from the
common ways in which two stocks act on each other, with either of them hidden. A second hidden stock
is added to a model that has one: as a delay in a flow, as a way back, or by another motif. These
are only starting points, whose flows the search goes on to add, drop and swap.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence

from igsslab.methods.dynamics.sparse.structure import Direction, TermFlow
from igsslab.methods.dynamics.sparse.terms import Shape, Term

# A flow is written "source > target: factors", in the stocks a and b. "ab/a" is a * b / (c + a).
LINEAR_MOTIFS = {
    "chain": ("a > b: a", "b > : b"),
    "supplied chain": ("> a: 1", "a > b: a", "b > : b"),
    "exchange": ("a > b: a", "b > a: b", "a > : a"),
    "correction towards a goal": ("> a: b", "a > : a", "> b: 1", "b > : a"),
    "inertia": ("> a: b", "b > : a", "b > : b"),
}
NONLINEAR_MOTIFS = {
    "contact": ("a > b: ab", "b > : b"),
    "contact with a supply": ("> a: 1", "a > : a", "a > b: ab", "b > : b"),
    "contact with growth": ("> a: a", "a > b: ab", "b > : b"),
    "saturating contact with a supply": ("> a: 1", "a > : a", "a > b: ab/a", "b > : b"),
    "saturating contact with growth": ("> a: a", "a > : aa", "a > b: ab/a", "b > : b"),
    "contact that reinforces itself": ("> a: 1", "a > b: abb", "b > a: b", "> b: 1", "b > : b"),
    "rivalry": ("> a: a", "a > : aa", "a > : ab", "> b: b", "b > : ab"),
    "growth with a slow brake": ("> a: a", "a > : aaa", "a > : b", "> b: a", "b > : b", "> b: 1"),
    "inertia with a stiff spring": ("> a: b", "b > : a", "b > : aaa", "b > : b"),
}
MOTIFS = LINEAR_MOTIFS | NONLINEAR_MOTIFS

# A hidden stock b between another variable a, and a stock c.
LINKS = {
    "delayed effect": ("> b: a", "b > c: b", "c > : c"),
    "delayed contact": ("a > b: ac", "b > c: b", "c > : c"),
    "correction of an outside drain": ("> c: b", "c > : a", "> b: 1", "b > : c", "b > : b"),
}
# One stock a, and an observed flow f.
LONE_STOCKS = {
    "drain": ("a > f: a",),
    "supplied drain": ("> a: 1", "a > f: a"),
    "growth to a limit": ("> af: a", "af > : aa"),
}

Flows = tuple[TermFlow, ...]  # a flow whose coefficient is 0 is new, and has yet to be guessed


def motif_flows(motif: Sequence[str], roles: Mapping[str, int], stock_count: int) -> Flows:
    """A motif's flows, with each letter as the variable that `roles` gives for it."""
    flows = []
    for text in motif:
        ends, formula = text.split(": ")
        sources, targets = ([roles[letter] for letter in end.strip()] for end in ends.split(">"))
        numerator, _, saturating = formula.partition("/")
        factors = tuple(sorted(roles[letter] for letter in numerator if letter != "1"))
        shape = Shape(factors, "saturate", (roles[saturating],)) if saturating else Shape(factors)
        flows.append(TermFlow(Term(shape), _direction(sources, targets, stock_count), 0.0))
    return tuple(flows)


def fed_by(feeders: Sequence[int], stock: int, stock_count: int) -> Flows:
    """A stock that decays, and is filled by each of up to two `feeders` and by their product."""
    motif = ["c > : c", *["> c: a", "> c: b", "> c: ab"][: 2 ** len(feeders) - 1]]
    return motif_flows(motif, dict(zip("ab", feeders, strict=False), c=stock), stock_count)


def with_flow_observed(flows: Flows, column: int, own_constant: bool) -> Iterator[Flows]:
    """Each version in which one of the flows, or a multiple of it, is the observed `column`."""
    for index, flow in enumerate(flows):
        if not flow.term.shape.variables:
            continue
        if own_constant:
            direction = _direction([], [column], len(flow.direction))
            yield (*flows, TermFlow(flow.term, direction, 0.0))
        else:
            yield _replaced(flows, index, _with_effect(flow, column, 1))


def extensions(flows: Flows, stocks: Sequence[int], new: int) -> Iterator[Flows]:
    """The ways to join the hidden stock `new`, which is the last, to a model of `stocks`."""
    count = new + 1

    def outflow_to(*targets: int) -> TermFlow:
        return TermFlow(Term(Shape((new,))), _direction([new], targets, count), 0.0)

    for index, flow in enumerate(flows):
        if not flow.term.shape.variables:
            continue
        filled = [stock for stock in flow.stocks if flow.sign * flow.direction[stock] > 0]
        diverted = _with_effect(flow, new, flow.sign)
        for stock in filled:  # a delay on the way to that stock
            yield (*_replaced(flows, index, _with_effect(diverted, stock, 0)), outflow_to(stock))
        if not set(filled) & set(stocks):  # a way back for what left the system
            for stock in stocks:
                yield (*_replaced(flows, index, diverted), outflow_to(stock))
        if flow.term.shape.plain:
            for cause in sorted(flow.term.shape.variables):  # the flow acts on old news of that
                factors = sorted(new if each == cause else each for each in flow.term.shape.factors)
                lagging = flow._replace(term=Term(Shape(tuple(factors))))
                lag = motif_flows(("> b: a", "b > : b"), {"a": cause, "b": new}, count)
                yield _replaced(flows, index, lagging) + lag
    for stock in stocks:
        for motif in (
            ("b > a: b",),
            ("a > b: a", "b > a: b"),
            ("b > a: ab",),
            ("a > b: ab", "b > : b"),
            ("> b: a", "a > : b"),
        ):
            yield flows + motif_flows(motif, {"a": stock, "b": new}, count)


def _direction(sources: Sequence[int], targets: Sequence[int], stock_count: int) -> Direction:
    return tuple((stock in targets) - (stock in sources) for stock in range(stock_count))


def _with_effect(flow: TermFlow, stock: int, effect: int) -> TermFlow:
    direction = (*flow.direction[:stock], effect, *flow.direction[stock + 1 :])
    return flow._replace(direction=direction)


def _replaced(flows: Flows, index: int, flow: TermFlow) -> Flows:
    return (*flows[:index], flow, *flows[index + 1 :])
