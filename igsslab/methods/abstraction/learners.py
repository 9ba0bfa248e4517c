"""How a meta-agent learns its members' rates from their history."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from igsslab.optimizers.deap_adapter import Grammar, Tree
from igsslab.optimizers.tree_gp import Evolution, StandardGP

Predictor = Callable[[np.ndarray], np.ndarray]
# (values of the members and then of their outside neighbours, the members' rates, seed)
Learner = Callable[[np.ndarray, np.ndarray, int], Predictor]

MOST_EXAMPLES = 400
_EVOLUTION = Evolution(population=40, generations=12, max_depth=5, mutation=0.3)


def _spread(values: np.ndarray) -> np.ndarray:
    """Of each column. A flat one must not be blown up into noise."""
    return np.maximum(values.std(axis=0), 1e-3 * np.abs(values).max(axis=0) + 1e-300)


def network(values: np.ndarray, rates: np.ndarray, seed: int) -> Predictor:
    """A feed-forward network with inputs + 2 hidden nodes, trained by back-propagation."""
    from sklearn.neural_network import MLPRegressor  # slow to load

    centre, spread, mean, scale = (
        values.mean(axis=0),
        _spread(values),
        rates.mean(axis=0),
        _spread(rates).max(),
    )
    model = MLPRegressor(
        hidden_layer_sizes=(values.shape[1] + 2,),
        activation="tanh",
        solver="lbfgs",
        max_iter=300,
        random_state=seed % 2**32,
    )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # it is meant to stop at max_iter
        model.fit((values - centre) / spread, ((rates - mean) / scale).squeeze())
    (inner, outer), (inner_bias, outer_bias) = model.coefs_, model.intercepts_
    return lambda now: (
        mean + scale * (np.tanh((now - centre) / spread @ inner + inner_bias) @ outer + outer_bias)
    )


def _value(tree: Tree, members: Sequence[Any] | np.ndarray) -> Any:
    stack: list[Any] = []
    for node in reversed(tree[1:]):
        if node in "+-*/":
            a, b = stack.pop(), stack.pop()
            if node == "/":  # protected, as is usual
                stack.append(a * b / (b * b + 1e-12))
            else:
                stack.append(a * b if node == "*" else a + b if node == "+" else a - b)
        else:
            stack.append(members[int(node[1:])])
    return stack[0]


def _line(x: np.ndarray, y: np.ndarray) -> tuple[float, float, float]:
    """Slope, intercept and mean square error."""
    # Not `@`: its last bit depends on the processor, and would decide between equally good trees.
    total = np.add.reduce
    x_mean, y_mean = total(x) / len(x), total(y) / len(y)
    offsets = x - x_mean
    slope = total(offsets * y) / (total(offsets * offsets) + 1e-12 * total(x * x) + 1e-300)
    gaps = y - y_mean - slope * offsets
    return slope, y_mean - slope * x_mean, float(total(gaps * gaps)) / len(y)


def genetic_programming(values: np.ndarray, rates: np.ndarray, seed: int) -> Predictor:
    """A tree of + - * / over the members' own values for each rate, scaled by a straight line."""
    count = rates.shape[1]
    members, formulas = list(values.T[:count]), []
    grammar = Grammar(["rate"], "+-*/", [f"x{index}" for index in range(count)])
    for index, target in enumerate(rates.T):
        search, errors = StandardGP(grammar, _EVOLUTION, seed + index), dict[Tree, float]()
        while batch := search.ask():
            with np.errstate(all="ignore"):
                errors |= {
                    t: _line(_value(t, members), target)[2] for t in batch if t not in errors
                }
            search.tell([errors[tree] for tree in batch])
        tree = min(search.log, key=lambda individual: individual.fitness).tree
        formulas.append((tree, *_line(_value(tree, members), target)[:2]))
    return lambda now: np.array(
        [slope * _value(tree, now) + start for tree, slope, start in formulas]
    )


LEARNERS: dict[str, Learner] = {"network": network, "gp": genetic_programming}
