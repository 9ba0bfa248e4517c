"""Strongly typed genetic programming: standard, and adaptive as in doi:10.18564/jasss.5737."""

from __future__ import annotations

import math
import random
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from igsslab.errors import number, whole_number
from igsslab.optimizers.deap_adapter import Grammar, Tree, TreeOperators
from igsslab.optimizers.stepwise import Steps, Stepwise

MAX_DEPTH = 16


@dataclass(frozen=True, kw_only=True)
class Evolution:
    """Settings of the genetic programming. The defaults are the published ones.

    Attributes:
        population: The number of trees at the start of a round.
        generations: The most generations in a round, counting the first.
        crossover, mutation: The chance of each, for a pair and for a tree.
        tournament: The number of trees that compete to be a parent.
        min_depth, max_depth: In levels of nodes, so `rand(Fc)` has 2.
        rounds: The first round and its restarts, the paper's "runs". From here on, adaptive only.
        patience: A round ends after this many generations in a row with no new best.
        elites: The number of unique best trees that a round hands to the next.
        shrink, min_population: Each new best removes `shrink` trees, down to `min_population`.
    """

    population: int = 30
    generations: int = 50
    crossover: float = 0.8
    mutation: float = 0.1
    tournament: int = 3
    min_depth: int = 2
    max_depth: int = 8
    rounds: int = 5
    patience: int = 10
    elites: int = 5
    shrink: int = 5
    min_population: int = 5

    def __post_init__(self) -> None:
        for name in ("generations", "tournament", "rounds", "patience", "min_population"):
            whole_number(name, getattr(self, name))
        for name in ("elites", "shrink"):
            whole_number(name, getattr(self, name), least=0)
        for name in ("crossover", "mutation"):
            number(name, getattr(self, name), least=0, most=1)
        whole_number("population", self.population, least=2, most=100_000)
        whole_number("min_depth", self.min_depth, least=2, most=MAX_DEPTH)
        whole_number("max_depth", self.max_depth, least=self.min_depth, most=MAX_DEPTH)


class Individual(NamedTuple):
    """A tree as it was judged. `fitness` is the score that selection used."""

    round: int
    generation: int
    tree: Tree
    fitness: float


class StandardGP(Stepwise[Tree]):
    """A fixed population with no memory, whose answer is the best of its last generation."""

    def __init__(self, grammar: Grammar, settings: Evolution, seed: int) -> None:
        self.log: list[Individual] = []
        self.best: Individual | None = None
        self._settings = settings
        self._random = random.Random(seed)
        self._trees = TreeOperators(grammar, settings.min_depth, settings.max_depth, self._random)

    def _steps(self) -> Steps[Tree]:
        population = [self._trees.grow() for _ in range(self._settings.population)]
        for generation in range(self._settings.generations):
            scores = yield population
            self.best = self._record(0, generation, population, scores)
            population = self._breed(population, scores, len(population))

    def _record(
        self, round_: int, generation: int, trees: Sequence[Tree], fitness: Sequence[float]
    ) -> Individual:
        """Log a generation and return its best."""
        judged = [
            Individual(round_, generation, *pair) for pair in zip(trees, fitness, strict=True)
        ]
        self.log += judged
        return min(judged, key=lambda individual: individual.fitness)

    def _breed(self, trees: Sequence[Tree], fitness: Sequence[float], size: int) -> list[Tree]:
        settings, chance = self._settings, self._random.random
        children = self._trees.tournaments(trees, fitness, size, settings.tournament)
        for index in range(1, size, 2):
            if chance() < settings.crossover:
                pair = slice(index - 1, index + 1)
                children[pair] = self._trees.cross(*children[pair])
        return [self._trees.mutate(c) if chance() < settings.mutation else c for c in children]


class AdaptiveGP(StandardGP):
    """Steps 4 to 6 of the paper. Its answer is the lowest score ever seen."""

    def _steps(self) -> Steps[Tree]:
        settings = self._settings
        lowest: dict[Tree, float] = {}  # by spelling, not by behaviour, as published
        elites: list[Tree] = []
        for round_ in range(settings.rounds):
            newcomers = range(settings.population - len(elites))
            population = elites + [self._trees.grow() for _ in newcomers]
            met: dict[Tree, None] = {}  # a set that keeps its order
            stalled = 0
            for generation in range(settings.generations):
                scores = yield population
                for tree, score in zip(population, scores, strict=True):
                    lowest[tree], met[tree] = min(score, lowest.get(tree, math.inf)), None
                fitness = [lowest[tree] for tree in population]
                leader, size = (
                    self._record(round_, generation, population, fitness),
                    len(population),
                )
                if self.best is None:  # the very first generation only sets the mark (Figure 6b)
                    self.best = leader
                elif leader.fitness < self.best.fitness:
                    self.best, stalled = leader, 0
                    size = min(size, max(size - settings.shrink, settings.min_population))
                elif generation:
                    stalled += 1
                if stalled == settings.patience:
                    break
                population = self._breed(population, fitness, size)
            kept = min(settings.elites, settings.population)
            elites = sorted(met, key=lowest.__getitem__)[:kept]
