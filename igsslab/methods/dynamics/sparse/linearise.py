"""What every term of the library would do to the simulated path, to first order.

That turns the choice of terms into a linear regression against the data themselves, with the noise
where it belongs. Around a smoothed path and no model, it is plain integral matching.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from igsslab.kernels import kernel
from igsslab.methods.dynamics.sparse.prior import jacobians
from igsslab.methods.dynamics.sparse.shooting import Problem, Solution
from igsslab.methods.dynamics.sparse.smoothing import Smoothed
from igsslab.methods.dynamics.sparse.structure import Piece, Structure
from igsslab.methods.dynamics.sparse.terms import Library, Term, on_arrays
from igsslab.models.stockflow.kernel import Timeline

MOST_BINS = (
    130  # rows are pooled into about this many, which costs little since the effects are smooth
)
NODES = 600


@dataclass(frozen=True, eq=False)
class Regression:
    """`target` is to be explained by some of `effects` (flows, rows), each of length 1."""

    flows: list[tuple[Term, tuple[int, ...]]]
    effects: np.ndarray
    lengths: np.ndarray  # before scaling
    target: np.ndarray
    stock_of_row: np.ndarray
    unexplained: np.ndarray  # each stock's sum of squares that the pooling of rows left out
    own: list[int]  # where the model's own flows are
    bends: dict[Term, np.ndarray]  # the effect of changing each of its thetas


@kernel
def _respond(
    carry: np.ndarray,
    push: np.ndarray,
    values: np.ndarray,
    starts: np.ndarray,
    bins: np.ndarray,
    weights: np.ndarray,
    pooled: np.ndarray,
) -> None:
    """Integrate the response of the stocks to each term of `values` (nodes, terms) acting on each.

    A step is `carry[node] @ state + push[node] @ (values before, values after)`. `pooled` is
    (bins, stock observed, stock acted on, terms + 1); the last entry is for the piece's start.
    """
    stocks, terms = carry.shape[1], values.shape[1]
    state, new = np.zeros((stocks, stocks, terms + 1)), np.zeros((stocks, stocks, terms + 1))
    for node in range(len(values)):
        new[:] = 0
        for row in range(stocks):
            for acted in range(stocks):
                out = new[row, acted]
                if starts[node] >= 0:
                    out[terms] = row == acted
                    continue
                before, after = push[node, 0, row, acted], push[node, 1, row, acted]
                for term in range(terms):
                    out[term] = before * values[node - 1, term] + after * values[node, term]
                for via in range(stocks):
                    share, source = carry[node, row, via], state[via, acted]
                    for term in range(terms + 1 if share else 0):
                        out[term] += share * source[term]
        state, new = new, state
        for row in range(stocks if bins[node] >= 0 else 0):
            for acted in range(stocks):
                out, source = pooled[bins[node], row, acted], state[row, acted]
                for term in range(terms + 1):
                    out[term] += weights[node, row] * source[term]


def _refined(problem: Problem) -> tuple[Timeline, np.ndarray]:
    """A timeline with nodes between the rows, and where the rows are in it."""
    line, scheme = problem.timeline, problem.scheme
    longest = (
        scheme.step
        if scheme.euler
        else problem.data.interval / min(max(round(NODES / len(line.times)), 1), 6)
    )
    parts = np.where(line.starts >= 0, 1, np.ceil(np.diff(line.times, prepend=0) / longest - 1e-3))
    parts = np.clip(parts, 1, 64).astype(int)
    rows = np.cumsum(parts) - 1
    nodes = np.arange(rows[-1] + 1)
    inputs = np.empty((len(nodes), len(line.held)))
    for index, (column, held) in enumerate(zip(line.inputs.T, line.held, strict=True)):
        inputs[:, index] = (
            column[np.searchsorted(rows, nodes, "right") - 1]
            if held
            else np.interp(nodes, rows, column)
        )
    starts = np.full(len(nodes), -1)
    starts[rows] = line.starts
    return Timeline(np.interp(nodes, rows, line.times), starts, inputs, line.held), rows


def linearise(problem: Problem, library: Library, around: Solution | Smoothed) -> Regression | None:
    """Around a fitted model, or with none around the smoothed data. None if the model diverges."""
    (fine, rows), size = _refined(problem), len(problem.scale)
    structure, weights, residuals = Structure(size, ()), problem.weights, problem.observed
    if isinstance(around, Solution):
        structure, residuals = around.structure, problem.observed - around.path
        weights = weights / np.sqrt(problem.variances(around.path))
        start, program = around.path[problem.firsts, :, None], structure.program(len(fine.held))
        paths = problem.simulate(program, structure.constants[:, None], start, fine)
        if paths is None:
            return None
        path = paths[..., 0]
    else:
        run_of = problem.run_of[np.searchsorted(rows, np.arange(len(fine.times)))]
        path = np.vstack([around.at(run, fine.times[run_of == run]) for run in np.unique(run_of)])

    bent = [Term(term.shape, term.theta * 1.001) for term in structure.curved]
    terms, values = _evaluate(
        [*library.terms, *structure.curved, *bent], np.hstack([path, fine.inputs])
    )
    pool, starts_of, pooled, unexplained = _pool(
        problem, structure, fine, rows, path, values, weights, residuals
    )

    def effect(term: Term, direction: tuple[int, ...]) -> np.ndarray:
        return pooled[:, :, terms[term]] @ np.array(direction, dtype=float)

    if any(term not in terms for term in [*(piece.term for piece in structure.pieces), *bent]):
        return None
    in_use = {piece.term for piece in structure.pieces}
    usable = [term for term in terms if term not in bent]
    ways = [tuple(way) for way in np.eye(size, dtype=int).tolist()]
    flows = [(term, way) for way in ways for term in usable]
    blocks = [pooled[:, stock, [terms[term] for term in usable]] for stock in range(size)]
    for one, other in combinations(range(size), 2):
        shared = [t for t in usable if t in in_use or _may_transfer(t, one, other)]
        columns = [terms[term] for term in shared]
        flows += [
            (term, tuple(a - b for a, b in zip(ways[one], ways[other], strict=True)))
            for term in shared
        ]
        blocks.append(pooled[:, one, columns] - pooled[:, other, columns])
    own = list(range(len(flows), len(flows) + len(structure.pieces)))
    flows += [(piece.term, piece.direction) for piece in structure.pieces]
    blocks += [effect(piece.term, piece.direction)[:, None] for piece in structure.pieces]
    effects = np.vstack([block.T for block in blocks])
    target = pool + np.array([piece.coefficient for piece in structure.pieces]) @ effects[own]
    lengths = np.linalg.norm(effects, axis=1) + 1e-300
    bends = {
        term: sum(_change(effect, p, moved) for p in structure.pieces if p.term == term)
        * np.ones(len(pool))
        for term, moved in zip(structure.curved, bent, strict=True)
    }
    return Regression(
        flows, effects / lengths[:, None], lengths, target, starts_of, unexplained, own, bends
    )


def _change(
    effect: Callable[[Term, tuple[int, ...]], np.ndarray], piece: Piece, moved: Term
) -> np.ndarray:
    return piece.coefficient * (
        effect(moved, piece.direction) - effect(piece.term, piece.direction)
    )


def _may_transfer(term: Term, one: int, other: int) -> bool:
    """Others can still become transfers, by merging two flows."""
    shape = term.shape
    simple = shape.form != "saturate" or (shape.power == 1 and shape.of[0] in shape.factors)
    return simple and bool({one, other} & set(shape.factors))


def _evaluate(terms: list[Term], variables: np.ndarray) -> tuple[dict[Term, int], np.ndarray]:
    """The terms that are finite along the path, each with its column among the values."""
    columns, distinct = list(variables.T.copy()), list(dict.fromkeys(terms))
    values = np.empty((len(distinct), len(variables)))
    with np.errstate(all="ignore"):
        for row, term in zip(values, distinct, strict=True):
            row[:] = term.shape.value(columns, term.theta, on_arrays)
    finite = np.flatnonzero((np.abs(values) < 1e100).all(axis=1))
    return {distinct[row]: column for column, row in enumerate(finite)}, values[finite].T.copy()


def _pool(
    problem: Problem,
    structure: Structure,
    fine: Timeline,
    rows: np.ndarray,
    path: np.ndarray,
    values: np.ndarray,
    weights: np.ndarray,
    residuals: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """The residuals and the responses in pooled rows, with the pieces' starts projected out."""
    size, lengths = len(problem.scale), np.diff(fine.times, prepend=0)[:, None, None]
    after = jacobians(problem, structure, path, fine.inputs)[..., :size]
    before, identity = np.roll(after, 1, axis=0), np.eye(size)
    if problem.scheme.euler:
        carry, push = identity + lengths * before, np.stack([lengths * identity, 0 * after], axis=1)
    else:  # the trapezoidal rule, which is stable however stiff the model
        solver = np.linalg.pinv(identity - lengths / 2 * after)
        carry, push = (
            solver @ (identity + lengths / 2 * before),
            np.stack([solver * lengths / 2] * 2, axis=1),
        )

    in_piece = np.arange(len(rows)) - problem.firsts[problem.piece_of]
    per_bin = min(math.ceil(len(rows) / MOST_BINS), max((in_piece.max() + 1) // 4, 1))
    edges = np.flatnonzero(in_piece % per_bin == 0)
    bin_of = np.cumsum(in_piece % per_bin == 0) - 1
    shares = weights**2 / np.sqrt(np.add.reduceat(weights**2, edges) + 1e-300)[bin_of]
    bins, node_shares = np.full(len(path), -1), np.zeros(path.shape)
    bins[rows], node_shares[rows] = bin_of, shares
    pooled = np.zeros((len(edges), size, size, values.shape[1] + 1))
    _respond(np.ascontiguousarray(carry), push, values, fine.starts, bins, node_shares, pooled)
    target = np.add.reduceat(shares * residuals, edges)
    unexplained = np.maximum(((weights * residuals) ** 2).sum(axis=0) - (target**2).sum(axis=0), 0)

    cuts = bin_of[problem.firsts[1:]]
    for responses, gaps in zip(np.split(pooled, cuts), np.split(target, cuts), strict=True):
        start = responses[..., -1].reshape(-1, size)
        basis = np.linalg.qr(start[:, start.any(axis=0)])[0]
        for flat in (responses.reshape(len(start), -1), gaps.reshape(-1)):
            flat -= basis @ (basis.T @ flat)
    return (
        target.ravel(),
        np.tile(np.arange(size), len(edges)),
        pooled.reshape(target.size, size, -1),
        unexplained,
    )
