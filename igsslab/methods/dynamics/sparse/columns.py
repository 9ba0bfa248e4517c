"""Between a regression's columns, which the subset search chooses among, and a model's flows."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Sequence

import numpy as np

from igsslab.methods.dynamics.sparse.linearise import Regression
from igsslab.methods.dynamics.sparse.prior import Prior
from igsslab.methods.dynamics.sparse.structure import TermFlow
from igsslab.optimizers.subsets import Costs

MOST_FLOWS = 6  # in one stock's equation; a rule of thumb


def column_costs(regression: Regression, prior: Prior, columns: Sequence[int]) -> Costs:
    """What the subset search must pay for each of these columns."""
    flows = [regression.flows[column] for column in columns]
    terms = [term for term, _ in flows]
    # Without its theta, so that a subset cannot take one flow twice, with two guesses of theta.
    forms = [(term.shape, direction) for term, direction in flows]
    return Costs(
        positive=np.array([prior.flow_cost(shape, direction, 1) for shape, direction in forms]),
        negative=np.array([prior.flow_cost(shape, direction, -1) for shape, direction in forms]),
        entry=np.array([prior.term_cost(term.shape) for term in terms]),
        group=_numbered(terms),
        family=_numbered(forms),
        plain=np.array([term.shape.plain for term in terms]),
    )


def column_flows(
    regression: Regression, columns: Iterable[int], coefficients: np.ndarray
) -> tuple[TermFlow, ...]:
    """The flows that these columns stand for, given the coefficients of their scaled effects."""
    return tuple(
        TermFlow(*regression.flows[column], coefficient / regression.lengths[column])
        for column, coefficient in zip(columns, coefficients.tolist(), strict=True)
    )


def _numbered(values: Iterable[Hashable]) -> np.ndarray:
    """Replace each value by a number that equal values share."""
    numbers: dict[Hashable, int] = {}
    return np.array([numbers.setdefault(value, len(numbers)) for value in values])
