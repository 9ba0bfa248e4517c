"""Genetic programming on typed trees, in a standard and an adaptive form.

A population of trees is scored. Parents are picked by tournament, and their children, made by
swapping and replacing subtrees, are the next generation (Koza 1992, "Genetic Programming").

The adaptive form is that of doi:10.18564/jasss.5737. It is meant for scores that are costly and
noisy: it shrinks the population while the search improves, and restarts when the search stalls.
"""

from __future__ import annotations

import math
import random
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from igsslab.errors import number, whole_number
from igsslab.optimizers.deap_adapter import Grammar, Tree, TreeOperators
from igsslab.optimizers.stepwise import Steps, Stepwise

# Limits on the settings, to catch typing errors. A full tree of depth 16 has 32,768 nodes.
MAX_DEPTH = 16
MAX_POPULATION = 100_000


@dataclass(frozen=True, kw_only=True)
class Evolution:
    """Settings of the genetic programming. The defaults are those of doi:10.18564/jasss.5737.

    Attributes:
        population: The number of trees at the start of a round.
        generations: The most generations in a round, counting the first.
        crossover: The chance that a pair of parents swap subtrees.
        mutation: The chance that a child has a subtree replaced.
        tournament: The number of trees that compete to be a parent.
        min_depth: The fewest levels of nodes in a tree. `rand(Fc)` has 2.
        max_depth: The most levels of nodes in a tree.
        rounds: How often the search starts from a new population. The paper calls these "runs".
            This setting and those below it apply only to the adaptive method.
        patience: A round ends after this many generations in a row with no new best tree.
        elites: The number of distinct best trees that a round hands to the next.
        shrink: The number of trees by which the population shrinks at each new best tree.
        min_population: The size below which the population does not shrink.
        products: Whether trees may also multiply and divide factors, as in `max(Fd * Fc)`. This
            applies to both methods. The paper's trees only add and subtract.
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
    products: bool = False

    def __post_init__(self) -> None:
        for name in ("generations", "tournament", "rounds", "patience", "min_population"):
            whole_number(name, getattr(self, name))
        for name in ("elites", "shrink"):
            whole_number(name, getattr(self, name), least=0)
        for name in ("crossover", "mutation"):
            number(name, getattr(self, name), least=0, most=1)
        whole_number("population", self.population, least=2, most=MAX_POPULATION)
        whole_number("min_depth", self.min_depth, least=2, most=MAX_DEPTH)
        whole_number("max_depth", self.max_depth, least=self.min_depth, most=MAX_DEPTH)


class Individual(NamedTuple):
    """A tree in one generation. `fitness` is the score that selection used; lower is better."""

    round: int
    generation: int
    tree: Tree
    fitness: float


class StandardGP(Stepwise[Tree]):
    """A population of fixed size, in which a tree's fitness is its latest score.

    Attributes:
        log: Every tree that was scored, in order.
        best: The fittest tree of the last generation, or None before the first.
    """

    def __init__(self, grammar: Grammar, settings: Evolution, seed: int) -> None:
        self.log: list[Individual] = []
        self.best: Individual | None = None
        self._settings = settings
        self._random = random.Random(seed)
        self._trees = TreeOperators(grammar, settings.min_depth, settings.max_depth, self._random)

    @property
    def expected_generations(self) -> int:
        """The length of the search in generations of full size, for the progress bar."""
        return self._settings.generations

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
        individuals = [
            Individual(round_, generation, tree, score)
            for tree, score in zip(trees, fitness, strict=True)
        ]
        self.log += individuals
        return min(individuals, key=lambda individual: individual.fitness)

    def _breed(self, trees: Sequence[Tree], fitness: Sequence[float], size: int) -> list[Tree]:
        """Return `size` children, made by selection, crossover and mutation."""
        settings = self._settings
        children = self._trees.tournaments(trees, fitness, size, settings.tournament)
        for first in range(0, size - 1, 2):
            if self._random.random() < settings.crossover:
                pair = slice(first, first + 2)
                children[pair] = self._trees.cross(*children[pair])
        for index, child in enumerate(children):
            if self._random.random() < settings.mutation:
                children[index] = self._trees.mutate(child)
        return children


class AdaptiveGP(StandardGP):
    """Steps 4 to 6 of the paper: a shrinking population, and restarts that keep the elites.

    A tree's fitness is the lowest score that it has ever had, and `best` is the fittest tree of
    the whole search. As in the paper, two trees that behave alike have separate scores.
    """

    @property
    def expected_generations(self) -> int:
        """A guess: a round usually ends soon after its patience, with a smaller population."""
        settings = self._settings
        return settings.rounds * min(settings.patience, settings.generations)

    def _steps(self) -> Steps[Tree]:
        settings = self._settings
        lowest_scores: dict[Tree, float] = {}
        elites: list[Tree] = []
        for round_ in range(settings.rounds):
            newcomers = [self._trees.grow() for _ in range(settings.population - len(elites))]
            yield from self._run_round(round_, elites + newcomers, lowest_scores)
            # A dict drops repeats, and unlike a set has the same order in every process.
            trees = dict.fromkeys(each.tree for each in self.log if each.round == round_)
            ranked = sorted(trees, key=lowest_scores.__getitem__)
            elites = ranked[: min(settings.elites, settings.population)]

    def _run_round(
        self, round_: int, population: list[Tree], lowest_scores: dict[Tree, float]
    ) -> Steps[Tree]:
        """Evolve a population until it stalls, and keep `lowest_scores` up to date."""
        settings = self._settings
        stalled = 0  # generations since the last new best
        for generation in range(settings.generations):
            scores = yield population
            for tree, score in zip(population, scores, strict=True):
                lowest_scores[tree] = min(score, lowest_scores.get(tree, math.inf))
            fitness = [lowest_scores[tree] for tree in population]
            leader = self._record(round_, generation, population, fitness)
            size = len(population)
            if self.best is None:
                # The search's first best does not shrink the population (the paper's Figure 6b).
                self.best = leader
            elif leader.fitness < self.best.fitness:
                self.best = leader
                stalled = 0
                if size > settings.min_population:
                    size = max(size - settings.shrink, settings.min_population)
            elif generation > 0:
                stalled += 1
            if stalled == settings.patience:
                return
            population = self._breed(population, fitness, size)
