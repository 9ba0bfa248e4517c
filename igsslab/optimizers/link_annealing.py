"""Simulated annealing over the links of a graph."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from igsslab.optimizers.annealing import accepts
from igsslab.optimizers.stepwise import Steps, Stepwise

Links = frozenset[tuple[str, str]]


@dataclass(frozen=True)
class Cooling:
    """`moves` proposals at each of `levels` temperatures, each `factor` times the last."""

    start: float
    factor: float
    levels: int
    moves: int


class LinkAnnealing(Stepwise[Links]):
    """Each possible link is there at first with chance `density`, and flips with chance `flip`."""

    def __init__(
        self,
        possible: Sequence[tuple[str, str]],
        is_valid: Callable[[Links], bool],
        cooling: Cooling,
        density: float,
        flip: float,
        seed: int,
    ) -> None:
        self._possible, self._is_valid, self._cooling = possible, is_valid, cooling
        self._density, self._flip, self._generator = density, flip, np.random.default_rng(seed)
        self.best_score, self.best = math.inf, Links()

    def _flipped(self, links: Links, chance: float) -> Links:
        for index in np.flatnonzero(self._generator.random(len(self._possible)) < chance):
            if self._is_valid(changed := links ^ {self._possible[int(index)]}):
                links = changed
        return links

    def _steps(self) -> Steps[Links]:
        cooling, links = self._cooling, self._flipped(Links(), self._density)
        (score,) = yield [links]
        self.best_score, self.best = score, links
        for move in range(cooling.levels * cooling.moves):
            proposal = self._flipped(links, self._flip)
            (proposed,) = yield [proposal]
            temperature = cooling.start * cooling.factor ** (move // cooling.moves)
            if accepts(score, proposed, temperature, self._generator.random()):
                links, score = proposal, proposed
            if proposed < self.best_score:
                self.best_score, self.best = proposed, proposal
