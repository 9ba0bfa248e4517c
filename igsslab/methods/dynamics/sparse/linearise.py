"""Turn the choice of terms into a linear regression.

To first order, each flow that could be added to a model moves its path by a known response, times
the flow's coefficient. So regressing the data on those responses predicts how well any set of flows
would fit, without simulating it. The noise stays in the regression's target, where it belongs, and
no derivative of the data is taken.

Around the smoothed data, with no model yet, a term's response is simply its integral. The
regression is then the method known as integral matching.
"""

from __future__ import annotations

from dataclasses import dataclass
from itertools import combinations

import numpy as np

from igsslab.methods.dynamics.sparse.least_squares import Solution
from igsslab.methods.dynamics.sparse.library import Library
from igsslab.methods.dynamics.sparse.sensitivity import Baseline, fine_grid, responses
from igsslab.methods.dynamics.sparse.shooting import MultipleShooting
from igsslab.methods.dynamics.sparse.smoothing import TINY, Smoothed
from igsslab.methods.dynamics.sparse.structure import Direction, Structure
from igsslab.methods.dynamics.sparse.terms import Term

THETA_NUDGE = 1.001  # the factor on a theta, for its finite difference
LARGEST_VALUE = 1e100  # a term that gets larger is left out, since its square might overflow


@dataclass(frozen=True, eq=False)
class Regression:
    """A `target`, to be explained by the `effects` of a few of many possible flows.

    Attributes:
        flows: The term and direction of each possible flow.
        effects: Shape (flows, rows): each flow's effect on the path, scaled to length 1.
        lengths: The length of each effect before that scaling.
        target: Shape (rows,): the residuals, plus the effects of the model's own flows.
        stock_of_row: The stock that each row observes.
        unexplained: Each stock's sum of squares that is not in `target`, since rows were pooled.
        model_columns: The positions in `flows` of the model's own flows.
        theta_effects: For each of the model's terms with a theta, the effect of changing that.
    """

    flows: list[tuple[Term, Direction]]
    effects: np.ndarray
    lengths: np.ndarray
    target: np.ndarray
    stock_of_row: np.ndarray
    unexplained: np.ndarray
    model_columns: list[int]
    theta_effects: dict[Term, np.ndarray]


def linearise_smoothed(
    shooting: MultipleShooting, library: Library, smoothed: Smoothed
) -> Regression:
    """The regression of integral matching: around the smoothed data, with no model."""
    regression = _regression(shooting, library, smoothed_baseline(shooting, smoothed))
    assert regression is not None  # only a model's own terms can make it fail
    return regression


def smoothed_baseline(shooting: MultipleShooting, smoothed: Smoothed) -> Baseline:
    """The smoothed data as a path to linearise around, with no flows."""
    grid = fine_grid(shooting)
    times = grid.timeline.times
    run_of_node = shooting.run_of_row[np.searchsorted(grid.row_nodes, np.arange(len(times)))]
    path = np.vstack(
        [smoothed.at(run, times[run_of_node == run]) for run in np.unique(run_of_node)]
    )
    no_flows = Structure(len(shooting.scale), ())
    return Baseline(no_flows, grid, path, shooting.observed, shooting.weights)


def linearise_model(
    shooting: MultipleShooting, library: Library, solution: Solution
) -> Regression | None:
    """The regression around a fitted model, or None if that model or its responses diverge."""
    grid = fine_grid(shooting)
    path = shooting.simulate(solution.structure, solution.path[shooting.first_rows], grid.timeline)
    if path is None:
        return None
    with np.errstate(all="ignore"):
        residuals = shooting.observed - solution.path
        weights = shooting.weights / np.sqrt(shooting.variances(solution.path))
        baseline = Baseline(solution.structure, grid, path, residuals, weights)
        regression = _regression(shooting, library, baseline)
    if regression is None or not np.isfinite(regression.effects).all():
        return None
    return regression


def _regression(
    shooting: MultipleShooting, library: Library, baseline: Baseline
) -> Regression | None:
    """None if one of the model's own terms is not finite along the baseline."""
    structure = baseline.structure
    model_terms = {flow.term for flow in structure.flows}
    nudged = {term: term._replace(theta=term.theta * THETA_NUDGE) for term in structure.theta_terms}
    variables = np.hstack([baseline.path, baseline.grid.timeline.inputs])
    place_of, values = _evaluate([*library.terms, *nudged, *nudged.values()], variables)
    if any(term not in place_of for term in [*model_terms, *nudged.values()]):
        return None
    found = responses(shooting, baseline, values)

    def effect(term: Term, direction: Direction) -> np.ndarray:
        return found.to_terms[:, :, place_of[term]] @ np.array(direction, dtype=float)

    usable = {term: place for term, place in place_of.items() if term not in nudged.values()}
    flows, blocks = _possible_flows(found.to_terms, usable, model_terms)
    model_columns = list(range(len(flows), len(flows) + len(structure.flows)))
    for flow in structure.flows:
        flows.append((flow.term, flow.direction))
        blocks.append(effect(flow.term, flow.direction)[:, None])
    effects = np.vstack([block.T for block in blocks])
    lengths = np.linalg.norm(effects, axis=1) + TINY

    # The regression may drop the model's flows, so what they explain goes back into the target.
    coefficients = np.array([flow.coefficient for flow in structure.flows])
    target = found.residuals + coefficients @ effects[model_columns]

    theta_effects = {term: np.zeros(len(target)) for term in nudged}
    for term, direction, coefficient in structure.flows:
        if term in nudged:
            change = effect(nudged[term], direction) - effect(term, direction)
            theta_effects[term] += coefficient * change
    return Regression(
        flows=flows,
        effects=effects / lengths[:, None],
        lengths=lengths,
        target=target,
        stock_of_row=found.stock_of_entry,
        unexplained=found.unexplained,
        model_columns=model_columns,
        theta_effects=theta_effects,
    )


def _possible_flows(
    to_terms: np.ndarray, place_of: dict[Term, int], model_terms: set[Term]
) -> tuple[list[tuple[Term, Direction]], list[np.ndarray]]:
    """List every term as a flow of one stock, and the likely ones as transfers between two.

    Returns those flows, and their effects in the same order, in blocks of shape (rows, flows).
    """
    stocks = to_terms.shape[1]
    identity = np.eye(stocks, dtype=int)
    flows = []
    blocks = []
    for stock in range(stocks):
        direction = tuple(identity[stock].tolist())
        flows += [(term, direction) for term in place_of]
        blocks.append(to_terms[:, stock, list(place_of.values())])
    for one, other in combinations(range(stocks), 2):
        direction = tuple((identity[one] - identity[other]).tolist())
        terms = [
            term for term in place_of if term in model_terms or _likely_transfer(term, one, other)
        ]
        places = [place_of[term] for term in terms]
        flows += [(term, direction) for term in terms]
        blocks.append(to_terms[:, one, places] - to_terms[:, other, places])
    return flows, blocks


def _likely_transfer(term: Term, one: int, other: int) -> bool:
    """Whether to offer a term as a flow between two stocks. One of them must be a factor of it.

    This keeps the regression small. Other terms can still become transfers, by merging two flows.
    """
    shape = term.shape
    if shape.form == "saturate":
        is_michaelis_menten = shape.power == 1 and shape.arguments[0] in shape.factors
        if not is_michaelis_menten:
            return False
    return one in shape.factors or other in shape.factors


def _evaluate(terms: list[Term], variables: np.ndarray) -> tuple[dict[Term, int], np.ndarray]:
    """Compute the terms at each row of `variables`, and drop those that are not finite.

    Returns the place of each term that is left, and their values with shape (rows, terms).
    """
    columns = list(variables.T.copy())
    distinct = list(dict.fromkeys(terms))
    values = np.empty((len(distinct), len(variables)))
    with np.errstate(all="ignore"):
        for row, term in zip(values, distinct, strict=True):
            row[:] = term.shape.value(columns, term.thetas, call_numpy)
    finite = np.flatnonzero((np.abs(values) < LARGEST_VALUE).all(axis=1))
    return {distinct[row]: place for place, row in enumerate(finite)}, values[finite].T.copy()


def call_numpy(function: str, values: np.ndarray) -> np.ndarray:
    """Apply the NumPy function of this name, as `Shape.value` asks."""
    return getattr(np, function)(values)
