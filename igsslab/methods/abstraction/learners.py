"""The ways in which a meta-agent can learn its members' rates from their history.

Sarraf Shirazi et al. (2013), doi:10.1177/0037549712470733, use a neural network and genetic
programming. Here a learner is a function `(values, rates, seed)` that returns a predictor:

- `values` has a row for each past step. Its columns are the members, and then the agents outside
  the group that the members read.
- `rates` has the same rows, and a column for each member.
- The predictor takes one row of values, and returns the members' rates.
"""

from __future__ import annotations

import operator
import warnings
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from igsslab.optimizers.deap_adapter import Grammar, Tree
from igsslab.optimizers.tree_gp import Evolution, StandardGP

Predictor = Callable[[np.ndarray], np.ndarray]
Learner = Callable[[np.ndarray, np.ndarray, int], Predictor]
_Function = Callable[[Sequence[Any]], Any]  # of the members' values, as numbers or as arrays

# Rules of thumb. Training is kept short, since it happens in the middle of a run.
EXTRA_HIDDEN_NODES = 2  # the hidden layer has this many more nodes than there are inputs
TRAINING_ITERATIONS = 300
EVOLUTION = Evolution(population=40, generations=12, max_depth=5, mutation=0.3)
SMALLEST_SCALE = 1e-3  # as a share of a column's size; a smaller one would magnify rounding errors


def network(values: np.ndarray, rates: np.ndarray, seed: int) -> Predictor:
    """Train a feed-forward network with one hidden layer, and return its predictor."""
    from sklearn.neural_network import MLPRegressor  # here, because it is slow to load

    value_mean = values.mean(axis=0)
    value_scale = _scale(values)
    rate_mean = rates.mean(axis=0)
    rate_scale = _scale(rates).max()  # one for all members, so that larger rates count for more
    model = MLPRegressor(
        hidden_layer_sizes=(values.shape[1] + EXTRA_HIDDEN_NODES,),
        activation="tanh",
        solver="lbfgs",
        max_iter=TRAINING_ITERATIONS,
        random_state=seed % 2**32,
    )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # training is meant to stop at max_iter
        model.fit((values - value_mean) / value_scale, ((rates - rate_mean) / rate_scale).squeeze())
    hidden_weights, output_weights = model.coefs_
    hidden_bias, output_bias = model.intercepts_

    # This runs at every step. `model.predict` would spend most of its time checking its input.
    def predict(current: np.ndarray) -> np.ndarray:
        hidden = np.tanh((current - value_mean) / value_scale @ hidden_weights + hidden_bias)
        return rate_mean + rate_scale * (hidden @ output_weights + output_bias)

    return predict


def _scale(columns: np.ndarray) -> np.ndarray:
    """Each column's SD, with a floor for columns that hardly vary."""
    return np.maximum(columns.std(axis=0), SMALLEST_SCALE * np.abs(columns).max(axis=0) + 1e-300)


def genetic_programming(values: np.ndarray, rates: np.ndarray, seed: int) -> Predictor:
    """Evolve a formula for each member's rate, and return their predictor.

    A formula is `slope * tree + intercept`. The tree combines the members' own values with + - * /,
    and the slope and intercept are fitted by least squares.
    """
    member_values = list(values.T[: rates.shape[1]])
    formulas = [
        _evolve_formula(member_values, rate, seed + member) for member, rate in enumerate(rates.T)
    ]

    def predict(current: np.ndarray) -> np.ndarray:
        numbers = current.tolist()  # Python's floats give the same results as NumPy's, and sooner
        return np.array([line.slope * tree(numbers) + line.intercept for tree, line in formulas])

    return predict


class _Line(NamedTuple):
    slope: float
    intercept: float
    mean_square_error: float


def _evolve_formula(
    values: Sequence[np.ndarray], rate: np.ndarray, seed: int
) -> tuple[_Function, _Line]:
    """The best tree found for one rate, as a function, and the line that scales it."""
    terminals = [f"x{member}" for member in range(len(values))]
    search = StandardGP(Grammar(["rate"], list(_OPERATORS), terminals), EVOLUTION, seed)
    lines: dict[Tree, _Line] = {}
    for generation in range(1, EVOLUTION.generations + 1):
        batch = search.ask()
        with np.errstate(all="ignore"):  # a tree that overflows scores NaN, which counts as worst
            for tree in batch:
                if tree not in lines:
                    lines[tree] = _fit_line(_as_function(tree)(values), rate)
        if generation < EVOLUTION.generations:  # telling breeds, which the last one need not
            search.tell([lines[tree].mean_square_error for tree in batch])
    errors = np.array([line.mean_square_error for line in lines.values()])
    best = list(lines)[np.where(np.isnan(errors), np.inf, errors).argmin()]
    return _as_function(best), lines[best]


def _protected_division(top: Any, bottom: Any) -> Any:
    """`top / bottom`, but falling smoothly to 0 where `bottom` is within about 1e-6 of zero."""
    return top * bottom / (bottom * bottom + 1e-12)


_OPERATORS: dict[str, Callable[[Any, Any], Any]] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": _protected_division,
}


def _as_function(tree: Tree) -> _Function:
    """A tree as a function of `values`, in which the leaf `x2` stands for `values[2]`."""

    def combine(operate: Callable[[Any, Any], Any], left: _Function, right: _Function) -> _Function:
        return lambda values: operate(left(values), right(values))

    stack: list[_Function] = []
    for node in reversed(tree[1:]):
        if node in _OPERATORS:
            stack.append(combine(_OPERATORS[node], stack.pop(), stack.pop()))
        else:
            stack.append(operator.itemgetter(int(node[1:])))
    return stack[0]


def _fit_line(x: np.ndarray, y: np.ndarray) -> _Line:
    """The least-squares line of y on x. Its slope is 0 if x is constant."""
    # Plain sums, not `@` or `lstsq`: their last bit depends on the processor, and it would decide
    # between equally good trees.
    total = np.add.reduce
    x_mean, y_mean = total(x) / len(x), total(y) / len(y)
    deviations = x - x_mean
    sum_of_squares = total(deviations * deviations) + 1e-12 * total(x * x) + 1e-300  # never zero
    slope = total(deviations * y) / sum_of_squares
    residuals = y - y_mean - slope * deviations
    return _Line(slope, y_mean - slope * x_mean, float(total(residuals * residuals)) / len(y))


LEARNERS: dict[str, Learner] = {"network": network, "gp": genetic_programming}
