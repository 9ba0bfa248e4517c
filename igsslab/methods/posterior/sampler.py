"""Draw from a posterior by sequential Monte Carlo (Del Moral, Doucet and Jasra, 2006).

A population of points starts out as draws from something wide, such as the prior. The likelihood
is then switched on gradually, by raising it to a power that goes from 0 to 1. At each stage the
points are reweighted, resampled, and moved by Metropolis steps. Because the whole population
narrows together, several modes keep their shares.

Two kinds of step take turns. One adds the difference between two other points (ter Braak, 2006),
which follows ridges. The other draws afresh from a mixture fitted to the population, which jumps
between modes.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np
from scipy import optimize

from igsslab.methods.posterior.mixture import Mixture

KEPT_SHARE = 0.5  # the effective share of the points that a stage keeps; the usual choice
SHORTEST_STEP, LONGEST_STEP = 0.03, 1.5  # times ter Braak's optimum, drawn evenly in logarithms

LogDensity = Callable[[np.ndarray], np.ndarray]


class Draws(NamedTuple):
    """Points (samples, axes) from a posterior, and any reason to think the budget too small."""

    points: np.ndarray
    doubt: str


class Distribution(Protocol):
    """What the population starts from."""

    def draw(self, count: int, generator: np.random.Generator) -> np.ndarray:
        """Points (count, axes)."""

    def log_density(self, points: np.ndarray) -> np.ndarray:
        """At each point, up to a constant. It is -inf where no point can be."""


class Population:
    """Points from `start`, times the likelihood to the `power`.

    Attributes:
        points: An array (count, axes).
        log_likelihoods: One for each point.
        power: From 0 to 1.
    """

    def __init__(
        self,
        start: Distribution,
        log_likelihood: LogDensity,
        count: int,
        generator: np.random.Generator,
    ) -> None:
        self._start, self._log_likelihood, self._generator = start, log_likelihood, generator
        self.points = start.draw(count, generator)
        self.log_likelihoods = log_likelihood(self.points)
        self.power = 0.0

    def narrow(self, at_once: bool = False) -> None:
        """Raise the power as far as keeps enough points, or to 1 `at_once`, and resample."""
        possible = np.isfinite(self.log_likelihoods)
        relative = self.log_likelihoods[possible] - self.log_likelihoods[possible].max()

        def surplus(log_rise: float) -> float:
            weights = np.exp(np.exp(log_rise) * relative)
            return float(weights.sum() ** 2 / (weights**2).sum() - KEPT_SHARE * len(weights))

        rise = 1 - self.power
        if at_once or surplus(np.log(rise)) >= 0:
            self.power = 1.0
        else:
            rise = np.exp(optimize.brentq(surplus, -740, np.log(rise), xtol=1e-3))
            self.power += rise
        # Systematic resampling: one uniform number places all the picks, which adds least noise.
        count = len(self.points)
        shares = np.cumsum(np.exp(rise * relative))
        picks = (self._generator.random() + np.arange(count)) / count * shares[-1]
        chosen = np.flatnonzero(possible)[np.searchsorted(shares, picks)]
        self.points, self.log_likelihoods = self.points[chosen], self.log_likelihoods[chosen]

    def move(self, sweeps: int, mixture: Mixture | None = None) -> None:
        """Offer every point `sweeps` Metropolis steps. Each may call the likelihood once.

        Jumps are drawn from `mixture`, by default one that is fitted to the points now.
        """
        mixture = mixture or Mixture(self.points, self._generator)
        jump_share = 0.5
        for _ in range(sweeps):
            jumps = self._generator.random(len(self.points)) < jump_share
            proposals = self._differential_steps()
            proposals[jumps] = mixture.draw(int(jumps.sum()), self._generator)
            # A jump is not symmetric: it is likelier to land where the mixture is dense.
            correction = np.zeros(len(proposals))
            if jumps.any():
                correction[jumps] = mixture.log_density(self.points[jumps])
                correction[jumps] -= mixture.log_density(proposals[jumps])
            accepted = self._metropolis(proposals, correction)
            # An accepted jump is worth several steps. Favour jumps while enough are accepted.
            jump_share = np.clip(3 * accepted[jumps].sum() / max(jumps.sum(), 1), 0.15, 0.85)

    def _differential_steps(self) -> np.ndarray:
        generator, (count, size) = self._generator, self.points.shape
        one, other = generator.integers(count, size=(2, count))
        scales = np.exp(generator.uniform(np.log(SHORTEST_STEP), np.log(LONGEST_STEP), (count, 1)))
        steps = 2.38 / np.sqrt(2 * size) * scales * (self.points[one] - self.points[other])
        return self.points + steps

    def _metropolis(self, proposals: np.ndarray, correction: np.ndarray) -> np.ndarray:
        """Accept or reject each point's proposal, and return which were accepted."""
        log_ratio = self._start.log_density(proposals) - self._start.log_density(self.points)
        possible = np.isfinite(log_ratio)
        log_likelihoods = np.full(len(proposals), -np.inf)
        if possible.any():
            log_likelihoods[possible] = self._log_likelihood(proposals[possible])
        log_ratio += self.power * (log_likelihoods - self.log_likelihoods) + correction
        accepted = -self._generator.exponential(size=len(proposals)) < log_ratio
        self.points = np.where(accepted[:, None], proposals, self.points)
        self.log_likelihoods = np.where(accepted, log_likelihoods, self.log_likelihoods)
        return accepted
