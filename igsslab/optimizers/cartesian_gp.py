"""Cartesian genetic programming under the four constraints of doi:10.3390/systems7040047.

A genome has a row of genes for each term: three for each node (operator, left, right), then the
output and the sign. An address names a symbol, then one of the term's constants, then a node.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from igsslab.kernels import helper, kernel, substream, uniform
from igsslab.optimizers.stepwise import Steps, Stepwise

OPERATORS = "+-*/"
CONSTANTS, MOST_SYMBOLS = 3, 8
NODES = MOST_SYMBOLS + CONSTANTS
FIRST_NODE = MOST_SYMBOLS + CONSTANTS
OUTPUT, SIGN = 3 * NODES, 3 * NODES + 1
FIRST_DEPTH = 3
RETRIES = 20


class Template(NamedTuple):
    """What each term must be: its number of symbols, its greatest depth, and its sign (0: free)."""

    symbols: np.ndarray
    depths: np.ndarray
    signs: np.ndarray


@dataclass(frozen=True, eq=False)
class Population:
    """`genes` (individuals, terms, genes), and `constants`, which the scorer tunes in place."""

    genes: np.ndarray
    constants: np.ndarray  # (individuals, terms, CONSTANTS)


@helper
def is_feasible(genes: np.ndarray, symbols: int, depth: int, facts: np.ndarray) -> bool:
    """Whether a term keeps its depth, has each symbol just once, and nothing like X - X or X / X.

    `facts` (addresses, 2) is room for each address's symbols, as bits, and its depth; -1 if it
    breaks a rule. Constants are tuned, so X * 1 is no form of its own.
    """
    for address in range(FIRST_NODE):
        facts[address, 0], facts[address, 1] = (1 << address if address < symbols else 0), 0
        if symbols <= address < MOST_SYMBOLS:
            facts[address, 0] = -1
    for node in range(NODES):
        operator, left, right = genes[3 * node], genes[3 * node + 1], genes[3 * node + 2]
        a, b = facts[left, 0], facts[right, 0]
        broken = a < 0 or b < 0 or a & b != 0 or (left == right and operator % 2 == 1)
        facts[FIRST_NODE + node, 0] = -1 if broken else a | b
        facts[FIRST_NODE + node, 1] = 1 + max(facts[left, 1], facts[right, 1])
    return bool(facts[genes[OUTPUT], 0] == (1 << symbols) - 1 and facts[genes[OUTPUT], 1] <= depth)


@helper
def _random_gene(position: int, symbols: int, chance: float) -> int:
    if position == SIGN:
        return 1 if chance < 0.5 else -1
    if position < OUTPUT and position % 3 == 0:
        return int(chance * len(OPERATORS))
    pick = int(chance * (symbols + CONSTANTS + position // 3))
    return pick if pick < symbols else pick - symbols + MOST_SYMBOLS


@kernel
def _grow(template: Template, stream: np.uint64, genes: np.ndarray) -> None:
    """Random trees, joined up from their leaves so that every symbol is there once."""
    facts, loose, draw = (
        np.empty((FIRST_NODE + NODES, 2), np.int64),
        np.empty(FIRST_NODE, np.int64),
        0,
    )
    for individual in range(len(genes)):
        for term, symbols in enumerate(template.symbols):
            row, depth = genes[individual, term], min(template.depths[term], FIRST_DEPTH)
            while True:
                for position in range(len(row)):
                    row[position] = _random_gene(
                        position, symbols, uniform(stream, draw + position)
                    )
                draw += len(row) + 1
                count = max(symbols + int(uniform(stream, draw - 1) * (CONSTANTS + 1)), 1)
                for leaf in range(count):
                    loose[leaf] = leaf if leaf < symbols else MOST_SYMBOLS + leaf - symbols
                for node in range(count - 1):
                    for side in (1, 2):
                        pick, draw, count = int(uniform(stream, draw) * count), draw + 1, count - 1
                        row[3 * node + side], loose[pick] = loose[pick], loose[count]
                    loose[count], count = FIRST_NODE + node, count + 1
                row[OUTPUT], row[SIGN] = loose[0], template.signs[term] or row[SIGN]
                if is_feasible(row, symbols, depth, facts):
                    break


@kernel
def _mutate(template: Template, rate: float, stream: np.uint64, genes: np.ndarray) -> None:
    """Point mutation, tried again where it breaks a constraint."""
    facts, child = np.empty((FIRST_NODE + NODES, 2), np.int64), np.empty(SIGN + 1, np.int64)
    for individual in range(len(genes)):
        own, draw = substream(stream, individual), 0
        for term, symbols in enumerate(template.symbols):
            for _ in range(RETRIES):
                for position in range(len(child)):
                    chance, draw = uniform(own, draw) / rate, draw + 1
                    fixed = chance >= 1 or (position == SIGN and template.signs[term] != 0)
                    child[position] = (
                        genes[individual, term, position]
                        if fixed
                        else _random_gene(position, symbols, chance)
                    )
                if is_feasible(child, symbols, template.depths[term], facts):
                    for position in range(len(child)):
                        genes[individual, term, position] = child[position]
                    break


class CartesianGP(Stepwise[int]):
    """Asks for the numbers of the individuals in `population`. It has no crossover."""

    def __init__(
        self,
        template: Template,
        constant_range: tuple[float, float],
        seed: int,
        *,
        size: int,
        generations: int,
        tournament: int,
        mutation: float,
    ) -> None:
        self._template, self._generator = template, np.random.default_rng(seed)
        self._generations, self._tournament, self._mutation = generations, tournament, mutation
        shape = size, len(template.symbols)
        genes = np.empty((*shape, SIGN + 1), np.int64)
        _grow(template, self._stream(), genes)
        self.population = Population(
            genes, self._generator.uniform(*constant_range, (*shape, CONSTANTS))
        )
        self.best_score, self.best = np.inf, self._pick(np.array([0]))

    def _stream(self) -> np.uint64:
        return self._generator.integers(2**64, dtype=np.uint64)

    def _pick(self, individuals: np.ndarray) -> Population:
        return Population(
            self.population.genes[individuals], self.population.constants[individuals]
        )

    def _steps(self) -> Steps[int]:
        size = len(self.population.genes)
        for _ in range(self._generations):
            scores = np.array((yield range(size)))
            if scores.min() < self.best_score:
                self.best_score, self.best = scores.min(), self._pick(np.array([scores.argmin()]))
            entrants = self._generator.integers(size, size=(size, self._tournament))
            self.population = self._pick(entrants[np.arange(size), scores[entrants].argmin(axis=1)])
            _mutate(self._template, self._mutation, self._stream(), self.population.genes)
