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
STEP_ACCEPTANCE = 0.25  # the steps' length adapts towards this share, near the known optimum
# Rules of thumb.
STEP_VARIETY = 0.7  # the SD of the logarithm of a step's length
JUMP_WORTH, FEWEST_JUMPS = 8, 0.2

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
        self._step = 2.38 / np.sqrt(2 * self.points.shape[1])  # ter Braak's optimum for a normal
        self._jump_share = 1.0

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

    def move(self, sweeps: int) -> None:
        """Offer every point `sweeps` Metropolis steps. Each may call the likelihood once."""
        # A mixture that was fitted to a point holds it too close, which would narrow the result.
        # So one half of the points is fitted, and only the other half jumps.
        # Copies made by resampling are neighbours, so they stay in the same half.
        count = len(self.points)
        may_jump = np.roll(np.arange(count) < count // 2, self._generator.integers(count))
        mixture = Mixture(self.points[~may_jump], self._generator)
        for _ in range(sweeps):
            jumps = may_jump & (self._generator.random(count) < self._jump_share)
            proposals = self._differential_steps()
            proposals[jumps] = mixture.draw(int(jumps.sum()), self._generator)
            # A jump is not symmetric: it is likelier to land where the mixture is dense.
            correction = np.zeros(count)
            if jumps.any():
                correction[jumps] = mixture.log_density(self.points[jumps])
                correction[jumps] -= mixture.log_density(proposals[jumps])
            accepted = self._metropolis(proposals, correction)

            # An accepted jump is worth many steps, so jumps are favoured while some are accepted.
            jump_rate = accepted[jumps].sum() / max(jumps.sum(), 1)
            self._jump_share = float(np.clip(JUMP_WORTH * jump_rate, FEWEST_JUMPS, 1))
            self._step *= np.exp(accepted[~jumps].mean() - STEP_ACCEPTANCE)

    def _differential_steps(self) -> np.ndarray:
        count = len(self.points)
        one, other = self._generator.integers(count, size=(2, count))
        scales = self._step * self._generator.lognormal(0, STEP_VARIETY, (count, 1))
        return self.points + scales * (self.points[one] - self.points[other])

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
