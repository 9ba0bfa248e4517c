"""How the simulated path would respond if a little of some term were added to some stock.

Adding a term g to the rates of change moves the path by a response r, which to first order obeys
dr/dt = J r + g, where J is the model's Jacobian. These are the forward sensitivity equations. They
are integrated here for all terms at once, on a grid that is finer than the rows of the data.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from igsslab.kernels import kernel
from igsslab.methods.dynamics.sparse.shooting import MultipleShooting, jacobians
from igsslab.methods.dynamics.sparse.smoothing import TINY
from igsslab.methods.dynamics.sparse.structure import Structure
from igsslab.models.stockflow.kernel import STEP_SLACK, Timeline

# Rules of thumb, which trade accuracy for time.
TARGET_NODES = 600  # in the whole grid
MOST_NODES_AN_INTERVAL = 6  # in the usual time between rows, unless the model has Euler steps
MOST_NODES_A_GAP = 64  # between any two rows
TARGET_BINS = 130  # rows are pooled into about this many, which loses little of a smooth response
FEWEST_BINS_A_SEGMENT = 4


class Grid(NamedTuple):
    """A `timeline` with extra nodes between the data's rows, and the node of each of those rows."""

    timeline: Timeline
    row_nodes: np.ndarray


@dataclass(frozen=True, eq=False)
class Baseline:
    """The path around which to linearise.

    Attributes:
        structure: The model that gives the path. For the smoothed data it has no flows.
        grid: The times at which the path is known.
        path: The stocks, with shape (nodes, stocks).
        residuals: What is left to explain at the data's rows, with shape (rows, stocks).
        weights: The weight of each residual, in the same shape.
    """

    structure: Structure
    grid: Grid
    path: np.ndarray
    residuals: np.ndarray
    weights: np.ndarray


@dataclass(frozen=True, eq=False)
class Responses:
    """Weighted residuals and responses, with one entry for each stock in each bin of rows.

    Attributes:
        residuals: Shape (entries,).
        to_terms: Shape (entries, stocks, terms + 1): the response to adding each term to each
            stock. The last place is not a term's, and is of no further use.
        stock_of_entry: The stock that each entry observes.
        unexplained: Each stock's sum of squared residuals that the pooling into bins left out.
    """

    residuals: np.ndarray
    to_terms: np.ndarray
    stock_of_entry: np.ndarray
    unexplained: np.ndarray


def fine_grid(shooting: MultipleShooting) -> Grid:
    """Put nodes between the rows: at the Euler steps, or else close enough to integrate well."""
    coarse = shooting.timeline
    if shooting.scheme.euler:
        longest_step = shooting.scheme.step
    else:
        divisions = min(max(round(TARGET_NODES / len(coarse.times)), 1), MOST_NODES_AN_INTERVAL)
        longest_step = shooting.data.interval / divisions
    steps_to_row = np.ceil(np.diff(coarse.times, prepend=0) / longest_step - STEP_SLACK)
    steps_to_row[shooting.first_rows] = 1
    row_nodes = np.cumsum(np.clip(steps_to_row, 1, MOST_NODES_A_GAP).astype(int)) - 1
    nodes = np.arange(row_nodes[-1] + 1)

    inputs = np.empty((len(nodes), len(coarse.held)))
    for column, (values, held) in enumerate(zip(coarse.inputs.T, coarse.held, strict=True)):
        if held:
            inputs[:, column] = values[np.searchsorted(row_nodes, nodes, "right") - 1]
        else:
            inputs[:, column] = np.interp(nodes, row_nodes, values)
    starts = np.full(len(nodes), -1)
    starts[row_nodes] = coarse.starts
    times = np.interp(nodes, row_nodes, coarse.times)
    return Grid(Timeline(times, starts, inputs, coarse.held), row_nodes)


def responses(shooting: MultipleShooting, baseline: Baseline, values: np.ndarray) -> Responses:
    """The responses to the terms whose `values` (nodes, terms) along the baseline are given."""
    stocks = baseline.structure.stock_count
    timeline, row_nodes = baseline.grid
    weights = baseline.weights

    # A bin holds the weighted mean of its rows, scaled so that its noise has a variance of 1.
    starts_a_bin = _bin_starts(shooting)
    bin_edges = np.flatnonzero(starts_a_bin)
    bin_of_row = np.cumsum(starts_a_bin) - 1
    row_shares = weights**2 / np.sqrt(np.add.reduceat(weights**2, bin_edges) + TINY)[bin_of_row]
    residuals = np.add.reduceat(row_shares * baseline.residuals, bin_edges)
    all_squares = ((weights * baseline.residuals) ** 2).sum(axis=0)
    unexplained = np.maximum(all_squares - (residuals**2).sum(axis=0), 0)

    bin_of_node = np.full(len(baseline.path), -1)
    bin_of_node[row_nodes] = bin_of_row
    node_shares = np.zeros(baseline.path.shape)
    node_shares[row_nodes] = row_shares
    carry, push = _step_matrices(baseline, shooting)
    binned = np.zeros((len(bin_edges), stocks, stocks, values.shape[1] + 1))
    states = np.zeros((2, *binned.shape[1:]))
    _integrate_responses(
        carry, push, values, timeline.starts, bin_of_node, node_shares, states, binned
    )

    segment_edges = bin_of_row[shooting.first_rows[1:]]
    for segment_responses, segment_residuals in zip(
        np.split(binned, segment_edges), np.split(residuals, segment_edges), strict=True
    ):
        _project_out_start(segment_responses, segment_residuals)
    return Responses(
        residuals=residuals.ravel(),
        to_terms=binned.reshape(residuals.size, stocks, -1),
        stock_of_entry=np.tile(np.arange(stocks), len(bin_edges)),
        unexplained=unexplained,
    )


def _bin_starts(shooting: MultipleShooting) -> np.ndarray:
    """Whether each row is the first of a bin. No bin spans two segments."""
    rows = len(shooting.observed)
    place_in_segment = np.arange(rows) - shooting.first_rows[shooting.segment_of_row]
    widest_bin = max((place_in_segment.max() + 1) // FEWEST_BINS_A_SEGMENT, 1)
    return place_in_segment % min(math.ceil(rows / TARGET_BINS), widest_bin) == 0


def _step_matrices(baseline: Baseline, shooting: MultipleShooting) -> tuple[np.ndarray, np.ndarray]:
    """The matrices `carry` and `push` of each step, as `_integrate_responses` takes them."""
    stocks = baseline.structure.stock_count
    timeline = baseline.grid.timeline
    lengths = np.diff(timeline.times, prepend=0)[:, None, None]
    jacobian_after = jacobians(baseline.structure, baseline.path, timeline.inputs)[..., :stocks]
    jacobian_before = np.roll(jacobian_after, 1, axis=0)
    identity = np.eye(stocks)
    if shooting.scheme.euler:
        carry = identity + lengths * jacobian_before
        push = np.stack([lengths * identity, 0 * jacobian_after], axis=1)
    else:  # the trapezoidal rule, which is stable however stiff the model
        implicit = np.linalg.pinv(identity - lengths / 2 * jacobian_after)
        carry = implicit @ (identity + lengths / 2 * jacobian_before)
        push = np.stack([implicit * lengths / 2] * 2, axis=1)
    for column in shooting.flow_columns:
        # A flow does not accumulate. It responds to the stocks as they now are, and to the term.
        slopes = jacobian_after[:, column]
        carry[:, column] = np.einsum("ns,nsa->na", slopes, carry)
        push[:, :, column] = np.einsum("ns,ntsa->nta", slopes, push)
        push[:, 1, column, column] += 1
    return np.ascontiguousarray(carry), push


def _project_out_start(binned: np.ndarray, residuals: np.ndarray) -> None:
    """Remove, in place, the part of a segment's arrays that a change of its start could explain."""
    to_start = binned[..., -1].reshape(-1, residuals.shape[1])
    basis = np.linalg.qr(to_start[:, to_start.any(axis=0)])[0]
    for view in (binned.reshape(len(to_start), -1), residuals.reshape(-1)):
        view -= basis @ (basis.T @ view)


@kernel
def _integrate_responses(
    carry: np.ndarray,
    push: np.ndarray,
    values: np.ndarray,
    starts: np.ndarray,
    bins: np.ndarray,
    shares: np.ndarray,
    states: np.ndarray,
    binned: np.ndarray,
) -> None:
    """Integrate the response of every stock to every term acting on every stock.

    Args:
        carry: Shape (nodes, stocks, stocks): how a response is carried over the step to each node.
        push: Shape (nodes, 2, stocks, stocks): how a term's values before and after that step add
            to the response.
        values: Shape (nodes, terms): each term's value.
        starts: Shape (nodes,): 0 or more where a segment starts, and otherwise -1.
        bins: Shape (nodes,): the bin that each node counts in, or -1 for none.
        shares: Shape (nodes, stocks): the weight with which it counts there.
        states: Shape (2, stocks, stocks, terms + 1): zeros, as scratch space.
        binned: Shape (bins, stock observed, stock acted on, terms + 1), to be added to. The last
            place is for the response to a change in the segment's start.
    """
    stocks = carry.shape[1]
    terms = values.shape[1]
    state, new_state = states[0], states[1]
    for node in range(len(values)):
        for observed in range(stocks):
            for acted_on in range(stocks):
                response = new_state[observed, acted_on]
                if starts[node] >= 0:
                    for term in range(terms):
                        response[term] = 0
                    response[terms] = observed == acted_on
                    continue
                response[terms] = 0
                before = push[node, 0, observed, acted_on]
                after = push[node, 1, observed, acted_on]
                for term in range(terms):
                    response[term] = before * values[node - 1, term] + after * values[node, term]
                for via in range(stocks):
                    carried = carry[node, observed, via]
                    if carried != 0:
                        earlier = state[via, acted_on]
                        for term in range(terms + 1):
                            response[term] += carried * earlier[term]
        state, new_state = new_state, state
        if bins[node] < 0:
            continue
        for observed in range(stocks):
            for acted_on in range(stocks):
                total = binned[bins[node], observed, acted_on]
                response = state[observed, acted_on]
                for term in range(terms + 1):
                    total[term] += shares[node, observed] * response[term]
