"""The candidates that have been fitted in one way, and which of them are best."""

from __future__ import annotations

import math
from collections.abc import Hashable, Iterable

import numpy as np

from igsslab.methods.dynamics.sparse.candidate import Candidate
from igsslab.methods.dynamics.sparse.shooting import MultipleShooting

# Rules of thumb.
HIGHEST_AUTOCORRELATION = 0.95
FEWEST_INDEPENDENT_ROWS = 8
SHORT_SERIES = 26  # observations: with this many, the inflation is at least 2
# With more, a short series keeps the plainest hidden form even where that misses visibly. This was
# set on the 14 days of the influenza outbreak at an English boarding school in 1978.
MOST_ASSUMED_IF_HIDDEN = 2


class Ranking:
    """Candidates whose scores can be compared, as they had the same segments and the same scheme.

    Attributes:
        shooting: What they were all fitted to.
        candidates: Each candidate, by its structure's key.
        tried: The keys of all structures that were tried, including those that diverged.
        explored: The keys of the candidates whose neighbours have been tried.
    """

    def __init__(self, shooting: MultipleShooting, candidates: Iterable[Candidate] = ()) -> None:
        self.shooting = shooting
        self.candidates: dict[Hashable, Candidate] = {}
        self.add(candidates)
        self.tried = set(self.candidates)
        self.explored: set[Hashable] = set()

    def add(self, candidates: Iterable[Candidate]) -> None:
        """Keep these candidates, in place of any with the same structure."""
        for candidate in candidates:
            self.candidates[candidate.structure.key] = candidate

    @property
    def inflation(self) -> float:
        """The variance inflation: how many observations are worth one independent observation.

        Errors that follow each other say less than independent ones. Unless the deviance is divided
        by this, any extra term that bends the path a little would seem worth its cost.
        """
        shooting = self.shooting
        path = min(self.candidates.values(), key=Candidate.score).solution.path
        errors = (shooting.observed - path) * shooting.weights / np.sqrt(shooting.variances(path))
        autocorrelation = (errors[1:] * errors[:-1]).sum() / shooting.counts.sum()
        autocorrelation -= 2 / math.sqrt(errors.size)  # two standard errors could be chance
        autocorrelation = min(max(autocorrelation, 0), HIGHEST_AUTOCORRELATION)
        measured = (1 + autocorrelation) / (1 - autocorrelation)  # as for an AR(1) process
        measured = min(measured, len(errors) / FEWEST_INDEPENDENT_ROWS)
        # In a short series a flexible model absorbs correlated errors, so some are assumed.
        assumed = 1 + (SHORT_SERIES / int(np.count_nonzero(shooting.weights))) ** 2
        if shooting.data.hidden:
            assumed = min(assumed, MOST_ASSUMED_IF_HIDDEN)
        return float(max(measured, assumed))

    @property
    def winner(self) -> Candidate:
        """The candidate with the lowest score, allowing for the inflation."""
        inflation = self.inflation
        return min(self.candidates.values(), key=lambda candidate: candidate.score(inflation))

    def ranked(self, inflation: float = 1.0) -> list[Candidate]:
        """All the candidates, from the lowest score up."""
        return sorted(self.candidates.values(), key=lambda candidate: candidate.score(inflation))

    def front(self) -> list[Candidate]:
        """The Pareto front: the best candidate of each size that fits better than all smaller."""
        front: list[Candidate] = []
        for candidate in sorted(self.ranked(self.inflation), key=lambda each: each.structure.size):
            if not front or _extends_front(front[-1], candidate):
                front.append(candidate)
        return front

    def leaders(self, count: int) -> list[Candidate]:
        """The winner, the `count` best without inflation, and the front, each listed once."""
        return list(dict.fromkeys([self.winner, *self.ranked()[:count], *self.front()]))


def _extends_front(last: Candidate, candidate: Candidate) -> bool:
    is_larger = candidate.structure.size > last.structure.size
    fits_better = candidate.score() - candidate.complexity < last.score() - last.complexity
    return is_larger and fits_better
