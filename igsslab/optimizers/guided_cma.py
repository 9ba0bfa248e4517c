"""The default search for noisy models: CMA-ES guided by surrogates, then a race.

A Sobol sample finds where to start. In each generation of CMA-ES, the minima of local surrogates
join the population (Hansen, 2011, "Injecting external solutions into CMA-ES"), so a good surrogate
speeds the search up and a bad one costs only its evaluation. Under noise the lowest score seen is
mostly luck, so the answer comes from a race between points that each rest on many evaluations.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
from cmaes import CMA

from igsslab.optimizers.box import BoxSearch
from igsslab.optimizers.race import race
from igsslab.optimizers.stepwise import Steps
from igsslab.optimizers.surrogates import Design, Frame, fit_surrogate

START_SHARE, REFINE_SHARE, RACE_SHARE = 0.15, 0.3, 0.1
FIRST_SPREAD = 0.15
TRUST = 2  # how far a surrogate is trusted, in typical lengths of a step
GUIDES = (
    Design(residuals=True, quadratic=False, points_per_term=2),
    Design(residuals=True, quadratic=True, points_per_term=2),
    Design(residuals=True, quadratic=False, points_per_term=4),
    Design(residuals=False, quadratic=True, points_per_term=2),
)
FINAL_GUIDES = (
    Design(residuals=True, quadratic=True, points_per_term=8),
    Design(residuals=False, quadratic=True, points_per_term=8),
)


class _Descent(CMA):
    """One run of CMA-ES. A subclass, since guiding it means reading and moving its distribution.

    That state is private to `cmaes`, so pyproject.toml allows only the versions that were tried.
    """

    def __init__(self, start: np.ndarray, seed: int) -> None:
        bounds, population = np.tile([0.0, 1.0], (len(start), 1)), 6 + int(3 * math.log(len(start)))
        super().__init__(start, FIRST_SPREAD, bounds, 10, seed, population)
        self.means = [start]
        self._levels = [math.inf]  # each generation's lower quartile

    @property
    def frame(self) -> Frame:
        axes, lengths = self._eigen_decomposition()
        lengths = np.maximum(lengths, 1e-6 * lengths.max())
        return Frame(self.mean.copy(), axes / np.maximum(self._sigma * lengths, 1e-13))

    @property
    def level(self) -> float:
        return float(np.median(self._levels[-5:]))

    @property
    def settled(self) -> np.ndarray:
        """The mean of the last few means, which wander under noise."""
        return np.mean(self.means[-max(len(self.means) // 6, 1) :], axis=0)

    @property
    def converged(self) -> bool:
        return bool(self._sigma * self._eigen_decomposition()[1].min() < 1e-8)

    @property
    def stalled(self) -> bool:
        window, levels = 4 + self.dim, self._levels
        if self.converged or len(levels) <= 2 * window:
            return self.converged
        return bool(np.median(levels[-window:]) >= np.quantile(levels[-2 * window : -window], 0.25))

    def learn(self, points: np.ndarray, scores: np.ndarray, guesses: int) -> None:
        """The first `guesses` points are surrogates'. One that wins by far moves the search."""
        frame, size, scores = self.frame, self.dim, np.minimum(scores, 1e300)
        lengths = np.linalg.norm(frame.local(points), axis=1)
        reach = size**0.5 + 2 * size / (size + 2)  # Hansen's limit on an injected step
        told = (
            frame.centre + (points - frame.centre) * (reach / np.maximum(lengths, reach))[:, None]
        )
        self.tell(list(zip(told, scores, strict=True)))
        winner, sampled = int(scores.argmin()), scores[guesses:]
        if winner < guesses and scores[winner] < 2 * sampled.min() - np.median(sampled):
            self._mean = points[winner].copy()
            self._sigma *= 0.7 if lengths[winner] < size**0.5 else 1
        self.means.append(self.mean.copy())
        self._levels.append(float(np.sort(scores)[len(scores) // 4]))


class GuidedCMA(BoxSearch):
    _answer: np.ndarray | None = None

    @property
    def best(self) -> np.ndarray:
        return super().best if self._answer is None else self._cube.snap(self._answer)

    def _steps(self) -> Steps[np.ndarray]:
        size, for_race = self._cube.size, int(RACE_SHARE * self._left)
        count = max(int(START_SHARE * self._left), 2)
        starts = self._cube.sobol(count, self._generator)
        scores = yield from self._try(starts)
        while self._left and not np.isfinite(scores).any():
            starts = self._generator.random((count, size))
            scores = yield from self._try(starts)

        # A descent that stalls makes way for one from elsewhere. The best gets the last share.
        descents: list[_Descent] = []
        for_best = for_race + int(REFINE_SHARE * self._left)
        for start in starts[np.argsort(scores, kind="stable")]:
            leader = min(descents, key=lambda descent: descent.level, default=None)
            reserve = for_best if leader and not leader.converged else for_race
            if leader and self._left - reserve < 15 * size:
                break
            if all(
                np.linalg.norm(start - d.means[-1]) > FIRST_SPREAD * size**0.5 for d in descents
            ):
                descents.append(_Descent(start, int(self._generator.integers(2**31))))
                while (
                    self._left - reserve >= descents[-1].population_size
                    and not descents[-1].stalled
                ):
                    yield from self._generation(descents[-1])
        leader, *others = sorted(descents, key=lambda descent: descent.level)
        while self._left - for_race >= leader.population_size and not leader.converged:
            yield from self._generation(leader)

        guided = self._minima(leader.frame, FINAL_GUIDES)
        contenders = [
            leader.settled,
            *guided,
            super().best,
            *(other.settled for other in others[:2]),
        ]
        distinct = {self._cube.snap(point).tobytes(): point for point in contenders}
        self._answer = yield from race(
            list(distinct.values()), min(self._left, 2 * for_race), self._try
        )

    def _generation(self, descent: _Descent) -> Steps[np.ndarray]:
        turn = 2 * descent.generation
        guesses = self._minima(descent.frame, [GUIDES[(turn + n) % len(GUIDES)] for n in (0, 1)])
        samples = np.array([descent.ask() for _ in range(descent.population_size - len(guesses))])
        # A whole-number axis keeps being tried either side, however narrow the search gets.
        samples += self._generator.normal(0, 0.4, samples.shape) * self._cube.cells
        points = np.vstack([*guesses, np.clip(samples, 0, 1)])
        descent.learn(points, (yield from self._try(points)), len(guesses))

    def _minima(self, frame: Frame, designs: Sequence[Design]) -> list[np.ndarray]:
        found = []
        for design in designs:
            try:
                with np.errstate(all="ignore"):
                    if surrogate := fit_surrogate(self.archive, frame, design):
                        found.append(surrogate.minimum(TRUST * self._cube.size**0.5))
            except np.linalg.LinAlgError:
                continue  # a guide is optional
        return found
