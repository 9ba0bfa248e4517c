"""One run of CMA-ES that can take outside guesses into its population.

CMA-ES samples points from a normal distribution, and moves and reshapes that distribution towards
the best of them. The `cmaes` library does that. Taking in guesses follows Hansen (2011),
"Injecting external solutions into CMA-ES". The thresholds were tuned on the problems in
benchmarks/calibration.py.
"""

from __future__ import annotations

import math

import numpy as np
from cmaes import CMA

from igsslab.optimizers.surrogates import Frame

FIRST_SPREAD = 0.15  # the SD of the first generation, as a share of each axis
MOST_RESAMPLES = 10  # tries to draw a point inside the cube, before it is clipped
RECENT_GENERATIONS = 5  # a run's score is the median over this many, since one may be lucky
SETTLED_PART = 6  # the answer is the average of the last sixth of the means
SMALLEST_SPREAD = 1e-8  # below this along any direction, the run has converged
SHRINK_AFTER_JUMP = 0.7  # of the spread, after a jump to a nearby guess


class CMARun(CMA):
    """A subclass, because taking in guesses means reading and moving the distribution.

    That state is private to `cmaes`, so pyproject.toml allows only the versions that were tried.

    Attributes:
        means: The distribution's mean at the start, and after each generation.
    """

    def __init__(self, start: np.ndarray, seed: int) -> None:
        bounds = np.tile([0.0, 1.0], (len(start), 1))
        population = 6 + int(3 * math.log(len(start)))  # Hansen's default, and two guesses
        super().__init__(start, FIRST_SPREAD, bounds, MOST_RESAMPLES, seed, population)
        self.means = [start]
        self._quartiles = [math.inf]  # the lower quartile of each generation's scores

    @property
    def frame(self) -> Frame:
        """The coordinates in which the distribution is a standard normal."""
        axes, lengths = self._eigen_decomposition()
        lengths = np.maximum(lengths, 1e-6 * lengths.max())  # keeps the matrix invertible
        return Frame(self.mean.copy(), axes / np.maximum(self._sigma * lengths, 1e-13))

    @property
    def recent_score(self) -> float:
        """How well the run is doing now, for comparing runs."""
        return float(np.median(self._quartiles[-RECENT_GENERATIONS:]))

    @property
    def answer(self) -> np.ndarray:
        """The average of the last few means. A single mean wanders under noise."""
        return np.mean(self.means[-max(len(self.means) // SETTLED_PART, 1) :], axis=0)

    @property
    def converged(self) -> bool:
        """Whether the distribution has shrunk to nothing along some direction."""
        return bool(self._sigma * self._eigen_decomposition()[1].min() < SMALLEST_SPREAD)

    @property
    def stalled(self) -> bool:
        """Whether it has converged, or its last generations were no better than those before."""
        window = 4 + self.dim
        if self.converged or len(self._quartiles) <= 2 * window:
            return self.converged
        latest = self._quartiles[-window:]
        before = self._quartiles[-2 * window : -window]
        return bool(np.median(latest) >= np.quantile(before, 0.25))

    def learn(self, points: np.ndarray, scores: np.ndarray, guesses: int) -> None:
        """Take a generation's points and scores. The first `guesses` came from surrogates."""
        frame, size = self.frame, self.dim
        scores = np.minimum(scores, 1e300)  # cmaes refuses infinite scores
        # A guess far outside the distribution would distort it, so its step is shortened.
        lengths = np.linalg.norm(frame.local(points), axis=1)
        longest = size**0.5 + 2 * size / (size + 2)  # Hansen's limit
        shortening = longest / np.maximum(lengths, longest)
        shortened = frame.centre + (points - frame.centre) * shortening[:, None]
        self.tell(list(zip(shortened, scores, strict=True)))

        # If a guess beats the best sample by more than that beats the median, jump to the guess.
        winner, sampled = int(scores.argmin()), scores[guesses:]
        if winner < guesses and scores[winner] < 2 * sampled.min() - np.median(sampled):
            self._mean = points[winner].copy()
            if lengths[winner] < size**0.5:
                self._sigma *= SHRINK_AFTER_JUMP
        self.means.append(self.mean.copy())
        self._quartiles.append(float(np.sort(scores)[len(scores) // 4]))
