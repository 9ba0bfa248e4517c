"""Score candidate equations for one stock, tuning their constants by simulated annealing.

Only that stock is simulated, in Euler steps. The other variables follow their observed values,
which lets the paper search for each stock's equation on its own. The score is the paper's
complexity-invariant distance (equations 2 to 5 of doi:10.3390/systems7040047).

An equation is decoded into instructions on registers, which are the rows of an array. A population
soon fills up with copies of a few equations, so copies are annealed together: each has a column of
the registers, and one SIMD instruction computes all columns.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from igsslab.kernels import helper, kernel, substream, uniform
from igsslab.models.simd import VECTOR_SIZE, absolute, broadcast, load, store, total, where
from igsslab.optimizers.cartesian_gp import (
    ADD,
    CONSTANTS,
    DIVIDE,
    FIRST_NODE,
    MOST_SYMBOLS,
    MULTIPLY,
    NODES,
    OUTPUT,
    SIGN,
)

ADD_TERM = 4  # the instruction, besides the four operators, that adds a term to the rate of change
UNSCORED = -1.0

# Rules of thumb.
MOVE_RANGE = 1000  # a move's length is log-uniform, from the longest down to this many times less
DIVERGENCE_CHECK_STEPS = 8  # how often to look whether all the simulations have diverged


class StockData(NamedTuple):
    """What one stock's equations are scored against: all runs, with a row for each Euler step.

    Attributes:
        series: Shape (rows, variables): the values of all stocks, inputs and constants.
        step_lengths: Shape (rows,): the step that leads to each row, or 0 where a run starts.
        observed: Shape (rows,): whether the stock was observed at that time.
        stock: The stock's column in `series`.
        symbols: Shape (terms, MOST_SYMBOLS): the columns of the variables in each term.
        complexity: The roughness of the stock's observed series, by the paper's equation 5.
        limit: A simulation that passes this size has diverged.
    """

    series: np.ndarray
    step_lengths: np.ndarray
    observed: np.ndarray
    stock: int
    symbols: np.ndarray
    complexity: float
    limit: float


class Tuning(NamedTuple):
    """The settings for annealing the constants.

    Attributes:
        low: The lowest value of a constant.
        high: Its highest value.
        perturbation: The longest move.
        temperature: The first temperature.
        cooling: The factor from each temperature to the next.
        levels: The number of temperatures.
        moves: The number of moves at each.
    """

    low: float
    high: float
    perturbation: float
    temperature: float
    cooling: float
    levels: int
    moves: int


class _Chains(NamedTuple):
    """The annealing chains that run side by side, one for each individual in a batch."""

    individuals: np.ndarray  # (chains,): their numbers in the population
    constants: np.ndarray  # (chains, terms, CONSTANTS): where each chain is now
    energies: np.ndarray  # (chains,): the distance there


@kernel
def tune_and_score(
    data: StockData, tuning: Tuning, stream: np.uint64, genes: np.ndarray, constants: np.ndarray
) -> np.ndarray:
    """Anneal the constants of every individual in a population.

    Args:
        data: What to score against.
        tuning: The settings of the annealing.
        stream: The seed of the random draws.
        genes: Shape (individuals, terms, genes).
        constants: Shape (individuals, terms, CONSTANTS). The best found are written back here.

    Returns:
        Each individual's lowest distance, which is infinite if it always diverged.
    """
    size, terms, _ = genes.shape
    code = np.zeros((size, terms * (NODES + 1), 4), np.int64)
    line_counts = np.empty(size, np.int64)
    active = np.empty(FIRST_NODE + NODES, np.bool_)
    for individual in range(size):
        line_counts[individual] = _decode(data, genes[individual], code[individual], active)

    scores = np.full(size, UNSCORED)
    registers = np.ones((data.series.shape[1] + terms * (CONSTANTS + NODES), VECTOR_SIZE))
    distances = np.empty((2, VECTOR_SIZE))
    chains = _Chains(
        np.empty(VECTOR_SIZE, np.int64),
        np.empty((VECTOR_SIZE, terms, CONSTANTS)),
        np.empty(VECTOR_SIZE),
    )
    draws_a_move = terms * CONSTANTS + 1  # one for each constant, and one for accepting the move
    for first in range(size):
        if scores[first] != UNSCORED:
            continue
        count = _start_chains(chains, code, first, line_counts[first], scores)
        # Move 0 only scores the constants that the individuals came with.
        for move in range(tuning.levels * tuning.moves + 1):
            temperature = tuning.temperature * tuning.cooling ** ((move - 1) // tuning.moves)
            for chain in range(count):
                individual = chains.individuals[chain]
                draws = substream(stream, individual)
                for slot in range(terms * CONSTANTS):
                    term, index = divmod(slot, CONSTANTS)
                    if move == 0:
                        value = constants[individual, term, index]
                    else:
                        chance = uniform(draws, move * draws_a_move + slot)
                        value = _perturbed(tuning, chains.constants[chain, term, index], chance)
                    registers[_register(data, term, MOST_SYMBOLS + index), chain] = value
            _fill_spare_columns(data, registers, count)
            _simulate(data, code[first, : line_counts[first]], registers, distances)

            for chain in range(count):
                individual = chains.individuals[chain]
                distance = distances[0, chain]
                energy = chains.energies[chain]
                chance = uniform(substream(stream, individual), move * draws_a_move - 1)
                if distance <= energy or chance < math.exp((energy - distance) / temperature):
                    chains.energies[chain] = distance
                    _read_constants(data, registers, chain, chains.constants[chain])
                    if distance < scores[individual]:
                        scores[individual] = distance
                        _read_constants(data, registers, chain, constants[individual])
    return scores


@helper
def _register(data: StockData, term: int, address: int) -> int:
    """The register of a term's address. The variables come first, then each term's own rows."""
    if address < MOST_SYMBOLS:
        return data.symbols[term, address]
    return data.series.shape[1] + term * (CONSTANTS + NODES) + address - MOST_SYMBOLS


@helper
def _decode(data: StockData, genes: np.ndarray, code: np.ndarray, active: np.ndarray) -> int:
    """Write one individual's instructions into `code`, and return how many lines they take.

    A line is (operator, result, left, right). Each term ends with (ADD_TERM, sign, value, value).
    `active` is scratch space, for marking the addresses that a term's output depends on.
    """
    line = 0
    for term in range(len(genes)):
        active[:] = False
        active[genes[term, OUTPUT]] = True
        for node in range(NODES - 1, -1, -1):
            if active[FIRST_NODE + node]:
                active[genes[term, 3 * node + 1]] = True
                active[genes[term, 3 * node + 2]] = True
        for node in range(NODES):
            if active[FIRST_NODE + node]:
                code[line, 0] = genes[term, 3 * node]
                code[line, 1] = _register(data, term, FIRST_NODE + node)
                code[line, 2] = _register(data, term, genes[term, 3 * node + 1])
                code[line, 3] = _register(data, term, genes[term, 3 * node + 2])
                line += 1
        code[line, 0] = ADD_TERM
        code[line, 1] = genes[term, SIGN]
        code[line, 2] = code[line, 3] = _register(data, term, genes[term, OUTPUT])
        line += 1
    return line


@helper
def _start_chains(
    chains: _Chains, code: np.ndarray, first: int, lines: int, scores: np.ndarray
) -> int:
    """Give a chain to the individual `first` and to its unscored copies. Return how many."""
    count = 0
    for other in range(first, len(scores)):
        if count == VECTOR_SIZE:
            break
        if scores[other] == UNSCORED and _same_code(code[first], code[other], lines):
            chains.individuals[count] = other
            chains.energies[count] = math.inf
            scores[other] = math.inf
            count += 1
    return count


@helper
def _same_code(one: np.ndarray, other: np.ndarray, lines: int) -> bool:
    differences = 0
    for line in range(lines):
        for column in range(4):
            differences += one[line, column] != other[line, column]
    return differences == 0


@helper
def _perturbed(tuning: Tuning, value: float, chance: float) -> float:
    """Move a constant, within its range. One uniform draw gives both direction and length."""
    length = tuning.perturbation * math.exp(-math.log(MOVE_RANGE) * abs(2 * chance - 1))
    return min(max(value + math.copysign(length, chance - 0.5), tuning.low), tuning.high)


@helper
def _fill_spare_columns(data: StockData, registers: np.ndarray, count: int) -> None:
    """Let the columns without a chain repeat those with one, so that they diverge together."""
    for column in range(count, VECTOR_SIZE):
        chain = column % count
        for term in range(len(data.symbols)):
            for index in range(CONSTANTS):
                register = _register(data, term, MOST_SYMBOLS + index)
                registers[register, column] = registers[register, chain]


@helper
def _read_constants(
    data: StockData, registers: np.ndarray, column: int, constants: np.ndarray
) -> None:
    """Copy the constants in one column of the registers into `constants` (terms, CONSTANTS)."""
    for term in range(len(constants)):
        for index in range(CONSTANTS):
            constants[term, index] = registers[_register(data, term, MOST_SYMBOLS + index), column]


@helper
def _simulate(
    data: StockData, code: np.ndarray, registers: np.ndarray, distances: np.ndarray
) -> None:
    """Simulate the stock with each column's constants, and put the distances in `distances[0]`.

    `distances[1]` is scratch space.
    """
    level = broadcast(0)
    previous_level = broadcast(0)  # at the last observation
    squared_errors = broadcast(0)
    squared_changes = broadcast(0)
    for row in range(len(data.step_lengths)):
        observation = data.series[row, data.stock]
        if data.step_lengths[row] == 0:
            level = previous_level = broadcast(observation)
            continue
        for variable in range(data.series.shape[1]):
            store(registers, variable, 0, broadcast(data.series[row - 1, variable]))
        store(registers, data.stock, 0, level)
        rate = broadcast(0)
        for line in range(len(code)):
            operator = code[line, 0]
            result = code[line, 1]
            a = load(registers, code[line, 2], 0)
            b = load(registers, code[line, 3], 0)
            if operator == MULTIPLY:
                store(registers, result, 0, a * b)
            elif operator == ADD_TERM:
                sign = result
                rate = rate + sign * a
            elif operator == DIVIDE:  # a / 0 is 1, as is usual in genetic programming
                store(registers, result, 0, where(b, a / b, 1))
            else:
                store(registers, result, 0, a + b if operator == ADD else a - b)
        level = level + data.step_lengths[row] * rate
        if data.observed[row]:
            squared_errors = squared_errors + (level - observation) * (level - observation)
            squared_changes = squared_changes + (level - previous_level) * (level - previous_level)
            previous_level = level
        if row % DIVERGENCE_CHECK_STEPS == 0 and total(absolute(level) <= data.limit) == 0:
            distances[0] = math.inf
            return

    store(distances, 0, 0, squared_errors)
    store(distances, 1, 0, squared_changes)
    for column in range(VECTOR_SIZE):
        complexity = math.sqrt(distances[1, column])
        ratio = max(complexity, data.complexity) / min(complexity, data.complexity)
        distance = math.sqrt(distances[0, column]) * ratio
        distances[0, column] = distance if distance < math.inf else math.inf  # NaN too is infinite
