"""Simulated annealing over the links of a graph.

A move adds or removes a few links at random. A worse graph is accepted with a chance that falls as
the temperature does, which lets the search leave a local minimum. Abdelbari and Shafi (2019),
doi:10.3390/systems7040047, search for causal loop diagrams in this way.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from igsslab.optimizers.annealing import accepts
from igsslab.optimizers.stepwise import Steps, Stepwise

Links = frozenset[tuple[str, str]]


@dataclass(frozen=True)
class Schedule:
    """The settings of the annealing.

    Attributes:
        temperature: The first temperature.
        cooling: The factor from each temperature to the next.
        levels: The number of temperatures.
        moves: The number of moves at each.
        density: The chance that each possible link is there at first.
        flip: The chance that a move adds or removes each possible link.
    """

    temperature: float
    cooling: float
    levels: int
    moves: int
    density: float
    flip: float


class LinkAnnealing(Stepwise[Links]):
    """Asks for one set of the `possible` links at a time, and only for sets that are valid.

    Attributes:
        best: The best set so far.
        best_score: Its score.
    """

    def __init__(
        self,
        possible: Sequence[tuple[str, str]],
        is_valid: Callable[[Links], bool],
        schedule: Schedule,
        seed: int,
    ) -> None:
        self._possible = possible
        self._is_valid = is_valid
        self._schedule = schedule
        self._generator = np.random.default_rng(seed)
        self.best = Links()
        self.best_score = math.inf

    def _flipped(self, links: Links, chance: float) -> Links:
        """Add or remove each possible link with this chance, unless that makes the set invalid."""
        for index in np.flatnonzero(self._generator.random(len(self._possible)) < chance):
            changed = links ^ {self._possible[int(index)]}
            if self._is_valid(changed):
                links = changed
        return links

    def _steps(self) -> Steps[Links]:
        schedule = self._schedule
        links = self._flipped(Links(), schedule.density)
        (score,) = yield [links]
        self.best, self.best_score = links, score
        for move in range(schedule.levels * schedule.moves):
            proposal = self._flipped(links, schedule.flip)
            (proposal_score,) = yield [proposal]
            temperature = schedule.temperature * schedule.cooling ** (move // schedule.moves)
            if accepts(score, proposal_score, temperature, self._generator.random()):
                links, score = proposal, proposal_score
            if proposal_score < self.best_score:
                self.best, self.best_score = proposal, proposal_score
