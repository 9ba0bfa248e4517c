"""What a structure costs before its fit is counted, and the user's demands on its links."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from igsslab.errors import InputError, one_of
from igsslab.methods.dynamics.data import Data
from igsslab.methods.dynamics.sparse.shooting import Problem, Solution
from igsslab.methods.dynamics.sparse.structure import Structure
from igsslab.methods.dynamics.sparse.terms import Library, Shape
from igsslab.models.stockflow.kernel import Timeline, evaluate
from igsslab.models.stockflow.model import polarity
from igsslab.tables.columns import match_name

REUSED = 1.0  # a term that another flow has already
FURTHER_STOCK = 1.0  # each stock beyond the first that one flow changes
UNCONTROLLED = 4.0  # an outflow that would go on draining an empty stock
RUNS_AWAY, FRAGILE = 25.0, 10.0
FEW = 100  # observations
BREACH = 1e7
_SIGNS = {"+": 1, "-": -1, 1: 1, -1: -1}

Link = tuple[int, int]  # (variable, stock)


@dataclass(frozen=True)
class Demands:
    """A link (a, b) means that a appears in the rate of change of b. A signed link is required."""

    required: Mapping[Link, int]  # its sign, or 0 for either
    forbidden: frozenset[Link]

    @staticmethod
    def read(
        data: Data, require: Iterable[Any], forbid: Iterable[Any], signs: Mapping[Any, Any]
    ) -> Demands:
        def link(pair: Any) -> Link:
            if isinstance(pair, str) or np.shape(pair) != (2,):
                raise InputError(
                    f"Links are a list of (cause, stock), like [('S', 'I')], not {pair!r}."
                )
            cause = one_of(
                "stock or input", match_name(pair[0], data.variables) or pair[0], data.variables
            )
            stock = one_of("stock", match_name(pair[1], data.stocks) or pair[1], data.stocks)
            return data.variables.index(cause), data.stocks.index(stock)

        if wrong := [sign for sign in signs.values() if sign not in _SIGNS]:
            raise InputError(f"A link's sign must be '+' or '-', not {wrong[0]!r}.")
        required = dict.fromkeys(map(link, require), 0) | {
            link(p): _SIGNS[s] for p, s in signs.items()
        }
        forbidden = frozenset(map(link, forbid))
        if both := sorted(forbidden & set(required)):
            names = data.variables[both[0][0]], data.stocks[both[0][1]]
            raise InputError(f"The link {names} is both required and forbidden. Keep one.")
        return Demands(required, forbidden)


class Prior:
    """Costs are in units of deviance: twice the negative log of a chance."""

    def __init__(self, data: Data, library: Library, demands: Demands) -> None:
        self.library, self.demands = library, demands
        self._observations = sum(int(run[data.stocks].count().sum()) for run in data.runs)
        self.per_constant = math.log(self._observations)
        self._per_flow = self.per_constant + 2 * math.log(len(data.stocks))
        self._never_negative = data.never_negative
        # A stock that peaks and falls back should not explode right after the data end.
        peaks = np.array(
            [
                run[data.stocks].abs().ffill().bfill().to_numpy().argmax(0) / len(run)
                for run in data.runs
            ]
        )
        self._turns = bool((peaks < 0.8).all())
        self._flow_costs: dict[tuple[Shape, tuple[int, ...], int], float] = {}

    def term_cost(self, shape: Shape) -> float:
        """Paid once, by the first flow that uses the term."""
        return self.library.cost[shape] + self.per_constant * shape.has_theta

    def flow_cost(self, *flow: Any) -> float:
        """Of a flow with this shape, direction and sign."""
        if flow not in self._flow_costs:
            self._flow_costs[flow] = self._flow_cost(*flow)
        return self._flow_costs[flow]

    def _flow_cost(self, shape: Shape, direction: tuple[int, ...], sign: int) -> float:
        stocks = [stock for stock, effect in enumerate(direction) if effect]
        if any(
            (cause, stock) in self.demands.forbidden
            for cause in shape.variables
            for stock in stocks
        ):
            return math.inf
        drained = [s for s in stocks if sign * direction[s] < 0 and self._never_negative[s]]
        uncontrolled = sum(not shape.vanishes_with(stock) for stock in drained)
        uncontrolled *= 2 if self._observations < FEW and shape.variables else 1
        return (
            self._per_flow
            + REUSED
            + FURTHER_STOCK * (len(stocks) - 1)
            + UNCONTROLLED * uncontrolled
        )

    def complexity(self, structure: Structure) -> float:
        pieces, count = structure.pieces, len(structure.constants)
        flows = sum(
            self.flow_cost(p.term.shape, p.direction, 1 if p.coefficient >= 0 else -1)
            for p in pieces
        )
        terms = sum(self.term_cost(term.shape) for term in dict.fromkeys(p.term for p in pieces))
        spare = self._observations - count - structure.stocks - 1
        return (
            flows + terms + (2 * count * (count + 1) / spare if spare > 0 else math.inf)
        )  # as in AICc

    def breaches(self, problem: Problem, solution: Solution) -> list[Link]:
        """The required links that are absent, or have the wrong sign along the fitted path."""
        structure, broken = solution.structure, []
        for (cause, stock), sign in self.demands.required.items():
            present = any(
                p.direction[stock] and cause in p.term.shape.variables for p in structure.pieces
            )
            if not present or (
                sign
                and polarity(
                    jacobians(problem, structure, solution.path, problem.timeline.inputs)[
                        :, stock, cause
                    ]
                )
                != sign
            ):
                broken.append((cause, stock))
        return broken

    def misbehaviour(self, problem: Problem, solution: Solution) -> float:
        """The cost of leaving the data's range far behind, when run on for twice the data's span.

        With few data to go on, doing so from one very large stock counts too.
        """
        if not self._turns:
            return 0.0
        structure, timeline = solution.structure, _aftermath(problem)
        program = structure.program(len(problem.data.inputs))
        constants, largest = structure.constants[:, None], np.abs(problem.observed).max(axis=0)
        end = solution.path[len(problem.data.runs[0]) - 1]

        def strays(start: np.ndarray, limit: float) -> bool:
            path = problem.simulate(program, constants, start[None, :, None], timeline)
            return path is None or bool((np.abs(path[..., 0]) > limit * largest).any())

        extremes = np.where(np.eye(len(largest)), 3 * largest, solution.path[0])
        fragile = self._observations < FEW and any(strays(start, 100) for start in extremes)
        return RUNS_AWAY * strays(end, 10) + FRAGILE * fragile


def _aftermath(problem: Problem) -> Timeline:
    """Twice the span of the first run, in which its inputs play twice more.

    Frozen inputs would make any stock that only accumulates them seem to run away. That would
    favour a false leak, which Euler steps can hide in an exact fit.
    """
    first = problem.run_of == 0
    times, inputs = problem.timeline.times[first], problem.timeline.inputs[first]
    if problem.data.inputs:
        once = times - times[0]
        later = np.concatenate([once, once + once[-1] + problem.data.interval])
        inputs = np.vstack([inputs, inputs])
    else:
        later = np.linspace(0, 2 * np.ptp(times), 41)
        inputs = np.empty((len(later), 0))
    return Timeline(later, np.where(later, -1, 0), inputs, problem.timeline.held)


def jacobians(
    problem: Problem, structure: Structure, path: np.ndarray, inputs: np.ndarray
) -> np.ndarray:
    """(points, stocks, variables): how each rate of change depends on each stock and input."""
    program = structure.program(inputs.shape[1])
    point = np.vstack([path.T, inputs.T, np.tile(structure.constants[:, None], len(path))])
    rates, slopes = evaluate(program, point), []
    for variable in range(path.shape[1] + inputs.shape[1]):
        nudged, nudge = point.copy(), 1e-7 * (np.abs(point[variable]).max() or 1)
        nudged[variable] += nudge
        slopes.append((evaluate(program, nudged) - rates) / nudge)
    return np.nan_to_num(np.transpose(slopes), posinf=0, neginf=0)
