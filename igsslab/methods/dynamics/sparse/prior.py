"""What a structure costs before its fit is counted.

Costs are in units of deviance, which is twice the negative logarithm of a probability, so they add
to the deviance of the fit. Each constant costs the logarithm of the number of observations, as in
the Bayesian information criterion (Schwarz, 1978). The other costs favour what a modeller would
write: common terms, flows from one stock to another, and behaviour that stays within bounds.
"""

from __future__ import annotations

import copy
import math

import numpy as np

from igsslab.methods.dynamics.constraints import Link, LinkConstraints
from igsslab.methods.dynamics.data import Data
from igsslab.methods.dynamics.sparse.least_squares import Solution
from igsslab.methods.dynamics.sparse.library import Library
from igsslab.methods.dynamics.sparse.shooting import MultipleShooting, jacobians
from igsslab.methods.dynamics.sparse.structure import Direction, Structure
from igsslab.methods.dynamics.sparse.terms import Shape
from igsslab.models.stockflow.diagram import polarity
from igsslab.models.stockflow.kernel import Timeline

# The costs, which are rules of thumb.
FLOW_COST = 1.0  # every flow, on top of the cost of its coefficient
FURTHER_STOCK_COST = 1.0  # each stock beyond the first that one flow changes
UNCONTROLLED_COST = 4.0  # an outflow that would go on draining an empty stock
HIDDEN_COST = 4.0  # each hidden stock, on top of the cost of its starts
RUNAWAY_COST = 25.0  # a model that runs away when it is continued past the data
FRAGILE_COST = 10.0  # a model that runs away when one stock starts very large

# When those apply. Also rules of thumb.
FEW_OBSERVATIONS = 100  # with fewer, the data say little, and good behaviour counts for more
EARLY_PEAK = 0.8  # a stock that peaks within this share of a run has turned back
RUNAWAY_LIMIT = 10  # times the stock's peak, when the model is continued
LARGE_START = 3  # times the stock's peak
FRAGILE_LIMIT = 100  # times the stock's peak, after such a start


class Prior:
    """The costs of structures, for one data set, one library and the user's constraints."""

    def __init__(self, data: Data, library: Library, constraints: LinkConstraints) -> None:
        self.library = library
        self.constraints = constraints
        self._observations = sum(int(run[data.stocks].count().sum()) for run in data.runs)
        self._per_constant = math.log(self._observations)
        # A flow also pays for the choice of its stock.
        self._per_flow = self._per_constant + 2 * math.log(len(data.stocks))
        self._stock_count = len(data.stocks)
        self._never_negative = data.never_negative
        self._expect_bounded = _every_stock_turns_back(data)
        self._flow_columns = {data.stocks.index(name) for name in data.flows}
        self._flow_costs: dict[tuple[Shape, Direction, int], float] = {}

    @property
    def expects_amounts(self) -> bool:
        """Whether a hidden stock should stay at 0 or above, as all that was observed does."""
        return bool(self._never_negative[self._stock_count - 1])

    def with_library(self, library: Library) -> Prior:
        """A copy with other terms."""
        prior = copy.copy(self)
        prior.library = library
        return prior

    def term_cost(self, shape: Shape) -> float:
        """The cost of a term, with its theta. It is paid once, however many flows use the term."""
        return self.library.cost[shape] + self._per_constant * shape.theta_count

    def flow_cost(self, shape: Shape, direction: Direction, sign: int) -> float:
        """The cost of a flow whose coefficient has this sign. Infinite if a link is forbidden."""
        key = shape, direction, sign
        if key not in self._flow_costs:
            self._flow_costs[key] = self._flow_cost(shape, direction, sign)
        return self._flow_costs[key]

    def _flow_cost(self, shape: Shape, direction: Direction, sign: int) -> float:
        stocks = [stock for stock, effect in enumerate(direction) if effect]
        links = {(cause, stock) for cause in shape.variables for stock in stocks}
        if links & self.constraints.forbidden or shape.variables & self._flow_columns:
            return math.inf
        drained = [stock for stock in stocks if sign * direction[stock] < 0]
        uncontrolled = sum(
            1 for stock in drained if self._never_negative[stock] and not shape.vanishes_with(stock)
        )
        if self._observations < FEW_OBSERVATIONS and shape.variables:
            uncontrolled *= 2
        return (
            self._per_flow
            + FLOW_COST
            + FURTHER_STOCK_COST * (len(stocks) - 1)
            + UNCONTROLLED_COST * uncontrolled
        )

    def hidden_cost(self, data: Data) -> float:
        """The cost of having these data's hidden stocks, each with a fitted start in every run."""
        return len(data.hidden) * (HIDDEN_COST + len(data.runs) * self._per_constant)

    def complexity(self, structure: Structure) -> float:
        """The cost of all its flows and terms, with the AICc's correction for small samples."""
        flows = structure.flows
        flow_costs = sum(
            self.flow_cost(flow.term.shape, flow.direction, flow.sign) for flow in flows
        )
        terms = dict.fromkeys(flow.term for flow in flows)
        term_costs = sum(self.term_cost(term.shape) for term in terms)
        freedom = self._observations - structure.size - structure.stock_count - 1
        if freedom <= 0:
            return math.inf
        return flow_costs + term_costs + 2 * structure.size * (structure.size + 1) / freedom

    def unmet_links(self, shooting: MultipleShooting, solution: Solution) -> list[Link]:
        """The required links that are absent, or have the wrong sign along the fitted path."""
        structure = solution.structure
        unmet = []
        for (cause, stock), sign in self.constraints.required.items():
            met = any(
                flow.direction[stock] and cause in flow.term.shape.variables
                for flow in structure.flows
            )
            if met and sign:
                slopes = jacobians(structure, solution.path, shooting.timeline.inputs)
                met = polarity(slopes[:, stock, cause]) == sign
            if not met:
                unmet.append((cause, stock))
        return unmet

    def runaway_cost(self, shooting: MultipleShooting, solution: Solution) -> float:
        """The cost of a model that leaves the data's range far behind, when the data never do.

        The model is run on from the end of the first run, for twice that run's span. With few
        observations, it is also run from the start with each stock in turn made very large.
        """
        if not self._expect_bounded:
            return 0.0
        timeline = _continuation(shooting)
        is_observed = shooting.weights.any(axis=0)
        peaks = np.abs(np.where(is_observed, shooting.observed, solution.path)).max(axis=0)

        def runs_away(start: np.ndarray, limit: float) -> bool:
            path = shooting.simulate(solution.structure, start[None, :], timeline)
            return path is None or bool((np.abs(path) > limit * peaks).any())

        cost = 0.0
        end_of_first_run = solution.path[len(shooting.data.runs[0]) - 1]
        if runs_away(end_of_first_run, RUNAWAY_LIMIT):
            cost += RUNAWAY_COST
        if self._observations < FEW_OBSERVATIONS:
            large_starts = np.where(np.eye(len(peaks)), LARGE_START * peaks, solution.path[0])
            if any(runs_away(start, FRAGILE_LIMIT) for start in large_starts):
                cost += FRAGILE_COST
        return cost


def _every_stock_turns_back(data: Data) -> bool:
    """Whether each stock peaks well before the end of each run, and so should not explode later."""
    for run in data.runs:
        peak_rows = run[data.stocks].abs().ffill().bfill().fillna(0).to_numpy().argmax(axis=0)
        if (peak_rows / len(run) >= EARLY_PEAK).any():
            return False
    return True


def _continuation(shooting: MultipleShooting) -> Timeline:
    """Twice the span of the first run, in which that run's inputs are repeated twice.

    If the inputs were frozen instead, any stock that only accumulates them would seem to run away.
    That would favour a false leak, which Euler steps can hide in an exact fit.
    """
    in_first_run = shooting.run_of_row == 0
    times = shooting.timeline.times[in_first_run]
    inputs = shooting.timeline.inputs[in_first_run]
    if shooting.data.inputs:
        elapsed = times - times[0]
        times = np.concatenate([elapsed, elapsed + elapsed[-1] + shooting.data.interval])
        inputs = np.vstack([inputs, inputs])
    else:
        times = np.linspace(0, 2 * np.ptp(times), 41)
        inputs = np.empty((len(times), 0))
    return Timeline.unbroken(times, inputs, shooting.timeline.held)
