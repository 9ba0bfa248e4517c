"""The default search for noisy models: CMA-ES guided by surrogates, then a race.

1. A Sobol sample of the cube finds good places to start.
2. CMA-ES runs from those, one after another, and the most promising run then continues. In each
   generation the minima of two local surrogates join the population. A good surrogate speeds the
   search up, and a bad one costs only one call.
3. Under noise the lowest score seen is mostly luck. So a few finalists are scored again and
   again, and the winner of that race is the answer.

The shares and surrogates below were tuned on the problems in benchmarks/calibration.py.
"""

from __future__ import annotations

from collections.abc import Generator, Sequence

import numpy as np

from igsslab.optimizers.box import BoxSearch
from igsslab.optimizers.cma_run import FIRST_SPREAD, CMARun
from igsslab.optimizers.race import race
from igsslab.optimizers.stepwise import Steps
from igsslab.optimizers.surrogates import Design, Frame, fit_surrogate

START_SHARE = 0.15  # of the budget, for the Sobol sample
REFINE_SHARE = 0.3  # of what is then left, for the most promising run
RACE_SHARE = 0.1  # of the budget, for the race
CALLS_FOR_A_RESTART = 15  # for each parameter; with fewer left, another run is not worth starting
TRUST_RADIUS = 2  # how far a surrogate is trusted, in typical lengths of a CMA-ES step
WHOLE_NUMBER_JITTER = 0.4  # the SD, in cells, that keeps neighbouring whole numbers being tried
GUIDES = (  # used two at a time, in turn
    Design(residuals=True, quadratic=False, points_per_term=2),
    Design(residuals=True, quadratic=True, points_per_term=2),
    Design(residuals=True, quadratic=False, points_per_term=4),
    Design(residuals=False, quadratic=True, points_per_term=2),
)
FINAL_GUIDES = (  # fitted to more points, so that they average more of the noise away
    Design(residuals=True, quadratic=True, points_per_term=8),
    Design(residuals=False, quadratic=True, points_per_term=8),
)


class GuidedCMA(BoxSearch):
    """The three stages above, within one budget."""

    _answer: np.ndarray | None = None

    @property
    def best(self) -> np.ndarray:
        """The winner of the race, or before that the point with the lowest score."""
        return super().best if self._answer is None else self._cube.snap(self._answer)

    def _steps(self) -> Steps[np.ndarray]:
        for_race = int(RACE_SHARE * self._left)
        starts = yield from self._find_starts()
        runs = yield from self._run_from(starts, for_race)

        leader, *others = sorted(runs, key=lambda run: run.recent_score)
        while self._left - for_race >= leader.population_size and not leader.converged:
            yield from self._generation(leader)

        finalists = [
            leader.answer,
            *self._surrogate_minima(leader.frame, FINAL_GUIDES),
            super().best,
            *(other.answer for other in others[:2]),
        ]
        distinct = {self._cube.snap(point).tobytes(): point for point in finalists}
        budget = min(self._left, 2 * for_race)
        self._answer = yield from race(list(distinct.values()), budget, self._try)

    def _find_starts(self) -> Generator[Sequence[np.ndarray], list[float], np.ndarray]:
        """Sample the cube until the model works somewhere. Return the sample, best first."""
        count = max(int(START_SHARE * self._left), 2)
        starts = self._cube.sobol(count, self._generator)
        scores = yield from self._try(starts)
        while self._left and not np.isfinite(scores).any():
            starts = self._generator.random((count, self._cube.size))
            scores = yield from self._try(starts)
        return starts[np.argsort(scores, kind="stable")]

    def _run_from(
        self, starts: np.ndarray, for_race: int
    ) -> Generator[Sequence[np.ndarray], list[float], list[CMARun]]:
        """Run CMA-ES from each start until it stalls, while there are calls to spare."""
        size = self._cube.size
        for_refining = int(REFINE_SHARE * self._left)
        runs: list[CMARun] = []
        for start in starts:
            leader = min(runs, key=lambda run: run.recent_score, default=None)
            reserve = for_race + (for_refining if leader and not leader.converged else 0)
            if leader and self._left - reserve < CALLS_FOR_A_RESTART * size:
                break
            distances = [np.linalg.norm(start - run.means[-1]) for run in runs]
            if min(distances, default=np.inf) <= FIRST_SPREAD * size**0.5:
                continue  # it would only find where an earlier run ended
            run = CMARun(start, int(self._generator.integers(2**31)))
            runs.append(run)
            while self._left - reserve >= run.population_size and not run.stalled:
                yield from self._generation(run)
        return runs

    def _generation(self, run: CMARun) -> Steps[np.ndarray]:
        designs = [GUIDES[(2 * run.generation + n) % len(GUIDES)] for n in (0, 1)]
        guesses = self._surrogate_minima(run.frame, designs)
        samples = np.array([run.ask() for _ in range(run.population_size - len(guesses))])
        samples += self._generator.normal(0, WHOLE_NUMBER_JITTER, samples.shape) * self._cube.cells
        points = np.vstack([*guesses, np.clip(samples, 0, 1)])
        scores = yield from self._try(points)
        run.learn(points, scores, len(guesses))

    def _surrogate_minima(self, frame: Frame, designs: Sequence[Design]) -> list[np.ndarray]:
        """The minimum of each design's surrogate. One that cannot be fitted is left out."""
        found = []
        for design in designs:
            try:
                with np.errstate(all="ignore"):
                    if surrogate := fit_surrogate(self.archive, frame, design):
                        found.append(surrogate.minimum(TRUST_RADIUS * self._cube.size**0.5))
            except np.linalg.LinAlgError:
                continue
        return found
