"""The conditional logit model (McFadden, 1974), fitted by maximum likelihood.

An agent takes each open option with a chance in proportion to exp(weighted sum of its factors).
Normal priors keep the fit finite: a very wide one on the factors' weights, and a narrower one on
any attractions, of which there are many with few choices behind each. The standard errors come
from the curvature at the maximum.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import optimize, special

from igsslab.methods.rules.choices import Choices

# The SDs of the priors, in log odds. Both are rules of thumb.
WEIGHT_PRIOR = 10.0  # for a factor's usual difference between options
ATTRACTION_PRIOR = 1.0


class Estimate(NamedTuple):
    """A fitted logit model.

    Attributes:
        weights: Shape (factors,).
        standard_errors: Of the weights.
        attractions: What is added to each option's sum, with shape (options,). Zeros if not fitted.
    """

    weights: np.ndarray
    standard_errors: np.ndarray
    attractions: np.ndarray

    def log_chances(self, choices: Choices) -> np.ndarray:
        """Return the log of each agent's chance of each option, with shape (agents, options)."""
        sums = choices.scores @ self.weights + self.attractions
        return special.log_softmax(np.where(choices.is_open, sums, -np.inf), axis=1)

    def log_losses(self, choices: Choices) -> np.ndarray:
        """Return minus the log of the chance of what each agent chose, with shape (agents,)."""
        return -self.log_chances(choices)[np.arange(len(choices.chosen)), choices.chosen]


def spreads(choices: Choices) -> np.ndarray:
    """Return each factor's SD between the open options of one choice, with shape (factors,)."""
    is_open = choices.is_open[..., None]
    return np.sqrt(choices.scores.var(axis=1, where=is_open).mean(axis=0))


def estimate(choices: Choices, with_attractions: bool) -> Estimate:
    """Return the weights, and perhaps the attractions, that make the choices likeliest."""
    agents, options, factors = choices.scores.shape
    units = spreads(choices)
    units[units == 0] = 1
    design = choices.scores / units
    precisions = np.full(factors, WEIGHT_PRIOR**-2)
    if with_attractions:
        design = np.dstack([design, np.broadcast_to(np.eye(options), (agents, options, options))])
        precisions = np.append(precisions, np.full(options, ATTRACTION_PRIOR**-2))
    # Measured from the chosen option, whose sum is then 0.
    design = design - design[np.arange(agents), choices.chosen][:, None]

    def sums(values: np.ndarray) -> np.ndarray:
        return np.where(choices.is_open, design @ values, -np.inf)

    def loss_and_gradient(values: np.ndarray) -> tuple[float, np.ndarray]:
        loss = special.logsumexp(sums(values), axis=1).sum() + precisions @ values**2 / 2
        chances = special.softmax(sums(values), axis=1)
        return loss, np.tensordot(chances, design) + precisions * values

    def curvature(values: np.ndarray) -> np.ndarray:
        chances = special.softmax(sums(values), axis=1)[..., None]
        centred = design - (chances * design).sum(axis=1, keepdims=True)
        return np.tensordot(chances * centred, centred, ([0, 1], [0, 1])) + np.diag(precisions)

    start = np.zeros(len(precisions))
    best = optimize.minimize(
        loss_and_gradient, start, jac=True, hess=curvature, method="trust-exact"
    ).x
    errors = np.sqrt(np.diag(np.linalg.inv(curvature(best))))
    attractions = best[factors:] if with_attractions else np.zeros(options)
    return Estimate(best[:factors] / units, errors[:factors] / units, attractions)
