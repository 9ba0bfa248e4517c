"""Cartesian genetic programming (Miller and Thomson, 2000) of a sum of terms.

In Cartesian GP a formula is a fixed row of nodes, each of which applies an operator to two earlier
values. The genome is thus an array of whole numbers, which a kernel can mutate and run. This
version follows Abdelbari and Shafi (2019), doi:10.3390/systems7040047: it has mutation but no
crossover, and a term must keep the constraints that `is_feasible` lists.

A genome has a row of genes for each term. The row has three genes for each node (its operator, and
the addresses of its left and right operands), then the address of the output, then the term's sign.
The addresses number the term's symbols first, then its constants, and then its nodes.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from igsslab.kernels import helper, kernel, substream, uniform
from igsslab.optimizers.stepwise import Steps, Stepwise

OPERATOR_COUNT = 4
ADD, SUBTRACT, MULTIPLY, DIVIDE = range(OPERATOR_COUNT)

# The size of a term. The first two are rules of thumb.
MOST_SYMBOLS = 8
CONSTANTS = 3
NODES = MOST_SYMBOLS + CONSTANTS  # enough to join them all

FIRST_NODE = MOST_SYMBOLS + CONSTANTS  # the first node's address
OUTPUT = 3 * NODES  # the output gene's position
SIGN = OUTPUT + 1  # the sign gene's position

FIRST_DEPTH = 3  # the deepest tree in the first generation, from section 3.3 of the paper
MUTATION_ATTEMPTS = 20  # after so many that break a constraint, a term stays; a rule of thumb
INFEASIBLE = -1


class Template(NamedTuple):
    """What each term must be like. Each array has an entry for each term.

    Attributes:
        symbols: The number of variables that it must use.
        depths: The greatest depth of its tree.
        signs: Its sign, or 0 to let that evolve.
    """

    symbols: np.ndarray
    depths: np.ndarray
    signs: np.ndarray


@dataclass(frozen=True)
class Breeding:
    """The settings of the evolution.

    Attributes:
        size: The number of individuals.
        generations: The number of generations.
        tournament: The number of individuals that compete to be each parent.
        mutation: The chance that each gene mutates.
    """

    size: int
    generations: int
    tournament: int
    mutation: float


class Population(NamedTuple):
    """Some individuals.

    Attributes:
        genes: Shape (individuals, terms, genes).
        constants: Shape (individuals, terms, CONSTANTS). The scorer may tune them in place.
    """

    genes: np.ndarray
    constants: np.ndarray


class CartesianGP(Stepwise[int]):
    """Evolves equations. Each batch is the numbers of all the individuals in `population`.

    Attributes:
        population: The present generation.
        best: The best individual so far, as a population of one.
        best_score: Its score.
    """

    def __init__(
        self, template: Template, constant_range: tuple[float, float], breeding: Breeding, seed: int
    ) -> None:
        self._template = template
        self._breeding = breeding
        self._generator = np.random.default_rng(seed)
        shape = breeding.size, len(template.symbols)
        genes = np.empty((*shape, SIGN + 1), np.int64)
        self._scratch = np.empty((2, FIRST_NODE + NODES), np.int64)  # for `is_feasible`
        self._spare_row = np.empty(SIGN + 1, np.int64)
        _grow(template, self._new_stream(), genes, self._scratch, self._spare_row)
        constants = self._generator.uniform(*constant_range, (*shape, CONSTANTS))
        self.population = Population(genes, constants)
        self.best = self._copies([0])
        self.best_score = np.inf

    def _steps(self) -> Steps[int]:
        breeding = self._breeding
        size = breeding.size
        for _ in range(breeding.generations):
            scores = np.array((yield range(size)))
            leader = int(scores.argmin())
            if scores[leader] < self.best_score:
                self.best_score = scores[leader]
                self.best = self._copies([leader])
            entrants = self._generator.integers(size, size=(size, breeding.tournament))
            winners = entrants[np.arange(size), scores[entrants].argmin(axis=1)]
            self.population = self._copies(winners)
            genes, stream = self.population.genes, self._new_stream()
            _mutate(
                self._template, breeding.mutation, stream, genes, self._scratch, self._spare_row
            )

    def _new_stream(self) -> np.uint64:
        return self._generator.integers(2**64, dtype=np.uint64)

    def _copies(self, individuals: np.ndarray | list[int]) -> Population:
        genes, constants = self.population
        return Population(genes.take(individuals, 0), constants.take(individuals, 0))


@helper
def is_feasible(genes: np.ndarray, symbols: int, depth: int, scratch: np.ndarray) -> bool:
    """Whether a term is within its depth, uses each symbol just once, and has no X - X or X / X.

    X * 1 needs no rule, since constants are tuned. `scratch` has the shape (2, addresses).
    """
    used = scratch[0]  # the symbols under each address, as bits, or INFEASIBLE
    depths = scratch[1]
    for address in range(FIRST_NODE):
        depths[address] = 0
        if address < symbols:
            used[address] = 1 << address
        elif address < MOST_SYMBOLS:
            used[address] = INFEASIBLE  # this term has no such symbol
        else:
            used[address] = 0  # a constant
    for node in range(NODES):
        operator, left, right = genes[3 * node], genes[3 * node + 1], genes[3 * node + 2]
        bad_operand = used[left] == INFEASIBLE or used[right] == INFEASIBLE
        repeats_a_symbol = (used[left] & used[right]) != 0
        cancels = left == right and operator in (SUBTRACT, DIVIDE)
        if bad_operand or repeats_a_symbol or cancels:
            used[FIRST_NODE + node] = INFEASIBLE
        else:
            used[FIRST_NODE + node] = used[left] | used[right]
        depths[FIRST_NODE + node] = 1 + max(depths[left], depths[right])
    all_symbols = (1 << symbols) - 1
    return bool(used[genes[OUTPUT]] == all_symbols and depths[genes[OUTPUT]] <= depth)


@helper
def _address(choice: int, symbols: int) -> int:
    """The address of the `choice`-th value, skipping the symbols that this term does not have."""
    return choice if choice < symbols else choice - symbols + MOST_SYMBOLS


@helper
def _random_gene(position: int, symbols: int, chance: float) -> int:
    """A value for the gene at this position, from a uniform draw."""
    if position == SIGN:
        return 1 if chance < 0.5 else -1
    if position < OUTPUT and position % 3 == 0:
        return int(chance * OPERATOR_COUNT)
    earlier_nodes = position // 3
    return _address(int(chance * (symbols + CONSTANTS + earlier_nodes)), symbols)


@helper
def _random_tree(
    genes: np.ndarray, symbols: int, stream: np.uint64, draw: int, roots: np.ndarray
) -> int:
    """Fill one term's genes, so that its output is a tree with each symbol as a leaf.

    It starts from the symbols and some constants, and joins two subtrees at a time until one is
    left. `roots` is scratch space for their addresses. The draws are numbered from `draw` on, and
    the number of the next unused one is returned.
    """
    for position in range(len(genes)):
        genes[position] = _random_gene(position, symbols, uniform(stream, draw))
        draw += 1
    constants = int(uniform(stream, draw) * (CONSTANTS + 1))
    draw += 1
    count = max(symbols + constants, 1)
    for leaf in range(count):
        roots[leaf] = _address(leaf, symbols)
    for node in range(count - 1):
        for operand in (1, 2):
            chosen = int(uniform(stream, draw) * count)
            draw += 1
            genes[3 * node + operand] = roots[chosen]
            count -= 1
            roots[chosen] = roots[count]  # the last root fills the gap
        roots[count] = FIRST_NODE + node
        count += 1
    genes[OUTPUT] = roots[0]
    return draw


@kernel
def _grow(
    template: Template, stream: np.uint64, genes: np.ndarray, scratch: np.ndarray, roots: np.ndarray
) -> None:
    """Fill `genes` (individuals, terms, genes) with random terms that keep the constraints."""
    draw = 0
    for individual in range(len(genes)):
        for term in range(len(template.symbols)):
            symbols = template.symbols[term]
            row = genes[individual, term]
            depth = min(template.depths[term], FIRST_DEPTH)
            while True:
                draw = _random_tree(row, symbols, stream, draw, roots)
                if is_feasible(row, symbols, depth, scratch):
                    break
            if template.signs[term] != 0:
                row[SIGN] = template.signs[term]


@kernel
def _mutate(
    template: Template,
    rate: float,
    stream: np.uint64,
    genes: np.ndarray,
    scratch: np.ndarray,
    child: np.ndarray,
) -> None:
    """Change each gene with the chance `rate`, in place. A term that breaks a rule is redrawn."""
    for individual in range(len(genes)):
        draws = substream(stream, individual)
        draw = 0
        for term in range(len(template.symbols)):
            symbols = template.symbols[term]
            for _ in range(MUTATION_ATTEMPTS):
                for position in range(len(child)):
                    # Below 1 the gene mutates. This is then a uniform draw for its new value too.
                    chance = uniform(draws, draw) / rate
                    draw += 1
                    is_given_sign = position == SIGN and template.signs[term] != 0
                    if chance >= 1 or is_given_sign:
                        child[position] = genes[individual, term, position]
                    else:
                        child[position] = _random_gene(position, symbols, chance)
                if is_feasible(child, symbols, template.depths[term], scratch):
                    for position in range(len(child)):
                        genes[individual, term, position] = child[position]
                    break
